"""Pictures of estimates: forest plots and curves."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from causaldsl._base.results import AnalysisResult, Estimate
from causaldsl._language.plan import Analysis
from causaldsl._render import canvas, tables
from causaldsl._render.blocks import split
from causaldsl._render.canvas import COLOURS, FONT, GREY, Heading, shortened
from causaldsl._render.numbers import level_text, with_minus_signs
from causaldsl._render.sections import description, sentence

_MOST_LABELS = 40
_MOST_PANELS = 8
_LONGEST_LABEL = 40
_ROW = 0.21
_BANDS = (("simultaneous_", 0.14), ("", 0.28))


@dataclass(frozen=True)
class ForestRow:
    label: str
    numbers: str
    value: Estimate
    is_summary: bool
    margins: tuple[float, ...] = ()


def forest(heading: Heading, result: AnalysisResult, analysis: Analysis, alpha: float) -> Figure:
    """A line for each estimate and summary, but not an intercept. Outcomes in units of their own get an axis each."""
    estimates = [row for row in result.estimates if row.name != "(intercept)"] or result.estimates
    rows = _rows(estimates, result, False) + _rows(summary_effects(result), result, True)
    rows = [row if row.is_summary else replace(row, margins=analysis.margins) for row in rows]
    panels = split(rows, lambda row: measured(row.value))
    if has_no_units(analysis) or len(panels) > _MOST_PANELS:
        panels = [rows]
    step = math.ceil(len(rows) / _MOST_LABELS)
    heights = [_ROW * (len(panel) * min(1, _MOST_LABELS / len(rows)) + 0.6) for panel in panels]
    figure = canvas.blank(heading, sum(heights) + 0.35 * len(panels) + 0.55)
    grid = figure.subplots(len(panels), squeeze=False, height_ratios=heights)[:, 0]
    for axes, panel in zip(grid, panels, strict=True):
        draw_rows(axes, panel, result, step)
    name = _axis_label(result, analysis, 48)
    if len({row.outcome for row in result.estimates}) == 1 and result.estimates[0].outcome:
        name = f"{shortened(result.estimates[0].outcome, 36)}: {name}"
    grid[-1].set_xlabel(f"{name}; one row in {step} is labelled" if step > 1 else name)
    level = level_text(alpha)
    key: list[tuple[Artist, str]] = [(Line2D([], [], color=COLOURS[0], linewidth=2.6), f"{level} CI")]
    if tables.has_simultaneous(result.estimates):
        key.append((Line2D([], [], color=COLOURS[0], linewidth=0.9), f"Simultaneous {level} CI"))
    return canvas.finish(figure, key + null_key(result) + margin_key(rows))


def summary_effects(result: AnalysisResult) -> list[Estimate]:
    """The summaries that are effects too, unlike an arm's adjusted mean."""
    return [row for row in result.summaries if row._is_effect]


def measured(row: Estimate) -> str:
    """The row's outcome, at whichever visit or horizon."""
    return re.split(r"\[|, visit |, up to | \(until = ", row.outcome or "")[0]


def curves(heading: Heading, result: AnalysisResult, analysis: Analysis, alpha: float) -> Figure:
    """A panel for each outcome and arm, with pointwise and simultaneous bands."""
    panels = split((row for row in result.estimates if row.at is not None), lambda row: (row.outcome, row.arm))
    across = min(len(panels), 2 if len(panels) <= 4 else 3)
    down = math.ceil(len(panels) / across)
    figure = canvas.blank(heading, 0.3 + down * (2.9, 2.4, 1.9)[across - 1])
    for number, panel in enumerate(panels, 1):
        axes = figure.add_subplot(down, across, number)
        canvas.style(axes, shortened(", ".join(filter(None, (panel[0].outcome, panel[0].arm))), 80 // across))
        _draw_curve(axes, sorted(panel, key=lambda row: row.at or 0), result)
        axes.set_xlabel(shortened(tables.curve_variable(analysis), 80 // across))
        if (number - 1) % across == 0:
            axes.set_ylabel(_axis_label(result, analysis, 26))
    level = level_text(alpha)
    key: list[tuple[Artist, str]] = [(Patch(color=COLOURS[0], alpha=0.38, linewidth=0), f"Pointwise {level} band")]
    if tables.has_simultaneous(result.estimates):
        key.append((Patch(color=COLOURS[0], alpha=0.14, linewidth=0), f"Simultaneous {level} band"))
    return canvas.finish(figure, key + null_key(result))


def _axis_label(result: AnalysisResult, analysis: Analysis, room: int) -> str:
    words = description(analysis)
    name = shortened(sentence(words), room) if len(words) <= room else "Estimate"
    return f"{name} (log scale)" if result.scale == "log" else name


def has_no_units(analysis: Analysis) -> bool:
    estimand = analysis.estimand
    is_scaled = any(each.sets_scale for each in estimand.primitives)
    return is_scaled or estimand.scale != "identity" or estimand.range is not None


def _rows(values: Sequence[Estimate], result: AnalysisResult, is_summary: bool) -> list[ForestRow]:
    cells = tables.estimate_cells(values, result.scale)
    one_outcome = len({each.outcome for each in result.estimates}) == 1
    rows = []
    for value, estimate, interval in zip(values, cells["estimate"], cells["interval"], strict=True):
        parts = [each for each in (value.name, value.group, value.arm) if each]
        if value.outcome and not (one_outcome and parts):
            parts.insert(0, value.outcome)
        numbers = f"{estimate} ({' '.join(interval.split())})" if interval else estimate
        rows.append(ForestRow(_joined(parts), with_minus_signs(numbers), value, is_summary))
    return rows


def _joined(parts: Sequence[str]) -> str:
    """The parts as one label, with the longest of them shortened to fit."""
    for most in range(_LONGEST_LABEL, 7, -2):
        label = ", ".join(shortened(part, most) for part in parts)
        if len(label) <= _LONGEST_LABEL:
            break
    return shortened(label, _LONGEST_LABEL)


def null_key(result: AnalysisResult) -> list[tuple[Artist, str]]:
    return [] if result.null is None else [(Line2D([], [], color=GREY, linewidth=0.8, linestyle="--"), "No effect")]


def margin_key(rows: Sequence[ForestRow]) -> list[tuple[Artist, str]]:
    margins = {each for row in rows for each in row.margins}
    value = with_minus_signs(f" ({min(margins):g})") if len(margins) == 1 else ""
    return [(Line2D([], [], color=canvas.ALARM, linewidth=1.2), f"Margin{value}")] if margins else []


def _ends(
    values: Sequence[Estimate], result: AnalysisResult, marks: Sequence[float] = (), joint: bool = True
) -> tuple[float, float]:
    kinds = ("simultaneous_", "") if joint else ("",)
    bounds = (getattr(each, kind + side) for each in values for kind in kinds for side in ("lower", "upper"))
    return canvas.limits([result.null, *marks, *(each.estimate for each in values)], bounds, result.scale == "log")


def _interval(value: Estimate, kind: str, ends: tuple[float, float]) -> tuple[float, float]:
    """The part of the interval that lies on the axis. One that lacks a bound runs to the edge."""
    lower, upper = getattr(value, f"{kind}lower"), getattr(value, f"{kind}upper")
    if lower is None and upper is None:
        return math.nan, math.nan
    return ends[0] if lower is None else max(lower, ends[0]), ends[1] if upper is None else min(upper, ends[1])


def draw_rows(axes: Axes, rows: Sequence[ForestRow], result: AnalysisResult, step: int, joint: bool = True) -> None:
    """With `joint`, the simultaneous intervals are drawn too."""
    canvas.style(axes)
    margins = [(place, each) for place, row in enumerate(rows) for each in row.margins]
    for place, margin in margins:
        axes.vlines(margin, place - 0.5, place + 0.5, color=canvas.ALARM, linewidth=1.2, label="margin")
    ends, thin = _ends([row.value for row in rows], result, [each for _, each in margins], joint), 1 / math.sqrt(step)
    canvas.value_axis(axes, "x", ends, result.scale == "log")
    if result.null is not None:
        axes.axvline(result.null, color=GREY, linewidth=0.8, linestyle="--", zorder=1)
    places = range(len(rows))
    for kind, weight in (("simultaneous_", 0.9), ("", 2.6))[0 if joint else 1 :]:
        spans = [_interval(row.value, kind, ends) for row in rows]
        axes.hlines(
            places, *zip(*spans, strict=True), color=COLOURS[0], linewidth=weight * thin, label=f"{kind}interval"
        )
        for side, marker in enumerate("<>"):
            if cut := [place for place in places if spans[place][side] == ends[side]]:
                axes.plot([ends[side]] * len(cut), cut, marker, color=COLOURS[0], markersize=5 * thin, clip_on=False)
    for is_summary, marker in ((False, "o"), (True, "D")):
        points = [row.value.estimate if row.is_summary == is_summary else None for row in rows]
        shown = [math.nan if each is None else each for each in points]
        axes.plot(shown, places, marker, color=canvas.INK, markersize=6 * thin, mec="white", mew=0.7 * thin)
    axes.set_ylim(len(rows) - 0.2, -0.8)
    labelled = places[(len(rows) - 1) % step :: step]
    axes.set_yticks(labelled, [rows[place].label for place in labelled])
    axes.spines["left"].set_visible(False)
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="x", color=canvas.RULE, linewidth=0.5)
    if step == 1:
        beside = axes.get_yaxis_transform()
        for place, row in enumerate(rows):
            colour = GREY if row.value.estimate is None else canvas.INK
            axes.text(1.03, place, row.numbers, transform=beside, va="center", size=FONT, color=colour)


def _draw_curve(axes: Axes, values: Sequence[Estimate], result: AnalysisResult) -> None:
    same_outcome = [each for each in result.estimates if each.outcome == values[0].outcome]
    ends, at = _ends(same_outcome, result), [each.at or 0.0 for each in values]
    canvas.value_axis(axes, "y", ends, result.scale == "log")
    for kind, shade in _BANDS:
        lower, upper = zip(*(_interval(each, kind, ends) for each in values), strict=True)
        if len(values) == 1:
            axes.vlines(at, lower, upper, color=COLOURS[0], alpha=shade, linewidth=12)
        else:
            axes.fill_between(at, lower, upper, color=COLOURS[0], alpha=shade, linewidth=0)
    if result.null is not None:
        axes.axhline(result.null, color=GREY, linewidth=0.8, linestyle="--")
    points = [math.nan if each.estimate is None else each.estimate for each in values]
    axes.plot(at, points, color=COLOURS[0], linewidth=1.6, marker="o", markersize=2.5 if len(at) < 40 else 0)
    axes.margins(x=0.02)
    axes.grid(axis="y", color=canvas.RULE, linewidth=0.5)
