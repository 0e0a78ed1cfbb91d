"""Adjusted p-values for a family of tests."""

from __future__ import annotations

import numpy as np

from causaldsl._numerics.arrays import Array


def adjust(p: Array, method: str) -> Array:
    """By `bonferroni`, `holm`, `bh` (Benjamini and Hochberg), `sequence` (tested in the order given) or `none`."""
    count, order = len(p), np.argsort(p, kind="stable")
    adjusted = p.astype(float)
    if method == "bonferroni":
        adjusted = p * count
    elif method == "sequence":
        adjusted = np.maximum.accumulate(p)
    elif method == "holm":
        adjusted[order] = np.maximum.accumulate(p[order] * np.arange(count, 0, -1))
    elif method == "bh":
        adjusted[order] = np.minimum.accumulate((p[order] * count / np.arange(1, count + 1))[::-1])[::-1]
    return np.minimum(adjusted, 1)
