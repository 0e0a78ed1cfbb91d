"""The plots of sensitivity analyses. Importing this module loads matplotlib."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from causaldsl._base.results import AnalysisResult, SensitivityRow
from causaldsl._render import canvas
from causaldsl._render.blocks import split
from causaldsl._render.canvas import ALARM, COLOURS, FONT, GREY, Heading, shortened
from causaldsl._render.numbers import level_text
from causaldsl._render.sensitivity import subject_of
from causaldsl_builtin.sensitivity.bias import Bias, strength

_MOST_PANELS = 12


def panels(heading: Heading, rows: Sequence[SensitivityRow]) -> tuple[Figure, list[tuple[Axes, list[SensitivityRow]]]]:
    """A figure with axes for each estimate that has a finding, and the rows about that estimate."""
    found = split((row for row in rows if not row.undefined), subject_of)
    shown = found[:_MOST_PANELS]
    across = min(len(shown), 2 if len(shown) <= 4 else 3)
    down = math.ceil(len(shown) / across)
    figure = canvas.blank(heading, 0.4 + down * (3.4, 2.7, 2.1)[across - 1])
    if len(shown) < len(found):
        figure.supxlabel(f"The first {len(shown)} of {len(found)} estimates", size=FONT)
    grid = [figure.add_subplot(down, across, number + 1) for number in range(len(shown))]
    for axes, own in zip(grid, shown, strict=True):
        canvas.style(axes, shortened(subject_of(own[0]), 80 // across))
    return figure, list(zip(grid, shown, strict=True))


def e_value_curves(heading: Heading, rows: Sequence[SensitivityRow]) -> Figure:
    """The pairs of risk ratios (x, y) whose bias factor x y / (x + y - 1) is the ratio to be explained away."""
    figure, grid = panels(heading, rows)
    key: dict[str, Artist] = {}
    for axes, own in grid:
        end = 1 + 3 * max(0.1, *((row.value or 1) - 1 for row in own))
        for row, colour, line in zip(own, COLOURS, ("-", "--"), strict=False):
            value = row.value or 1.0
            ratio = value**2 / (2 * value - 1)
            if ratio > 1:
                x = ratio + (end - ratio) * np.geomspace(1e-3, 1, 200)
                axes.plot(x, ratio * (x - 1) / (x - ratio), line, color=colour, linewidth=1.4)
            (key[row.label],) = axes.plot(value, value, "o", color=colour, markersize=5, clip_on=False)
            axes.annotate(f"{value:.2f}", (value, value), (4, 4), textcoords="offset points", size=FONT, color=colour)
        for name in "xy":
            canvas.value_axis(axes, name, (1, end), log=False)
        axes.set(xlabel="Risk ratio with treatment", ylabel="Risk ratio with outcome")
    return canvas.finish(figure, [(mark, text) for text, mark in key.items()])


def bias_contours(
    heading: Heading, rows: Sequence[SensitivityRow], assumed: tuple[float, float], alpha: float
) -> Figure:
    """The bound nearer to the null over the two strengths. `assumed` is those for treatment and for the outcome."""
    figure, grid = panels(heading, rows)
    key: dict[str, Artist] = {}
    for axes, own in grid:
        bias: Bias = next(row._plotted for row in own if row.name == "bounds")
        marks = [("", assumed), *((row._plotted[0], row._plotted[1][::-1]) for row in own if row.name == "benchmark")]
        robust = [row.value or 0 for row in own if row.name.startswith("robustness_value")]
        end = min(0.9, max(1.8 * max(robust, default=0), *(1.25 * max(pair) for _, pair in marks)))
        shares = end * np.linspace(0, 1, 41)[1:] ** 2
        c = strength(shares[:, None], shares)
        knots = np.linspace(0, c.max(), 40)
        bounds = np.array([bias.reach(each, bias.side)[0] for each in knots])
        surface = np.interp(c, knots, np.where(np.isfinite(bounds), bias.natural(bounds), np.nan))
        if np.nanmax(surface, initial=-np.inf) > np.nanmin(surface, initial=np.inf):
            locator = ticker.MaxNLocator(8, steps=[1, 2, 5, 10])
            levels = np.array(locator.tick_values(np.nanmin(surface), np.nanmax(surface)))
            levels = levels[~np.isclose(levels, np.nan if bias.null is None else bias.natural(bias.null))]
            # A level close to the estimate would run along the axes.
            levels = levels[np.abs(levels - surface[0, 0]) > 0.35 * np.diff(levels).min()]
            lines = axes.contour(
                100 * shares, 100 * shares, surface, levels, colors=GREY, linewidths=0.6, linestyles="-"
            )
            axes.clabel(lines, fontsize=FONT - 1, fmt=lambda value: f"{value:g}".replace("-", "\N{MINUS SIGN}"))
        names = ("The bound is no effect", f"Its {level_text(alpha)} limit is no effect")
        for share, name, line in zip(robust, names, ("-", "--"), strict=False):
            if 0 < share < 1:
                outcome = strength(share, share) ** 2 * (1 - shares) / shares
                (key[name],) = axes.plot(100 * shares, 100 * outcome, line, color=ALARM, linewidth=1.4)
        for number, (name, pair) in enumerate(marks):
            place, colour = (100 * min(pair[0], end), 100 * min(pair[1], end)), COLOURS[2 if name else 0]
            (mark,) = axes.plot(*place, "D" if name else "o", color=colour, markersize=4.5, clip_on=False, zorder=4)
            key["Benchmark" if name else "Assumed strength"] = mark
            offset = (5, 3 + 7 * (number % 2))
            axes.annotate(shortened(name, 20), place, offset, textcoords="offset points", size=FONT - 1, color=colour)
        for name in "xy":
            canvas.value_axis(axes, name, (0, 100 * end), log=False)
        axes.set(xlabel="Strength for treatment, %", ylabel="Strength for the outcome, %")
    return canvas.finish(figure, [(mark, text) for text, mark in key.items()])


def attrition_bounds(heading: Heading, rows: Sequence[SensitivityRow], result: AnalysisResult, alpha: float) -> Figure:
    """For each estimate, its own interval above the bounds and theirs."""
    found = split((row for row in rows if row.lower is not None), subject_of)[: 2 * _MOST_PANELS]
    estimates = {(row.outcome, row.group, row.arm): row for row in result.estimates}
    figure = canvas.blank(heading, 1.0 + 0.5 * len(found))
    axes = figure.add_subplot()
    canvas.style(axes)
    key: dict[str, Artist] = {}
    ends: list[float | None] = [0.0]
    for place, (bounds, interval) in enumerate(found):
        own = estimates[bounds.outcome, bounds.group, bounds.arm]
        marks = (
            ("Estimate", (own.estimate,), -0.17, {"color": GREY, "marker": "o", "markersize": 4, "linestyle": ""}),
            ("", (own.lower, own.upper), -0.17, {"color": GREY, "linewidth": 1}),
            ("Bounds", (bounds.lower, bounds.upper), 0.17, {"linewidth": 6, "marker": "|", "solid_capstyle": "butt"}),
            (f"Their {level_text(alpha)} interval", (interval.lower, interval.upper), 0.17, {"linewidth": 1}),
        )
        for name, values, offset, look in marks:
            points = np.array(values, dtype=float)
            (key[name],) = axes.plot(points, [place + offset] * len(values), **({"color": COLOURS[0]} | look))
            ends += values
    axes.axvline(0, color=GREY, linewidth=0.8, linestyle="--")
    canvas.value_axis(axes, "x", canvas.limits(ends, (), log=False), log=False)
    axes.set_yticks(range(len(found)), [shortened(subject_of(own[0]), 40) for own in found])
    axes.set(ylim=(len(found) - 0.4, -0.6), xlabel="Difference in means")
    return canvas.finish(figure, [(mark, text) for text, mark in key.items() if text])
