"""Places in an editor's text, which has its own line ends and units, and in the tidied text that the compiler reads."""

from __future__ import annotations

import re
from bisect import bisect_left, bisect_right
from itertools import accumulate

from causaldsl._language.text import tidy

_LINE_END = re.compile(r"\r\n|\r|\n")
_UNITS = {"utf-8": ("utf-8", 1), "utf-16": ("utf-16-le", 2), "utf-32": ("utf-32-le", 4)}


class Buffer:
    """An editor's text. An offset counts characters of `text`; a position is a line and a column in `encoding`."""

    def __init__(self, raw: str, encoding: str = "utf-16") -> None:
        self.raw = raw
        self.line_end = match[0] if (match := _LINE_END.search(raw)) else "\n"
        self._codec, self._unit = _UNITS[encoding]
        self._lines = _LINE_END.split(raw)
        tidied = list(map(tidy, self._lines))
        self.text = "\n".join(tidied)
        self._starts = [0, *accumulate(len(each) + 1 for each in tidied[:-1])]

    def position(self, offset: int) -> tuple[int, int]:
        number = bisect_right(self._starts, offset) - 1
        line, within = self._lines[number], offset - self._starts[number]
        # The longest start of the line that tidies to that length: an accent stays with its letter.
        count = bisect_right(range(len(line) + 1), within, key=lambda size: len(tidy(line[:size]))) - 1
        return number, self._width(line[:count])

    def offset(self, number: int, column: int) -> int:
        if number >= len(self._lines):
            return len(self.text)
        line = self._lines[number]
        count = bisect_left(range(len(line)), column, key=lambda size: self._width(line[:size]))
        return self._starts[number] + len(tidy(line[:count]))

    def _width(self, text: str) -> int:
        return len(text.encode(self._codec, "surrogatepass")) // self._unit
