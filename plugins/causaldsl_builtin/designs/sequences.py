"""The sequences of arms that a table shows, and who followed each."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from causaldsl._bind.bound import Bound
from causaldsl._language.printer import label
from causaldsl._language.syntax import Node
from causaldsl._numerics.arrays import Array
from causaldsl_builtin.designs.period_rows import placed_rows
from causaldsl_builtin.designs.sequence_finding import ArmSequence, ClusterRows, SequenceTable


@dataclass(frozen=True, eq=False)
class _Allocation:
    """The population's rows that have a unit, a period and an arm."""

    rows: Array
    unit: Array
    period: Array
    arms: Array
    """Sequences by periods, with -1 where the arm is not known."""
    sequence: Array
    """Each unit's."""
    unit_column: Node
    period_column: Node


def _allocation(bound: Bound) -> _Allocation:
    """A unit that lacks some periods joins the one sequence that fits the rest, if there is just one."""
    unit_column, period_column = bound.settings.design.person or bound.settings.cluster, bound.settings.design.period
    assert bound.cohort and unit_column and period_column
    rows, unit, period = placed_rows(bound, unit_column, period_column)
    known = ~np.isnan(bound.cohort.arm[rows])
    rows, (unit, period) = rows[known], (np.unique(each[known], return_inverse=True)[1] for each in (unit, period))
    table = np.full((unit.max() + 1, period.max() + 1), -1)
    table[unit, period] = bound.cohort.arm[rows]
    seen, pattern = np.unique(table, axis=0, return_inverse=True)
    fits = np.array([((seen == each) | (each < 0)).all(axis=1) for each in seen])
    fits &= fits.sum(axis=1) == 1
    joined = np.where(fits.sum(axis=1) == 1, fits.argmax(axis=1), np.arange(len(seen)))
    # Those that are treated soonest come first.
    kept, sequence = np.unique(joined[pattern.ravel()], return_inverse=True)
    order = np.argsort([np.append(each > 0, True).argmax() for each in seen[kept]], kind="stable")
    return _Allocation(rows, unit, period, seen[kept[order]], np.argsort(order)[sequence], unit_column, period_column)


def _names(found: _Allocation, labels: tuple[str, ...]) -> list[str]:
    return [" then ".join(labels[arm] if arm >= 0 else "unknown" for arm in each) for each in found.arms]


def first_rows_by_sequence(bound: Bound) -> dict[str, Array]:
    """The row of each person's first period."""
    found = _allocation(bound)
    order = np.lexsort((found.period, found.unit))
    first = found.rows[order[np.unique(found.unit[order], return_index=True)[1]]]
    named = [(name, first[found.sequence == j]) for j, name in enumerate(_names(found, bound.sample.arm_labels))]
    return dict(named[-1:] + named[:-1])


def sequences_of(bound: Bound) -> SequenceTable:
    found, sample, labels = _allocation(bound), bound.sample, bound.sample.arm_labels
    shape, is_analysed = (len(found.sequence), found.arms.shape[1]), np.isin(found.rows, sample.positions)
    cell = found.unit * shape[1] + found.period
    held, analysed = (np.bincount(each, minlength=np.prod(shape)).reshape(shape) for each in (cell, cell[is_analysed]))

    def named(node: Node, codes: Array) -> tuple[str, ...]:
        column = sample.variables[node]
        return tuple(map(column.label, column.values[found.rows[np.unique(codes, return_index=True)[1]]]))

    of_people = bound.settings.design.person is not None
    units = () if of_people else named(found.unit_column, found.unit)
    sequences = []
    for j, arms in enumerate(found.arms):
        own = np.flatnonzero(found.sequence == j)
        clusters = (ClusterRows(units[k], tuple(held[k].tolist()), tuple(analysed[k].tolist())) for k in own if units)
        sequences.append(
            ArmSequence(
                tuple(labels[arm] if arm >= 0 else None for arm in arms),
                len(own),
                int(analysed[own].any(axis=1).sum()),
                tuple(analysed[own].sum(axis=0).tolist()),
                tuple(clusters),
            )
        )
    return SequenceTable(
        "participant" if of_people else "cluster",
        label(found.period_column),
        named(found.period_column, found.period),
        tuple(sequences),
        labels,
    )
