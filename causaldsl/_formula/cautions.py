"""Warnings of data too thin for any estimator. Each names a cure."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from causaldsl._bind.bound import Bound
from causaldsl._bind.matrices import model_matrix
from causaldsl._bind.sample import Sample
from causaldsl._formula.averaging import Tracking
from causaldsl._inference.joint import Joint
from causaldsl._language.methods import all_parametric
from causaldsl._plugins.registry import Registry

_FEW_CLUSTERS = 20
_FEWEST_UNITS = 30
_DOMINANT = 0.5
_ROWS_PER_TERM = 10
_SCALE_SHARE = 0.15


def few_clusters(sample: Sample, tracking: Tracking) -> Iterator[str]:
    if sample.cluster is None:
        return
    sizes = np.bincount(sample.cluster, sample.weights)
    effective = sizes.sum() ** 2 / (sizes @ sizes)
    if sample.clusters < _FEW_CLUSTERS:
        yield f"with only {sample.clusters} clusters, the intervals are approximate"
    elif effective < _FEW_CLUSTERS - 1e-9 and tracking is not Tracking.JACKKNIFE:
        yield (
            f"the {sample.clusters} clusters are so unequal that they count as {effective:.0f}, and the intervals "
            "may be too narrow; the default, with parametric learners, allows for that"
        )


def is_crowded(bound: Bound) -> bool:
    """Whether an arm has fewer than ten rows for each coefficient of its models."""
    columns = len(model_matrix(bound.sample, bound.adjusted_terms).names)
    return columns > 0 and np.bincount(bound.sample.arm).min() < _ROWS_PER_TERM * columns


def crowded_models(bound: Bound, tracking: Tracking, registry: Registry) -> Iterator[str]:
    estimator = bound.analysis.estimator
    assert estimator is not None
    ignores_leverage = tracking in (Tracking.SCORES, Tracking.SANDWICH) and estimator.folds == 1
    if ignores_leverage and all_parametric(estimator, registry) and is_crowded(bound):
        yield (
            f"an arm has fewer than {_ROWS_PER_TERM} rows for each term, so influence intervals may be too narrow; "
            "use `inference jackknife`"
        )


def heavy_tails(joint: Joint) -> Iterator[str]:
    """A warning where a standard deviation that heavy tails make unstable gives much of a row's error."""
    for row, variance in zip(joint.rows, np.diag(joint.covariance), strict=True):
        if row.tails and row.tails.error**2 > _SCALE_SHARE * variance:
            yield (
                f"{row.tails.name} has tails too heavy (kurtosis {row.tails.kurtosis:.0f}) for its standard deviation "
                "to be a steady scale, so the interval may be too narrow; use `scaled_median`, or take logarithms"
            )


def dominant_units(joint: Joint, bound: Bound) -> Iterator[str]:
    """A warning for each row or cluster that gives most of some estimate's variance."""
    sample = bound.sample
    if joint.influence is None or sample.units < _FEWEST_UNITS:
        return
    shares: dict[int, float] = {}
    for j, values in enumerate(joint.influence.T):
        unit = int(np.abs(values).argmax())
        # The ends of a curve rest on few clusters by design, and its errors allow for that.
        expected = j in joint.scores or (sample.unit is not None and joint.rows[j].group.basis is not None)
        if not expected and values[unit] ** 2 > _DOMINANT * (total := values @ values):
            shares[unit] = max(shares.get(unit, 0), values[unit] ** 2 / total)
    for unit in sorted(shares, key=shares.__getitem__, reverse=True)[:3]:
        rows = sample.data_rows[[unit] if sample.unit is None else sample.unit == unit]
        which = f"data row {rows.min() + 1:,}"
        if len(rows) > 1:
            which = f"the {'cluster' if sample.units == sample.clusters else 'stratum'} of {which}"
        yield f"{which} gives {shares[unit]:.0%} of an estimate's variance; check it, and the models' fit to it"
