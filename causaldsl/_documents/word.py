"""A document for Word."""

from __future__ import annotations

import io
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

from causaldsl._base.errors import CausalDSLError, display_width, printable
from causaldsl._documents.document import Document
from causaldsl._documents.word_styles import TABLE, TEXT_WIDTH_CM, element, set_up
from causaldsl._render.blocks import Block, Contents, Paragraph, Picture, Section, TextColumn, TextTable
from causaldsl._render.numbers import with_minus_signs

_NOT_IN_XML = str.maketrans({"\ufffe": "\ufffd", "\uffff": "\ufffd"})
_CHARACTER_CM = {"Cell": 0.168, "Small Cell": 0.142}
_PADDING_CM = 0.3
_TALLEST_CM = 22.0
_KEPT_WHOLE = 25
"""A table of up to this many rows is not split between pages."""


def require_word() -> None:
    try:
        import docx  # noqa: F401
    except ImportError:
        cure = 'run `pip install ".[word]"` in the causaldsl checkout, or write HTML'
        raise CausalDSLError("a Word document needs the package python-docx", help=cure) from None


def word_document(content: Document) -> bytes:
    require_word()
    import docx

    document = docx.Document()
    set_up(document)
    properties, page = document.core_properties, document.sections[0]
    properties.title, properties.author, properties.comments = _text(content.title)[:255], "", ""
    properties.last_modified_by = ""
    properties.created = properties.modified = datetime.now(UTC)
    footer = page.footer.paragraphs[0]
    for words, code in (("Page ", "PAGE"), (" of ", "NUMPAGES")):
        footer.add_run(words)
        _field(footer, code)
    if content.blind:
        page.header.paragraphs[0].add_run("BLIND RUN: the treatment was shuffled")
    if content.kind:
        document.add_paragraph(content.kind, "Subtitle")
    document.add_heading(_text(content.title), 0)
    for line in content.byline:
        document.add_paragraph(_text(line))
    _add(document, content.blocks, 1)
    file = io.BytesIO()
    document.save(file)
    return file.getvalue()


def _text(text: str) -> str:
    return printable(text).translate(_NOT_IN_XML)


def _heading(section: Section) -> str:
    return _text(section.heading) + (f" ({', '.join(section.tags)})" if section.tags else "")


def _mark(paragraph: Any, kind: str, code: str = "") -> None:
    """The `begin` of a field, with its code, or its `end`."""
    parts = [f'<w:fldChar {{w}} w:fldCharType="{kind}"/>']
    if code:
        parts.append(f'<w:instrText {{w}} xml:space="preserve"> {code} </w:instrText>')
        parts.append('<w:fldChar {w} w:fldCharType="separate"/>')
    for part in parts:
        paragraph.add_run().element.append(element(part))


def _field(paragraph: Any, code: str) -> None:
    """A number that the word processor works out."""
    _mark(paragraph, "begin", code)
    paragraph.add_run("–")
    _mark(paragraph, "end")


def _add(document: Any, blocks: Sequence[Block], level: int) -> None:
    for place, block in enumerate(blocks):
        if isinstance(block, Section):
            heading, number = document.add_heading(_heading(block), level)._p, block.anchor.removeprefix("section")
            heading.insert(1, element(f'<w:bookmarkStart {{w}} w:id="{number}" w:name="{block.anchor}"/>'))
            heading.append(element(f'<w:bookmarkEnd {{w}} w:id="{number}"/>'))
            _add(document, block.blocks, level + 1)
        elif isinstance(block, TextTable):
            if place == 1 and isinstance(blocks[0], Paragraph):
                document.paragraphs[-1].paragraph_format.keep_with_next = True
            _add_table(document, block)
        elif isinstance(block, Picture):
            _add_picture(document, block)
        elif isinstance(block, Contents):
            _add_contents(document, block)
        else:
            _add_paragraph(document, block)


def _add_contents(document: Any, block: Contents) -> None:
    """Only a word processor knows where the pages break, so Word is asked to fill in the table as it opens.

    LibreOffice leaves such a table as it is, but works out references to pages. So the entries are written as those,
    inside a field that is empty once Word has updated it.
    """
    follows_results = bool(document.tables)
    document.add_paragraph("Contents", "Contents Heading").paragraph_format.page_break_before = follows_results
    table = document.add_paragraph(style="Table Note")
    _mark(table, "begin", f'TOC \\o "1-{block.depth}" \\h \\z')
    _mark(table, "end")
    for place, (level, section) in enumerate(block.entries):
        line = document.add_paragraph(style=f"toc {level}")
        if place == 0:
            _mark(line, "begin", 'QUOTE " "')
        line.add_run(f"{_heading(section)}\t")
        _field(line, f"PAGEREF {section.anchor} \\h")
    last = document.add_paragraph(style="Table Note")
    _mark(last, "end")
    if not follows_results:
        last.add_run().element.append(element('<w:br {w} w:type="page"/>'))
    settings = document.settings.element
    later = settings.xpath("w:hdrShapeDefaults | w:footnotePr | w:endnotePr | w:compat")
    later[0].addprevious(element('<w:updateFields {w} w:val="true"/>'))


def _add_paragraph(document: Any, block: Paragraph) -> None:
    if block.style == "listing":
        document.add_paragraph("\n".join(map(_text, block.text.expandtabs(4).rstrip("\n").split("\n"))), "Listing")
        return
    if block.lead or block.text:
        paragraph = document.add_paragraph(style=block.style.title() if block.style in ("warning", "alert") else None)
        paragraph.paragraph_format.keep_with_next = bool(block.items) or block.text.endswith(":") or None
        if block.lead:
            paragraph.add_run(f"{_text(block.lead)}: ", "Strong")
        _add_runs(paragraph, block.text, block.style == "code", block.is_message)
    for item in block.items:
        _add_runs(document.add_paragraph(style="List Bullet"), item, False, block.is_message)


def _add_runs(paragraph: Any, text: str, is_code: bool, is_message: bool) -> None:
    """In a message, what stands in backticks is code."""
    for place, part in enumerate(text.split("`") if is_message and text.count("`") % 2 == 0 else [text]):
        paragraph.add_run(_text(part), "Code" if is_code or place % 2 else None)


def _add_picture(document: Any, block: Picture) -> None:
    from docx.shared import Cm

    from causaldsl._render.canvas import png

    figure = block.draw()
    width, height = figure.get_size_inches()
    run = document.add_paragraph(style="Figure").add_run()
    shape = run.add_picture(io.BytesIO(png(figure)), Cm(min(TEXT_WIDTH_CM - 0.7, _TALLEST_CM * width / height)))
    shape._inline.docPr.set("descr", _text(block.caption))
    document.add_paragraph(_text(block.caption), "Caption")


def _add_table(document: Any, block: TextTable) -> None:
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.shared import Cm

    if block.caption:
        document.add_paragraph(_text(block.caption), "Caption").paragraph_format.keep_with_next = True
    style, widths = _layout(block)
    # A style looked up by name costs a search of them all, for each cell.
    cell_style, strong = document.styles[style].style_id, document.styles["Strong"].style_id
    grid = document.add_table(0, len(block.columns), TABLE)
    grid.autofit = False
    for column, width in zip(grid.columns, widths, strict=True):
        column.width = Cm(width)
    rows = [tuple(column.heading for column in block.columns), *block.rows]
    for place, (texts, kind) in enumerate(zip(rows, ("top", *block.row_kinds), strict=True)):
        row = grid.add_row()
        cells = row.cells
        if kind == "tall":
            row.height = Cm(1.3)
        row._tr.get_or_add_trPr().append(element("<w:cantSplit {w}/>"))
        if kind == "top":
            row._tr.trPr.append(element("<w:tblHeader {w}/>"))
        spans = block.spans(texts, kind)
        is_last = place == len(rows) - 1
        stays = bool(block.footnotes) if is_last else kind in ("top", "heading") or len(rows) <= _KEPT_WHOLE
        for start, span in spans:
            cell = cells[start].merge(cells[start + span - 1]) if span > 1 else cells[start]
            paragraph, text, numeric = cell.paragraphs[0], texts[start], block.columns[start].numeric
            paragraph._p.style = cell_style
            paragraph.paragraph_format.keep_with_next = stays or None
            if numeric:
                paragraph.alignment, text = WD_ALIGN_PARAGRAPH.RIGHT, " ".join(with_minus_signs(text).split())
            if (kind == "under" and start == 0) or (start and not numeric and block.columns[start - 1].numeric):
                paragraph.paragraph_format.left_indent = Cm(0.4)
            paragraph.add_run(_text(text)).element.style = strong if kind == "heading" else None
    for note in block.footnotes:
        document.add_paragraph(_text(note), "Table Note")
    document.add_paragraph(style="Table Note")


def _layout(block: TextTable) -> tuple[str, list[float]]:
    """The cells' style and the columns' widths. Numbers get the room that they need, and words share the rest."""
    if "tall" in block.kinds:
        return "Cell", [TEXT_WIDTH_CM / len(block.columns)] * len(block.columns)
    alone = [{start for start, span in row if span == 1} for row in map(block.spans, block.rows, block.row_kinds)]

    def lengths(place: int, column: TextColumn) -> tuple[int, int]:
        cells = [" ".join(cell.split()) for cell, own in zip(column.cells, alone, strict=True) if place in own]
        whole = max(map(display_width, (*cells, "" if column.numeric else column.heading)), default=0)
        words = max((display_width(word) for text in (column.heading, *cells) for word in text.split()), default=1)
        least = max(words + 1, whole) if column.numeric else max(min(words + 1, 24), min(whole, 16))
        return least, max(least, min(whole + 3, 110))

    needs = [lengths(place, column) for place, column in enumerate(block.columns)]
    room = TEXT_WIDTH_CM - _PADDING_CM * len(needs)
    style = "Cell" if sum(least for least, _ in needs) * _CHARACTER_CM["Cell"] <= 0.92 * room else "Small Cell"
    least, most = ([each[side] * _CHARACTER_CM[style] for each in needs] for side in (0, 1))
    if sum(least) < room < sum(most):
        share = (room - sum(least)) / (sum(most) - sum(least))
        most = [low + share * (high - low) for low, high in zip(least, most, strict=True)]
    widths = least if sum(least) >= room else most
    return style, [_PADDING_CM + each * room / sum(widths) for each in widths]
