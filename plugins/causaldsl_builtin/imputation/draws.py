"""One variable's missing values, drawn for a batch of chains at once.

Arrays have a chain along their first axis. Each model's parameters are drawn before its values are.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from causaldsl._numerics.arrays import Array

DONORS = 5
_RIDGE = 0.1
"""The prior precision of a slope, in a residual's units. It settles the slopes that the rows cannot."""
_LOGISTIC_RIDGE = 0.16
"""A prior SD of 2.5 on the logit scale, which rules out separation."""


class TooFewRows(Exception):
    """The model's terms leave the observed rows no degrees of freedom."""


@dataclass(frozen=True, eq=False)
class Regression:
    """The first column of x is 1. `y` is the same in every chain."""

    x: Array
    y: Array
    new: Array
    """The rows of x for which values are wanted."""
    cluster: Array | None = None
    new_cluster: Array | None = None


def _times(x: Array, coefficients: Array) -> Array:
    return (x @ coefficients[..., None])[..., 0]


def _prior(width: int, precision: float) -> Array:
    return np.diag(np.append(1e-9, np.full(width - 1, precision)))


def _least_squares(x: Array, y: Array, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """The coefficients, a draw of them from their posterior, and the residual SD that was drawn."""
    chains, rows, width = x.shape
    gram = x.mT @ x
    root = np.linalg.inv(np.linalg.cholesky(gram + _prior(width, _RIDGE)))
    fitted = _times(root.mT, _times(root, _times(x.mT, y)))
    df = rows - ((root @ gram) * root).sum(axis=(1, 2))
    if df.min() < 2:
        raise TooFewRows
    sd = np.sqrt(((y - _times(x, fitted)) ** 2).sum(axis=1) / rng.chisquare(df))[:, None]
    return fitted, fitted + sd * _times(root.mT, rng.standard_normal((chains, width))), sd


def linear(data: Regression, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """The observed rows' predictions, the new rows' under drawn parameters, and the drawn residual SD."""
    if data.cluster is not None:
        return _with_random_effects(data, rng)
    fitted, drawn, sd = _least_squares(data.x, data.y, rng)
    return _times(data.x, fitted), _times(data.new, drawn), sd


def _with_random_effects(data: Regression, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """A random intercept. Its variance is drawn about the moment estimate, the slopes by generalised least squares
    (Fuller and Battese 1973), and each cluster's effect given those."""
    assert data.cluster is not None and data.new_cluster is not None
    x, y, cluster = data.x, data.y, data.cluster
    (chains, rows, width), count = x.shape, max(cluster.max(), data.new_cluster.max()) + 1
    sizes = np.bincount(cluster, minlength=count)
    averaging = sparse.csr_array((1 / sizes[cluster], (cluster, np.arange(rows))), shape=(count, rows))
    x_means = (averaging @ x.transpose(1, 0, 2).reshape(rows, -1)).reshape(count, chains, width).transpose(1, 0, 2)
    y_means = averaging @ y
    ratio = _variance_ratio(data, x_means, y_means, sizes, rng)
    kept = (1 - 1 / np.sqrt(1 + ratio * sizes))[:, cluster]
    _, drawn, sd = _least_squares(x - kept[..., None] * x_means[:, cluster], y - kept * y_means[cluster], rng)
    shrink = ratio * sizes / (1 + ratio * sizes)
    effects = shrink * (y_means - _times(x_means, drawn))
    effects += sd * np.sqrt(ratio * (1 - shrink)) * rng.standard_normal(effects.shape)
    # A donor's prediction has the drawn effect too, so that its residual is a whole one.
    return _times(x, drawn) + effects[:, cluster], _times(data.new, drawn) + effects[:, data.new_cluster], sd


def _variance_ratio(data: Regression, x_means: Array, y_means: Array, sizes: Array, rng: np.random.Generator) -> Array:
    """The variance between clusters over that within, by Henderson's third method, with each sum of squares drawn."""
    x, y, cluster = data.x, data.y, data.cluster
    (chains, rows, width), groups = x.shape, np.count_nonzero(sizes)

    def fit(x: Array, y: Array) -> tuple[Array, Array, Array]:
        gram = x.mT @ x
        inverse = np.linalg.inv(gram + 1e-6 * np.eye(width))
        residuals = y - _times(x, _times(inverse, _times(x.mT, y)))
        return (residuals**2).sum(axis=1), (inverse * gram).sum(axis=(1, 2)), inverse

    (total, rank, inverse), (within, inner_rank, _) = fit(x, y), fit(x - x_means[:, cluster], y - y_means[cluster])
    df_within, df_between = rows - groups - inner_rank, groups + inner_rank - rank
    if df_within.min() < 2 or df_between.min() < 0.5:
        return np.zeros((chains, 1))
    sums = x_means * sizes[:, None]
    size = (rows - (inverse * (sums.mT @ sums)).sum(axis=(1, 2))) / df_between
    noise = np.maximum(within, 1e-9 * total + 1e-300) / rng.chisquare(df_within)
    between = (total - within) / rng.chisquare(np.maximum(df_between, 3)) * np.maximum(3 / df_between, 1)
    return np.maximum((between / noise - 1) / size, 0)[:, None]


def matched(observed: Array, wanted: Array, rng: np.random.Generator) -> Array:
    """For each wanted prediction, the place of a donor among the five whose own are nearest.

    Donors that tie, as all in one cell of a table do, share the chance by a Bayesian bootstrap.
    """
    chains, rows = observed.shape
    low, high = observed.min(axis=1, keepdims=True), observed.max(axis=1, keepdims=True)
    span, start = np.where(high > low, high - low, 1), np.arange(chains)[:, None]
    # Each chain's predictions are put in a stretch of their own, so that one search serves all.
    own, wanted = ((np.clip((each - low) / span, 0, 1) + 4 * start).round(10) for each in (observed, wanted))
    order = np.argsort(own, axis=1)
    line = np.take_along_axis(own, order, axis=1).ravel()
    donors = min(DONORS, rows)
    place = np.searchsorted(line, wanted)
    first = np.clip(place - donors, rows * start, rows * (start + 1) - donors)
    for _ in range(donors):
        after = np.minimum(first + donors, len(line) - 1)
        first += (first + donors < rows * (start + 1)) & (line[after] - wanted < wanted - line[first])
    chosen = first + rng.integers(donors, size=first.shape)
    if (line[1:] == line[:-1]).any():
        shares = np.append(0, np.cumsum(rng.standard_exponential(len(line))))
        left, right = (shares[np.searchsorted(line, line[chosen], side)] for side in ("left", "right"))
        chosen = np.searchsorted(shares, left + (right - left) * rng.random(chosen.shape), "right") - 1
    return order.ravel()[chosen]


def donated(y: Array, observed: Array, wanted: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Observed values for the wanted predictions, and each one's aim: the prediction plus its donor's residual.

    At either end, the five nearest donors all lie towards the middle. There the value nearest to the aim is taken.
    """
    donors, line = matched(observed, wanted, rng), np.sort(observed, axis=1)
    values = y[donors]
    aims = values + wanted - np.take_along_axis(observed, donors, axis=1)
    low, high = line[:, [min(DONORS, len(y)) - 1]], line[:, [-min(DONORS, len(y))]]
    tie = 1e-9 * (line[:, -1:] - line[:, :1])
    at_end = ((wanted < low) & (low - line[:, :1] > tie)) | ((wanted > high) & (line[:, -1:] - high > tie))
    if at_end.any():
        levels = np.unique(y)
        values[at_end] = levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, aims[at_end])]
    return values, aims


def logistic(data: Regression, rng: np.random.Generator) -> Array:
    """0 or 1, from a logistic regression under the weights of a Bayesian bootstrap.

    Half an event and half a non-event at the mean keep either from being impossible.
    """
    chains, rows, width = data.x.shape
    x = np.concatenate([data.x, np.repeat(data.x.mean(axis=1, keepdims=True), 2, axis=1)], axis=1)
    y, prior = np.append(data.y, [0, 1]), _prior(width, _LOGISTIC_RIDGE)
    weights = np.hstack([rng.standard_exponential((chains, rows)), rng.gamma(0.5, size=(chains, 2)) + 1e-6])
    coefficients = np.zeros((chains, width))
    coefficients[:, 0] = special.logit(weights @ y / weights.sum(axis=1))
    for _ in range(50):
        p = special.expit(_times(x, coefficients))
        information = (x.mT * (weights * p * (1 - p))[:, None]) @ x + prior
        step = np.linalg.solve(information, (_times(x.mT, weights * (y - p)) - coefficients @ prior)[..., None])[..., 0]
        longest = np.abs(step).max(axis=1, keepdims=True)
        coefficients += step / np.maximum(longest, 1)
        if longest.max() < 1e-2:
            break
    chance = special.expit(_times(data.new, coefficients))
    return 1.0 * (rng.random(chance.shape) < chance)
