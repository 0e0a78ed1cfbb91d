"""A table with a row for each person and visit, seen as one with a row for each person."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from causaldsl._base.errors import DataError, counted, listing
from causaldsl._bind.expressions import Evaluator, find_level, no_such_level, recoded
from causaldsl._bind.names import Headers
from causaldsl._data.table import AddedRows, Column, Table
from causaldsl._language.printer import label, name_text, show, visit_label
from causaldsl._language.records import value_text
from causaldsl._language.syntax import AtVisit, Node, alternatives, names_in, walk
from causaldsl._numerics.arrays import Array
from causaldsl._numerics.codes import in_order_of_appearance

Order = Sequence[float | str]


def by_person(table: Table, visit: Node, person: Node, order: Order, population: Node | None) -> Table:
    """Raises DataError, naming the rows, where they are not one for each person and visit."""
    if table.drawn:
        return _from_scenario(table, visit, person, order)
    if not table.rows:
        return table
    headers = Headers(table)
    evaluate = Evaluator(headers.column, table.rows, table.place)
    who, when = evaluate(headers.resolve(person)), evaluate(headers.resolve(visit))
    code = in_order_of_appearance(who.values)
    inside, steady, possible = np.ones((3, table.rows), dtype=bool)
    added = table.added or AddedRows(np.zeros(table.rows, dtype=bool), {})
    for k, condition in enumerate(alternatives(population, ("and",)) if population else ()):
        # A part that names a visit is about the person, and no row settles it.
        if any(isinstance(part, AtVisit) for part in walk(condition)):
            continue
        truth = evaluate.truth(headers.resolve(condition))
        truth = np.where(added.met[k], 1, truth) if k in added.met else truth
        holds = truth == 1
        inside &= holds
        possible &= truth != 0
        if not np.bincount(code, holds)[code[~holds]].any():
            steady &= holds
    if not inside.any():
        raise DataError("no row is in the population", population.span if population else None, "check the condition")
    for node, column in ((person, who), (visit, when)):
        if (blank := np.flatnonzero(inside & ~added.rows & np.isnan(column.values))).size:
            message = f"`{label(node)}` is missing in {_places(table, blank)}"
            raise DataError(message, node.span, "fill it in, or leave such rows out with `population`")
    position = np.where(added.rows, 0, _positions(table, when, visit, order, inside & ~added.rows))
    known = np.flatnonzero(~np.isnan(who.values))
    # Someone with no row in the population keeps one, by which they are counted as outside it.
    ranked = known[np.argsort(~inside[known], kind="stable")]
    first = np.sort(ranked[np.unique(code[ranked], return_index=True)[1]])
    number = np.zeros(code.max() + 1, dtype=np.intp)
    number[code[first]] = np.arange(len(first))
    used = np.flatnonzero(inside)
    cell = number[code[used]] * len(order) + position[used]
    if (twice := np.bincount(cell)[cell] > 1).any():
        same = used[cell == cell[twice][0]]
        others = len(np.unique(cell[twice])) - 1
        raise DataError(
            f"`{label(person)}` {who.label(who.values[same[0]])} has visit `{when.label(when.values[same[0]])}` more "
            f"than once, in {_places(table, same)}" + (f"; so do {others:,} more person-visits" if others else ""),
            visit.span,
            "keep one row for each person and visit; `population` can choose the rows",
        )
    rows = np.full(len(first) * len(order), -1)
    rows[cell] = used
    doubts = []
    if unheld := [visit_label(each) for k, each in enumerate(order) if k not in position[~added.rows]]:
        doubts.append(f"no row has `{label(visit)}` {listing(unheld)}, so everyone counts as having missed that visit")
    if absent := np.count_nonzero(steady[first] & ~inside[first]):
        doubts.append(
            f"`population` chooses among each person's rows, and {absent:,} of the people have none of those, so "
            "they are left out; if they left early, keep their rows and name the visit on the outcome, as in "
            f"`Y[{value_text(order[-1])}]`"
        )
    undecided = np.flatnonzero(possible & ~inside & ~np.isnan(who.values) & (position >= 0))
    owner = number[code[undecided]]
    if (lost := undecided[inside[first[owner]] & (rows[owner * len(order) + position[undecided]] < 0)]).size:
        doubts.append(
            f"the condition of `population` is missing in {_places(table, lost)}, so those visits count as missed; if "
            f"it is about the person, name the visit that records it, as in `X[{value_text(order[0])}]`, and "
            "otherwise settle it with `is_missing`"
        )
    real = int(np.count_nonzero(inside & ~added.rows))
    note = f"The {counted(real, 'row')} " + ("in the population " if len(used) < table.rows else "")
    note += f"are the visits of {np.count_nonzero(inside[first]):,} people. Every other count is of people."
    long = _LongTable(table, tuple(order), first, rows.reshape(len(first), -1), who, label(person), note, doubts)
    table = replace(table, added=table.added and table.added.take(first), identifiers=dict, read_as=None)
    return replace(table, rows=len(first), column=long.of_person, place=long.place, visits=long)


def _places(table: Table, rows: Array) -> str:
    shown = ", ".join(table.place(int(row)) for row in rows[:3])
    return shown + (f" and {len(rows) - 3:,} more" if len(rows) > 3 else "")


def _positions(table: Table, when: Column, visit: Node, order: Order, inside: Array) -> Array:
    """Each row's place in the order of visits, or -1 outside the population where it has none."""
    occurring = replace(when, values=when.values[inside])
    levels: dict[float, int] = {}
    absent = []
    for k, each in enumerate(order):
        if (level := find_level(when, each)) is None or level not in when.values:
            absent.append(visit_label(each))
        elif levels.setdefault(level, k) != k:
            raise DataError(f"`order` has the visit `{when.label(level)}` twice", visit.span, "list each visit once")
    position = recoded(when.values, levels)
    if (unknown := np.flatnonzero(inside & np.isnan(position))).size:
        if absent:
            raise no_such_level(occurring, visit, absent[0], visit.span)
        values = listing(map(when.label, np.unique(when.values[unknown])))
        raise DataError(
            f"`{label(visit)}` is {values} in {_places(table, unknown)}, which `order` does not list",
            visit.span,
            f"add it to `order`, or write `population {show(visit)} in ({', '.join(map(value_text, order))})`",
        )
    return np.nan_to_num(position, nan=-1).astype(np.intp)


@dataclass(frozen=True, eq=False)
class _LongTable:
    table: Table
    order: tuple[float | str, ...]
    first_rows: Array
    rows: Array
    """For each person and visit, the table's row, or -1."""
    who: Column
    person: str
    note: str
    doubts: Sequence[str]

    def _who(self, person: int) -> str:
        return f"`{self.person}` {self.who.label(self.who.values[self.first_rows[person]])}"

    def place(self, person: int) -> str:
        return f"the rows of {self._who(person)}, from {self.table.place(int(self.first_rows[person]))}"

    @functools.cached_property
    def _spread(self) -> Callable[[str], tuple[Column, Array]]:
        table, rows = self.table, self.rows

        @functools.cache
        def spread(header: str) -> tuple[Column, Array]:
            column = table.column(header)
            return column, np.where(rows < 0, np.nan, column.values[rows])

        return spread

    def _changing(self, header: str) -> Array:
        values = self._spread(header)[1]
        return np.flatnonzero(np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1))

    def varies(self, header: str) -> bool:
        return len(self._changing(header)) > 0

    def at(self, header: str, position: int) -> Column:
        column, values = self._spread(header)
        return replace(column, values=values[:, position].copy())

    def at_first_row(self, header: str) -> Column:
        column = self._spread(header)[0]
        return replace(column, values=column.values[self.first_rows])

    def of_person(self, header: str) -> Column:
        """The one value that each person's rows give. Some of them may be blank."""
        column, values = self._spread(header)
        if len(changing := self._changing(header)):
            own = values[person := int(changing[0])]
            both = np.sort(self.rows[person, [np.nanargmin(own), np.nanargmax(own)]])
            found = " and ".join(
                f"`{column.label(float(column.values[row]))}` in {self.table.place(int(row))}" for row in both
            )
            others = f", and within {len(changing) - 1:,} more" if len(changing) > 1 else ""
            raise DataError(
                f"`{header}` changes within {self._who(person)} ({found}){others}",
                help="an arm, covariate or group has one value for each person; correct the rows, or name the visit "
                f"that is meant, as in `{name_text(header)}[{value_text(self.order[0])}]`",
            )
        return replace(column, values=np.fmax(np.fmax.reduce(values, axis=1), column.values[self.first_rows]))


def _from_scenario(table: Table, visit: Node, person: Node, order: Order) -> Table:
    """A scenario draws a row for each person. `Y4`, `Y5` are `Y` at visits 4 and 5; other visits count from 1."""
    numbered = all(not isinstance(each, str) and each == int(each) >= 0 for each in order)
    suffixes = [visit_label(each) if numbered else str(k) for k, each in enumerate(order, 1)]
    stems = (name.removesuffix(suffixes[-1]) for name in table.names if name.endswith(suffixes[-1]))
    series = {
        stem: [table.column(stem + each) for each in suffixes]
        for stem in stems
        if stem not in table.names and all(stem + each in table.names for each in suffixes)
    }
    added = {each.name: Column(np.arange(1.0, table.rows + 1)) for each in names_in(person)}
    in_words = any(isinstance(each, str) for each in order)
    labels = {float(k): visit_label(each) for k, each in enumerate(order) if in_words}
    for each in names_in(visit):
        series[each.name] = [Column(np.full(table.rows, float(code)), labels, not labels) for code in labels or order]
    drawn = _DrawnTable(table, tuple(order), np.arange(table.rows), series, added)
    names = tuple(dict.fromkeys((*table.names, *series, *added)))
    return replace(table, names=names, column=drawn.of_person, visits=drawn)


@dataclass(frozen=True, eq=False)
class _DrawnTable:
    table: Table
    order: tuple[float | str, ...]
    first_rows: Array
    series: dict[str, list[Column]]
    added: dict[str, Column]
    note: str = ""
    doubts: Sequence[str] = ()

    def varies(self, header: str) -> bool:
        return header in self.series

    def at(self, header: str, position: int) -> Column:
        return self.series[header][position] if header in self.series else self.of_person(header)

    def at_first_row(self, header: str) -> Column:
        return self.at(header, 0)

    def of_person(self, header: str) -> Column:
        if header in self.series:
            cure = f"name the visit that is meant, as in `{name_text(header)}[{value_text(self.order[0])}]`"
            raise DataError(f"`{header}` is drawn at each visit, where one value for each person is needed", help=cure)
        return self.table.column(header) if header in self.table.names else self.added[header]
