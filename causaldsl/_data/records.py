"""Where the records of a delimited text start and end, and how many cells each has.

pandas parses the cells, but it pads short rows in silence and does not know line numbers. This pass supplies both.
"""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from causaldsl._numerics.arrays import Array

_BLOCK = 1 << 20
_NEWLINE, _QUOTE = b'\n"'


class UnclosedQuote(ValueError):
    def __init__(self, line: int) -> None:
        self.line = line


@dataclass(frozen=True, eq=False)
class Records:
    """One entry for each record. A quoted cell may span lines."""

    starts: Array
    ends: Array
    lines: Array
    widths: Array
    empty: Array


def scan(text: bytes, separator: str) -> Records:
    """The records of a text that ends in a newline."""
    data = np.frombuffer(text, np.uint8)
    quotes = _quotes(text, data, separator)
    newlines = _positions(data, _NEWLINE)
    closing = np.flatnonzero(np.searchsorted(quotes, newlines) % 2 == 0)
    ends = newlines[closing]
    starts = np.concatenate([[0], ends[:-1] + 1])
    before = np.zeros(len(ends), np.int64)
    seen = 0
    for start in range(0, len(data), _BLOCK):
        edges = [start, start + _BLOCK]
        marks = np.flatnonzero(data[slice(*edges)] == ord(separator)) + start
        low, high = np.searchsorted(quotes, edges)
        if high > low or low % 2:
            marks = marks[(np.searchsorted(quotes[low:high], marks) + low) % 2 == 0]
        inside = slice(*np.searchsorted(ends, edges))
        before[inside] = seen + np.searchsorted(marks, ends[inside])
        seen += len(marks)
    lines = np.concatenate([[1], closing[:-1] + 2])
    return Records(starts, ends, lines, np.diff(before, prepend=0) + 1, _empty(text, data, starts, ends, separator))


def is_well_quoted(text: bytes, separator: str) -> bool:
    """Whether every quote opens a cell, closes one, or is doubled inside one."""
    data = np.frombuffer(text, np.uint8)
    return _are_paired(data, _positions(data, _QUOTE), separator)


def padding(separator: str) -> bytes:
    """A pattern for the spaces that may come before a cell's opening quote."""
    return b"" if separator == " " else b" *+"


def _are_paired(data: Array, quotes: Array, separator: str) -> bool:
    opens, closes = quotes[0::2], quotes[1::2]
    neighbours = data[np.concatenate([opens - 1, closes + 1])]
    return len(opens) == len(closes) and bool(np.isin(neighbours, [_NEWLINE, _QUOTE, ord(separator)]).all())


def _positions(data: Array, byte: int) -> Array:
    return np.concatenate([np.flatnonzero(data[at : at + _BLOCK] == byte) + at for at in range(0, len(data), _BLOCK)])


def _quotes(text: bytes, data: Array, separator: str) -> Array:
    """The quotes that open and close cells, in turn. A quote inside a bare cell, as in 5'10", is neither."""
    if b'"' not in text:
        return np.zeros(0, np.int64)
    quotes = _positions(data, _QUOTE)
    if _are_paired(data, quotes, separator):
        return quotes
    mark = re.escape(separator.encode())
    cell = re.compile(rb'(?<![^\n%b])%b(")(?:[^"]++|"")*+("?)([^\n%b]*)' % (mark, padding(separator), mark))
    found: list[int] = []
    for match in cell.finditer(text):
        if not match[2] or (match[3].strip() and b"\n" in match[0]):
            raise UnclosedQuote(text.count(b"\n", 0, match.start(1)) + 1)
        found += match.start(1), match.start(2)
    return np.array(found, np.int64)


def _empty(text: bytes, data: Array, starts: Array, ends: Array, separator: str) -> Array:
    """Which records hold nothing but separators, quotes and padding."""
    filler = b' \t"\xc2\xa0\n' + separator.encode()
    is_filler = np.zeros(256, bool)
    is_filler[list(filler)] = True
    empty = starts == ends
    suspects = np.flatnonzero(~empty)
    for offset in range(8):
        suspects = suspects[is_filler[data[np.minimum(starts[suspects] + offset, ends[suspects])]]]
    empty[suspects] = [not text[starts[record] : ends[record]].strip(filler) for record in suspects]
    return empty
