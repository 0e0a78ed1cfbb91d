"""Each arm's adjusted mean or rate: the model's prediction with everyone in that arm, averaged over the rows.

With a linear or a log link, their difference or ratio is the treatment's own effect. As for least-squares means, the
errors take the covariates as given.
"""

from __future__ import annotations

import numpy as np

from causaldsl.kit import Array, Fit, Row
from causaldsl_builtin.regression.maximum import ModelRows, TreatmentFit


def adjusted_means(rows: ModelRows, found: TreatmentFit, fitted: Array, variance: float) -> Fit | None:
    if not _is_plain(rows, found):
        return None
    share = rows.weights / rows.weights.sum()
    effects = np.append(0, found.coefficients)
    values = share @ (fitted - effects[rows.study.arm]) + effects
    return _fit(rows, values, np.tile(share, (len(values), 1)), fitted, np.ones(len(share)), 1.0, variance, "mean")


def adjusted_rates(rows: ModelRows, found: TreatmentFit, fitted: Array, shape: float) -> Fit | None:
    """For each unit of the offset's time. The variance of a count is mean + mean^2 / shape."""
    if not _is_plain(rows, found):
        return None
    ratios = np.exp(np.append(0, found.coefficients))
    parts = np.outer(ratios, rows.weights * fitted / ratios[rows.study.arm]) / (rows.weights @ np.exp(rows.offset))
    name = "rate" if rows.offset.any() else "mean"
    return _fit(rows, parts.sum(axis=1), parts, fitted, fitted, 1 / (1 + fitted / shape), 1.0, name)


def _is_plain(rows: ModelRows, found: TreatmentFit) -> bool:
    return rows.own is None and bool(np.isfinite(found.coefficients).all())


def _fit(
    rows: ModelRows,
    values: Array,
    slopes: Array,
    fitted: Array,
    link_slope: Array,
    damping: Array | float,
    variance: float,
    name: str,
) -> Fit:
    """`slopes` has each value's derivative in each row's linear predictor, with everyone in that value's arm."""
    design, totals = np.column_stack([np.ones(len(fitted)), rows.x]), slopes.sum(axis=1)
    gradients = slopes @ design
    gradients[:, -rows.arms :] = np.diag(totals)[:, 1:]
    information = (design.T * (rows.weights * link_slope * damping)) @ design
    loadings = np.linalg.pinv(information, 1e-12, hermitian=True) @ gradients.T
    influence = design @ loadings * (rows.weights * (rows.y - fitted) * damping * len(fitted))[:, None]
    covariance = None if rows.robust else gradients @ loadings * variance
    return Fit(
        values, influence, covariance=covariance, rows=[Row(j, name=f"adjusted {name}") for j in range(len(values))]
    )
