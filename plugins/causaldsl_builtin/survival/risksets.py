"""Sums over the people at risk at each event time, in time proportional to the number of people."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from causaldsl.kit import Array


def totals(codes: Array, values: Array, size: int) -> Array:
    """The sum of `values` for each code. A matrix has a row for each of `codes`."""
    if values.ndim == 1:
        return np.bincount(codes, values, size).astype(float, copy=False)
    sums = np.empty((size, values.shape[1]), order="F")
    for j in range(values.shape[1]):
        sums[:, j] = np.bincount(codes, values[:, j], size)
    return sums


class RiskSets:
    """A step is a time at which a stratum has an event. Steps run by stratum, and then by time."""

    def __init__(
        self,
        time: Array,
        event: Array,
        stratum: Array | None = None,
        early: Array | None = None,
        entry: Array | None = None,
    ) -> None:
        """A row is at risk after its `entry` and at its own time, unless it is `early`: it then leaves before that
        time's events. A row that enters at its own time is never at risk, but its event is counted.
        """
        order = np.argsort(time)
        ordered, rank, last = time[order], np.empty_like(order), np.empty_like(order)
        is_new = np.append(True, ordered[1:] != ordered[:-1])[: len(time)]
        distinct, rank[order] = ordered[is_new], is_new.cumsum() - 1
        width = len(distinct) + 1
        key = rank + 1 if stratum is None else stratum * width + rank + 1
        steps = np.unique(key[event])
        # The search is several times as fast in order of time.
        last[order] = np.searchsorted(steps, (key if early is None else key - early)[order], side="right") - 1
        last[np.append(steps // width, -1)[last] != key // width] = len(steps)
        self.event = event
        self.times = distinct[steps % width - 1]
        self.last = last
        """The last step at which each row is at risk; the number of steps where there is none."""
        self.missed: Array | None = None
        """With late entry, the last step before each row is at risk, in the same way."""
        if entry is not None:
            entered = key - rank - 1 + np.searchsorted(distinct, entry, side="right")
            self.missed = np.searchsorted(steps, entered, side="right") - 1
            self.missed[np.append(steps // width, -1)[self.missed] != key // width] = len(steps)
        self._strata = list(pairwise([0, *(np.flatnonzero(np.diff(steps // width)) + 1).tolist(), len(steps)]))

    def __len__(self) -> int:
        return len(self.times)

    def at_risk(self, values: Array) -> Array:
        """For each step, the sum over the rows at risk."""
        sums = totals(self.last, values, len(self) + 1)[:-1]
        if self.missed is not None:
            sums -= totals(self.missed, values, len(self) + 1)[:-1]
        for start, stop in self._strata:
            sums[start:stop] = np.cumsum(sums[start:stop][::-1], axis=0)[::-1]
        return sums

    def failing(self, values: Array) -> Array:
        """For each step, the sum over the rows that have their event."""
        return totals(self.last[self.event], values[self.event], len(self))

    def accumulated(self, values: Array) -> Array:
        """For each row, the sum over the steps at which it is at risk."""
        sums = self.running(values)
        return sums[self.last] if self.missed is None else sums[self.last] - sums[self.missed]

    def running(self, values: Array) -> Array:
        """For each step, the sum up to it within its stratum; and then a 0."""
        sums = np.zeros((len(self) + 1, *values.shape[1:]))
        for start, stop in self._strata:
            sums[start:stop] = np.cumsum(values[start:stop], axis=0)
        return sums

    def at_event(self, values: Array) -> Array:
        """For each row, the value at the step of its event, or 0."""
        own = np.zeros((len(self.last), *values.shape[1:]))
        own[self.event] = values[self.last[self.event]]
        return own
