"""The figures of a run. Importing this module loads matplotlib."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

from matplotlib.figure import Figure

from causaldsl._base.results import AnalysisResult, RunRecord
from causaldsl._language.clause import offering
from causaldsl._language.plan import Analysis, CompiledPlan
from causaldsl._render import effects, event_curves, visits, weighting
from causaldsl._render.canvas import Heading
from causaldsl._render.hooks import Draws
from causaldsl._render.sections import alerts, description


@dataclass(frozen=True)
class Plot:
    """A figure that has yet to be drawn."""

    key: str
    heading: Heading
    draw: Callable[[Heading], Figure]
    caption: str = ""
    """That of a clause's plot."""

    def figure(self, titled: bool = True) -> Figure:
        return self.draw(self.heading if titled else replace(self.heading, title=""))


def figures(record: RunRecord, plan: CompiledPlan) -> dict[str, Figure]:
    """By `NAME`, `NAME: survival`, `NAME: overlap`, `NAME: balance` and `NAME: calibration`, where they apply."""
    pairs = zip(record.analyses, plan.analyses, strict=True)
    return {plot.key: plot.figure() for result, analysis in pairs for _, plot in plots(record, result, analysis)}


def plots(record: RunRecord, result: AnalysisResult, analysis: Analysis) -> Iterator[tuple[str, Plot]]:
    """An analysis's plots, each with its kind, such as `forest`, `curves`, `survival`, or a clause's own."""
    name, cautions, diagnostics = result.name, alerts(record, result), result.diagnostics
    if result.estimates:
        draw = effects.curves if any(row.at is not None for row in result.estimates) else effects.forest
        drawing = partial(draw, result=result, analysis=analysis, alpha=result.alpha)
        yield draw.__name__, Plot(name, Heading(f"{name}: {description(analysis)}", cautions), drawing)
    if result.visits:
        drawing = partial(visits.over_time, result=result, alpha=result.alpha)
        yield "visits", Plot(f"{name}: visits", Heading(f"{name}: visits", cautions), drawing, visits.caption(result))
    for own in (each for clause in offering(analysis.clauses, Draws) for each in clause.plots(result)):
        key = f"{name}: {own.name}"
        yield own.name, Plot(key, Heading(key, cautions), own.draw, own.caption)
    if any(each.unadjusted for each in result.follow_up):
        key = f"{name}: survival"
        yield "survival", Plot(key, Heading(key, cautions), partial(event_curves.draw, result=result))
    if diagnostics is not None:
        for diagram, wanted in (
            (weighting.overlap, diagnostics.arms),
            (weighting.balance, weighting.measured(diagnostics)),
            (weighting.calibration, weighting.calibrated(diagnostics)),
        ):
            if wanted:
                key = f"{name}: {diagram.__name__}"
                yield diagram.__name__, Plot(key, Heading(key, cautions), partial(diagram, diagnostics=diagnostics))
