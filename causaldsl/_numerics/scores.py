"""Score tests and intervals for risks (Wilson 1927; Miettinen and Nurminen 1985).

The variance is taken at the risks that are likeliest under the value tested, so it does not vanish with the events.
Strata are joined with Mantel and Haenszel's weights n1 n0 / N.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special

from causaldsl._numerics.arrays import Array

Measure = Literal["risk", "difference", "ratio", "odds ratio"]
_FAR = 30.0
"""A log ratio beyond this stands for 0 or infinity."""


@dataclass(frozen=True, eq=False)
class Risks:
    """Events and rows of two arms, with an entry for each stratum. A single `risk` is that of arm 1."""

    measure: Measure
    x1: Array
    n1: Array
    x0: Array
    n0: Array

    @property
    def is_ratio(self) -> bool:
        return self.measure in ("ratio", "odds ratio")

    def estimate(self, added: float = 0.0) -> float:
        """The value at which the score is 0. `added` events and non-events, in all, are put in each arm."""
        if self.measure == "risk":
            return float(self.x1.sum() / self.n1.sum())
        weight = self.n1 * self.n0 / (self.n1 + self.n0)
        p1, p0 = (
            (weight @ (x / n) / weight.sum() * n.sum() + added) / (n.sum() + 2 * added)
            for x, n in ((self.x1, self.n1), (self.x0, self.n0))
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.measure == "odds ratio":
                return float(p1 * (1 - p0) / (p0 * (1 - p1)))
            return float(p1 / p0 if self.is_ratio else p1 - p0)

    def z(self, value: float, greater: bool | None = None) -> float:
        """The signed score statistic for the hypothesis that the measure has this value, on whichever side."""
        if self.measure == "risk":
            return _over_root(self.estimate() - value, value * (1 - value) / self.n1.sum())
        x1, n1, x0, n0 = self.x1, self.n1, self.x0, self.n0
        size = n1 + n0
        q1, q0 = self.restricted(value)
        v1, v0, weight = q1 * (1 - q1) / n1, q0 * (1 - q0) / n0, n1 * n0 / size
        if self.measure == "difference":
            gap, variance = x1 / n1 - x0 / n0 - value, v1 + v0
        elif self.measure == "ratio":
            gap, variance = x1 / n1 - value * x0 / n0, v1 + value**2 * v0
        else:
            gap, variance = (x1 - n1 * q1) / weight, v1 * v0 / np.maximum(n1**2 * v1 + n0**2 * v0, 1e-300) * size**2
        return _over_root(weight @ gap, weight**2 @ (variance * size / (size - 1)))

    def restricted(self, value: float | Array) -> tuple[Array, Array]:
        """The risks that maximise the likelihood given the measure's value."""
        x1, n1, x0, n0 = self.x1, self.n1, self.x0, self.n0
        size, events = n1 + n0, x1 + x0
        if self.measure == "ratio":
            half = (n1 * value + x1 + n0 + x0 * value) / 2
            q0 = events / (half + np.sqrt(np.maximum(half**2 - size * value * events, 0)))
            return np.minimum(q0 * value, 1), q0
        if self.measure == "odds ratio":
            a, b = n0 * (value - 1), n1 * value + n0 - events * (value - 1)
            root = np.sqrt(np.maximum(b * b + 4 * a * events, 0))
            q0 = np.where(b > 0, 2 * events / np.maximum(b + root, 1e-300), (root - b) / np.where(a, 2 * a, 1))
            return q0 * value / (1 + q0 * (value - 1)), q0
        # The likelihood equation is a cubic in q0, with three real roots.
        a = ((n1 + 2 * n0) * value - size - events) / (3 * size)
        b = ((n0 * value - size - 2 * x0) * value + events) / size
        q = a**3 - a * b / 2 + x0 * value * (1 - value) / (2 * size)
        p = np.where(q < 0, -1, 1) * np.sqrt(np.maximum(a * a - b / 3, 1e-100))
        q0 = 2 * p * np.cos((np.pi + np.arccos(np.clip(q / p**3, -1, 1))) / 3) - a
        q0 = np.clip(q0, np.maximum(0, -value), np.minimum(1, 1 - value))
        return q0 + value, q0

    def interval(self, critical: float) -> tuple[float, float]:
        """The values whose |z| is at most `critical`."""
        to_value = np.exp if self.is_ratio else float
        low, high = (-_FAR, _FAR) if self.is_ratio else (0.0 if self.measure == "risk" else -1.0, 1.0)
        ends = []
        for wanted in (critical, -critical):
            left, right = low, high
            for _ in range(52):
                middle = (left + right) / 2
                left, right = (middle, right) if self.z(to_value(middle)) > wanted else (left, middle)
            ends.append(low if left == low else high if right == high else left)
        if self.is_ratio:
            return (0.0 if ends[0] == low else np.exp(ends[0]), np.inf if ends[1] == high else np.exp(ends[1]))
        return ends[0], ends[1]

    def p_value(self, value: float) -> float:
        return float(2 * special.ndtr(-abs(self.z(value))))


class ExactRisk(Risks):
    """One risk with the exact binomial test, and so with Clopper and Pearson's interval."""

    def z(self, value: float, greater: bool | None = None) -> float:
        """The normal quantile of the chance of so many events or more, or else of so few or fewer."""
        events, size = round(self.x1.sum()), round(self.n1.sum())
        value = min(max(value, 0.0), 1.0)
        tails = special.bdtrc(events - 1, size, value) if events else 1.0, special.bdtr(events, size, value)
        above, below = np.clip(special.ndtri(tails) * (-1, 1), -37, 37).tolist()
        if greater is None:
            return above if above > 0 else min(below, 0.0)
        return above if greater else below


def difference_limits(tables: Risks, critical: float) -> Array:
    """The lower and the upper limits of the difference in each stratum alone: `interval`, for many tables at once."""
    x1, n1, x0, n0 = tables.x1, tables.n1, tables.x0, tables.n0
    wanted, left, right = np.array([[critical], [-critical]]), np.full((2, len(x1)), -1.0), np.ones((2, len(x1)))
    for _ in range(52):
        middle = (left + right) / 2
        q1, q0 = tables.restricted(middle)
        variance = (q1 * (1 - q1) / n1 + q0 * (1 - q0) / n0) * (n1 + n0) / (n1 + n0 - 1)
        above = x1 / n1 - x0 / n0 - middle > wanted * np.sqrt(np.maximum(variance, 0))
        left, right = np.where(above, middle, left), np.where(above, right, middle)
    return np.where(right == 1, right, left)


def _over_root(gap: float, variance: float) -> float:
    if variance > 0:
        return float(gap / np.sqrt(variance))
    return 0.0 if abs(gap) < 1e-12 else float(np.copysign(np.inf, gap))


def working_value(risks: Risks) -> float:
    """The estimate, or for a ratio of 0 or infinity, that with half an event and half a non-event more in each arm."""
    value = risks.estimate()
    return value if not risks.is_ratio or 0 < value < np.inf else risks.estimate(added=0.5)
