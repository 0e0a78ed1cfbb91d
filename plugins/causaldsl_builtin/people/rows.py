"""The rows of a further table that meet a condition, and each person's one value from them."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from causaldsl._base.errors import DataError, Problem, counted
from causaldsl._bind.expressions import as_numbers, is_text
from causaldsl._bind.ledger import Ledger
from causaldsl._bind.names import Headers
from causaldsl._data.table import Column, Table
from causaldsl._language.printer import label, show
from causaldsl._language.syntax import Node
from causaldsl._numerics.arrays import Array
from causaldsl_builtin.people.aggregates import Aggregate
from causaldsl_builtin.people.flags import unflagged
from causaldsl_builtin.people.matching import Identities


@dataclass(frozen=True, eq=False)
class ChosenRows:
    ledger: Ledger
    """Of the further table. It keeps the rows that meet the condition."""
    person: Array
    """Each row's person, as a code of `people`."""
    people: Identities
    owner: Array = field(repr=False)
    """The same code for each row of the table that the analysis reads."""

    @staticmethod
    def of(table: Table, condition: Node | None, person: Array, people: Identities, owner: Array) -> ChosenRows:
        ledger = Ledger(Headers(table), np.ones(table.rows, dtype=bool))
        if condition is not None and table.rows:
            truth = ledger.truth(resolved := ledger.headers.resolve(condition))
            ledger.leave(truth == 0, "do not meet the condition")
            if count := ledger.leave(truth != 1, "have its condition missing"):
                cure = next(unflagged(resolved, ledger.headers), Problem("", help="settle them with `is_missing`")).help
                table.notes.append(
                    f"`{show(condition)}` is missing in {counted(count, 'row')} of {table.name} (first in "
                    f"{ledger.place(np.isnan(truth))}), which are not counted; {cure}"
                )
        ledger.population = ledger.kept
        return ChosenRows(ledger, person, people, owner)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """It holds a whole table, of which another process has no need, so there it is None."""
        return type(None), ()

    def column(self, node: Node) -> Column:
        """Over all the table's rows."""
        column = self.ledger.column(self.ledger.headers.resolve(node))
        self.ledger.headers.table.notes.extend(each.message for each in self.ledger.headers.warnings)
        return column

    def by_person(self, node: Aggregate) -> Column:
        rows, people = np.flatnonzero(self.ledger.kept), len(self.people.texts)
        count = np.bincount(self.person[rows], minlength=people).astype(float)
        if node.value is None:
            return Column(count) if node.function == "count" else Column(1.0 * (count > 0), {0.0: "false", 1.0: "true"})
        if node.function == "total":
            values = as_numbers(self.column(node.value), node.value)[rows]
            return Column(np.bincount(self.person[rows], values, people).astype(float))
        column, values = self.column(node.value), np.full(people, np.nan)
        chosen = self._ends(node, column, rows, count)
        values[self.person[chosen]] = column.values[chosen]
        return Column(values, column.labels, column.numeric, column.ordered, column.order_lost, column.is_date)

    def _ends(self, node: Aggregate, column: Column, rows: Array, count: Array) -> Array:
        """Each person's first or last rows. Raises DataError unless those agree."""
        key = column.values if column.is_date else np.zeros(len(self.person))
        if node.order is not None:
            if is_text(order := self.column(node.order)) and not order.is_empty:
                cure = f"if it holds dates, write `column {show(node.order)} (kind = date)`; otherwise use `ordered`"
                raise DataError(f"`{label(node.order)}` is text, which has no order", node.order.span, cure)
            key = order.values
        if len(blank := rows[np.isnan(key[rows]) & (count[self.person[rows]] > 1)]):
            by = node.order or node.reads[0]
            raise DataError(
                f"`{label(by)}` is missing in {self._place(blank[0])}, so it is not known which of that person's rows "
                f"is the {node.function}",
                node.span,
                f"fill it in, or add `not is_missing({show(by)})` to the condition",
            )
        key = np.nan_to_num(key) * (1 if node.function == "first" else -1)
        least = np.full(len(count), np.inf)
        np.minimum.at(least, self.person[rows], key[rows])
        rows = rows[key[rows] == least[self.person[rows]]]
        one = np.zeros(len(count), dtype=np.intp)
        one[self.person[rows]] = rows
        a, b = column.values[rows], column.values[one[self.person[rows]]]
        if len(tied := rows[(a != b) & ~(np.isnan(a) & np.isnan(b))]):
            both = sorted((tied[0], one[self.person[tied[0]]]))
            found = " and ".join(f"`{column.label(column.values[row])}` in {self._place(row)}" for row in both)
            who = f"`{self.people.header}` {self.people.texts[self.person[tied[0]]]}"
            cure = "give a finer `order`, or a narrower condition" if node.order else "give `order` a date or a number"
            raise DataError(f"for {who}, two rows tie as the {node.function} and differ: {found}", node.span, cure)
        return rows

    def _place(self, row: int) -> str:
        table = self.ledger.headers.table
        return f"{table.place(int(row))} of {table.name}"
