"""The mean of an outcome under an intervention, by sequential regression (Bang and Robins 2005).

From the last stage back, Q_k is the regression of Q_{k+1} on what is known at stage k, and the outcome follows the
last. W_k is the product of the inverse probabilities up to stage k, in those who followed the intervention so far.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import optimize, special

from causaldsl._model.fit import Undefined
from causaldsl._model.quantity import Rows
from causaldsl._numerics.arrays import Array
from causaldsl_builtin.learning.fitting import Learning, Predicted

_EDGE = 1e-6
_FARTHEST = 30.0


@dataclass(frozen=True, eq=False)
class RegressionStep:
    regress: Callable[[Predicted], Predicted]
    """Q_k from Q_{k+1}."""
    weight: Rows | None
    """W_k. None where the estimator has no weights."""
    settled: Array | None = None
    """The rows whose outcome is already known, and is their Q_k."""


def with_dropout(
    regress: Callable[[Array, Predicted], Predicted],
    weights: tuple[Rows | None, Rows | None],
    y: Array,
    stays: Array,
    exempt: Array,
    settled: Array,
) -> list[RegressionStep]:
    """A stage after which some leave. `regress` learns from the rows that it is given, and the `weights` are those
    before and after allowing for dropout.

    Those who are `exempt` had an event that fixed their outcome, and that no one who left had. The rest then stand
    for those who left, in a step of their own.
    """
    if not exempt.any():
        return [RegressionStep(partial(regress, stays), weights[1], settled)]

    def completed(target: Predicted) -> Predicted:
        return Predicted.known(y).where(exempt, regress(stays & ~exempt, target))

    everyone = np.ones(len(y), dtype=bool)
    first = RegressionStep(partial(regress, everyone), weights[0], settled)
    return [first, RegressionStep(completed, weights[1], settled | exempt)]


def sequential_mean(
    learning: Learning, stages: Sequence[RegressionStep], y: Array, over: Callable[[Rows], Rows]
) -> Rows:
    """`over` averages row values over the population. Each W_k is normalised to sum to 1.

    gformula: mean Q_1.   ipw: Σ W_K Y.   aipw: mean Q_1 + Σ_k Σ W_k (Q_{k+1} - Q_k).
    tmle: the same, after each Q_k is moved so that its term is 0 (van der Laan and Gruber 2012).
    """
    method, target, terms = learning.choice.name, Predicted.known(y), []
    if (last := stages[-1].weight) is not None and not learning.weights @ last.value > 0:
        raise Undefined("no one with an outcome had the treatment in question")
    if method == "ipw" and last is not None:
        return learning.mean(target.rows, last)
    for stage in reversed(stages):
        fitted = stage.regress(target)
        if stage.weight is not None:
            if method == "tmle":
                fitted = _targeted(learning, fitted, target, stage, (np.nanmin(y), np.nanmax(y)))
            terms.append(learning.mean(target.rows - fitted.rows, stage.weight))
        target = fitted
    return sum(terms, start=over(target.rows))


def _targeted(
    learning: Learning, fitted: Predicted, target: Predicted, stage: RegressionStep, ends: tuple[float, float]
) -> Predicted:
    """The predictions, shifted on the logit scale of the outcome's range until their weighted residuals sum to 0."""
    assert stage.weight is not None
    low, width = ends[0], ends[1] - ends[0]
    free = np.ones(len(learning.rows), dtype=bool) if stage.settled is None else ~stage.settled
    weight, goal = stage.weight * (free * 1.0), (target.rows - low) / (width or 1)
    if not (width and weight.value.any()):
        return fitted

    def logit(values: Rows) -> Rows:
        return ((values - low) / width).clip(_EDGE, 1 - _EDGE).apply("logit")

    def imbalance(shift: float) -> float:
        return float((learning.weights * weight.value) @ (goal.value - special.expit(offset.value + shift)))

    offset = logit(fitted.rows)
    if imbalance(-_FARTHEST) * imbalance(_FARTHEST) >= 0:
        shift = Rows(np.asarray(np.copysign(_FARTHEST, imbalance(0.0))))
    else:
        root = optimize.brentq(imbalance, -_FARTHEST, _FARTHEST, xtol=1e-12)
        moved, shift = (offset + root).apply("expit"), Rows(np.asarray(root))
        if learning.fitter.follows_models:
            shift = learning.solution(root, (goal - moved) * weight, weight.value * moved.value * (1 - moved.value))
    return fitted.map(lambda values: (logit(values) + shift).apply("expit") * width + low).where(free, fitted)
