"""Bounds on the bias from an omitted confounder (Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis 2022).

The mean in arm a has weights alpha_a, with nu_a^2 = E alpha_a^2, and the outcome has residual variance sigma^2. A
confounder of strength c moves any sum of w_a mean_a by at most c sigma sqrt(sum of w_a^2 nu_a^2). So the means stay
in an ellipse with half-axes c sigma nu_a, and the bounds are the estimand's extremes on it. For a difference they are
the paper's theta -+ c sigma nu. For a ratio they are exact too, since a ratio is r where mean_1 - r mean_0 is 0.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize

from causaldsl._formula.formulas import _ARITHMETIC, Formula, evaluate
from causaldsl._formula.ingredients import Breakdown, standard_error
from causaldsl._inference.contrasts import SCALES
from causaldsl._language.plan import Estimand, PrimitiveCall
from causaldsl._language.syntax import Call, Chain, Node, Number, Unary
from causaldsl._model.groups import Group
from causaldsl._model.quantity import Quantity, Rows
from causaldsl._numerics.arrays import Array
from causaldsl._numerics.maxima import critical_value
from causaldsl_builtin.sensitivity.confounding_choice import biased_means

_ANGLES, _STEPS, _REFINEMENTS = 33, 9, 3
_NEARLY_ALL = 1 - 1e-9


def strength(outcome: Any, treatment: Any) -> Any:
    """c, from the shares of the outcome's residual variance and of the mean squared weight."""
    return np.sqrt(outcome * treatment / (1 - treatment))


@dataclass(frozen=True)
class BiasIngredients:
    """The estimand's primitives, then sigma^2, then nu^2 for each mean that may be biased."""

    estimand: Estimand

    @property
    def count(self) -> int:
        return len(self.estimand.primitives) + 1 + len(biased_means(self.estimand))

    def __call__(self, formula: Formula, group: Group, arm: int) -> list[Quantity]:
        found = [formula.value_of(each, group, arm) for each in self.estimand.primitives]
        potentials = [formula.potentials(each, arm)[0] for each in biased_means(self.estimand)]
        average, squares, weights = potentials[0].method.averager.average, Rows(np.zeros(1)), []
        for each in dict.fromkeys(potentials):
            residual = (each.outcome.values - each.prediction) * (each.observed * 1.0)
            squares = squares + residual * residual
        for each in potentials:
            # E alpha^2 as 2 E alpha(a, X) - E alpha^2, in which the propensity's error has no first-order effect.
            inverse, weight = each.weights()
            size = average(each.population, group)
            weights.append(average(each.population * inverse * 2.0 - weight * weight, group) / (size * size))
        return [*found, average(squares, group), *weights]


@dataclass(frozen=True, eq=False)
class Bias:
    """How far a confounder could move one estimate. Values are on the estimand's scale until `natural` is applied."""

    estimand: Estimand
    found: Breakdown
    alpha: float

    @cached_property
    def _primitives(self) -> dict[PrimitiveCall, Quantity]:
        return dict(zip(self.estimand.primitives, self.found.ingredients, strict=False))

    @cached_property
    def _axes(self) -> dict[PrimitiveCall, Quantity]:
        variance, *weights = self.found.ingredients[len(self._primitives) :]
        means = biased_means(self.estimand)
        return {call: (variance * each).apply("sqrt") for call, each in zip(means, weights, strict=True)}

    @property
    def obstacle(self) -> str | None:
        variance, *weights = (each.value for each in self.found.ingredients[len(self._primitives) :])
        if min(weights) <= 0:
            return "the weights are too extreme for their mean square to be estimated; use `trim` or `ato`"
        return None if variance > 0 else "the models leave the outcome no residual variance"

    @cached_property
    def centre(self) -> Quantity:
        return self._on_scale(self.found.estimate)

    @cached_property
    def null(self) -> float | None:
        return None if self.estimand.null is None else float(SCALES[self.estimand.scale][0](self.estimand.null))

    @property
    def side(self) -> int:
        """The direction in which the null lies."""
        return 1 if self.null is not None and self.centre.value < self.null else -1

    @cached_property
    def slopes(self) -> Array:
        """The estimand's derivative in each mean that may be biased."""
        unit = dict(zip(self._axes, np.eye(len(self._axes)), strict=True))
        moving = {call: Quantity(each.value, unit.get(call)) for call, each in self._primitives.items()}
        return np.asarray(self._evaluated(moving).deviations)

    def _on_scale(self, quantity: Quantity) -> Quantity:
        return quantity if self.estimand.scale == "identity" else quantity.apply(self.estimand.scale)

    def _evaluated(self, primitives: Mapping[PrimitiveCall, Quantity]) -> Quantity:
        assert self.estimand.formula is not None
        return self._on_scale(evaluate(self.estimand.formula, primitives.__getitem__))

    def natural(self, value: Any) -> Any:
        with np.errstate(over="ignore"):
            value = SCALES[self.estimand.scale][1](value)
        return np.clip(value, *self.estimand.range) if self.estimand.range else value

    def _direction(self, c: float, side: int) -> Array | None:
        """The point of the unit circle at which the estimand is furthest to that side. None where the estimand turns
        back or has no value on the way out, as a ratio does when its divisor can reach 0."""
        assert self.estimand.formula is not None
        signs, low, high = side * np.where(self.slopes < 0, -1, 1), 0.0, np.pi / 2
        steps = np.linspace(0, c, _STEPS)[:, None]
        for _ in range(_REFINEMENTS):
            angles = np.linspace(low, high, _ANGLES) if len(signs) > 1 else np.zeros(1)
            points = signs[:, None] * np.array([np.cos(angles), np.sin(angles)])[: len(signs)]
            values: dict[PrimitiveCall, Any] = {call: each.value for call, each in self._primitives.items()}
            for (call, axis), along in zip(self._axes.items(), points, strict=True):
                values[call] = values[call] + steps * along * axis.value
            with np.errstate(all="ignore"):
                rays = side * SCALES[self.estimand.scale][0](_on_arrays(self.estimand.formula, values))
            if not np.isfinite(rays).all() or (np.diff(rays, axis=0) < -1e-12 * np.abs(rays).max()).any():
                return None
            best = int(rays[-1].argmax())
            low, high = angles[max(best - 1, 0)], angles[min(best + 1, len(angles) - 1)]
        return points[:, best]

    def reach(self, c: float, side: int) -> tuple[float, float]:
        """The bound on that side, and its one-sided confidence limit at alpha / 2.

        The direction is an optimum, so its own error has no first-order effect.
        """
        direction = self._direction(c, side) if math.isfinite(c) else None
        if direction is None:
            return side * math.inf, side * math.inf
        moved = dict(self._primitives)
        for (call, axis), along in zip(self._axes.items(), direction, strict=True):
            moved[call] = moved[call] + axis * (c * along)
        bound = self.centre + self._evaluated(moved) - self._evaluated(self._primitives)
        margin = critical_value(self.alpha, self.found.df) * standard_error(bound)
        return float(bound.value), float(bound.value + side * margin)

    def robustness(self, of_interval: bool) -> float:
        """The least share, the same for outcome and treatment, at which the bound or its limit reaches the null."""
        assert self.null is not None
        null, unit = self.null, abs(self.centre.value - self.null) or 1.0

        def beyond(share: float) -> float:
            """How far past the null it reaches, kept finite."""
            end = self.reach(strength(share, share), self.side)[of_interval]
            return math.atan(self.side * (end - null) / unit)

        if beyond(0) >= 0:
            return 0.0
        return optimize.brentq(beyond, 0, _NEARLY_ALL, xtol=1e-11) if beyond(_NEARLY_ALL) > 0 else 1.0

    def gains(self, long: Sequence[float], short: Sequence[float]) -> tuple[float, float]:
        """A covariate's strength for the outcome and the treatment, from the ingredients with it and without it."""
        (variance, *weights), (without, *shorter) = (each[len(self._primitives) :] for each in (long, short))
        return without / variance - 1, float((self.slopes**2 @ weights) / (self.slopes**2 @ shorter)) - 1


def _on_arrays(node: Node, primitives: Mapping[PrimitiveCall, Any]) -> Any:
    """A formula at many values of its primitives at once."""
    if isinstance(node, PrimitiveCall):
        return primitives[node]
    if isinstance(node, Number):
        return np.float64(node.value)
    first, *rest = (_on_arrays(child, primitives) for child in node.children)
    if isinstance(node, Unary):
        return -first if node.operator == "-" else first
    if isinstance(node, Chain):
        for sign, each in zip(node.operators, rest, strict=True):
            first = _ARITHMETIC[sign](first, each)
        return first
    assert isinstance(node, Call)
    if node.name in ("min", "max"):
        return getattr(np, node.name)(np.broadcast_arrays(first, *rest), axis=0)
    return Rows(first).apply(node.name).value
