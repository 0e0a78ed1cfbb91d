"""Splitting rows for cross-fitting."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from causaldsl._base.errors import AnalysisError, counted
from causaldsl._bind.sample import Sample
from causaldsl._numerics.arrays import Array, is_binary

_RARE = 0.2


def deal(kind: Array, together: Array | None, count: int, generator: np.random.Generator) -> Array:
    """Each row's fold. Rows with one `together` id share a fold, and each kind of unit is spread evenly."""
    unit = np.arange(len(kind)) if together is None else np.unique(together, return_inverse=True)[1]
    unit_kind = kind
    if together is not None:
        unit_kind = np.zeros(unit.max() + 1, dtype=kind.dtype)
        np.maximum.at(unit_kind, unit, kind)
    order = generator.permutation(len(unit_kind))
    order = order[np.argsort(unit_kind[order].astype(np.int16), kind="stable")]
    fold = np.empty(len(order), dtype=np.intp)
    fold[order] = np.arange(len(order)) % count
    return fold[unit]


def assign_folds(sample: Sample, outcomes: Iterable[Array], count: int, seed: tuple[int, int]) -> Array:
    """Folds balanced on arm, and on the rarest 0/1 outcome if one is rare."""
    if count == 1:
        return np.zeros(len(sample), dtype=np.intp)
    units = len(sample) if sample.together is None else len(np.unique(sample.together))
    if units < count:
        raise AnalysisError(f"{counted(units, sample.unit_noun)} are too few for {count} folds", help="use fewer folds")
    events = [values == level for values in outcomes if is_binary(values) for level in (1, 0)]
    rarest = min((each for each in events if 0 < each.mean() < _RARE), key=np.count_nonzero, default=False)
    # Events of adjacent arms are dealt in succession, so that a few events reach different folds.
    kind = 2 * sample.arm + (rarest ^ (sample.arm % 2 == 1))
    return deal(kind, sample.together, count, np.random.default_rng(seed))
