"""The ordinal family of `conditional`: logit P(Y <= k) = cut k - x'b, as in R's polr (McCullagh 1980).

It is fitted here since statsmodels' version takes no weights and differentiates numerically.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from causaldsl.kit import Array, Undefined
from causaldsl_builtin.regression.maximum import Attempt, ModelRows, TreatmentFit, maximise

_STEPS = 100


def ordinal(rows: ModelRows) -> TreatmentFit:
    """A row's chance is F(upper) - F(lower). Those are its two linear predictors, of which an end level has one."""
    level, weights = np.unique(rows.y, return_inverse=True)[1], rows.weights
    n, cuts = len(level), int(level.max())
    if not cuts:
        raise Undefined("the outcome never varies")
    exists = np.concatenate([level < cuts, level > 0])
    cut = np.concatenate([level, level - 1])
    design = np.column_stack([cut[:, None] == np.arange(cuts), -np.vstack([rows.x, rows.x])]) * exists[:, None]
    signs, offset = np.repeat([1.0, -1.0], n), np.tile(rows.offset - rows.offset.mean(), 2)
    shares = np.cumsum(np.bincount(level, weights))[:-1] / weights.sum()
    start = design[:, :cuts] @ special.logit(shares)

    def search(z: Array, finite: Array) -> Attempt:
        finite = finite & exists
        coefficients = np.linalg.lstsq(z[finite], start[finite])[0]

        def predictors(at: Array) -> Array:
            return np.where(finite, z @ at - offset, signs * np.inf).reshape(2, n)

        with np.errstate(all="ignore"):
            for _ in range(_STEPS):
                attempt = _derivatives(coefficients, predictors(coefficients), z, weights)
                if not np.isfinite(attempt.information).all():
                    break
                score = attempt.scores.sum(axis=0)
                step = np.linalg.lstsq(attempt.information, score)[0]
                if (gain := score @ step) < 1e-14:
                    break
                least = weights @ np.log(_chance(*predictors(coefficients))) if gain > 1e-6 else -np.inf
                while not weights @ np.log(_chance(*predictors(coefficients + step))) >= least and step.any():
                    step = step / 2
                coefficients = coefficients + step
        return attempt

    found = maximise(design, signs * exists, rows.arms, search)[0]
    if not rows.crowding:
        return found
    doubt = f"with {rows.crowding}, the odds ratio may be too far from 1; use fewer terms, or `win_odds`"
    return replace(found, warnings=(doubt,))


def _chance(upper: Array, lower: Array) -> Array:
    """F(upper) - F(lower), without cancellation."""
    return special.expit(upper) * special.expit(-lower) * -np.expm1(lower - upper)


def _derivatives(coefficients: Array, predictors: Array, z: Array, weights: Array) -> Attempt:
    below, above = special.expit(predictors), special.expit(-predictors)
    slopes = below * above / _chance(*predictors) * [[1], [-1]]
    scores = (z * slopes.reshape(-1, 1)).reshape(2, len(weights), -1).sum(axis=0)
    curvature = (slopes * (above - below) * weights).reshape(-1, 1)
    information = scores.T @ (scores * weights[:, None]) - z.T @ (z * curvature)
    slack = np.concatenate([above[0], below[1]]) * np.tile(np.minimum(weights, 1), 2)
    return Attempt(coefficients, information, scores * weights[:, None], slack)
