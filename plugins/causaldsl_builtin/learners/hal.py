"""The highly adaptive lasso."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from causaldsl.kit import Array
from causaldsl_builtin.learners.flexible import held_out
from causaldsl_builtin.learners.penalised import solve_lasso
from causaldsl_builtin.learners.splines import Kind, Product, Shapes, SplineModel, Unexplained, knotted

_KNOTS = {
    0: ({Kind.STEP: 39}, {Kind.STEP: 9}, {Kind.STEP: 1}),
    1: (
        {Kind.STEP: 19, Kind.RISE: 9, Kind.RAMP: 9, Kind.TENT: 9},
        {Kind.STEP: 9, Kind.RAMP: 1, Kind.TENT: 1},
        {Kind.STEP: 1},
    ),
}
"""By smoothness, how many of each shape a column has: alone, in a product of two, and in a product of three."""
_LOWEST = 1.5
_STEP = 0.8
_ENTERING = 20
_MOST_TERMS = 150


@dataclass(eq=False, kw_only=True)
class Hal(SplineModel):
    """A lasso over hinges or steps at a grid of knots, and all their products (Benkeser and van der Laan 2016).

    The terms that it keeps are refitted, and the penalty is the one whose refit has the least cross-validated loss.
    """

    smoothness: int = 1
    folds: int = 5

    def _shapes(self, x: Array, columns: Array) -> Shapes:
        shapes: list[tuple[int, Kind, float]] = []
        self._grids: list[list[int]] = [[] for _ in range(self.degree)]
        for column in columns:
            for grid, counts in zip(self._grids, _KNOTS[self.smoothness], strict=False):
                own = [(column, Kind.LINE, 0.0), *knotted(x, column, counts)]
                if self.smoothness and len(counts) > 1 and len(own) > 1:
                    own.append((column, Kind.SQUARE, 0.0))
                grid += range(len(shapes), len(shapes) + len(own))
                shapes += own
        return _Centred(x, shapes)

    def _search(self, left: Unexplained, again: bool, rng: np.random.Generator) -> list[Product]:
        basis = _Basis(left, self._offered, self._grids)
        whole = _Path(basis, np.ones(len(left.root), dtype=bool))
        if "penalty" not in self.chosen_:
            self.chosen_["penalty"] = self._cross_validated(basis, whole.largest_score(), rng)
        level = whole.largest_score()
        while level > self.chosen_["penalty"] and len(whole.kept()) < basis.most:
            level = max(level / 2, self.chosen_["penalty"])
            whole.solve(level)
        return [basis.product(number) for number in whole.kept()]

    def _cross_validated(self, basis: _Basis, level: float, rng: np.random.Generator) -> float:
        left = basis.left
        if not left.group.any():
            return level
        held = held_out((left.residual > 0) * 1.0, left.group, self.folds, self.binary, rng)
        paths = [_Path(basis, ~out) for out in held]
        levels, risks = [level], [float(left.residual @ left.residual)]
        while level > _LOWEST and len(risks) - np.argmin(risks) <= 3 and len(paths[0].kept()) < basis.most:
            level *= _STEP if level < 6 else _STEP**2
            for path in paths:
                path.solve(level)
            levels.append(level)
            risks.append(sum(path.held_out_loss() for path in paths))
        return float(levels[np.argmin(np.array(risks) * (1 + 1e-9 * np.arange(len(risks))))])


class _Centred(Shapes):
    """Shapes less their means, so that a product is not mostly a copy of its factors."""

    def __init__(self, x: Array, shapes: list[tuple[int, Kind, float]]) -> None:
        super().__init__(shapes)
        self._means = super().at(x[:: 1 + len(x) // 10_000], np.arange(len(shapes))).mean(axis=1)

    def at(self, x: Array, which: Array) -> Array:
        return super().at(x, which) - self._means[which, None]


class _Basis:
    """All the products, numbered. They are never formed together: a table of shapes by shapes gives every score."""

    def __init__(self, left: Unexplained, shapes: Shapes, grids: list[list[int]]) -> None:
        self.left, self._shapes = left, shapes
        self.most = min(_MOST_TERMS, (len(left.root) - len(left.basis)) // 5)
        self._tables, parts = [], []
        for order, grid in enumerate(grids):
            column = shapes.column
            parents = [each for each in itertools.combinations(grid, order) if len(set(column[list(each)])) == order]
            last = np.array([column[each[-1]] if each else -1 for each in parents])
            allowed = np.nonzero(last[:, None] < column[grid])
            if len(allowed[0]):
                first, second = shapes.products(left.x, parents), shapes.at(left.x, np.array(grid))
                self._tables.append((first, second, allowed))
                parts.append(np.full((len(allowed[0]), 3), -1))
                parts[-1][:, :order] = np.array(parents, dtype=np.intp).reshape(len(parents), order)[allowed[0]]
                parts[-1][:, order] = np.array(grid)[allowed[1]]
        self._parts = np.vstack(parts)
        sizes = [((first**2 * left.root**2) @ second.T**2)[allowed] for first, second, allowed in self._tables]
        spanned = (((left.basis * left.root) @ self._tables[0][1].T) ** 2).sum(axis=0)
        sizes[0] = np.maximum(sizes[0] - spanned, 0.01 * sizes[0])
        # A term's penalty rises with its factors and knots, since there are more like it to fit noise with.
        factors, knots = self._parts >= 0, shapes.kind[self._parts] >= Kind.RISE
        self._scale = np.sqrt(np.concatenate(sizes) + 1e-9) * (0.75 + (factors * (0.1 + 0.15 * knots)).sum(axis=1))
        self._formed: dict[int, Array] = {}

    def product(self, number: int) -> Product:
        return tuple(int(shape) for shape in self._parts[number] if shape >= 0)

    def scores(self, residual: Array) -> Array:
        """Each term's inner product with the residuals."""
        weighted = residual * self.left.root
        found = [((first * weighted) @ second.T)[allowed] for first, second, allowed in self._tables]
        return np.concatenate(found) / self._scale

    def values(self, numbers: Array) -> Array:
        """A row for each of these terms, weighted and scaled, less what the model already spans."""
        if new := [number for number in numbers.tolist() if number not in self._formed]:
            values = self._shapes.products(self.left.x, [self.product(number) for number in new])
            values *= self.left.root / self._scale[new, None]
            self._formed.update(zip(new, values - values @ self.left.basis.T @ self.left.basis, strict=True))
        return np.array([self._formed[number] for number in numbers.tolist()]).reshape(-1, len(self.left.root))


class _Path:
    """The lasso on some of the rows. It is solved on a working set of terms, which grows until no other would enter."""

    def __init__(self, basis: _Basis, rows: Array) -> None:
        self._basis, self._rows, self._target = basis, rows, basis.left.residual
        self._numbers, self._beta = np.zeros(0, dtype=np.intp), np.zeros(0)
        self._unit = np.sqrt(basis.left.dispersion(self._target) * rows.mean())
        self._score()

    def _score(self) -> None:
        residual = (self._target - self._beta @ self._basis.values(self._numbers)) * self._rows
        spanned = self._basis.left.basis
        self._scores = np.abs(self._basis.scores(residual - (spanned @ residual) @ spanned))

    def largest_score(self) -> float:
        return float(self._scores.max() / self._unit)

    def kept(self) -> list[int]:
        return self._numbers.tolist()

    def solve(self, level: float) -> None:
        """At a penalty of `level` standard errors of a score."""
        penalty = level * self._unit
        for round_ in range(50):
            self._scores[self._numbers] = 0
            entering = np.flatnonzero(self._scores > penalty * 1.02)
            if (round_ and not len(entering)) or len(self._numbers) >= self._basis.most:
                return
            entering = entering[np.argsort(-self._scores[entering].round(7), kind="stable")[:_ENTERING]]
            numbers = np.append(self._numbers, entering)
            if not len(numbers):
                return
            values = self._basis.values(numbers)[:, self._rows]
            start = np.append(self._beta, np.zeros(len(entering)))
            gram = values @ values.T + 1e-9 * np.eye(len(values))
            beta = solve_lasso(gram, values @ self._target[self._rows], np.full(len(start), penalty), start)
            self._numbers, self._beta = numbers[beta != 0], beta[beta != 0]
            self._score()

    def held_out_loss(self) -> float:
        """The sum of squares in the other rows, when the terms kept are fitted with next to no penalty."""
        values = self._basis.values(self._numbers)
        own = values[:, self._rows]
        beta = np.linalg.solve(own @ own.T + 1e-3 * np.eye(len(own)), own @ self._target[self._rows])
        errors = (self._target - beta @ values)[~self._rows]
        return float(errors @ errors)
