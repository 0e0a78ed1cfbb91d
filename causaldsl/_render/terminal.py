"""Plain text, fitted to the terminal. Nothing is cut: words move to the next line, and columns to a further table."""

from __future__ import annotations

import shutil
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import zip_longest

from causaldsl._base.errors import display_width as width
from causaldsl._base.errors import printable
from causaldsl._base.results import RunRecord
from causaldsl._language.plan import CompiledPlan
from causaldsl._render.blocks import Block, Paragraph, Section, TextColumn, TextTable, without_one_outcome
from causaldsl._render.sections import brief_blocks, run_blocks

_GAP = "  "
PIPE = 100
"""The columns of text that goes to a file or to another program."""
_NARROWEST, _LEAST_FOR_WORDS = 40, 16


def render_text(record: RunRecord, plan: CompiledPlan, room: int = PIPE, brief: bool = False) -> str:
    return blocks_text((brief_blocks if brief else run_blocks)(record, plan), room)


def screen() -> int:
    """The columns that standard output has."""
    return max(shutil.get_terminal_size((PIPE, 24)).columns, _NARROWEST) if sys.stdout.isatty() else PIPE


def blocks_text(blocks: Iterable[Block], room: int = PIPE) -> str:
    """The blocks as lines of at most `room` columns, with one blank line around each table and section."""
    kept: list[str] = []
    for line in (line.rstrip() for block in blocks for line in _lines(block, room)):
        if line or (kept and kept[-1]):
            kept.append(line)
    return "\n".join(kept).rstrip() + "\n"


def _lines(block: Block, room: int) -> list[str]:
    match block:
        case Section():
            heading = _wrapped(f"{block.heading} ({', '.join(block.tags)})" if block.tags else block.heading, room)
            rule = "=" * max(map(width, heading))
            return ["", *heading, rule, *(line for each in block.blocks for line in _lines(each, room))]
        case TextTable():
            fitted = block if _width(_widths(block)) <= room else without_one_outcome(block)
            notes = (line for each in block.footnotes for line in _wrapped(each, room))
            return ["", *_wrapped(fitted.caption, room), *_grids(fitted, room), *notes, ""]
        case Paragraph(style="listing"):
            return list(map(printable, block.text.expandtabs(4).splitlines()))
        case Paragraph():
            text = f"{block.lead}: {block.text}" if block.lead else block.text
            items = (line for item in block.items for line in _wrapped(f"  - {item}", room, "    "))
            return [*_wrapped(f"!!! {text}" if block.style == "alert" else text, room, "  "), *items]
    return []


def _wrapped(text: str, room: int, indent: str = "") -> list[str]:
    """Broken at spaces. A word that is longer than the room stays whole."""
    first, *words = printable(text).split(" ")
    lines = [first]
    for word in words:
        if width(lines[-1]) + 1 + width(word) <= room or not lines[-1].strip():
            lines[-1] += f" {word}"
        else:
            lines.append(indent + word)
    return lines


def _rows(table: TextTable) -> Iterator[tuple[list[str], int]]:
    """Each row's cells, and how many columns the first of them covers."""
    for (first, *rest), kind in zip(table.rows, table.row_kinds, strict=True):
        cells = [printable(each) for each in ("  " * (kind == "under") + first, *rest)]
        yield cells, 1 if table.columns[0].numeric else table.spans(cells, kind)[0][1]


def _widths(table: TextTable) -> list[int]:
    widths = [width(printable(column.heading)) for column in table.columns]
    for cells, span in _rows(table):
        widths = [
            max(room, width(cell) * (j >= span or span == 1))
            for j, (room, cell) in enumerate(zip(widths, cells, strict=True))
        ]
    return widths


def _width(widths: Sequence[int]) -> int:
    return sum(widths) + len(_GAP) * (len(widths) - 1)


def _narrowed(table: TextTable, room: int) -> list[int]:
    """The columns' widths. Where they do not fit, the widest headings and words are given further lines."""

    def least(column: TextColumn, natural: int) -> int:
        words = (word for text in (column.heading, *column.cells) for word in printable(text).split(" "))
        unbroken = max(map(width, column.cells)) if column.numeric else _LEAST_FOR_WORDS
        return min(natural, max(unbroken, *map(width, words)))

    widths = _widths(table)
    floors = list(map(least, table.columns, widths))
    while _width(widths) > room and widths != floors:
        widths[max(range(len(widths)), key=lambda j: widths[j] - floors[j])] -= 1
    return widths


def _grids(table: TextTable, room: int) -> Iterator[str]:
    """The columns that do not fit continue below, after those that name the rows."""
    columns, widths = table.columns, _narrowed(table, room)
    count = max(next((j for j, each in enumerate(columns) if each.numeric and each.part != "naming"), 1), 1)
    naming, others = columns[:count], columns[count:]
    if _width(widths) <= room or len(others) < 2:
        yield from _grid(table, widths, room)
        return
    parts = [[each for each in others if each.part == part] for part in dict.fromkeys(e.part for e in others if e.part)]
    fitting = max([1, *(j for j in range(len(others)) if _width(widths[: count + j]) <= room)])

    def with_columns(chosen: Sequence[TextColumn]) -> TextTable:
        filled = zip(table.row_kinds, *(each.cells for each in chosen), strict=True)
        return replace(table, columns=(*naming, *chosen)).with_rows([kind != "under" or any(x) for kind, *x in filled])

    def without(moved: Sequence[TextColumn]) -> list[TextColumn]:
        return [each for each in others if all(each is not other for other in moved)]

    parts = [each for each in parts if without(each)]
    enough = (each for each in reversed(parts) if _width(_narrowed(with_columns(without(each)), room)) <= room)
    moved = next(enough, parts[0] if parts else list(others[fitting:]))
    yield from _grids(with_columns(without(moved)), room)
    yield ""
    yield from _grids(with_columns(moved), room)


def _grid(table: TextTable, widths: Sequence[int], room: int) -> Iterator[str]:
    def lines(cells: Sequence[str], span: int = 1) -> Iterator[str]:
        rooms = [_width(widths[:span]) if span < len(widths) or span == 1 else room, *widths[span:]]
        columns = (table.columns[0], *table.columns[span:])
        texts = (cells[0], *cells[span:])
        parts = [_wrapped(text, each, "  " * text.startswith("  ")) for text, each in zip(texts, rooms, strict=True)]
        for line in zip_longest(*parts, fillvalue=""):
            yield _GAP.join(
                " " * (each - width(cell)) + cell if column.numeric else cell + " " * (each - width(cell))
                for cell, each, column in zip(line, rooms, columns, strict=True)
            )

    yield from lines([each.heading for each in table.columns])
    yield from lines(["-" * each for each in widths])
    for cells, span in _rows(table):
        yield from lines(cells, span)
