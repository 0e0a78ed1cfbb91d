"""Real deletion of the few units for which the closed-form jackknife is not enough.

The closed form is of first order in a unit's weight. That fails for a cluster that is a large part of its arm, and
for a row that is a large part of a variance.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from causaldsl._base.errors import CausalDSLError
from causaldsl._bind.bound import Bound
from causaldsl._bind.sample import Sample
from causaldsl._formula.averaging import Tracking
from causaldsl._formula.estimation import Pass, estimate
from causaldsl._inference.contrasts import SCALES
from causaldsl._inference.joint import PointEstimate
from causaldsl._language.printer import label
from causaldsl._model.quantity import Quantity
from causaldsl._numerics.arrays import Array
from causaldsl._parallel.workers import Workers
from causaldsl._plugins.registry import Registry

_LARGE_SHARE = 0.1
_MOST_REFITS = 40
_DOMINANT = 0.1


def large_clusters(sample: Sample) -> Array:
    """Where some cluster is over a tenth of an arm, or of an arm in a period, the largest units; otherwise none."""
    if sample.cluster is None:
        return np.zeros(0, dtype=np.intp)
    weights = np.ones(len(sample)) if sample.weights is None else sample.weights
    cell = sample.arm + (len(sample.arm_labels) * sample.period if sample.within_periods else 0)  # type: ignore[operator]
    totals = np.array([sample.by_unit(weights * (cell == each)) for each in np.unique(cell)])
    share = (totals / np.maximum(totals.sum(axis=1, keepdims=True), 1e-300)).max(axis=0)
    if share.max() <= _LARGE_SHARE + 1e-9:
        return np.zeros(0, dtype=np.intp)
    return np.flatnonzero(share > (0 if len(share) <= _MOST_REFITS else 1 / _MOST_REFITS))


def dominant_units(row: PointEstimate) -> Array:
    """The units that each give over a tenth of the row's variance."""
    if row.quantity is None or row.quantity.deviations is None:
        return np.zeros(0, dtype=np.intp)
    squares = row.quantity.deviations**2
    return np.flatnonzero(squares > _DOMINANT * squares.sum())


def delete_exactly(done: Pass, units: list[Array], bound: Bound, registry: Registry) -> None:
    """Refit without each unit listed for a row, and put the change, on the row's scale, in place of its deviation.

    Where a row has no estimate without a unit, the closed form stands.
    """
    sample, fitting = bound.sample, done.nuisances.fitting
    unit_of_row = sample.by_row(np.arange(sample.units))
    wanted: dict[int, list[int]] = {}
    for j, row in enumerate(done.rows):
        for unit in units[j].tolist() if row.quantity and row.quantity.deviations is not None else ():
            wanted.setdefault(unit, []).append(j)
    exact: dict[int, dict[int, float]] = {}
    for unit, chosen in wanted.items():
        rest = np.flatnonzero(unit_of_row != unit)
        try:
            rest = rest[sample.comparable(rest)]
            fold = np.unique(fitting.fold[rest], return_inverse=True)[1]
            needed = _narrowed(bound, [done.rows[j] for j in chosen]).take(rest)
            refits = estimate(needed, registry, Workers(), Tracking.VALUES, fitting.repeat, fold).rows
        except CausalDSLError:
            continue
        values = {row.identity: row.quantity.value for row in refits if row.quantity}
        for j in (j for j in chosen if done.rows[j].identity in values):
            exact.setdefault(j, {})[unit] = values[done.rows[j].identity]
    for j, without in exact.items():
        row = done.rows[j]
        assert row.quantity is not None and row.quantity.deviations is not None
        transform, _, slope = SCALES[row.scale]
        value, deviations = row.quantity.value, row.quantity.deviations.copy()
        deviations[list(without)] = (transform(value) - transform(np.array(list(without.values())))) / slope(value)
        done.rows[j] = replace(row, quantity=Quantity(value, deviations))


def _narrowed(bound: Bound, rows: list[PointEstimate]) -> Bound:
    """The analysis with only the outcomes that these rows need."""
    analysis = bound.analysis
    if analysis.estimand.variables > 1 or any(row.outcome is None for row in rows):
        return bound
    outcomes = tuple(each for each in analysis.outcomes if label(each) in {row.outcome for row in rows})
    return replace(bound, analysis=replace(analysis, outcomes=outcomes), summaries=())
