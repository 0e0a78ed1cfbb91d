"""What a blind run must not show, though its treatment was shuffled."""

from __future__ import annotations

from dataclasses import replace

from causaldsl._base.results import AnalysisResult, Estimate, RunRecord
from causaldsl._language.plan import CompiledPlan

WITHHELD = "withheld in a blind run"


def withheld(record: RunRecord, plan: CompiledPlan) -> RunRecord:
    """The record less its regression coefficients. A covariate that tracks the true treatment takes up its effect."""
    analyses = tuple(
        result if analysis.procedure.gives_effects else _without_coefficients(result)
        for result, analysis in zip(record.analyses, plan.analyses, strict=True)
    )
    return replace(record, analyses=analyses)


def _without_coefficients(result: AnalysisResult) -> AnalysisResult:
    rows = tuple(
        Estimate(row.outcome, row.group, row.arm, n=row.n, name=row.name, undefined=row.undefined or WITHHELD)
        for row in result.estimates
    )
    return replace(result, estimates=rows, covariance=None, influence=None)
