"""A table of harms, as a result shows it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

from causaldsl._base.results import AnalysisResult
from causaldsl._render.blocks import Block
from causaldsl._render.findings import Finding
from causaldsl._render.hooks import Drawn
from causaldsl._render.numbers import level_text
from causaldsl_builtin.people.harms_records import Harm
from causaldsl_builtin.people.harms_tables import counts_table, severity_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from causaldsl._render.canvas import Heading

_MOST_DRAWN = 25


class Harms(Finding, tuple[Harm, ...]):
    describes_outcomes = shows_estimates = True

    def tables(self, result: AnalysisResult) -> Iterator[Block]:
        yield counts_table(self, result.alpha)
        if self[0].arms[0].worst:
            yield severity_table(self)

    def plots(self, result: AnalysisResult) -> Iterator[Drawn]:
        if len(self[0].arms) == 1:
            return
        depth = max(len(each.path) for each in self)
        finest = [each for each in self if len(each.path) == depth]
        drawn = sorted(finest, key=lambda each: -sum(own.people for own in each.arms))[:_MOST_DRAWN]
        which = f"the {len(drawn)} most frequent of {len(finest):,} harms" if len(finest) > len(drawn) else "each harm"
        caption = f"The risk of {which}, and its difference from control with a {level_text(result.alpha)} interval"
        yield Drawn("harms", caption, partial(_draw, harms=drawn))


def _draw(heading: Heading, harms: Sequence[Harm]) -> Figure:
    """A dot plot (Amit, Heiberger and Lane 2008), in order of the first treated arm's difference."""
    import numpy as np

    from causaldsl._render import canvas

    harms, arms = sorted(harms, key=lambda each: -(each.arms[1].difference or 0)), len(harms[0].arms)
    figure = canvas.blank(heading, 1.0 + len(harms) * (0.13 + 0.035 * arms))
    left, right = figure.subplots(1, 2, sharey=True)
    places, key, ends = np.arange(len(harms)), [], [0.0]
    for a in (*range(1, arms), 0):
        own = [each.arms[a] for each in harms]
        colour = canvas.COLOURS[(a - 1) % len(canvas.COLOURS)] if a else canvas.GREY
        at = places + (0.6 * (a - arms / 2) / (arms - 1) if a else 0)
        dots = left.plot([100 * each.risk for each in own], at, "o" if a else "s", color=colour, ms=3.5, alpha=0.85)
        key.append((dots[0], canvas.shortened(own[0].arm, 24) + ("" if a else " (control)")))
        if a:
            middle, lower, upper = 100 * np.array([(e.difference, e.lower, e.upper) for e in own], dtype=float).T
            right.hlines(at, lower, upper, color=colour, linewidth=1)
            right.plot(middle, at, "o", color=colour, ms=3.5)
            ends += [lower.min(), upper.max()]
    for axes in (left, right):
        canvas.style(axes)
        axes.grid(axis="y", color=canvas.RULE, linewidth=0.5)
        axes.tick_params(axis="y", length=0)
    right.axvline(0, color=canvas.GREY, linewidth=0.8, linestyle="--")
    canvas.value_axis(right, "x", canvas.limits(ends, (), log=False), log=False)
    left.set_yticks(places, [canvas.shortened(each.title, 34) for each in harms])
    left.set(ylim=(len(harms) - 0.4, -0.6), xlabel="People with the event (%)")
    right.set(xlabel="Difference (percentage points)")
    return canvas.finish(figure, key)
