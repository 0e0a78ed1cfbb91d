"""Multivariate adaptive regression splines."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from causaldsl.kit import Array
from causaldsl_builtin.learners.splines import Kind, Product, Shapes, SplineModel, Unexplained, knotted

_KNOTS = dict.fromkeys((Kind.RISE, Kind.FALL, Kind.STEP, Kind.RAMP, Kind.TENT), 9)
_MOST_TERMS = 60
_SHORTLIST = 12
_PATIENCE = 2
_BASE_COST = 2.0
_KNOT_COST = 3.0


@dataclass(eq=False, kw_only=True)
class Mars(SplineModel):
    """Hinges, steps and their products, added one at a time and then pruned (Friedman 1991).

    A term must earn its place: its chi-squared statistic must pass a cost, which grows with the number of terms like
    it that were tried. The statistic allows for clusters, weights and outliers.
    """

    def _shapes(self, x: Array, columns: Array) -> Shapes:
        shapes = []
        for column in columns:
            bent = knotted(x, column, _KNOTS)
            shapes += [(column, Kind.LINE, 0.0), *([(column, Kind.SQUARE, 0.0)] if bent else []), *bent]
        return Shapes(shapes)

    def _search(self, left: Unexplained, again: bool, rng: np.random.Generator) -> list[Product]:
        # A false term in a probability makes extreme weights. In a mean it does less harm than a missed one.
        search = _Forward(left, self._offered, self.degree, 1.5 if again else 1.2 if self.binary else 0.9)
        most, failures = min(_MOST_TERMS, (len(left.root) - len(left.basis)) // 5), 0
        while len(search.terms) < most and failures < _PATIENCE:
            surplus = search.add_best()
            if surplus is None:
                break
            # A term may show its worth only beside the next one.
            failures = 0 if surplus > 0 else failures + 1
        return _pruned(left, self._offered, search.terms)


class _Forward:
    """The forward pass. A candidate is a parent, times one more shape.

    A parent is 1, a line, a term that is already in, or one of its factors.

    Adding the candidate c lowers the sum of squares by (c'r)^2 / (c'c - |Qc|^2), for residuals r and the model's
    orthonormal basis Q. The tables of both, with a row for each parent, are updated as Q grows.
    """

    def __init__(self, left: Unexplained, shapes: Shapes, degree: int, price: float) -> None:
        self._price = price
        self._left, self._shapes, self._degree = left, shapes, degree
        self._values = shapes.at(left.x, np.arange(len(shapes.kind)))
        self._squares = self._values**2
        self._basis, self._residual = left.basis, left.residual
        self._leverage = (left.basis**2).sum(axis=0)
        self.terms: dict[Product, float] = {}
        """Each with its cost."""
        self._parents: list[Product] = []
        self._parent_values = np.zeros((0, len(left.root)))
        self._scores = self._sizes = self._floors = self._costs = np.zeros((0, len(shapes.kind)))
        lines = np.flatnonzero(shapes.kind == Kind.LINE).tolist()
        self._column_cost = 2 * np.log(len(lines))
        self._add_parents([(), *((line,) for line in lines if degree > 1)])

    def _add_parents(self, parents: list[Product]) -> None:
        shapes = self._shapes
        values = np.array([self._values[list(parent)].prod(axis=0) * self._left.root for parent in parents])
        whole = values**2 @ self._squares.T
        spanned = np.array([((self._values @ (self._basis * each).T) ** 2).sum(axis=1) for each in values])
        costs = np.tile(_BASE_COST + self._column_cost + _KNOT_COST * (shapes.kind >= Kind.RISE), (len(parents), 1))
        for row, parent in zip(costs, parents, strict=True):
            for shape in parent:
                row += self._column_cost / 2 + 1.0 * (shapes.kind >= Kind.RISE)
                row[shapes.column == shapes.column[shape]] = np.inf
        self._parents += parents
        self._parent_values = np.vstack([self._parent_values, values])
        self._scores = np.vstack([self._scores, (values * self._residual) @ self._values.T])
        self._sizes = np.vstack([self._sizes, whole - spanned])
        self._floors = np.vstack([self._floors, 1e-5 * whole + 1e-9])
        self._costs = np.vstack([self._costs, costs * self._price])

    def add_best(self) -> float | None:
        """Add the candidate whose statistic is furthest above its cost, and say how far. None if there is none."""
        dispersion = self._left.dispersion(self._residual, len(self.terms))
        gains = self._scores**2 / np.maximum(self._sizes, self._floors) / dispersion
        surplus = np.where(self._sizes > self._floors, gains - self._costs, -np.inf).ravel()
        if not np.isfinite(top := surplus.max()):
            return None
        # Candidates that span the same differ only by rounding, which must not decide between them.
        surplus -= np.linspace(0, 1e-3 * (1 + abs(top)), len(surplus))
        best = np.argpartition(-surplus, min(_SHORTLIST, len(surplus) - 1))[:_SHORTLIST]
        best = best[np.isfinite(surplus[best])]
        parent, shape = np.divmod(best, len(self._values))
        axes = self._parent_values[parent] * self._values[shape]
        axes -= axes @ self._basis.T @ self._basis
        axes /= np.sqrt((axes**2).sum(axis=1, keepdims=True))
        slopes = axes @ self._residual
        after = (self._residual - slopes[:, None] * axes) / np.maximum(1 - self._leverage - axes**2, 0.01)
        shortfall = slopes**2 * (1 / dispersion - 1 / self._left.variances(axes, after, dispersion))
        k = np.argmax(surplus[best] - shortfall)
        self._add(int(parent[k]), int(shape[k]), axes[k], slopes[k])
        return float(surplus[best[k]] - shortfall[k])

    def _add(self, parent: int, shape: int, axis: Array, slope: float) -> None:
        term = tuple(sorted((*self._parents[parent], shape)))
        self.terms[term] = float(self._costs[parent, shape])
        along = (self._parent_values * axis) @ self._values.T
        self._scores, self._sizes = self._scores - slope * along, self._sizes - along**2
        self._basis, self._residual = np.vstack([self._basis, axis]), self._residual - slope * axis
        self._leverage = self._leverage + axis**2
        parts = dict.fromkeys([term, *((each,) for each in term)])
        if new := [each for each in parts if len(each) < self._degree and each not in self._parents]:
            self._add_parents(new)


def _pruned(left: Unexplained, shapes: Shapes, costs: dict[Product, float]) -> list[Product]:
    """The backward pass: drop the term whose statistic is furthest below its cost, until none is below."""
    terms = list(costs)
    values = shapes.products(left.x, terms) * left.root
    values -= values @ left.basis.T @ left.basis
    given = (left.basis**2).sum(axis=0)
    while terms:
        solver = np.linalg.solve(values @ values.T, values)
        slopes = solver @ left.residual
        residual = left.residual - slopes @ values
        held_out = residual / np.maximum(1 - given - (solver * values).sum(axis=0), 0.01)
        variances = left.variances(solver, held_out, left.dispersion(residual, len(terms)))
        surplus = slopes**2 / variances - [costs[t] for t in terms]
        if surplus.min() > 0:
            break
        del terms[surplus.argmin()]
        values = np.delete(values, surplus.argmin(), axis=0)
    return terms
