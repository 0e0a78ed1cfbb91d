"""Measures of performance, each with its Monte Carlo standard error (Morris, White and Crowther 2019)."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from causaldsl._numerics.arrays import Array
from causaldsl._simulate.truth import Truth

Measure = tuple[float | None, float | None]


def rate(count: int, total: int) -> Measure:
    if not total:
        return None, None
    share = count / total
    return share, math.sqrt(share * (1 - share) / total)


def share_of(events: Array) -> Measure:
    return rate(int(np.count_nonzero(events)), len(events))


def mean_of(values: Array) -> Measure:
    if not len(values):
        return None, None
    return float(values.mean()), float(values.std(ddof=1) / math.sqrt(len(values))) if len(values) > 1 else None


def _root_of_mean(squares: Array) -> Measure:
    """By the delta method, which does not assume that the estimates are normal."""
    mean, error = mean_of(squares)
    return mean and math.sqrt(mean), error and mean and error / (2 * math.sqrt(mean))


def named(**measures: Measure) -> dict[str, Any]:
    return {name + end: each[j] for name, each in measures.items() for j, end in enumerate(("", "_mcse"))}


def holds(lower: Array, upper: Array, truth: float) -> Array:
    """Which intervals hold the truth. An end that is missing is infinite."""
    return ~(lower > truth) & ~(upper < truth)


def has_interval(estimate: Array, se: Array, lower: Array, upper: Array) -> Array:
    """Where there is an estimate with a standard error, or only an interval, as for an effect that is bounded."""
    return np.where(np.isnan(estimate), ~np.isnan(lower + upper), ~np.isnan(se))


def accuracy(estimate: Array, se: Array, lower: Array, upper: Array, truth: Truth) -> dict[str, Any]:
    """An estimate counts wherever there is one, with or without an interval."""
    values, usable = estimate[~np.isnan(estimate)], has_interval(estimate, se, lower, upper)
    mean, error = mean_of(values)
    measures = {"mean": (mean, error), "mean_se": mean_of(se[~np.isnan(se)]), "truth": (truth.value, truth.mcse)}
    if len(values) > 1:
        measures["sd"] = _root_of_mean((values - values.mean()) ** 2 * len(values) / (len(values) - 1))
    if truth.value is not None and mean is not None:
        measures["bias"] = mean - truth.value, None if error is None else math.hypot(error, truth.mcse or 0)
        measures["rmse"] = _root_of_mean((values - truth.value) ** 2)
    if truth.value is not None:
        measures["coverage"] = share_of(holds(lower, upper, truth.value)[usable])
    return named(**measures)
