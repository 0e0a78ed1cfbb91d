"""Unpenalised generalised linear models, by Newton's method on the Gram matrix."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from causaldsl._numerics.arrays import (
    Array,
    Factored,
    centred_gram,
    centred_product,
    centred_totals,
    compressed,
    inverse_root,
    is_sparse,
)

_EDGE = 1e-13
_STEPS = 100
_TALL = 10_000
"""Beyond so many rows, Newton's method starts from a fit to some of them."""
_PILOT_ROWS_PER_COLUMN = 150


@dataclass(frozen=True)
class Family:
    """`mean` inverts `link`, `slope(eta, mu)` is d mu / d eta, and `loss` is minus the log-likelihood."""

    name: str
    link: Callable[[Array], Array]
    mean: Callable[[Array], Array]
    slope: Callable[[Array, Array], Array]
    variance: Callable[[Array], Array]
    loss: Callable[[Array, Array], Array]
    canonical: bool = True

    def __reduce__(self) -> tuple[Callable[[str], Family], tuple[str]]:
        return family, (self.name,)

    def working(self, y: Array, eta: Array, mu: Array) -> tuple[Array, Array]:
        """Each row's score, and its expected information, with respect to eta."""
        slope = self.slope(eta, mu)
        if self.canonical:
            return y - mu, slope
        ratio = slope / self.variance(mu)
        return (y - mu) * ratio, slope * ratio


def _inside(mu: Array) -> Array:
    return np.minimum(np.maximum(mu, _EDGE), 1 - _EDGE)


def _binomial(
    name: str, link: Callable[[Array], Array], mean: Callable[[Array], Array], slope: Callable[[Array, Array], Array]
) -> Family:
    def loss(y: Array, mu: Array) -> Array:
        return -(y * np.log(mu) + (1 - y) * np.log(1 - mu))

    return Family(
        name,
        lambda mu: link(_inside(mu)),
        lambda eta: _inside(mean(eta)),
        slope,
        lambda mu: mu * (1 - mu),
        loss,
        name == "logistic",
    )


def _exp(eta: Array) -> Array:
    return np.exp(np.minimum(np.maximum(eta, -200), 200))


_FAMILIES = {
    each.name: each
    for each in (
        Family(
            "linear",
            np.asarray,
            np.asarray,
            lambda eta, mu: np.ones_like(eta),
            np.ones_like,
            lambda y, mu: (y - mu) ** 2 / 2,
        ),
        _binomial("logistic", special.logit, lambda eta: 1 / (1 + _exp(-eta)), lambda eta, mu: mu * (1 - mu)),
        _binomial(
            "probit",
            special.ndtri,
            special.ndtr,
            lambda eta, mu: np.exp(-np.minimum(eta**2, 55) / 2) / np.sqrt(2 * np.pi),
        ),
        _binomial(
            "cloglog",
            lambda mu: np.log(-np.log1p(-mu)),
            lambda eta: -np.expm1(-_exp(eta)),
            lambda eta, mu: -np.log1p(-mu) * (1 - mu),
        ),
        Family(
            "poisson",
            lambda mu: np.log(np.maximum(mu, _EDGE)),
            _exp,
            lambda eta, mu: mu,
            np.asarray,
            lambda y, mu: mu - y * np.log(mu),
        ),
    )
}


def family(name: str) -> Family:
    """The family called linear, logistic, probit, cloglog or poisson."""
    return _FAMILIES[name]


@dataclass(frozen=True, eq=False)
class GlmFit:
    """A fitted model. `coefficients` belong to [1, x - centre]; column numbers count the columns of x from 0."""

    family: Family
    centre: Array
    coefficients: Array
    redundant: tuple[int, ...] = ()
    """Columns that the earlier ones determine. Their coefficients are 0."""
    converged: bool = True
    """False where the likelihood has no maximum (separation) or the steps ran out."""
    separating: tuple[int, ...] = ()
    """Columns whose coefficients were still growing when the likelihood stopped improving."""
    _root: Array | None = field(default=None, repr=False)
    """Where the fit has it, R with R R' the inverse of the information."""

    @property
    def _is_regular(self) -> bool:
        return self.converged and not self.redundant

    def linear_predictor(self, x: Array) -> Array:
        return centred_product(x, self.centre, self.coefficients)

    def predict(self, x: Array) -> Array:
        return self.family.mean(self.linear_predictor(x))


def fit_glm(x: Array, y: Array, family_name: str = "linear", weight: Array | None = None) -> GlmFit:
    """Fit y on an intercept and the columns of x. For the linear family y may have a column for each target."""
    chosen = family(family_name)
    if family_name == "linear" and not x.shape[1]:
        return GlmFit(chosen, np.zeros(0), (y[0] + np.average(y - y[0], axis=0, weights=weight))[None])
    centre = np.ones(len(x)) @ x / len(x)
    # Rounding in a constant column's mean would leave a column of noise that looks independent.
    centre = np.where(np.abs(centre - x[0]) <= 1e-12 * np.abs(centre), x[0], centre)
    if family_name == "linear":
        return _least_squares(x, y, centre, weight)
    return _newton(x, y, centre, chosen, weight)


def _least_squares(x: Array, y: Array, centre: Array, weight: Array | None) -> GlmFit:
    gram = centred_gram(x, centre, weight)
    root, redundant = inverse_root(gram)

    def solve(target: Array) -> Array:
        return root @ (root.T @ centred_totals(x, centre, target if weight is None else (target.T * weight).T))

    centred = y - y[0]
    coefficients = solve(centred)
    inflation = (root**2).sum(axis=1) * (np.diag(gram) + gram[0, 0] * np.append(0, centre) ** 2)
    if inflation.max() > 1e4:
        coefficients += solve(centred - centred_product(x, centre, coefficients))
    coefficients[0] += y[0]
    return GlmFit(family("linear"), centre, coefficients, tuple(j - 1 for j in redundant), _root=root)


def _start(x: Array, y: Array, centre: Array, chosen: Family, weight: Array | None) -> Array:
    """The intercept alone; or for a tall table, the fit to a thin slice of it."""
    start = np.zeros(x.shape[1] + 1)
    start[0] = chosen.link(np.average(y, weights=weight))
    stride = len(x) // (_PILOT_ROWS_PER_COLUMN * len(start))
    if stride >= 4 and len(x) > _TALL:
        thin = slice(None, None, stride)
        pilot = _newton(
            np.ascontiguousarray(x[thin]), y[thin], centre, chosen, None if weight is None else weight[thin]
        )
        if pilot._is_regular:
            return pilot.coefficients
    return start


def _newton(x: Array, y: Array, centre: Array, chosen: Family, weight: Array | None) -> GlmFit:
    """Fisher scoring with step halving. The information is formed again only while progress is slow."""

    def weighted(values: Array) -> Array:
        return values if weight is None else values * weight

    beta = _start(x, y, centre, chosen, weight)
    x = compressed(x) if is_sparse(x) else x
    eta = centred_product(x, centre, beta)
    mu = chosen.mean(eta)
    total = len(y) if weight is None else weight.sum()
    size = max(float(weighted(y).sum()), total * 1e-6) if chosen.name == "poisson" else total
    redundant: list[int] | None = None
    stale, last = True, np.inf
    for _ in range(_STEPS):
        score, information = chosen.working(y, eta, mu)
        if stale:
            gram = centred_gram(x, centre, weighted(information))
            if redundant is None:
                spread = np.sqrt(np.diag(gram))
            gram[redundant or []] = gram[:, redundant or []] = 0
            factored = Factored(gram)
            redundant = factored.left_out if redundant is None else redundant
        gradient = centred_totals(x, centre, weighted(score))
        step = factored.solve(gradient)
        gain = float(step @ gradient) / size
        change = centred_product(x, centre, step)
        moved = float(np.abs(change).max())
        if not chosen.canonical and 0 < moved <= 0.5:
            # Expected information can misjudge the curvature, so go to where the slope along the step vanishes.
            ahead = chosen.working(y, eta + change, chosen.mean(eta + change))[0]
            fall = weighted(score - ahead) @ change
            length = min(gain * size / fall, 2.0) if fall > 0 else 1.0
            step, change = step * length, change * length
        elif moved > 0.5:
            # A step this long may overshoot. Shorter ones stay where the quadratic model holds.
            loss = weighted(chosen.loss(y, mu)).sum()
            while weighted(chosen.loss(y, chosen.mean(eta + change))).sum() > loss and np.abs(change).max() > 0.25:
                step, change = step / 2, change / 2
        beta, eta = beta + step, eta + change
        mu = chosen.mean(eta)
        if moved < 1e-9 or (gain < 1e-11 and moved > 0.05 and stale):
            break
        stale, last = moved > 0.5 or moved > last / 8, moved
    converged = moved < 1e-5
    growth = np.abs(step[1:]) * spread[1:]
    separating = () if converged or not growth.size else np.flatnonzero(growth > max(0.2 * growth.max(), 1e-6))
    return GlmFit(chosen, centre, beta, tuple(j - 1 for j in redundant or []), converged, tuple(map(int, separating)))
