"""What a formula's fits add to its result: warnings, notes and the models' own reports."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from causaldsl._base.corrections import Correction
from causaldsl._base.errors import counted
from causaldsl._base.results import AnalysisResult
from causaldsl._bind.bound import Bound
from causaldsl._bind.runtime import Runtime
from causaldsl._formula import cautions
from causaldsl._formula.crossfit import Findings
from causaldsl._formula.passes import Estimated
from causaldsl._inference.joint import Joint
from causaldsl._language.repeats import is_sequential
from causaldsl._numerics.scores import ExactRisk

_SEQUENTIAL = "Outcomes are taken to be missing at random, given the arm, the covariates and any earlier visits."


def described(result: AnalysisResult, joint: Joint, bound: Bound, runtime: Runtime) -> AnalysisResult:
    """The result with what was learned on the way to its estimates."""
    assert isinstance(done := joint, Estimated)
    registry, diagnostics, first = runtime.registry, runtime.diagnostics, done.nuisances
    warnings = [*result.warnings, *_gathered(joint, done.findings)]
    warnings += dict.fromkeys(cautions.heavy_tails(joint, bound))
    warnings += cautions.crowded_models(bound, done.tracking, registry)
    notes = [_SEQUENTIAL] if is_sequential(bound.analysis, bound.settings) and bound.rows.missing_outcomes else []
    if diagnostics:
        warnings += cautions.dominant_units(joint, bound)
    warnings += cautions.few_clusters(bound.sample, done.tracking)
    corrections: dict[Correction, str | None] = {}
    for correction, note in (item for each in done.findings for item in each.corrections.items()):
        corrections[correction] = corrections.get(correction) or note
    is_exact = any(isinstance(each, ExactRisk) for each in joint.scores.values())
    return replace(
        result,
        inference=("exact" if is_exact else "score") if len(joint.scores) == len(joint.rows) else result.inference,
        warnings=tuple(warnings),
        notes=(*result.notes, *notes, *filter(None, corrections.values())),
        learners=_reports(done.findings),
        nuisances=first.predictions,
        folds=first.fitting.fold,
        _corrections=(*result._corrections, *corrections),
    )


def _gathered(joint: Joint, findings: Sequence[Findings]) -> list[str]:
    """Each warning of the models, or of scarce rows and events, once, with the first thing that it is about."""
    notes: dict[str, dict[str, None]] = {}
    for sentence, models in (item for each in findings for item in each.warnings.items()):
        notes.setdefault(sentence, {}).update(models)
    for j, row in enumerate(joint.rows):
        for sentence, about in row.scarce if row.quantity and j not in joint.scores else ():
            notes.setdefault(sentence, {})[about] = None
    warnings = []
    for sentence, (first, *rest) in notes.items():
        others = f" and {counted(len(rest), 'other')}" if rest else ""
        warnings.append(f"in {first}{others}: {sentence}")
    return warnings


def _reports(findings: Sequence[Findings]) -> tuple[Mapping[str, Any], ...]:
    """The learners' report rows, with their numbers averaged over folds and repeats."""
    merged = []
    for what in findings[0].reports:
        reports = [each.report for found in findings for each in found.reports.get(what, ()) if each.report]
        for same in zip(*reports, strict=False):
            means = {
                key: float(np.mean([row[key] for row in same]))
                for key, value in same[0].items()
                if isinstance(value, float)
            }
            merged.append({"nuisance": what.removeprefix("the ").replace("`", ""), **same[0], **means})
    return tuple(merged)
