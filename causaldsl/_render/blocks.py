"""What is to be shown, before it is laid out for a terminal or a browser. Every string is plain, unescaped text."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import TYPE_CHECKING, Literal, TypeVar

if TYPE_CHECKING:
    from matplotlib.figure import Figure

T = TypeVar("T")
RowKind = Literal["", "heading", "under", "tall"]
"""A `heading` stands over the rows after it, a row `under` another is indented, and a `tall` one is for a pen."""


@dataclass(frozen=True)
class TextColumn:
    heading: str
    cells: tuple[str, ...]
    numeric: bool = False
    """Aligned on the right, and never wrapped."""
    part: str = ""
    """Where a table is too wide: `naming` columns are repeated, and those of any other part may go below together."""


@dataclass(frozen=True)
class TextTable:
    columns: tuple[TextColumn, ...]
    caption: str = ""
    footnotes: tuple[str, ...] = ()
    kinds: tuple[RowKind, ...] = ()
    stacks: bool = False
    """On a narrow screen, each row's cells stand one under another."""

    @property
    def row_kinds(self) -> tuple[RowKind, ...]:
        plain: tuple[RowKind, ...] = ("",)
        return self.kinds or plain * len(self.rows)

    def spans(self, row: Sequence[str], kind: str) -> list[tuple[int, int]]:
        """Where each of a row's cells starts, and how many columns it covers.

        In a table with kinds of row, the first cell takes over the empty ones after it.
        """
        reach = next((j for j, cell in enumerate(row) if j and cell), len(row)) if self.kinds and kind != "tall" else 1
        return [(0, reach), *((j, 1) for j in range(reach, len(row)))]

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*(column.cells for column in self.columns), strict=True))

    def with_rows(self, kept: Sequence[bool]) -> TextTable:
        columns = tuple(replace(each, cells=tuple(compress(each.cells, kept))) for each in self.columns)
        return replace(self, columns=columns, kinds=tuple(compress(self.kinds, kept)))


@dataclass(frozen=True)
class Paragraph:
    text: str
    lead: str = ""
    """The words that introduce it: `Method`."""
    items: tuple[str, ...] = ()
    style: Literal["plain", "code", "listing", "warning", "alert"] = "plain"
    """An `alert` changes what the numbers mean, and must not be missed. A `listing` keeps its lines."""
    is_plan: bool = False
    """A listing of plan text, which is highlighted where the format allows."""

    @property
    def is_message(self) -> bool:
        """What stands in backticks is then code."""
        return self.style in ("warning", "alert") or self.lead == "Note"


@dataclass(frozen=True)
class Picture:
    """A drawing of the product's own. A terminal leaves it out."""

    key: str
    """It keeps the drawing's parts apart from those of others on the page."""
    caption: str
    draw: Callable[[], Figure]


@dataclass(frozen=True)
class Section:
    heading: str
    blocks: tuple[Block, ...]
    tags: tuple[str, ...] = ()
    anchor: str = ""


@dataclass(frozen=True)
class Contents:
    """The place for a document's list of sections, down to that `depth`. Each entry has its level."""

    depth: int
    entries: tuple[tuple[int, Section], ...] = ()


Block = TextTable | Paragraph | Picture | Section | Contents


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


def numerals(heading: str, cells: Iterable[str], part: str = "") -> TextColumn:
    return TextColumn(heading, tuple(cells), numeric=True, part=part)


def table(columns: Iterable[TextColumn], caption: str = "", footnotes: Iterable[str] = ()) -> TextTable:
    """A table of the columns that hold anything."""
    return TextTable(tuple(column for column in columns if any(column.cells)), caption, tuple(footnotes))


def without_one_outcome(whole: TextTable) -> TextTable:
    """The table with its outcome in the caption, if all its rows have the same one and can do without the column."""
    first, *others = whole.columns
    is_under = [kind == "under" for kind in whole.row_kinds]
    outcomes = {cell for cell, under in zip(first.cells, is_under, strict=True) if not under}
    if first.heading != "Outcome" or len(outcomes) != 1 or not others or (any(is_under) and others[0].numeric):
        return whole
    cells = (own if under else cell for own, cell, under in zip(first.cells, others[0].cells, is_under, strict=True))
    caption = f"{whole.caption or first.heading}: {outcomes.pop()}"
    return replace(whole, columns=(replace(others[0], cells=tuple(cells)), *others[1:]), caption=caption)


def from_rows(
    headings: Sequence[str],
    rows: Sequence[tuple[RowKind, Sequence[str]]],
    caption: str,
    footnotes: Iterable[str] = (),
    stacks: bool = False,
) -> TextTable:
    """A table with words in its first column and numbers in the rest."""
    columns = (TextColumn(each, tuple(cells[j] for _, cells in rows), j > 0) for j, each in enumerate(headings))
    return replace(table(columns, caption, footnotes), kinds=tuple(kind for kind, _ in rows), stacks=stacks)


def split(items: Iterable[T], key: Callable[[T], object]) -> list[list[T]]:
    """The items that share each key, in order of first appearance."""
    parts: dict[object, list[T]] = {}
    for item in items:
        parts.setdefault(key(item), []).append(item)
    return list(parts.values())
