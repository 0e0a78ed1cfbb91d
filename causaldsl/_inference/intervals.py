"""Intervals and p-values, from estimates and their covariance alone."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from causaldsl._base.results import Estimate
from causaldsl._inference.contrasts import SCALES, Estimates, Interpretation, correlation_of
from causaldsl._inference.joint import Joint, PointEstimate
from causaldsl._numerics.arrays import Array
from causaldsl._numerics.maxima import LargestStatistic, critical_value, tail
from causaldsl._numerics.scores import working_value


def has_error(joint: Joint) -> Array:
    """Which rows have a standard error that is more than rounding."""
    with np.errstate(invalid="ignore"):
        return np.sqrt(np.diag(joint.covariance)) > 1e-15 * np.abs(joint.values)


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _testable(joint: Joint) -> Array:
    """The rows with a standard error, and those with a score test, which an infinite ratio has too."""
    usable = has_error(joint)
    usable[list(joint.scores)] = np.isfinite(np.diag(joint.covariance))[list(joint.scores)]
    return usable


def _limits(joint: Joint, j: int, critical: float) -> Array:
    if j in joint.scores:
        return np.array(joint.scores[j].interval(critical))
    transform, inverse, slope = SCALES[joint.rows[j].scale]
    spread = np.sqrt(joint.covariance[j, j]) * slope(joint.values[j])
    with np.errstate(over="ignore"):
        return inverse(transform(joint.values[j]) + spread * np.array([-critical, critical]))


def statistic_of(joint: Joint, j: int) -> float:
    row = joint.rows[j]
    if row.null is None:
        return np.nan
    if j in joint.scores:
        return joint.scores[j].z(row.null)
    transform, _, slope = SCALES[row.scale]
    value = joint.values[j]
    return (transform(value) - transform(row.null)) / (np.sqrt(joint.covariance[j, j]) * slope(value))


def _at_same_level(statistic: float, df: float | None, other_df: float | None) -> float:
    """The statistic that is as extreme under `other_df` as this one is under `df`."""
    return statistic if df == other_df else critical_value(2 * float(tail(abs(statistic), df)), other_df)


def intervals(joint: Joint, chosen: Sequence[int], reading: Interpretation, simultaneous: bool) -> tuple[Estimate, ...]:
    """The chosen rows with their intervals and p-values, each on its own scale."""
    alpha, limits = reading.alpha, reading.range
    rows = [joint.rows[j] for j in chosen]
    usable = _testable(joint)[list(chosen)]
    values, se = joint.values[list(chosen)], np.sqrt(np.diag(joint.covariance))[list(chosen)]
    pointwise = widest = critical_value(alpha, joint.df)
    largest = None
    if simultaneous and usable.sum() > 1:
        inside = np.asarray(chosen)[usable]
        if reading.free_order:
            inside = inside[np.argsort(se[usable])]
        largest = LargestStatistic(correlation_of(joint.covariance[np.ix_(inside, inside)]), joint.df)
        widest = largest.critical_value(alpha)
    (z, p), ends = np.full((2, len(rows)), np.nan), np.full((len(rows), 4), np.nan)
    for k in np.flatnonzero(usable).tolist():
        j, df = chosen[k], joint.df_of(chosen[k])
        ends[k, :2], ends[k, 2:] = (_limits(joint, j, _at_same_level(c, joint.df, df)) for c in (pointwise, widest))
        is_coefficient = rows[k].name and rows[k].outcome
        if limits and not is_coefficient:
            ends[k] = np.clip(ends[k], min(limits[0], values[k]), max(limits[1], values[k]))
        own = statistic_of(joint, j)
        z[k], p[k] = _at_same_level(own, df, joint.df), 2 * tail(abs(own), df)
    adjusted = p if largest is None or np.isnan(z).all() else largest.p_value(z)
    if not simultaneous:
        ends[:, 2:], adjusted = np.nan, p * np.nan
    return tuple(
        Estimate(
            row.outcome,
            row.group.label,
            row.arm,
            estimate=_finite(values[j]),
            se=float(se[j]) if usable[j] and row.quantity else None,
            lower=_finite(ends[j, 0]),
            upper=_finite(ends[j, 1]),
            simultaneous_lower=_finite(ends[j, 2]),
            simultaneous_upper=_finite(ends[j, 3]),
            p_value=_finite(p[j]),
            adjusted_p_value=_finite(adjusted[j]),
            n=reading.n if row.group.rows is None else int(np.count_nonzero(row.group.rows)),
            at=row.group.at,
            name=row.name,
            undefined=row.undefined,
            denominator_df=joint.df_of(chosen[j]),
            _is_effect=row.is_effect,
            _is_share=(row.is_of_arm or not row.is_effect) and row.scale == "logit",
            **row.more,
            _risks=joint.scores.get(chosen[j]),
        )
        for j, row in enumerate(rows)
    )


def estimates_for_tests(joint: Joint, chosen: Sequence[int], reading: Interpretation) -> Estimates:
    usable = _testable(joint)
    kept = [j for j in chosen if usable[j]]
    rows: list[PointEstimate] = [joint.rows[j] for j in kept]
    transform, _, slope = SCALES[reading.scale]
    values = np.array([working_value(joint.scores[j]) if j in joint.scores else joint.values[j] for j in kept])
    slopes = slope(values)
    return Estimates(
        transform(values),
        joint.covariance[np.ix_(kept, kept)] * np.outer(slopes, slopes),
        joint.df,
        reading.null,
        reading.scale,
        tuple((row.outcome, row.group.label, row.arm) for row in rows),
        tuple(range(len(kept))),
        np.array([row.group.implied for row in rows], dtype=bool),
        tuple(map(joint.df_of, kept)),
        tuple(map(joint.scores.get, kept)),
        reading,
        joint.one_variance,
        joint.other_test and (joint.other_test, np.eye(len(joint.rows))[kept]),
    )
