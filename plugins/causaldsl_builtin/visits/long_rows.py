"""The rows of `visits` as they are, for a model that has its own account of a person's several rows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from causaldsl._bind.bound import Bound
from causaldsl._data.table import Column, Table, table_of
from causaldsl._language.syntax import Node
from causaldsl._numerics.arrays import Array
from causaldsl_builtin.designs.period_rows import placed_rows
from causaldsl_builtin.visits.reshape import Order, by_person


def from_scenario(table: Table, visit: Node, person: Node, order: Order) -> Table:
    """A scenario's row for each person, as a row for each person and visit."""
    wide = by_person(table, visit, person, order, None)
    assert wide.visits is not None
    columns = {name: _stacked([wide.visits.at(name, k) for k in range(len(order))]) for name in wide.names}
    person_of = np.arange(table.rows).repeat(len(order))
    studies = None if table.studies is None else table.studies[person_of]
    return replace(table_of(table.name, columns), copied_from=person_of, studies=studies)


def _stacked(parts: list[Column]) -> Column:
    return replace(parts[0], values=np.column_stack([each.values for each in parts]).ravel())


def first_rows_by_arm(bound: Bound, person: Node, visit: Node) -> dict[str, Array]:
    """The row of each person's first visit in the table."""
    assert bound.cohort is not None
    rows, who, when = placed_rows(bound, person, visit)
    order = np.lexsort((when, who))
    first = rows[order[np.unique(who[order], return_index=True)[1]]]
    return {name: first[bound.cohort.arm[first] == arm] for arm, name in enumerate(bound.sample.arm_labels)}
