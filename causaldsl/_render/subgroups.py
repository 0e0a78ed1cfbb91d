"""One forest plot of all the subgroups of an effect."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from matplotlib.figure import Figure

from causaldsl._base.results import AnalysisResult, Estimate
from causaldsl._language.plan import Analysis
from causaldsl._language.wording import named
from causaldsl._render import arms, canvas, effects, tables
from causaldsl._render.canvas import FONT, Heading, shortened
from causaldsl._render.numbers import level_text, p_text, with_minus_signs
from causaldsl._render.sections import measure, sentence

_ROW, _CHARACTER, _LEAST_AXIS = 0.2, 0.068, 1.7
"""In inches."""


@dataclass(frozen=True)
class Division:
    """One analysis's estimates of one effect: in its subgroups, or for everyone."""

    result: AnalysisResult
    analysis: Analysis
    rows: Sequence[Estimate]


@dataclass(frozen=True)
class _Line:
    label: str
    cells: tuple[str, ...]
    value: Estimate = Estimate()
    is_bold: bool = False


def subgroup_forest(heading: Heading, divisions: Sequence[Division]) -> Figure:
    """Beside each estimate, the arms' outcomes as observed; beside each division, the test of interaction."""
    first = divisions[0]
    result, lines = first.result, list(_lines(divisions))
    treated, control = _arm_names(first)
    interval = f"Estimate\n({level_text(result.alpha)} CI)"
    heads = (shortened(treated, 18), shortened(control, 18), interval, "Interaction\np")
    columns = [("", *(each.label for each in lines)), *zip(heads, *(each.cells for each in lines), strict=True)]
    sizes = [
        max(len(part) for text in each for part in text.split("\n")) + 2 if any(each[1:]) else 0 for each in columns
    ]
    # A heading may run on over the empty cells beside it.
    sizes[0] = max(len(each.label) - (0 if each.cells[2] else sizes[1]) for each in lines) + 1
    scale = min(1.0, (canvas.WIDTH - _LEAST_AXIS - 0.3) / (sum(sizes) * _CHARACTER))
    widths = [each * _CHARACTER * scale for each in sizes]
    height = _ROW * (len(lines) + 0.6)
    figure = canvas.blank(heading, height + 1.15)
    figure.set_layout_engine("none")
    left, total = sum(widths[:3]) + 0.2, figure.get_figheight()
    span = canvas.WIDTH - left - sum(widths[3:]) - 0.1
    axes = figure.add_axes((left / canvas.WIDTH, 0.75 / total, span / canvas.WIDTH, height / total))
    rows = [effects.ForestRow("", "", each.value, each.is_bold) for each in lines]
    effects.draw_rows(axes, rows, result, 1, joint=False)
    ends = (0.05, sum(widths[:2]), sum(widths[:3]), canvas.WIDTH - widths[4] - 0.05, canvas.WIDTH - 0.05)
    for j, texts in (each for each in enumerate(columns) if sizes[each[0]]):
        for place, text in enumerate(texts, -1):
            axes.text(
                (ends[j] - left) / span,
                place + 0.3 * (place < 0),
                text,
                transform=axes.get_yaxis_transform(),
                ha="right" if j else "left",
                va="bottom" if place < 0 else "center",
                size=FONT * scale,
                color=canvas.INK,
                weight="bold" if place < 0 or (not j and lines[place].is_bold) else "normal",
            )
    name = sentence(measure(first.analysis)) + (" (log scale)" if result.scale == "log" else "")
    axes.set_xlabel(shortened(name, 80), labelpad=19)
    for text, side, gap in zip(_sides(divisions, treated, control), ("right", "left"), (-5, 5), strict=False):
        point = (result.null or 0.0, 0.0)
        beside = axes.get_xaxis_transform()
        axes.annotate(text, point, (gap, -27), beside, "offset points", ha=side, size=FONT * scale, color=canvas.INK)
    return canvas.finish(figure)


def _arm_names(division: Division) -> tuple[str, str]:
    treated, control = arms.arm_headings([division.result])
    return division.rows[0].arm or treated, control


def _lines(divisions: Sequence[Division]) -> Iterator[_Line]:
    every = [row for each in divisions for row in each.rows]
    numbers = map(with_minus_signs, tables.with_intervals(every, divisions[0].result.scale))
    for division in divisions:
        result, grouping = division.result, division.analysis.grouping
        title = "" if grouping is None else named(grouping.variables) if grouping.by_level else result.name
        if grouping:
            yield _Line(shortened(title, 34), ("", "", "", _interaction(division)), is_bold=True)
        for row, observed in zip(division.rows, arms.arm_cells(division.rows, result, division.analysis), strict=True):
            stem, _, level = (row.group or "").rpartition(": ")
            label = f"   {shortened(level if ': ' not in stem else row.group or '', 31)}" if grouping else "Everyone"
            line = _Line(label, (*map(with_minus_signs, observed), next(numbers), ""), row)
            yield line if grouping else replace(line, is_bold=True)


def _interaction(division: Division) -> str:
    """The plan's test that just these estimates are equal."""
    result, row = division.result, division.rows[0]
    comparing = {each.name for each in division.analysis.tests if each.test.compares}
    is_all = len(division.rows) == len(result.estimates)
    for test in (each for each in result.tests if each.name in comparing and not (each.contrast or each.group)):
        if is_all or (test.outcome == row.outcome and test.arm == row.arm and (test.df or 0) < len(division.rows)):
            return p_text(test.p_value, result.alpha)
    return ""


def _sides(divisions: Sequence[Division], treated: str, control: str) -> tuple[str, ...]:
    """The words for each side of no effect. Which is the better is known only if some test says so."""
    result, analysis = divisions[0].result, divisions[0].analysis
    treated, control = shortened(treated, 18), shortened(control, 18)
    said = {dict(test.options).get("better") for each in divisions for test in each.analysis.tests} - {None}
    if result.null is None:
        return ()
    if len(said) == 1:
        left, right = (treated, control) if said == {"lower"} else (control, treated)
        return f"← Favours {left}", f"Favours {right} →"
    if (rises := arms.rises_with_treated(result, analysis)) is None:
        return ()
    quantity = next((each.name for each in result.arm_estimates), "hazard" if analysis.compounds else "outcome")
    quantity = f" {quantity}" if quantity and len(quantity) <= 12 else ""
    left, right = (treated, control) if rises else (control, treated)
    return f"← Lower{quantity} with {left}", f"Lower{quantity} with {right} →"
