"""A plot of the arms over the visits."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

from causaldsl._base.results import AnalysisResult
from causaldsl._render.blocks import split
from causaldsl_builtin.visits.records import Attendance

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from causaldsl._render.canvas import Heading

_MOST_PANELS = 6
_MOST_COUNTS = 14


def in_words(outcome: str) -> str:
    """`Y[4]` as `Y, visit 4`."""
    return re.sub(r'\["?([^\]]*?)"?\]', r", visit \1", outcome)


def caption(result: AnalysisResult) -> str:
    what = "adjusted means" if _adjusted(result) else "means of those seen"
    more = "; the dotted lines are the means of those seen" if _adjusted(result) else ""
    return f"The arms over time: {what}, with confidence intervals{more}. Under each visit is the number seen"


def _adjusted(result: AnalysisResult) -> dict[tuple[str | None, str | None], tuple[float, float, float]]:
    """A model's mean and limits for everyone, by outcome and arm."""
    return {
        (in_words(row.outcome or ""), row.arm): (row.estimate, row.lower, row.upper)
        for row in result.summaries
        if not row._is_effect and row.group is None
        if row.estimate is not None and row.lower is not None and row.upper is not None
    }


def over_time(heading: Heading, visits: Sequence[Attendance], result: AnalysisResult) -> Figure:
    from causaldsl._render import canvas

    outcomes = split(visits, lambda row: row.outcome)
    shown = outcomes[:_MOST_PANELS]
    figure = canvas.blank(heading, 0.4 + 3.1 * len(shown))
    if len(shown) < len(outcomes):
        figure.supxlabel(f"The first {len(shown)} of {len(outcomes)} outcomes", size=canvas.FONT)
    for number, rows in enumerate(shown, 1):
        key = _panel(figure.add_subplot(len(shown), 1, number), rows, result, result.alpha)
    return canvas.finish(figure, key)


def _panel(axes: Axes, rows: Sequence[Attendance], result: AnalysisResult, alpha: float) -> list:
    import numpy as np

    from causaldsl._numerics.maxima import critical_value
    from causaldsl._render import canvas

    def observed(row: Attendance) -> tuple[float, float, float]:
        mean = math.nan if row.mean is None else row.mean
        half = 0.0 if row.sd is None else critical_value(alpha, row.n - 1) * row.sd / math.sqrt(row.n)
        return mean, mean - half, mean + half

    canvas.style(axes)
    arms, adjusted, key, ends = split(rows, lambda row: row.arm), _adjusted(result), [], []
    for number, own in enumerate(arms):
        colour = canvas.COLOURS[number % len(canvas.COLOURS)]
        x = np.arange(len(own)) + 0.25 * (number - (len(arms) - 1) / 2) / len(arms)
        seen = np.array([observed(row) for row in own])
        shown = seen
        if adjusted:
            names = [(f"{row.outcome}, visit {row.visit}", row.arm) for row in own]
            exact = [(each[0],) * 3 if row.sd == 0 else (math.nan,) * 3 for each, row in zip(seen, own, strict=True)]
            shown = np.array([adjusted.get(name, other) for name, other in zip(names, exact, strict=True)])
            axes.plot(x, seen[:, 0], ":", color=colour, linewidth=1)
        axes.vlines(x, shown[:, 1], shown[:, 2], color=colour, linewidth=1)
        key.append((axes.plot(x, shown[:, 0], "o-", color=colour, linewidth=1.4, markersize=4)[0], f"Arm {own[0].arm}"))
        ends += [*shown.ravel(), *seen[:, 0]]
    visits = list(zip(*arms, strict=True))
    step = math.ceil(len(visits) / _MOST_COUNTS)
    width = max(4, 90 * step // len(visits))
    ticks = [
        "\n".join([canvas.shortened(own[0].visit, width), "", *(f"{row.n:,}" for row in own)]) for own in visits[::step]
    ]
    axes.set_xticks(range(0, len(visits), step), ticks)
    sidehead = "\n".join(["Visit", "", *(f"Seen, {canvas.shortened(own[0].arm, 14)}" for own in arms)])
    place = {"xycoords": "axes fraction", "textcoords": "offset points", "ha": "right", "va": "top"}
    axes.annotate(sidehead, (0, 0), (0, -7), size=canvas.FONT, color=canvas.GREY, **place)  # type: ignore[arg-type]
    what = "adjusted mean" if adjusted else "mean of those seen"
    axes.set(xlim=(-0.4, len(visits) - 0.6), ylabel=f"{canvas.shortened(rows[0].outcome, 36)},\n{what}")
    canvas.value_axis(axes, "y", canvas.limits(ends, (), log=False), log=False)
    return key
