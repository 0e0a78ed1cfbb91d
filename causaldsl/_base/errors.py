"""Errors as data: a cause, a place and a cure."""

from __future__ import annotations

import difflib
import errno
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

_WINDOW = 100
_NEGATION = re.compile(r"(?:un|non|not|no)[_.]?")


@dataclass(frozen=True)
class Source:
    """A plan's text, and the name that messages give it."""

    name: str
    text: str


@dataclass(frozen=True)
class Span:
    """The characters from `start` up to `end` of a source."""

    source: Source
    start: int
    end: int

    @property
    def line(self) -> int:
        return self.source.text.count("\n", 0, self.start) + 1

    @property
    def column(self) -> int:
        return self.start - self.source.text.rfind("\n", 0, self.start)


@dataclass(frozen=True)
class Problem:
    """One thing that is wrong, or that deserves a warning."""

    message: str
    span: Span | None = None
    help: str | None = None

    def render(self, severity: str = "error") -> str:
        lines = [f"{severity}: {self.message}"]
        if self.span is not None:
            lines += _excerpt(self.span)
        if self.help:
            lines.append(f"help: {self.help}")
        return "\n".join(printable(line) for line in lines)


class CausalDSLError(Exception):
    """Anything that causaldsl refuses. `problems` lists each cause with its place and cure."""

    def __init__(self, cause: str | Iterable[Problem], span: Span | None = None, help: str | None = None) -> None:
        self.problems = (Problem(cause, span, help),) if isinstance(cause, str) else tuple(cause)
        super().__init__(self.problems)

    def __str__(self) -> str:
        return "\n\n".join(problem.render() for problem in self.problems)

    @property
    def brief(self) -> str:
        """The causes and cures on one line, without the excerpts."""
        return " ".join(f"{p.message}; {p.help}" if p.help else p.message for p in self.problems)


class PlanError(CausalDSLError):
    """The plan is wrong whatever the data."""


class DataError(CausalDSLError):
    """The data cannot be read, or do not fit the plan."""


class AnalysisError(CausalDSLError):
    """One analysis cannot be completed. The plan's other analyses stand."""


class Collector:
    """Gathers the problems of independent steps, so that all are reported at once."""

    def __init__(self) -> None:
        self.problems: list[Problem] = []
        self._kind: type[CausalDSLError] | None = None

    @contextmanager
    def step(self) -> Iterator[None]:
        try:
            yield
        except CausalDSLError as error:
            self._kind = self._kind or type(error)
            self.problems += [problem for problem in error.problems if problem not in self.problems]

    def finish(self) -> None:
        """Raise what was gathered, in the order of the text."""
        if self._kind is not None:
            raise self._kind(sorted(self.problems, key=lambda problem: problem.span.start if problem.span else -1))


@contextmanager
def within_memory(cure: str = "use fewer rows, columns or jobs, or a machine with more memory") -> Iterator[None]:
    """Turn running out of memory into an error. It also serves as a decorator."""
    try:
        yield
    except (MemoryError, OSError) as error:
        if isinstance(error, OSError) and error.errno != errno.ENOMEM:
            raise
        raise CausalDSLError("there is not enough memory", help=cure) from None


def printable(text: str) -> str:
    """Show control characters as escapes, so that a user's text cannot drive a terminal."""
    if text.isprintable():
        return text
    return "".join(ascii(c)[1:-1] if _is_control(c) else c for c in text)


class Advice(str):
    """A cure that an editor can act on. It reads as its text."""

    choices: Mapping[str, object]
    """The words that could stand at the place, each with its declaration or None."""
    repair: tuple[str, str] | None
    """What was written there, and what to write instead."""


def advice(text: str, choices: Iterable[str] = (), repair: tuple[str, str] | None = None) -> Advice:
    cure = Advice(text)
    cure.choices, cure.repair = choices if isinstance(choices, Mapping) else dict.fromkeys(choices), repair
    return cure


def suggest(word: str, known: Iterable[str], written: Callable[[str], str] = str) -> Advice | None:
    """A "did you mean" for the closest known word, if any is close. A word's opposite is not close."""
    names = known if isinstance(known, Mapping) else list(known)
    folded = {name.casefold(): name for name in names}
    close = difflib.get_close_matches(word.casefold(), folded, n=1, cutoff=0.65)
    if not close or _denies(word.casefold(), close[0]) or _denies(close[0], word.casefold()):
        return None
    meant = written(folded[close[0]])
    return advice(f"did you mean `{meant}`?", names, (word, meant))


def _denies(word: str, other: str) -> bool:
    """`untreated` and `treated`, or `nonrandomised` and `randomized`."""
    prefix = _NEGATION.match(word)
    return prefix is not None and len(other) > 3 and word[prefix.end() :][:4] == other[:4] != word[:4]


def choose(word: str, known: Iterable[str]) -> Advice:
    """A "did you mean", or else the list of what is allowed."""
    names = known if isinstance(known, Mapping) else list(known)
    return suggest(word, names) or advice(f"choose from {listing(names, most=24)}", names)


def listing(items: Iterable[object], most: int = 8) -> str:
    """Items in backticks, cut short after `most`."""
    shown = [f"`{item}`" for item in items]
    rest = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def counted(count: int, noun: str) -> str:
    """`1 row`, `1,200 rows`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _is_control(character: str) -> bool:
    return (
        unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp")
        or character in "\u202a\u202b\u202d\u202e\u2066\u2067\u2068"
    )


def display_width(text: str) -> int:
    return sum(
        0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF") for c in printable(text)
    )


def _excerpt(span: Span) -> list[str]:
    offset = span.column - 1
    text = span.source.text[span.start - offset :].partition("\n")[0].replace("\t", " ")
    cut = max(0, offset - _WINDOW)
    before, marked = text[cut:offset], text[offset : offset + min(span.end - span.start, _WINDOW)]
    gutter = f"{span.line:>2}"
    return [
        f"{' ' * len(gutter)}--> {span.source.name}:{span.line}:{span.column}",
        f"{gutter} | {text[cut : offset + 2 * _WINDOW].rstrip()}",
        f"{' ' * len(gutter)} | {' ' * display_width(before)}{'^' * max(1, display_width(marked))}",
    ]
