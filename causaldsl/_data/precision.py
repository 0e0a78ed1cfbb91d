"""Numbers stored in fewer than eight bytes, read as the decimals that were typed.

In single precision 6.7 is 6.69999981, which is below the 6.7 of a plan. Each such number is read as the shortest
decimal that would be stored in the same way, which is what a CSV of the table holds.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from causaldsl._numerics.arrays import Array

_SAMPLE = 200


def from_narrow(values: Array, size: int) -> Array:
    """Doubles that hold IEEE numbers of `size` bytes: 4 for single precision, 2 for half."""
    digits = range(6, 10) if size == 4 else range(3, 6)
    return _shortest(values, digits, lambda decimal, stored: decimal.astype(f"f{size}") == stored)


def from_widened(values: Array) -> Array | None:
    """The decimals of up to six digits that another program held in single precision and wrote out as doubles.

    None unless every value is such a decimal, or nearer to that decimal's single-precision form than to it.
    """
    with np.errstate(all="ignore"):
        rows = np.flatnonzero(np.abs(values - np.rint(values)) > 0)
        # Most columns are ruled out by a few rows: these are not single, or they are short decimals already.
        for some in (rows[:: len(rows) // _SAMPLE + 1], rows):
            stored = values[some]
            decimal = _shortest(stored, [6], lambda _, stored: np.isfinite(stored))
            single = decimal.astype("f4")
            is_near = (np.abs(stored - single) <= 0.75 * np.abs(stored - decimal)) & (decimal != np.rint(decimal))
            if (stored == decimal).all() or not (is_near | (stored == decimal)).all():
                return None
    result = values.copy()
    result[rows] = decimal
    return result


def from_truncated(values: Array, size: int) -> Array:
    """SAS numbers of length 3 to 7, which are doubles with their last bytes cut off. Whole numbers stay."""
    bits = 8 * size - 11

    def fits(decimal: Array, stored: Array) -> Array:
        excess = np.abs(decimal) - np.abs(stored)
        return (excess >= 0) & (excess < np.ldexp(1.0, np.frexp(stored)[1] - bits))

    return np.where(values == np.rint(values), values, _shortest(values, range(1, int(bits * 0.302) + 2), fits))


def _shortest(values: Array, digits: Iterable[int], fits: Callable[[Array, Array], Array]) -> Array:
    """Each value rounded to the fewest of `digits` that fit it. One that none fits stays as it is."""
    result = values.copy()
    rest = np.flatnonzero(np.isfinite(values) & (values != 0))
    exponents = np.floor(np.log10(np.abs(values[rest])))
    with np.errstate(all="ignore"):
        for count in digits:
            stored, places = values[rest], count - 1 - exponents
            # Powers of ten up to 1e22 are exact, so one division or product gives the double nearest to the decimal.
            scale = 10.0 ** np.abs(places)
            decimal = np.where(places >= 0, np.rint(stored * scale) / scale, np.rint(stored / scale) * scale)
            found = fits(decimal, stored)
            result[rest[found]] = decimal[found]
            rest, exponents = rest[~found], exponents[~found]
    return result
