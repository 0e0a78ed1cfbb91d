"""The bootstrap: resample as the study sampled, and refit everything."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np

from causaldsl._base.errors import AnalysisError, CausalDSLError
from causaldsl._bind.bound import Bound
from causaldsl._formula.averaging import Tracking
from causaldsl._formula.estimation import estimate
from causaldsl._inference.contrasts import SCALES
from causaldsl._inference.joint import Joint, values_of
from causaldsl._numerics.arrays import Array
from causaldsl._parallel.tasks import one_thread
from causaldsl._parallel.workers import Workers
from causaldsl._plugins.registry import Registry
from causaldsl._software import used_offers

_PER_TASK = 10
_STREAM = 0xB007


def _resample(bound: Bound, number: int) -> Bound:
    rows, copy, factors = bound.sample.resample(np.random.default_rng([bound.settings.seed, _STREAM, number]))
    drawn = bound.take(rows, copy)
    if factors is None:
        return drawn
    weights = factors if drawn.sample.weights is None else factors * drawn.sample.weights
    return replace(drawn, sample=replace(drawn.sample, weights=weights / weights.mean()))


def _replicates(shared: tuple[Bound, Registry], numbers: range) -> list[Array | str]:
    """Each resample's estimates, or why it failed."""
    bound, registry = shared
    assert bound.analysis.estimator is not None
    results: list[Array | str] = []
    with one_thread():
        for number in numbers:
            try:
                resample = _resample(bound, number)
                passes = (
                    estimate(resample, registry, Workers(), Tracking.VALUES, r)
                    for r in range(bound.analysis.estimator.repeats)
                )
                results.append(np.median([values_of(each.rows) for each in passes], axis=0))
            except CausalDSLError as error:
                results.append(error.brief)
    return results


def bootstrap(point: Joint, bound: Bound, registry: Registry, workers: Workers) -> Joint:
    """The covariance of the resamples on each row's own scale, taken back to the natural one by the delta method."""
    reps = bound.analysis.inference.reps
    assert reps is not None
    tasks = [range(start, min(start + _PER_TASK, reps)) for start in range(0, reps, _PER_TASK)]
    shared = bound, Registry(used_offers([bound.analysis], registry))
    results = [
        each
        for batch in workers.map(_replicates, shared, tasks, f"bootstrap of {bound.analysis.name}")
        for each in batch
    ]
    results = [
        each if isinstance(each, str) or len(each) == len(point.rows) else "its summaries differ" for each in results
    ]
    failures = Counter(each for each in results if isinstance(each, str))
    warnings = []
    if failures:
        reason = failures.most_common(1)[0][0]
        warnings.append(f"{failures.total()} of {reps} resamples failed and are left out; most often, {reason}")
        if failures.total() > reps / 2:
            raise AnalysisError(warnings[0])
    draws = np.array([each for each in results if not isinstance(each, str)])
    scaled = np.empty_like(draws)
    with np.errstate(all="ignore"):
        for j, row in enumerate(point.rows):
            transform, _, slope = SCALES[row.scale]
            scaled[:, j] = transform(draws[:, j]) / slope(point.values[j])
        defined = np.isfinite(scaled)
        counts = defined.sum(axis=0)
        scaled = np.where(defined, scaled - np.where(defined, scaled, 0).sum(axis=0) / counts, 0) / np.sqrt(counts - 1)
    usable = (counts >= reps / 2) & np.isfinite(point.values)
    scaled[:, ~usable] = np.nan
    rows = list(point.rows)
    for j in np.flatnonzero((counts < len(draws)) & np.isfinite(point.values)).tolist():
        effect = "which are left out" if usable[j] else "so there is no standard error"
        rows[j] = replace(
            rows[j],
            cautions=(*rows[j].cautions, f"undefined in {len(draws) - counts[j]} of {reps} resamples, {effect}"),
        )
    units = bound.sample.units
    covariance = scaled.T @ scaled * (1 if bound.sample.survey else units / (units - 1))
    return Joint(rows, point.values, covariance, point.df, None, tuple(warnings))
