"""Warnings of data too thin for any estimator. Each names a cure."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from causaldsl._bind.bound import Bound
from causaldsl._bind.matrices import model_matrix
from causaldsl._bind.sample import Sample
from causaldsl._formula.averaging import Tracking
from causaldsl._formula.folds import is_binary
from causaldsl._inference.joint import Joint
from causaldsl._language.methods import all_parametric
from causaldsl._language.printer import label
from causaldsl._language.risks import risk_measure
from causaldsl._plugins.registry import Registry

_FEW_CLUSTERS = 20
_FEWEST_UNITS = 30
_DOMINANT = 0.5
_ROWS_PER_TERM = 10
_SCALE_SHARE = 0.15
_SKEWED, _MOST_SKEW, _SKEWED_DIFFERENCE = 1.0, 20.0, 0.15


def few_clusters(sample: Sample, tracking: Tracking) -> Iterator[str]:
    if sample.cluster is None:
        return
    sizes = np.bincount(sample.cluster, sample.weights)
    effective = sizes.sum() ** 2 / (sizes @ sizes)
    if sample.clusters < _FEW_CLUSTERS:
        noun = "participants" if sample.person is not None and sample.people == sample.clusters else "clusters"
        yield f"with only {sample.clusters} {noun}, the intervals are approximate"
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


def or_logarithms(bound: Bound) -> str:
    """A further cure for long tails, where every outcome has a logarithm."""
    has_none = any((bound.sample.numbers(each) <= 0).any() for each in bound.analysis.outcomes)
    return "" if has_none else ", or take logarithms"


def skewed_arms(bound: Bound) -> Iterator[str]:
    """A warning where a difference in means is itself skewed, since the skew of unequal arms does not cancel.

    For an outcome of skewness g, the difference has g (1/m^2 - 1/n^2) / (1/m + 1/n)^1.5, and a 5% test errs by about a
    quarter of its square (Hall 1992). g is from all the arms: a small one that lacks its long tail is the danger.
    """
    sample, analysis = bound.sample, bound.analysis
    if sample.cluster is not None or risk_measure(analysis.estimand) != "difference":
        return
    for outcome in analysis.outcomes:
        seen = ~np.isnan(values := sample.numbers(outcome))
        sizes = np.bincount(sample.arm[seen], minlength=len(sample.arm_labels)).clip(1)
        imbalance = np.abs((sizes**-2.0 - sizes[0] ** -2.0) / (1 / sizes + 1 / sizes[0]) ** 1.5).max()
        if imbalance * _MOST_SKEW < _SKEWED_DIFFERENCE or is_binary(values):
            continue
        y, arm = values[seen], sample.arm[seen]
        residuals = y - (np.bincount(arm, y, len(sizes)) / sizes)[arm]
        skewness = np.mean(residuals**3) / (np.mean(residuals**2) ** 1.5 or 1)
        if abs(skewness) > _SKEWED and imbalance * abs(skewness) > _SKEWED_DIFFERENCE:
            yield (
                f"`{label(outcome)}` is skewed (skewness {skewness:.1f}) and the arms differ in size, so the intervals "
                f"and tests may err too often; compare ranks with `mann_whitney`{or_logarithms(bound)}"
            )


def heavy_tails(joint: Joint, bound: Bound) -> Iterator[str]:
    """A warning where a standard deviation that heavy tails make unstable gives much of a row's error."""
    for row, variance in zip(joint.rows, np.diag(joint.covariance), strict=True):
        if row.tails and row.tails.error**2 > _SCALE_SHARE * variance:
            yield (
                f"{row.tails.name} has tails too heavy (kurtosis {row.tails.kurtosis:.0f}) for its standard deviation "
                f"to be a steady scale, so the interval may be too narrow; use `scaled_median`{or_logarithms(bound)}"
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
