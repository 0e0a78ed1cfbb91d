"""The rows of one analysis, and the design of the study over them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from causaldsl._bind.expressions import as_numbers
from causaldsl._data.table import Column
from causaldsl._language.syntax import Node
from causaldsl._numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Sample:
    """Analyses that keep the same rows share one Sample, and through its `cache` share their matrices and fits."""

    variables: dict[Node, Column]
    """Every expression that the plan reads, over the whole table."""
    positions: Array
    """The rows of the table, which repeat in a resample."""
    treatment: Node
    arm: Array
    """0 for control, and from 1 the treated arms in the plan's order."""
    arm_labels: tuple[str, ...]
    weights: Array | None = None
    """Sampling weights, with mean 1."""
    cluster: Array | None = None
    """Codes from 0, with no gaps."""
    stratum: Array | None = None
    """Codes of the randomisation strata."""
    origin: Array | None = None
    """In a resample, the row or cluster that each row is a copy of."""
    cache: dict[Any, Any] = field(default_factory=dict, repr=False)

    def __len__(self) -> int:
        return len(self.positions)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "cache": {}}

    @cached_property
    def units(self) -> int:
        """How many independent units there are: clusters, or else rows."""
        return len(self) if self.cluster is None else int(self.cluster.max()) + 1

    @property
    def unit_noun(self) -> str:
        return "row" if self.cluster is None else "cluster"

    @property
    def together(self) -> Array | None:
        """Ids of the rows that no split into folds may part."""
        return self.cluster if self.origin is None else self.origin

    def column(self, node: Node) -> Column:
        whole = self.variables[node]
        if self.origin is None and len(whole.values) == len(self):
            return whole
        return replace(whole, values=whole.values[self.positions])

    def numbers(self, node: Node) -> Array:
        return as_numbers(self.column(node), node)

    def by_unit(self, values: Array) -> Array:
        """Sums over each unit's rows."""
        return values if self.cluster is None else np.bincount(self.cluster, values, self.units)

    def by_row(self, values: Array) -> Array:
        """Each unit's value, repeated for its rows."""
        return values if self.cluster is None else values[self.cluster]

    def count_units(self, rows: Array) -> int:
        return int(np.count_nonzero(self.by_unit(rows)))

    def unit_level(self, values: Array) -> Array | None:
        """Each unit's value, or None if the rows of some unit differ."""
        if self.cluster is None:
            return values
        level = np.zeros(self.units, values.dtype)
        level[self.cluster] = values
        return level if np.array_equal(level[self.cluster], values) else None

    def resample(self, rows: Array, cluster: Array | None) -> Sample:
        """The rows given, in which each copy of a cluster is a cluster of its own."""
        return replace(
            self,
            positions=self.positions[rows],
            arm=self.arm[rows],
            weights=None if self.weights is None else self.weights[rows] / self.weights[rows].mean(),
            cluster=cluster,
            stratum=None if self.stratum is None else self.stratum[rows],
            origin=rows if self.cluster is None else self.cluster[rows],
            cache={},
        )


def crossed(columns: list[Column]) -> tuple[Array, list[tuple[float, ...]]]:
    """A code for each combination of values that occurs, in order, and those combinations. Missing values sort last."""
    codes = np.zeros(len(columns[0].values), dtype=np.intp)
    for column in columns:
        levels, own = np.unique(column.values, return_inverse=True)
        _, first, codes = np.unique(codes * len(levels) + own, return_index=True, return_inverse=True)
    return codes, list(zip(*(column.values[first].tolist() for column in columns), strict=True))
