"""One forest plot of several analyses."""

from __future__ import annotations

from collections.abc import Sequence

from matplotlib.figure import Figure

from causaldsl._base.results import AnalysisResult, Estimate
from causaldsl._language.plan import Analysis
from causaldsl._render import canvas, effects, tables
from causaldsl._render.blocks import split
from causaldsl._render.canvas import Heading, shortened
from causaldsl._render.numbers import with_minus_signs
from causaldsl._render.sections import measure, sentence, tags

_MOST_ROWS = 30
_MOST_PANELS = 8
_ROW = 0.36


def overview(heading: Heading, parts: Sequence[tuple[AnalysisResult, Analysis, Sequence[Estimate]]]) -> Figure:
    """Rows share an axis where they are the same measure, in the same units."""
    rows = []
    for result, analysis, values in parts:
        status = f" ({', '.join(tags(result))})" if tags(result) else ""
        for value, numbers in zip(values, tables.with_intervals(values, result.scale), strict=True):
            about = ", ".join(filter(None, (value.name, value.outcome, value.group, value.arm)))
            label = f"{shortened(result.name, 24)}{status}\n{shortened(about, 50)}"
            if len(parts) == 1 and about and not result.registration:
                label = shortened(about, 50)
            units = None if effects.has_no_units(analysis) else effects.measured(value)
            row = effects.ForestRow(label, with_minus_signs(numbers), value, value.name is not None, analysis.margins)
            rows.append(((measure(analysis), result.scale, result.null, units), row, result, analysis))
    panels = split(rows[:_MOST_ROWS], lambda each: each[0])[:_MOST_PANELS]
    heights = [_ROW * (len(panel) + 0.4) for panel in panels]
    figure = canvas.blank(heading, sum(heights) + 0.55 * len(panels) + 0.3)
    grid = figure.subplots(len(panels), squeeze=False, height_ratios=heights)[:, 0]
    for axes, panel in zip(grid, panels, strict=True):
        _, _, result, analysis = panel[0]
        effects.draw_rows(axes, [each[1] for each in panel], result, 1, joint=False)
        axes.set_xlabel(shortened(sentence(measure(analysis)), 70) + (" (log scale)" if result.scale == "log" else ""))
    if hidden := len(rows) - sum(map(len, panels)):
        grid[-1].set_xlabel(f"{grid[-1].get_xlabel()}\nThe table has {hidden} more")
    nulls = next((effects.null_key(result) for result, _, _ in parts if result.null is not None), [])
    return canvas.finish(figure, nulls + effects.margin_key([each[1] for each in rows]))
