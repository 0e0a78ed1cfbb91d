"""Curves over time by arm, with bands and the numbers at risk; and the hazard ratio in successive periods."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from causaldsl._base.results import ColumnLabel, Estimate
from causaldsl._render.arms import arm_names
from causaldsl._render.blocks import split
from causaldsl._render.canvas import COLOURS, FONT, GREY, RULE, Heading, blank, finish, shortened, style, value_axis
from causaldsl_builtin.survival.records import ArmFollowUp, EventCurve, Proportionality

_MOST_OUTCOMES = 4
_PANEL, _LINE = 2.5, 0.17


class Curved(Protocol):
    """One outcome in one arm."""

    @property
    def outcome(self) -> str: ...
    @property
    def arm(self) -> str: ...
    @property
    def at_risk(self) -> tuple[tuple[float, int], ...]: ...
    @property
    def unadjusted(self) -> EventCurve | None: ...
    @property
    def adjusted(self) -> EventCurve | None: ...
    @property
    def time(self) -> ColumnLabel: ...


def time_axis(time: ColumnLabel) -> str:
    """The column's label and unit. One that is only called "time" is follow-up."""
    name = "Follow-up" if (time.label or "time").casefold() == "time" else str(time.label)
    return shortened(name, 44) + (
        f" ({time.unit})" if time.unit and time.unit.casefold() not in name.casefold() else ""
    )


def draw(heading: Heading, follow_up: Sequence[ArmFollowUp]) -> Figure:
    def kind(row: ArmFollowUp) -> tuple[str, str, bool]:
        if row.competing is None:
            return "Kaplan–Meier", "Probability of no event", False
        return "Aalen–Johansen", "Cumulative incidence", True

    return draw_curves(heading, follow_up, kind, highest=1.01)


def _first(heading: Heading, every: Sequence[Any], noun: str) -> Heading:
    if len(every) <= _MOST_OUTCOMES:
        return heading
    return replace(heading, title=f"{heading.title} (the first {_MOST_OUTCOMES} of {len(every)} {noun})".strip())


def draw_curves(
    heading: Heading, rows: Sequence[Curved], kind: Callable[[Any], tuple[str, str, bool]], highest: float = np.inf
) -> Figure:
    """A row for each outcome: the unadjusted curves, and beside them the adjusted ones where there are any.

    `kind` gives the estimator's name, what it estimates, and whether that rises from 0 or falls from 1.
    """
    every = split(rows, lambda each: each.outcome)
    outcomes = every[:_MOST_OUTCOMES]
    arms = [each.arm for each in outcomes[0]]
    colours = {arm: COLOURS[(j - 1) % len(COLOURS)] if j else GREY for j, arm in enumerate(arms)}
    adjusted, strip = any(each.adjusted for each in rows), _LINE * (len(arms) + 1)
    figure = blank(_first(heading, every, "outcomes"), len(outcomes) * (_PANEL + strip + 0.2) + 0.3)
    grid = figure.add_gridspec(2 * len(outcomes), 1 + adjusted, height_ratios=[_PANEL, strip] * len(outcomes))
    for row, own in enumerate(outcomes):
        (method, measure, rises), name = kind(own[0]), shortened(own[0].outcome, 30 if adjusted else 60)
        left = figure.add_subplot(grid[2 * row, 0])
        _panel(left, [(colours[each.arm], each.unadjusted) for each in own], own[0].time, steps=True)
        style(left, f"{name}: {method}")
        left.set(ylabel=measure)
        left.set_xticks([time for time, _ in max((each.at_risk for each in own), key=len)])
        _numbers_at_risk(figure.add_subplot(grid[2 * row + 1, 0]), left, own, colours)
        if any(each.adjusted for each in own):
            right = figure.add_subplot(grid[2 * row, 1], sharex=left, sharey=left)
            _panel(right, [(colours[each.arm], each.adjusted) for each in own], own[0].time, steps=False)
            style(right, f"{name}: adjusted")
        low, high = left.get_ylim()
        value_axis(left, "y", (0, min(high, highest)) if rises else (max(low, 0), 1 + 0.02 * (1 - low)), log=False)
    return finish(figure, [(Line2D([], [], color=colours[arm]), name) for arm, name in arm_names(arms).items()])


def _panel(axes: Axes, curves: Sequence[tuple[str, EventCurve | None]], time: ColumnLabel, steps: bool) -> None:
    for colour, curve in curves:
        if curve is not None:
            lower, upper = (np.array(each, dtype=float) for each in (curve.lower, curve.upper))
            axes.fill_between(curve.times, lower, upper, step="post" if steps else None, color=colour, alpha=0.15, lw=0)
            axes.plot(
                curve.times, curve.estimates, color=colour, lw=1.4, drawstyle="steps-post" if steps else "default"
            )
    axes.margins(x=0.04)
    axes.grid(axis="y", color=RULE, lw=0.6)
    axes.set(xlabel=time_axis(time))
    axes.xaxis.set_major_formatter(lambda value, _: f"{value:,.10g}")


def _numbers_at_risk(axes: Axes, above: Axes, arms: Sequence[Curved], colours: dict[str, str]) -> None:
    axes.set(xlim=above.get_xlim(), ylim=(len(arms) + 0.5, -0.5))
    axes.set_axis_off()
    axes.text(above.get_xlim()[0], 0, "Number at risk", size=FONT - 1, color=GREY, va="center")
    for line, each in enumerate(arms, 1):
        for time, count in each.at_risk:
            axes.text(time, line, f"{count:,}", size=FONT - 1, color=colours[each.arm], ha="center", va="center")


def draw_periods(heading: Heading, checks: Sequence[Proportionality], estimates: Sequence[Estimate]) -> Figure:
    """A panel for each outcome and group: each period's ratio with its interval, and the analysis's one ratio."""
    shown = checks[:_MOST_OUTCOMES]
    arms = list(dict.fromkeys(period.arm for each in shown for period in each.periods))
    colours = {arm: COLOURS[j % len(COLOURS)] for j, arm in enumerate(arms)}
    figure = blank(_first(heading, checks, "panels"), len(shown) * _PANEL + 0.3)
    for axes, check in zip(figure.subplots(len(shown), squeeze=False)[:, 0], shown, strict=True):
        for each in check.periods:
            ends, colour = [each.start, each.stop], colours[each.arm]
            axes.fill_between(ends, each.lower, each.upper, color=colour, alpha=0.15, lw=0)
            axes.plot(ends, [each.estimate] * 2, color=colour, lw=1.6, solid_capstyle="butt")
        for row in estimates:
            if (row.outcome, row.group) == (check.outcome, check.group) and row.estimate:
                axes.axhline(row.estimate, color=colours.get(row.arm or arms[0], GREY), lw=1, ls="--")
        axes.axhline(1, color=GREY, lw=0.8)
        style(axes, shortened(", ".join(filter(None, (check.outcome, check.group))), 70))
        axes.set(xlabel=time_axis(check.time), ylabel="Hazard ratio")
        axes.xaxis.set_major_formatter(lambda value, _: f"{value:,.10g}")
        low, high = min(each.lower for each in check.periods), max(each.upper for each in check.periods)
        value_axis(axes, "y", (min(low, 1) / 1.1, max(high, 1) * 1.1), log=True)
    names = {arm: f"In each period{f', arm {arm}' if len(arms) > 1 else ''}" for arm in arms}
    entries = [(Line2D([], [], color=colours[arm]), name) for arm, name in names.items()]
    whole = Line2D([], [], color=GREY if len(arms) > 1 else COLOURS[0], ls="--", lw=1)
    return finish(figure, [*entries, (whole, "Over all of follow-up")])
