"""An analysis's estimates with their joint uncertainty, before there are intervals."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from causaldsl._base.results import TestResult
from causaldsl._model.groups import Group
from causaldsl._model.quantity import Quantity
from causaldsl._numerics.arrays import Array
from causaldsl._numerics.scores import Risks


@dataclass(frozen=True)
class Tails:
    """A heavy-tailed outcome whose variance scales an estimate, and the error that the estimate has from that."""

    name: str
    kurtosis: float
    error: float


@dataclass(frozen=True, eq=False)
class PointEstimate:
    """One estimate before inference: a quantity, or the reason that there is none."""

    outcome: str | None
    group: Group
    arm: str | None
    quantity: Quantity | None
    undefined: str | None = None
    cautions: tuple[str, ...] = ()
    name: str | None = None
    scale: str = "identity"
    null: float | None = None
    scarce: tuple[tuple[str, str], ...] = ()
    """Warnings of few rows or events, each with what it is about."""
    tails: Tails | None = None
    is_effect: bool = True
    """False for a named row on another scale than the effects, such as an arm's mean."""
    more: Mapping[str, float] = field(default_factory=dict)
    """Further fields of its `Estimate`."""
    is_of_arm: bool = False
    """One arm's value of what an effect compares. Such rows come last, and take no part in joint inference."""
    variance: float | None = None
    """Where that is all that was kept of its deviations."""

    @property
    def identity(self) -> tuple[str | None, ...]:
        return self.name, self.outcome, self.group.label, self.arm


JointTest = Callable[[Array, Array], TestResult]
"""In place of Wald's: from contrasts of all the rows, on their working scales, and the contrasts' values."""


@dataclass(frozen=True, eq=False)
class Joint:
    """Estimates and their covariance, on the natural scale. What is undefined is NaN."""

    rows: Sequence[PointEstimate]
    values: Array
    covariance: Array
    df: float | None
    influence: Array | None = None
    warnings: tuple[str, ...] = ()
    own_df: Mapping[int, float | None] = field(default_factory=dict)
    """The rows that have degrees of freedom of their own. `df` is then that of joint tests."""
    scores: Mapping[int, Risks] = field(default_factory=dict)
    """The rows that take score inference."""
    one_variance: bool = False
    """The covariance is a known matrix times one estimated variance, as in a linear model."""

    other_test: JointTest | None = None
    named_first: int = 0
    """So many of the first rows are estimates, though they have names. Any other named row is a summary."""
    of_arms: Joint | None = None
    """The rows that are of one arm, once they are set apart."""

    @property
    def count(self) -> int:
        """How many of the rows are estimates."""
        return self.named_first or sum(row.name is None for row in self.rows)

    def df_of(self, row: int) -> float | None:
        return None if row in self.scores else self.own_df.get(row, self.df)

    def with_arms_apart(self) -> Self:
        count = sum(not row.is_of_arm for row in self.rows)
        if not (rest := len(self.rows) - count):
            return self
        dfs = {j: self.df_of(count + j) for j in range(rest)}
        arms = Joint(self.rows[count:], self.values[count:], self.covariance[count:, count:], self.df, own_df=dfs)
        test = self.other_test
        return replace(
            self,
            rows=self.rows[:count],
            values=self.values[:count],
            covariance=self.covariance[:count, :count],
            influence=None if self.influence is None else self.influence[:, :count],
            own_df={j: df for j, df in self.own_df.items() if j < count},
            other_test=test and (lambda contrasts, gaps: test(np.pad(contrasts, ((0, 0), (0, rest))), gaps)),
            of_arms=arms,
        )


def values_of(rows: Sequence[PointEstimate]) -> Array:
    return np.array([np.nan if row.quantity is None else row.quantity.value for row in rows], dtype=float)
