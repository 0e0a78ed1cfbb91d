"""Anderson's (2008) index: the mean of the effects with weights w = Σ⁻¹1 / 1'Σ⁻¹1.

Σ is the covariance of the outcomes over all the arms, each on the scale of its effect. The weights are estimates, and
move the index θ = w'τ by -a' dΣ w, where a = Σ⁻¹(τ - θ). That is in its standard error.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from causaldsl._base.results import AnalysisResult
from causaldsl._bind.bound import Bound
from causaldsl._formula.averaging import Averager
from causaldsl._inference.joint import PointEstimate
from causaldsl._inference.summaries import summarise
from causaldsl._language.printer import label
from causaldsl._model.fit import Undefined
from causaldsl._model.groups import EVERYONE, Group, Summary
from causaldsl._model.quantity import Quantity
from causaldsl._numerics.arrays import Array

_COLLINEAR = 1e-8
_UNEQUAL_SPREADS = 2


@dataclass(frozen=True, eq=False)
class _Outcomes:
    """The outcomes, centred and scaled. Rows that lack any are 0 and count for nothing."""

    z: Array
    complete: Group
    scaling: Group | None
    """The rows whose standard deviation is the unit, if the effects are scaled."""
    covariance: Array

    @staticmethod
    def of(bound: Bound) -> _Outcomes:
        sample, estimand = bound.sample, bound.analysis.estimand
        y = np.column_stack([sample.numbers(each) for each in bound.analysis.outcomes])
        complete = ~np.isnan(y).any(axis=1)
        mass = complete * (1.0 if sample.weights is None else sample.weights)
        if np.count_nonzero(mass) <= y.shape[1] + 1:
            raise Undefined("too few rows have every outcome to give their covariance")
        z = np.where(complete[:, None], y - np.average(y[complete], axis=0, weights=mass[complete]), 0)
        scaling = None
        if any(each.sets_scale for each in estimand.primitives):
            arm = {"control": sample.arm == 0, "treated": sample.arm > 0}.get(estimand.arm or "", True)
            if not (mass * arm).any():
                raise Undefined("no row that sets the scale has every outcome")
            scaling = Group(rows=complete & arm)
            z = z / np.sqrt(np.cov(z.T, aweights=mass * arm, ddof=0).diagonal())
        covariance = (z.T * mass) @ z / mass.sum()
        spread = np.sqrt(covariance.diagonal())
        correlation = covariance / np.outer(spread, spread)
        if not np.isfinite(correlation).all() or np.linalg.eigvalsh(correlation)[0] < _COLLINEAR:
            raise Undefined("some outcome is constant, or is determined by the others")
        return _Outcomes(z, Group(rows=complete), scaling, covariance)

    @property
    def weights(self) -> Array:
        sums = np.linalg.solve(self.covariance, np.ones(len(self.covariance)))
        return sums / sums.sum()

    def index(self, effects: Sequence[Quantity], averager: Averager) -> Quantity:
        w, values = self.weights, np.array([each.value for each in effects])
        a = np.linalg.solve(self.covariance, values - w @ values)
        moved = -averager.average((self.z @ a) * (self.z @ w), self.complete)
        if self.scaling:
            slopes = a * (self.covariance @ w) + w * (self.covariance @ a)
            squares = (self.z - averager.share(self.scaling) @ self.z) ** 2
            moved = moved + averager.average(squares @ slopes / 2, self.scaling)
        return sum((each * float(weight) for each, weight in zip(effects, w, strict=True)), start=moved - moved.value)


def index_rows(name: str, bound: Bound, rows: Sequence[PointEstimate], averager: Averager) -> Iterator[PointEstimate]:
    """For each treated arm, the index. With groups, each outcome's effect is first averaged over them."""
    count, arms = len(bound.analysis.outcomes), [arm for arm, _ in bound.arms]
    keys = ((k, group, arm) for k in range(count) for group in bound.groups for arm in arms)
    cells = dict(zip(keys, rows, strict=True))
    alone = [Summary(name, bound.groups, np.outer(each, np.ones(len(bound.groups)))) for each in np.eye(count)]
    for arm in arms:
        parts = [summarise(each, cells, arm, averager.size)[0] for each in alone]
        try:
            if reason := next((each.undefined for each in parts if each.quantity is None), None):
                raise Undefined(reason)
            effects = [each.quantity for each in parts if each.quantity]
            yield replace(parts[0], group=EVERYONE, quantity=_Outcomes.of(bound).index(effects, averager))
        except Undefined as failure:
            yield replace(parts[0], quantity=None, undefined=str(failure))


def with_weights(result: AnalysisResult, bound: Bound) -> AnalysisResult:
    """The result with the weights in a note, and warnings of those that a reader would not expect."""
    try:
        with np.errstate(all="ignore"):
            outcomes = _Outcomes.of(bound)
    except Undefined:
        return result
    weights = dict(zip(map(label, bound.analysis.outcomes), outcomes.weights, strict=True))
    note = f"The index's weights are {', '.join(f'{name} {weight:.3f}' for name, weight in weights.items())}."
    if not np.all(outcomes.complete.rows):
        note += " They come from the rows that have every outcome."
    warnings, spreads = [], np.sqrt(outcomes.covariance.diagonal())
    if negative := [f"`{name}`" for name, weight in weights.items() if weight < 0]:
        warnings.append(
            f"the index gives {', '.join(negative)} a negative weight, so a gain there lowers it; use equal weights, "
            "or leave out an outcome that nearly repeats another"
        )
    if not outcomes.scaling and spreads.max() > _UNEQUAL_SPREADS * spreads.min():
        warnings.append(
            "the outcomes' spreads differ, so the index depends on their units; use `scaled_mean`, as Anderson does"
        )
    return replace(result, notes=(*result.notes, note), warnings=(*result.warnings, *warnings))
