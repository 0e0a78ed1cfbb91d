"""What `mars` and `hal` share: shapes of one column, their products, and a search that ends in a refit."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from causaldsl.kit import Array
from causaldsl_builtin.learners.flexible import AllArms, SelectingModel, Training, mean_at
from causaldsl_builtin.learners.penalised import Lasso, PenalisedFit, fit_blocks, solve_ridge

Product = tuple[int, ...]
"""The numbers of the shapes that are multiplied, in order."""

_HALF_RAMP, _HALF_TENT = 0.7, 1.2
"""In standard deviations of the column."""
_SKEWED = 1.0
_MOST_COLUMNS = 24
_MOST_ROWS = 20_000
_ROWS_PER_LINE = 8
_ROWS_BEYOND_A_KNOT = 5


class Kind(IntEnum):
    LINE = 0
    SQUARE = 1
    RISE = 2
    FALL = 3
    STEP = 4
    RAMP = 5
    """Two hinges: 0 up to a little below the knot, and level again from a little above it."""
    TENT = 6
    """Three hinges: 0 but for a peak at the knot."""


_FORMS: dict[int, Callable[[Array], Array]] = {
    Kind.LINE: lambda past: past,
    Kind.SQUARE: lambda past: past * past,
    Kind.RISE: lambda past: np.maximum(past, 0),
    Kind.FALL: lambda past: np.maximum(-past, 0),
    Kind.STEP: lambda past: past > 0,
    Kind.RAMP: lambda past: np.minimum(np.maximum(past + _HALF_RAMP, 0), 2 * _HALF_RAMP),
    Kind.TENT: lambda past: np.maximum(_HALF_TENT - np.abs(past), 0),
}
"""Each as a function of x - knot."""


class Shapes:
    """Functions of one column each."""

    def __init__(self, shapes: Iterable[tuple[int, Kind, float]]) -> None:
        self.column, self.kind, self.knot = map(np.array, zip(*shapes, strict=True))

    def at(self, x: Array, which: Array) -> Array:
        """A row for each of the shapes, and a column for each row of x."""
        values, kind = np.ascontiguousarray(x.T)[self.column[which]], self.kind[which]
        values -= self.knot[which, None]
        starts = np.flatnonzero(np.diff(kind, prepend=-1))
        for each, run in zip(kind[starts].tolist(), np.split(values, starts[1:]), strict=False):
            run[:] = _FORMS[each](run)
        return values

    def products(self, x: Array, products: Sequence[Product]) -> Array:
        """A row for each of the products."""
        used = np.array(sorted({shape for product in products for shape in product}), dtype=np.intp)
        values = dict(zip(used.tolist(), self.at(x, used), strict=True))
        table = np.ones((len(products), len(x)))
        for row, product in zip(table, products, strict=True):
            for shape in product:
                row *= values[shape]
        return table


def knotted(x: Array, column: int, counts: Mapping[Kind, int]) -> list[tuple[int, Kind, float]]:
    """Up to so many shapes of each kind in one column."""
    ordered = np.sort(x[:, column])
    knots = {count: _knots(ordered, count).tolist() for count in set(counts.values())}
    return [(column, kind, knot) for kind, count in counts.items() for knot in knots[count]]


def _knots(ordered: Array, count: int) -> Array:
    """Up to `count` knots at evenly spaced quantiles, each between two values. A 0/1 column has none."""
    gaps = np.flatnonzero(np.diff(ordered) > 1e-9) + 1
    if len(gaps) < 2:
        return np.zeros(0)
    gaps = gaps[np.minimum(gaps, len(ordered) - gaps) >= _ROWS_BEYOND_A_KNOT]
    if len(gaps) > count:
        wanted = np.arange(1, count + 1) * len(ordered) // (count + 1)
        gaps = gaps[np.unique(np.minimum(np.searchsorted(gaps, wanted), len(gaps) - 1))]
    # At exactly one half, rounding would decide the side of a new value that lies midway.
    return ordered[gaps - 1] + 0.500001 * (ordered[gaps] - ordered[gaps - 1])


@dataclass(frozen=True, eq=False)
class Unexplained:
    """What a model leaves unexplained, as a problem of weighted least squares.

    For a 0/1 target, these are the working residuals and weights of a logistic model.
    """

    x: Array
    group: Array
    weight: Array
    root: Array
    """The square root of each row's weight in the least squares. `residual` and `basis` are multiplied by it."""
    residual: Array
    basis: Array
    """Orthonormal rows that span the model."""
    binary: bool

    @staticmethod
    def by(z: Array, sample: Training, binary: bool) -> Unexplained:
        """By the columns of z, the first of which is 1."""
        root, residual = np.sqrt(sample.weight), sample.y
        if binary:
            fit = PenalisedFit(z, sample.y, sample.weight, True, solve_ridge)
            fit.refit((np.arange(z.shape[1]) > 0) / len(z), tolerance=0.1)
            mean = mean_at(fit.eta, True)
            variance = np.maximum(mean * (1 - mean), 1e-3)
            root, residual = root * np.sqrt(variance), (sample.y - mean) / variance
        z, residual = z * root[:, None], residual * root
        sizes, axes = np.linalg.eigh(z.T @ z)
        spanned = sizes > 1e-9 * sizes[-1]
        basis = (axes[:, spanned] / np.sqrt(sizes[spanned])).T @ z.T
        return Unexplained(
            sample.x, sample.group, sample.weight, root, residual - (basis @ residual) @ basis, basis, binary
        )

    def dispersion(self, residual: Array, terms: int = 0) -> float:
        """The variance of the residuals that are left after this many further terms."""
        squares = float(residual @ residual)
        return 1.0 if self.binary else max(squares / max(len(self.root) - len(self.basis) - terms, 1), 1e-8)

    def variances(self, contrasts: Array, held_out: Array, dispersion: float) -> Array:
        """That of each row of `contrasts` times the residuals: the model's or the sandwich's, whichever is larger.

        The model has one correlation for all the pairs of rows in a cluster. The sandwich uses held-out residuals.
        """
        weighted = contrasts * np.sqrt(self.weight)
        model = (weighted**2).sum(axis=1)
        model += self._correlation * (self._cluster_squares(weighted) - model)
        return np.maximum(dispersion * model, self._cluster_squares(contrasts * held_out))

    @cached_property
    def _correlation(self) -> float:
        sizes, errors = np.bincount(self.group), self.residual / np.sqrt(self.weight)
        squares, pairs = errors @ errors, sizes @ (sizes - 1)
        if not (pairs and squares):
            return 0.0
        return float(np.clip((self._cluster_squares(errors[None])[0] / squares - 1) * len(errors) / pairs, 0, 1))

    def _cluster_squares(self, values: Array) -> Array:
        """For each row of values, the sum of the squares of its totals by cluster."""
        if self.group.max() + 1 < len(self.group):
            values = np.array([np.bincount(self.group, each) for each in values])
        return (values**2).sum(axis=1)


@dataclass(eq=False, kw_only=True)
class SplineModel(SelectingModel):
    """A line in every column, plus the products of shapes that a search finds. Subclasses give `_shapes` and `_search`.

    All the arms are searched together, which finds a term sooner, and then this arm alone, for any term of its own.
    """

    degree: int = 2

    def _select_and_fit(self, sample: Training, everyone: AllArms | None, rng: np.random.Generator) -> None:
        self.chosen_: dict[str, float] = {}
        self._widen = _Widening((everyone or sample).x)
        sample = replace(sample, x=self._widen(sample.x))
        everyone = everyone and replace(everyone, x=self._widen(everyone.x))
        widest, lines = everyone or sample, self._lines(sample, rng)
        self._offered = self._shapes(widest.x, _promising(widest))
        self._products: list[Product] = []
        self._centres = self._spreads = np.zeros(0)
        for rows in filter(None, (everyone, sample)):
            z = [np.ones(len(rows.y)), rows.x[:, lines], self._terms(rows.x)]
            if isinstance(rows, AllArms):
                z += [rows.arms, *(rows.x[:, lines] * arm[:, None] for arm in rows.arms.T)]
            # A search's time and memory grow with the rows, and beyond this many it gains little.
            some = np.sort(rng.permutation(len(rows.y))[:_MOST_ROWS])
            group = np.unique(rows.group[some], return_inverse=True)[1]
            part = Training(rows.x[some], rows.y[some], rows.weight[some], group)
            found = self._search(
                Unexplained.by(np.column_stack(z)[some], part, self.binary), rows is sample and bool(everyone), rng
            )
            self._products = list(dict.fromkeys([*self._products, *found]))
            values = self._offered.products(widest.x, self._products)
            self._centres, self._spreads = values.mean(axis=1), np.maximum(values.std(axis=1), 1e-9)
        self._order = np.append(lines, np.setdiff1d(np.arange(sample.x.shape[1]), lines))
        widths = np.array([len(lines), sample.x.shape[1] - len(lines), len(self._products)])
        self._beta = fit_blocks(self._design(sample.x), widths[widths > 0], sample, self.binary, rng)
        self.chosen_["terms"] = len(self._products)

    def _lines(self, sample: Training, rng: np.random.Generator) -> Array:
        """The columns whose lines the search allows for: all, or where rows are few those that a lasso keeps."""
        rows, width = sample.x.shape
        if width * _ROWS_PER_LINE <= rows:
            return np.arange(width)
        lasso = Lasso(binary=self.binary, refit=True, random_state=int(rng.integers(2**32)))
        return lasso.fit(sample.x, sample.y, sample.weight, sample.group).kept()

    def _terms(self, x: Array) -> Array:
        return (self._offered.products(x, self._products).T - self._centres) / self._spreads

    def _design(self, x: Array) -> Array:
        return np.column_stack([np.ones(len(x)), x[:, self._order], self._terms(x)])

    def _mean(self, x: Array) -> Array:
        return mean_at(self._design(self._widen(x)) @ self._beta, self.binary)

    def _shapes(self, x: Array, columns: Array) -> Shapes:
        raise NotImplementedError

    def _search(self, left: Unexplained, again: bool, rng: np.random.Generator) -> list[Product]:
        """`again` says that these rows have been searched once, with the other arms'."""
        raise NotImplementedError


class _Widening:
    """The columns, held level beyond their range so that an outlier does no harm, and the normal scores of skewed ones.

    Most of a skewed column's rows lie close together, where its normal scores, like a logarithm, spread them out.
    """

    def __init__(self, x: Array) -> None:
        self._range, self._scores = (x.min(axis=0), x.max(axis=0)), []
        centred = x - x.mean(axis=0)
        squares = centred * centred
        for column in np.flatnonzero(np.abs((squares * centred).mean(axis=0)) > _SKEWED * squares.mean(axis=0) ** 1.5):
            values, counts = np.unique(x[:, column], return_counts=True)
            if len(values) > 2 * _ROWS_BEYOND_A_KNOT:
                self._scores.append((column, values, ndtri((np.cumsum(counts) - counts / 2) / len(x))))

    def __call__(self, x: Array) -> Array:
        added = (np.interp(x[:, column], values, scores) for column, values, scores in self._scores)
        return np.column_stack([np.clip(x, *self._range), *added])


def _promising(sample: Training) -> Array:
    """The columns to search. Of many, those with the largest score for a line, a square or a product of two."""
    x, width = sample.x, sample.x.shape[1]
    if width <= _MOST_COLUMNS:
        return np.arange(width)
    z = np.column_stack([np.ones(len(x)), x])
    fit = PenalisedFit(z, sample.y, sample.weight, False, solve_ridge)
    fit.refit((np.arange(width + 1) > 0) * width / len(x))
    centred, residual = (sample.weight * (sample.y - fitted) for fitted in (sample.y.mean(), fit.eta))
    lines = (centred @ x) ** 2 / (centred**2 @ x**2 + 1e-12)
    products = ((x.T * residual) @ x) ** 2 / ((x.T * residual) ** 2 @ x**2 + 1e-12)
    score = np.maximum(lines, products.max(axis=1) - 2 * np.log(width))
    return np.sort(np.argsort(-score.round(6), kind="stable")[:_MOST_COLUMNS])
