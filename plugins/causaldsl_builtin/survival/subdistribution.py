"""Fine and Gray's (1999) risk sets, in time proportional to the number of people."""

from __future__ import annotations

import numpy as np

from causaldsl.kit import Array
from causaldsl_builtin.survival.cox import Likelihood
from causaldsl_builtin.survival.follow_up import FollowUp
from causaldsl_builtin.survival.risksets import RiskSets, totals


class SubdistributionSets(RiskSets):
    """Someone with a competing event at T stays at risk at each later t, with the weight G(t-) / G(T-).

    G is the Kaplan-Meier curve of censoring, over everyone. The weight is a product, so running sums still serve
    (Kawaguchi et al. 2021).
    """

    def __init__(self, follow: FollowUp, stratum: Array | None, weights: Array) -> None:
        super().__init__(follow.time, follow.cause == 1, stratum)
        self._time, self._weights = follow.time, weights
        self._stratum = np.zeros(len(weights), np.intp) if stratum is None else stratum
        self._leaving = leaving = RiskSets(follow.time, follow.cause == 0)
        self._followed = leaving.at_risk(weights)
        self._hazard = leaving.failing(weights) / self._followed
        curve = np.cumprod(np.append(1.0, 1 - self._hazard))
        self._staying = curve[np.searchsorted(leaving.times, self.times)]
        self._step_stratum = np.zeros(len(self), np.intp)
        self._step_stratum[self.last[self.event]] = self._stratum[self.event]
        first = np.searchsorted(self._step_stratum, self._stratum)
        following = np.where(self.last == len(self), first, self.last + 1)
        stays = (follow.cause == 2) & (np.append(self._step_stratum, -1)[following] == self._stratum)
        self._kept = np.flatnonzero(stays)
        self._next = following[stays]
        """For those who are kept, the first step after their competing event."""
        self._inverse = 1 / curve[np.searchsorted(leaving.times, follow.time[stays])]

    def at_risk(self, values: Array) -> Array:
        kept = self.running(totals(self._next, (values[self._kept].T * self._inverse).T, len(self)))[:-1]
        return super().at_risk(values) + (kept.T * self._staying).T

    def accumulated(self, values: Array) -> Array:
        sums = super().accumulated(values)
        sums[self._kept] += (self._remaining((values.T * self._staying).T)[self._next].T * self._inverse).T
        return sums

    def _remaining(self, values: Array) -> Array:
        """For each step, the sum from it on within its stratum."""
        sums = np.empty_like(values)
        for start, stop in self._strata:
            sums[start:stop] = np.cumsum(values[start:stop][::-1], axis=0)[::-1]
        return sums

    def through_weights(self, likelihood: Likelihood) -> Array:
        """Each row's effect on the score by way of G: the integral of q(u) dM(u) / (the number followed at u).

        M is the martingale of censoring, and q(u) sums, over the competing events before u and the steps from u on,
        the weight times (x - mean) times the hazard.
        """
        leaving, x, kept = self._leaving, likelihood.x, self._kept
        terms = np.column_stack([np.ones(len(likelihood.step)), likelihood.means]) * likelihood.jump[:, None]
        later = self._remaining(totals(likelihood.step, terms, len(self)) * self._staying[:, None])
        mass = (likelihood.weights * likelihood.risk)[kept] * self._inverse
        own = np.column_stack([mass, x[kept] * mass[:, None]])
        place, q = np.searchsorted(leaving.times, self._time[kept], "right"), np.zeros((len(leaving), x.shape[1]))
        for start, stop in self._strata if len(kept) else ():
            inside = (self._next >= start) & (self._next < stop)
            before = np.cumsum(totals(place[inside], own[inside], len(leaving) + 1), axis=0)[:-1]
            after = np.vstack([later[start:stop], 0 * later[0]])[np.searchsorted(self.times[start:stop], leaving.times)]
            q += before[:, 1:] * after[:, :1] - before[:, :1] * after[:, 1:]
        q /= self._followed[:, None]
        return (leaving.at_event(q) - leaving.accumulated(q * self._hazard[:, None])) * self._weights[:, None]
