"""The table that every reader gives and the rest of the product uses."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from causaldsl._base.corrections import Correction
from causaldsl._data.dates import date_text
from causaldsl._model.outcome import seen_or_lost
from causaldsl._numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Column:
    """One variable as float64, with NaN for what is missing. The array is never written to.

    A text column has `numeric` false, and its values are the codes 0, 1, ... of its labels in sorted order (in the
    declared order where `ordered`). A numeric column may have labels too: value labels, or false and true for 0 and 1.
    """

    values: Array
    labels: Mapping[float, str] = field(default_factory=dict)
    numeric: bool = True
    ordered: bool = False
    order_lost: bool = False
    """The levels had an order that the file did not keep, so they must not be ranked by their look."""
    is_date: bool = False
    """The values are days since 1970."""
    parts: tuple[Array, ...] = ()
    """Of a compound outcome, further values for each row. Its type says what they are."""
    binary: Array | None = None
    """Where decimals had their ties restored: the values, over the whole table, that binary arithmetic gives."""
    status: Array | None = None
    """Each row's `Status`. None where each is seen or lost."""
    event_unknown: Array | None = None
    """As in `Outcome`."""
    source: object = None
    """Of a column that is derived from a further table: the rows behind it."""

    def take(self, rows: Array) -> Column:
        status, unknown = (None if each is None else each[rows] for each in (self.status, self.event_unknown))
        parts = tuple(each[rows] for each in self.parts)
        return replace(self, values=self.values[rows], parts=parts, status=status, event_unknown=unknown)

    @property
    def statuses(self) -> Array:
        return seen_or_lost(self.values) if self.status is None else self.status

    def label(self, value: float) -> str:
        """A value as a person would write it."""
        return date_text(value) if self.is_date else self.labels.get(value, f"{value + 0.0:.15g}")

    @property
    def is_empty(self) -> bool:
        return bool(np.isnan(self.values).all())

    def levels(self) -> Array:
        """The distinct values that occur, in order."""
        return np.unique(self.values[~np.isnan(self.values)])


@dataclass(frozen=True)
class Reading:
    """What a plan says of one column's cells."""

    missing: tuple[str | float, ...] = ()
    kind: str | None = None
    date_format: str | None = None


class PersonVisits(Protocol):
    """The visits behind a table that has been brought to one row for each person."""

    @property
    def order(self) -> tuple[float | str, ...]: ...

    @property
    def first_rows(self) -> Array:
        """Where each person starts in the user's table."""

    @property
    def note(self) -> str: ...

    @property
    def doubts(self) -> Sequence[str]: ...

    def varies(self, header: str) -> bool: ...

    def at(self, header: str, position: int) -> Column: ...

    def at_first_row(self, header: str) -> Column: ...


@dataclass(frozen=True, eq=False)
class AddedRows:
    """The rows that stand for people whom a further table lacks."""

    rows: Array
    """True for each of them."""
    met: Mapping[int, Array]
    """For each part of the population's `and` that reads that table, by its place: the added rows that meet it."""

    def take(self, rows: Array) -> AddedRows:
        return AddedRows(self.rows[rows], {part: each[rows] for part, each in self.met.items()})


@dataclass(frozen=True, eq=False)
class Table:
    """Named columns of one length. A column is cleaned and judged only when it is asked for."""

    name: str
    """What messages call the table: `opt.csv`, `the data frame`."""
    names: tuple[str, ...]
    """Every header, stripped of padding, used by the plan or not. May hold duplicates."""
    rows: int
    column: Callable[[str], Column]
    """The column under one of `names`. Raises DataError for a bad cell or a duplicated header."""
    place: Callable[[int], str] = lambda row: f"row {row + 1}"
    """Where the user finds the row at a 0-based position: `line 14`."""
    sha256: Callable[[], str] = lambda: ""
    """The digest of the file's bytes; for a frame, of the columns that have been asked for."""
    notes: list[str] = field(default_factory=list)
    """What the reader passed over or decided, for the user: a title line, empty rows, a guessed encoding."""
    read_as: Callable[[str, Reading], Column] | None = None
    """Like `column`, for a table whose cells have yet to be cleaned."""
    labels: Mapping[str, str] = field(default_factory=dict)
    """What the file calls each column, by its header."""
    visits: PersonVisits | None = None
    copied_from: Array | None = None
    """Where rows have been repeated or gathered: each one's position in the user's table."""
    gathered: tuple[Table, Array] | None = None
    """Where each person's rows have been gathered into one: the table as it was, and the row that each became."""
    added: AddedRows | None = None
    identifiers: Callable[[], Mapping[str, Array]] = dict
    """For each column that is named like an identifier of people, a code for each row's cell, or -1 where blank."""
    drawn: bool = False
    """It comes from a scenario, which draws a row for each person."""
    studies: Array | None = None
    """Where it holds many whole draws of a scenario: each row's draw. No cluster or person is in two."""
    corrections: set[Correction] = field(default_factory=set)
    """Why an earlier release read other values in the columns asked for so far."""


def table_of(name: str, columns: Mapping[str, Column]) -> Table:
    """A table of columns that are already clean."""
    rows = len(next(iter(columns.values())).values) if columns else 0
    return Table(name, tuple(columns), rows, columns.__getitem__)
