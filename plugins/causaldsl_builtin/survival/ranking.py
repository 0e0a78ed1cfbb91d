"""Composites that compare two people on the most important component on which they differ (Pocock et al. 2012)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from causaldsl.kit import Array

_BLOCK_PAIRS = 1 << 20


@dataclass(frozen=True, eq=False)
class Component:
    """What is known of each person's standing, as whole numbers. Higher is better: a later event, or a larger value."""

    least: Array
    most: Array

    @staticmethod
    def of_event(time: Array, event: Array, horizon: float) -> Component:
        """Someone censored at a time has outlived the events at that time."""
        rank = 2 * np.unique(np.minimum(time, horizon), return_inverse=True)[1].astype(np.int32)
        happened, top = event & (time <= horizon), rank.max() + 1
        return Component(np.where(happened, rank, rank + 1), np.where(happened, rank, top))

    @staticmethod
    def of_values(values: Array) -> Component:
        """A missing value is neither above nor below any other."""
        rank, missing = np.unique(values, return_inverse=True)[1].astype(np.int32), np.isnan(values)
        return Component(np.where(missing, -1, rank), np.where(missing, rank.max() + 1, rank))


def ranks(components: Sequence[Component]) -> list[Array]:
    """Each person's rank by the first component, by the first two, and so on. An event not seen has not happened."""
    found, rank = [], np.zeros(len(components[0].most), dtype=np.int64)
    for each in components:
        rank = np.unique(rank * (int(each.most.max()) + 1) + each.most, return_inverse=True)[1]
        found.append(rank)
    return found


def decided_by_rank(levels: Sequence[Array], treated: Array, control: Array) -> Array:
    """The chances of a win and of a loss on each component, where people have these masses in each arm."""
    totals = np.zeros((len(levels) + 1, 2))
    for j, rank in enumerate(levels):
        own, other = np.bincount(rank, treated), np.bincount(rank, control)
        totals[j + 1] = own @ (np.cumsum(other) - other), other @ (np.cumsum(own) - own)
    return np.diff(totals, axis=0)


@dataclass(frozen=True, eq=False)
class Tournament:
    """Every treated person against every control, over the follow-up that the two share."""

    by_row: Array
    """Each person's chances of a pair that the treated one wins, and loses."""
    decided: Array
    """The chances of a win and of a loss on each component."""

    @staticmethod
    def of(components: Sequence[Component], treated: Array, control: Array) -> Tournament:
        """`treated` and `control` are masses that each sum to 1."""
        own, other = np.flatnonzero(treated), np.flatnonzero(control)
        by_row, decided = np.zeros((2, len(treated))), np.zeros((len(components), 2))
        size = max(1, _BLOCK_PAIRS // len(other))
        for rows in (own[start : start + size] for start in range(0, len(own), size)):
            tied = np.ones((len(rows), len(other)), dtype=bool)
            for j, each in enumerate(components):
                wins, losses = each.least[rows, None] > each.most[other], each.most[rows, None] < each.least[other]
                for side, pairs in enumerate((wins, losses)):
                    table = (pairs & tied).astype(float)
                    chances = table @ control[other]
                    by_row[side, rows] += chances
                    by_row[side, other] += treated[rows] @ table
                    decided[j, side] += treated[rows] @ chances
                tied &= ~(wins | losses)
        return Tournament(by_row, decided)
