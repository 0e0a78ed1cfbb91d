"""Survival and incidence curves by arm, with bands and the numbers at risk."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from causaldsl._render.blocks import split
from causaldsl._render.canvas import COLOURS, FONT, GREY, RULE, Heading, blank, finish, shortened, style, value_axis
from causaldsl_builtin.survival.records import ArmFollowUp, EventCurve

_MOST_OUTCOMES = 4
_PANEL, _LINE = 2.5, 0.17


def draw(heading: Heading, follow_up: Sequence[ArmFollowUp]) -> Figure:
    """A row for each outcome: the unadjusted curves, and beside them the adjusted ones where there are any."""
    every = split(follow_up, lambda each: each.outcome)
    outcomes = every[:_MOST_OUTCOMES]
    arms = [each.arm for each in outcomes[0]]
    colours = {arm: COLOURS[(j - 1) % len(COLOURS)] if j else GREY for j, arm in enumerate(arms)}
    adjusted, strip = any(each.adjusted for each in follow_up), _LINE * (len(arms) + 1)
    if len(outcomes) < len(every):
        heading = replace(
            heading, title=f"{heading.title} (the first {len(outcomes)} of {len(every)} outcomes)".strip()
        )
    figure = blank(heading, len(outcomes) * (_PANEL + strip + 0.2) + 0.3)
    grid = figure.add_gridspec(2 * len(outcomes), 1 + adjusted, height_ratios=[_PANEL, strip] * len(outcomes))
    for row, own in enumerate(outcomes):
        competes, name = own[0].competing is not None, shortened(own[0].outcome, 30)
        left = figure.add_subplot(grid[2 * row, 0])
        _panel(left, [(colours[each.arm], each.unadjusted) for each in own], steps=True)
        style(left, f"{name}: {'Aalen–Johansen' if competes else 'Kaplan–Meier'}")
        left.set(ylabel="Cumulative incidence" if competes else "Probability of no event")
        left.set_xticks([time for time, _ in max((each.at_risk for each in own), key=len)])
        _numbers_at_risk(figure.add_subplot(grid[2 * row + 1, 0]), left, own, colours)
        panels = [left]
        if any(each.adjusted for each in own):
            panels.append(figure.add_subplot(grid[2 * row, 1], sharex=left, sharey=left))
            _panel(panels[1], [(colours[each.arm], each.adjusted) for each in own], steps=False)
            style(panels[1], f"{name}: adjusted")
        low, high = left.get_ylim()
        value_axis(left, "y", (0, min(high, 1.01)) if competes else (max(low, 0), 1 + 0.02 * (1 - low)), log=False)
    return finish(figure, [(Line2D([], [], color=colour), f"arm {arm}") for arm, colour in colours.items()])


def _panel(axes: Axes, curves: Sequence[tuple[str, EventCurve | None]], steps: bool) -> None:
    for colour, curve in curves:
        if curve is not None:
            lower, upper = (np.array(each, dtype=float) for each in (curve.lower, curve.upper))
            axes.fill_between(curve.times, lower, upper, step="post" if steps else None, color=colour, alpha=0.15, lw=0)
            axes.plot(
                curve.times, curve.estimates, color=colour, lw=1.4, drawstyle="steps-post" if steps else "default"
            )
    axes.margins(x=0.04)
    axes.grid(axis="y", color=RULE, lw=0.6)
    axes.set(xlabel="Time")


def _numbers_at_risk(axes: Axes, above: Axes, arms: Sequence[ArmFollowUp], colours: dict[str, str]) -> None:
    axes.set(xlim=above.get_xlim(), ylim=(len(arms) + 0.5, -0.5))
    axes.set_axis_off()
    axes.text(above.get_xlim()[0], 0, "Number at risk", size=FONT - 1, color=GREY, va="center")
    for line, each in enumerate(arms, 1):
        for time, count in each.at_risk:
            axes.text(time, line, f"{count:,}", size=FONT - 1, color=colours[each.arm], ha="center", va="center")
