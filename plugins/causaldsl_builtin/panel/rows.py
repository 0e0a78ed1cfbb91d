"""A panel's rows: when each unit's treatment starts, and which units cannot be used."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from causaldsl._base.errors import DataError, counted
from causaldsl._bind.bound import Bound
from causaldsl._bind.expressions import is_text
from causaldsl._bind.ledger import Ledger, Needs
from causaldsl._data.table import Column
from causaldsl._language.plan import Settings
from causaldsl._language.printer import label, show
from causaldsl._language.syntax import Alias, Node, Text
from causaldsl._numerics.arrays import Array
from causaldsl._numerics.codes import level_within

START = Alias(Text("the period in which the unit's treatment starts"), "start")
"""Among the variables, for each row: the time's value at that period, and infinity if there is none."""
_MOST_COHORTS = 4


def places(settings: Settings) -> tuple[Node, Node]:
    unit, time = settings.design.person, settings.design.period
    assert unit is not None and time is not None
    return unit, time


def times_of(column: Column) -> Array:
    """Values in the order of time. Text that is all numbers counts as those."""
    if column.numeric or column.ordered or is_text(column):
        return column.values
    return np.array([*(float(column.labels[code]) for code in sorted(column.labels)), np.nan])[
        np.nan_to_num(column.values, nan=-1).astype(np.intp)
    ]


@dataclass(frozen=True, eq=False)
class _Histories:
    """The rows that have a unit, a time and an arm, by unit and then in time."""

    rows: Array
    unit: Array
    time: Array
    treated: Array

    @staticmethod
    def of(ledger: Ledger, arm: Array, settings: Settings) -> _Histories:
        unit_node, time_node = places(settings)
        unit, time = ledger.column(unit_node).values, times_of(ledger.column(time_node))
        rows = np.flatnonzero(ledger.kept & ~np.isnan([unit, time, arm]).any(axis=0))
        rows = rows[np.lexsort((time[rows], unit[rows]))]
        return _Histories(rows, np.unique(unit[rows], return_inverse=True)[1], time[rows], arm[rows] > 0)

    @property
    def follows(self) -> Array:
        """True where the row before is of the same unit."""
        return np.diff(self.unit, prepend=-1) == 0

    @property
    def starts(self) -> Array:
        first = np.full(self.unit.max(initial=0) + 1, np.inf)
        np.minimum.at(first, self.unit[self.treated], self.time[self.treated])
        return first

    def in_table(self, values: Array, size: int) -> Array:
        whole = np.full(size, np.nan)
        whole[self.rows] = values
        return whole


def keep(ledger: Ledger, needs: Needs) -> None:
    """Refuse a treatment that stops, and leave out the units that have no untreated period just before it starts."""
    unit, time = places(needs.settings)
    if is_text(column := ledger.column(time)) or column.order_lost:
        cure = f'give numbers, or list the periods in order: `time = ordered({show(time)}, "Jan", "Feb")`'
        raise DataError(f"the labels of `{label(time)}` have no order", time.span, cure)
    found, size = _Histories.of(ledger, needs.arm, needs.settings), len(ledger.kept)
    start = found.starts[found.unit]
    if (off := ~found.treated & (found.time > start)).any():
        row, columns = found.rows[off][0], (ledger.column(unit), ledger.column(time))
        who, when = (each.label(each.values[row]) for each in columns)
        units = counted(len(np.unique(found.unit[off])), "unit")
        raise DataError(
            f"the treatment `{label(needs.treatment)}` switches off in {units}"
            f": first for `{label(unit)}` {who} at `{label(time)}` {when}, in {ledger.headers.table.place(int(row))}. "
            "Differences in differences need a treatment that stays on",
            needs.treatment.span,
            "make the treatment 1 from a unit's first treated period onwards, for the effect of ever having had it; or "
            "leave out the periods after it stops, with `population`",
        )
    periods = np.unique(times_of(ledger.column(time))[ledger.kept & ~ledger.gaps(time)])
    rank = np.searchsorted(periods, found.time)
    first = found.treated & ~found.follows
    unsure = found.treated & (found.time == start) & found.follows & (np.diff(rank, prepend=-1) > 1)
    for marks, reason in ((first, "treated from the start"), (unsure, "treatment began in a gap")):
        ledger.leave(found.in_table(np.isin(found.unit, found.unit[marks]), size) == 1, reason)
    if not (ledger.kept & (needs.arm > 0)).any():
        message = "no unit is seen both before its treatment and after it starts"
        raise DataError(message, needs.treatment.span, "the treatment is 1 only in the periods in which it is in force")
    ledger.variables[START] = Column(found.in_table(start, size))


def first_rows_by_cohort(bound: Bound) -> dict[str, Array]:
    """The first row of each of the population's units, by when it was first treated. Many cohorts are pooled."""
    assert bound.cohort is not None
    ledger, time = bound.cohort.ledger, places(bound.settings)[1]
    found, column = _Histories.of(ledger, bound.cohort.arm, bound.settings), ledger.column(time)
    first, starts = found.rows[~found.follows], found.starts
    cohorts, ever = {"Never treated": first[np.isinf(starts)]}, np.isfinite(starts)
    if len(times := np.unique(starts[ever])) > _MOST_COHORTS or is_text(column) or column.order_lost:
        cohorts["Ever treated"] = first[ever]
    else:
        for start in times:
            name = column.label(column.values[found.rows[np.argmax(found.time == start)]])
            cohorts[f"Cohort {name}"] = first[starts == start]
    return {name: rows for name, rows in cohorts.items() if len(rows)}


def refuse_repeats(bound: Bound) -> None:
    sample, (unit, time) = bound.sample, places(bound.settings)
    assert sample.person is not None and sample.period is not None
    _, cell, sizes = np.unique(sample.person * (sample.period.max() + 1) + sample.period, False, True, True)
    if sizes.max() > 1:
        first, second = np.flatnonzero(cell == cell[np.argmax(sizes[cell] > 1)])[:2]
        who, when = (column.label(column.values[first]) for column in map(sample.column, (unit, time)))
        raise DataError(
            f"`{label(unit)}` {who} has `{label(time)}` {when} more than once, in data rows "
            f"{sample.data_rows[first] + 1:,} and {sample.data_rows[second] + 1:,}",
            unit.span,
            "keep one row for each unit and period; if the rows are people, name them as the `unit`, and their place "
            "with `cluster`",
        )


def refuse_moving_groups(bound: Bound) -> None:
    person = bound.sample.person
    assert person is not None
    for group in (each for each in bound.groups if each.rows is not None):
        if level_within(person, np.asarray(group.rows) * 1) is None:
            raise DataError(
                f"some units are in the group {group.label} in only some of their periods",
                bound.analysis.span,
                "form groups by what is fixed for each unit; for effects by period, write `over = event_time`",
            )
