"""What a reader is asked, and what it hands back before any cell is judged."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

from causaldsl._data.spelling import Spelling
from causaldsl._errors import DataError
from causaldsl._language.text import tidy


@dataclass(frozen=True)
class Request:
    """One reading of one source."""

    name: str
    options: Mapping[str, Any]
    wanted: Callable[[str], bool]
    notes: list[str]
    in_memory: bool = False

    def setting(self, option: str) -> str:
        """The statement that sets an option, for a cure."""
        if self.in_memory:
            return f'`data "..." ({option})`'
        return f'`data "{"-" if self.name == "standard input" else self.name}" ({option})`'

    def kept(self, names: Sequence[str]) -> list[int]:
        """The positions of the columns that the plan might use."""
        return [position for position, name in enumerate(names) if self.wanted(name)]

    def library(self, module: str) -> ModuleType:
        """A library of the `files` extra."""
        try:
            return importlib.import_module(module)
        except ImportError:
            package = module.partition(".")[0].replace("_", "-")
            raise DataError(
                f"reading {self.name} needs {package}, which is not installed",
                help='run `pip install ".[files]"` in the causaldsl checkout, or save the table as CSV',
            ) from None


@dataclass(frozen=True, eq=False)
class Cells:
    """One column as its source holds it: a numpy array or a pandas array, with any value labels."""

    values: Any
    labels: Mapping[Any, str] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Grid:
    """A source's headers and cells. `cells` takes a position, and gives None for a column that was not kept."""

    names: tuple[str, ...]
    rows: int
    cells: Callable[[int], Cells | None]
    place: Callable[[int], str] = lambda row: f"row {row + 1}"
    spelling: Spelling = Spelling()


def plain(cell: object) -> str:
    """A header or a label as the plan would spell it."""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e16:
        cell = int(cell)
    return tidy(str(cell)).strip()


def heading(cell: object) -> str:
    """A header on one line."""
    return " ".join(part.strip() for part in plain(cell).split("\n"))
