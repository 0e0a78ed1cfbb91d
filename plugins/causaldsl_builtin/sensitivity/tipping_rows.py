"""The findings of `sensitivity tipping`. A shift of an arm's missing outcomes adds shift x P(missing) to its mean."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from causaldsl._base.results import AnalysisResult, Estimate, SensitivityRow
from causaldsl._bind.bound import Bound
from causaldsl._bind.design import fit_to_design
from causaldsl._bind.runtime import Runtime
from causaldsl._formula.formulas import Formula, evaluate
from causaldsl._formula.ingredients import Breakdown, break_down, standard_error
from causaldsl._inference.contrasts import SCALES
from causaldsl._language.plan import Estimand
from causaldsl._language.printer import label
from causaldsl._model.fit import Undefined
from causaldsl._model.groups import Group
from causaldsl._numerics.arrays import is_binary
from causaldsl._numerics.maxima import critical_value, tail
from causaldsl.kit import Array, Quantity
from causaldsl_builtin.imputation.shifting import shifted_imputations
from causaldsl_builtin.repeaters.shifts import Shifting, shiftings
from causaldsl_builtin.sensitivity.tipping_choice import TippingChoice, shifted_means

_STEPS = np.geomspace(0.01, 1e4, 120)
"""Shifts to try, in those that move the estimate by one standard error."""


@dataclass(frozen=True)
class TippingCurve:
    """For the plot, on the natural scale."""

    shifts: Array
    values: Array
    """The estimate and its two limits."""
    boundary: float
    arm: str


def tipping_rows(
    chosen: TippingChoice, result: AnalysisResult, bound: Bound, runtime: Runtime
) -> Iterator[SensitivityRow]:
    fitted, labels = fit_to_design(bound, runtime.registry), bound.sample.arm_labels
    if bound.settings.missing.filled:
        found = shifted_imputations(fitted, chosen, result, runtime)
    elif bound.analysis.estimator is None:
        found = shiftings(fitted, chosen.arm == "control", result, runtime)
    else:
        wanted = _MissingShares(bound.analysis.estimand, chosen.arm)
        found = [wanted.shifting(each) if each else None for each in break_down(fitted, wanted, runtime)]
    outcomes = bound.analysis.outcomes
    binary = {label(each): is_binary(bound.sample.numbers(each)) for each in outcomes}
    for row, shifting in zip(result.estimates, found, strict=True):
        arm = labels[0] if chosen.arm == "control" else row.arm or labels[1]
        if shifting is None or row.se is None:
            reason = row.undefined or "the estimate has no standard error"
            yield chosen.row("tipping_point", "Tipping point", row, undefined=reason)
        else:
            is_risk = binary.get(row.outcome or "", binary[label(outcomes[0])])
            own = shifting if is_risk else replace(shifting, possible=(-np.inf, np.inf))
            yield from _Search(own, bound, result.scale).rows(chosen, row, arm)


@dataclass(frozen=True)
class _MissingShares:
    """The estimand's primitives; then for each mean that is shifted, the share missing and the part that is seen."""

    estimand: Estimand
    arm: str

    @property
    def count(self) -> int:
        return len(self.estimand.primitives) + 2 * len(shifted_means(self.estimand, self.arm))

    def __call__(self, formula: Formula, group: Group, arm: int) -> list[Quantity]:
        found = [formula.value_of(each, group, arm) for each in self.estimand.primitives]
        for call in shifted_means(self.estimand, self.arm):
            potential = formula.potentials(call, arm)[0]
            y, weight = potential.method.nuisances.sample.numbers(formula.variables[0]), potential.in_arm_weight()
            average = potential.method.averager.average
            found += [average(weight * each, group, per=weight) for each in (np.isnan(y) * 1.0, np.nan_to_num(y))]
        return found

    def shifting(self, found: Breakdown) -> Shifting:
        estimand, means = self.estimand, shifted_means(self.estimand, self.arm)
        values = dict(zip(estimand.primitives, found.ingredients, strict=False))
        shares, seen = (found.ingredients[len(values) + k :: 2] for k in (0, 1))

        def on_scale(quantity: Quantity) -> Quantity:
            return quantity if estimand.scale == "identity" else quantity.apply(estimand.scale)

        def formula(delta: float) -> Quantity:
            assert estimand.formula is not None
            moved = {call: values[call] + share * delta for call, share in zip(means, shares, strict=True)}
            return on_scale(evaluate(estimand.formula, (values | moved).__getitem__))

        share = shares[0].value
        risk = float(np.clip((values[means[0]].value - seen[0].value) / share, 0, 1)) if share else 0.0
        # The reported estimate may be a median over repeats, or have had units deleted exactly.
        offset = on_scale(found.estimate) - formula(0.0)
        return Shifting(lambda delta: formula(delta) + offset, found.df, (-risk, 1 - risk))


class _Search:
    """The conclusion is that the interval lies beyond a boundary: no effect, or a margin of non-inferiority."""

    def __init__(self, shifting: Shifting, bound: Bound, scale: str) -> None:
        self._shifting, self._critical = shifting, critical_value(bound.settings.alpha, shifting.df)
        self._transform, self._inverse, _ = SCALES[scale]
        self._null = self._boundary = bound.analysis.estimand.null or 0.0
        self._sides = [1.0, -1.0]
        if sided := [each for each in bound.analysis.tests if each.test._margins]:
            test = max(reversed(sided), key=lambda each: each.name == "noninferiority")
            self._boundary = (*bound.analysis.with_value("test", (test,)).margins, self._null)[0]
            self._sides = [1.0 if dict(test.options)["better"] == "higher" else -1.0]

    def _at(self, delta: float) -> tuple[float, float]:
        """The estimate and its standard error, or NaN where it has no value."""
        try:
            with np.errstate(all="ignore"):
                quantity = self._shifting.at(delta)
        except Undefined:
            return np.nan, np.nan
        return quantity.value, standard_error(quantity)

    def _limits(self, delta: float) -> Array:
        value, error = self._at(delta)
        with np.errstate(all="ignore"):
            return self._inverse(value + error * self._critical * np.array([0, -1, 1]))

    def _clearance(self, delta: float, sides: list[float]) -> float:
        value, error = self._at(delta)
        return max(side * (value - self._transform(self._boundary)) for side in sides) - self._critical * error

    def _nearest_change(self, unit: float, sides: list[float], holds: bool) -> float | None:
        roots = []
        for direction in (1, -1):
            last = 0.0
            for delta in np.unique(np.clip(direction * unit * _STEPS, *self._shifting.possible))[::direction]:
                if np.isnan(clearance := self._clearance(delta, sides)):
                    break
                if (clearance > 0) != holds:
                    roots.append(optimize.brentq(self._clearance, last, delta, (sides,), xtol=1e-12 * unit))
                    break
                last = delta
        return min(roots, key=abs, default=None)

    def rows(self, chosen: TippingChoice, row: Estimate, arm: str) -> Iterator[SensitivityRow]:
        value, error = self._at(0.0)
        low, high = self._shifting.possible
        step = 1e-4 * (1 if np.isfinite(high) else error)
        slope = np.nanmax(np.abs([self._at(step)[0] - value, self._at(-step)[0] - value, 0])) / step
        held = [side for side in self._sides if self._clearance(0.0, [side]) > 0]
        limits = {1.0: row.lower, -1.0: row.upper}
        reported = [
            side for side in self._sides if (end := limits[side]) is not None and side * (end - self._boundary) > 0
        ]
        if slope < 1e-9 or held != reported:
            reason = "events are too few for the interval that a shift needs"
            if slope < 1e-9:
                reason = f"no outcome is missing in arm `{arm}`"
            yield chosen.row("tipping_point", "Tipping point", row, undefined=reason)
            return
        point = self._nearest_change(error / slope, held or self._sides, bool(held))
        ends = [0.0, 1.6 * (point or 0.0), *(chosen.delta or ())]
        reach = (max(ends) - min(ends)) or 4 * error / slope
        shifts = np.linspace(max(min(ends) - 0.15 * reach, low), min(max(ends) + 0.15 * reach, high), 61)
        if point is None and not chosen.delta:
            shifts = np.linspace(max(-reach, low), min(reach, high), 61)
        curve = TippingCurve(shifts, np.array(list(map(self._limits, shifts))).T, self._boundary, arm)
        detail = self._sentence(point, bool(held), arm)
        lacking = "no shift changes the conclusion" if point is None else None
        found = chosen.row("tipping_point", "Tipping point", row, value=point, undefined=lacking, detail=detail)
        yield replace(found, _plotted=curve)
        for delta in chosen.delta or ():
            yield self._shifted(chosen.row("shifted", "Estimate after a shift", row, at=float(delta)), delta)

    def _shifted(self, blank: SensitivityRow, delta: float) -> SensitivityRow:
        (low, high), (value, error) = self._shifting.possible, self._at(delta)
        if not (low <= delta <= high and np.isfinite(value)):
            outside = "the risk among the missing would not lie from 0 to 1"
            return replace(blank, undefined="the estimate has no value" if low <= delta <= high else outside)
        estimate, lower, upper = self._limits(delta).tolist()
        p = float(2 * tail(abs(value - self._transform(self._null)) / error, self._shifting.df))
        return replace(blank, value=estimate, lower=lower, upper=upper, p_value=p)

    def _sentence(self, point: float | None, holds: bool, arm: str) -> str:
        is_risk = np.isfinite(self._shifting.possible[1])
        state = "significant" if self._boundary == self._null else f"clear of the margin of {self._boundary:g}"
        if point is None:
            unless = "Whatever the outcomes of those" if is_risk else "However far the outcomes are shifted for those"
            return f"{unless} who are missing in arm {arm}, the result {'stays' if holds else 'is never'} {state}."
        amount = f"{100 * abs(point):.3g} percentage points" if is_risk else f"{abs(point):.3g}"
        subject = "the risk among those missing" if is_risk else "the missing outcomes"
        way = ("higher" if point > 0 else "lower") + ("" if is_risk else ", on average,")
        return (
            f"The result would {'no longer be' if holds else 'become'} {state} if {subject} in arm {arm} were "
            f"{amount} {way} than the analysis assumes."
        )
