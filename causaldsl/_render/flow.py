"""The flow of participants, after the CONSORT diagram."""

from __future__ import annotations

import textwrap
from collections import Counter
from collections.abc import Mapping, Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from causaldsl._base.errors import counted, printable
from causaldsl._base.results import Accounting
from causaldsl._render import canvas
from causaldsl._render.arms import arm_names
from causaldsl._render.canvas import FONT, GREY, INK, WIDTH, Heading

MOST_ARMS = 5
_LINE, _PADDING, _GAP = 0.155, 0.08, 0.26
_CHARACTERS_AN_INCH = 14.5


def without_arm(rows: Accounting) -> dict[str, int]:
    """The rows left out that are in none of the arms compared, by reason."""
    return dict(Counter(rows.excluded) - sum(map(Counter, rows.excluded_by_arm.values()), Counter()))


def flow(heading: Heading, rows: Accounting, randomized: bool, unseen: Mapping[str, int]) -> Figure:
    """From the data, through each arm and its exclusions, to those analysed, of whom `unseen` have no outcome."""
    arms = arm_names(list(rows.analysed))
    left = {arm: rows.excluded_by_arm.get(arm, {}) for arm in arms}
    sizes = {arm: rows.analysed[arm] + sum(left[arm].values()) for arm in arms}
    width = min(2.9, WIDTH / len(arms) - 0.2)
    places = [WIDTH * (place + 0.5) / len(arms) for place in range(len(arms))]

    def analysed(arm: str) -> list[str]:
        clusters = [f"in {counted(rows.clusters_by_arm[arm], 'cluster')}"] if rows.clusters_by_arm else []
        kept = [f"including {unseen[arm]:,} with the outcome missing"] if unseen.get(arm) else []
        return [f"Analysed (n = {rows.analysed[arm]:,})", *clusters, *kept]

    aside = _wrapped(_reasons("In none of the arms compared", without_arm(rows)), 2.9) if without_arm(rows) else []
    top = [f"In the data (n = {rows.read:,})"]
    middle = [f"{'Randomised to' if randomized else 'In'} the arms compared (n = {sum(sizes.values()):,})"]
    tiers = [
        [_wrapped([f"{'Allocated: ' if randomized else ''}{arms[arm]} (n = {sizes[arm]:,})"], width) for arm in arms],
        [_wrapped(_reasons("Excluded from analysis", left[arm]), width) for arm in arms],
        [_wrapped(analysed(arm), width) for arm in arms],
    ]
    heights = [_height(max(tier, key=len)) for tier in tiers]
    opening = _height(top) + _height(aside) + _GAP if aside else 0
    total = opening + _height(middle) + sum(heights) + 3.5 * _GAP + 0.1
    figure = canvas.blank(heading, total)
    figure.set_layout_engine("none")
    axes = figure.add_axes((0, 0, 1, total / figure.get_figheight()), xlim=(0, WIDTH), ylim=(total, 0))
    axes.set_axis_off()
    centre, y = WIDTH / 2, 0.05
    if aside:
        y = _box(axes, top, centre, y, 3.1, _height(top))
        _box(axes, aside, centre + 2.0, y + _GAP / 2, 2.9, _height(aside))
        level = y + (_GAP + _height(aside)) / 2
        _arrow(axes, (centre, level), (centre + 0.55, level))
        _arrow(axes, (centre, y), (centre, y := y + _GAP + _height(aside)))
    y = _box(axes, middle, centre, y, 3.1, _height(middle))
    axes.plot([centre, centre], [y, y + _GAP / 2], color=GREY, linewidth=0.9)
    y += _GAP / 2
    axes.plot([places[0], places[-1]], [y, y], color=GREY, linewidth=0.9)
    for tier, height in zip(tiers, heights, strict=True):
        for x, lines in zip(places, tier, strict=True):
            _arrow(axes, (x, y), (x, y + _GAP))
            _box(axes, lines, x, y + _GAP, width, height)
        y += _GAP + height
    return canvas.finish(figure)


def _reasons(title: str, counts: Mapping[str, int]) -> list[str]:
    return [f"{title} (n = {sum(counts.values()):,})", *(f"{why}: {count:,}" for why, count in counts.items())]


def _wrapped(lines: Sequence[str], width: float) -> list[str]:
    room = int(_CHARACTERS_AN_INCH * width)
    unbroken = (printable(line).replace("(n = ", "(n\u00a0=\u00a0") for line in lines)
    return [part.replace("\u00a0", " ") for line in unbroken for part in textwrap.wrap(line, room)]


def _height(lines: Sequence[str]) -> float:
    return _LINE * len(lines) + 2 * _PADDING


def _box(axes: Axes, lines: Sequence[str], x: float, y: float, width: float, height: float) -> float:
    """Draw it from `y` down, and say where it ends."""
    axes.add_patch(Rectangle((x - width / 2, y), width, height, facecolor="#f3f6fa", edgecolor=GREY, linewidth=0.8))
    first = y + (height - _LINE * (len(lines) - 1)) / 2
    for place, line in enumerate(lines):
        axes.text(x, first + _LINE * place, line, ha="center", va="center", size=FONT, color=INK)
    return y + height


def _arrow(axes: Axes, start: tuple[float, float], end: tuple[float, float]) -> None:
    style = {"arrowstyle": "-|>", "color": GREY, "linewidth": 0.9, "shrinkA": 0, "shrinkB": 0, "mutation_scale": 9}
    axes.annotate("", end, start, arrowprops=style)
