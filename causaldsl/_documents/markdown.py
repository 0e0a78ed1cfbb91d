"""Blocks as Markdown, in which a user's text stays text."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

from causaldsl._base.errors import printable
from causaldsl._documents.document import Document
from causaldsl._render.blocks import Block, Paragraph, Section, TextTable

_INLINE = re.compile(r"[\\`*\[\]|~$@^{#]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.")
_ENTITIES = re.compile(r"<(?![ =])|&(?=[\w#])")
_OPENS_A_BLOCK = re.compile(r"^([0-9]*)((?<=[0-9])[.)](?= |$)|(?<![0-9])[-+>=])")


def markdown_document(document: Document) -> str:
    kind, title, byline, blocks = document.kind, document.title, document.byline, document.blocks
    heading = f"# {_escaped(f'{kind}: {title}' if kind else title)}"
    return "\n\n".join([heading, *map(_escaped, byline), *_chunks(blocks, 2)]) + "\n"


def _escaped(text: str) -> str:
    text = _INLINE.sub(r"\\\g<0>", printable(text).strip())
    text = _ENTITIES.sub(lambda found: "&lt;" if found[0] == "<" else "&amp;", text)
    return _OPENS_A_BLOCK.sub(r"\1\\\2", text)


def _chunks(blocks: Iterable[Block], level: int) -> Iterator[str]:
    for block in blocks:
        if isinstance(block, Section):
            tags = f" ({', '.join(block.tags)})" if block.tags else ""
            yield f"{'#' * level} {_escaped(block.heading + tags)}"
            yield from _chunks(block.blocks, level + 1)
        elif isinstance(block, TextTable):
            rows = [[_escaped(column.heading) for column in block.columns], ["---"] * len(block.columns)]
            for (first, *rest), kind in zip(block.rows, block.row_kinds, strict=True):
                rows.append([f"**{_escaped(first)}**" if kind == "heading" else _escaped(first), *map(_escaped, rest)])
            if block.caption:
                yield _escaped(block.caption)
            yield "\n".join(f"| {' | '.join(row)} |" for row in rows)
            yield from map(_escaped, block.footnotes)
        elif isinstance(block, Paragraph):
            yield _paragraph(block)


def _paragraph(paragraph: Paragraph) -> str:
    if paragraph.style == "listing":
        fence = _fence(paragraph.text, 3)
        return "\n".join([f"{fence}text", *map(printable, paragraph.text.rstrip("\n").split("\n")), fence])
    text = _escaped(paragraph.text)
    if paragraph.style == "code":
        fence = _fence(paragraph.text, 1)
        padding = " " if len(fence) > 1 else ""
        text = f"{fence}{padding}{printable(paragraph.text)}{padding}{fence}"
    lead = f"**{_escaped(paragraph.lead)}:** " if paragraph.lead else ""
    items = "\n".join(f"- {_escaped(item)}" for item in paragraph.items)
    body = "\n\n".join(filter(None, ((lead + text).rstrip(), items)))
    if paragraph.style in ("warning", "alert"):
        return "\n".join(f"> {line}".rstrip() for line in body.split("\n"))
    return body


def _fence(text: str, least: int) -> str:
    """More backticks than any run of them in the text."""
    return "`" * max([least, *(len(run) + 1 for run in re.findall("`+", text))])
