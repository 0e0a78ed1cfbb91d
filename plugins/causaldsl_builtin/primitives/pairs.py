"""Pair means E h(Y_i(1), Y_j(0)) of two independent people (Zhang, Ma, Shen and Liu 2019)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from causaldsl._base.errors import AnalysisError
from causaldsl._bind.expressions import Evaluator
from causaldsl._data.table import Column
from causaldsl._formula.averaging import Tracking
from causaldsl._formula.models import Remarks, running
from causaldsl._formula.potential import Potential
from causaldsl._language.syntax import Node
from causaldsl._model.groups import Group
from causaldsl._model.quantity import Quantity, Rows
from causaldsl._numerics.arrays import Array
from causaldsl_builtin.primitives.pair_function import uses_ranks_only

MOST_PAIRS = 400_000_000
"""For a general h or a pair model, which visit every pair."""
_BLOCK_PAIRS = 1 << 20
_MOST_TRUE_VALUES = 1000
_TRUE_PAIRS = 50_000


def _blocks(rows: int, columns: int) -> Iterator[slice]:
    step = max(1, _BLOCK_PAIRS // max(columns, 1))
    return (slice(start, start + step) for start in range(0, rows, step))


def _limit(pairs: int, what: str, alternative: str) -> None:
    if pairs > MOST_PAIRS:
        raise AnalysisError(f"{what} would visit {pairs:,} pairs, and the limit is {MOST_PAIRS:,}", help=alternative)


class Kernel:
    """h over an outcome's distinct values."""

    def __init__(self, h: Node, values: Array) -> None:
        self._h, self._values = h, values
        self._by_sign = self._evaluate(np.array([-1.0, 0.0, 1.0]), np.zeros(1))[:, 0] if uses_ranks_only(h) else None
        if self._by_sign is None:
            _limit(len(values) ** 2, "this `h`", "round the outcome, or use a rank estimand such as `mann_whitney`")

    def _evaluate(self, y1: Array, y0: Array) -> Array:
        pair = {"y1": Column(np.repeat(y1, len(y0))), "y0": Column(np.tile(y0, len(y1)))}
        evaluate = Evaluator(lambda name: pair[name.name], len(y1) * len(y0), lambda row: "one pair of outcomes")
        return evaluate.numbers(self._h).reshape(len(y1), len(y0))

    def table(self, y1: Array, y0: Array) -> Array:
        if self._by_sign is None:
            return self._evaluate(y1, y0)
        lower, equal, higher = self._by_sign
        return np.where(y1[:, None] > y0, higher, np.where(y1[:, None] < y0, lower, equal))

    @cached_property
    def bounds(self) -> tuple[float, float]:
        size = len(self._values)
        tables = (
            [self._by_sign]
            if self._by_sign is not None
            else (self.table(self._values[b], self._values) for b in _blocks(size, size))
        )
        ends = np.array([(table.min(), table.max()) for table in tables])
        return float(ends.min()), float(ends.max())

    def margins(self, treated: Array, control: Array) -> tuple[Array, Array]:
        """h(y, G0) and h(G1, y) at each value y, for the masses G1 and G0. Ranks need only cumulative sums."""
        if self._by_sign is not None:
            lower, equal, higher = self._by_sign

            def against(mass: Array, when_above: float, when_below: float) -> Array:
                upto = np.cumsum(mass)
                return when_above * (upto - mass) + equal * mass + when_below * (upto[-1] - upto)

            return against(control, higher, lower), against(treated, lower, higher)
        size = len(self._values)
        by_treated, by_control = np.empty(size), np.zeros(size)
        for block in _blocks(size, size):
            table = self.table(self._values[block], self._values)
            by_treated[block] = table @ control
            by_control += treated[block] @ table
        return by_treated, by_control


@dataclass(frozen=True)
class _PairFit:
    model: Any


class PairMean:
    def __init__(self, treated: Potential, control: Potential, h: Node) -> None:
        self._treated, self._control = treated, control
        self._kernel = Kernel(h, treated.outcome.support[0])

    def constant(self, group: Group) -> float | None:
        """h, if it is the same for every observed pair in the group."""
        low, high = self._kernel.bounds
        values, position = self._treated.outcome.support
        inside = True if group.rows is None else group.rows > 0
        masses = [np.bincount(position, arm.observed & inside, len(values)) for arm in (self._treated, self._control)]
        value = masses[0] @ self._kernel.margins(*masses)[0] / (masses[0].sum() * masses[1].sum())
        return next((end for end in (low, high) if abs(value - end) <= 1e-13 * (high - low)), None)

    def estimate(self, group: Group) -> Quantity:
        """Kept in the range of h."""
        self._treated.require(group)
        self._control.require(group)
        learner = self._treated.method.outcome_learner
        on_pairs = learner and learner.pairs and not self._treated.method.is_crude(group)
        result = self._from_pair_model(group) if on_pairs else self._from_distributions(group)
        value = float(np.clip(result.value, *self._kernel.bounds))
        if abs(value - result.value) > 1e-9:
            caution = f"the estimate {result.value:.3g} was moved to the edge of its range"
            self._treated.cautions[caution] = False
        return Quantity(value, result.deviations)

    def _from_distributions(self, group: Group) -> Quantity:
        """h(G1, G0) is bilinear, so its influence is that of each arm's mean of h against the other's distribution."""
        masses = self._treated.mass(group), self._control.mass(group)
        by_treated, by_control = self._kernel.margins(*masses)
        return (
            self._treated.mean_of(by_treated, group) + self._control.mean_of(by_control, group) - masses[0] @ by_treated
        )

    @cached_property
    def _model(self) -> tuple[Any, Array]:
        """The pair model, fitted to h scaled to [0, 1], and the covariates."""
        treated, control = self._treated, self._control
        nuisances, y = treated.method.nuisances, treated.outcome.values
        model = nuisances.model(nuisances.outcome_choice, treated.outcome, treated.arm)
        x, weights, (low, high) = model.data.x, model.sample.weights, self._kernel.bounds
        _limit(len(x) ** 2, f"`{model.data.recipe.name}`", "the default outcome model needs no pairs")
        what = f"the pair model of `{treated.outcome.label}`"
        y1, y0 = y[treated.observed], y[control.observed]
        job = model.job(what, "pairs", y1, 0)
        kept = model.sample.cache.shelf(_PairFit)
        if (key := (model.key, treated.outcome.key, treated.arm, self._kernel._h)) not in kept:
            extra = (
                {} if weights is None else {"weight1": weights[treated.observed], "weight0": weights[control.observed]}
            )
            with running(model.data.recipe, what, job.seed):
                fitted = model.data.recipe.build("pairs", job.seed)
                fitted.fit(
                    x[treated.observed],
                    x[control.observed],
                    lambda rows: (self._kernel.table(y1[rows], y0) - low) / (high - low or 1),
                    **extra,
                )
            kept[key] = _PairFit(fitted)
        model.heed(what, [Remarks.of(kept[key].model, [])])
        return kept[key].model, x

    def _from_pair_model(self, group: Group) -> Quantity:
        """The mean over i != j of the fitted h, plus the weighted mean over observed pairs of h less the fitted h."""
        (model, x), (low, high) = self._model, self._kernel.bounds
        treated, control, averager = self._treated, self._control, self._treated.method.averager
        treated.check_smoothable(group)
        share = averager.share(group, treated.target)
        own = share * treated.target
        (seen1, _), (seen0, _) = treated.linear_terms(group), control.linear_terms(group)
        y, y0 = treated.outcome.values, treated.outcome.values[control.observed]
        fitted, missed, diagonal = np.zeros((2, len(x))), np.zeros((2, len(x))), np.zeros(len(x))
        for block in _blocks(len(x), len(x)):
            table = model.predict_pairs(x[block], x) * (high - low) + low
            fitted[0, block], diagonal[block] = table @ own, table.diagonal(block.start)
            fitted[1] += own[block] @ table
            if seen1.any():
                rows = np.flatnonzero(treated.observed[block])
                errors = self._kernel.table(y[block][rows], y0) - table[rows][:, control.observed]
                missed[0, block.start + rows] = errors @ seen0[control.observed]
                missed[1, control.observed] += seen1[block][rows] @ errors
        value = (own @ fitted[0] - own**2 @ diagonal + seen1 @ missed[0]) / (1 - own @ own)
        if averager.tracking is Tracking.VALUES:
            return Quantity(value)
        scores = Rows(fitted.sum(axis=0) * treated.target)
        gradient = model.gradient(x, x, own, own)
        if seen1.any():
            scores = scores + treated.weights()[1] * missed[0] + control.weights()[1] * missed[1]
            gradient -= model.gradient(
                x[treated.observed], x[control.observed], seen1[treated.observed], seen0[control.observed]
            )
        through_model = np.zeros(len(x))
        for arm, influence in zip((treated, control), model.influence_, strict=True):
            through_model[arm.observed] = influence @ gradient * (high - low)
        return Quantity(
            value, averager.average(scores, group, treated.target).deviations + averager.sample.by_unit(through_model)
        )


def true_pair_mean(h: Node, values: Array, treated: Array, control: Array, seed: int) -> float:
    """Exact for ranks or few values. Otherwise the mean of h over a Latin hypercube of pairs."""
    if uses_ranks_only(h) or len(values) <= _MOST_TRUE_VALUES:
        return float(treated @ Kernel(h, values).margins(treated, control)[0])
    generator, pair, weight = np.random.default_rng(seed), {}, np.ones(_TRUE_PAIRS)
    for name, mass in (("y1", treated), ("y0", control)):
        # On a curve, some masses are negative.
        upto = np.cumsum(np.abs(mass))
        places = (generator.permutation(_TRUE_PAIRS) + generator.random()) / _TRUE_PAIRS
        chosen = np.searchsorted(upto, places * upto[-1])
        pair[name], weight = Column(values[chosen]), weight * np.sign(mass[chosen]) * upto[-1]
    evaluate = Evaluator(lambda name: pair[name.name], _TRUE_PAIRS, lambda row: "one pair of outcomes")
    return float(np.mean(weight * evaluate.numbers(h)))
