"""What is seen of each person: a first event, or any number of them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol, cast

import numpy as np

from causaldsl.kit import Array


class Parted(Protocol):
    """A column, or an outcome."""

    @property
    def values(self) -> Array: ...

    @property
    def parts(self) -> tuple[Array, ...]: ...


@dataclass(frozen=True, eq=False)
class FollowUp:
    time: Array
    cause: Array
    """0 where censored, 1 for the event, and 2 for a competing one."""
    entry: Array | None = None
    """With late entry, the time after which each is at risk."""

    @staticmethod
    def of(outcome: Parted) -> FollowUp:
        """Of recurrent events, it is that of the terminal one."""
        cause, *entry = outcome.parts
        return FollowUp(outcome.values, cause, entry[0] if entry and not histories_of(outcome) else None)

    def __getitem__(self, rows: Array) -> FollowUp:
        return FollowUp(self.time[rows], self.cause[rows], None if self.entry is None else self.entry[rows])

    def event_times(self, horizon: float) -> Array:
        return self.time[(self.cause > 0) & (self.time <= horizon)]

    def known(self, horizon: float) -> Array:
        """Whether all that happens up to the horizon is seen."""
        return (self.cause > 0) | (self.time >= horizon)


FROM_THE_START = -1.0
"""The start of a spell that includes time 0, so that an event on the first day counts."""


@dataclass(frozen=True, eq=False)
class Histories:
    """Each person's spells at risk, and their events. Both are in order of person, and then of time.

    It is one of the parts of a column, and is indexed by people as the others are.
    """

    people: int
    spell_of: Array
    start: Array
    stop: Array
    event_of: Array
    time: Array

    def __len__(self) -> int:
        return self.people

    def __bool__(self) -> bool:
        return True

    def __getitem__(self, rows: Array) -> Histories:
        rows = np.arange(self.people)[rows]
        (spell_of, spells), (event_of, events) = (
            _belonging(each, rows, self.people) for each in (self.spell_of, self.event_of)
        )
        return Histories(len(rows), spell_of, self.start[spells], self.stop[spells], event_of, self.time[events])

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        """A number for each person that only their history decides, by which rows can be put in order."""
        spells = np.bincount(self.spell_of, np.sqrt(self.start + 2) + np.cbrt(self.stop), self.people)
        return spells + np.bincount(self.event_of, np.log(self.time + 3), self.people)

    def counts(self, horizon: float = np.inf) -> Array:
        return np.bincount(self.event_of[self.time <= horizon], minlength=self.people)

    def until(self, end: Array) -> Histories:
        """With each person's follow-up cut short at their `end`."""
        spells, events = self.start < end[self.spell_of], self.time <= end[self.event_of]
        stop = np.minimum(self.stop, end[self.spell_of])[spells]
        return Histories(
            self.people, self.spell_of[spells], self.start[spells], stop, self.event_of[events], self.time[events]
        )

    @property
    def enters_late(self) -> bool:
        return bool((self.start[np.diff(self.spell_of, prepend=-1) > 0] > 0).any())

    @property
    def has_gaps(self) -> bool:
        """Late entry is one."""
        return bool((self.start > 0).any())

    @property
    def has_doubles(self) -> bool:
        """Whether anyone has two events at one time."""
        return bool(((np.diff(self.event_of) == 0) & (np.diff(self.time) == 0)).any())

    def records(self) -> RiskRows:
        return RiskRows.of(self, self.event_of, self.time)

    def endings(self, follow: FollowUp) -> RiskRows:
        """The same spells, with the terminal events in place of the recurrences."""
        ended = np.flatnonzero(follow.cause > 0)
        return RiskRows.of(self, ended, follow.time[ended])


@dataclass(frozen=True, eq=False)
class RiskRows:
    """Rows as `RiskSets` takes them: one for each spell, and one that is never at risk for each event."""

    person: Array
    entry: Array
    time: Array
    event: Array

    @staticmethod
    def of(spells: Histories, person: Array, time: Array) -> RiskRows:
        event = np.arange(len(spells.start) + len(time)) >= len(spells.start)
        return RiskRows(
            np.append(spells.spell_of, person), np.append(spells.start, time), np.append(spells.stop, time), event
        )

    def __getitem__(self, rows: Array) -> RiskRows:
        return RiskRows(self.person[rows], self.entry[rows], self.time[rows], self.event[rows])


def histories_of(outcome: Parted) -> Histories | None:
    last = cast(object, outcome.parts[-1])
    return last if isinstance(last, Histories) else None


def _belonging(owner: Array, rows: Array, people: int) -> tuple[Array, Array]:
    """For the items that belong to these people: each one's place among `rows`, and its own position."""
    sizes = np.bincount(owner, minlength=people)
    first, sizes = (np.cumsum(sizes) - sizes)[rows], sizes[rows]
    place = np.repeat(np.arange(len(rows)), sizes)
    return place, np.arange(len(place)) + (first - np.cumsum(sizes) + sizes)[place]
