"""The assignments that a randomisation could have made."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from causaldsl._numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Assignments:
    """The ways to deal one treated arm and control among their units, with each stratum's counts held fixed."""

    arm: int
    observed: Array
    """Each unit's arm."""
    unit: Array
    """Each row's unit."""
    movable: Array
    """The units in these two arms, by stratum."""
    stratum: Array
    """Of each of those."""

    @staticmethod
    def of(arms: Array, arm: int, unit: Array, stratum: Array) -> Assignments:
        """From each row's arm, unit of randomisation and stratum."""
        first = np.unique(unit, return_index=True)[1]
        observed, stratum = arms[first], stratum[first]
        movable = np.flatnonzero((observed == 0) | (observed == arm))
        movable = movable[np.argsort(stratum[movable], kind="stable")]
        return Assignments(arm, observed, unit, movable, np.unique(stratum[movable], return_inverse=True)[1])

    def among(self, rows: Array | None) -> Assignments:
        """Those that move only the units with some of these rows. None is all rows."""
        if rows is None:
            return self
        kept = np.bincount(self.unit, rows)[self.movable] > 0
        return replace(self, movable=self.movable[kept], stratum=np.unique(self.stratum[kept], return_inverse=True)[1])

    def _counts(self) -> Iterator[tuple[int, int]]:
        """Each stratum's units, and its treated units."""
        treated = np.bincount(self.stratum, self.observed[self.movable] > 0).astype(int)
        return zip(np.bincount(self.stratum).tolist(), treated.tolist(), strict=True)

    def count(self, most: int) -> int | None:
        """How many there are, if no more than `most`."""
        total = 1
        for size, treated in self._counts():
            if min(treated, size - treated) > math.log2(most) or (total := total * math.comb(size, treated)) > most:
                return None
        return total

    def numbered(self, number: int) -> Array:
        """Each row's arm in the assignment of this number, from 0 to below their count."""
        dealt = []
        for size, treated in self._counts():
            number, rank = divmod(number, math.comb(size, treated))
            for left in reversed(range(size)):
                # The assignments that leave this unit in control are numbered first.
                in_control = math.comb(left, treated)
                if rank < in_control:
                    dealt.append(0)
                else:
                    dealt.append(self.arm)
                    rank, treated = rank - in_control, treated - 1
        return self._by_row(np.array(dealt))

    def drawn(self, generator: np.random.Generator) -> Array:
        order = np.argsort(generator.random(len(self.movable)))
        if self.stratum[-1:].any():
            order = order[np.argsort(self.stratum[order], kind="stable")]
        return self._by_row(self.observed[self.movable[order]])

    def _by_row(self, dealt: Array) -> Array:
        arms = self.observed.copy()
        arms[self.movable] = dealt
        return arms[self.unit]


@dataclass(frozen=True, eq=False)
class Sequences(Assignments):
    """The ways to deal whole sequences of arms, as in a crossover or a stepped wedge.

    `observed` has the number of each unit's sequence. Units change places only if they are seen in the same periods,
    and have any other arms in the same ones.
    """

    arms: Array
    """Sequences by periods."""
    period: Array
    """Each row's."""

    @staticmethod
    def over(period: Array, arms: Array, arm: int, unit: Array, stratum: Array) -> Sequences:
        """From each row's period, arm, unit of randomisation and stratum."""
        table = np.full((unit.max() + 1, period.max() + 1), -1)
        table[unit, period] = arms
        sequences, observed = np.unique(table, axis=0, return_inverse=True)
        fixed = np.column_stack([stratum[np.unique(unit, return_index=True)[1]], np.where(table == arm, 0, table)])
        alike = np.unique(fixed, axis=0, return_inverse=True)[1].ravel()
        movable = np.argsort(alike, kind="stable")
        return Sequences(arm, observed.ravel(), unit, movable, alike[movable], sequences, period)

    def _held(self) -> list[Counter[int]]:
        """For each stratum, how many of its units have each sequence."""
        strata = np.split(self.observed[self.movable], np.cumsum(np.bincount(self.stratum))[:-1])
        return [Counter(sorted(each.tolist())) for each in strata]

    def count(self, most: int) -> int | None:
        total = math.prod(map(_orders, self._held()))
        return total if total <= most else None

    def numbered(self, number: int) -> Array:
        dealt = []
        for held in self._held():
            number, rank = divmod(number, ways := _orders(held))
            for left in range(held.total(), 0, -1):
                for sequence, count in held.items():
                    if rank < (starting := ways * count // left):
                        dealt.append(sequence)
                        held[sequence], ways = count - 1, starting
                        break
                    rank -= starting
        return self._by_row(np.array(dealt))

    def _by_row(self, dealt: Array) -> Array:
        return self.arms[super()._by_row(dealt), self.period]


def _orders(held: Counter[int]) -> int:
    """The multinomial coefficient."""
    return math.factorial(held.total()) // math.prod(map(math.factorial, held.values()))
