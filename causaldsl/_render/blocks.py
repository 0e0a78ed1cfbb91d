"""What is to be shown, before it is laid out for a terminal or a browser. Every string is plain, unescaped text."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Literal, TypeVar

T = TypeVar("T")


@dataclass(frozen=True)
class TextColumn:
    heading: str
    cells: tuple[str, ...]
    numeric: bool = False
    """Aligned on the right, and never wrapped."""


@dataclass(frozen=True)
class TextTable:
    columns: tuple[TextColumn, ...]
    caption: str = ""
    footnotes: tuple[str, ...] = ()

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*(column.cells for column in self.columns), strict=True))


@dataclass(frozen=True)
class Paragraph:
    text: str
    lead: str = ""
    """The words that introduce it: `Method`."""
    items: tuple[str, ...] = ()
    style: Literal["plain", "code", "listing", "warning", "alert"] = "plain"
    """An `alert` changes what the numbers mean, and must not be missed. A `listing` keeps its lines."""


@dataclass(frozen=True)
class Picture:
    """A drawing of the product's own. A terminal leaves it out."""

    svg: str
    caption: str


@dataclass(frozen=True)
class Section:
    heading: str
    blocks: tuple[Block, ...]
    tags: tuple[str, ...] = ()


Block = TextTable | Paragraph | Picture | Section


@dataclass
class Footnotes:
    """Numbers the remarks that are too long for a cell. A remark made twice keeps its number."""

    numbers: dict[str, int] = field(default_factory=dict)

    def mark(self, cell: str, remark: str | None) -> str:
        if not remark:
            return cell
        return f"{cell} [{self.numbers.setdefault(remark, len(self.numbers) + 1)}]".lstrip()

    def lines(self) -> list[str]:
        return [f"[{number}] {remark}" for remark, number in self.numbers.items()]


def labels(heading: str, cells: Iterable[str | None]) -> TextColumn:
    return TextColumn(heading, tuple(cell or "" for cell in cells))


def numerals(heading: str, cells: Iterable[str]) -> TextColumn:
    return TextColumn(heading, tuple(cells), numeric=True)


def table(columns: Iterable[TextColumn], caption: str = "", footnotes: Iterable[str] = ()) -> TextTable:
    """A table of the columns that hold anything."""
    return TextTable(tuple(column for column in columns if any(column.cells)), caption, tuple(footnotes))


def split(items: Iterable[T], key: Callable[[T], object]) -> list[list[T]]:
    """The items that share each key, in order of first appearance."""
    parts: dict[object, list[T]] = {}
    for item in items:
        parts.setdefault(key(item), []).append(item)
    return list(parts.values())
