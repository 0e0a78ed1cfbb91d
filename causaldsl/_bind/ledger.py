"""Which of a table's rows are kept, and why the others are not."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from causaldsl._base.corrections import Correction
from causaldsl._base.errors import Problem
from causaldsl._bind.expressions import Evaluator, as_numbers
from causaldsl._bind.names import Headers
from causaldsl._data.table import Column
from causaldsl._language.plan import Analysis, Settings
from causaldsl._language.procedure import ProcedureChoice
from causaldsl._language.syntax import Node
from causaldsl._numerics.arrays import Array


@dataclass(frozen=True)
class Needs:
    """The variables that one analysis reads."""

    procedure: ProcedureChoice
    treatment: Node
    outcomes: Sequence[Node]
    covariates: Sequence[Node]
    """With the groups' variables."""
    exact: Sequence[Node]
    """Those that can have no indicator: clusters, weights, strata, and columns that learners or tests read."""
    analysis: Analysis
    settings: Settings
    arm: Array
    """Of each of the table's rows. NaN where it has none."""
    arm_labels: tuple[str, ...]
    weights: Node | None = None
    """A row of weight 0 needs none of the others."""


@dataclass
class Ledger:
    """Clauses leave rows out through this, so that each row is counted once, under the first reason that applied."""

    headers: Headers
    kept: Array
    excluded: dict[str, int] = field(default_factory=dict)
    doubts: list[Problem] = field(default_factory=list)
    variables: dict[Node, Column] = field(default_factory=dict)
    """The resolved expressions that have been read, over the whole table."""
    population: Array | None = None
    """Once it is settled, the rows in which an expression must have a value."""
    departures: tuple[tuple[str, Array], ...] = ()
    """Each reason, with the positions of the rows that left for it."""
    corrections: tuple[Correction, ...] = ()

    def copy(self) -> Ledger:
        """For one analysis. It shares the doubts and the variables."""
        return replace(self, excluded=dict(self.excluded))

    def leave(self, rows: Array, reason: str) -> int:
        """Leave these rows out, and say how many of them were still kept."""
        if count := int(np.count_nonzero(self.kept & rows)):
            self.excluded[reason] = self.excluded.get(reason, 0) + count
            self.departures += ((reason, np.flatnonzero(self.kept & rows)),)
            self.kept = self.kept & ~rows
        return count

    def _evaluator(self) -> Evaluator:
        table = self.headers.table
        evaluate = Evaluator(self.headers.column, table.rows, table.place, table=table)
        if self.population is None:
            return evaluate
        return replace(evaluate, needed=self.population, population=self.population)

    def as_observed(self) -> Evaluator:
        """For the names of any analysis of this table."""
        return replace(self._evaluator(), column=lambda name: self.headers.column(self.headers.name_of(name)))

    def column(self, node: Node) -> Column:
        """A resolved expression's values."""
        if node not in self.variables:
            column = (evaluate := self._evaluator())(node)
            if evaluate.mended:
                binary = replace(evaluate, in_binary=True, needed=False)(node)
                column = replace(column, binary=binary.values)
            self.variables[node] = column
        return self.variables[node]

    def numbers(self, node: Node) -> Array:
        return as_numbers(self.column(node), node)

    def truth(self, condition: Node) -> Array:
        """1, 0 or NaN for each row."""
        return self._truth(condition, self._evaluator())

    def holds(self, condition: Node) -> Array:
        """As `truth`, for the population. Where it has chosen among a person's rows, any one of those settles it."""
        return self._truth(condition, replace(self._evaluator(), column=self.headers.first_row))

    def _truth(self, condition: Node, evaluate: Evaluator) -> Array:
        truth = evaluate.truth(condition)
        if evaluate.mended:
            binary = replace(evaluate, in_binary=True, needed=False).truth(condition)
            if not np.array_equal(truth, binary, equal_nan=True):
                self.corrections += (Correction.DECIMALS,)
        return truth

    def check_rounding(self, nodes: Iterable[Node], ranked: Sequence[Node]) -> None:
        """Note a correction if binary rounding put a row on another side of a threshold, or split ties that count."""
        for node in nodes:
            if (column := self.column(node)).binary is not None:
                now, then = column.values[self.kept], column.binary[self.kept]
                is_split = node in ranked and len(np.unique(now)) < len(np.unique(then))
                if is_split or not np.allclose(now, then, equal_nan=True):
                    self.corrections += (Correction.DECIMALS,)

    def gaps(self, node: Node) -> Array:
        return np.isnan(self.column(node).values)

    def place(self, rows: Array) -> str:
        """Where the first of these rows is in the user's file."""
        return self.headers.table.place(int(rows.argmax()))


@dataclass(frozen=True, eq=False)
class Cohort:
    """A population, before an analysis leaves out any of its rows."""

    ledger: Ledger
    arm: Array
    """Of each of the table's rows. NaN where it has none."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """It holds the whole table, of which another process has no need, so there it is None."""
        return type(None), ()
