"""The correlations of estimates from several analyses of the same people."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from causaldsl._base.results import AnalysisResult
from causaldsl._bind.bound import Bound
from causaldsl._bind.sample import crossed
from causaldsl._inference.contrasts import correlation_of
from causaldsl._language.syntax import Node
from causaldsl._numerics.arrays import Array


def joint_correlation(parts: Sequence[tuple[AnalysisResult, Bound, list[int]]]) -> Array | None:
    """Of the listed estimates of each analysis in turn. None where one of several has no influence values.

    Within an analysis they are its own. Between two, they are those of the influence values over the shared units.
    """
    within = [correlation_of(np.asarray(result.covariance)[np.ix_(rows, rows)]) for result, _, rows in parts]
    if len(parts) == 1:
        return within[0]
    units = [_units(bound) for _, bound, _ in parts]
    place = np.unique(np.concatenate(units), axis=0, return_inverse=True)[1].ravel()
    places, columns = np.split(place, np.cumsum(list(map(len, units)))[:-1]), []
    for (result, _, rows), own, wanted in zip(parts, places, within, strict=True):
        if result.influence is None or len(result.influence) != len(own):
            return None
        values = np.zeros((place.max() + 1, len(rows)))
        values[own] = result.influence[:, rows] - result.influence[:, rows].mean(axis=0)
        if not np.isfinite(values).all() or not values.any(axis=0).all():
            return None
        values /= np.linalg.norm(values, axis=0)
        columns.append(values @ _power(values.T @ values, -0.5) @ _power(wanted, 0.5))
    joined = np.hstack(columns)
    return correlation_of(joined.T @ joined)


def _units(bound: Bound) -> Array:
    """What identifies, in any analysis of the table, the unit behind each row of influence values."""
    sample, settings = bound.sample, bound.settings

    def levels(grouping: tuple[Node, ...]) -> int:
        return len(crossed(list(map(sample.column, grouping)))[1])

    if sample.cluster is not None:
        first = np.unique(sample.cluster, return_index=True)[1]
        groupings = (each.grouping for each in bound.analysis.random_effects)
        nodes = (*settings.survey_strata, settings.cluster) if settings.cluster else min(groupings, key=levels)
        return np.column_stack([sample.column(each).values[first] for each in nodes])
    # Frequency weights repeat a row of the table, so each copy is numbered.
    rows = sample.data_rows
    order = np.argsort(rows, kind="stable")
    copy = np.empty(len(rows))
    copy[order] = np.arange(len(rows)) - np.searchsorted(rows[order], rows[order])
    return np.column_stack([rows, copy])


def _power(matrix: Array, exponent: float) -> Array:
    sizes, axes = np.linalg.eigh(matrix)
    kept = sizes > 1e-10 * sizes[-1]
    return axes[:, kept] * sizes[kept] ** exponent @ axes[:, kept].T
