"""A table with a row for each of a person's intervals, as one with a row for each person."""

from __future__ import annotations

from dataclasses import replace
from functools import cache

import numpy as np

from causaldsl._base.errors import DataError
from causaldsl._bind.names import Headers
from causaldsl._data.table import Column, Table
from causaldsl._language.printer import label
from causaldsl._language.syntax import Node
from causaldsl._numerics.codes import in_order_of_appearance
from causaldsl_builtin.people.matching import identifier


def gathered(table: Table, person: Node) -> Table:
    """A column may be blank in some of a person's rows, but cannot differ between them. A row of no one stays apart."""
    headers = Headers(table)
    who = headers.column(headers.resolve(person))  # type: ignore[arg-type]
    code = np.unique(who.values, return_inverse=True)[1]
    owner = in_order_of_appearance(np.where(np.isnan(who.values), -1 - np.arange(table.rows), code))
    first = np.unique(owner, return_index=True)[1]

    @cache
    def column(header: str) -> Column:
        own = table.column(header)
        known = np.flatnonzero(~np.isnan(own.values))[::-1]
        source = first.copy()
        source[owner[known]] = known
        if len(differing := known[own.values[known] != own.values[source[owner[known]]]]):
            rows = int(source[owner[differing[-1]]]), int(differing[-1])
            found = " and ".join(f"`{own.label(own.values[row])}` in {table.place(row)}" for row in rows)
            raise DataError(
                f"`{header}` differs between the intervals of `{label(person)}` "
                f"{identifier(who, float(who.values[rows[0]]))}: {found}",
                help="outside `recurrent`, a column needs one value for each person; what changes during follow-up "
                "may be an effect of treatment, so use its value at the start",
            )
        return own.take(source)

    return replace(
        table,
        rows=len(first),
        column=column,
        place=lambda row: table.place(int(first[row])),
        read_as=None,
        copied_from=first,
        gathered=(table, owner),
        added=table.added and table.added.take(first),
        identifiers=dict,
    )
