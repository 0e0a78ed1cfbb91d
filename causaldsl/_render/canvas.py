"""What every figure shares: its size, heading, colours and axes, and its form as inline SVG."""

from __future__ import annotations

import io
import math
import re
import textwrap
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import matplotlib
from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text
from matplotlib.transforms import ScaledTranslation

from causaldsl._base.errors import display_width as width
from causaldsl._base.errors import printable
from causaldsl._render.blocks import Paragraph

INK, GREY, RULE, ALARM = "#1c2430", "#667080", "#dfe3e8", "#b3261e"
COLOURS = ("#1f5f9e", "#d9822b", "#2a9078", "#8b5aa8", "#b8a11f", "#5bb0d8", "#a6484f")
WIDTH, FONT = 7.2, 8.5
_LINE = 0.2
_LOG_REACH = 1e4


@dataclass(frozen=True)
class Heading:
    title: str
    alerts: Sequence[Paragraph] = ()


def blank(heading: Heading, height: float) -> Figure:
    """A figure with `height` inches free under its heading. It belongs to no window and no global list."""
    lines = [(shortened(heading.title, 84), INK, FONT + 1)] if heading.title else []
    for alert in heading.alerts:
        lines += [(line, ALARM, FONT) for line in textwrap.wrap(f"{alert.lead}: {alert.text}", 100)]
    total = height + _LINE * len(lines) + 0.05
    figure = Figure((WIDTH, total), layout=ConstrainedLayoutEngine(rect=(0, 0, 1, height / total)))
    for number, (line, colour, size) in enumerate(lines):
        place = figure.transFigure + ScaledTranslation(0.05, -_LINE * (number + 0.8), figure.dpi_scale_trans)
        figure.text(0, 1, line, transform=place, color=colour, size=size, weight="bold")
    return figure


def style(axes: Axes, title: str = "") -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[:].set_color(GREY)
    axes.tick_params(labelsize=FONT, color=GREY, labelcolor=INK)
    axes.set_axisbelow(True)
    for axis in (axes.xaxis, axes.yaxis):
        axis.label.set(size=FONT, color=INK)
    if title:
        axes.set_title(title, loc="left", size=FONT, weight="bold", color=INK)


def finish(figure: Figure, key: Iterable[tuple[Artist, str]] = ()) -> Figure:
    """Add the legend, and make all text literal, whatever dollar signs it holds."""
    if key := list(key):
        columns = 4 if max(width(text) for _, text in key) < 24 else 3
        handles = [handle for handle, _ in key]
        legend = figure.legend(
            handles, ["-"] * len(key), loc="outside lower center", ncols=columns, frameon=False, fontsize=FONT
        )
        # A label given to `legend` is dropped if it starts with an underscore.
        for entry, (_, text) in zip(legend.get_texts(), key, strict=True):
            entry.set(text=shortened(text, 32), color=INK)
    for each in figure.findobj(Text):
        each.set(parse_math=False, usetex=False)
    return figure


def shortened(text: str, most: int) -> str:
    """One printable line of at most that width. The middle goes, since labels often differ at their ends."""
    text = printable(text)
    if width(text) <= most:
        return text
    keep = most // 2
    while width(text[:keep] + text[-keep:]) >= most:
        keep -= 1
    return f"{text[:keep]}\N{HORIZONTAL ELLIPSIS}{text[-keep:]}"


def limits(points: Iterable[float | None], bounds: Iterable[float | None], log: bool) -> tuple[float, float]:
    """A range that holds the points and the finite bounds. On a log axis, absurdly distant bounds are left outside."""

    def placed(values: Iterable[float | None]) -> list[float]:
        finite = [each for each in values if each is not None and abs(each) < 1e200]
        return [math.log(each) for each in finite if each > 1e-200] if log else finite

    centres = placed(points) or [0.0]
    reach = math.log(_LOG_REACH) if log else math.inf
    near, far = min(centres) - reach, max(centres) + reach
    values = centres + [each for each in placed(bounds) if near <= each <= far]
    low, high = min(values), max(values)
    margin = max(0.05 * (high - low), 1e-12 * abs(high)) if high > low else 0.1 * abs(high) or 0.5
    return (math.exp(low - margin), math.exp(high + margin)) if log else (low - margin, high + margin)


def value_axis(axes: Axes, name: str, ends: tuple[float, float], log: bool) -> None:
    """Scale the `x` or `y` axis, with ticks in plain numbers."""
    axes.set(**{f"{name}scale": "log" if log else "linear", f"{name}lim": ends})
    axis: Axis = getattr(axes, f"{name}axis")
    axis.set_minor_locator(ticker.NullLocator())
    ratio = ends[1] / ends[0] if log else 1
    if ratio > 4:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if ratio < 300 else (1,), numticks=7))
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    else:
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(ticker.ScalarFormatter(useMathText=False))
    axis.get_offset_text().set_fontsize(FONT)


def inline_svg(figure: Figure, name: str) -> str:
    """The figure as an element of a page, the same at every run. `name` keeps its ids apart from other figures'."""
    out = io.StringIO()
    settings = {"svg.fonttype": "none", "svg.hashsalt": ascii(name), "savefig.bbox": "standard"}
    with matplotlib.rc_context(settings), warnings.catch_warnings():  # type: ignore[arg-type]
        # The browser draws the text, with its own fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(out, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    root, body = out.getvalue().partition("<svg")[2].split(">", 1)
    box = root.partition('viewBox="')[2].partition('"')[0]
    return f'<svg role="img" viewBox="{box}">' + re.sub(r'<g id="[^"]*"', "<g", body).rstrip()


def png(figure: Figure) -> bytes:
    """The figure for a word processor, fine enough to print."""
    out = io.BytesIO()
    with matplotlib.rc_context({"savefig.bbox": "standard"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(out, format="png", dpi=200, metadata={"Software": None})
    return out.getvalue()
