"""What every format of a document shares: numbered tables and figures, and a list of contents."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from causaldsl._documents.document import Document
from causaldsl._render.blocks import Block, Contents, Picture, Section, TextTable


def format_of(path: Path | None) -> str:
    """Word or HTML. A missing package is found before any work is done."""
    if path is None or path.suffix.lower() != ".docx":
        return "html"
    from causaldsl._documents.word import require_word

    require_word()
    return "docx"


def written(document: Document, form: str) -> str | bytes:
    """As `markdown`, `html` or `docx`."""
    paged = replace(document, blocks=_with_contents(_numbered(document.blocks)))
    if form == "html":
        from causaldsl._documents.report_page import page

        return page(paged)
    if form == "docx":
        from causaldsl._documents.word import word_document

        return word_document(paged)
    from causaldsl._documents.markdown import markdown_document

    return markdown_document(paged)


def _numbered(blocks: Iterable[Block]) -> list[Block]:
    """Each table or figure that has a caption gets a number, and each section an anchor."""
    counters = {word: itertools.count(1) for word in ("Table", "Figure", "section")}

    def number(block: Block) -> Block:
        if isinstance(block, Section):
            anchor = f"section{next(counters['section'])}"
            return replace(block, anchor=anchor, blocks=tuple(map(number, block.blocks)))
        if isinstance(block, TextTable | Picture) and block.caption:
            word = "Table" if isinstance(block, TextTable) else "Figure"
            return replace(block, caption=f"{word} {next(counters[word])}. {block.caption.removesuffix('.')}.")
        return block

    return list(map(number, blocks))


def _with_contents(blocks: list[Block]) -> list[Block]:
    def entries(parts: Iterable[Block], level: int, depth: int) -> Iterator[tuple[int, Section]]:
        for part in (each for each in parts if isinstance(each, Section) and level <= depth):
            yield level, part
            yield from entries(part.blocks, level + 1, depth)

    return [
        replace(each, entries=tuple(entries(blocks, 1, each.depth))) if isinstance(each, Contents) else each
        for each in blocks
    ]
