"""An additive model of penalised natural cubic splines."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from causaldsl.kit import Array
from causaldsl_builtin.learners.flexible import FlexibleModel, Training, mean_at
from causaldsl_builtin.learners.penalised import fit_blocks


class _Curve:
    """What a natural cubic spline in one column adds to a line, in a basis where roughness is sum(b^2).

    Such a spline is a line plus sum(d |x - knot|^3) with d orthogonal to 1 and the knots, and its integrated
    squared curvature is proportional to d'Ed for E = |knot - knot'|^3 (Green and Silverman 1994).
    """

    def __init__(self, column: int, x: Array, knots: Array) -> None:
        self.column, self._knots = column, knots
        natural = np.linalg.qr(np.vander(knots, 2), mode="complete")[0][:, 2:]
        roughness, directions = np.linalg.eigh(natural.T @ self._cubes(knots) @ natural)
        kept = roughness > 1e-11 * roughness[-1]
        self._basis = natural @ directions[:, kept] / np.sqrt(roughness[kept])
        line, raw = np.vander(x, 2), self._cubes(x) @ self._basis
        self._line = np.linalg.solve(line.T @ line, line.T @ raw)
        self._size = np.sqrt(((raw - line @ self._line) ** 2).sum() / len(x))
        self.width = int(kept.sum())

    def _cubes(self, x: Array) -> Array:
        distance = np.abs(x[:, None] - self._knots)
        return distance * distance * distance

    def __call__(self, x: Array) -> Array:
        return (self._cubes(x) @ self._basis - x[:, None] * self._line[0] - self._line[1]) / self._size


@dataclass(eq=False, kw_only=True)
class Gam(FlexibleModel):
    """g(E(y | x)) = b0 + sum of f_j(x_j) (Hastie and Tibshirani 1986), with the logit link for a 0/1 target.

    Each curve has its own penalty and the straight-line parts share one. They maximise the restricted likelihood.
    That takes rows to be independent and equally weighted. Where they are not, cross-validation rescales them all.
    """

    knots: int = 10

    def _learn(self, sample: Training, rng: np.random.Generator) -> None:
        self._curves = []
        for column, values in enumerate(sample.x.T):
            distinct = np.unique(values)
            if len(distinct) > 2:
                places = np.linspace(0, len(distinct) - 1, min(self.knots, len(distinct))).round().astype(int)
                self._curves.append(_Curve(column, values, distinct[places]))
        widths = np.array([sample.x.shape[1], *(curve.width for curve in self._curves)])
        self._beta = fit_blocks(self._design(sample.x), widths, sample, self.binary, rng)

    def _mean(self, x: Array) -> Array:
        return mean_at(self._design(x) @ self._beta, self.binary)

    def _design(self, x: Array) -> Array:
        return np.column_stack([np.ones(len(x)), x, *(curve(x[:, curve.column]) for curve in self._curves)])
