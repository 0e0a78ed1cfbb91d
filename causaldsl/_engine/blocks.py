"""The variance that randomisation in blocks earns (Ye, Shao, Yi and Zhao 2023)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from causaldsl._bind.binder import Bound
from causaldsl._numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Blocks:
    """Each unit's stratum and its cell, which is its arm within the stratum."""

    stratum: Array
    cell: Array
    imbalance: float
    """The arms' squared imbalance within strata, as a share of what simple randomisation would give."""

    @staticmethod
    def of(bound: Bound) -> Blocks | None:
        """None unless units were randomised in blocks."""
        sample, design = bound.sample, bound.settings.design
        if design["scheme"] != "blocks":
            return None
        stratum = sample.unit_level(np.zeros_like(sample.arm) if sample.stratum is None else sample.stratum)
        arm, arms = sample.unit_level(sample.arm), len(sample.arm_labels)
        if stratum is None or arm is None:
            return None
        cell = stratum * arms + arm
        counts = np.bincount(cell, minlength=(stratum.max() + 1) * arms).reshape(-1, arms)
        shares = np.array([1 - sum(design["p"]), *design["p"]]) if design["p"] else counts.sum(axis=0) / len(arm)
        expected = np.outer(counts.sum(axis=1), shares)
        by_chance = (arms - 1) * max(len(arm) - (0 if design["p"] else len(arm) / len(counts)), 1)
        pearson = counts.sum(axis=1) @ ((counts - expected) ** 2 / expected).sum(axis=1)
        return Blocks(stratum, cell, min(1.0, pearson / by_chance))

    def credit(self, values: Array) -> Array:
        """Influence values without the variation between a stratum's arms, whose sizes the blocks fixed.

        Unfinished blocks and excluded rows leave some imbalance, and that share of the variation stays. The variation
        within arms is scaled for the degrees of freedom that their means took. A stratum with no more units than
        arms is left as it is.
        """
        size, cell_size = np.bincount(self.stratum)[self.stratum], np.bincount(self.cell)[self.cell]
        arms = np.rint(np.bincount(self.stratum, 1 / cell_size))[self.stratum]
        stratum_mean = np.bincount(self.stratum, values)[self.stratum] / size
        cell_mean = np.bincount(self.cell, values)[self.cell] / cell_size
        freedom = (size - 1 - self.imbalance * (arms - 1)) / np.maximum(size - arms, 1)
        between, within = (cell_mean - stratum_mean) * np.sqrt(self.imbalance), (values - cell_mean) * np.sqrt(freedom)
        return np.where(size > arms, stratum_mean + between + within, values)
