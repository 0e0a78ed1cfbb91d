"""What a reader is asked, and what it hands back before any cell is judged."""

from __future__ import annotations

import contextlib
import importlib
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

from causaldsl._base.corrections import Correction
from causaldsl._base.errors import DataError, choose, listing
from causaldsl._data import limits
from causaldsl._data.spelling import Spelling
from causaldsl._language.printer import name_text, quoted
from causaldsl._language.records import value_text
from causaldsl._language.text import tidy

IDENTIFIER = re.compile(
    r"(u?subj(ect)?|patient|participant|person|respondent)[ _.]?(id|no|number)?|(p|pt|pat|record)?[ _.]?id"
    r"|(pt|pat)[ _.]?(no|num)|mrn",
    re.IGNORECASE,
)
"""The usual names of a column that identifies people."""


@dataclass(frozen=True)
class ReadRequest:
    """One reading of one source."""

    name: str
    options: Mapping[str, Any]
    wanted: Callable[[str], bool]
    notes: list[str]
    written: str = "..."
    """The file as the plan's `data` statement names it."""
    room: int = limits.ALWAYS_ALLOWED
    """The bytes that the source may grow to."""
    also: str | None = None
    """One more column to keep. Unlike those that are wanted, it has no say in the layout."""
    further: str | None = None
    """Its name in the plan, where a `table` statement reads it."""
    keeps_columns: bool = True
    """False where only the names are asked for."""
    corrections: set[Correction] = field(default_factory=set)
    """Why an earlier release read other values."""

    def setting(self, **changes: object) -> str:
        """The plan's `data` statement with these options added, for a cure that can be pasted over it."""
        options = {**self.options, **changes}
        if options.get("separator") == "\t":
            options["separator"] = "tab"
        listed = ", ".join(f"{option} = {value_text(value)}" for option, value in options.items())
        if self.further:
            return f"`table {name_text(self.further)} {quoted(self.written)} ({listed})`"
        return f"`data {quoted(self.written)} ({listed})`"

    def note_encoding(self, guess: str) -> None:
        cure = f"if accents look wrong, name the encoding, as in {self.setting(encoding='cp1250')}"
        self.notes.append(f"the text is not UTF-8, and was read as {guess}; {cure}")

    def foreign(self, noun: str) -> DataError:
        """The error for a format that is known and not read."""
        return DataError(
            f"{self.name} is {noun}, which causaldsl does not read",
            help="save the table as CSV, or as an Excel, Parquet, Stata, SPSS, SAS or R file",
        )

    def check_size(self, size: int) -> None:
        """Refuse a file whose table takes this many bytes, if that is out of proportion to it."""
        if size > self.room:
            raise limits.too_large(self.name, self.room)

    def dataset(self, names: Sequence[str]) -> int:
        """The position of the data set that is meant, in a file that can hold several."""
        choice = self.options.get("dataset")
        if choice is None and len(names) > 1:
            raise DataError(
                f"{self.name} holds several data sets: {listing(names)}",
                help=f"choose one, as in {self.setting(dataset=names[0])}",
            )
        if choice is None or choice in names:
            return names.index(choice) if choice else 0
        folded = [name.casefold() for name in names]
        if folded.count(choice.casefold()) != 1:
            raise DataError(f"{self.name} has no data set `{choice}`", help=choose(choice, names))
        return folded.index(choice.casefold())

    def kept(self, names: Sequence[str]) -> list[int]:
        """The positions of the columns that the plan might use."""
        limits.check_columns(self.name, len(names))
        if not self.keeps_columns:
            return []
        return [
            position
            for position, name in enumerate(names)
            if name == self.also or self.wanted(name) or IDENTIFIER.fullmatch(name)
        ]

    def library(self, module: str) -> ModuleType:
        """A library of the `files` extra."""
        try:
            return importlib.import_module(module)
        except ImportError:
            package = module.partition(".")[0]
            raise DataError(
                f"reading {self.name} needs {package}, which is not installed",
                help='run `pip install ".[files]"` in the causaldsl checkout, or save the table as CSV',
            ) from None


@dataclass(frozen=True, eq=False)
class Cells:
    """One column as its source holds it: a numpy array or a pandas array, with any value labels."""

    values: Any
    labels: Mapping[Any, str] = field(default_factory=dict)
    typed: bool = False
    """Whether the file declares the column's type, so that text is text even where it spells a number."""
    date_format: str | None = None
    """The format that makes these numbers dates or times."""
    calendar: tuple[float, float] | None = None
    """Where they are dates: the day since 1970 that 0 stands for, and how many of their units make a day."""
    order_lost: bool = False
    """Whether these were ordered categories, and the source has not kept the order."""


@dataclass(frozen=True, eq=False)
class Grid:
    """A source's headers and cells. `cells` takes a position, and gives None for a column that was not kept."""

    names: tuple[str, ...]
    rows: int
    cells: Callable[[int], Cells | None]
    place: Callable[[int], str] = lambda row: f"row {row + 1}"
    spelling: Spelling = Spelling()
    is_text: bool = False
    """Whether the source is plain text, which has no other way to hold a number than to spell it."""
    labels: Mapping[str, str] = field(default_factory=dict)
    """The columns' own labels, by header."""


def decoded(raw: bytes, encoding: str | None = None) -> str:
    """One text in the encoding that its file declares, or else in UTF-8 or the Western code page."""
    for name in (encoding or "utf-8", "utf-8", "cp1252"):
        with contextlib.suppress(UnicodeError, LookupError):
            return raw.decode(name)
    return raw.decode("latin-1")


def plain(cell: object) -> str:
    """A header or a label as the plan would spell it."""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e16:
        cell = int(cell)
    return tidy(str(cell)).strip()


def heading(cell: object) -> str:
    """A header on one line."""
    return " ".join(part.strip() for part in plain(cell).split("\n"))
