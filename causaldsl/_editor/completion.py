"""What could stand at a place in a plan.

The grammar says which keywords can. For names, the compiler is asked: a word that means nothing is put there, and its
refusal lists the choices. So a new clause, option or plugin is completed without a line here.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from causaldsl._base.errors import Advice, Problem
from causaldsl._editor.document import DEFINING, OpenPlan
from causaldsl._language.analyses import clause_kinds
from causaldsl._language.likeness import LIKE
from causaldsl._language.printer import name_text
from causaldsl._language.statements import QUOTED
from causaldsl._language.tokens import expected, finished, pieces, words_of

_PROBE = "qzqzq"
_BEFORE = re.compile(r"`[^`\n]*$|(?:[^\W\d]|[\u0300-\u036f\u0590-\u0eff])(?:\.?[\w\u0300-\u036f\u0590-\u0eff])*\.?$")
_AFTER = re.compile(r"(?:\.?[\w\u0300-\u036f\u0590-\u0eff])*")
_FURTHER_LINE = "\n" + " " * 16
"""An ending starts here, in case the statement stops in a comment."""
_CLOSED = re.compile(QUOTED)


@dataclass(frozen=True)
class Candidate:
    name: str
    kind: str
    """`keyword`, `option`, `value`, `function`, `column`, `let`, or a kind in the registry."""
    declaration: object = None

    @property
    def written(self) -> str:
        return self.name if self.kind == "keyword" else name_text(self.name)


def word_range(text: str, offset: int) -> tuple[int, int] | None:
    """The word being typed, which may be empty. None in a comment, a text or a number."""
    if text.count('"""', 0, offset) % 2:
        return None
    line = text.rfind("\n", 0, offset) + 1
    before = _CLOSED.sub(lambda match: " " * len(match[0]), text[line:offset])
    word = _BEFORE.search(before)
    start = line + word.start() if word else offset
    if re.search(r"[#\"'“‘„«]|\d$", before[: start - line]):
        return None
    after = (re.compile(r"[^`\n,()]*`|") if word and word[0][0] == "`" else _AFTER).match(text, offset)
    return start, after.end() if after else offset


def candidates(document: OpenPlan, start: int, end: int) -> list[Candidate]:
    """What could replace the text from `start` to `end`."""
    place = _Place(document, start, end)
    names = list(_names(place)) if "NAME" in place.accepted else []
    words = [Candidate(word, "keyword") for word in words_of(place.accepted) if _may_stand(word, place)]
    return list({(each.name, each.kind): each for each in (*names, *words)}.values())


def _may_stand(word: str, place: _Place) -> bool:
    """The grammar takes any setting under an analysis, and `not` before any name."""
    if kind := clause_kinds(place.document.registry).get(word):
        return kind.in_analysis if place.head else kind.in_plan
    return not place.head or "NAME" not in place.accepted


class _Place:
    """A gap in a statement."""

    def __init__(self, document: OpenPlan, start: int, end: int) -> None:
        self.document, self.start = document, start
        text = document.text[:start] + _PROBE + document.text[end:]
        cut = [each for each in pieces(text) if each.start <= start]
        piece = cut[-1]
        self.rule = piece.rule
        self.head, self.tail = text[piece.start : start], text[start + len(_PROBE) : piece.end]
        self._above, self._below = text[: piece.start], text[piece.end :]
        self._indent = text[text.rfind("\n", 0, piece.end) + 1 : piece.end] if self._below else ""
        self.accepted = expected(self.head, self.rule)

    def refusal(self, probe: str, whole: bool = True) -> Problem | bool:
        """What the compiler says of a probe in the gap: its objection, True for none, False where it cannot parse.

        The rest of the statement is kept where it fits, and otherwise the shortest ending is made up.
        """
        attempts = [self.tail.rstrip() + _FURTHER_LINE, ""] if whole else [""]
        statements = (finished(self.head + probe + each, self.rule) for each in attempts)
        if (statement := next(filter(None, statements), None)) is None:
            return False
        text = f"{self._above}{statement}\n{self._indent}{self._below}"
        errors = replace(self.document, text=text).errors
        # An objection to the whole statement, such as that it lacks an option, is none to the word.
        starts = range(len(self._above) + bool(self.head), self.start + 1)
        own = (each for each in errors if each.span and each.span.start in starts and self.start < each.span.end)
        return next((each for each in own if _PROBE in each.message), True)


def _names(place: _Place) -> Iterator[Candidate]:
    is_called = place.tail.lstrip(" ").startswith("(")
    if not place.head.strip() or re.fullmatch(r"(?:[\w.]+|`[^`]+`)\s*:\s*", place.head):
        if place.rule == "statement":
            yield from _choices(place.refusal(f"{_PROBE}(x)", whole=False), "function")
            if place.head:
                yield Candidate(LIKE, "function")
        return
    if place.head.strip() in DEFINING:
        return
    if re.search(r"[(,]\s*$", re.sub(r"#[^\n]*\n", "", place.head)):
        has_value = re.match(r" *=(?!=)", place.tail)
        yield from _choices(place.refusal(_PROBE if has_value else f"{_PROBE} = 0"), "option")
        if has_value:
            return
    objection = place.refusal(_PROBE)
    is_variable = objection is True or (place.rule == "draw" and isinstance(objection, Problem))
    if is_variable and not is_called:
        yield from _variables(place)
        yield from _choices(place.refusal(f"{_PROBE}(x)"), "function")
    else:
        named = list(_choices(objection, "function" if is_called else "value"))
        yield from named
        if not named and objection is not False:
            yield from (each for each in _choices(place.refusal(f"{_PROBE}(x)"), "") if each.kind == "estimand")


def _choices(objection: Problem | bool, kind: str) -> Iterator[Candidate]:
    """A declaration that is text names the kind of offer."""
    cure = objection.help if isinstance(objection, Problem) else None
    for name, declared in cure.choices.items() if isinstance(cure, Advice) else ():
        if _PROBE not in name:
            yield Candidate(name, declared) if isinstance(declared, str) else Candidate(name, kind, declared)


def _variables(place: _Place) -> Iterator[Candidate]:
    document = place.document
    if place.rule == "draw":
        scenario = max(each.start for each in document.pieces if each.rule == "statement" and each.start < place.start)
        above = range(scenario, place.start - len(place.head))
        yield from (Candidate(e.name, "draw") for e in document.declared if e.kind == "draw" and e.piece.start in above)
        return
    yield from (Candidate(each.name, "let") for each in document.declared if each.kind == "let")
    table = document.table_at(place.start)
    named = (each for each in document.columns(table) if each and "`" not in each)
    yield from (Candidate(each, "column", document.files[table].name) for each in named)
