"""The families of `conditional` that are generalised linear models. The errors are those of R's lm, glm and glm.nb."""

from __future__ import annotations

import warnings
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import optimize, special

from causaldsl.kit import Array, Undefined, counted
from causaldsl_builtin.regression.maximum import Attempt, ModelRows, TreatmentFit, identified, maximise, spanned
from causaldsl_builtin.regression.standardised import adjusted_means, adjusted_rates

_EVENTS_PER_COEFFICIENT = 5
_OVERDISPERSED = 1.2
_ROUNDS = 50


def _design(rows: ModelRows) -> Array:
    return np.column_stack([np.ones(len(rows.x)), rows.x])


def linear(rows: ModelRows) -> TreatmentFit:
    root, y = np.sqrt(rows.weights), rows.y - rows.offset
    design, y = _design(rows) * root[:, None], (y - y[0]) * root
    axes, basis = spanned(design)
    z, loadings = design @ basis / np.sqrt(len(y)), basis[-rows.arms :] / np.sqrt(len(y))
    if (df := len(y) - z.shape[1]) < 1:
        raise Undefined(f"{counted(len(y), 'row')} are too few for the model's coefficients")
    position = y @ z
    residuals = y - z @ position
    residuals -= z @ (residuals @ z)
    if residuals @ residuals <= 1e-22 * (y @ y):
        raise Undefined("the model fits every outcome exactly")
    found = TreatmentFit(
        np.where(identified(axes, rows.arms), loadings @ position, np.nan),
        loadings @ loadings.T * (residuals @ residuals / df),
        z @ loadings.T * residuals[:, None],
        np.zeros(rows.arms, dtype=bool),
        z.shape[1],
        df=df,
    )
    fitted = rows.y - np.divide(residuals, root, out=np.zeros(len(y)), where=root > 0)
    return replace(found, of_arms=adjusted_means(rows, found, fitted, residuals @ residuals / df))


def logistic(rows: ModelRows) -> TreatmentFit:
    y = rows.y
    found, _ = maximise(_design(rows), 2 * y - 1, rows.arms, partial(_glm, rows, None))
    if (events := int(min(y.sum(), (1 - y).sum()))) >= _EVENTS_PER_COEFFICIENT * (found.rank - 1):
        return found
    doubt = f"there are {counted(events, 'event')} or non-events for {counted(found.rank - 1, 'coefficient')}, "
    doubt += "so the odds ratio may be too far from 1; use fewer terms, or in a trial `test fisher`"
    return replace(found, warnings=(doubt,))


def poisson(rows: ModelRows) -> TreatmentFit:
    y = rows.y
    found, attempt = maximise(_design(rows), -1.0 * (y == 0), rows.arms, partial(_glm, rows, np.inf))
    assert attempt.fitted is not None
    found, used = replace(found, of_arms=adjusted_rates(rows, found, attempt.fitted, np.inf)), attempt.fitted > 0
    pearson, df = float(((y - attempt.fitted)[used] ** 2 / attempt.fitted[used]).sum()), used.sum() - found.rank
    if rows.robust or df < 1 or pearson < _OVERDISPERSED * df or special.chdtrc(df, pearson) > 0.05:
        return found
    doubt = f"the counts vary {pearson / df:.1f} times as much as a Poisson model allows, so its errors are too small"
    return replace(found, warnings=(f"{doubt}; use `family = negative_binomial` or `covariance = robust`",))


def negative_binomial(rows: ModelRows) -> TreatmentFit:
    found, attempt = maximise(_design(rows), -1.0 * (rows.y == 0), rows.arms, partial(_alternate, rows))
    assert attempt.shape is not None and attempt.fitted is not None
    found = replace(found, of_arms=adjusted_rates(rows, found, attempt.fitted, attempt.shape))
    if rows.crowding and not rows.robust:
        doubt = f"with {rows.crowding}, the dispersion and the errors may be too small; use fewer terms"
        found = replace(found, warnings=(f"{doubt}, or `rate_ratio`",))
    if np.isinf(attempt.shape):
        return replace(found, notes=("the counts are not overdispersed, so the fit is the Poisson one",))
    return replace(found, notes=(f"the variance is mean + k mean², with dispersion k = {1 / attempt.shape:.3g}",))


def _glm(rows: ModelRows, shape: float | None, z: Array, finite: Array, start: Array | None = None) -> Attempt | None:
    """With no `shape` the outcome is 0 or 1. Otherwise it is a count, of variance mean + mean^2 / shape."""
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    if shape is None:
        family = families.Binomial()
    else:
        family = families.Poisson() if np.isinf(shape) else families.NegativeBinomial(alpha=1 / shape)
    y, weights, offset = rows.y, rows.weights * finite, rows.offset - rows.offset.mean()
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        model = GLM(y[finite], z[finite], family, offset=offset[finite], var_weights=weights[finite], hasconst=True)
        try:
            # Scoring can circle the negative binomial's maximum, since its link is not canonical.
            how = {"tol": 1e-11, "rtol": 1e-14} if start is None else {"method": "newton", "max_start_irls": 0}
            coefficients = model.fit(start, **how).params
        except (ValueError, np.linalg.LinAlgError):
            return None
        mean = np.where(finite, family.link.inverse(z @ coefficients + offset), y)
        ratio = 1.0 if shape is None else 1 / (1 + mean / shape)
        information = weights * (mean * (1 - mean) if shape is None else mean * ratio)
        scores = z * (weights * (y - mean) * ratio)[:, None]
        slack = np.abs(y - mean) * np.minimum(weights, 1)
        return Attempt(coefficients, z.T @ (z * information[:, None]), scores, slack, mean, shape)


def _alternate(rows: ModelRows, z: Array, finite: Array) -> Attempt | None:
    """The coefficients given the shape, and the shape given the means, in turn from the Poisson fit."""
    attempt = _glm(rows, np.inf, z, finite)
    for _ in range(_ROUNDS):
        if attempt is None or not attempt.converged:
            return None
        assert attempt.fitted is not None and attempt.shape is not None
        shape = _shape(rows.y[finite], attempt.fitted[finite], rows.weights[finite])
        if np.isclose(1 / shape, 1 / attempt.shape, rtol=1e-7, atol=1e-8 / attempt.fitted.mean()):
            return attempt
        start = attempt.coefficients
        attempt = _glm(rows, shape, z, finite, start)
        if attempt is None or not attempt.converged:
            attempt = _glm(rows, shape, z, finite)
    return None


def _shape(y: Array, mean: Array, weights: Array) -> float:
    """The likeliest shape. Where it adds under 0.01% to the variance it is infinite, which is the Poisson model."""

    def slope(logarithm: float) -> float:
        shape = np.exp(logarithm)
        gain = special.digamma(y + shape) - special.digamma(shape) - np.log1p(mean / shape)
        return float(weights @ (gain + (mean - y) / (mean + shape)))

    least, most = np.log(1e-10), np.log(1e4 * mean.max())
    return np.inf if slope(most) >= 0 or slope(least) <= 0 else float(np.exp(optimize.brentq(slope, least, most)))
