"""A survey that drew its primary sampling units, with replacement, within strata."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from causaldsl._numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Survey:
    stratum: Array
    """That of each analysed row."""
    sizes: Array
    """How many units each stratum has in the whole table, with or without an analysed row."""

    def take(self, rows: Array) -> Survey:
        return replace(self, stratum=self.stratum[rows])

    def df(self, rows: Array | slice = slice(None)) -> int:
        """Units less strata, over the strata that have any of these rows."""
        return int((self.sizes[np.unique(self.stratum[rows])] - 1).sum())

    def centred(self, totals: Array, stratum: Array) -> Array:
        """Values whose sum of squares is that over strata of n / (n - 1) sum (total - stratum's mean)^2.

        A unit with no analysed row has a total of 0 and no place in the array. With k of a stratum's n units present,
        taking away only the share 1 - sqrt(1 - k / n) of their mean gives the same sums of squares and products.
        """
        n, k = self.sizes[stratum], np.bincount(stratum)[stratum]
        mean = np.bincount(stratum, totals)[stratum] / k
        return np.sqrt(n / (n - 1)) * (totals - (1 - np.sqrt(1 - k / n)) * mean)

    def resample(self, stratum: Array, generator: np.random.Generator) -> tuple[Array, Array]:
        """n - 1 of each stratum's n units, and the factor n / (n - 1) for their weights (Rao and Wu 1988)."""
        present = np.bincount(stratum, minlength=len(self.sizes))
        of = np.repeat(np.arange(len(present)), np.where(present > 0, self.sizes - 1, 0))
        place = generator.integers(self.sizes[of])
        of, place = of[place < present[of]], place[place < present[of]]
        units = np.argsort(stratum, kind="stable")[(np.cumsum(present) - present)[of] + place]
        return units, self.sizes[of] / (self.sizes[of] - 1)
