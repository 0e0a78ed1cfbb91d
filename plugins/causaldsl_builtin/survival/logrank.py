"""The covariate-adjusted, stratified log-rank test and its marginal hazard ratio (Ye, Shao and Yi 2024)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from causaldsl.kit import Array, inverse_root
from causaldsl_builtin.survival.risksets import RiskSets, totals

_LARGEST = 30.0
_CLUSTERS_PER_TERM = 100
"""In an arm. With more, no cluster moves the slopes enough to matter."""
_NEGLIGIBLE = 0.05
"""The share of the variance below which the error of the slopes is left out, as in large samples."""


@dataclass(frozen=True, eq=False)
class Score:
    """The treated arm's observed less expected events, after adjustment."""

    value: float
    variance: float
    terms: Array
    """Each row's weighted part (Lin and Wei 1989), for the robust variance and for correlations."""


class LogRank:
    """Two arms, compared within strata."""

    def __init__(
        self,
        time: Array,
        event: Array,
        treated: Array,
        x: Array,
        stratum: Array | None = None,
        weights: Array | None = None,
        cluster: Array | None = None,
        entry: Array | None = None,
    ) -> None:
        """With `weights` or a `cluster`, only the terms give a variance."""
        self._time, self._event, self._cluster = time, event, cluster
        self._sets, self._treated = RiskSets(time, event, stratum, entry=entry), treated
        self._stratum = np.zeros(len(time), np.intp) if stratum is None else np.unique(stratum, return_inverse=True)[1]
        self._weights = w = np.ones(len(time)) if weights is None else weights / weights.mean()
        self._x = _centred(x, self._stratum, w)
        self.columns = int(self._x.any(axis=0).sum())
        self._at_risk = self._sets.at_risk(w * ~treated), self._sets.at_risk(w * treated)
        self._events, self._observed = self._sets.failing(w), w @ (event & treated)
        self._counts = self._sets.failing(np.ones(len(time))), self._sets.at_risk(np.ones(len(time)))

    @property
    def tied(self) -> float:
        """For the average event, the share of those at risk who have theirs at the same time."""
        events, at_risk = self._counts
        return float(events @ ((events - 1) / at_risk) / max(events.sum(), 1))

    def shortfall(self, unit: Array) -> float:
        """The share of the score's variance that the squares of these units' terms miss.

        The hazard is fitted to the r units at risk in a stratum, so their residuals lose 1 / r. One unit loses none.
        """
        order = np.lexsort((self._time, unit, self._stratum))
        is_last = np.ones(len(order))
        is_last[order[:-1]] = (np.diff(unit[order]) != 0) | (np.diff(self._stratum[order]) != 0)
        units, share = self._sets.at_risk(is_last).round(), self._share(0.0)
        information = self._events * share * (1 - share)
        return float(information @ np.where(units > 1, 1 / units, 0) / (information.sum() or 1))

    def informative_censoring(self, censored: Array) -> float:
        """The larger of the arms' z statistics for censoring against the risk that the covariates predict."""
        if not self.columns:
            return 0.0
        found = [0.0]
        for arm in (self._treated, ~self._treated):
            time, stratum, w, x = (each[arm] for each in (self._time, self._stratum, self._weights, self._x))
            event, censoring = (_residuals(time, each[arm], stratum, w) for each in (self._event, censored))
            risk = x @ _slopes(x, event, stratum, w)[0]
            terms = w * censoring * _centred(risk[:, None], stratum, w)[:, 0]
            found.append(abs(terms.sum()) / np.sqrt(terms @ terms) if terms.any() else 0.0)
        return max(found)

    def _share(self, theta: float) -> Array:
        """The treated arm's share of the risk at each step, if the log hazard ratio is theta."""
        control, treated = self._at_risk
        return treated / (treated + control * np.exp(-theta))

    def _unadjusted(self, theta: float) -> tuple[float, float]:
        """The score and the information."""
        share = self._share(theta)
        return self._observed - self._events @ share, self._events @ (share * (1 - share))

    def _adjustment(self, theta: float) -> Score:
        """What chance imbalance adds to the score and to its variance, and each row's part without it."""
        sets, treated, x, share = self._sets, self._treated, self._x, self._share(theta)
        jumps = self._events / (self._at_risk[0] + self._at_risk[1] * np.exp(theta))
        derived = np.where(
            treated,
            sets.at_event(1 - share) - np.exp(theta) * sets.accumulated((1 - share) * jumps),
            sets.at_event(share) - sets.accumulated(share * jumps),
        )
        w, signed = self._weights, np.where(treated, derived, -derived)
        if not x.shape[1]:
            return Score(0.0, 0.0, w * signed)
        fits = [_slopes(x[arm], derived[arm], self._stratum[arm], w[arm]) for arm in (~treated, treated)]
        fitted = [x @ slopes for slopes, _ in fits]
        both, p, sizes = fitted[0] + fitted[1], w @ treated / len(w), np.bincount(self._stratum)[self._stratum]
        spread = w * p * (1 - p) * sizes / np.maximum(sizes - 1, 1)
        variance = both**2 @ spread
        # The slopes' error counts twice: it passes for variance explained, and it adds variance of its own.
        noise = 2 * np.sum((x.T * spread) @ x * (fits[0][1] + fits[1][1]))
        if noise > _NEGLIGIBLE * (self._unadjusted(theta)[1] - variance):
            variance -= noise
        imbalance = fitted[1] @ (w * treated) - fitted[0] @ (w * ~treated)
        if self._cluster is not None:
            both = both - sum(
                self._overfit(arm, derived - each) for arm, each in zip((~treated, treated), fitted, strict=True)
            )
        return Score(imbalance, variance, w * (signed - (treated - p) * both))

    def _overfit(self, arm: Array, residuals: Array) -> Array:
        """How much of each row's prediction from this arm's slopes is due to its own cluster.

        Slopes that see a cluster take up some of its noise, which the sandwich would then miss.
        """
        assert self._cluster is not None
        found, rows = np.zeros(len(arm)), np.flatnonzero(arm)
        clusters = np.unique(self._cluster[rows])
        if len(clusters) == len(rows) or len(clusters) > _CLUSTERS_PER_TERM * self.columns:
            return found
        w, stratum, root = self._weights[rows], self._stratum[rows], np.sqrt(self._weights[rows])[:, None]
        x, y = (_centred(each[rows], stratum, w) * root for each in (self._x, residuals[:, None]))
        whitening = inverse_root(x.T @ x)[0]
        x = x @ whitening
        for each in clusters:
            own, everyone = self._cluster[rows] == each, self._cluster == each
            shares, axes = np.linalg.eigh(np.eye(x.shape[1]) - x[own].T @ x[own])
            # A slope that only this cluster informs cannot be fitted without it.
            change = axes @ (axes.T @ (y[own, 0] @ x[own]) / np.where(shares > 1e-8, shares, np.inf))
            found[everyone] = self._x[everyone] @ (whitening @ change)
        return found

    def test(self) -> Score:
        """At no effect, with the hypergeometric variance for ties."""
        share, (events, total), adjustment = self._share(0.0), self._counts, self._adjustment(0.0)
        variance = (self._events * (total - events) / np.maximum(total - 1, 1)) @ (share * (1 - share))
        return Score(self._unadjusted(0.0)[0] - adjustment.value, variance - adjustment.variance, adjustment.terms)

    def estimate(self) -> Score | None:
        """The log hazard ratio at which the adjusted score is 0. None where there is no finite one."""
        if (crude := self._solve(0.0)) is None:
            return None
        adjustment = self._adjustment(crude)
        if (theta := self._solve(adjustment.value)) is None:
            return None
        information = self._unadjusted(theta)[1]
        return Score(theta, (information - adjustment.variance) / information**2, adjustment.terms / information)

    def _solve(self, wanted: float) -> float | None:
        """Newton's method, kept inside a bracket. The score falls as theta rises."""
        low, high, theta = -_LARGEST, _LARGEST, 0.0
        if not self._unadjusted(high)[0] + 1e-6 < wanted < self._unadjusted(low)[0] - 1e-6:
            return None
        for _ in range(200):
            score, information = self._unadjusted(theta)
            if abs(move := (score - wanted) / information) < 1e-12:
                break
            low, high = (theta, high) if move > 0 else (low, theta)
            theta = theta + move if low < theta + move < high else (low + high) / 2
        return theta


def _residuals(time: Array, event: Array, stratum: Array, weights: Array) -> Array:
    """Martingale residuals, about each stratum's Nelson-Aalen hazard."""
    sets = RiskSets(time, event, stratum)
    return event - sets.accumulated(sets.failing(weights) / sets.at_risk(weights))


def _centred(x: Array, stratum: Array, weights: Array) -> Array:
    """Less each stratum's mean, and exactly 0 where the stratum has one value."""
    size = stratum.max() + 1
    first = np.zeros(size, dtype=np.intp)
    first[stratum] = np.arange(len(x))
    x = x - x[first][stratum]
    sums = np.bincount(stratum, weights)
    return x - (totals(stratum, x * weights[:, None], size) / np.where(sums > 0, sums, 1)[:, None])[stratum]


def _slopes(x: Array, y: Array, stratum: Array, weights: Array) -> tuple[Array, Array]:
    """Least squares within strata, and its covariance. What the rows cannot estimate takes the smallest slopes."""
    x, y = (_centred(each, stratum, weights) * np.sqrt(weights)[:, None] for each in (x, y[:, None]))
    y = y[:, 0]
    gram = x.T @ x
    root, left_out = inverse_root(gram)
    inverse = root @ root.T
    if left_out:
        scale = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), np.inf))
        scale = np.outer(scale, scale)
        inverse = np.linalg.pinv(gram / scale, rcond=1e-11, hermitian=True) / scale
    slopes, within = inverse @ (y @ x), len(y) - len(np.unique(stratum))
    # An exact fit says nothing of the residuals, so all of y stands for them.
    df = within - (x.shape[1] - len(left_out))
    variance = np.sum((y - x @ slopes) ** 2) / df if df > 0 else y @ y / max(within, 1)
    return slopes, variance * inverse
