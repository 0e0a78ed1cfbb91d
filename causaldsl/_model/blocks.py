"""The variance that randomisation in blocks earns (Ye, Shao, Yi and Zhao 2023)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from causaldsl._numerics.arrays import Array
from causaldsl._numerics.codes import in_order_of_appearance

_LARGE_ARM = 20
"""Where each arm of a stratum has this many units, they pool their degrees of freedom."""


@dataclass(frozen=True, eq=False)
class Blocks:
    """The strata in which every arm has two or more units. Any other stratum is one unit, and needs no credit."""

    split: Array
    """The units of these strata."""
    stratum: Array
    cell: Array
    """Each one's stratum, and its arm within the stratum."""
    counts: Array
    """Units by stratum and arm."""
    imbalance: float
    """The arms' squared imbalance within strata, as a share of what simple randomisation would give."""

    @staticmethod
    def of(strata: Array, arm: Array, arms: int, chances: tuple[float, ...] | Array | None) -> Blocks:
        """From each unit's stratum and arm, and the treated arms' chances if they are known, for all or for each."""
        split = np.flatnonzero(np.bincount(strata)[strata] > 1)
        if not len(split):
            return Blocks(split, split, split, np.zeros((0, arms)), 0.0)
        stratum = in_order_of_appearance(strata[split])
        cell = stratum * arms + arm[split]
        counts = np.bincount(cell, minlength=(stratum.max() + 1) * arms).reshape(-1, arms)
        if isinstance(chances, np.ndarray):
            each = np.column_stack([1 - chances.sum(axis=1), chances])[split]
            expected = np.column_stack([np.bincount(stratum, own) for own in each.T])
        else:
            shares = np.array([1 - sum(chances), *chances]) if chances else counts.sum(axis=0) / len(cell)
            expected = np.outer(counts.sum(axis=1), shares)
        by_chance = (arms - 1) * max(len(cell) - (len(cell) / len(counts) if chances is None else 0), 1)
        pearson = counts.sum(axis=1) @ ((counts - expected) ** 2 / expected).sum(axis=1)
        return Blocks(split, stratum, cell, counts, min(1.0, pearson / by_chance))

    @property
    def small(self) -> Array:
        """Which strata have a small arm."""
        return self.counts.min(axis=1) < _LARGE_ARM

    @property
    def contrasts(self) -> int:
        """The degrees of freedom that the credit takes from small strata."""
        return int((1 - self.imbalance) * self.small.sum() * (self.counts.shape[1] - 1))

    def credit(self, values: Array) -> Array:
        """Influence values without the variation between a stratum's arms, whose sizes the blocks fixed.

        Unfinished blocks and excluded rows leave some imbalance, and that share of the variation stays. An arm with
        m of a stratum's n units keeps its own variance, of which the means hold m/n + imbalance (1 - m/n) units'
        worth; so its sum of squares is scaled from m - 1 to the rest of m.
        """
        if not len(self.split):
            return values
        own, arms = values[self.split], self.counts.shape[1]
        n, m = self.counts.sum(axis=1)[self.stratum], self.counts.ravel()[self.cell]
        stratum_mean = np.bincount(self.stratum, own)[self.stratum] / n
        cell_mean = np.bincount(self.cell, own)[self.cell] / m
        by_arm = (m - m / n - self.imbalance * (1 - m / n)) / (m - 1)
        pooled = (n - 1 - self.imbalance * (arms - 1)) / (n - arms)
        within = (own - cell_mean) * np.sqrt(np.where(self.small[self.stratum], by_arm, pooled))
        credited = values.copy()
        credited[self.split] = stratum_mean + (cell_mean - stratum_mean) * np.sqrt(self.imbalance) + within
        return credited
