"""Cross-fitting our own linear and logistic models, for all folds and outcomes in the same passes over the rows.

The rows are sorted once, so that each block lies in one arm and one fold. A training set's sums are then those of its
blocks, and no model needs a copy of its rows.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from causaldsl._formula.deletion import inflation_of
from causaldsl._model.quantity import Pending
from causaldsl._numerics import stacked
from causaldsl._numerics.arrays import Array, blocks
from causaldsl._numerics.glm import GlmFit, family
from causaldsl._numerics.stacked import RowBlock, StackedFits

_AT_ONCE = 5


class SortedRows:
    """A model's columns in blocks. Each block's `models` are the folds that it trains: all but its own."""

    def __init__(self, x: Array, arm: Array, fold: Array) -> None:
        self.x, self.folds = x, int(fold.max()) + 1
        cell = (arm * self.folds + fold).astype(np.int16)
        self.order = np.argsort(cell, kind="stable")
        self.place = np.empty_like(self.order)
        self.place[self.order] = np.arange(len(x))
        self.centre = x[:: len(x) // 1000 + 1].mean(axis=0)
        self.blocks: list[tuple[int, RowBlock]] = []
        start = 0
        for code, size in enumerate(np.bincount(cell).tolist()):
            own = code % self.folds
            for part in blocks(size, x.shape[1] + 1):
                span = slice(start + part.start, start + min(part.stop, size))
                z = stacked.columns_of(x.take(self.order[span], axis=0), self.centre)
                self.blocks.append((own, RowBlock(z, span, np.delete(np.arange(self.folds), own))))
            start += size

    def linear_predictors(self, coefficients: Array) -> Array:
        """Each target's, in sorted order, from the fold that holds the row out."""
        found = np.empty((coefficients.shape[1], len(self.order)))
        for fold, block in self.blocks:
            np.matmul(coefficients[fold], block.z, out=found[:, block.span])
        return found

    def gradients(self, sensitivity: Array) -> Array:
        """Z'v over each fold's own rows, for v in sorted order."""
        totals = np.zeros((self.folds, len(self.centre) + 1))
        for fold, block in self.blocks:
            if (own := sensitivity[block.span])[0] or own.any():
                totals[fold] += block.z @ own
        return totals


class TrainingSet:
    """The blocks that hold some rows of a training set. Their other rows have no weight."""

    def __init__(self, whole: SortedRows, chosen: Array, weights: Array | None) -> None:
        self.whole, self.blocks = whole, list[RowBlock]()
        rows, start = [], 0
        for _, block in whole.blocks:
            own = whole.order[block.span]
            if (kept := chosen[own]).any():
                weight = kept * weights[own] if weights is not None else None if kept.all() else kept * 1.0
                self.blocks.append(RowBlock(block.z, slice(start, start := start + len(own)), block.models, weight))
                rows.append(own)
        self.rows = np.concatenate(rows)
        self._linear: _Information | None = None

    def of(self, targets: Sequence[Array]) -> Array:
        """The targets over these blocks, a row each."""
        found = np.empty((len(targets), len(self.rows)))
        for own, values in zip(found, targets, strict=True):
            values.take(self.rows, out=own, mode="clip")
        return found

    def fit(self, family_name: str, targets: Sequence[Array]) -> list[FoldedFit | None]:
        """For each target its models, or None where some fold's is not plain."""
        if family_name == "logistic":
            return [self._logistic(each) for each in targets]
        fits = stacked.least_squares(self.blocks, self.whole.folds, self.of(targets))
        if not fits.is_plain.all():
            return [None] * len(targets)
        self._linear = self._linear or _Information(self, fits.roots, None)
        # A few at a time, since fresh memory takes longer than the products.
        batches = (fits.coefficients[:, some] for some in blocks(len(targets), 1, _AT_ONCE))
        predictions = [each.take(self.whole.place) for own in batches for each in self.whole.linear_predictors(own)]
        return [FoldedFit(self._linear, y, fits.coefficients[:, j], predictions[j]) for j, y in enumerate(targets)]

    def _logistic(self, y: Array) -> FoldedFit | None:
        if y.min() < 0 or y.max() > 1:
            return None
        fits = stacked.logistic(self.blocks, self.whole.folds, y.take(self.rows))
        if not fits.is_plain.all():
            return None
        means = family("logistic").mean(self.whole.linear_predictors(fits.coefficients)[0])
        information = _Information(self, fits.roots, fits)
        return FoldedFit(information, y, fits.coefficients[:, 0], means.take(self.whole.place), means * (1 - means))


@dataclass(eq=False)
class _Information:
    """Each fold's information. For least squares it does not depend on the outcome, and is shared."""

    training: TrainingSet
    roots: Array
    logistic: StackedFits | None
    sensitivity: Array | None = None
    gradients: Array | None = None
    """The last that were asked for. Outcomes mostly ask for the same, since their weights are the same."""

    def means(self, block: RowBlock) -> Array:
        assert self.logistic is not None
        return stacked.expit(self.logistic.coefficients[block.models, 0] @ block.z)

    @cached_property
    def inflations(self) -> list[Array]:
        """1 / (1 - h) for each block's rows, in each of its folds."""
        found = []
        for block in self.training.blocks:
            leverage = block.weighted(block.reach(self.roots[block.models]))
            if self.logistic:
                leverage *= (means := self.means(block)) * (1 - means)
            found.append(inflation_of(leverage))
        return found


@dataclass(frozen=True, eq=False)
class FoldedFit:
    """One target's model in each fold."""

    information: _Information
    y: Array
    coefficients: Array
    predictions: Array
    slopes: Array | None = None
    """Of a logistic model's predictions in their linear predictors, in sorted order."""

    @property
    def glms(self) -> tuple[GlmFit, ...]:
        chosen = family("linear" if self.slopes is None else "logistic")
        centre, roots = self.information.training.whole.centre, self.information.roots
        return tuple(GlmFit(chosen, centre, own, _root=roots[k]) for k, own in enumerate(self.coefficients))


@dataclass(frozen=True, eq=False)
class FoldedSource:
    """The predictions of a `FoldedFit`, where rows are the units. The formulas are those of `deletion.py`."""

    fit: FoldedFit
    leverage: bool

    @property
    def kin(self) -> tuple[_Information, bool]:
        return self.fit.information, self.leverage

    def effect(self, sensitivity: Array) -> Pending:
        shared, whole = self.fit.information, self.fit.information.training.whole
        if shared.gradients is None or not _are_equal(sensitivity, shared.sensitivity):
            own = sensitivity.take(whole.order, mode="clip")
            gradients = whole.gradients(own if self.fit.slopes is None else np.multiply(own, self.fit.slopes, out=own))
            shared.sensitivity, shared.gradients = sensitivity, gradients
        return Pending(0.0, {self: shared.gradients})

    def effects(self, wanted: Sequence[tuple[FoldedSource, Array]]) -> tuple[Array, Array]:
        """The sum over folds of score times z' H^-1 gradient. One product serves all the folds and outcomes."""
        shared, training = self.fit.information, self.fit.information.training
        sources, gradients = zip(*wanted, strict=True)
        distinct = gradients[:1] if all(np.array_equal(each, gradients[0]) for each in gradients) else gradients
        directions = np.stack(distinct, axis=1) @ shared.roots @ shared.roots.mT
        fits = [self.fit] if shared.logistic else [each.fit for each in sources]
        y, coefficients = training.of([each.y for each in fits]), np.stack([e.coefficients for e in fits], axis=1)
        effects = np.empty((len(wanted), len(training.rows)))
        for j, block in enumerate(training.blocks):
            moves = block.products(directions[block.models])
            fitted = shared.means(block)[:, None] if shared.logistic else block.products(coefficients[block.models])
            scores = np.subtract(y[:, block.span], fitted, out=fitted)
            factor = block.weighted(shared.inflations[j])[:, None] if self.leverage else block.weights
            if factor is not None:
                smaller = scores if scores.size < moves.size else moves
                smaller *= factor
            np.einsum("kti,kti->ti", moves, scores, out=effects[:, block.span])
        return training.rows, effects


def _are_equal(one: Array, other: Array | None) -> bool:
    """Those that differ mostly do so in their first rows."""
    return other is not None and np.array_equal(one[:64], other[:64]) and np.array_equal(one, other)
