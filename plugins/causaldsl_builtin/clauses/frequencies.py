"""A table of counts, with each row written out as many times as it stands for. Every method then holds as it is."""

from __future__ import annotations

from dataclasses import replace
from functools import cache

import numpy as np

from causaldsl._base.errors import DataError
from causaldsl._bind.ledger import Ledger
from causaldsl._bind.names import Headers
from causaldsl._data.table import Column, Table
from causaldsl._language.printer import label
from causaldsl._language.syntax import Node

MOST_PEOPLE = 20_000_000
_IF_SAMPLING = "if these are sampling weights, write `kind = sampling`"


def written_out(table: Table, variable: Node) -> Table:
    if not table.rows:
        return table
    headers, name = Headers(table), label(variable)
    ledger = Ledger(headers, np.ones(table.rows, dtype=bool))
    counts = ledger.numbers(headers.resolve(variable))
    if (gaps := np.isnan(counts)).any():
        message = f"the count `{name}` is missing in {ledger.place(gaps)}"
        raise DataError(message, variable.span, "give 0 for a row that stands for no one")
    if (bad := (counts < 0) | (counts != counts.round())).any():
        message = f"the count `{name}` is {counts[bad][0]:.10g} in {ledger.place(bad)}"
        raise DataError(message, variable.span, f"a count is a whole number, 0 or more; {_IF_SAMPLING}")
    if not 0 < counts.sum() <= MOST_PEOPLE:
        message = f"the counts `{name}` sum to {counts.sum():,.0f}, and must come to between 1 and {MOST_PEOPLE:,}"
        raise DataError(message, variable.span, _IF_SAMPLING if counts.any() else "check the column")
    rows = np.repeat(np.arange(table.rows), counts.astype(np.intp))

    @cache
    def column(header: str) -> Column:
        whole = table.column(header)
        return replace(whole, values=whole.values[rows])

    def place(row: int) -> str:
        return table.place(int(rows[row]))

    return replace(table, rows=len(rows), column=column, place=place, read_as=None, copied_from=rows, identifiers=dict)
