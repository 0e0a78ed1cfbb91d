"""The chance that a path of z statistics first crosses a boundary at a look (Jennison and Turnbull 2000, chapter 19).

The score z sqrt(t) is a Brownian motion in the information t, whose `drift` is the mean of z at t = 1.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from causaldsl._numerics.arrays import Array

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_PANEL = 3.0
"""Its width, in standard deviations of the shorter of the steps to and from a look."""
_MOST_PANELS = 400
_REACH = 8.0
"""In standard deviations. A boundary up to half as far again is reached too, for the little that is spent there."""
_ROOT_TWO_PI = math.sqrt(2 * math.pi)


@dataclass(frozen=True, eq=False)
class Paths:
    """Those that have crossed no boundary by the information `time`: points on the score's scale, and their masses."""

    drift: float
    time: float
    scores: Array
    mass: Array

    @classmethod
    def starting(cls, drift: float = 0.0, time: float = 0.0, z: float = 0.0) -> Paths:
        return cls(drift, time, np.array([z * math.sqrt(time)]), np.ones(1))

    def _gaps(self, time: float, z: float) -> Array:
        step = time - self.time
        return (z * math.sqrt(time) - self.scores - self.drift * step) / math.sqrt(step)

    def above(self, time: float, z: float) -> float:
        """The chance of going on to a look at `time`, and of being above z there."""
        return float(self.mass @ special.ndtr(-self._gaps(time, z)))

    def below(self, time: float, z: float) -> float:
        return float(self.mass @ special.ndtr(self._gaps(time, z)))

    def boundary(self, time: float, chance: float, upper: bool = True) -> float:
        """The z beyond which so much lies. Newton's method on the logarithm, which is concave, cannot overshoot."""
        side = 1 if upper else -1
        if chance <= 1e-300:
            return side * math.inf
        if chance >= self.mass.sum() * (1 - 1e-12):
            return -side * math.inf
        z = self.drift * math.sqrt(time) - side * float(special.ndtri(chance))
        for _ in range(100):
            gaps, kept = side * self._gaps(time, z), np.log(self.mass + 1e-300)
            beyond = _log_sum(kept + special.log_ndtr(-gaps))
            slope = math.exp(_log_sum(kept - gaps**2 / 2) - beyond) * math.sqrt(time / (time - self.time))
            step = (beyond - math.log(chance)) * _ROOT_TWO_PI / max(slope, 1e-300)
            z += side * min(max(step, -10), 10)
            if abs(step) < 1e-10:
                break
        return z

    def through(self, time: float, lower: float, upper: float, next_time: float) -> Paths:
        """Those that lie between the boundaries at `time` too."""
        step, root = time - self.time, math.sqrt(time)
        centre = self.drift * root
        reach = (_REACH * (1.5 if math.isfinite(each) else 1) for each in (lower, upper))
        low, high = max(lower, centre - next(reach)) * root, min(upper, centre + next(reach)) * root
        if high <= low:
            return Paths(self.drift, time, np.zeros(1), np.zeros(1))
        panels = min(math.ceil((high - low) / (_PANEL * math.sqrt(min(step, next_time - time)))), _MOST_PANELS)
        half = (high - low) / panels / 2
        scores = (low + half * (2 * np.arange(panels)[:, None] + 1 + _NODES)).ravel()
        kernel = np.exp(-((scores[:, None] - self.scores - self.drift * step) ** 2) / (2 * step))
        weights = np.tile(_WEIGHTS, panels) * half / (_ROOT_TWO_PI * math.sqrt(step))
        return Paths(self.drift, time, scores, weights * (kernel @ self.mass))


def _log_sum(logs: Array) -> float:
    top = logs.max()
    return float(top + np.log(np.exp(logs - top).sum()))
