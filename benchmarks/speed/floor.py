"""The arithmetic of cross-fitted `ate` with its jackknife, and nothing else: a floor for the time that it can take.

It reads no table, checks nothing, describes nothing, and stops Newton's method after a fixed number of steps.
"""

from __future__ import annotations

import numpy as np
from scipy.special import expit

_STEPS = 3


def standard_errors(x: np.ndarray, a: np.ndarray, y: np.ndarray, folds: int = 5) -> np.ndarray:
    """Of the effect on each column of y, with a logistic propensity and least squares in each arm."""
    n, outcomes = y.shape
    label = a * folds + np.arange(n) % folds
    # A cell is one arm's rows of one fold, and a training set's sums are those of its cells.
    cells = {divmod(code, folds): np.flatnonzero(label == code) for code in range(2 * folds)}
    z = {cell: np.column_stack([np.ones(len(rows)), x.take(rows, axis=0)]) for cell, rows in cells.items()}
    ys = {cell: y.take(rows, axis=0) for cell, rows in cells.items()}
    grams, totals = ({cell: z[cell].T @ other[cell] for cell in cells} for other in (z, ys))

    def newton(beta: np.ndarray, inverse: np.ndarray, training: list[tuple[int, int]]) -> np.ndarray:
        for _ in range(_STEPS):
            beta = beta + inverse @ sum((cell[0] - expit(z[cell] @ beta)) @ z[cell] for cell in training)
        return beta

    # A quarter of the Gram matrix bounds the logistic information, which is then formed once, near the answer.
    whole = newton(np.zeros(x.shape[1] + 1), 4 * np.linalg.inv(sum(grams.values())), list(cells))
    variance = {cell: (p := expit(z[cell] @ whole)) * (1 - p) for cell in cells}
    information = {cell: (z[cell].T * variance[cell]) @ z[cell] for cell in cells}
    terms, effects = {}, {cell: np.zeros_like(ys[cell]) for cell in cells}
    for fold in range(folds):
        training = [cell for cell in cells if cell[1] != fold]
        inverse = np.linalg.inv(sum(information[cell] for cell in training))
        beta = newton(whole, inverse, training)
        inverses = [np.linalg.inv(sum(grams[cell] for cell in training if cell[0] == arm)) for arm in (0, 1)]
        slopes = [inverses[arm] @ sum(totals[cell] for cell in training if cell[0] == arm) for arm in (0, 1)]
        by_beta, by_slopes = 0.0, []
        for arm, sign in ((0, -1), (1, 1)):
            own, other = z[arm, fold], z[1 - arm, fold]
            weight, residuals = 1 / expit(sign * (own @ beta)), ys[arm, fold] - own @ slopes[arm]
            terms[arm, fold] = own @ (slopes[1] - slopes[0]) + (sign * weight)[:, None] * residuals
            by_beta = by_beta + (own.T * (1 - weight)) @ residuals
            by_slopes.append(sign * ((1 - weight) @ own + other.sum(axis=0)))
        for cell in training:
            arm, own = cell[0], z[cell]
            moved = own @ inverses[arm]
            mean_share = moved @ by_slopes[arm] / (1 - np.vecdot(moved, own))
            score = (arm - expit(own @ beta)) / (1 - variance[cell] * np.vecdot(own @ inverse, own))
            effects[cell] += (ys[cell] - own @ slopes[arm]) * mean_share[:, None]
            effects[cell] += (own @ (inverse @ by_beta)) * score[:, None]
    estimate = sum(each.sum(axis=0) for each in terms.values()) / n
    squares = np.zeros(outcomes)
    for cell in cells:
        deviations = terms[cell] - estimate + effects[cell]
        squares += np.einsum("ij,ij->j", deviations, deviations)
    return np.sqrt(squares) / n
