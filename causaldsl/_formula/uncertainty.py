"""The joint uncertainty of a formula's rows, from influence values or the jackknife, and over repeats."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from causaldsl._bind.bound import Bound
from causaldsl._formula.averaging import Tracking
from causaldsl._inference.joint import Joint, PointEstimate, values_of
from causaldsl._language.methods import all_parametric
from causaldsl._model.design import Design
from causaldsl._model.quantity import Quantity
from causaldsl._plugins.registry import Registry


def tracking_for(bound: Bound, registry: Registry) -> Tracking:
    """What the plan's method of inference follows."""
    analysis = bound.analysis
    assert analysis.estimator is not None
    if analysis.inference.name == "influence":
        doubly_robust = registry.estimator(analysis.estimator.name).doubly_robust
        # A quantile has no jackknife to keep its error right when one model is wrong, so its influence does that.
        # The overlap population moves with the fitted propensity, and a censored composite rests on its weights.
        follows = analysis.estimand.rough or "overlap" in analysis.estimand.populations or analysis.rests_on_weights
        corrected = follows and all_parametric(analysis.estimator, registry)
        return Tracking.SCORES if doubly_robust and not corrected else Tracking.SANDWICH
    return Tracking.VALUES if analysis.inference.name == "bootstrap" else Tracking.JACKKNIFE


def tail_df(row: PointEstimate) -> float:
    """Satterthwaite's degrees of freedom for a variance that is the sum of these squared deviations.

    With kurtosis k in G units they are 2 G / (k - 1), which is G for normal deviations.
    """
    if row.quantity is None or row.quantity.deviations is None:
        return np.inf
    squares = (row.quantity.deviations - row.quantity.deviations.mean()) ** 2
    spread = len(squares) * squares.var()
    return float(2 * squares.sum() ** 2 / spread) if spread > 0 else np.inf


def from_deviations(rows: list[PointEstimate], design: Design, tracking: Tracking) -> Joint:
    """The design's covariance of the rows, which give up their deviations."""
    variances = [row.variance for row in rows if row.variance is not None]
    count = len(rows) - len(variances)
    deviations = np.empty((design.units, count), order="F")
    for j, row in enumerate(rows[:count]):
        if row.quantity is None or row.quantity.deviations is None:
            deviations[:, j] = np.nan
        else:
            deviations[:, j], rows[j] = row.quantity.deviations, replace(row, quantity=Quantity(row.quantity.value))
    found = design.credited(deviations, jackknife=tracking is Tracking.JACKKNIFE)
    covariance, influence = np.diag([0.0] * count + variances), found.root
    covariance[:count, :count] = found.matrix
    influence *= np.sqrt(design.units * (design.units - 1))
    warnings = () if tracking is Tracking.VALUES else found.warnings
    return Joint(rows, values_of(rows), covariance, found.df, influence, warnings)


def with_variance_only(row: PointEstimate, design: Design, tracking: Tracking) -> PointEstimate:
    """The row without its deviations, which take memory."""
    if row.quantity is None or row.quantity.deviations is None:
        return replace(row, variance=np.nan)
    found = design.credited(row.quantity.deviations[:, None].copy(), jackknife=tracking is Tracking.JACKKNIFE)
    return replace(row, quantity=Quantity(row.quantity.value), variance=float(found.matrix[0, 0]))


def median_of(repeats: Sequence[Joint]) -> Joint:
    """The median estimate, with the median of variance plus squared distance from it (Chernozhukov et al. 2018).

    Correlations and influence values are averaged. A row that is undefined in any repeat is undefined.
    """
    if len(repeats) == 1:
        return repeats[0]
    values = np.median([each.values for each in repeats], axis=0)
    matrices = [each.covariance + np.outer(each.values - values, each.values - values) for each in repeats]
    mean = np.mean(matrices, axis=0)
    with np.errstate(all="ignore"):
        ratio = np.sqrt(
            np.where(np.diag(mean) == 0, 0, np.median([np.diag(each) for each in matrices], axis=0) / np.diag(mean))
        )
    rows = [
        next((row for row in same if row.quantity is None), same[0])
        for same in zip(*(each.rows for each in repeats), strict=True)
    ]
    influence = None if repeats[0].influence is None else np.mean([each.influence for each in repeats], axis=0)  # type: ignore[arg-type]
    return replace(repeats[0], rows=rows, values=values, covariance=mean * np.outer(ratio, ratio), influence=influence)
