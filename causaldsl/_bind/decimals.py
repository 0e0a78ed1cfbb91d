"""Arithmetic on decimals that keeps their ties.

In binary, 5.1 - 5.4 is -0.3000000000000007 and 4.4 - 4.7 is -0.2999999999999998. So each value carries a bound on its
rounding error (Higham 2002, section 3.3), and values that differ by less than their bounds are one value.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from causaldsl._numerics.arrays import Array

_EPSILON = float(np.finfo(float).eps)
_RELATIVE, _ABSOLUTE = 1e-12, 1e-10
"""A fraction in a table may come from another program's arithmetic. It is trusted to 12 digits or 10 decimals."""
_MILLIONTHS = 1e6
_SAMPLE, _BY_CHANCE = 10_000, 2_000
"""Among measurements with all their digits, far fewer than one in `_BY_CHANCE` seem to be a decimal or a tie."""


@dataclass(frozen=True, eq=False)
class Inexact:
    """Values, each within `error` of what exact arithmetic would give."""

    values: Array
    error: Array

    @classmethod
    def stored(cls, values: Array) -> Inexact:
        """Whole numbers are exact."""
        size = np.abs(values)
        error = np.maximum(np.minimum(_RELATIVE * size, _ABSOLUTE), _EPSILON * size)
        return cls(values, error * (values != np.rint(values)))

    def combined(self, sign: str, other: Inexact, result: Array) -> Inexact:
        """`result`, which is this `sign` the other, with its error to the first order."""
        with np.errstate(all="ignore"):
            if sign in "+-":
                error = self.error + other.error
            elif sign == "*":
                error = self.error * np.abs(other.values) + other.error * np.abs(self.values)
            elif sign == "/":
                error = (self.error + other.error * np.abs(result)) / np.abs(other.values)
            else:
                return Inexact.stored(result)
            return Inexact(result, error + _EPSILON * np.abs(result) * (result != np.rint(result)))

    def minus(self, other: Inexact) -> Array:
        """The difference, which is 0 where rounding could explain it."""
        with np.errstate(all="ignore"):
            difference = self.values - other.values
        return np.where(np.abs(difference) <= self.error + other.error, 0.0, difference)

    def settled(self) -> Array:
        """Each value as the short decimal that it stands for, and those that stand for one fraction made equal."""
        with np.errstate(all="ignore"):
            decimal = np.rint(self.values * _MILLIONTHS) / _MILLIONTHS + 0.0
            # A large error could reach a decimal by chance.
            is_decimal = np.abs(decimal - self.values) <= np.minimum(self.error, 0.01 / _MILLIONTHS)
        values = np.where(is_decimal, decimal, self.values)
        rest = np.flatnonzero(~is_decimal & np.isfinite(values))
        gaps = np.diff(np.sort(values[rest]))
        if ((gaps > 0) & (gaps <= 2 * self.error[rest].max(initial=0))).any():
            rest = rest[np.argsort(values[rest])]
            values[rest] = _merged(values[rest], self.error[rest])
        return values


def _merged(values: Array, error: Array) -> Array:
    """Sorted values, with each run of near ties set to its most exact one, so far as their errors reach."""
    first = np.flatnonzero(np.r_[True, np.diff(values) > 0])
    distinct, error = values[first], np.maximum.reduceat(error, first)
    is_new = np.r_[True, np.diff(distinct) > error[1:] + error[:-1]]
    run = np.cumsum(is_new) - 1
    best = np.lexsort((error, run))[is_new][run]
    is_near = np.abs(distinct - distinct[best]) <= error + error[best]
    return np.repeat(np.where(is_near, distinct[best], distinct), np.diff(first, append=len(values)))


def settled_column(values: Array) -> Array:
    """A table's column with its ties restored. Few need that, so a long one is judged by a sample of its rows."""
    sample = values[:: len(values) // _SAMPLE + 1]
    if np.count_nonzero(np.abs(Inexact.stored(sample).settled() - sample) > 0) <= len(sample) // _BY_CHANCE:
        return values
    return Inexact.stored(values).settled()


def rounded(values: Array, digits: Array) -> Array:
    """To so many decimals, with halves away from zero: 2.675 gives 2.68, although in binary it is below the half."""
    scale = 10.0 ** np.abs(digits)
    scaled = np.abs(np.where(digits >= 0, values * scale, values / scale))
    whole = np.copysign(np.floor(scaled + 0.5 + Inexact.stored(scaled).error), values) + 0.0
    return np.where(scaled < 2**50, np.where(digits >= 0, whole / scale, whole * scale), values)
