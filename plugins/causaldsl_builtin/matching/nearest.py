"""Greedy nearest neighbours without replacement, in n log n time."""

from __future__ import annotations

import numpy as np

from causaldsl._numerics.arrays import Array


def _free(links: list[int], place: int) -> int:
    """Follow the links to a place that is its own, and shorten the path on the way."""
    while links[place] != place:
        links[place] = links[links[place]]
        place = links[place]
    return place


def nearest_controls(score: Array, treated: Array, ratio: int, reach: float, lots: Array) -> Array:
    """For each row, the position of the treated row in its matched set, or -1 if it is in none.

    The treated choose from the largest score down, in `ratio` rounds, each the nearest free control within `reach`.
    Among equal scores, `lots` decide.
    """
    order = np.lexsort((lots, score))
    choosers, controls = order[treated[order]][::-1], order[~treated[order]]
    # The controls stand in order between two ends that are never taken. A taken one links to its neighbours.
    values = [-np.inf, *score[controls].tolist(), np.inf]
    below, above = list(range(len(values))), list(range(len(values)))
    places = np.searchsorted(score[controls], score[choosers]).tolist()
    waiting = list(zip(choosers.tolist(), score[choosers].tolist(), places, strict=True))
    owner = np.full(len(score), -1)
    for _ in range(ratio):
        matched = []
        for row, own, place in waiting:
            low, high = _free(below, place), _free(above, place + 1)
            best = low if own - values[low] <= values[high] - own else high
            if 0 < best < len(values) - 1 and abs(values[best] - own) <= reach:
                below[best], above[best] = best - 1, best + 1
                owner[row] = owner[controls[best - 1]] = row
                matched.append((row, own, place))
        waiting = matched
    return owner
