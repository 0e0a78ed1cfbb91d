"""Whole numbers from 0 that stand for labels."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from causaldsl._numerics.arrays import Array


def level_within(codes: Array, values: Array) -> Array | None:
    """The value that each code's rows share, or None if those of some code differ."""
    level = np.zeros(codes.max() + 1, values.dtype)
    level[codes] = values
    return level if np.array_equal(level[codes], values) else None


def in_order_of_appearance(values: Array) -> Array:
    """Codes from 0, given to the distinct values as they first occur."""
    _, first, codes = np.unique(values, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[codes]


def connected(groupings: Sequence[Array]) -> Array:
    """Codes from 0 for the sets of rows that are linked, however indirectly, by sharing a level of some grouping."""
    code = min(groupings, key=np.max)
    while not all(level_within(each, code) is not None for each in groupings):
        for each in groupings:
            least = np.full(each.max() + 1, code.max())
            np.minimum.at(least, each, code)
            joined = np.arange(code.max() + 1)
            np.minimum.at(joined, code, least[each])
            while not np.array_equal(further := joined[joined], joined):
                joined = further
            code = np.unique(joined, return_inverse=True)[1][code]
    return code
