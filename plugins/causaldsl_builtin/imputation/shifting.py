"""A tipping point under imputation: the pooled estimate, as one arm's imputed outcomes are shifted."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline

from causaldsl._base.results import AnalysisResult
from causaldsl._bind.bound import Bound
from causaldsl._bind.history import measure_of
from causaldsl._bind.runtime import Runtime
from causaldsl._inference.contrasts import SCALES
from causaldsl._language.printer import label
from causaldsl._language.syntax import Node
from causaldsl._model.fit import Undefined
from causaldsl._model.quantity import Quantity
from causaldsl._numerics.arrays import Array, is_binary
from causaldsl._running.analysis import estimate_jointly
from causaldsl_builtin.imputation.completed import Completed, Shift
from causaldsl_builtin.imputation.repeating import Imputations, imputations_of, started
from causaldsl_builtin.imputation.variables import lacks_measurement
from causaldsl_builtin.repeaters.shifts import Shifting
from causaldsl_builtin.sensitivity.tipping_choice import TippingChoice

_SDS = np.array([-8, -3, -1.5, -0.5, 0.5, 1.5, 3, 8])


def shifted_imputations(
    bound: Bound, chosen: TippingChoice, result: AnalysisResult, runtime: Runtime
) -> list[Shifting | None]:
    """The whole analysis is pooled again at some shifts, with the plan's among them. Between those, a cubic spline
    joins the estimates and their variances, which is exact for a difference in means."""
    imputations, analysis = imputations_of(bound, runtime.registry), bound.analysis
    found: list[Shifting | None] = [None] * len(result.estimates)
    for node in analysis.outcomes[: 1 if analysis.estimand.variables > 1 else None]:
        rows = [
            j for j, row in enumerate(result.estimates) if row.outcome == label(node) or analysis.estimand.variables > 1
        ]
        deltas, shift, possible = np.array([-1.0, 1.0]), None, (-np.inf, np.inf)
        if imputations:
            deltas, shift, possible = _grid(node, imputations, chosen)
        deltas = np.unique(
            np.round([0, *deltas, *(x for x in chosen.delta or () if possible[0] <= x <= possible[1])], 12)
        )
        curves = np.array([_at(bound, imputations, shift and replace(shift, delta=x), runtime) for x in deltas])
        for j in rows:
            known = np.isfinite(curves[:, :, j]).all(axis=1)
            if known.sum() > 1:
                spline = CubicSpline(deltas[known], curves[known, :2, j])
                found[j] = Shifting(_Joined(spline), result.estimates[j].denominator_df, possible)
    return found


class _Joined:
    def __init__(self, spline: CubicSpline) -> None:
        self._spline, values = spline, spline(spline.x)[:, 0]
        line = np.polyval(np.polyfit(spline.x, values, 1), spline.x)
        self._is_straight = np.abs(values - line).max() <= 1e-6 * (np.ptp(values) + 1e-6)

    def __call__(self, delta: float) -> Quantity:
        if not (self._is_straight or self._spline.x[0] <= delta <= self._spline.x[-1]):
            raise Undefined("the shift is too far from the data")
        value, variance = self._spline(delta)
        return Quantity(value, np.sqrt([max(variance, 0)]))


def _grid(node: Node, imputations: Imputations, chosen: TippingChoice) -> tuple[Array, Shift, tuple[float, float]]:
    """The shifts to try, the shift itself, and the range that is possible."""
    sample = imputations.bound.sample
    size, y = len(imputations.gappy.variables[node].values), sample.numbers(node)
    is_moved = sample.arm == 0 if chosen.arm == "control" else sample.arm > 0
    is_moved &= lacks_measurement(sample, node, imputations.gappy.roles)
    rows, nodes = np.zeros(size, dtype=bool), frozenset(filter(None, (node, measure_of(node))))
    rows[sample.positions] = is_moved
    if not is_binary(y) or not (gaps := np.isnan(y) & is_moved).any():
        return _SDS * (np.nanstd(y) or 1), Shift(nodes, rows, 0, {}), (-np.inf, np.inf)
    imputed = sum(
        copy.sample.numbers(node)[gaps] for number in imputations.batches for copy in imputations.copies(number)
    )
    arm, risks = sample.arm[gaps], np.zeros(size)
    by_arm = np.bincount(arm, imputed / imputations.gappy.chosen.m) / np.bincount(arm).clip(1)
    risks[sample.positions[gaps]] = own = by_arm[arm]
    low, high = float(-own.min()), float(1 - own.max())
    deltas = np.append(np.linspace(low, 0, 5), np.linspace(0, high, 5))
    return deltas, Shift(nodes, rows, 0, dict.fromkeys(nodes, risks)), (low, high)


def _at(bound: Bound, imputations: Imputations | None, shift: Shift | None, runtime: Runtime) -> Array:
    """Each estimate and its variance, on the working scale."""
    if imputations and isinstance(first := bound.sample.variables, Completed):
        moved = Completed(replace(first.gappy, shift=shift), first.rows, first.imputed, first.chance, dict(first))
        bound = started(bound, moved, imputations.kept)
    joint = estimate_jointly(bound, replace(runtime, diagnostics=False))
    transform, _, slope = SCALES[bound.analysis.estimand.scale]
    values = joint.values[: joint.count]
    with np.errstate(all="ignore"):
        return np.array([transform(values), joint.covariance.diagonal()[: joint.count] * slope(values) ** 2])
