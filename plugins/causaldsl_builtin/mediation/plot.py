"""The total effect beside its parts. Importing this module loads matplotlib."""

from __future__ import annotations

from matplotlib.figure import Figure

from causaldsl._base.results import AnalysisResult
from causaldsl._render import canvas
from causaldsl._render.canvas import COLOURS, GREY, INK, Heading, shortened
from causaldsl_builtin.mediation.effects import DIRECT, INDIRECT, TOTAL

_COLOURS = {TOTAL: INK, DIRECT: COLOURS[0], INDIRECT: COLOURS[1]}
_MOST_ROWS = 36


def split_effects(heading: Heading, result: AnalysisResult) -> Figure:
    rows = [row for row in result.summaries if row.name in _COLOURS and row.estimate is not None][:_MOST_ROWS]
    figure = canvas.blank(heading, 0.7 + 0.3 * len(rows))
    axes = figure.add_subplot()
    canvas.style(axes)
    for place, row in enumerate(rows):
        colour = _COLOURS[row.name or ""]
        axes.plot(row.estimate or 0, place, "o", color=colour, markersize=5)
        if row.lower is not None and row.upper is not None:
            axes.plot((row.lower, row.upper), (place, place), color=colour, linewidth=1.4)
    axes.axvline(0, color=GREY, linewidth=0.8, linestyle="--")
    ends = canvas.limits([0, *(row.estimate for row in rows)], (x for r in rows for x in (r.lower, r.upper)), log=False)
    canvas.value_axis(axes, "x", ends, log=False)
    names = (", ".join(filter(None, (row.group, row.name))) for row in rows)
    axes.set_yticks(range(len(rows)), [shortened(each, 40) for each in names])
    axes.set(ylim=(len(rows) - 0.4, -0.6), xlabel=shortened(f"Difference in the mean of {rows[0].outcome}", 80))
    return canvas.finish(figure)
