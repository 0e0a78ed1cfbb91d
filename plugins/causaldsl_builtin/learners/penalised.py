"""Lasso and ridge regression, linear or logistic, with the penalty chosen by cross-validation."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from causaldsl.kit import Array
from causaldsl_builtin.learners.flexible import (
    AllArms,
    FlexibleModel,
    SelectingModel,
    Training,
    held_out,
    loss_at,
    mean_at,
    null_predictor,
)

Solver = Callable[[Array, Array, Array, Array], Array]
"""From (G, c, penalty, start), the b that minimises b'Gb / 2 - c'b plus the penalty on each coefficient."""

_PATIENCE = 6
_UPDATES = 40


def solve_ridge(gram: Array, totals: Array, penalty: Array, start: Array) -> Array:
    """The Solver for sum(penalty b^2) / 2."""
    return np.linalg.solve(gram + np.diag(penalty), totals)


def solve_lasso(gram: Array, totals: Array, penalty: Array, start: Array) -> Array:
    """The Solver for sum(penalty |b|), by the active-set method of Osborne, Presnell and Turlach (2000).

    Solve with the signs held fixed; stop short where a coefficient reaches 0; then admit the worst violator.
    """
    beta, free = start.copy(), penalty == 0
    sign = np.sign(beta) * ~free
    for _ in range(20 * len(beta)):
        active = np.flatnonzero(free | (sign != 0))
        block = gram[active][:, active]
        # Collinear columns leave a flat direction. This sends the step along it until a coefficient reaches 0.
        block.flat[:: len(active) + 1] *= 1 + 1e-11
        step = np.linalg.solve(block, (totals - gram @ beta - penalty * sign)[active])
        crossing = np.flatnonzero((beta[active] + step) * sign[active] < 0)
        if crossing.size:
            share = -beta[active[crossing]] / step[crossing]
            beta[active] += share.min() * step
            leaving = active[crossing[share.argmin()]]
            beta[leaving] = sign[leaving] = 0
            continue
        beta[active] += step
        slope = totals - gram @ beta
        excess = np.abs(slope) - penalty * (1 + 1e-7)
        excess[active] = 0
        entering = excess.argmax()
        if excess[entering] <= 0:
            break
        sign[entering] = np.sign(slope[entering])
    return beta


class PenalisedFit:
    """Coefficients for the columns of z, the first of which is 1. Each `refit` starts from the last."""

    def __init__(self, z: Array, y: Array, weight: Array, binary: bool, solver: Solver) -> None:
        self.z, self.y, self.binary, self.solver = z, y, binary, solver
        self.weight = weight / weight.sum()
        self.least_penalty = (0.01 if binary else 1e-6) / len(y)
        """The ridge penalty that stands for none. It keeps the fit finite under separation and collinearity."""
        self.beta = np.zeros(z.shape[1])
        self.beta[0] = null_predictor(y, weight, binary)
        self.eta = z @ self.beta
        self._expand()

    def refit(self, penalty: Array, tolerance: float = 1e-7, steps: int = 100) -> None:
        """Minimise the mean loss plus the penalty, by Newton steps until one is shorter than `tolerance`."""
        for _ in range(steps):
            step = self.solver(self.gram, self.totals, penalty, self.beta) - self.beta
            change = self.z @ step
            if not self.binary:
                self.beta, self.eta = self.beta + step, self.eta + change
                return
            # The quadratic holds only while the rows that still carry information move little.
            moved = float((np.abs(change) / np.maximum(1, np.abs(self.eta) / 4)).max())
            share = 1 / max(1, moved / 2)
            self.beta, self.eta = self.beta + share * step, self.eta + share * change
            self._expand()
            if moved < tolerance:
                return

    def released(self) -> Array:
        """The coefficients after one Newton step with no penalty on the columns in use, which is exact if linear."""
        used, beta = np.append(0, np.flatnonzero(self.beta[1:]) + 1), np.zeros(len(self.beta))
        beta[used] = solve_ridge(self.gram[used][:, used], self.totals[used], self.least_penalty * (used > 0), beta)
        return beta

    def _expand(self) -> None:
        """The quadratic that approximates the mean loss at the present coefficients."""
        mean = mean_at(self.eta, self.binary)
        root = self.z * np.sqrt(self.weight * (mean * (1 - mean) if self.binary else 1))[:, None]
        self.gram = root.T @ root
        self.totals = self.gram @ self.beta + (self.weight * (self.y - mean)) @ self.z


def cross_validate(
    z: Array, sample: Training, held: Array, binary: bool, solver: Solver, path: Array, refit: bool = False
) -> int:
    """The row of `path`, penalties from strong to weak, with the least held-out loss. Stops once well past it.

    With `refit`, the loss is that of the chosen columns without their penalty.
    """
    y, weight = sample.y, sample.weight
    fits = [PenalisedFit(z[~out], y[~out], weight[~out], binary, solver) for out in held]
    tests = [z[out] for out in held]
    eta, risks, best = np.empty(len(y)), [], 0
    for number, penalty in enumerate(path):
        for fit, out, test in zip(fits, held, tests, strict=True):
            fit.refit(penalty, tolerance=0.3, steps=10)
            eta[out] = test @ (fit.released() if refit else fit.beta)
        risks.append(weight @ loss_at(eta, y, binary))
        if risks[-1] < risks[best] * (1 - 1e-9):
            best = number
        if number >= best + _PATIENCE and risks[-1] > 1.02 * risks[best]:
            break
    return best


def fit_blocks(z: Array, widths: Array, sample: Training, binary: bool, rng: np.random.Generator) -> Array:
    """The coefficients of z: a column of 1, then blocks of `widths` columns, each with a ridge penalty of its own.

    The penalties maximise the restricted likelihood. That takes rows to be independent and equally weighted. Where they
    are not, cross-validation rescales them all.
    """
    fit = PenalisedFit(z, sample.y, sample.weight, binary, solve_ridge)
    penalty = _smooth(fit, widths)
    if sample.group.max() + 1 < len(z) or np.ptp(sample.weight) > 1e-9:
        held = held_out(sample.y, sample.group, 5, binary, rng)
        path = np.outer(3.0 ** np.arange(15, -1, -1), penalty)
        penalty = path[cross_validate(z, sample, held, binary, solve_ridge, path)]
    fit.refit(penalty, tolerance=1e-3)
    return fit.beta


def _smooth(fit: PenalisedFit, widths: Array) -> Array:
    """Each coefficient's penalty, by the update of Schall (1991) and Wood and Fasiolo (2017).

    For each block of `widths` columns, n penalty = dispersion x its effective degrees of freedom / sum(b^2).
    """
    rows, starts = len(fit.y), np.cumsum(widths) - widths
    levels, last = np.full(len(widths), 1 / rows), np.zeros(len(widths))
    for _ in range(_UPDATES):
        penalty = np.append(0, np.repeat(levels, widths))
        fit.refit(penalty, steps=1)
        used = 1 - penalty * np.diag(np.linalg.inv(fit.gram + np.diag(penalty)))
        freedom = np.maximum(np.add.reduceat(used[1:], starts), 1e-9)
        dispersion = 1 / rows if fit.binary else fit.weight @ (fit.y - fit.eta) ** 2 / max(rows - used.sum(), 0.5)
        levels = np.clip(
            dispersion * freedom / (np.add.reduceat(fit.beta[1:] ** 2, starts) + 1e-30), fit.least_penalty, 1e4
        )
        if np.abs(freedom - last).max() < 0.01:
            break
        last = freedom
    return np.append(0, np.repeat(levels, widths))


@dataclass(eq=False, kw_only=True)
class _Penalised(FlexibleModel):
    penalty: float | None = None
    folds: int = 5

    def __post_init__(self) -> None:
        if self.penalty is not None and self.folds != _Penalised.folds:
            raise ValueError("`folds` only chooses the penalty, so it has no effect with `penalty`; remove one")

    def _learn(self, sample: Training, rng: np.random.Generator, refit: bool = False) -> None:
        z = np.column_stack([np.ones(len(sample.y)), sample.x])
        solver, levels = self._method(sample)
        if self.penalty is not None:
            levels = np.append(levels[levels > self.penalty], self.penalty)
        path = np.outer(levels, np.arange(z.shape[1]) > 0)
        chosen = len(path) - 1
        if self.penalty is None:
            held = held_out(sample.y, sample.group, self.folds, self.binary, rng)
            chosen = cross_validate(z, sample, held, self.binary, solver, path, refit)
        fit = PenalisedFit(z, sample.y, sample.weight, self.binary, solver)
        for penalty in path[:chosen:3]:
            fit.refit(penalty, steps=1)
        fit.refit(path[chosen])
        self.penalty_, self._beta = float(levels[chosen]), fit.beta
        self.chosen_: dict[str, float] = {"penalty": self.penalty_} if self.penalty is None else {}

    def _mean(self, x: Array) -> Array:
        return mean_at(self._beta[0] + x @ self._beta[1:], self.binary)

    def _method(self, sample: Training) -> tuple[Solver, Array]:
        """The solver, and the penalties to try from strong to weak."""
        raise NotImplementedError


@dataclass(eq=False, kw_only=True)
class Lasso(_Penalised, SelectingModel):
    """Minimises the mean loss + penalty sum|b| over standardised columns (Tibshirani 1996).

    With `refit`, the columns that it keeps are fitted again with no penalty. In one arm's outcome model, those that a
    lasso of the treatment keeps join them: double selection (Belloni, Chernozhukov and Hansen 2014).
    """

    refit: bool = False

    def _select_and_fit(self, sample: Training, everyone: AllArms | None, rng: np.random.Generator) -> None:
        self._learn(sample, rng, self.refit)
        if not self.refit:
            return
        kept = self.kept()
        if everyone:
            treatment = Lasso(binary=True, refit=True, folds=self.folds, random_state=int(rng.integers(2**32)))
            treatment.fit(everyone.x, 1 - everyone.arms.sum(axis=1), everyone.weight, everyone.group)
            kept = np.union1d(kept, treatment.kept())
        columns = np.append(0, kept + 1)
        z = np.column_stack([np.ones(len(sample.y)), sample.x[:, kept]])
        fit = PenalisedFit(z, sample.y, sample.weight, self.binary, solve_ridge)
        fit.refit(fit.least_penalty * (columns > 0))
        self._beta = np.zeros(len(self._beta))
        self._beta[columns] = fit.beta
        self.chosen_["terms"] = len(kept)

    def kept(self) -> Array:
        """The columns in use, numbered among those that vary."""
        return np.zeros(0, dtype=np.intp) if self._constant else np.flatnonzero(np.abs(self._beta[1:]) > 1e-10)

    def _method(self, sample: Training) -> tuple[Solver, Array]:
        rows, width = sample.x.shape
        residual = sample.y - sample.weight @ sample.y / rows
        largest = max(np.abs((sample.weight * residual) @ sample.x).max() / rows, 1e-6)
        return solve_lasso, largest * np.geomspace(1, 1e-3 if rows > width else 1e-2, 30)


class Ridge(_Penalised):
    """Minimises the mean loss + penalty sum(b^2) / 2 over standardised columns (Hoerl and Kennard 1970)."""

    def _method(self, sample: Training) -> tuple[Solver, Array]:
        return solve_ridge, sample.y.var() * np.geomspace(100 * sample.x.shape[1], 0.01 / (sample.group.max() + 1), 25)
