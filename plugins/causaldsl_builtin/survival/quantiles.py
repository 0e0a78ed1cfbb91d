"""A quantile of a censored time, by inverting the estimator's own curve."""

from __future__ import annotations

import numpy as np

from causaldsl._formula.averaging import Tracking
from causaldsl._model.fit import Undefined
from causaldsl._model.groups import Group
from causaldsl._model.quantity import Quantity
from causaldsl_builtin.primitives.quantile import bandwidth, first_true
from causaldsl_builtin.survival.potential import EventPotential
from causaldsl_builtin.survival.productlimit import ProductLimit
from causaldsl_builtin.survival.scores import Payoff

_TOLERANCE = 1e-9
_BEYOND = 0.2
"""How far beyond the quantile, in probability, the models should hold."""
_FEW = 5
_Z = 1.96


class _Curve:
    """F at the arm's event times, found one time at a time. The crude curve says where to look."""

    def __init__(self, potential: EventPotential, group: Group, q: float, near: bool) -> None:
        self.own = own = potential.follow[potential.basis_of(group)]
        crude = ProductLimit.of(own.time, own.cause, entry=own.entry)
        self.times, self._crude, self._group = crude.times, 1 - crude.survival(), group
        if not len(self.times):
            raise Undefined(f"there are no events of {potential.name}")
        if group.rows is not None and group.basis is None:
            inside = potential.follow[potential.followed & (group.rows > 0)]
            self.times = self.times[: max(np.searchsorted(self.times, inside.time.max(), "right"), 1)]
        self.is_whole = not near or self._guess(q + _BEYOND) == len(self.times) - 1
        if not self.is_whole:
            self.times = self.times[: self._guess(q + _BEYOND) + 1]
        self.potential = potential.up_to(float(self.times[-1]))
        self._plain = self.potential.without_errors()

    def _guess(self, level: float) -> int:
        return min(int(np.count_nonzero(self._crude < level - _TOLERANCE)), len(self.times) - 1)

    def _payoff(self, k: int) -> Payoff:
        return Payoff(float(self.times[k]), 0.0, (1.0, 1.0))

    def value(self, k: int) -> float:
        return float(self._plain.summary(self._payoff(k), self._group).value) if k >= 0 else 0.0

    def quantity(self, k: int) -> Quantity:
        return self.potential.summary(self._payoff(k), self._group)

    def position(self, level: float) -> int:
        """The first time at which F reaches the level, or else the last."""
        return first_true(lambda k: self.value(k) >= level - _TOLERANCE, self._guess(level), len(self.times) - 1)


def time_quantile(potential: EventPotential, group: Group, q: float) -> Quantity:
    """The first time at which F reaches q, or the middle of a stretch on which it equals q.

    Its influence is minus that of F there, over the density. That comes from the slope of F between two quantiles
    about q (Hall and Sheather 1988).
    """
    potential.require(group)
    curve = _Curve(potential, group, q, near=True)
    if not curve.is_whole and curve.value(len(curve.times) - 1) < min(q + _BEYOND / 2, (1 + q) / 2):
        curve = _Curve(potential, group, q, near=False)
    at, times = curve.position(q), curve.times
    if (reached := curve.value(at)) < q - _TOLERANCE:
        raise Undefined(
            f"only {reached:.1%} of {potential.name} have an event by the end of follow-up, so the {q:g} quantile is "
            "not reached; choose a lower `q`, or use `rmst_difference`"
        )
    value = float(times[at])
    if reached <= q + _TOLERANCE:
        value = (value + float(times[at + 1] if at + 1 < len(times) else curve.own.time.max())) / 2
    if potential.tracking is Tracking.VALUES:
        return Quantity(value)
    deviations = curve.quantity(at).deviations
    assert deviations is not None
    error, width = float(np.sqrt(deviations @ deviations)), bandwidth(q, deviations, len(potential.observed))
    low, high = curve.position(max(q - width, q / 10)), curve.position(min(q + width, 1 - (1 - q) / 10))
    rise = curve.value(high) - curve.value(low)
    slope = (times[high] - times[low]) / rise if high > low and rise > 0 else np.nan
    own, about = curve.own, f"the {q:g} quantile of {potential.name}"
    if reached - curve.value(at - 1) > 2 * error and np.count_nonzero(own.time[own.cause > 0] == times[at]) > 2:
        effect = "it has no standard error" if np.isnan(slope) else "its interval is unreliable"
        potential.cautions[f"many events are tied at {about}, so {effect}; consider `rmst_difference`"] = False
    elif curve.is_whole and curve.value(len(times) - 1) < q + _Z * error:
        potential.cautions[f"follow-up ends too soon after {about} to set it an upper limit; choose a lower `q`"] = (
            False
        )
    elif min(np.count_nonzero(own.event_times(times[at]) >= 0), np.count_nonzero(own.time > times[at])) < _FEW:
        potential.cautions[f"fewer than {_FEW} rows lie on one side of {about}, so its interval is unreliable"] = False
    return Quantity(value, deviations * -slope)
