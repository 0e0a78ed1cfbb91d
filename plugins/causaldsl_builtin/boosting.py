"""Gradient boosting of small trees. The models of all the inner folds are grown together, on binned columns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from causaldsl.kit import Array
from causaldsl_builtin.flexible import (
    JUST_PAST_HALF,
    FlexibleModel,
    Sample,
    held_out,
    loss_at,
    mean_at,
    null_predictor,
)

_BLOCK_CELLS = 60_000
_RIDGE_ROWS = 5
"""A leaf's value is shrunk as if it held this many more rows, all with residual 0."""


class Grower:
    """Grows one tree for each of several models at once, by the second-order gain G^2 / (H + ridge).

    Trees are complete: node k has the children 2k and 2k + 1, and a node with no split has an infinite cut.
    Each model has its own bins, staggered so that their average is smoother than any one.
    """

    def __init__(self, x: Array, models: int, depth: int, least: float, ridge: float) -> None:
        rows, width = x.shape
        self.depth, self.least, self.ridge = depth, least, ridge
        self.bins = int(np.clip(np.sqrt(rows), 8, 64))
        self.cuts = np.stack([_cuts(column, models, self.bins) for column in x.T], axis=1)
        self.code = np.array([[np.searchsorted(*pair) for pair in zip(cuts, x.T, strict=True)] for cuts in self.cuts])
        self.cell = self.code + self.bins * np.arange(width)[:, None]
        self.model = np.arange(models)[:, None]
        self.row = self.model * width * rows + np.arange(rows)
        # Two columns can part a node's rows alike. This settles the tie, which rounding would otherwise do.
        self.preference = 1 - 1e-4 * np.linspace(0, 1, width * self.bins)

    def grow(self, score: Array, information: Array) -> tuple[Array, Array, Array, Array]:
        """From models x rows tables: each inner node's column and cut, each leaf's value, and each row's value."""
        models, width, rows = self.code.shape
        cells = width * self.bins
        spread = [np.repeat(each, width, axis=0).ravel() for each in (score, information)]
        column, cut = np.zeros((models, 2**self.depth), np.intp), np.zeros((models, 2**self.depth))
        node = np.repeat(self.model, rows, axis=1)
        for level in range(self.depth):
            nodes = models << level
            index = (self.cell + (node * cells)[:, None]).ravel()
            g, h = (np.bincount(index, each, nodes * cells).reshape(-1, self.bins).cumsum(axis=1) for each in spread)
            g_right, h_right = g[:, -1:] - g, h[:, -1:] - h
            gain = g * g / (h + self.ridge) + g_right * g_right / (h_right + self.ridge)
            gain -= gain[:, -1:]
            gain *= np.minimum(h, h_right) >= self.least
            gain = gain.reshape(nodes, cells) * self.preference
            best, last = np.divmod(np.where(gain.max(axis=1) > 1e-9, gain.argmax(axis=1), self.bins - 1), self.bins)
            here = slice(1 << level, 2 << level)
            column[:, here] = best.reshape(models, -1)
            cut[:, here] = self.cuts[self.model, column[:, here], last.reshape(models, -1)]
            node = 2 * node + (self.code.ravel()[self.row + (best * rows)[node]] > last[node])
        g, h = (np.bincount(node.ravel(), each.ravel(), models << self.depth) for each in (score, information))
        value = g / (h + self.ridge)
        return column, cut, value.reshape(models, -1), value[node]


def _cuts(column: Array, models: int, bins: int) -> Array:
    """For each model, the upper edges of a column's bins. The last is infinite."""
    distinct, counts = np.unique(column, return_counts=True)
    between = np.append(distinct[:-1] + JUST_PAST_HALF * np.diff(distinct), np.inf)
    if len(distinct) <= bins:
        return np.tile(between[np.minimum(np.arange(bins), len(between) - 1)], (models, 1))
    shares = (np.arange(bins - 1) + (np.arange(models)[:, None] + 0.5) / models) / (bins - 1)
    places = np.minimum(np.searchsorted(np.cumsum(counts), shares * len(column)), len(distinct) - 2)
    return np.column_stack([between[places], np.full(models, np.inf)])


@dataclass(eq=False, kw_only=True)
class Boosting(FlexibleModel):
    """Stochastic gradient boosting (Friedman 2001, 2002) of squared error, or of log loss for a 0/1 target.

    One model is grown without each inner fold. All stop at the round with the least held-out loss, and the
    prediction is their mean on the link scale.
    """

    trees: int = 500
    depth: int = 3
    rate: float = 0.15
    leaf: int = 5
    subsample: float = 0.7
    folds: int = 5

    def _learn(self, sample: Sample, rng: np.random.Generator) -> None:
        y = sample.y
        held = held_out(y, sample.group, self.folds, self.binary, rng)
        training, testing = sample.weight * ~held, held.argmax(axis=0) * len(y) + np.arange(len(y))
        one_row = float(np.cov(y, aweights=sample.weight, ddof=0))
        grower = Grower(sample.x, len(held), self.depth, (self.leaf - 1e-6) * one_row, _RIDGE_ROWS * one_row)
        # A start that left its fold out would be low just where that fold is high, and reward any step away from it.
        self._start = float(null_predictor(y, sample.weight, self.binary))
        eta = np.full(held.shape, self._start)
        grown, least, self.rounds_ = [], np.inf, 0
        for rounds in range(self.trees + 1):
            risk = float(sample.weight @ loss_at(eta.ravel()[testing], y, self.binary))
            if risk < least * (1 - 1e-4 * self.rate) - 1e-9:
                least, self.rounds_ = risk, rounds
            if rounds == self.trees or rounds - self.rounds_ > 1.5 / self.rate:
                break
            mean, weight = mean_at(eta, self.binary), training * (rng.random(held.shape) < self.subsample)
            *tree, fitted = grower.grow(weight * (y - mean), weight * mean * (1 - mean) if self.binary else weight)
            eta += self.rate * fitted
            grown.append(tree)
        self._column, self._cut, value = (np.array(part)[: self.rounds_].ravel() for part in zip(*grown, strict=True))
        self._value = value * self.rate / len(held)

    def _mean(self, x: Array) -> Array:
        eta, nodes = np.full(len(x), self._start), 2**self.depth
        first_node = np.arange(0, len(self._value), nodes)
        step = max(1, _BLOCK_CELLS // max(1, len(first_node)))
        for first in range(0, len(x), step):
            part = x[first : first + step]
            offset = np.arange(len(part))[:, None] * x.shape[1]
            node = 2 + (part[:, self._column[1::nodes]] > self._cut[1::nodes])
            for _ in range(1, self.depth):
                at = first_node + node
                node = 2 * node + (part.ravel()[offset + self._column[at]] > self._cut[at])
            eta[first : first + step] += self._value[first_node - nodes + node].sum(axis=1)
        return mean_at(eta, self.binary)
