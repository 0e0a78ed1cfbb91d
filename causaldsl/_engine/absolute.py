"""The absolute effect beside a ratio, by the analysis's own method and from the same fits."""

from __future__ import annotations

from dataclasses import replace

from causaldsl._bind.bound import Bound
from causaldsl._engine.estimation import Runtime
from causaldsl._errors import AnalysisError
from causaldsl._language.absolute import absolute_estimand
from causaldsl._results import AnalysisResult, Estimate


def absolute_effects(bound: Bound, blank: AnalysisResult, runtime: Runtime) -> tuple[Estimate, ...]:
    """A row for each of the ratio's. They have no p-values, since the plan asked for no test of them."""
    analysis = bound.analysis
    if not runtime.diagnostics or (estimand := absolute_estimand(analysis.estimand)) is None:
        return ()
    untested = tuple(each for each in analysis.clauses if each.topic != "tests")
    difference = replace(bound, analysis=replace(analysis, estimand=estimand, clauses=untested), summaries=())
    try:
        found = analysis.procedure.run(difference, blank, replace(runtime, diagnostics=False))
    except AnalysisError:
        return ()
    return tuple(replace(row, p_value=None, adjusted_p_value=None) for row in found.estimates)
