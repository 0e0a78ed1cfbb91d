"""A scenario's `poisson_process`: its events over a stretch of follow-up, and their expected number."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from causaldsl._base.errors import DataError
from causaldsl._data.table import Column
from causaldsl._model.fit import Undefined
from causaldsl._numerics.arrays import Array
from causaldsl._simulate.hooks import Forced
from causaldsl_builtin.survival.truth import uncensored

_MOST_EVENTS = 2e7


@dataclass(frozen=True, eq=False)
class EventProcess:
    """Given each person's rate, rate * t^shape events are expected by t."""

    rate: Array
    shape: Array
    step: Array
    seeds: Array

    @staticmethod
    def of(column: Column) -> EventProcess | None:
        return EventProcess(column.values, *column.parts) if column.parts else None

    def expected(self, time: Array) -> Array:
        """Where times are rounded up, an event counts only once its whole step has passed."""
        with np.errstate(all="ignore"):
            reached = np.where(self.step > 0, np.floor(time / self.step + 1e-9) * self.step, time)
        return self.rate * reached**self.shape

    def events(self, start: Array, stop: Array) -> tuple[Array, Array]:
        """Each event's person and time, in order.

        A person's seed alone decides their events, so a study that is cut short has the first of the same ones.
        """
        limit = np.nan_to_num(self.expected(stop))
        if limit.sum() > _MOST_EVENTS:
            raise DataError(
                f"the scenario would draw {limit.sum():.2g} events", help="lower the rate, or end follow-up"
            )
        who, total, found = np.arange(len(limit)), np.zeros(len(limit)), []
        state = np.nan_to_num(self.seeds).astype(np.uint64)
        while len(who):
            state = state + np.uint64(0x9E3779B97F4A7C15)
            total = total - np.log(_uniform(state))
            going = total < limit[who]
            who, total, state = who[going], total[going], state[going]
            found.append((who, total))
        who, total = (np.concatenate(each) for each in zip(*found, strict=True))
        time, step = (total / self.rate[who]) ** (1 / self.shape[who]), self.step[who]
        with np.errstate(all="ignore"):
            time = np.minimum(np.where(step > 0, (np.ceil(time / step) * step).round(11), time), stop[who])
        order = np.lexsort((time, who))
        order = order[time[order] > start[who[order]]]
        return who[order], time[order]


def _uniform(state: Array) -> Array:
    """The SplitMix64 generator (Steele, Lea and Flood 2014), on (0, 1)."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
    return ((state >> np.uint64(11)) + 0.5) / 2.0**53


def expected_counts(arms: Forced, horizon: float) -> Array:
    """Arms by people: the events expected before the horizon and the terminal event, with no censoring."""
    found = []
    for column, drawn in arms:
        if not isinstance(process := column.source, EventProcess):
            raise Undefined("the scenario draws no recurrences; draw them with `poisson_process`")
        found.append(process.expected(np.minimum(uncensored(column.values, column.parts[0], drawn).time, horizon)))
    return np.array(found)
