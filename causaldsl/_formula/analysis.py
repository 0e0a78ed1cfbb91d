"""One bound analysis to its result."""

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
from causaldsl._formula.diagnostics import diagnose
from causaldsl._formula.estimation import default_propensity
from causaldsl._formula.inference import estimates_for_tests, has_error, intervals, run_test
from causaldsl._formula.passes import estimate_jointly
from causaldsl._inference.joint import Joint
from causaldsl._language.repeats import is_sequential
from causaldsl._plugins.registry import Registry

_MOST_ROW_WARNINGS = 12
_SEQUENTIAL = "Outcomes are taken to be missing at random, given the arm, the covariates and any earlier visits."


def reported(joint: Joint, bound: Bound, blank: AnalysisResult, registry: Registry) -> AnalysisResult:
    """`blank` with the intervals, and the tests that need only the estimates. Any procedure may end with this."""
    count = sum(row.name is None for row in joint.rows)
    main, extra = list(range(count)), list(range(count, len(joint.rows)))
    warnings = [*blank.warnings, *joint.warnings, *_row_warnings(joint), *cautions.skewed_arms(bound)]
    own = bound.analysis.procedure.tests
    tests = [each for each in bound.analysis.tests if each.test.reads == "estimates" and each.name not in own]
    results = []
    if tests:
        estimates = estimates_for_tests(joint, main, bound)
        results = [result for each in tests for result in run_test(each, estimates, len(estimates) == count, registry)]
        if 0 < len(estimates) < count:
            warnings.append(f"the tests leave out {counted(count - len(estimates), 'row')} without a standard error")
    return replace(
        blank,
        warnings=tuple(warnings),
        estimates=intervals(joint, main, bound, simultaneous=True),
        summaries=intervals(joint, extra, bound, simultaneous=False) if extra else (),
        tests=(*blank.tests, *results),
        df=joint.df,
        covariance=joint.covariance[:count, :count],
        influence=None if joint.influence is None else joint.influence[:, :count],
    )


def analyse(bound: Bound, blank: AnalysisResult, runtime: Runtime) -> AnalysisResult:
    """`blank` with the estimates of a formula of primitives, and what was learned on the way."""
    registry, diagnostics = runtime.registry, runtime.diagnostics
    done = estimate_jointly(bound, registry, runtime.workers)
    joint, first = done.joint, done.nuisances
    result = reported(joint, bound, blank, registry)
    warnings = [*result.warnings, *_gathered(joint, done.findings)]
    warnings += dict.fromkeys(cautions.heavy_tails(joint, bound))
    warnings += cautions.crowded_models(bound, done.tracking, registry)
    notes = [_SEQUENTIAL] if is_sequential(bound.analysis, bound.settings) and bound.rows.missing_outcomes else []
    overlap = None
    if diagnostics:
        warnings += cautions.dominant_units(joint, bound)
    if diagnostics and bound.adjusted_terms:
        nuisances = default_propensity(first)
        overlap, doubts = diagnose(nuisances, weighted=nuisances is first)
        warnings = doubts + warnings
    warnings += cautions.few_clusters(bound.sample, done.tracking)
    corrections: dict[Correction, str | None] = {}
    for correction, note in (item for each in done.findings for item in each.corrections.items()):
        corrections[correction] = corrections.get(correction) or note
    return replace(
        result,
        inference="score" if len(joint.scores) == len(joint.rows) else blank.inference,
        warnings=tuple(warnings),
        notes=(*blank.notes, *notes, *filter(None, corrections.values())),
        diagnostics=overlap,
        learners=_reports(done.findings),
        nuisances=first.predictions,
        folds=first.fitting.fold,
        _corrections=(*blank._corrections, *corrections),
    )


def _row_warnings(joint: Joint) -> list[str]:
    warnings, usable = [], has_error(joint)
    for j, row in enumerate(joint.rows):
        where = ", ".join(filter(None, (row.name, row.outcome, row.group.label, row.arm)))
        warnings += [f"{where}: {caution}" for caution in row.cautions]
        if row.undefined:
            warnings.append(f"{where} is undefined: {row.undefined}")
        elif not usable[j] and not row.cautions:
            warnings.append(f"{where} has no standard error")
    if (rest := len(warnings) - _MOST_ROW_WARNINGS) > 0:
        return [*warnings[:_MOST_ROW_WARNINGS], f"{counted(rest, 'more warning')} of this kind, about other rows"]
    return warnings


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
