"""A finished result as one z statistic, and the way from a z back to the estimand's scale."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from causaldsl._base.results import AnalysisResult, Estimate
from causaldsl._inference.contrasts import SCALES
from causaldsl._language.plan import Analysis
from causaldsl._numerics.maxima import critical_value, tail
from causaldsl_builtin.families.members import one_sided

_LEAST_TAIL = 1e-300


@dataclass(frozen=True)
class Statistic:
    row: Estimate
    z: float
    """Positive where the estimate is above the null hypothesis. Under a t reference, the z with the same p-value."""
    scale: str
    range: tuple[float, float] | None

    @classmethod
    def of(cls, result: AnalysisResult, analysis: Analysis) -> Statistic | None:
        z = _z(result, analysis) if len(result.estimates) == 1 else None
        return None if z is None else cls(result.estimates[0], z, result.scale, analysis.estimand.range)

    def limit(self, critical: float) -> float | None:
        """The confidence limit so many normal deviates above the estimate, or below it."""
        row = self.row
        if abs(critical) < 1e-7 or math.isinf(critical):
            return None if math.isinf(critical) else row.estimate
        if row._risks is not None:
            value = row._risks.interval(abs(critical))[critical > 0]
        elif row.estimate is None or row.se is None:
            return None
        else:
            transform, inverse, slope = SCALES[self.scale]
            reach = critical_value(2 * max(float(tail(abs(critical), None)), _LEAST_TAIL), row.denominator_df)
            with np.errstate(over="ignore"):
                value = inverse(transform(row.estimate) + math.copysign(reach, critical) * row.se * slope(row.estimate))
        value = np.clip(value, *self.range) if self.range else value
        return float(value) if np.isfinite(value) else None


def _z(result: AnalysisResult, analysis: Analysis) -> float | None:
    row, test = result.estimates[0], next(iter(result.tests), None)
    if test and test.name != "no_effect":
        if test.statistic is None or test.p_value is None:
            return None
        if (side := one_sided(analysis)) and row._risks:
            # An exact test's own tail is near 1 on the other side, where it no longer says how far out the count is.
            return row._risks.z(side[0])
        if side:
            return _signed(float(tail(abs(test.statistic), test.denominator_df)), test.statistic)
        return _signed(test.p_value / 2, test._direction)
    if row.p_value is None or result.null is None:
        return None
    return _signed(row.p_value / 2, row._risks.z(result.null) if row._risks else (row.estimate or 0) - result.null)


def _signed(one_tail: float, direction: float) -> float:
    return math.copysign(float(special.ndtri(max(one_tail, _LEAST_TAIL))), direction)
