"""An outcome's values, with what happened to each."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from causaldsl._numerics.arrays import Array


class Status(IntEnum):
    """Why a row has the value that it has, or has none."""

    SEEN = 0
    LOST = 1
    """It exists, and was not recorded."""
    SET_ASIDE = 2
    """A hypothetical strategy does not use what was recorded after an intercurrent event."""
    FIXED = 3
    """A composite strategy gave it, or a constant did, as in `if(died, 0, score)`."""
    UNDEFINED = 4
    """It does not exist, as the score of someone who has died."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """One outcome over a study's rows. Its arrays are never written to."""

    label: str
    values: Array
    """Floats, with NaN where there is none."""
    status: Array
    """A `Status` for each row."""
    earlier: tuple[Outcome, ...] = ()
    """The same outcome at each visit before this one, in order."""
    parts: tuple[Array, ...] = ()
    """The further arrays of a compound outcome. Of a time to event: 0 if censored, 1, or 2 for a competing event."""
    history: tuple[tuple[Outcome, ...], ...] = ()
    """For each earlier visit, what was measured at it. A responder's history is of the scores behind it."""
    event_unknown: Array | None = None
    """Under a composite strategy, True for the lost of whom it is not known whether they had its event."""

    @staticmethod
    def of(label: str, values: Array) -> Outcome:
        """Values on which no strategy has acted: each is seen or lost."""
        return Outcome(label, values, seen_or_lost(values))

    @property
    def present(self) -> Array:
        """True where there is a value, seen or fixed."""
        return ~np.isnan(self.values)

    def take(self, rows: Array) -> Outcome:
        """These rows, which may repeat."""
        return replace(
            self,
            values=self.values[rows],
            status=self.status[rows],
            earlier=tuple(each.take(rows) for each in self.earlier),
            parts=tuple(each[rows] for each in self.parts),
            history=tuple(tuple(each.take(rows) for each in visit) for visit in self.history),
            event_unknown=None if self.event_unknown is None else self.event_unknown[rows],
        )


def seen_or_lost(values: Array) -> Array:
    return np.where(np.isnan(values), np.int8(Status.LOST), np.int8(Status.SEEN))
