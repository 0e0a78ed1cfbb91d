"""The one table that an analysis sees, from the main table and the further ones that it reads."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from causaldsl._base.errors import DataError
from causaldsl._bind.expressions import common_codes
from causaldsl._bind.ledger import Ledger
from causaldsl._bind.names import Headers
from causaldsl._data.table import AddedRows, Column, Table
from causaldsl._language.choices import MAIN_TABLE
from causaldsl._language.plan import Analysis, Settings
from causaldsl._language.printer import name_text
from causaldsl._language.syntax import AtVisit, Derived, Name, Node, alternatives, derived_in, names_in, walk
from causaldsl._numerics.arrays import Array
from causaldsl_builtin.people.aggregates import Aggregate, EventRows
from causaldsl_builtin.people.matching import Identities, matched
from causaldsl_builtin.people.rows import ChosenRows


def joined(tables: Mapping[str, Table], settings: Settings, analyses: Sequence[Analysis]) -> Table:
    main, own, person = tables[MAIN_TABLE], tables[settings.table], settings.person
    assert isinstance(person, Name)
    nodes = derived_in(*settings.expressions(), *settings.described, *(x for e in analyses for x in e.expressions()))
    if main.drawn:
        return _drawn(main, person, nodes)
    if len(tables) == 1:
        return own
    people = Identities.of(main, person)
    owner = people.code
    if own is not main:
        own, owner = _with_everyone(own, people, person, settings.population)
    wanted = {each.name: each for each in nodes if isinstance(each, Aggregate) and each.table in tables}

    @cache
    def further(name: str) -> tuple[Table, Array]:
        codes = matched(Identities.of(tables[name], person), people, person)
        return _beside_main(tables[name], codes, people, person), codes

    @cache
    def chosen(name: str, condition: Node | None) -> ChosenRows:
        table, codes = further(name)
        return ChosenRows.of(table, condition, codes, people, owner)

    @cache
    def column(header: str) -> Column:
        if (node := wanted.get(header)) is None:
            return own.column(header)
        rows = chosen(node.table, node.condition)
        return replace(_at(rows.by_person(node), owner), source=rows)

    return replace(own, names=(*own.names, *wanted), column=column, read_as=None)


def _drawn(table: Table, person: Name, nodes: Sequence[Derived]) -> Table:
    """A scenario draws a row for each person. Recurrent events are one of its variables."""
    further = {} if person.name in table.names else {person.name: Column(np.arange(1.0, table.rows + 1))}
    for node in nodes:
        cure = "to simulate it, draw the value in the scenario and name that in the analysis"
        if isinstance(node, EventRows):
            name = next(iter(names_in(node.reads[0]))).name
            cure = f"draw the times of the events, as in `{name_text(name)} ~ poisson_process(rate = 0.5)`"
            if name in table.names and table.column(name).parts:
                further[node.name] = table.column(name)
                continue
        raise DataError(f"a scenario draws one table, so it has no rows of `{node.table}`", node.span, cure)
    return replace(
        table,
        names=(*table.names, *further),
        column=lambda header: further[header] if header in further else table.column(header),
    )


def _at(column: Column, rows: Array) -> Column:
    """These rows' values. Row -1 is missing."""
    return replace(column, values=np.append(column.values, np.nan)[rows])


def _beside_main(table: Table, codes: Array, people: Identities, person: Name) -> Table:
    """A further table with the main table's columns, for the names that it lacks."""
    main, single_rows = people.table, cache(lambda: people.single_rows(person)[codes])
    return replace(
        table,
        names=(*table.names, *(each for each in main.names if each not in table.names)),
        column=cache(lambda h: table.column(h) if h in table.names else _at(main.column(h), single_rows())),
    )


def _with_everyone(table: Table, people: Identities, person: Name, population: Node | None) -> tuple[Table, Array]:
    """A further table with the main table's columns, and a row for each person who has none. Also each row's person."""
    main, rows_in_main = people.table, people.single_rows(person)
    if len(blank := np.flatnonzero(people.code < 0)):
        message = f"`{people.header}` is blank in {main.place(int(blank[0]))} of {main.name}"
        raise DataError(message, person.span, "give each person an identifier")
    identities = Identities.of(table, person)
    codes = matched(identities, people, person)

    @cache
    def is_of_main(header: str) -> bool:
        if header not in table.names or header == identities.header:
            return True
        return header in main.names and _agree(table, _at(main.column(header), rows_in_main[codes]), header, main)

    view = _beside_main(table, codes, people, person)
    absent, met = _absent(view, codes, main, rows_in_main, population, is_of_main)
    owner = np.concatenate([codes, absent])

    @cache
    def column(header: str) -> Column:
        if is_of_main(header):
            return _at(main.column(people.header if header == identities.header else header), rows_in_main[owner])
        own = table.column(header)
        return replace(own, values=np.append(own.values, _constants(own.values, codes, len(rows_in_main))[absent]))

    def place(row: int) -> str:
        if row < table.rows:
            return table.place(row)
        return f"`{people.header}` {people.texts[owner[row]]}, who has no such row in {table.name}"

    none = np.zeros(table.rows, dtype=bool)
    added = AddedRows(np.arange(len(owner)) >= table.rows, {k: np.append(none, each) for k, each in met.items()})
    names = tuple(each for each in view.names if each != people.header or each == identities.header)
    whole = replace(table, names=names, rows=len(owner), column=column, place=place, added=added, identifiers=dict)
    return replace(whole, labels={**main.labels, **table.labels}), owner


def _agree(table: Table, of_main: Column, header: str, main: Table) -> bool:
    """Whether a column that both tables have is the main table's, wherever the further one has a value."""
    own = table.column(header)
    a, b = (own.values, of_main.values) if own.numeric and of_main.numeric else common_codes([own, of_main])[0]
    if len(differing := np.flatnonzero((a != b) & ~np.isnan(a))):
        table.notes.append(
            f"`{header}` is in both {table.name} and {main.name}, and they differ (first in "
            f"{table.place(int(differing[0]))} of the former), so an analysis of {table.name} takes that table's"
        )
    # An empty column, or one with gaps, may be an outcome that only shares its name.
    return not len(differing) and not (np.isnan(a) & ~np.isnan(b)).any()


def _constants(values: Array, codes: Array, people: int) -> Array:
    """Each person's value, if no one's rows differ. Otherwise all are missing."""
    low, high = np.full((2, people), np.nan)
    np.fmin.at(low, codes, values)
    np.fmax.at(high, codes, values)
    return np.full(people, np.nan) if (high > low).any() else low


def _absent(
    view: Table,
    codes: Array,
    main: Table,
    rows_in_main: Array,
    population: Node | None,
    is_of_main: Callable[[str], bool],
) -> tuple[Array, dict[int, Array]]:
    """The people who need a row, and for each part of the population that reads this table, which of them meet it.

    A part that differs between some person's rows, or that every row meets, chooses rows: `visit == 4`. No one fails
    it for want of a row. Any other is about the person: `baseline > 20`. The parts of an `or` are judged alike.
    """
    ledger, of_main = (Ledger(Headers(each), np.ones(each.rows, dtype=bool)) for each in (view, main))
    people = len(rows_in_main)
    sizes, chosen = np.bincount(codes, minlength=people), np.ones(view.rows, dtype=bool)
    eligible, met = np.ones(people, dtype=bool), {}

    def reads_only_main(part: Node) -> bool:
        names = names_in(ledger.headers.resolve(part))
        return all(is_of_main(header) for name in names for header in ledger.headers.headers_of(name))

    def chooses_rows(passing: Array) -> bool:
        return bool((passing == sizes).all() or ((passing > 0) & (passing < sizes)).any())

    def could_meet(part: Node) -> Array:
        """The people who would meet it, if they had every row."""
        for word, combine in (("or", np.any), ("and", np.all)):
            if len(parts := alternatives(part, (word,))) > 1:
                return np.asarray(combine([could_meet(each) for each in parts], axis=0))
        resolved = ledger.headers.resolve(part)
        if reads_only_main(part) and all(each.name in main.names for each in names_in(resolved)):
            return np.asarray(of_main.truth(of_main.headers.resolve(part))[rows_in_main] == 1)
        passing = np.bincount(codes, ledger.truth(resolved) == 1, people)
        return np.asarray((passing > 0) | (sizes == 0) | chooses_rows(passing))

    for k, part in enumerate(alternatives(population, ("and",)) if population else ()):
        if derived_in(part) or any(isinstance(each, AtVisit) for each in walk(part)) or reads_only_main(part):
            continue
        ledger.population = chosen.copy()
        holds = ledger.truth(ledger.headers.resolve(part)) == 1
        passing = np.bincount(codes, holds, people)
        chosen &= holds
        met[k] = could_meet(part) if chooses_rows(passing) else passing > 0
        eligible &= met[k] | (sizes == 0)
    absent = np.flatnonzero(eligible & (np.bincount(codes, chosen, people) == 0))
    return absent, {k: each[absent] for k, each in met.items()}
