"""Adjusted p-values: the least level at which a method rejects each member."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from causaldsl._inference.multiplicity import adjust
from causaldsl._numerics.arrays import Array
from causaldsl._numerics.maxima import LargestStatistic, critical_value


def adjusted(p: Array, method: str) -> Array:
    """By any method that needs only the p-values."""
    if method not in _OF_SORTED:
        return adjust(p, method)
    order, found = np.argsort(p, kind="stable"), np.empty(len(p))
    found[order] = _OF_SORTED[method](p[order])
    return np.minimum(found, 1)


def _hochberg(p: Array) -> Array:
    return np.minimum.accumulate(p[::-1] * np.arange(1, len(p) + 1))[::-1]


def _hommel(p: Array) -> Array:
    """The closure of Simes's test. Of the sets of one size that hold a member, the worst has the largest others."""
    found = p.copy()
    for size in range(2, len(p) + 1):
        others = (size * p[1 - size :] / np.arange(2, size + 1)).min()
        found = np.maximum(found, np.minimum(size * np.minimum(p, p[-size]), others))
    return found


def _sharpened(p: Array) -> Array:
    """Benjamini and Hochberg's method at q' = q / (1 + q) rejects r of m, and is then run at q' m / (m - r)."""
    first, least = adjust(p, "bh"), np.ones(len(p))
    for rejected, needed in enumerate(first, 1):
        least = np.minimum(least, np.maximum(needed, first * (1 - rejected / len(p))))
    return least / np.maximum(1 - least, 0.5)


_OF_SORTED = {"hochberg": _hochberg, "hommel": _hommel, "sharpened": _sharpened}


@dataclass(frozen=True, eq=False)
class Graph:
    """Each member's share of the level, and the part of it that passes from a row's member to a column's."""

    shares: Array
    arrows: Array

    @classmethod
    def of(cls, method: str, size: int, shares: Sequence[float], arrows: Sequence[Sequence[float]]) -> Graph:
        if method == "graph":
            return cls(np.array(shares), np.array(arrows))
        if method == "sequence":
            return cls(np.eye(size)[0], np.eye(size, k=1))
        return cls(np.full(size, 1 / size), (1 - np.eye(size)) / max(size - 1, 1) * (method == "holm"))

    def without(self, j: int) -> Graph:
        """Once member j is rejected (Bretz et al. 2009, algorithm 1)."""
        into, out = self.arrows[:, j], self.arrows[j]
        shares, kept = self.shares + self.shares[j] * out, 1 - into * out
        arrows = (self.arrows + np.outer(into, out)) / np.where(kept > 1e-14, kept, np.inf)[:, None]
        shares[j] = arrows[j] = arrows[:, j] = 0
        np.fill_diagonal(arrows, 0)
        return Graph(shares, arrows)

    def adjusted(self, p: Array) -> Array:
        graph, found, level = self, np.ones(len(p)), 0.0
        while graph.shares.any():
            ratios = np.divide(p, graph.shares, out=np.full(len(p), np.inf), where=graph.shares > 0)
            j = int(ratios.argmin())
            found[j] = level = min(max(level, ratios[j]), 1)
            graph = graph.without(j)
        return found


def step_down(p: Array, correlation: Array, df: float | None, one_sided: bool) -> Array:
    """Each in turn against the largest statistic of those not yet rejected. One-sided p-values come doubled."""
    order, found = np.argsort(p, kind="stable"), p.copy()
    for step, j in enumerate(order[:-1]):
        if 0 < p[j] < 1:
            largest = LargestStatistic(correlation[np.ix_(order[step:], order[step:])], df, one_sided)
            found[j] = largest.p_value(np.array([critical_value(p[j], df)]))[0]
    found[order] = np.maximum.accumulate(found[order])
    return found
