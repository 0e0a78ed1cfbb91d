"""Polynomial and spline bases of one variable."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from causaldsl._numerics.arrays import Array

Basis = Callable[[Array], list[Array]]


def polynomial(x: Array, degree: int) -> Basis:
    """The powers of standardised x, up to `degree`."""
    centre, spread = x.mean(), x.std() or 1.0
    return lambda at: [((at - centre) / spread) ** power for power in range(1, degree + 1)]


def natural_spline(x: Array, df: int) -> Basis:
    """A natural cubic spline with knots at the range and quantiles of x, spanning what R's `ns(x, df)` spans.

    Tied knots are merged, which leaves fewer columns.
    """
    knots = np.unique(np.quantile(x, np.linspace(0, 1, df + 1)))
    low, width = knots[0], knots[-1] - knots[0] or 1.0
    knots = (knots - low) / width

    def basis(at: Array) -> list[Array]:
        t = (at - low) / width
        beyond = np.maximum(t - 1, 0) ** 3
        cubes = [(np.maximum(t - knot, 0) ** 3 - beyond) / (1 - knot) for knot in knots[:-1]]
        return [t, *(cube - cubes[-1] for cube in cubes[:-1])]

    return basis
