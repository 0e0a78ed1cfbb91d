"""What a word of a plan means, as Markdown, and where the plan defines it."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import Any

from causaldsl._base.errors import CausalDSLError, Collector, Source, listing
from causaldsl._editor.completion import Candidate, candidates
from causaldsl._editor.document import DEFINING, Declared, OpenPlan
from causaldsl._language.canonical import analysis_text
from causaldsl._language.learners import options_of
from causaldsl._language.parser import parse
from causaldsl._language.printer import number_text, show
from causaldsl._language.records import Record, Word, parts, value_text
from causaldsl._language.syntax import Definition, Text
from causaldsl._language.syntax_errors import SHAPES
from causaldsl._language.tokens import Lexeme, keywords
from causaldsl._model.declarations import Learner, Option
from causaldsl._plugins.registry import PRODUCT, Offer

_KINDS = {"integer": "a whole number", "number": "a number", "flag": "`true` or `false`", "text": "text in quotes",
          "terms": "model terms", "expression": "an expression", "any": "a value"}  # fmt: skip
_DEFINING = {*DEFINING, "analysis", "draw", "column"} - {"section"}


def definition(document: OpenPlan, offset: int) -> Declared | None:
    """The statement that introduces the name at a place. A column finds the scenario's line that draws it."""
    word, piece = document.word_at(offset), document.piece_at(offset)
    if word is None or piece is None or word.kind in keywords():
        return None
    named = [each for each in document.declared if each.name == word.text.strip("`") and each.kind in _DEFINING]
    if itself := next((each for each in named if each.lexeme == word), None):
        return itself
    after = document.text[word.end :]
    if re.match(r" *=(?!=)", after):
        return None
    if piece.rule == "draw":
        scenario = max(each.start for each in document.pieces if each.rule == "statement" and each.start < offset)
        drawn = [each for each in named if each.kind == "draw" and scenario < each.piece.start < piece.start]
        return drawn[-1] if drawn else None
    if after.startswith("("):
        return next((each for each in named if each.kind == "estimand"), None)
    named = sorted((each for each in named if each.kind != "estimand"), key=lambda each: each.kind == "draw")
    if not any(each.kind == "analysis" for each in named):
        return next(iter(named), None)
    # An analysis may share its name with a variable or a role. Where analyses are meant, they are the choices.
    analyses = {each.name for each in document.declared} | {each.name for each in document.plan.analyses}
    offered = {each.name for each in candidates(document, word.start, word.end) if each.kind == "value"}
    means_analysis = bool(offered) and offered <= analyses
    return next((each for each in named if (each.kind == "analysis") == means_analysis), None)


def hover(document: OpenPlan, offset: int) -> tuple[Lexeme, str] | None:
    if (word := document.word_at(offset)) is None:
        return None
    text = "\n\n".join(filter(None, _meaning(document, word)))
    return (word, text) if text else None


def _meaning(document: OpenPlan, word: Lexeme) -> Iterator[str]:
    name, analysis = word.text.strip("`"), document.analysis_at(word.start)
    if word.kind in keywords():
        yield described(Candidate(name, "keyword"), document)
        clauses = (analysis or document.plan.settings).clauses
        yield _in_force("\n".join(each.text() for each in clauses if each.word == name))
    elif declared := definition(document, word.start):
        compiled = next((each for each in document.plan.analyses if each.name == name), None)
        if declared.kind == "analysis" and compiled:
            yield _in_force(analysis_text(compiled))
        else:
            yield _code(document.written(declared.piece))
    else:
        is_key = bool(re.match(r" *=(?!=)", document.text[word.end :]))
        found = (each for each in candidates(document, word.start, word.end) if each.name == name)
        if candidate := next((each for each in found if (each.kind == "option") == is_key), None):
            yield described(candidate, document)
            declared_as = candidate.declaration
            if (is_key and declared_as is None) or (isinstance(declared_as, Option) and declared_as.default is None):
                yield _settled(document, word)
    if analysis and analysis.span and analysis.span.start == word.start and analysis.estimand.formula is not None:
        yield f"Written out:\n{_code(show(analysis.estimand.formula))}"


def _settled(document: OpenPlan, key: Lexeme) -> str:
    """A default that depends on the rest of the analysis: what the compiler chooses with this option left out."""
    later, depth, end = (each for each in document.lexemes if each.start > key.start), 0, key.end
    for each in later:
        depth += (each.text == "(") - (each.text == ")")
        if depth < 0 or (depth == 0 and each.text == ","):
            end = each.end if depth == 0 else each.start
            break
    without = OpenPlan(document.text[: key.start] + document.text[end:], document.path, document.registry)
    holder = without.analysis_at(key.start) or without.plan.settings
    records = [each for each in parts(holder.clauses) if isinstance(each, Record) and each.span]
    around = [each for each in records if each.span and each.span.start < key.start <= each.span.end]
    innermost = max(around, key=lambda each: each.span.start if each.span else 0, default=None)
    value = dict(innermost.options).get(key.text) if innermost else None
    return "" if value is None else f"Default here: `{value_text(value)}`."


def described(candidate: Candidate, document: OpenPlan) -> str:
    """What a declaration says of itself."""
    name, kind = candidate.name, candidate.kind
    if isinstance(candidate.declaration, Option):
        return _option(name, candidate.declaration)
    if kind == "keyword":
        return _code(SHAPES[name]) if name in SHAPES else ""
    if kind == "column":
        return f"A column of {_literal(str(candidate.declaration))}."
    if own := next((each for each in document.declared if (each.name, each.kind) == (name, kind)), None):
        return _code(document.written(own.piece))
    kinds = ("estimand", "primitive", "procedure") if kind == "estimand" else (kind,)
    offers = document.registry.candidates(kinds, name)
    return "\n\n".join(filter(None, _offer(offers[0]))) if offers else ""


def _offer(offer: Offer) -> Iterator[str]:
    value = offer.value
    about = {key: getattr(value, key, "") for key in ("description", "legend", "reference")}
    if offer.kind == "procedure":
        about["description"] = value._noun or value.description
    formula = ""
    if offer.kind == "estimand":
        formula, about = _estimand(offer)
    origin = "" if offer.package == PRODUCT else f" from {_literal(offer.package)}"
    summary = f": {_literal(about['description'])}" if about.get("description") else ""
    yield f"**{_literal(offer.name)}** ({offer.kind}{origin}){summary}"
    yield formula
    yield from (_literal(about.get(key, "")) for key in ("legend", "note", "reference"))
    options: Mapping[str, Any] = options_of(value) if isinstance(value, Learner) else getattr(value, "options", {})
    yield "\n".join(f"- {_option(key, each)}" for key, each in options.items())


def _estimand(offer: Offer) -> tuple[str, dict[str, str]]:
    """Its formula, and the texts among its properties."""
    try:
        statements = parse(Source(offer.package, offer.value), Collector())
    except CausalDSLError:
        statements = []
    for each in statements:
        if isinstance(each, Definition):
            about = {item.key: item.value.value for item in each.properties.keywords if isinstance(item.value, Text)}
            return _code(f"{show(each.head)} = {show(each.body)}"), about
    return "", {}


def _option(key: str, option: Option) -> str:
    takes = f"one of {listing(option.choices, len(option.choices))}" if option.choices else _KINDS.get(option.kind, "")
    words = ("above", "below") if option.exclusive else ("at least", "at most")
    limits = zip(words, (option.minimum, option.maximum), strict=True)
    bounds = " and ".join(f"{word} {number_text(bound)}" for word, bound in limits if bound is not None)
    text = (
        f"`{key}`: " + ", ".join(filter(None, (takes, bounds, "or several in brackets" if option.many else ""))) + "."
    )
    if option.required:
        return f"{text} Required."
    default = Word(option.default) if option.kind == "word" and isinstance(option.default, str) else option.default
    if default is None:
        return text
    return f"{text} Default: `{value_text(tuple(default) if isinstance(default, list) else default)}`."


def _in_force(text: str) -> str:
    return text and f"With its defaults:\n{_code(text)}"


def _code(text: str) -> str:
    fence = "`" * max([3, *(len(each) + 1 for each in re.findall(r"`+", text))])
    return f"{fence}cdsl\n{text}\n{fence}"


def _literal(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>]", r"\\\g<0>", text)


def plain_text(markdown: str) -> str:
    """What this module wrote, without its marks."""

    def unmarked(found: re.Match[str]) -> str:
        return next((found[name] for name in ("block", "escaped", "code") if found[name]), "")

    return re.sub(r"(?s)(`{3,})cdsl\n(?P<block>.*?)\n\1|\\(?P<escaped>.)|`(?P<code>[^`]+)`|\*\*", unmarked, markdown)
