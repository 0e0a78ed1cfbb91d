"""Checks of a table whose arms change between periods, and the rows that a comparison cannot use."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from causaldsl._base.errors import DataError, counted
from causaldsl._bind.bound import Bound
from causaldsl._bind.ledger import Ledger
from causaldsl._bind.sample import crossed
from causaldsl._language.printer import label, quoted, show
from causaldsl._language.syntax import Node
from causaldsl._numerics.arrays import Array
from causaldsl._numerics.codes import level_within

_FEW_IN_PERIOD = 10


def leave_one_armed_periods(ledger: Ledger, arm: Array, period: Node) -> None:
    if not (rows := np.flatnonzero(ledger.kept)).size:
        return
    code, arms = crossed([ledger.column(period)])[0], np.unique(arm[rows], return_inverse=True)[1]
    seen = np.zeros((code.max() + 1, max(arms.max() + 1, 2)), dtype=bool)
    seen[code[rows], arms] = True
    if not (complete := np.asarray(seen.all(axis=1))).any():
        message = f"no period of `{label(period)}` has rows of every arm, so the arms cannot be told from the periods"
        raise DataError(message, period.span, "check the columns; with several arms, choose two with `population`")
    ledger.leave(~complete[code], "in a period with one arm" if seen.shape[1] == 2 else "in a period that lacks an arm")


def leave_single_rows(ledger: Ledger, person: Node) -> None:
    code = crossed([ledger.column(person)])[0]
    ledger.leave(np.bincount(code, ledger.kept)[code] == 1, "the person's only period")


def thin_periods(bound: Bound) -> Iterator[str]:
    """Warnings where a formula has little or nothing of an arm in some period."""
    sample, method, arms = bound.sample, bound.analysis.inference.name, len(bound.sample.arm_labels)
    if bound.analysis.estimator is None or sample.period is None:
        return
    cell = sample.period * arms + sample.arm
    for group in (each for each in bound.groups if each.rows is not None and each.basis is None):
        held = np.unique(cell[np.asarray(group.rows) > 0])
        if len(held) < arms * len(np.unique(held // arms)):
            yield (
                f"{group.label} lacks an arm in some period, so its estimate takes its trend over time to be that of "
                "the other groups; to compare its arms only within periods, choose it with `population`"
            )
    if method == "jackknife":
        return
    if (fewest := min(sample.count_units(cell == each) for each in np.unique(cell))) < _FEW_IN_PERIOD:
        yield (
            f"an arm has only {counted(fewest, sample.unit_noun)} in some period, so `inference {method}` may give "
            "intervals that are too narrow; `inference jackknife` allows for that, and so does `test permutation`"
        )


def placed_rows(bound: Bound, unit: Node, period: Node) -> tuple[Array, Array, Array]:
    """The population's rows that have a unit and a period, analysed or not, with the codes of those two."""
    assert bound.cohort is not None
    ledger = bound.cohort.ledger
    rows = np.flatnonzero(ledger.kept & ~ledger.gaps(unit) & ~ledger.gaps(period))
    nesting = bound.settings.survey_strata if unit == bound.settings.cluster else ()
    units = crossed([ledger.column(each).take(rows) for each in (*nesting, unit)])[0]
    return rows, units, crossed([ledger.column(period).take(rows)])[0]


def _value(bound: Bound, node: Node, row: int) -> str:
    column = bound.sample.variables[node]
    return f"`{label(node)}` {column.label(column.values[row])}"


def _place(bound: Bound, row: int) -> str:
    assert bound.cohort is not None
    return bound.cohort.ledger.headers.table.place(int(row))


def _others(count: int) -> str:
    return f"; so it is for {count:,} more" if count else ""


def refuse_seen_twice(bound: Bound, person: Node, period: Node, noun: str = "period") -> None:
    rows, who, when = placed_rows(bound, person, period)
    cell = who * (when.max() + 1) + when
    order = np.argsort(cell, kind="stable")
    if (twice := np.flatnonzero(np.diff(cell[order]) == 0)).size:
        first, second = rows[order[twice[0] : twice[0] + 2]]
        if _place(bound, first) == _place(bound, second):
            message = (
                f"{_place(bound, first)} stands for several people, who cannot all be {_value(bound, person, first)}"
            )
            raise DataError(message, person.span, "give each person rows of their own, without frequency weights")
        raise DataError(
            f"{_value(bound, person, first)} is seen more than once in {_value(bound, period, first)}, in "
            f"{_place(bound, first)} and {_place(bound, second)}{_others(len(np.unique(who[order[twice]])) - 1)}",
            period.span,
            f"keep one row for each person and {noun}; `population` can choose the rows",
        )


def _with_arms(bound: Bound, unit: Node, period: Node) -> tuple[Array, Array, Array, Array]:
    assert bound.cohort is not None
    rows, units, periods = placed_rows(bound, unit, period)
    known = ~np.isnan(arm := bound.cohort.arm[rows])
    return rows[known], units[known], periods[known], arm[known]


def refuse_broken_steps(bound: Bound, cluster: Node, period: Node) -> None:
    rows, units, periods, arm = _with_arms(bound, cluster, period)
    order = np.lexsort((arm, periods, units))
    rows, units, periods, arm = (each[order] for each in (rows, units, periods, arm))
    same = np.diff(units) == 0
    if (mixed := np.flatnonzero(same & (np.diff(periods) == 0) & (np.diff(arm) != 0))).size:
        first, second = rows[mixed[0] : mixed[0] + 2]
        raise DataError(
            f"{_value(bound, cluster, first)} has two arms in {_value(bound, period, first)}, in {_place(bound, first)}"
            f" and {_place(bound, second)}{_others(len(np.unique(units[mixed])) - 1)}",
            period.span,
            "give every row the arm that its cluster was assigned in that period; or leave out a period of "
            "transition with `population`",
        )
    if (back := np.flatnonzero(same & (arm[:-1] > 0) & (arm[1:] == 0))).size:
        first, second = rows[back[0] : back[0] + 2]
        raise DataError(
            f"{_value(bound, cluster, first)} goes back to control: it is treated in {_value(bound, period, first)} "
            f"({_place(bound, first)}), and not in {_value(bound, period, second)} ({_place(bound, second)})"
            f"{_others(len(np.unique(units[back])) - 1)}",
            period.span,
            "give every row the arm that its cluster was assigned, and check which arm is `treated`",
        )


def refuse_unchanging(bound: Bound, unit: Node, cure: str) -> None:
    assert bound.settings.design.period is not None
    _, units, periods, arm = _with_arms(bound, unit, bound.settings.design.period)
    if periods.any() and level_within(units, arm) is not None:
        message = f"no `{label(unit)}` has more than one arm, so nothing crosses over"
        raise DataError(message, unit.span, f"name the column that has each period's arm after `treatment`; or {cure}")


def require_order(bound: Bound, period: Node) -> None:
    column = bound.sample.column(period)
    if not (column.numeric or column.ordered or column.is_date):
        listed = ", ".join(quoted(column.label(each)) for each in column.levels()[:12])
        cure = f"list them from first to last, as in `period = ordered({show(period)}, {listed})`"
        raise DataError(f"the periods of `{label(period)}` are text, and so have no order", period.span, cure)
