"""Whose each row of a further table is."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from causaldsl._base.errors import DataError, counted, listing
from causaldsl._bind.names import Headers
from causaldsl._data.table import Column, Table
from causaldsl._language.syntax import Name
from causaldsl._numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Identities:
    """One table's column of people."""

    table: Table
    header: str
    texts: list[str]
    """The distinct identifiers."""
    code: Array
    """For each row, its place among those, or -1 where it is blank."""

    @staticmethod
    def of(table: Table, person: Name) -> Identities:
        headers = Headers(table)
        (header,) = headers.headers_of(name := headers.resolve(person))  # type: ignore[arg-type]
        column = headers.column(name)  # type: ignore[arg-type]
        levels = column.levels()
        code = np.where(np.isnan(column.values), -1, np.searchsorted(levels, column.values))
        return Identities(table, header, [identifier(column, each) for each in levels.tolist()], code)

    def examples(self, rows: Array) -> str:
        """A few of these rows' people, each with a place."""
        codes, first = np.unique(self.code[rows], return_index=True)
        shown = (f"`{self.texts[self.code[row]]}` ({self.table.place(int(row))})" for row in np.sort(rows[first])[:3])
        return ", ".join(shown) + (f" and {len(codes) - 3:,} more" if len(codes) > 3 else "")

    def single_rows(self, person: Name) -> Array:
        """Each person's one row. Raises DataError if anyone has several."""
        known = np.flatnonzero(self.code >= 0)
        if len(twice := known[np.bincount(self.code[known])[self.code[known]] > 1]):
            raise DataError(
                f"{self.table.name} has several rows for some values of `{self.header}`: {self.examples(twice)}",
                person.span,
                "for another table to use its columns, the main table needs one row for each person",
            )
        return known[np.argsort(self.code[known])]


def identifier(column: Column, level: float) -> str:
    """A number is spelled in full, whatever its label."""
    return str(int(level)) if column.numeric and level.is_integer() else column.label(level)


def _unpadded(text: str) -> str:
    return re.sub(r"(?<![0-9])0+(?=[0-9])", "", re.sub(r"^([0-9]+)\.0+$", r"\1", "".join(text.split())))


def matched(own: Identities, main: Identities, person: Name) -> Array:
    """For each row of `own`, its person's code in `main`. Raises DataError for a row that has none."""
    if len(blank := np.flatnonzero(own.code < 0)):
        where = f"{counted(len(blank), 'row')} of {own.table.name}, first in {own.table.place(int(blank[0]))}"
        raise DataError(f"`{own.header}` is blank in {where}", person.span, "say whose each row is")
    exact = {text: code for code, text in enumerate(main.texts)}
    found = np.array([exact.get(text, -1) for text in own.texts], dtype=np.intp)
    if len(strays := np.flatnonzero(found < 0)):
        loose = {_unpadded(text): code for text, code in exact.items()}
        # Padding can be set aside only if it tells no two people apart.
        if len(loose) == len(exact):
            found[strays] = [loose.get(_unpadded(own.texts[each]), -1) for each in strays]
        if pairs := [f"`{own.texts[each]}` is `{main.texts[found[each]]}`" for each in strays if found[each] >= 0]:
            own.table.notes.append(
                f"{counted(len(pairs), 'value')} of `{own.header}` in {own.table.name} match {main.table.name} only "
                f"without leading zeros, spaces or a decimal point, and are matched so: {', '.join(pairs[:3])}"
            )
    if len(unknown := np.flatnonzero(found[own.code] < 0)):
        raise DataError(
            f"{counted(len(unknown), 'row')} of {own.table.name} belong to no one in {main.table.name}: "
            f"`{own.header}` is {own.examples(unknown)}",
            person.span,
            f"the main table's are like {listing(main.texts[:2])}; correct the rows, or add those people to the main "
            "table and leave them out with `population`",
        )
    return found[own.code]
