"""Intervals and tests, from estimates and their covariance alone."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from causaldsl._bind.binder import Bound
from causaldsl._engine.contrasts import SCALES, Estimates, correlation_of
from causaldsl._engine.estimation import options_for
from causaldsl._engine.formulas import Row
from causaldsl._engine.models import blamed
from causaldsl._engine.uncertainty import Joint
from causaldsl._errors import AnalysisError
from causaldsl._language.plan import Choice
from causaldsl._numerics.arrays import Array
from causaldsl._numerics.maxima import LargestStatistic, critical_value, tail
from causaldsl._plugins.registry import Registry
from causaldsl._results import Estimate, TestResult


def has_error(joint: Joint) -> Array:
    """Which rows have a standard error that is more than rounding."""
    with np.errstate(invalid="ignore"):
        return np.sqrt(np.diag(joint.covariance)) > 1e-15 * np.abs(joint.values)


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def intervals(joint: Joint, chosen: Sequence[int], bound: Bound, simultaneous: bool) -> tuple[Estimate, ...]:
    """The chosen rows with their intervals and p-values, each on its own scale."""
    alpha, limits = bound.settings.alpha, bound.analysis.estimand.range
    rows = [joint.rows[j] for j in chosen]
    usable = has_error(joint)[chosen]
    values, se = joint.values[chosen], np.sqrt(np.diag(joint.covariance))[chosen]
    pointwise = widest = critical_value(alpha, joint.df)
    largest = None
    if simultaneous and usable.sum() > 1:
        inside = np.asarray(chosen)[usable]
        largest = LargestStatistic(correlation_of(joint.covariance[np.ix_(inside, inside)]), joint.df)
        widest = largest.critical_value(alpha)
    z, ends = np.full(len(rows), np.nan), np.full((len(rows), 4), np.nan)
    for j in np.flatnonzero(usable):
        transform, inverse, slope = SCALES[rows[j].scale]
        centre, spread = transform(values[j]), se[j] * slope(values[j])
        with np.errstate(over="ignore"):
            ends[j] = inverse(centre + spread * np.array([-pointwise, pointwise, -widest, widest]))
        is_coefficient = rows[j].name and rows[j].outcome
        if limits and not is_coefficient:
            ends[j] = np.clip(ends[j], min(limits[0], values[j]), max(limits[1], values[j]))
        if (null := rows[j].null) is not None:
            z[j] = (centre - transform(null)) / spread
    p = 2 * tail(np.abs(z), joint.df)
    adjusted = p if largest is None or np.isnan(z).all() else largest.p_value(z)
    if not simultaneous:
        ends[:, 2:], adjusted = np.nan, p * np.nan
    return tuple(
        Estimate(
            row.outcome,
            row.group.label,
            row.arm,
            estimate=_finite(values[j]),
            se=float(se[j]) if usable[j] else None,
            lower=_finite(ends[j, 0]),
            upper=_finite(ends[j, 1]),
            simultaneous_lower=_finite(ends[j, 2]),
            simultaneous_upper=_finite(ends[j, 3]),
            p_value=_finite(p[j]),
            adjusted_p_value=_finite(adjusted[j]),
            n=len(bound.sample) if row.group.rows is None else int(np.count_nonzero(row.group.rows)),
            at=row.group.at,
            name=row.name,
            undefined=row.undefined,
        )
        for j, row in enumerate(rows)
    )


def estimates_for_tests(joint: Joint, chosen: Sequence[int], bound: Bound) -> Estimates:
    estimand, usable = bound.analysis.estimand, has_error(joint)
    kept = [j for j in chosen if usable[j]]
    rows: list[Row] = [joint.rows[j] for j in kept]
    transform, _, slope = SCALES[estimand.scale]
    slopes = slope(joint.values[kept])
    return Estimates(
        transform(joint.values[kept]),
        joint.covariance[np.ix_(kept, kept)] * np.outer(slopes, slopes),
        joint.df,
        estimand.null,
        estimand.scale,
        tuple((row.outcome, row.group.label, row.arm) for row in rows),
        tuple(range(len(kept))),
        np.array([row.group.implied for row in rows], dtype=bool),
    )


def run_test(choice: Choice, estimates: Estimates, complete: bool, registry: Registry) -> list[TestResult]:
    """A plugin's test. One that cannot be made because rows are undefined is itself undefined."""
    offer = registry.offer("test", choice.name)
    try:
        if not len(estimates):
            raise AnalysisError("no estimate has a standard error")
        with blamed("test", offer.name, offer.package, "these estimates"):
            answer = offer.value.run(estimates, **options_for(choice, offer.value.options))
            results = [answer] if isinstance(answer, TestResult) else list(answer)
            if not all(
                isinstance(each, TestResult) and (each.p_value is None or 0 <= each.p_value <= 1) for each in results
            ):
                raise ValueError("it must return TestResults with p-values from 0 to 1")
    except AnalysisError as error:
        if complete:
            raise
        results = [TestResult(detail=f"undefined: {error.problems[0].message}")]
    return [replace(each, name=choice.name) for each in results]
