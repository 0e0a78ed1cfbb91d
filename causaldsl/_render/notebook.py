"""HTML for notebooks and the report. This is the one place where text becomes markup."""

from __future__ import annotations

import html
import re
from collections.abc import Iterable, Sequence

from causaldsl._base.errors import printable
from causaldsl._base.results import RunRecord
from causaldsl._language.plan import CompiledPlan
from causaldsl._language.text import tidy
from causaldsl._render.blocks import Block, Contents, Paragraph, Picture, Section, TextTable
from causaldsl._render.numbers import with_minus_signs
from causaldsl._render.sections import run_blocks

_QUOTED = re.compile(r"`([^`]+)`")
_PADDING = re.compile(r"(?<= ) ")
# Notebooks strip style sheets from untrusted output, so what must be seen is styled in place.
_ALERT = ' role="alert" style="border:2px solid #b3261e;padding:0.4em 0.7em"'


def render_html(record: RunRecord, plan: CompiledPlan, only: str | None = None) -> str:
    return fragment(run_blocks(record, plan, only))


def fragment(blocks: Iterable[Block]) -> str:
    """The blocks for a notebook cell. The classes stop MathJax from reading dollar signs in labels."""
    return f'<div class="causaldsl tex2jax_ignore mathjax_ignore">\n{blocks_html(blocks, 4)}\n</div>'


def blocks_html(blocks: Iterable[Block], level: int) -> str:
    """The blocks as elements, with the sections' headings at `level`."""
    return "\n".join(_element(block, level) for block in blocks)


def escaped(text: str) -> str:
    return html.escape(printable(text))


def _element(block: Block, level: int) -> str:
    match block:
        case Section():
            tags = "".join(f' <small class="tag {escaped(tag)}">{escaped(tag)}</small>' for tag in block.tags)
            heading = f"<h{level}>{escaped(block.heading)}{tags}</h{level}>"
            anchor = f' id="{block.anchor}"' if block.anchor else ""
            return f"<section{anchor}>\n{heading}\n{blocks_html(block.blocks, level + 1)}\n</section>"
        case Picture():
            from causaldsl._render.canvas import inline_svg

            caption, svg = escaped(block.caption), inline_svg(block.draw(), block.key)
            drawing = f'<div class="drawing" role="group" aria-label="{caption}">{svg}</div>'
            return f"<figure>\n{drawing}\n<figcaption>{caption}</figcaption>\n</figure>"
        case Contents():
            links = (
                f'<li class="level{j}"><a href="#{e.anchor}">{escaped(e.heading)}</a></li>' for j, e in block.entries
            )
            return f"<nav>\n<h{level}>Contents</h{level}>\n<ul>{''.join(links)}</ul>\n</nav>"
        case TextTable():
            return _table(block)
    return _paragraph(block)


def _paragraph(paragraph: Paragraph) -> str:
    def marked(text: str) -> str:
        if paragraph.style == "code":
            return f"<code>{escaped(text)}</code>"
        return _QUOTED.sub(r"<code>\1</code>", escaped(text)) if paragraph.is_message else escaped(text)

    if paragraph.is_plan:
        from causaldsl._render.highlighting import highlighted

        return f"<pre>{highlighted(tidy(paragraph.text).expandtabs(4), escaped)}</pre>"
    if paragraph.style == "listing":
        return "<pre>" + "\n".join(map(escaped, paragraph.text.expandtabs(4).splitlines())) + "</pre>"
    lead = f"<strong>{escaped(paragraph.lead)}:</strong> " if paragraph.lead else ""
    items = "".join(f"<li>{marked(item)}</li>" for item in paragraph.items)
    body = (f"<p>{lead}{marked(paragraph.text)}</p>" if lead or paragraph.text else "") + (
        items and f"<ul>{items}</ul>"
    )
    attributes = _ALERT if paragraph.style == "alert" else ""
    return f'<div class="{paragraph.style}"{attributes}>{body}</div>'


def _table(table: TextTable) -> str:
    def row(tag: str, cells: Sequence[str], kind: str) -> str:
        parts = []
        for start, span in table.spans(cells, kind):
            cell, column = cells[start], table.columns[start]
            if column.numeric and tag == "td":
                cell = _PADDING.sub("\N{FIGURE SPACE}", with_minus_signs(cell))
            attributes = 'class="number"' if column.numeric else 'style="text-align:left"'
            if not column.numeric and len(cell) > 24:
                attributes += ' class="long"'
            if span > 1:
                attributes += f' colspan="{span}"'
            if table.stacks and column.numeric and tag == "td":
                attributes += f' data-heading="{escaped(column.heading)}"'
            parts.append(f"<{tag} {attributes}>{escaped(cell)}</{tag}>")
        return (f'<tr class="{kind}">' if kind else "<tr>") + f"{''.join(parts)}</tr>"

    lengths = (min(max(map(len, column.cells)), 30) + 2 for column in table.columns)
    shapes = {
        "table": True,
        "narrow": len(table.columns) <= 4 and not table.kinds,
        "short": len(table.rows) <= 20,
        "wide": sum(lengths) > 105,
        "stacks": table.stacks,
    }
    shape = " ".join(name for name, applies in shapes.items() if applies)
    return "\n".join(
        [
            f'<div class="{shape}">' + (f'<p class="caption">{escaped(table.caption)}</p>' if table.caption else ""),
            '<div class="cells"><table>',
            f"<thead>{row('th', [column.heading for column in table.columns], '')}</thead><tbody>",
            *(row("td", cells, kind) for cells, kind in zip(table.rows, table.row_kinds, strict=True)),
            "</tbody></table></div>",
            *(f'<p class="footnote"><small>{escaped(note)}</small></p>' for note in table.footnotes),
            "</div>",
        ]
    )
