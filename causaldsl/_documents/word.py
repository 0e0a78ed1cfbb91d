"""Blocks as a Word document. It uses named styles, so that a house template can restyle it."""

from __future__ import annotations

import io
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from typing import Any

from causaldsl._errors import CausalDSLError, printable
from causaldsl._render.blocks import Block, Paragraph, Section, TextTable

_TEXT_WIDTH_CM = 16
_MONOSPACE = "Courier New"
_NOT_IN_XML = str.maketrans({"\ufffe": "\ufffd", "\uffff": "\ufffd"})


def word_document(kind: str, title: str, byline: Sequence[str], blocks: Iterable[Block]) -> bytes:
    try:
        import docx
    except ImportError:
        cure = 'run `pip install ".[word]"` in the causaldsl checkout, or write Markdown or HTML'
        raise CausalDSLError("a Word document needs the package python-docx", help=cure) from None
    document = docx.Document()
    _set_up(document, title)
    document.add_heading(_text(title), 0)
    if kind:
        document.add_paragraph(kind, "Subtitle")
    for line in byline:
        document.add_paragraph(_text(line))
    _add(document, blocks, 1)
    file = io.BytesIO()
    document.save(file)
    return file.getvalue()


def _text(text: str) -> str:
    return printable(text).translate(_NOT_IN_XML)


def _set_up(document: Any, title: str) -> None:
    from docx.enum.style import WD_STYLE_TYPE
    from docx.shared import Cm, Pt, RGBColor

    properties = document.core_properties
    properties.title, properties.author, properties.comments = _text(title)[:255], "", ""
    properties.created = properties.modified = datetime.now(UTC)
    page = document.sections[0]
    page.page_width, page.page_height = Cm(21), Cm(29.7)
    page.left_margin = page.right_margin = Cm((21 - _TEXT_WIDTH_CM) / 2)
    styles = document.styles
    styles["Normal"].paragraph_format.space_after = Pt(6)
    for name, size in (("Listing", 9), ("Cell", 10), ("Warning", 11)):
        style = styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
        style.base_style, style.font.size = styles["Normal"], Pt(size)
    styles["Listing"].font.name = _MONOSPACE
    styles["Cell"].paragraph_format.space_before = styles["Cell"].paragraph_format.space_after = Pt(2)
    styles["Warning"].font.color.rgb = RGBColor(0xB3, 0x26, 0x1E)
    code = styles.add_style("Code", WD_STYLE_TYPE.CHARACTER)
    code.font.name, code.font.size = _MONOSPACE, Pt(9)


def _add(document: Any, blocks: Iterable[Block], level: int) -> None:
    for block in blocks:
        if isinstance(block, Section):
            document.add_heading(_text(block.heading) + (f" ({', '.join(block.tags)})" if block.tags else ""), level)
            _add(document, block.blocks, level + 1)
        elif isinstance(block, TextTable):
            _add_table(document, block)
        elif isinstance(block, Paragraph):
            _add_paragraph(document, block)


def _add_paragraph(document: Any, block: Paragraph) -> None:
    if block.style == "listing":
        document.add_paragraph("\n".join(map(_text, block.text.rstrip("\n").split("\n"))), "Listing")
        return
    if block.lead or block.text:
        paragraph = document.add_paragraph(style="Warning" if block.style in ("warning", "alert") else None)
        if block.lead:
            paragraph.add_run(f"{_text(block.lead)}: ", "Strong")
        paragraph.add_run(_text(block.text), "Code" if block.style == "code" else None)
    for item in block.items:
        document.add_paragraph(_text(item), "List Bullet")


def _add_table(document: Any, block: TextTable) -> None:
    from docx.shared import Cm

    grid = document.add_table(0, len(block.columns), "Table Grid")
    grid.autofit = False
    lengths = [min(70, 4 + max(map(len, (column.heading, *column.cells)))) ** 0.75 for column in block.columns]
    for column, length in zip(grid.columns, lengths, strict=True):
        column.width = Cm(_TEXT_WIDTH_CM * length / sum(lengths))
    for number, row in enumerate([tuple(column.heading for column in block.columns), *block.rows]):
        for cell, text in zip(grid.add_row().cells, row, strict=True):
            cell.paragraphs[0].style = "Cell"
            cell.paragraphs[0].add_run(_text(text), None if number else "Strong")
    document.add_paragraph(style="Cell")
