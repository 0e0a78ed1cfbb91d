"""The cells into which time is cut: one for each event time, or fewer where those are too many."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from causaldsl.kit import Array


@dataclass(frozen=True, eq=False)
class TimeGrid:
    """A cell's events are taken to happen together, at their mean time.

    Someone censored in a cell is at risk in it if they reach that time. The errors of those who do and those who do
    not cancel, so that what remains falls with the square of the cells' width.
    """

    edges: Array
    """The last event time of each cell."""
    times: Array
    merged: Array
    """Whether each cell holds several times."""

    @staticmethod
    def of(events: Array, most: int | None = None, cells: int | None = None) -> TimeGrid:
        """With over `most` distinct times there are about `cells`, each narrow both in time and in events."""
        times, counts = np.unique(events, return_counts=True)
        if most is None or len(times) <= most:
            return TimeGrid(times, times, np.zeros(len(times), dtype=bool))
        cells = cells or most
        progress = 0.75 * (np.cumsum(counts) - counts) / len(events) + 0.25 * (times - times[0]) / np.ptp(times)
        alone = counts > max(len(events) / cells, 1)
        # The offset keeps a round number's cell from depending on how the unit of time rounds.
        starts = np.diff(np.floor(progress * cells + 0.318), prepend=-1) > 0
        first = np.flatnonzero(starts | alone | np.append(False, alone[:-1]))
        last = np.append(first[1:], len(times)) - 1
        means = np.add.reduceat(times * counts, first) / np.add.reduceat(counts, first)
        return TimeGrid(times[last], np.clip(means, times[first], times[last]), last > first)

    def __len__(self) -> int:
        return len(self.edges)

    def reach(self, time: Array, event: Array, early: Array | None = None) -> tuple[Array, Array]:
        """The number of cells in which each row is at risk, and whether it has its event in the last of them."""
        cell = np.searchsorted(self.edges, time)
        inside = event & (cell < len(self))
        reached = np.searchsorted(self.times, time, side="right")
        if early is not None:
            reached = np.where(early, np.searchsorted(self.times, time), reached)
        return np.where(inside, cell + 1, reached), inside
