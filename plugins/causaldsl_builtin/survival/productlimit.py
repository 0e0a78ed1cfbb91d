"""Unadjusted curves: Kaplan and Meier's (1958), and with a competing event Aalen and Johansen's (1978)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from causaldsl.kit import Array
from causaldsl_builtin.survival.follow_up import FollowUp, Parted, histories_of
from causaldsl_builtin.survival.risksets import RiskSets


@dataclass(frozen=True, eq=False)
class ProductLimit:
    """The hazards at each event time."""

    times: Array
    hazard: Array
    """Of any event."""
    own_hazard: Array
    """Of the event of interest."""
    at_risk: Array
    """With weights, Kish's effective number."""

    @staticmethod
    def of(time: Array, cause: Array, weights: Array | None = None, entry: Array | None = None) -> ProductLimit:
        weights = np.ones(len(time)) if weights is None else weights
        sets = RiskSets(time, (cause > 0) & (True if entry is None else entry < time), entry=entry)
        mass = sets.at_risk(weights)
        hazard, own_hazard = (np.minimum(sets.failing(each) / mass, 1) for each in (weights, weights * (cause == 1)))
        return ProductLimit(sets.times, hazard, own_hazard, mass**2 / sets.at_risk(weights**2))

    def survival(self) -> Array:
        return np.cumprod(1 - self.hazard)

    def incidence(self) -> tuple[Array, Array]:
        """The cumulative incidence and its standard error, which is Greenwood's where nothing competes."""
        before = np.append(1.0, self.survival())[:-1]
        curve = np.cumsum(before * self.own_hazard)
        rest = 1 - self.hazard
        greenwood = np.divide(self.hazard, self.at_risk * rest, out=np.zeros(len(rest)), where=rest > 1e-12)
        own = before * self.own_hazard / self.at_risk
        # The sum over u of (F(t) - F(u))^2 greenwood - 2 (F(t) - F(u)) own + the binomial variance of the step.
        variance = curve**2 * np.cumsum(greenwood) - 2 * curve * np.cumsum(curve * greenwood + own)
        variance += np.cumsum(curve**2 * greenwood + 2 * curve * own + before * own * (1 - self.own_hazard))
        return curve, np.sqrt(np.maximum(variance, 0))

    def median(self) -> float | None:
        """Where the event-free curve falls to a half, or the middle of the stretch on which it equals that."""
        return self._half(self.survival())

    def median_interval(self, critical: float) -> tuple[float | None, float | None]:
        """The times at which the log-log band holds a half (Brookmeyer and Crowley 1982). None is not reached."""
        curve = self.survival()
        with np.errstate(all="ignore"):
            spread = critical * np.sqrt(np.cumsum(self.hazard / (self.at_risk * (1 - self.hazard)))) / -np.log(curve)
            lower, upper = (np.where(curve > 1e-12, curve ** np.exp(sign * spread), np.nan) for sign in (1, -1))
        return self._half(lower), self._half(upper)

    def _half(self, curve: Array) -> float | None:
        reached, passed = self.times[curve <= 0.5 + 1e-9], self.times[curve < 0.5 - 1e-9]
        if not len(reached):
            return None
        return float((reached[0] + passed[0]) / 2 if len(passed) else reached[0])


def hazard_predictors(outcome: Parted) -> Array:
    """The Nelson-Aalen hazard over each person's time at risk, and each cause's indicator (White and Royston 2009).

    Recurrences add the same two for their own rate. All are 0 where the outcome is missing.
    """
    follow, known = FollowUp.of(outcome), ~np.isnan(outcome.values)
    cause, time = np.where(known, follow.cause, 0), np.where(known, follow.time, -1)
    entry = None if follow.entry is None else np.where(known, follow.entry, -1)
    columns = [_expected(time, cause == 1, entry), cause == 1, cause == 2]
    if histories := histories_of(outcome):
        own = histories.records()
        columns += np.bincount(own.person, _expected(own.time, own.event, own.entry), len(known)), histories.counts()
    return np.column_stack(columns)


def _expected(time: Array, event: Array, entry: Array | None) -> Array:
    sets, ones = RiskSets(time, event, entry=entry), np.ones(len(time))
    return sets.accumulated(sets.failing(ones) / sets.at_risk(ones))


def censoring_weights(time: Array, cause: Array, horizon: float) -> Array:
    """1 / G just before each time or the horizon, where G is the Kaplan-Meier curve of censoring.

    With these, the share of events among those whose outcome is known is the product-limit estimate.
    """
    times, censored = np.unique(time[cause == 0], return_counts=True)
    later = len(time) - np.searchsorted(np.sort(time), times, "right")
    staying = np.cumprod(np.append(1.0, later / (later + censored)))
    return 1 / staying[np.searchsorted(times, np.minimum(time, horizon))]
