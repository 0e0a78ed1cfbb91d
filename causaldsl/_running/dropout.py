"""Weighting for missing outcomes, for any procedure that takes weights.

In each arm a logistic regression on the covariates gives each row's chance p of having its outcome. Those who have it
are weighted by 1 / p, and every row's effect on that regression joins its influence (Robins, Rotnitzky and Zhao 1994).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from causaldsl._base.errors import counted
from causaldsl._model.fit import Undefined
from causaldsl._model.outcome import Outcome, Status
from causaldsl._model.study import Study
from causaldsl._numerics.arrays import Array, inverse_root
from causaldsl._numerics.glm import fit_glm

_FLOOR, _UNLIKELY = 0.01, 0.05
_EVENTS_PER_TERM = 5


def cannot_be_missing(outcome: Outcome) -> Array:
    """Those whose value a strategy fixed, if it is known of all the missing that it did not fix theirs."""
    is_known = outcome.event_unknown is None or not outcome.event_unknown.any()
    return (outcome.status == Status.FIXED) & is_known


@dataclass(frozen=True, eq=False)
class Observing:
    """Who has the outcome, and how likely that was. Its arrays cover all the study's rows."""

    study: Study
    seen: Array
    chance: Array
    models: list[tuple[Array, Array, Array]]
    """For each arm that has gaps: its rows, their columns scaled so that the information is 1, and their scores."""

    @staticmethod
    def of(study: Study, levels: list[Array]) -> Observing:
        """`levels` has the codes of any factors that the procedure holds apart from its covariates."""
        seen, chance, models = study.outcomes[0].present, np.ones(len(study)), []
        columns = np.column_stack([study.covariates, *(each[:, None] == np.unique(each)[1:] for each in levels)])
        for arm, name in enumerate(study.design.arm_labels):
            rows = np.flatnonzero((study.arm == arm) & ~cannot_be_missing(study.outcomes[0]))
            if seen[rows].all():
                continue
            if not seen[rows].any():
                raise Undefined(f"no one in arm `{name}` has the outcome")
            x, weights, target = columns[rows], study.weights[rows], seen[rows] * 1.0
            events, mean = min(target.sum(), len(rows) - target.sum()), np.average(target, weights=weights)
            if events < _EVENTS_PER_TERM * x.shape[1]:
                # Shrinking the target towards its mean rules out separation.
                target = mean + (target - mean) * events / (events + x.shape[1])
            chance[rows] = p = fit_glm(x, target, "logistic", weights).predict(x).clip(_FLOOR, 1)
            z = np.column_stack([np.ones(len(x)), x - x.mean(axis=0)])
            z = z @ inverse_root((z.T * (weights * p * (1 - p))) @ z)[0]
            models.append((rows, z, weights * (target - p)))
        return Observing(study, seen, chance, models)

    @property
    def warnings(self) -> list[str]:
        if not (low := int(np.count_nonzero(self.seen & (self.chance < _UNLIKELY)))):
            return []
        return [
            f"{self.study.about}: the chance of being observed is below {_UNLIKELY} for "
            f"{counted(low, 'observed row')}, whose weight can dominate the estimate; use fewer terms"
        ]

    def weighted(self, rows: Array, factors: Array) -> Study:
        """The study of these rows, which may repeat, with their weights multiplied by `factors`."""
        taken, weights = self.study.take(rows), self.study.weights[rows] * factors
        return replace(taken, design=replace(taken.design, weights=weights / weights.mean()))

    def influence(self, own: Array, rows: Array, slopes: Array) -> Array:
        """For all the study's rows, from the influence of a fit to `weighted` rows.

        `slopes` has the derivative of each one's log weight in the logit of its chance.
        """
        effects, moves = np.zeros((2, len(self.study), own.shape[1]))
        np.add.at(effects, rows, own / len(rows))
        np.add.at(moves, rows, own * slopes[:, None] / len(rows))
        for members, z, scores in self.models:
            effects[members] += (z * scores[:, None]) @ (z.T @ moves[members])
        return effects * len(effects)
