"""Reading a column as its `column` statement describes it."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from causaldsl._base.errors import DataError
from causaldsl._bind.expressions import find_level, recoded
from causaldsl._bind.names import Headers
from causaldsl._data.dates import serial_advice
from causaldsl._data.spelling import number
from causaldsl._data.table import Column, Reading, Table
from causaldsl._language.printer import name_text
from causaldsl._language.syntax import Name
from causaldsl_builtin.clauses.column_facts import ColumnFacts

_FLAGS = {**dict.fromkeys(("y", "yes", "true", "1"), 1.0), **dict.fromkeys(("n", "no", "false", "0"), 0.0)}


def with_facts(table: Table, facts: ColumnFacts, must_have_it: bool) -> Table:
    try:
        headers = Headers(table).headers_of(Name(facts.name, span=facts.span))
    except DataError:
        if must_have_it:
            raise
        return table

    @functools.cache
    def column(header: str) -> Column:
        if header not in headers:
            return table.column(header)
        if facts.kind == "flag":
            return _flag(table.column(header), facts, header, table)
        reading = Reading(facts.missing or (), facts.kind, facts.format)
        found = table.read_as(header, reading) if table.read_as else _without(table.column(header), reading.missing)
        return _of_kind(found, facts, header, table)

    def read_as(header: str, reading: Reading) -> Column:
        if header in headers:
            raise DataError(f"two `column` statements describe `{header}`", facts.span, "keep one")
        return table.read_as(header, reading) if table.read_as else _without(table.column(header), reading.missing)

    return replace(table, column=column, read_as=read_as)


def _without(column: Column, codes: Sequence[str | float]) -> Column:
    """For a table whose cells are already clean, as a simulated one's are."""
    absent = [value for code in codes if (value := find_level(column, code)) is not None]
    return replace(column, values=np.where(np.isin(column.values, absent), np.nan, column.values))


def _flag(column: Column, facts: ColumnFacts, header: str, table: Table) -> Column:
    """1 or 0, labelled Y and N. A blank is 0, and only a declared code is missing."""
    known = _without(column, facts.missing or ())
    answers = {level: _FLAGS.get(known.label(level).casefold()) for level in known.levels().tolist()}
    for level in (level for level, answer in answers.items() if answer is None):
        found = f"`{column.label(level)}` at {table.place(int((column.values == level).argmax()))}"
        message = f"column `{header}` of {table.name} holds {found}, and a flag is `Y`, `N` or blank"
        raise DataError(message, facts.span, "correct it, or list it under `missing`")
    return Column(np.where(np.isnan(column.values), 0.0, recoded(known.values, answers)), {0.0: "N", 1.0: "Y"})


def _of_kind(column: Column, facts: ColumnFacts, header: str, table: Table) -> Column:
    where = f"column `{header}` of {table.name}"

    def refuse(values: Sequence[float], what: str, cure: str) -> DataError:
        row = int(np.isin(column.values, values).argmax())
        found = f"`{column.label(column.values[row])}` at {table.place(row)}"
        return DataError(f"{where} holds {found}, which is not {what}", facts.span, cure)

    levels, or_missing = column.levels().tolist(), "correct it, or list it under `missing`"
    if facts.kind == "date" and not column.is_date and levels:
        cure = serial_advice(levels, name_text(header)) or 'say how it is spelled, as in `format = "%Y%m%d"`'
        raise refuse(levels, "a date", cure)
    if facts.kind == "number":
        if column.is_date:
            raise refuse(levels, "a number", "write `kind = date`")
        if column.numeric:
            return Column(column.values)
        numbers = {level: number(column.label(level)) for level in levels}
        if strays := [level for level, value in numbers.items() if value is None or not np.isfinite(value)]:
            raise refuse(strays, "a number", or_missing)
        return Column(recoded(column.values, numbers))
    if facts.kind != "factor":
        return column
    order = levels
    if facts.levels:
        order = [value for each in facts.levels if (value := find_level(column, each)) is not None and value in levels]
        order = list(dict.fromkeys(order))
        if strays := [level for level in levels if level not in order]:
            raise refuse(strays, "one of its `levels`", or_missing)
    if column.numeric and not column.is_date and order == levels:
        return replace(column, labels={**column.labels, **{level: column.label(level) for level in levels}})
    codes = {level: float(code) for code, level in enumerate(order)}
    labels = {code: column.label(level) for level, code in codes.items()}
    ordered = column.ordered or (column.order_lost and bool(facts.levels))
    return Column(recoded(column.values, codes), labels, False, ordered, column.order_lost and not ordered)
