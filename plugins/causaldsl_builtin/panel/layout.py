"""A panel as units by periods, with its cohorts and their comparisons."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from causaldsl._bind.bound import Bound
from causaldsl._numerics.arrays import Array
from causaldsl._numerics.codes import in_order_of_appearance
from causaldsl_builtin.panel.rows import START, places, times_of


@dataclass(frozen=True)
class Change:
    """One cohort's change between two periods, which go by their places."""

    start: float
    base: int
    period: int
    is_treated: bool
    event_time: float


@dataclass(frozen=True, eq=False)
class PanelLayout:
    row: Array
    """Units by periods: the place among the rows given, or -1."""
    first: Array
    """Each unit's earliest row."""
    start: Array
    """The time at which each unit's treatment starts, or infinity."""
    times: Array
    labels: dict[float, str]
    """Of every time in the table."""
    ranks: dict[float, float]
    """Where times are dates or labels, their places in order. Otherwise the times themselves."""

    @staticmethod
    def of(bound: Bound, rows: Array) -> PanelLayout:
        sample, column = bound.sample, bound.sample.variables[places(bound.settings)[1]]
        assert sample.person is not None
        whole = times_of(column)
        unit = in_order_of_appearance(sample.person[rows])
        times, period = np.unique(whole[sample.positions[rows]], return_inverse=True)
        row = np.full((unit.max() + 1, len(times)), -1)
        row[unit, period] = np.arange(len(rows))
        first = row[np.arange(len(row)), np.argmax(row >= 0, axis=1)]
        every, where = np.unique(whole, return_index=True)
        labels = {time: column.label(column.values[j]) for time, j in zip(every.tolist(), where, strict=True)}
        counts_periods = column.is_date or column.ordered
        ranks = {time: float(k) if counts_periods else time for k, time in enumerate(labels)}
        return PanelLayout(row, first, sample.column(START).values[rows][first], times, labels, ranks)

    @property
    def cohorts(self) -> list[float]:
        return np.unique(self.start[np.isfinite(self.start)]).tolist()

    def comparisons(self, earlier: bool) -> Iterator[Change]:
        """A treated period is set against the last before treatment, and an `earlier` one against the one before it."""
        for start in self.cohorts:
            last = int(np.searchsorted(self.times, start)) - 1
            for period in range(1 if earlier else last + 1, len(self.times)) if last >= 0 else ():
                since = round(self.ranks[self.times[period]] - self.ranks[start], 9) + 0.0
                yield Change(start, min(last, period - 1), period, period > last, since)

    def members(self, each: Change, controls: str) -> tuple[Array, Array]:
        """The cohort's units and their controls, among those that have both periods."""
        seen = (self.row[:, each.base] >= 0) & (self.row[:, each.period] >= 0)
        untreated = np.isinf(self.start) if controls == "never" else self.start > self.times[each.period]
        return seen & (self.start == each.start), seen & untreated & (self.start != each.start)

    def part_of(self, each: Change, over: str) -> tuple[float, str | None] | None:
        """The estimate to which a comparison belongs: its place in order, and its label."""
        if over == "event_time":
            return each.event_time, f"event_time={each.event_time:g}"
        if not each.is_treated:
            return None
        return (each.start, f"cohort={self.labels[each.start]}") if over == "cohort" else (0.0, None)
