"""A document as one HTML file that needs nothing else."""

from __future__ import annotations

from importlib import resources

from causaldsl._base.errors import printable
from causaldsl._documents.document import Document
from causaldsl._render.notebook import blocks_html


def page(document: Document) -> str:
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
        kind=document.kind,
        title=printable(document.title),
        byline=list(map(printable, document.byline)),
        blind=document.blind,
        css=folder.joinpath("report.css").read_text("utf-8"),
        body=blocks_html(document.blocks, 2),
    )
