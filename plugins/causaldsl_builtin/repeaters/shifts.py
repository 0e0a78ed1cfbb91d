"""A declared procedure's estimates when one arm's missing outcomes are shifted, for a tipping point."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from causaldsl._base.errors import AnalysisError, CausalDSLError
from causaldsl._base.results import AnalysisResult
from causaldsl._bind.bound import Bound
from causaldsl._bind.runtime import Runtime
from causaldsl._model.fit import Fit, Undefined
from causaldsl._model.quantity import Quantity
from causaldsl._model.study import Study
from causaldsl._numerics.arrays import Array, is_binary
from causaldsl._running.declared import joined
from causaldsl._running.dropout import Observing
from causaldsl._running.pieces import GroupFit, call, pieces_of


@dataclass(frozen=True)
class Shifting:
    """One estimate, on its working scale, as a function of the shift."""

    at: Callable[[float], Quantity]
    df: float | None
    possible: tuple[float, float] = (-np.inf, np.inf)
    """For a risk, the shifts that keep it from 0 to 1 among the missing."""


def shiftings(bound: Bound, in_control: bool, result: AnalysisResult, runtime: Runtime) -> list[Shifting | None]:
    """For each estimate. Influence values say how its error moves, and at no shift that is the reported one."""
    joint = joined(bound, pieces_of(bound, runtime, errors=True), errors=False)
    found: list[Shifting | None] = []
    for row, (number, j) in zip(result.estimates, joint.places, strict=True):
        piece = joint.pieces[number]
        if row.se is None or piece.fit.influence is None:
            found.append(None)
            continue
        arm, start = 0 if in_control else piece.rows[j].arm or 1, _quantity(bound, piece, piece.fit, j)
        stretch = row.se / np.linalg.norm(np.asarray(start.deviations))
        at, possible = partial(_line, start, Quantity(0.0)), (-np.inf, np.inf)
        if piece.fit._slopes:
            slope = _quantity(bound, piece, piece.fit._slopes(arm), j)
            # Its deviations are a jackknife's, and keep their own size.
            slope = Quantity(
                slope.value, np.asarray(slope.deviations) * np.sqrt(1 - 1 / len(piece.positions)) / stretch
            )
            at = partial(_line, start, slope)
        elif piece.observing and not piece.observing.seen[piece.observing.study.arm == arm].all():
            copies = _StandIns.of(piece.observing, arm)
            at, possible = partial(copies.estimate, bound, piece, j), copies.possible
        scaled = partial(_on_scale, at, stretch, bound.analysis.estimand.scale)
        found.append(Shifting(cache(scaled), row.denominator_df, possible))
    return found


def _quantity(bound: Bound, piece: GroupFit, fit: Fit, j: int) -> Quantity:
    assert fit.influence is not None and piece.study is not None
    column = fit.influence[:, j] - fit.influence[:, j].mean()
    if piece.study.design.is_simple:
        return Quantity(fit.values[j], column / len(column))
    return Quantity(fit.values[j], bound.sample.covariance(Fit([0], column[:, None]), piece.positions).root[:, 0])


def _line(estimate: Quantity, slope: Quantity, delta: float) -> Quantity:
    return estimate + slope * delta


def _on_scale(at: Callable[[float], Quantity], stretch: float, scale: str, delta: float) -> Quantity:
    own = at(delta)
    own = Quantity(own.value, np.asarray(own.deviations) * stretch)
    return own if scale == "identity" else own.apply(scale)


@dataclass(frozen=True, eq=False)
class _StandIns:
    """Under weights 1 / p, each observed row of an arm stands for itself and for 1 / p - 1 people who are missing.

    A copy of the row takes that part of its weight, and has the shifted outcome. A risk is shifted by giving a share
    of the copies with one value the other.
    """

    observing: Observing
    own: Array
    """The arm's observed rows."""
    risk: float | None
    """Among those who are missing, for a 0/1 outcome."""

    @staticmethod
    def of(observing: Observing, arm: int) -> _StandIns:
        study = observing.study
        own, y = np.flatnonzero(observing.seen & (study.arm == arm)), study.outcomes[0].values
        missing = study.weights[own] * (1 / observing.chance[own] - 1)
        return _StandIns(observing, own, float(missing @ y[own] / missing.sum()) if is_binary(y) else None)

    @property
    def possible(self) -> tuple[float, float]:
        return (-np.inf, np.inf) if self.risk is None else (-self.risk, 1 - self.risk)

    def estimate(self, bound: Bound, piece: GroupFit, j: int, delta: float) -> Quantity:
        observing, y = self.observing, self.observing.study.outcomes[0].values
        seen, chance = np.flatnonzero(observing.seen), observing.chance
        moved, share, values = self.own, 1.0, y[self.own] + delta
        if self.risk is not None:
            moved = self.own[y[self.own] == (delta < 0)]
            share, values = abs(delta) / ((self.risk if delta < 0 else 1 - self.risk) or np.inf), 1 - y[moved]
        extra = np.zeros(len(y))
        extra[moved] = min(share, 1) * (1 / chance[moved] - 1)
        kept = 1 / chance[seen] - extra[seen]
        rows, factors = np.concatenate([seen, moved]), np.concatenate([kept, extra[moved]])
        # The derivative of 1 / p - 1 in the logit of p is its own negative.
        slopes = np.concatenate([1 / kept - 1, -np.ones(len(moved))])
        used = factors > 0
        study = observing.weighted(rows[used], factors[used])
        shifted = replace(study.outcomes[0], values=np.concatenate([y[seen], values])[used])
        try:
            fit = self._fit(bound, replace(study, outcomes=(shifted,)))
        except AnalysisError as error:
            raise Undefined(error.brief) from None
        assert fit.influence is not None
        return _quantity(
            bound, piece, replace(fit, influence=observing.influence(fit.influence, rows[used], slopes[used])), j
        )

    @staticmethod
    def _fit(bound: Bound, study: Study) -> Fit:
        if check := bound.analysis.procedure.declared._check_data:
            try:
                check(study, **bound.analysis.options)
            except CausalDSLError as error:
                raise Undefined(error.brief) from None
        return call(bound, study)
