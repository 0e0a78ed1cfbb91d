"""A scenario's event times, with censoring switched off."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from causaldsl._data.table import Column
from causaldsl._model.fit import Undefined
from causaldsl._numerics.arrays import Array
from causaldsl_builtin.survival.follow_up import FollowUp

_ROUNDING = 1e-11


def uncensored(time: Array, cause: Array, drawn: Mapping[str, Column]) -> FollowUp:
    """The earliest of the variables that are event times.

    A variable is the time of one cause if it is never before the time seen, and equals it only where that cause is
    seen. They are taken in the scenario's order, until every event has one.
    """
    present = ~np.isnan(time)
    waiting, first, which = present & (cause > 0), np.full(len(time), np.inf), np.ones(len(time), np.int8)
    if np.array_equal(waiting, present):
        return FollowUp(time, cause)
    # The time may have been moved to the decimal that it is all but equal to.
    numbers = (each.values for each in drawn.values() if each.numeric)
    near = (np.where(np.abs(values - time) <= _ROUNDING * time, time, values) for values in numbers)
    candidates = [values for values in near if not (values < time).any()]
    # A variable that ties with the other cause's time can be told apart only on a second pass, once that one is known.
    for values in candidates * 2:
        ends = values == time
        causes = np.unique(cause[ends & waiting])
        if len(causes) == 1 and cause[ends].all():
            which, first = np.where(values < first, causes[0], which), np.fmin(first, values)
            waiting &= ~ends
    if waiting.any():
        raise Undefined(
            "the time without censoring is not a variable of the scenario; draw it as one, and then write "
            "`time = min(T, C)` and `died = T <= C`"
        )
    return FollowUp(np.where(present, first, np.nan), np.where(cause > 0, cause, which))


def coded(follow: FollowUp) -> Array:
    """One number for each person: the event's time, or for a competing event a negative number."""
    time = np.minimum(follow.time, 1e300)
    return np.where(follow.cause == 2, -time - np.finfo(float).tiny, time)


def decoded(values: Array) -> FollowUp:
    return FollowUp(np.abs(values) * (values != -np.finfo(float).tiny), 1 + (values < 0))
