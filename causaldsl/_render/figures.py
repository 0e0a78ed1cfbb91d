"""The figures of a run. Importing this module loads matplotlib."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

from matplotlib.figure import Figure

from causaldsl._base.results import AnalysisResult, RunRecord
from causaldsl._language.clause import offering
from causaldsl._language.plan import Analysis, CompiledPlan
from causaldsl._render import effects
from causaldsl._render.canvas import Heading
from causaldsl._render.findings import findings_of
from causaldsl._render.hooks import Drawn, Draws
from causaldsl._render.sections import alerts, description, measure, sentence
from causaldsl._render.tables import curve_variable


@dataclass(frozen=True)
class Plot:
    """A figure that has yet to be drawn, with its place in a run."""

    key: str
    heading: Heading
    drawn: Drawn

    def figure(self, titled: bool = True) -> Figure:
        return self.drawn.draw(self.heading if titled else replace(self.heading, title=""))


def figures(record: RunRecord, plan: CompiledPlan) -> dict[str, Figure]:
    """By `NAME` for the estimates, and by `NAME: KIND` for the others."""
    pairs = zip(record.analyses, plan.analyses, strict=True)
    return {plot.key: plot.figure() for result, analysis in pairs for _, plot in plots(record, result, analysis)}


def plots(record: RunRecord, result: AnalysisResult, analysis: Analysis) -> Iterator[tuple[str, Plot]]:
    """An analysis's plots, each with its kind: `forest`, `curves`, or that of a finding or a clause."""
    name, cautions = result.name, alerts(record, result)
    if result.estimates and not any(each.shows_estimates for each in findings_of(result)):
        is_curve, estimand = any(row.at is not None for row in result.estimates), sentence(measure(analysis))
        draw = effects.curves if is_curve else effects.forest
        caption = f"{estimand}, " + (f"along {curve_variable(analysis)}" if is_curve else "with confidence intervals")
        drawn = Drawn(draw.__name__, caption, partial(draw, result=result, analysis=analysis, alpha=result.alpha))
        yield drawn.name, Plot(name, Heading(f"{name}: {description(analysis)}", cautions), drawn)
    others = (own for each in offering((*findings_of(result), *analysis.clauses), Draws) for own in each.plots(result))
    for own in sorted(others, key=lambda each: each.is_check):
        key = f"{name}: {own.name}"
        yield own.name, Plot(key, Heading(key, cautions), own)
