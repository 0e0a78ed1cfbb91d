"""An order of rows that only their values decide.

Folds, resamples and many learners draw random numbers by position. On rows in this order they give the same result
however the table was sorted, and whatever its levels, strata and clusters are called.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from causaldsl._numerics.arrays import Array

_ROUNDS = 3


def order_by_value(numbers: Iterable[Array], labels: Sequence[Array]) -> Array:
    """The positions of the rows, sorted by each of `numbers` in turn and then by the `labels`.

    A label has no order of its own, so it is ranked by the rows that bear it. Labels that stay tied mark rows with
    the same values, and may be swapped with no effect.
    """
    rank = None
    for values in numbers:
        rank = _ranks(values) if rank is None else _refined(rank, _ranks(values))
        if rank.max() == len(rank) - 1:
            return np.argsort(rank)
    assert rank is not None
    pending = [_ranks(each) for each in labels]
    while pending:
        for codes in pending * _ROUNDS:
            rank = _refined(rank, _ranks(_signatures(codes, rank))[codes])
        codes = pending.pop(0)
        rank = _refined(rank, np.argsort(np.argsort(_signatures(codes, rank), kind="stable"))[codes])
    return np.argsort(rank, kind="stable")


def _ranks(values: Array) -> Array:
    return np.unique(values, return_inverse=True)[1]


def _refined(rank: Array, further: Array) -> Array:
    """The ranks, with their ties broken by `further`."""
    return _ranks(rank * (further.max() + 1) + further)


def _signatures(codes: Array, rank: Array) -> Array:
    """For each code, a hash of its rows' ranks that does not depend on their order (the SplitMix64 mixer, summed)."""
    mixed = rank.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
    sums = np.zeros(codes.max() + 1, dtype=np.uint64)
    np.add.at(sums, codes, mixed)
    return sums
