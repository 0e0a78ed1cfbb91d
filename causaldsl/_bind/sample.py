"""The rows of one analysis, with the study's design over them and the table's columns."""

from __future__ import annotations

import hashlib
from collections.abc import MutableMapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from causaldsl._bind.cache import Cache
from causaldsl._bind.expressions import as_numbers, is_text
from causaldsl._bind.history import history_of, measure_of
from causaldsl._data.table import Column
from causaldsl._language.printer import label
from causaldsl._language.syntax import Alias, Node, Text
from causaldsl._model.design import Design
from causaldsl._model.outcome import Outcome
from causaldsl._numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class _Kept:
    whole: Column
    """Held so that its id, which is the key, is not used again."""
    column: Column


@dataclass(frozen=True, eq=False, kw_only=True)
class Sample(Design):
    """Analyses that keep the same rows share one Sample, and through its `cache` share their matrices and fits."""

    variables: MutableMapping[Node, Column]
    """Every expression that the plan reads, over the whole table."""
    positions: Array
    """The rows of the table, which repeat in a resample."""
    treatment: Node
    together: Array | None = None
    """Ids of the rows that no split into folds may part."""
    by_value: bool = False
    """The rows stand in an order that only their values decide, and factors are coded without regard to labels."""
    first_rows: Array | None = None
    """Where a table was brought to a row for each person: the row of the user's table at which each starts."""
    copies: Array | None = None
    """In a resample, which copy of its unit each row belongs to."""
    cache: Cache = field(default_factory=Cache, repr=False)

    @property
    def data_rows(self) -> Array:
        """The rows' positions in the user's own table."""
        return self.positions if self.first_rows is None else self.first_rows[self.positions]

    @cached_property
    def _is_first_rows(self) -> bool:
        return np.array_equal(self.positions, np.arange(len(self)))

    def column(self, node: Node) -> Column:
        whole = self.variables[node]
        if len(whole.values) == len(self) and self._is_first_rows:
            return whole
        return whole.take(self.positions)

    def numbers(self, node: Node) -> Array:
        return as_numbers(self._kept(node), node)

    def _kept(self, node: Node) -> Column:
        """The column of an outcome, which is read several times."""
        whole = self.variables[node]
        return self.cache.fetch(_Kept, id(whole), lambda: _Kept(whole, self.column(node))).column

    def sort_key(self, node: Node) -> Array:
        """The values before ties among decimals were restored, so that doing so moves no row's fold."""
        if (binary := self.variables[node].binary) is not None:
            return binary[self.positions]
        column = self.column(node)
        return column.values if is_text(column) or column.order_lost or column.is_date else self.numbers(node)

    def as_variable(self, name: str, values: Array) -> tuple[Node, Column]:
        """Values over these rows, as an entry of `variables`. Fits are shared by their terms, so it holds a digest."""
        whole = np.zeros(self.positions.max() + 1)
        whole[self.positions] = values
        return Alias(Text(hashlib.sha256(whole.tobytes()).hexdigest()), name), Column(whole)

    def outcome(self, node: Node) -> Outcome:
        """A bound outcome, with what happened to each value, and its earlier visits."""
        visit = measure_of(node)
        return replace(
            self._recorded(node),
            earlier=tuple(map(self._recorded, visit.series[: visit.position])) if visit else (),
            history=tuple(tuple(part for each in nodes for part in self._coded(each)) for nodes in history_of(node)),
        )

    def _recorded(self, node: Node) -> Outcome:
        column = self._kept(node)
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

    def take(self, rows: Array, copy: Array | None = None) -> Sample:
        together = None if self.together is None else self.together[rows]
        return replace(
            super().take(rows, copy),
            positions=self.positions[rows],
            together=rows if together is None and copy is not None else together,
            copies=copy if copy is not None or self.copies is None else self.copies[rows],
            cache=Cache(),
        )


def crossed(columns: list[Column]) -> tuple[Array, list[tuple[float, ...]]]:
    """A code for each combination of values that occurs, in order, and those combinations. Missing values sort last."""
    codes = np.zeros(len(columns[0].values), dtype=np.intp)
    for column in columns:
        levels, own = np.unique(column.values, return_inverse=True)
        _, first, codes = np.unique(codes * len(levels) + own, return_index=True, return_inverse=True)
    return codes, list(zip(*(column.values[first].tolist() for column in columns), strict=True))
