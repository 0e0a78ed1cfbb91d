"""Plain text: no colour, and no line cut or wrapped."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from causaldsl._base.errors import display_width as width
from causaldsl._base.errors import printable
from causaldsl._base.results import RunRecord
from causaldsl._language.plan import CompiledPlan
from causaldsl._render.blocks import Block, Paragraph, Section, TextTable
from causaldsl._render.sections import run_blocks

_GAP = "  "


def render_text(record: RunRecord, plan: CompiledPlan) -> str:
    return blocks_text(run_blocks(record, plan))


def blocks_text(blocks: Iterable[Block]) -> str:
    """The blocks as lines, with one blank line around each table and section."""
    kept: list[str] = []
    for line in (printable(line).rstrip() for block in blocks for line in _lines(block)):
        if line or (kept and kept[-1]):
            kept.append(line)
    return "\n".join(kept).rstrip() + "\n"


def _lines(block: Block) -> list[str]:
    match block:
        case Section():
            heading = f"{block.heading} ({', '.join(block.tags)})" if block.tags else block.heading
            return ["", heading, "=" * width(heading), *(line for each in block.blocks for line in _lines(each))]
        case TextTable():
            return ["", block.caption, *_grid(block), *block.footnotes, ""]
        case Paragraph(style="listing"):
            return block.text.expandtabs(4).splitlines()
        case Paragraph():
            text = f"{block.lead}: {block.text}" if block.lead else block.text
            return [f"!!! {text}" if block.style == "alert" else text, *(f"  - {item}" for item in block.items)]
    return []


def _grid(table: TextTable) -> list[str]:
    if table.kinds:
        first, *others = table.columns
        cells = ("  " * (kind == "under") + cell for cell, kind in zip(first.cells, table.kinds, strict=True))
        table = replace(table, columns=(replace(first, cells=tuple(cells)), *others))
    widths = [max(map(width, (column.heading, *column.cells))) for column in table.columns]

    def line(cells: Iterable[str]) -> str:
        return _GAP.join(
            " " * (room - width(cell)) + cell if column.numeric else cell + " " * (room - width(cell))
            for cell, room, column in zip(cells, widths, table.columns, strict=True)
        )

    return [line(each.heading for each in table.columns), line("-" * each for each in widths), *map(line, table.rows)]
