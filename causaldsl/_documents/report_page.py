"""The frame of a report: one HTML file that needs nothing else, with its tables and figures numbered."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import replace
from importlib import resources

from causaldsl._errors import printable
from causaldsl._render.blocks import Block, Picture, Section, TextTable
from causaldsl._render.notebook import blocks_html


def page(kind: str, title: str, byline: Sequence[str], blocks: Iterable[Block], blind: bool = False) -> str:
    """`kind` stands over the title and the `byline` under it. With `blind`, every screen and sheet says so."""
    import jinja2

    folder = resources.files(__package__)
    template = jinja2.Template(
        folder.joinpath("report.html.jinja").read_text("utf-8"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    return template.render(
        kind=kind,
        title=printable(title),
        byline=list(map(printable, byline)),
        blind=blind,
        css=folder.joinpath("report.css").read_text("utf-8"),
        body=blocks_html(_numbered(blocks), 2),
    )


def _numbered(blocks: Iterable[Block]) -> list[Block]:
    """Each table or figure that has a caption gets a number."""
    counters = {"Table": itertools.count(1), "Figure": itertools.count(1)}

    def number(block: Block) -> Block:
        if isinstance(block, Section):
            return replace(block, blocks=tuple(map(number, block.blocks)))
        if isinstance(block, TextTable | Picture) and block.caption:
            word = "Table" if isinstance(block, TextTable) else "Figure"
            return replace(block, caption=f"{word} {next(counters[word])}. {block.caption}.")
        return block

    return list(map(number, blocks))
