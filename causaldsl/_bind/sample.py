"""The rows of one analysis, and the design of the study over them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from causaldsl._bind.cache import Cache
from causaldsl._bind.expressions import as_numbers, is_text
from causaldsl._bind.history import history_of, measure_of
from causaldsl._bind.survey import Survey
from causaldsl._data.table import Column
from causaldsl._language.printer import label
from causaldsl._language.syntax import Node
from causaldsl._model.outcome import Outcome
from causaldsl._numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Sample:
    """Analyses that keep the same rows share one Sample, and through its `cache` share their matrices and fits.

    Codes of clusters, strata and units run from 0, with no gaps.
    """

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
    stratum: Array | None = None
    """The randomisation strata."""
    survey: Survey | None = None
    unit: Array | None = None
    """What inference takes as independent: clusters, and strata too small to split. None where each row is a unit."""
    together: Array | None = None
    """Ids of the rows that no split into folds may part."""
    by_value: bool = False
    """The rows stand in an order that only their values decide, and factors are coded without regard to labels."""
    first_rows: Array | None = None
    """Where a table was brought to a row for each person: the row of the user's table at which each starts."""
    cache: Cache = field(default_factory=Cache, repr=False)

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def data_rows(self) -> Array:
        """The rows' positions in the user's own table."""
        return self.positions if self.first_rows is None else self.first_rows[self.positions]

    @cached_property
    def units(self) -> int:
        return len(self) if self.unit is None else int(self.unit.max()) + 1

    @cached_property
    def clusters(self) -> int:
        """How many clusters there are; without clusters, how many rows."""
        return len(self) if self.cluster is None else int(self.cluster.max()) + 1

    @cached_property
    def unit_strata(self) -> Array:
        """The stratum of each of a survey's units."""
        assert self.survey is not None and self.unit is not None
        return self.survey.stratum[np.unique(self.unit, return_index=True)[1]]

    @property
    def unit_noun(self) -> str:
        if self.units < self.clusters:
            return "independent unit"
        return "row" if self.cluster is None else "cluster"

    @cached_property
    def _is_first_rows(self) -> bool:
        return np.array_equal(self.positions, np.arange(len(self)))

    def column(self, node: Node) -> Column:
        whole = self.variables[node]
        if len(whole.values) == len(self) and self._is_first_rows:
            return whole
        return whole.take(self.positions)

    def numbers(self, node: Node) -> Array:
        return as_numbers(self.column(node), node)

    def outcome(self, node: Node) -> Outcome:
        """A bound outcome, with what happened to each value, and its earlier visits."""
        visit = measure_of(node)
        return replace(
            self._recorded(node),
            earlier=tuple(map(self._recorded, visit.series[: visit.position])) if visit else (),
            history=tuple(tuple(part for each in nodes for part in self._coded(each)) for nodes in history_of(node)),
        )

    def _recorded(self, node: Node) -> Outcome:
        column = self.column(node)
        values = as_numbers(column, node)
        return Outcome(label(node), values, column.statuses, parts=column.parts, event_unknown=column.event_unknown)

    def _coded(self, node: Node) -> list[Outcome]:
        """A measurement as numbers. Text gives an indicator of each label but its commonest."""
        column = self.column(node)
        if not (is_text(column) or column.order_lost or column.is_date):
            return [self._recorded(node)]
        levels = sorted(column.levels(), key=lambda level: -np.count_nonzero(column.values == level))
        if column.is_date or len(levels) < 2:
            return [Outcome(label(node), column.values, column.statuses)]
        absent = np.where(np.isnan(column.values), np.nan, 0)
        return [
            Outcome(f"{label(node)}={column.label(each)}", absent + (column.values == each), column.statuses)
            for each in levels[1:]
        ]

    def by_unit(self, values: Array) -> Array:
        """Sums over each unit's rows."""
        return values if self.unit is None else np.bincount(self.unit, values, self.units)

    def by_row(self, values: Array) -> Array:
        """Each unit's value, repeated for its rows."""
        return values if self.unit is None else values[self.unit]

    def count_units(self, rows: Array) -> int:
        return int(np.count_nonzero(self.by_unit(rows)))

    def of_clusters(self, values: Array) -> Array | None:
        """Each cluster's value, or None if the rows of some cluster differ. Without clusters, each row's."""
        return values if self.cluster is None else level_within(self.cluster, values)

    def take(self, rows: Array, copy: Array | None = None) -> Sample:
        """The rows given. In a resample, `copy` tells apart the copies of a unit, and each is a unit of its own."""

        def codes(ids: Array | None) -> Array | None:
            if ids is None:
                return None
            return in_order_of_appearance(ids[rows] if copy is None else copy * len(self) + ids[rows])

        together = None if self.together is None else self.together[rows]
        return replace(
            self,
            positions=self.positions[rows],
            arm=self.arm[rows],
            weights=None if self.weights is None else self.weights[rows] / self.weights[rows].mean(),
            cluster=codes(self.cluster),
            stratum=None if self.stratum is None else in_order_of_appearance(self.stratum[rows]),
            survey=self.survey.take(rows) if self.survey and copy is None else None,
            unit=codes(self.unit),
            together=rows if together is None and copy is not None else together,
            cache=Cache(),
        )


def level_within(codes: Array, values: Array) -> Array | None:
    """The value that each code's rows share, or None if those of some code differ."""
    level = np.zeros(codes.max() + 1, values.dtype)
    level[codes] = values
    return level if np.array_equal(level[codes], values) else None


def in_order_of_appearance(values: Array) -> Array:
    """Codes from 0, given to the distinct values as they first occur."""
    _, first, codes = np.unique(values, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[codes]


def crossed(columns: list[Column]) -> tuple[Array, list[tuple[float, ...]]]:
    """A code for each combination of values that occurs, in order, and those combinations. Missing values sort last."""
    codes = np.zeros(len(columns[0].values), dtype=np.intp)
    for column in columns:
        levels, own = np.unique(column.values, return_inverse=True)
        _, first, codes = np.unique(codes * len(levels) + own, return_index=True, return_inverse=True)
    return codes, list(zip(*(column.values[first].tolist() for column in columns), strict=True))
