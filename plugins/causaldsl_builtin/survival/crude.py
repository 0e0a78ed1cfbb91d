"""Unadjusted means over spells at risk, with each person's influence: the infinitesimal jackknife.

With Y(u) at risk, S the curve of no terminal event and dR(u) the mean gain of those at risk, the mean is the sum of
S(u-) dR(u). For first events that is Kaplan and Meier's or Aalen and Johansen's estimate, and for recurrences Ghosh and
Lin's (2000). With Q(u) what is still to come for someone who survives u, a person moves it by the sum over u of

    S(u-) / Y(u) * [their gain less dR(u), less Q(u) times their terminal event less its hazard].
"""

from __future__ import annotations

import numpy as np

from causaldsl.kit import Array
from causaldsl_builtin.survival.follow_up import FollowUp, Histories, RiskRows
from causaldsl_builtin.survival.risksets import RiskSets, totals


class CrudeCurve:
    def __init__(self, records: RiskRows, ends: Array, mass: Array) -> None:
        """`ends` marks the records of terminal events. `mass` is each person's weight, and 0 for other arms."""
        used = mass[records.person] > 0
        self.records, self.ends, self._people = records[used], ends[used], len(mass)
        own, self._mass = self.records, mass[records.person[used]]
        self.sets = sets = RiskSets(own.time, own.event, entry=own.entry)
        self._size = sets.at_risk(self._mass)
        self.count = sets.at_risk(np.ones(len(self._mass))).round()
        # Sums over spells are differences, so rounding could leave a hazard of 1 a little short.
        all_end = sets.failing(self.ends * 1.0) >= self.count
        self._hazard = np.where(all_end, 1, sets.failing(self._mass * self.ends) / self._size)
        self.survival = np.cumprod(np.append(1.0, 1 - self._hazard))
        """Before each step, and after the last."""

    @staticmethod
    def of_first_events(follow: FollowUp, mass: Array) -> CrudeCurve:
        assert follow.entry is not None
        return CrudeCurve(
            RiskRows(np.arange(len(mass)), follow.entry, follow.time, follow.cause > 0), follow.cause > 0, mass
        )

    @staticmethod
    def of_recurrences(histories: Histories, follow: FollowUp, mass: Array) -> CrudeCurve:
        ended = np.flatnonzero(follow.cause > 0)
        records = RiskRows.of(
            histories, np.append(histories.event_of, ended), np.append(histories.time, follow.time[ended])
        )
        return CrudeCurve(records, np.arange(len(records.time)) >= len(records.time) - len(ended), mass)

    def gains(self, gain: Array) -> Array:
        """S(u-) dR(u) at each step. `gain` is what each of `records` counts for, if it is an event."""
        return self.survival[:-1] * self.sets.failing(self._mass * gain) / self._size

    def mean(self, horizon: float, gain: Array, spared: float = 0.0, leverage: bool = False) -> tuple[float, Array]:
        """The mean, and its derivative in each person's weight. `spared` is for reaching the horizon.

        With `leverage`, a residual among r at risk is taken about the other r - 1, as the jackknife takes it.
        """
        sets, inside = self.sets, self.sets.times <= horizon
        steps = self.gains(gain) * inside
        value = float(steps.sum() + spared * self.survival[inside.sum()])
        rest = 1 - self._hazard
        to_come = np.divide(value - np.cumsum(steps), rest, out=np.zeros(len(rest)), where=rest > 0)
        scale = inside / self._size
        if leverage:
            scale *= self.count / np.maximum(self.count - 1, 1)
        own = gain * sets.at_event(scale * self.survival[:-1]) - self.ends * sets.at_event(scale * to_come)
        expected = sets.accumulated(scale * (steps - self._hazard * to_come))
        return value, totals(self.records.person, own - expected, self._people)
