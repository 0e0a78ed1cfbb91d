"""Pictures of diagnostics: overlap of the propensities, balance of the covariates, and calibration."""

from __future__ import annotations

import math
from collections.abc import Sequence

from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from causaldsl._render import canvas
from causaldsl._render.canvas import COLOURS, GREY, Heading, shortened
from causaldsl_builtin.diagnostics.records import ArmOverlap, Balance, ModelFit

_MOST_TERMS = 30
_MOST_PANELS, _ACROSS = 9, 3
_SMALL_DIFFERENCE = 0.1


def overlap(heading: Heading, arms: Sequence[ArmOverlap]) -> Figure:
    """Histograms of the propensity: treated arms stacked above the axis, control below it."""
    control, *treated = arms
    figure = canvas.blank(heading, 2.5 + 0.18 * (len(treated) // 3))
    axes = figure.add_subplot()
    canvas.style(axes)
    bins = len(control.histogram)
    centres = [(place + 0.5) / bins for place in range(bins)]
    bottom = [-count for count in control.histogram]
    key: list[tuple[Artist, str]] = []
    for number, arm in enumerate(arms):
        colour = COLOURS[(number - 1) % len(COLOURS)] if number else "#a3abb7"
        bars = axes.bar(centres, arm.histogram, 0.94 / bins, bottom=bottom, color=colour)
        bottom = [base + count for base, count in zip(bottom, arm.histogram, strict=True)]
        key.append((bars[0], f"{shortened(arm.arm, 18)} ({'treated' if number else 'control'})"))
    axes.use_sticky_edges = False
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.yaxis.set_major_locator(ticker.MaxNLocator(9, integer=True, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(lambda count, _: f"{abs(count):,.0f}")
    canvas.value_axis(axes, "x", (0, 1), log=False)
    axes.set(xlabel="Probability of any treatment" if len(treated) > 1 else "Probability of treatment", ylabel="Rows")
    return canvas.finish(figure, key)


def measured(differences: Sequence[Balance]) -> list[Balance]:
    """The standardised differences that are defined, largest first."""

    def size(each: Balance) -> float:
        return max(abs(each.before or 0), abs(each.after or 0))

    return sorted((each for each in differences if (each.before, each.after) != (None, None)), key=size)[::-1]


def balance(heading: Heading, known: Sequence[Balance], several: bool, step: str) -> Figure:
    """The largest standardised differences, before and after the `step`. With `several` arms, each is named."""
    rows = known[:_MOST_TERMS]
    figure = canvas.blank(heading, 0.95 + 0.17 * len(rows))
    axes = figure.add_subplot()
    canvas.style(axes)
    places = range(len(rows))
    key: list[tuple[Artist, str]] = []
    series = [
        ("before", f"Before {step}", GREY, "white", 6),
        ("after", f"After {step}", COLOURS[0], COLOURS[0], 4),
    ]
    if all(math.isclose(row.before or 0, row.after or 0, abs_tol=1e-9) for row in known):
        series = [("before", "As observed", COLOURS[0], COLOURS[0], 4)]
    for when, name, colour, face, size in series:
        values = [math.nan if getattr(row, when) is None else getattr(row, when) for row in rows]
        (line,) = axes.plot(values, places, "o", color=colour, markerfacecolor=face, markersize=size, zorder=3)
        key.append((line, name))
    axes.axvline(0, color=GREY, linewidth=0.8)
    band = axes.axvspan(-_SMALL_DIFFERENCE, _SMALL_DIFFERENCE, color=COLOURS[0], alpha=0.08, linewidth=0)
    key.append((band, f"Within {_SMALL_DIFFERENCE}"))
    differences = (each for row in rows for each in (row.before, row.after))
    canvas.value_axis(axes, "x", canvas.limits((-0.15, 0.15), differences, log=False), log=False)
    axes.set_yticks(places, [shortened(f"{row.term}, {row.arm}" if several else row.term, 40) for row in rows])
    axes.set_ylim(len(rows) - 0.3, -0.7)
    axes.spines["left"].set_visible(False)
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="y", color=canvas.RULE, linewidth=0.5)
    cut = f" (the largest {len(rows)} of {len(known):,})" if len(known) > len(rows) else ""
    axes.set_xlabel(f"Standardised difference from control{cut}")
    return canvas.finish(figure, key)


def calibrated(every: Sequence[ModelFit]) -> list[ModelFit]:
    """The models whose calibration is drawn. There are none where `glm` is the only learner."""
    fits = [each for each in every if each.held_out and len(each.calibration) > 1]
    return fits[:_MOST_PANELS] if any(each.learner != "glm" for each in fits) else []


def calibration(heading: Heading, fits: Sequence[ModelFit]) -> Figure:
    """For each model, the observed mean against the predicted one. A calibrated model lies on the diagonal."""
    down = math.ceil(len(fits) / _ACROSS)
    figure = canvas.blank(heading, 2.4 * down)
    for number, fit in enumerate(fits, 1):
        axes = figure.add_subplot(down, _ACROSS, number)
        canvas.style(axes, shortened(fit.nuisance, 32))
        predicted, observed = zip(*((each.predicted, each.observed) for each in fit.calibration), strict=True)
        ends = canvas.limits(predicted, observed, log=False)
        axes.plot(ends, ends, color=GREY, linewidth=0.8, linestyle="--")
        axes.plot(predicted, observed, "o-", color=COLOURS[0], markersize=4, linewidth=1)
        for name in "xy":
            canvas.value_axis(axes, name, ends, log=False)
        slope = "" if fit.calibration_slope is None else f" (slope {fit.calibration_slope:.2f})"
        axes.set(xlabel=f"Predicted{slope}", ylabel="Observed")
    return canvas.finish(figure)
