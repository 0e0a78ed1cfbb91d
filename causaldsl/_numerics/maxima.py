"""The distribution of the largest of several correlated |z| or |t| statistics."""

from __future__ import annotations

import functools
import math

import numpy as np
from scipy import special

from causaldsl._numerics.arrays import Array, blocks

_BINS = 160
_BAND = 128
_RIDGE = 1e-8
"""Added to the diagonal, so that a singular correlation matrix has a Cholesky root."""
_SEED = 20_260_101


def tail(statistic: Array | float, df: float | None) -> Array:
    """P(T > statistic) for the normal, or for t with `df`."""
    return special.ndtr(-statistic) if df is None else special.stdtr(df, -statistic)


def critical_value(alpha: float, df: float | None) -> float:
    """The two-sided one."""
    return float(-special.ndtri(alpha / 2) if df is None else -special.stdtrit(df, alpha / 2))


@functools.lru_cache(maxsize=4)
def _directions(size: int) -> Array:
    """Fixed unit vectors, one a column: a low-discrepancy sequence in few dimensions, and seeded draws in many."""
    count = 1 << (15 if size <= 4 else 17 if size <= 32 else 16 if size <= 256 else 15)
    if size <= 32:
        primes = [p for p in range(2, 132) if all(p % d for d in range(2, math.isqrt(p) + 1))][:size]
        draws = special.ndtri(np.outer(np.sqrt(primes), np.arange(1, count + 1)) % 1).astype(np.float32)
    else:
        draws = np.random.default_rng(_SEED).standard_normal((size, count), dtype=np.float32)
    draws /= np.sqrt(np.einsum("ij,ij->j", draws, draws))
    return draws


class LargestStatistic:
    """max |T| under a correlation matrix, which may be singular.

    T is a direction times an independent radius. The radius is integrated exactly, and the directions are a fixed set,
    so the answer is the same on every run (Deak 1980). With `one_sided` it is max T, and p-values are doubled.
    """

    def __init__(self, correlation: Array, df: float | None, one_sided: bool = False) -> None:
        self._size, self._df = len(correlation), df
        root = np.linalg.cholesky(correlation + _RIDGE * np.eye(self._size)).astype(np.float32)
        directions = _directions(self._size)
        highest, lowest = np.full((2, directions.shape[1]), _RIDGE, dtype=np.float32)
        for start in range(0, self._size, _BAND):
            # The root is triangular, so a band of its rows needs only the coordinates up to the band's end.
            band = root[start : start + _BAND, : start + _BAND]
            for block in blocks(len(highest), len(band), 1 << 18):
                heights = band @ directions[: band.shape[1], block]
                np.maximum(highest[block], heights.max(axis=0), out=highest[block])
                np.maximum(lowest[block], -heights.min(axis=0), out=lowest[block])
        largest = np.concatenate([highest, lowest]) if one_sided else np.maximum(highest, lowest)
        bins = (largest * (_BINS - 0.5)).astype(np.intp)
        counts = np.bincount(bins)
        self._heights = np.bincount(bins, largest)[counts > 0] / counts[counts > 0]
        self._shares = counts[counts > 0] / len(highest)

    def p_value(self, statistics: Array) -> Array:
        """P(max |T| > |statistic|), kept between the unadjusted and the Bonferroni value."""
        squared = (np.abs(statistics)[:, None] / self._heights) ** 2
        if self._df is None:
            beyond = special.chdtrc(self._size, squared)
        else:
            beyond = special.fdtrc(self._size, self._df, squared / self._size)
        single = 2 * tail(np.abs(statistics), self._df)
        return np.clip(beyond @ self._shares, single, np.minimum(1, self._size * single))

    def critical_value(self, alpha: float) -> float:
        """The 1 - alpha quantile, by the secant method on log p."""
        points = [critical_value(alpha, self._df), critical_value(alpha / self._size, self._df)]
        gaps = list(np.log(self.p_value(np.array(points)) / alpha))
        while abs(gaps[-1]) > 1e-6 and gaps[-1] != gaps[-2] and len(points) < 20:
            points.append(points[-1] - gaps[-1] * (points[-1] - points[-2]) / (gaps[-1] - gaps[-2]))
            gaps.append(np.log(self.p_value(np.array(points[-1:]))[0] / alpha))
        return float(points[-1])
