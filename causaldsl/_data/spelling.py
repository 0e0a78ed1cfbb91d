"""How numbers, dates and missing values are spelled in text."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

MISSING = frozenset(["", ".", "NA", "N/A", "n/a", "#N/A", "#NV", "<NA>", "NaN", "nan", "NULL", "\\N"])
"""Missing in any column."""

MISSING_NUMBER = re.compile(r"n[./]?a\.?|[-+]?nan|null|#null!|[-–—]+|\?|\.[a-z._]", re.IGNORECASE)
"""Missing among numbers only: `null` can be a genotype, and `-` a test result."""

_FULL_WIDTH = str.maketrans("０１２３４５６７８９．＋－", "0123456789.+-")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
DATE = re.compile(
    r"(?:[12]\d{3}([-/.])[01]?\d\1[0-3]?\d"
    r"|[0-3]?\d([-/.])[0-3]?\d\2(?:[12]\d)?\d\d"
    rf"|[0-3]?\d[-/. ]*{_MONTH}[-/, ]*\d\d(?:\d\d)?"
    rf"|{_MONTH} [0-3]?\d,? \d{{4}})"
    r"(?:[T :,]+\d\d?:\d\d.*)?|PT\d+H\d+M[\d.]+S",
    re.IGNORECASE,
)

QUANTITY = re.compile(
    r"[-+(]?(?:[<>≤≥~]=?|[$€£¥]) ?[-+]?\d[\d.,' ]*\)?"
    r"|[-+]?\d[\d.,' ]*(?:[%$€£¥]|°[CF]?| [^\W\d][\w/]*|[kmµ]?g|[cm]?m|m?[lL]|lbs?)"
    r"|\d+:\d\d(?::\d\d)?(?: ?[AP]M)?"
)
"""A number with a bound, a currency or a unit, or a time of day."""

LEDGER_NEGATIVE = re.compile(r"\(\d[\d.,' ]*\)|\d[\d.,' ]*-")
"""How accounts write a negative number."""


@dataclass(frozen=True)
class Spelling:
    """What is known of a source's decimal mark."""

    decimal: str | None = None
    """Declared by the plan."""
    thousands: str | None = None
    """Declared by the plan. Empty for none."""
    habit: str | None = None
    """The mark that the source's unambiguous numbers use."""
    doubtful: bool = False
    """Whether `1.234` could be a thousand and more, as it can between semicolons."""
    settable: bool = False
    """Whether the `decimal` option applies to this source."""


@cache
def _pattern(decimal: str, thousands: str | None) -> re.Pattern[str]:
    marks = ",. '’".replace(decimal, "") if thousands is None else thousands
    point = re.escape(decimal)
    whole = r"\d+"
    if marks:
        whole += rf"|[1-9]\d{{0,2}}(?P<mark>[{re.escape(marks)}])(?:\d{{3}}(?P=mark))*\d{{3}}"
    if "," in marks:
        whole += r"|[1-9]\d?(?:,\d\d)+,\d{3}"  # lakhs and crores
    return re.compile(
        rf"[-+−–]?(?:(?:{whole})(?:{point}\d*)?|{point}\d+)(?:[eE][-+−]?\d+)?|[-+−]?(?:(?i:inf(?:inity)?)|∞)", re.ASCII
    )


@cache
def _translation(decimal: str) -> dict[int, str | None]:
    return str.maketrans(dict.fromkeys(",. '’_") | {decimal: ".", "−": "-", "–": "-", "∞": "inf"})


def number(text: str, decimal: str = ".", thousands: str | None = None) -> float | None:
    """The number that `text` spells with this decimal mark, if any. Thousands come in groups of three."""
    if not text.isascii():
        text = text.translate(_FULL_WIDTH)
    if _pattern(decimal, thousands).fullmatch(text) is None:
        return None
    return float(text.translate(_translation(decimal)))


def is_number(text: str) -> bool:
    """Whether `text` is a number with either decimal mark."""
    return number(text, ".") is not None or number(text, ",") is not None


def marks_used(texts: Iterable[str]) -> set[str]:
    """The decimal marks of those texts that can be read in one way only."""
    marks = set()
    for text in texts:
        if "." in text or "," in text:
            point, comma = number(text, ".") is not None, number(text, ",") is not None
            if point != comma:
                marks.add("." if point else ",")
    return marks


def as_typed(label: str) -> str:
    """The same for labels that differ only in case, in the form of their letters, or by a full stop."""
    return unicodedata.normalize("NFKC", label).casefold().rstrip(".")
