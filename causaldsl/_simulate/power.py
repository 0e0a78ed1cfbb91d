"""Power curves, and the size at which each reaches a wanted power."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy import special

from causaldsl._numerics.arrays import Array
from causaldsl._render.blocks import split
from causaldsl._simulate.records import EstimateRow, SampleSize, TestRow

Rejections = EstimateRow | TestRow
_LABELS = ("parameters", "analysis", "name", "outcome", "group", "arm", "contrast", "family")


def identity(row: Rejections) -> dict[str, Any]:
    return {key: getattr(row, key, None) for key in _LABELS}


def curves(estimates: Iterable[EstimateRow], tests: Sequence[TestRow]) -> list[list[Rejections]]:
    """The rows of each test over the sizes, and of each estimate that has its own p-value."""
    rows: list[Rejections] = [*(row for row in estimates if row.rejection_rate is not None), *tests]
    return split(rows, lambda row: (type(row), str(identity(row))))


def _probits(rates: Sequence[float], reps: int) -> Array:
    """A rate of 0 or 1 counts as half a draw short of it."""
    return special.ndtri(np.clip(rates, 0.5 / (reps + 1), 1 - 0.5 / (reps + 1)))


def interpolated(sizes: Sequence[float], rates: Sequence[float], reps: int) -> tuple[Array, Array]:
    """Sizes and rates along the curve from which `sample_size` reads its answer."""
    between = np.union1d(np.linspace(sizes[0], sizes[-1], 100), sizes)
    return between, special.ndtr(np.interp(np.sqrt(between), np.sqrt(sizes), _probits(rates, reps)))


def is_rough(curve: Sequence[Rejections], found: SampleSize) -> bool:
    """Whether the answer rests on a rate of 0 or 1, which says little about the curve's slope."""
    after = next((j for j, row in enumerate(curve) if found.n is not None and row.n >= found.n), 0)
    return bool(after) and (curve[after].rejection_rate == 1 or curve[after - 1].rejection_rate == 0)


def sample_size(curve: Sequence[Rejections], power: float, reps: int) -> SampleSize:
    """The probit of a z test's power is linear in sqrt(n), so that is the scale of the interpolation.

    The answer lies after the last size that falls short, so a lucky rate at a small size cannot decide it.
    """
    about = {**identity(curve[0]), "power": power}
    short = [j for j, row in enumerate(curve) if (row.rejection_rate or 0) < power]
    if not short or short[-1] == len(curve) - 1:
        return SampleSize(**about, n=None, n_mcse=None, out_of_range="above" if short else "below")
    pair = curve[short[-1] : short[-1] + 2]
    z, roots = _probits([row.rejection_rate or 0 for row in pair], reps), np.sqrt([row.n for row in pair])
    rates, along = special.ndtr(z), min(max((special.ndtri(power) - z[0]) / (z[1] - z[0]), 0), 1)
    root = roots[0] + along * (roots[1] - roots[0])
    z_errors = np.sqrt(rates * (1 - rates) / reps * 2 * np.pi * np.exp(z * z))
    error = 2 * root * (roots[1] - roots[0]) / (z[1] - z[0]) * math.hypot(*z_errors * [1 - along, along])
    return SampleSize(**about, n=math.ceil(root**2 - 1e-9), n_mcse=float(error), out_of_range=None)
