"""Conditional distributions of an outcome in one arm, in memory linear in the rows.

Each is a matrix P with a row for each person and a column for each distinct value, used only through its products.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import special

from causaldsl._formula.averaging import Tracking
from causaldsl._formula.crossfit import CrossFit, Target
from causaldsl._formula.deletion import FoldPart
from causaldsl._formula.models import Remarks, rows_of, running, train_model
from causaldsl._formula.nuisances import Nuisances, Response
from causaldsl._model.quantity import Rows
from causaldsl._numerics.arrays import Array
from causaldsl._numerics.lattice import ShiftedDistribution

_TRIAL_ROWS = 4000
_TRIAL_LEVELS = np.linspace(0.1, 0.9, 9)


class Distribution(Protocol):
    def mixture(self, weights: Array) -> Array:
        """The mass on each distinct value of the rows' distributions, summed with these weights."""

    def expect(self, f: Array) -> Rows:
        """Each row's expectation of a function, which is given at the distinct values."""


def conditional_distribution(nuisances: Nuisances, outcome: Response, arm: int) -> Distribution:
    """The outcome learner's own distribution; or for a learner of means, a location-shift model built on it."""
    model = nuisances.model(nuisances.outcome_choice, outcome, arm)
    values, position = outcome.support
    what = nuisances.describe("distribution", outcome, arm, model)
    if model.data.recipe.learner.distribution:
        return _modelled(model, outcome, arm, what)
    if len(values) == 2:
        upper = Response(("upper", outcome.key), outcome.label, position * 1.0, outcome.present)
        return _TwoValues(nuisances.mean(outcome if outcome.binary else upper, arm))
    if not model.matrix.names or len(values) == 1:
        return _Folded(model, len(values), [_empirical(model, position, k) for k in range(len(model.trains))])
    transform = nuisances.estimator.transform or "auto"
    scales = ("ranks", "none") if transform == "auto" else (transform,)
    candidates = [_ShiftModel(model, outcome, arm, scale, what) for scale in scales]
    model.prepare([each.target for each in candidates])
    folds = range(len(model.trains))
    chosen = [candidates[0] if len(scales) == 1 else min(candidates, key=lambda each: each.loss(k)) for k in folds]
    return _Folded(model, len(values), [chosen[k].piece(k) for k in folds])


@dataclass(frozen=True, eq=False)
class _TwoValues:
    """With two values, the mean settles the distribution."""

    upper: Rows

    def mixture(self, weights: Array) -> Array:
        high = weights @ self.upper.value
        return np.array([weights.sum() - high, high])

    def expect(self, f: Array) -> Rows:
        return self.upper * (f[-1] - f[0]) + f[0]


@dataclass(frozen=True, eq=False)
class _Piece:
    """One fold's distributions for its test rows."""

    matrix: Any
    columns: Array
    """The positions of its values among all the distinct values."""
    effect: Callable[[Array, Array], Array] | None = None
    """From f and the test rows' sensitivities, each unit's effect."""
    own_change: Callable[[Array], Array] | None = None
    """From f, each row's expectation less that without its unit."""


@dataclass(frozen=True, eq=False)
class _Folded:
    model: CrossFit
    size: int
    pieces: Sequence[_Piece]

    def mixture(self, weights: Array) -> Array:
        mass = np.zeros(self.size)
        for piece, test in zip(self.pieces, self.model.fitting.tests, strict=True):
            mass[piece.columns] += rows_of(weights, test) @ piece.matrix
        return mass

    def expect(self, f: Array) -> Rows:
        value = self.model.gathered([piece.matrix @ f[piece.columns] for piece in self.pieces])
        tracking, first = self.model.fitting.tracking, self.pieces[0]
        if not tracking.follows_models:
            return Rows(value)
        held_out = None
        if tracking is Tracking.JACKKNIFE and len(self.pieces) == 1 and first.own_change:
            held_out = value - first.own_change(f[first.columns])
        return Rows(value, {_Expectation(self, f): 1.0}, held_out)


@dataclass(frozen=True, eq=False)
class _Expectation:
    folded: _Folded
    f: Array

    def effect(self, sensitivity: Array) -> Array:
        total = np.zeros(self.folded.model.sample.units)
        for piece, test in zip(self.folded.pieces, self.folded.model.fitting.tests, strict=True):
            if piece.effect:
                total += piece.effect(self.f[piece.columns], rows_of(sensitivity, test))
        return total


def _train_shares(model: CrossFit, k: int, arm: int | None = None) -> Array:
    """The weights of a fold's training rows. Where the arms share a model, those of one `arm` alone."""
    train, weights = model.trains[k], model.sample.weights
    if model.shared and arm is not None:
        weights = (model.sample.arm == arm) * (1.0 if weights is None else weights)
    return np.full(len(train), 1 / len(train)) if weights is None else weights[train] / weights[train].sum()


def _by_unit(model: CrossFit, k: int, values: Array) -> Array:
    """Values for a fold's training rows, summed within units."""
    rows = np.zeros(len(model.sample))
    rows[model.trains[k]] = values
    return model.sample.by_unit(rows)


def _mean_effect(model: CrossFit, k: int, values: Array, arm: int | None = None) -> Array:
    """Each unit's effect on the mean of `values` over a fold's training rows."""
    share = _train_shares(model, k, arm)
    effect = _by_unit(model, k, share * (values - share @ values))
    return (
        effect / np.maximum(1 - _by_unit(model, k, share), 1e-3)
        if model.fitting.tracking is Tracking.JACKKNIFE
        else effect
    )


@dataclass(frozen=True, eq=False)
class _SameForAll:
    __array_ufunc__ = None
    rows: int
    mass: Array

    def __matmul__(self, f: Array) -> Array:
        return np.full(self.rows, self.mass @ f)

    def __rmatmul__(self, weights: Array) -> Array:
        return weights.sum() * self.mass


def _empirical(model: CrossFit, position: Array, k: int) -> _Piece:
    columns, own = np.unique(position[model.trains[k]], return_inverse=True)
    return _Piece(
        _SameForAll(len(rows_of(position, model.fitting.tests[k])), np.bincount(own, _train_shares(model, k))),
        columns,
        lambda f, sensitivity: sensitivity.sum() * _mean_effect(model, k, f[own]),
        lambda f: model.sample.by_row(_mean_effect(model, k, f[own])),
    )


class _ShiftModel:
    """z(Y) = m(X) + error, with the errors' empirical distribution; each draw goes to the nearest observed value.

    z is the identity, or the normal scores of the training rows' ranks.
    """

    def __init__(self, model: CrossFit, outcome: Response, arm: int, scale: str, what: str) -> None:
        self._model, self._arm = model, arm
        values, position = outcome.support
        self._columns, self._scores, self._own = [], [], []
        for k, train in enumerate(model.trains):
            mass = np.bincount(position[train], _train_shares(model, k), len(values))
            columns = np.flatnonzero(mass)
            self._columns.append(columns)
            self._own.append((np.cumsum(mass > 0) - 1)[position[train]])
            self._scores.append(
                special.ndtri(np.cumsum(mass[columns]) - mass[columns] / 2) if scale == "ranks" else values[columns]
            )
        key = outcome.key if scale == "none" else ("scores", outcome.key)
        if scale == "ranks":
            what += " (on the normal scores that `transform` gives)"
        self.target = Target(key, what, lambda k: self._scores[k][self._own[k]])
        self._residuals: list[Array] = []

    def _errors(self, k: int) -> Array:
        self._residuals = self._residuals or self._model.residuals(self.target)
        return self._residuals[k]

    def _matrix(self, k: int, location: Array, rows: slice = slice(None)) -> ShiftedDistribution:
        scores = self._scores[k]
        cells = 4096 if len(location) < 50_000 else 32_768
        return ShiftedDistribution(
            location,
            (scores[1:] + scores[:-1]) / 2,
            self._errors(k)[rows],
            _train_shares(self._model, k, self._arm)[rows],
            cells=cells,
        )

    def loss(self, k: int) -> float:
        """The Brier score over the deciles, on training rows."""
        rows = slice(None, None, len(self._own[k]) // _TRIAL_ROWS + 1)
        own = self._own[k][rows]
        matrix = self._matrix(k, self._scores[k][own] - self._errors(k)[rows], rows)
        share, index = _train_shares(self._model, k, self._arm)[rows], np.arange(matrix.shape[1])
        cuts = np.quantile(own, _TRIAL_LEVELS, method="inverted_cdf")
        return round(
            float(sum(share @ (matrix @ (index <= cut) - (own <= cut)) ** 2 for cut in cuts) / share.sum()), 10
        )

    def piece(self, k: int) -> _Piece:
        model, arm = self._model, self._arm
        fit = model.fit(self.target)
        matrix = self._matrix(k, rows_of(fit.predictions[model.place_of(arm)], model.fitting.tests[k]))
        part: FoldPart | None = model.parts(fit, self.target, arm)[k]
        if part is None:
            return _Piece(matrix, self._columns[k])
        span = float(self._errors(k).std() * np.count_nonzero(_by_unit(model, k, _train_shares(model, k))) ** -0.2)
        glm, train = part.deletion.glm, model.trains[k]

        def effect(f: Array, sensitivity: Array) -> Array:
            by_error, slopes = matrix.by_error(f, sensitivity, span)
            eta = glm.linear_predictor(model.data.x)[train]
            through_errors = _train_shares(model, k, arm) * slopes * glm.family.slope(eta, glm.family.mean(eta))
            gradient = part.gradient(sensitivity * matrix.slopes(f, span))
            gradient -= part.deletion.gradient(rows_of(model.data.x, train), through_errors)
            return _mean_effect(model, k, by_error, arm) + part.deletion.effect(gradient)

        return _Piece(
            matrix,
            self._columns[k],
            effect,
            lambda f: matrix.slopes(f, span) * part.slope * part.deletion.own_change(part.x),
        )


@dataclass(frozen=True)
class _DistributionFits:
    by_fold: list[tuple[Any, Remarks]]


def _modelled(model: CrossFit, outcome: Response, arm: int, what: str) -> _Folded:
    values = outcome.support[0]
    jobs = [model.job(what, "distribution", outcome.values[train], k) for k, train in enumerate(model.trains)]
    kept = model.sample.cache.shelf(_DistributionFits)
    if (key := (model.key, outcome.key)) not in kept:
        fits = []
        for job in jobs:
            with running(model.data.recipe, job.what, job.seed) as caught:
                fitted = train_model(model.data, job) if np.ptp(job.y) else None
            fits.append((fitted, Remarks.of(fitted, caught)))
        kept[key] = _DistributionFits(fits)
    fits = kept[key].by_fold
    model.heed(what, [remarks for _, remarks in fits])
    pieces = []
    for k, (job, (fitted, _)) in enumerate(zip(jobs, fits, strict=True)):
        with running(model.data.recipe, job.what, job.seed):
            x = rows_of(model.data.x_new[model.place_of(arm)], job.test)
            pieces.append(
                _empirical(model, outcome.support[1], k) if fitted is None else _own_piece(model, fitted, x, values, k)
            )
    return _Folded(model, len(values), pieces)


def _own_piece(model: CrossFit, fitted: Any, x: Array, values: Array, k: int) -> _Piece:
    support, matrix = np.asarray(fitted.support_, dtype=float), fitted.predict_distribution(x)
    columns = np.searchsorted(values, support).clip(max=len(values) - 1)
    if not np.array_equal(values[columns], support) or (np.diff(support) <= 0).any():
        raise ValueError("support_ must be distinct training values of the outcome, in order")
    totals = np.asarray(matrix @ np.ones(len(support)))
    if (
        totals.shape != (len(x),)
        or not np.allclose(totals, 1, atol=1e-6)
        or (isinstance(matrix, np.ndarray) and matrix.min() < 0)
    ):
        raise ValueError("predict_distribution must give each row probabilities that sum to 1")
    if not model.fitting.tracking.follows_models:
        return _Piece(matrix, columns)
    influence = np.column_stack([_by_unit(model, k, each) for each in fitted.influence_.T])
    return _Piece(
        matrix,
        columns,
        lambda f, sensitivity: influence @ (sensitivity @ fitted.gradient(x, f)),
        lambda f: np.einsum("ij,ij->i", fitted.gradient(x, f), model.sample.by_row(influence)),
    )
