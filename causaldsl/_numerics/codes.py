"""Whole numbers from 0 that stand for labels."""

from __future__ import annotations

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
