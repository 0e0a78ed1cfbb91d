"""One bound analysis to its result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from causaldsl._bind.binder import Bound
from causaldsl._engine.averaging import Tracking
from causaldsl._engine.bootstrap import bootstrap
from causaldsl._engine.crossfit import Setting
from causaldsl._engine.descriptives import dominant_units
from causaldsl._engine.diagnostics import diagnose
from causaldsl._engine.estimation import default_propensity, estimate
from causaldsl._engine.inference import estimates_for_tests, has_error, intervals, run_test
from causaldsl._engine.uncertainty import Joint, from_deviations, median_of, tracking_for
from causaldsl._errors import counted
from causaldsl._language.trials import COMPARATORS
from causaldsl._parallel.workers import Workers
from causaldsl._plugins.registry import Registry
from causaldsl._results import AnalysisResult

_FEW_CLUSTERS = 20
_MOST_ROW_WARNINGS = 12


def analyse(
    bound: Bound, blank: AnalysisResult, registry: Registry, workers: Workers, diagnostics: bool
) -> AnalysisResult:
    """`blank` with the estimates, the tests that need only them, and what was learned on the way."""
    analysis, tracking = bound.analysis, tracking_for(bound, registry)
    assert analysis.estimator is not None
    repeats, settings, first = [], [], None
    for repeat in range(analysis.estimator["repeats"]):
        done = estimate(bound, registry, workers, tracking, repeat)
        first = first or done.nuisances
        settings.append(done.nuisances.setting)
        repeats.append(from_deviations(done.rows, bound, tracking))
    assert first is not None
    joint = median_of(repeats)
    if tracking is Tracking.VALUES:
        joint = bootstrap(joint, bound, registry, workers)
    count = sum(row.name is None for row in joint.rows)
    main, extra = list(range(count)), list(range(count, len(joint.rows)))
    warnings = [*blank.warnings, *joint.warnings, *_row_warnings(joint), *_model_warnings(settings)]
    tests = [each for each in analysis.tests if each.name not in COMPARATORS]
    results = []
    if tests:
        estimates = estimates_for_tests(joint, main, bound)
        results = [result for each in tests for result in run_test(each, estimates, len(estimates) == count, registry)]
        if 0 < len(estimates) < count:
            warnings.append(f"the tests leave out {counted(count - len(estimates), 'row')} without a standard error")
    overlap = None
    if diagnostics:
        warnings += dominant_units(joint, bound)
    if diagnostics and bound.adjusted_terms:
        nuisances = default_propensity(first)
        overlap, cautions = diagnose(nuisances, weighted=nuisances is first)
        warnings = cautions + warnings
    if bound.sample.cluster is not None and bound.sample.units < _FEW_CLUSTERS:
        warnings.append(f"with only {bound.sample.units} clusters, the intervals are approximate")
    return replace(
        blank,
        warnings=tuple(warnings),
        estimates=intervals(joint, main, bound, simultaneous=True),
        summaries=intervals(joint, extra, bound, simultaneous=False) if extra else (),
        tests=tuple(results),
        df=joint.df,
        diagnostics=overlap,
        learners=_reports(settings),
        covariance=joint.covariance[:count, :count],
        influence=None if joint.influence is None else joint.influence[:, :count],
        nuisances=first.predictions,
        folds=first.setting.fold,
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
    rest = len(warnings) - _MOST_ROW_WARNINGS
    return warnings[:_MOST_ROW_WARNINGS] + [f"{counted(rest, 'more warning')} of this kind, about other rows"] * (
        rest > 0
    )


def _model_warnings(settings: Sequence[Setting]) -> list[str]:
    notes: dict[str, dict[str, None]] = {}
    for sentence, models in (item for setting in settings for item in setting.notes.items()):
        notes.setdefault(sentence, {}).update(models)
    others = {
        sentence: f" and {counted(len(models) - 1, 'other')}" * (len(models) > 1) for sentence, models in notes.items()
    }
    return [f"in {next(iter(models))}{others[sentence]}: {sentence}" for sentence, models in notes.items()]


def _reports(settings: Sequence[Setting]) -> tuple[Mapping[str, Any], ...]:
    """The learners' report rows, with their numbers averaged over folds and repeats."""
    merged = []
    for what in settings[0].reports:
        reports = [each.report for setting in settings for each in setting.reports.get(what, ()) if each.report]
        for same in zip(*reports, strict=False):
            means = {
                key: float(np.mean([row[key] for row in same]))
                for key, value in same[0].items()
                if isinstance(value, float)
            }
            merged.append({"nuisance": what.removeprefix("the ").replace("`", ""), **same[0], **means})
    return tuple(merged)
