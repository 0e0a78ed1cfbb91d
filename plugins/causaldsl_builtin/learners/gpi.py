"""The generalised probabilistic index model, fitted to all treated x control pairs in blocks."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from causaldsl.kit import Array
from causaldsl_builtin.learners.likelihood import Expansion, ModelBasis, maximise, shares
from causaldsl_builtin.learners.model import fit_notes

_BLOCK_PAIRS = 1 << 14
_KEPT_PAIRS = 1 << 20
"""A table of responses up to this size is asked for once. A larger one is asked for again in each pass."""


def _blocks(rows: int, columns: int) -> list[slice]:
    step = max(1, _BLOCK_PAIRS // max(columns, 1))
    return [slice(first, min(first + step, rows)) for first in range(0, rows, step)]


def _logistic(t: Array) -> tuple[Array, Array, Array]:
    tail = 1 / (1 + np.exp(t))
    return tail, tail * (1 - tail), 1 - 2 * tail


def _normal(t: Array) -> tuple[Array, Array, Array]:
    return special.ndtr(-t), np.exp(t * t / -2) / np.sqrt(2 * np.pi), t


_LINKS = {"logit": (special.expit, _logistic, 300.0), "probit": (special.ndtr, _normal, 35.0)}
"""The inverse link F; from t >= 0, the tail F(-t), the density f and -f'/f; and the t past which these underflow."""


@dataclass(eq=False)
class Gpi:
    """link(E h(Y_i, Y_j)) = b0 + b'(X_i - X_j) + c'X_i[modifiers] for a treated row i and a control row j.

    The parameters solve (6) of Zhang, Ma, Shen and Liu (2019) with the variance mu (1 - mu). A pair's terms are
    A_i - B_j, so every sum over pairs needs only products of a block with A and B.
    """

    link: str = "logit"
    modifiers: tuple[int, ...] = ()

    def fit(
        self,
        X1: Array,
        X0: Array,
        target: Callable[[slice], Array],
        weight1: Array | None = None,
        weight0: Array | None = None,
    ) -> Self:
        share1, share0 = shares(weight1, len(X1)), shares(weight0, len(X0))
        raw = self._terms(X1, X0)
        self._centres = [part[0] + share @ (part - part[0]) for part, share in zip(raw, (share1, share0), strict=True)]
        # The variance of A_i - B_j over pairs is the sum of the two arms' variances.
        stacked = np.vstack([part - centre for part, centre in zip(raw, self._centres, strict=True)])
        self._basis = ModelBasis(stacked, np.append(share1, share0) / 2)
        treated, control = self._design(X1, X0)
        if len(X1) * len(X0) <= _KEPT_PAIRS:
            target = np.asarray(target(slice(0, len(X1))), dtype=float).__getitem__
        found = maximise(
            lambda beta: self._expand(beta, treated, control, target, share1, share0), np.zeros(treated.shape[1])
        )
        self.parameters_ = found.parameters
        # A pair's score counts once for each of its rows, and `_expand` gives half to each.
        self.influence_ = 2 * found.influence[: len(X1)], 2 * found.influence[len(X1) :]

        width, left_out = X1.shape[1], self._basis.redundant
        column = [*range(width), *self.modifiers]
        growing = [column[term] for term in self._basis.growing(found.drift[None, 1:])]
        self.notes_ = fit_notes([term for term in left_out if term < width], not found.drift.any(), growing)
        if idle := tuple(column[term] for term in left_out if term >= width and column[term] not in left_out):
            self.notes_.append(("{columns} adds nothing as a modifier and was left out of the modifiers", idle))
        return self

    def predict_pairs(self, X1: Array, X0: Array) -> Array:
        treated, control = self._design(X1, X0)
        eta = np.subtract.outer(treated @ self.parameters_, control @ self.parameters_)
        return _LINKS[self.link][0](eta, out=eta)

    def gradient(self, X1: Array, X0: Array, a: Array, b: Array) -> Array:
        """The sum over pairs of a_i b_j times the derivative of the prediction in the parameters."""
        treated, control = self._design(X1, X0)
        u, v = treated @ self.parameters_, control @ self.parameters_
        _, shape, limit = _LINKS[self.link]
        by_treated, by_control = np.zeros(len(u)), np.zeros(len(v))
        for rows in _blocks(len(u), len(v)):
            density = shape(np.minimum(np.abs(u[rows, None] - v), limit))[1]
            by_treated[rows] = density @ b
            by_control += a[rows] @ density
        return (a * by_treated) @ treated - (b * by_control) @ control

    def _terms(self, X1: Array, X0: Array) -> tuple[Array, Array]:
        return np.hstack([X1, X1[:, list(self.modifiers)]]), np.hstack([X0, np.zeros((len(X0), len(self.modifiers)))])

    def _design(self, X1: Array, X0: Array) -> tuple[Array, Array]:
        """A and B. The intercept is in A alone."""
        treated, control = (
            self._basis(part - centre) for part, centre in zip(self._terms(X1, X0), self._centres, strict=True)
        )
        control[:, 0] = 0
        return treated, control

    def _expand(
        self,
        beta: Array,
        treated: Array,
        control: Array,
        target: Callable[[slice], Array],
        share1: Array,
        share0: Array,
    ) -> Expansion:
        u, v = treated @ beta, control @ beta
        # With a 1 as the first column of both, one product gives a block's sums as well as its cross terms.
        left, right = treated * share1[:, None], control * share0[:, None]
        right[:, 0] = share0
        score1, information1 = np.empty_like(treated), np.empty_like(treated)
        score0, information0, value = np.zeros_like(control), np.zeros(len(v)), 0.0
        for rows in _blocks(len(u), len(v)):
            likelihood, score, information = self._working(u[rows, None] - v, target(rows))
            value += share1[rows] @ likelihood @ share0
            score1[rows], information1[rows] = score @ right, information @ right
            score0 += score.T @ left[rows]
            information0 += share1[rows] @ information
        total1, weight1 = score1[:, :1].copy(), information1[:, :1].copy()
        score1[:, 0] = information1[:, 0] = right[:, 0] = 0
        scores = np.vstack([left * total1 - share1[:, None] * score1, share0[:, None] * score0 - right * score0[:, :1]])
        cross = left.T @ information1
        own = (left * weight1).T @ treated + (right.T * information0) @ control
        return Expansion(value, scores / 2, own - cross - cross.T)

    def _working(self, eta: Array, response: Array) -> tuple[Array, Array, Array]:
        """Each pair's quasi-likelihood, with its first and minus its second derivative in eta.

        They are worked out in t = |eta| from the smaller tail, which keeps its precision.
        """
        _, shape, limit = _LINKS[self.link]
        side = np.copysign(1.0, eta)
        tail, density, decay = shape(np.minimum(eta * side, limit))
        against = 0.5 + side * (0.5 - response)
        agreeing, bulk = 1 - against, 1 - tail
        low, high = density / tail, density / bulk
        pull, push = against * low, agreeing * high
        score = push - pull
        likelihood = against * np.log(tail) + agreeing * np.log(bulk)
        return likelihood, score * side, pull * low + push * high + decay * score
