"""Cox's (1972) proportional hazards model, with strata, weights, and Breslow's or Efron's ties."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from causaldsl.kit import Array, inverse_root
from causaldsl_builtin.survival.risksets import RiskSets, totals

_ITERATIONS = 60
_CONVERGED = 1e-13
_LARGEST_PREDICTOR = 200.0
_STILL_MOVING = 0.01
_LEAST_SIZE = 1e-150


class Likelihood:
    """The partial likelihood at one value of the linear predictor.

    It has a term for each event. Under Efron's ties the j-th of d tied events leaves j / d of them out of its risk set.
    """

    def __init__(self, sets: RiskSets, x: Array, weights: Array, left_out: Array | None, predictor: Array) -> None:
        self.sets, self.x, self.weights, self._left_out = sets, x, weights, left_out
        self.step = sets.last[sets.event]
        self.risk = np.exp(np.clip(predictor, -_LARGEST_PREDICTOR, _LARGEST_PREDICTOR))
        self._tied = np.bincount(self.step, minlength=len(sets))
        self.mass = (sets.failing(weights) / self._tied)[self.step]
        # With late entry the sums are differences, which rounding can take to 0 while a coefficient diverges.
        self.size = np.maximum(self._over_risk_set(weights * self.risk), _LEAST_SIZE)
        self.jump = self.mass / self.size
        self.value = float(weights[sets.event] @ np.log(self.risk[sets.event]) - self.mass @ np.log(self.size))

    def _over_risk_set(self, values: Array) -> Array:
        sums = self.sets.at_risk(values)[self.step]
        if self._left_out is not None:
            sums -= (self.sets.failing(values)[self.step].T * self._left_out).T
        return sums

    def by_step(self, values: Array) -> Array:
        """The mean over each step's terms."""
        return (totals(self.step, values, len(self.sets)).T / self._tied).T

    def exposure(self, values: Array) -> Array:
        """For each row, the sum over the terms of `values` times the row's presence in their risk sets."""
        sums = self.sets.accumulated(totals(self.step, values, len(self.sets)))
        if self._left_out is not None:
            sums -= self.sets.at_event(totals(self.step, (values.T * self._left_out).T, len(self.sets)))
        return sums

    @cached_property
    def means(self) -> Array:
        """For each term, the mean of x in its risk set, weighted by risk."""
        return self._over_risk_set(self.x * (self.weights * self.risk)[:, None]) / self.size[:, None]

    def score(self, factor: Array | float = 1.0) -> Array:
        """The gradient, with each term multiplied by `factor`."""
        event = self.sets.event
        return (self.weights[event] * factor) @ self.x[event] - (self.mass * factor) @ self.means

    def information(self, factor: Array | float = 1.0) -> Array:
        expected = self.weights * self.risk * self.exposure(self.jump * factor)
        return (self.x.T * expected) @ self.x - (self.means.T * (self.mass * factor)) @ self.means

    def score_residuals(self, factor: Array | None = None) -> Array:
        """Each row's weighted integral of (x - mean) dM (Lin and Wei 1989), with each term multiplied by `factor`."""
        observed = self.x * self.sets.event[:, None] - self.sets.at_event(self.by_step(self.means))
        jump = self.jump
        if factor is not None:
            observed[self.sets.event] *= factor[:, None]
            jump = jump * factor
        expected = self.x * self.exposure(jump)[:, None] - self.exposure(self.means * jump[:, None])
        return (observed - expected * self.risk[:, None]) * self.weights[:, None]


@dataclass(frozen=True, eq=False)
class CoxFit:
    """`likelihood`, `standard` and `root` are in terms of the `kept` columns, centred and scaled."""

    likelihood: Likelihood
    standard: Array
    root: Array
    """R with R R' the inverse of the information."""
    centre: Array
    scale: Array
    kept: Array
    redundant: tuple[int, ...]
    diverging: tuple[int, ...]
    """The columns whose coefficients grow without limit, since the likelihood is monotone in them."""
    converged: bool

    def standardised(self, x: Array) -> Array:
        return (x[:, self.kept] - self.centre) / self.scale

    def risk(self, x: Array) -> Array:
        predictor = (x[:, self.kept] - self.centre) @ (self.standard / self.scale)
        return np.exp(np.clip(predictor, -_LARGEST_PREDICTOR, _LARGEST_PREDICTOR))

    def _in_own_units(self, values: Array) -> Array:
        whole = np.full((*values.shape[:-1], len(self.kept) + len(self.redundant)), np.nan)
        whole[..., self.kept] = values / self.scale
        return whole

    @property
    def coefficients(self) -> Array:
        """NaN for a redundant column."""
        return self._in_own_units(self.standard)

    @property
    def covariance(self) -> Array:
        """The inverse of the information."""
        root = self._in_own_units(self.root.T)
        return root.T @ root

    def influence(self, further: Array | float = 0.0) -> Array:
        """Each row's first-order effect on the coefficients, with any `further` effect of it on the score.

        Their sum of squares is the sandwich.
        """
        return self._in_own_units((self.likelihood.score_residuals() + further) @ self.root @ self.root.T)


def fit_cox(
    sets: RiskSets,
    x: Array,
    weights: Array | None = None,
    *,
    efron: bool = False,
    offset: Array | float = 0.0,
    penalty: float = 0.0,
) -> CoxFit:
    """Newton's method with step halving. `penalty` is the precision of a normal prior on each coefficient per SD."""
    weights = np.ones(len(x)) if weights is None else weights
    left_out = _efron_shares(sets) if efron else None
    offset = offset - np.mean(offset) + np.zeros(len(x))
    centre = weights @ x / weights.sum()
    z = np.asfortranarray(x - centre)
    scale = np.where(np.ptp(z, axis=0) > 0, np.sqrt(weights @ z**2 / weights.sum()), np.inf)
    z /= scale
    current = Likelihood(sets, z, weights, left_out, offset)
    information = current.information()
    flat = np.diag(information) <= 1e-10 * current.mass.sum()
    information[flat] = information[:, flat] = 0
    redundant = inverse_root(information, 1e-9)[1] if len(information) else []
    kept = np.setdiff1d(np.arange(x.shape[1]), redundant)
    if redundant:
        z, information = np.asfortranarray(z[:, kept]), information[np.ix_(kept, kept)]
        current = Likelihood(sets, z, weights, left_out, offset)
    beta, move, root, converged = np.zeros(len(kept)), np.zeros(len(kept)), np.zeros((0, 0)), not len(kept)
    for _ in range(_ITERATIONS if len(kept) else 0):
        information[np.diag_indices(len(kept))] = np.maximum(np.diag(information), 0) + penalty
        root, _ = inverse_root(information, 1e-14)
        score = current.score() - penalty * beta
        move = root @ (root.T @ score)
        if converged := bool(move @ score < _CONVERGED * max(current.mass.sum(), 1e3) / 1e3):
            break
        before, length = current.value - penalty * beta @ beta / 2, min(1.0, 5 / np.abs(move).max())
        while True:
            tried = beta + length * move
            current = Likelihood(sets, z, weights, left_out, offset + z @ tried)
            if current.value - penalty * tried @ tried / 2 >= before - 1e-11 * abs(before) or length < 1e-8:
                break
            length /= 2
        beta, information = tried, current.information()
    diverging = tuple(kept[(np.abs(move) > _STILL_MOVING) | ~root.any(axis=1)].tolist())
    return CoxFit(current, beta, root, centre[kept], scale[kept], kept, tuple(redundant), diverging, converged)


def _efron_shares(sets: RiskSets) -> Array:
    step = sets.last[sets.event]
    tied, order = np.bincount(step, minlength=len(sets)), np.argsort(step, kind="stable")
    place = np.empty(len(step))
    place[order] = np.arange(len(step)) - (np.cumsum(tied) - tied)[step[order]]
    return place / tied[step]


def time_scale(time: Array, event: Array, entry: Array | None = None, recurrent: bool = False) -> Array:
    """For each event, the Kaplan-Meier curve just before it, centred.

    That of recurrent events soon falls to 0, so there the events' ranks serve.
    """
    pooled, ones = RiskSets(time, event, entry=entry), np.ones(len(time))
    if recurrent:
        curve = -np.cumsum(np.append(0, pooled.failing(ones))) / event.sum()
    else:
        curve = np.cumprod(np.append(1.0, 1 - pooled.failing(ones) / pooled.at_risk(ones)))
    own = curve[pooled.last[event]]
    return own - own.mean()


def proportionality(fit: CoxFit, curve: Array, columns: list[int]) -> tuple[float, int]:
    """The score test that these coefficients do not change with time, and its degrees of freedom.

    The alternative is linear in `curve`, a `time_scale` (Grambsch and Therneau 1994).
    """
    likelihood = fit.likelihood
    own = np.flatnonzero(np.isin(fit.kept, columns))
    if not len(own) or not np.ptp(curve):
        return np.nan, 0
    shared = likelihood.information(curve)[own] @ fit.root
    information = likelihood.information(curve**2)[np.ix_(own, own)] - shared @ shared.T
    information[np.diag_indices(len(own))] = np.maximum(np.diag(information), 0)
    root, _ = inverse_root(information, 1e-9)
    return float(np.sum((likelihood.score(curve)[own] @ root) ** 2)), root.shape[1]
