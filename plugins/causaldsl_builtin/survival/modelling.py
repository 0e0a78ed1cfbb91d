"""A study's proportional hazards model: Cox's, Andersen and Gill's, or Fine and Gray's."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from causaldsl.kit import Array, Outcome, Undefined
from causaldsl_builtin.survival.cox import CoxFit, fit_cox
from causaldsl_builtin.survival.follow_up import FollowUp, histories_of
from causaldsl_builtin.survival.risksets import RiskSets, totals
from causaldsl_builtin.survival.subdistribution import SubdistributionSets

_NEGLIGIBLE = 0.05
"""The share of the variance below which its shortfall is left, as in R."""


@dataclass(frozen=True, eq=False)
class HazardModel:
    """Its rows are people, or for recurrent events their spells and events."""

    fit: CoxFit
    x: Array
    time: Array
    entry: Array | None
    people: int
    person: Array | None = None
    """Whose each row is, where they are not people."""
    stratum: Array | None = None

    @staticmethod
    def of(
        outcome: Outcome,
        x: Array,
        weights: Array,
        stratum: Array | None,
        offset: Array,
        subdistribution: bool = False,
        efron: bool = True,
    ) -> HazardModel:
        """Efron's method takes tied events to be different people's, so where they are not, Breslow's is used."""
        follow, people, person = FollowUp.of(outcome), len(x), None
        time, event, entry = follow.time, follow.cause == 1, follow.entry
        if histories := histories_of(outcome):
            records = histories.records()
            person, time, event, entry = records.person, records.time, records.event, records.entry
            x, weights, offset = x[person], weights[person], offset[person]
            stratum, efron = None if stratum is None else stratum[person], efron and not histories.has_doubles
        if not event.any():
            raise Undefined("there are no events")
        if subdistribution:
            sets: RiskSets = SubdistributionSets(follow, stratum, weights)
        else:
            sets = RiskSets(time, event, stratum, entry=entry)
        fit = fit_cox(sets, x, weights, efron=efron and not subdistribution, offset=offset)
        return HazardModel(fit, x, time, entry, people, person, stratum)

    @property
    def sets(self) -> RiskSets:
        return self.fit.likelihood.sets

    @property
    def is_likelihood(self) -> bool:
        """Whether the information is the variance of the score, among independent people."""
        return self.person is None and not isinstance(self.sets, SubdistributionSets)

    def by_person(self, values: Array) -> Array:
        return values if self.person is None else totals(self.person, values, self.people)

    def influence(self) -> Array:
        """Each person's effect on the coefficients."""
        sets = self.sets
        further = sets.through_weights(self.fit.likelihood) if isinstance(sets, SubdistributionSets) else 0.0
        return self.by_person(self.fit.influence(further))

    def inflation(self, unit: Array | None, arms: int) -> float:
        """The factor for the residuals of a sandwich that sums within each person's `unit`. The `arms` come last.

        A stratum's hazard is fitted to its r units at risk, so their residuals miss 1 / r of the variance. A stratum
        that lies within one unit loses none.
        """
        own = np.flatnonzero(self.fit.kept >= self.x.shape[1] - arms)
        if self.stratum is None or not len(own):
            return 1.0
        likelihood, count = self.fit.likelihood, self.sets.at_risk(np.ones(len(self.x)))
        at_risk, restored = count[likelihood.step], 0.0
        if unit is not None:
            held = np.unique(
                np.column_stack([self.stratum, unit if self.person is None else unit[self.person]]), axis=0
            )
            at_risk = np.minimum(at_risk, np.bincount(held[:, 0])[self.stratum[self.sets.event]])
            restored = 1 / len(np.unique(held[:, 1]))  # By the design's G / (G - 1).
        missed = np.where(at_risk > 1, 1 / np.maximum(at_risk, 2), 0)
        part, whole = (likelihood.information(each).diagonal()[own].sum() for each in (missed, 1.0))
        shortfall = min(part / whole, 0.5) if whole > 0 else 0.0
        return float(np.sqrt((1 - restored) / (1 - shortfall))) if shortfall - restored > _NEGLIGIBLE else 1.0
