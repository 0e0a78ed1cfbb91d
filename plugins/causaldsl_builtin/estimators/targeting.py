"""Targeted maximum likelihood: move the predictions along a logistic submodel until the score equations hold."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from causaldsl import CausalDSLError
from causaldsl.kit import Array, Quantity, Rows, Task

_EDGE = 1e-6
_STEPS = 200
_SOLVED = 1e-12
_TOO_NARROW = 1.05
_LEAST_REST = 0.05


def target_each(task: Task, submodel: str) -> list[Quantity]:
    """One fluctuation for each group: an intercept with weights w, or w as the covariate."""
    return [_target(task, [group], submodel == "covariate")[0] for group in task.groups]


def target_together(task: Task) -> list[Quantity]:
    """One set of predictions that solves every group's equation (Wei et al. 2023)."""
    return _target(task, task.groups, covariate=True)


def _target(task: Task, groups: Sequence[Any], covariate: bool) -> list[Quantity]:
    low, high = task.bounds
    if low == high:
        return [task.average(task.y * task.target, group) for group in groups]
    masses = np.array([task.mass(group) for group in groups])
    shares = masses / masses.sum(axis=1, keepdims=True)
    # Over visits, each stage's predictions are moved towards the next stage's, from the last back to the first.
    updated, terms = Rows((task.y - low) / (high - low)), []
    for step in reversed(task._steps):
        offset = ((step.prediction - low) / (high - low)).clip(_EDGE, 1 - _EDGE).apply("logit")
        y, (updated, spans) = updated, _fluctuate(task, step, updated, offset, shares, covariate)
        terms.append(step.weight * (y - updated))
    augmented = sum(terms[1:], start=terms[0]) + task.target * updated
    means = []
    thin = covariate and task._flexible and len(terms) == 1 and all(group.at is None for group in groups)
    effects = _effects_through_the_step(task, y.value, updated.value, shares, spans) if thin else None
    for number, (group, share) in enumerate(zip(groups, shares, strict=True)):
        mean = task.average(augmented, group)
        if effects is not None and mean.deviations is not None:
            through = task.average(effects[number] * len(share), per=1.0)
            full = task.average(task.target * updated, group) + through
            if np.linalg.norm(np.asarray(full.deviations)) > _TOO_NARROW * np.linalg.norm(mean.deviations) + _SOLVED:
                mean = Quantity(mean.value, full.deviations)
                task._widened.append(group)
        if group.at is None:
            # With the equation solved this is the same number, and it cannot leave [0, 1].
            mean = Quantity(np.average(updated.value, weights=share * task.target), mean.deviations)
        means.append(mean * (high - low) + low)
    return means


def _fluctuate(task: Task, step: Any, y: Rows, offset: Rows, shares: Array, covariate: bool) -> tuple[Rows, Array]:
    size = len(y.value)
    # Several groups each move their own rows. A single one may move all, since only its own are averaged.
    spans = shares * (size / task.mass()) if len(shares) > 1 else np.ones_like(shares)
    direction: Rows | float = step.inverse_probability if covariate else 1.0
    seen = np.flatnonzero(step.observed & shares.any(axis=0))
    design = spans[:, seen] * (direction.value[seen] if isinstance(direction, Rows) else 1.0)
    scoring = shares[:, seen] * step.weight.value[seen]
    moves, inverse = _solve(y.value[seen], offset.value[seen], design, scoring)

    updated = (offset + direction * (moves @ spans)).apply("expit")
    if not task.follows_models:
        return updated, spans
    # The moves are estimates too: by the implicit function theorem they change as the scores do.
    # A row's held-out value is left out: under separation it can jump, which would swamp a tiny Jacobian.
    residual = replace(step.weight * (y - updated), held_out=None)
    scores = [task.average(residual * (share * size / task.mass()), per=1.0) for share in shares]
    shift = Rows(np.zeros(size))
    for move, span, row in zip(moves, spans, inverse, strict=True):
        moved = sum((score * weight for score, weight in zip(scores, row, strict=True)), start=Quantity(0.0))
        shift = shift + task.per_row(Quantity(move, moved.deviations)) * span
    return (offset + direction * shift).apply("expit"), spans


def _effects_through_the_step(task: Task, y: Array, fitted: Array, shares: Array, spans: Array) -> Array:
    """How each row moves each group's mean through the fitted step, over its relative sampling weight.

    The influence function takes this to be w (y - m*), which is its limit. In a small group the step is fitted to a few
    heavy rows, whose residuals it shrinks, and is carried to rows with a still larger clever covariate. So this is the
    step's own sandwich, with each residual divided by 1 - its leverage.
    """
    design, scoring = spans * task.inverse_probability.value * fitted * (1 - fitted), shares * task.weight.value
    steps = np.linalg.pinv(scoring @ design.T, rcond=1e-13) @ scoring
    leverage = (design * steps).sum(axis=0)
    averaged = shares * task.target
    slopes = (averaged / averaged.sum(axis=1, keepdims=True)) @ design.T
    return slopes @ steps * (y - fitted) / np.maximum(1 - leverage, _LEAST_REST) * (task.mass().mean() / task.mass())


def _solve(y: Array, offset: Array, design: Array, scoring: Array) -> tuple[Array, Array]:
    """The steps e at which `scoring @ (y - expit(offset + e @ design))` is 0, and the inverse of its Jacobian.

    Each iteration fluctuates along one self-normalised covariate, the combination of the groups' clever covariates
    that their scores point to. Scores are measured against their information, which shortens the path but does not
    move its end, and which collinear groups leave well defined.
    """
    steps, eta = np.zeros(len(design)), offset
    fitted = special.expit(eta)
    scores = scoring @ (y - fitted)
    for _ in range(_STEPS):
        inverse = np.linalg.pinv((scoring * (fitted * (1 - fitted))) @ design.T, rcond=1e-13)
        if np.abs(scores).max() < _SOLVED:
            return steps, inverse
        move = inverse @ scores
        covariate = move @ design
        length = min(
            1.0, 4 / max(np.quantile(np.abs(covariate), 0.5), 1e-300), 30 / max(np.abs(covariate).max(), 1e-300)
        )
        ascent = move @ scores
        # The slope along the covariate falls steadily, so halving finds a point before or soon after its top.
        while True:
            fitted = special.expit(eta + length * covariate)
            scores = scoring @ (y - fitted)
            if move @ scores >= -0.5 * abs(ascent) or length < 1e-12:
                break
            length /= 2
        steps, eta = steps + length * move, eta + length * covariate
    if np.abs(scores).max() > 1e-7:
        raise CausalDSLError(
            f"targeting did not converge: a score is still {np.abs(scores).max():.1g}", help="try `using aipw`"
        )
    return steps, inverse
