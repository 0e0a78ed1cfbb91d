"""The linear mixed model, by restricted maximum likelihood (Patterson and Thompson 1971).

The outcomes' covariance is s^2 V, with V = I + Z G Z'. The rows are reduced once to sums for each level, and the
likelihood is then cheap enough for its derivatives to be taken by central differences.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from causaldsl.kit import Array, Undefined, counted
from causaldsl_builtin.regression.fixed_part import FixedPart, inverse_curvature, minimise
from causaldsl_builtin.regression.maximum import TreatmentFit
from causaldsl_builtin.regression.random_layout import EffectPrecision, RandomLayout

_STEP = 1e-3
_EXACT = 1e-11


class _Point(NamedTuple):
    log_determinant: float
    """Of V and of X'V^-1 X together."""
    squares: float
    """r'V^-1 r."""
    coefficients: Array
    covariance: Array
    """Of the treated arms' coefficients, over s^2."""


class _Sums:
    """Each inner level's rows are projected on its own columns, Z = Q R. What is left over has no part in G."""

    def __init__(self, fixed: FixedPart, layout: RandomLayout, y: Array) -> None:
        self._layout, self._loadings = layout, fixed.loadings
        (inner, outer), both = layout.split(layout.columns), np.column_stack([fixed.z, y])
        own, mixed, rest = layout.products(inner, outer, 1.0)
        totals, outer_totals = layout.totals(inner, outer, both)
        sizes, axes = np.linalg.eigh(own)
        root = np.sqrt(np.where(sizes > 1e-11 * sizes[:, -1:], sizes, 0))[..., None]
        self._r = np.ascontiguousarray((root * axes.mT).transpose(1, 2, 0))
        projected = axes.mT @ np.concatenate([mixed, totals], axis=2) / np.where(root > 0, root, np.inf)
        self._projected = np.ascontiguousarray(projected.transpose(1, 0, 2))
        explained = self._products(self._projected)
        self.within = both.T @ both - explained[0]
        self._outer_within = np.concatenate([rest, outer_totals], axis=2) - explained[1]

    def _products(self, values: Array) -> tuple[Array, Array]:
        """The sums of products of the model's columns; and in each block, of its outer effects with all columns."""
        layout = self._layout
        flat = values.reshape(-1, values.shape[2])[:, layout.outer :]
        blocks = values.reshape(len(values), layout.blocks, -1, values.shape[2])
        return flat.T @ flat, (blocks[..., : layout.outer].mT @ blocks).sum(axis=0) if layout.outer else np.zeros(1)

    def at(self, covariances: list[Array]) -> _Point:
        layout, size = self._layout, self._layout.outer
        # I + R G R' for every level at once, factorised a column at a time.
        matrix, whitened = np.einsum("ajl,bjl->abl", covariances[0] @ self._r, self._r), self._projected.copy()
        log_determinant = 0.0
        for a in range(len(matrix)):
            pivot = np.sqrt(1 + matrix[a, a])
            whitened[a] /= pivot[:, None]
            log_determinant += 2 * np.log(pivot).sum()
            if len(column := matrix[a + 1 :, a] / pivot):
                whitened[a + 1 :] -= column[..., None] * whitened[a]
                matrix[a + 1 :, a + 1 :] -= column * column[:, None]
        products, outer = self._products(whitened)
        products += self.within
        if size:
            outer, spread, first = outer + self._outer_within, np.zeros((size, size)), 0
            for count, own in zip(layout.counts[1:], covariances[1:], strict=True):
                places = first + np.arange(count * len(own)).reshape(count, -1)
                spread[places[:, :, None], places[:, None, :]], first = own, first + places.size
            moved = spread @ outer
            inflation, totals = moved[..., :size] + np.eye(size), outer[..., size:]
            solved = np.linalg.solve(inflation, moved[..., size:])
            products -= totals.reshape(-1, len(products)).T @ solved.reshape(-1, len(products))
            log_determinant += np.linalg.slogdet(inflation)[1].sum()
        information, score = products[:-1, :-1], products[:-1, -1]
        solved = np.linalg.solve(information, np.column_stack([score, self._loadings]))
        log_determinant += np.linalg.slogdet(information)[1]
        squares = products[-1, -1] - score @ solved[:, 0]
        return _Point(log_determinant, squares, solved[:, 0], self._loadings.T @ solved[:, 1:])


def _derivatives(function: Callable[[Array], Array], point: Array, steps: Array) -> tuple[Array, Array, Array]:
    """A vector function's value, and its first and second central differences along the leading axes."""
    moves, value = np.diag(steps), function(point)
    up, down = (np.array([function(point + sign * each) for each in moves]) for sign in (1, -1))
    bends = up + down - 2 * value
    second = np.eye(len(point))[..., None] * bends
    for a, b in combinations(range(len(point)), 2):
        both = function(point + moves[a] + moves[b]) + function(point - moves[a] - moves[b]) - 2 * value
        second[a, b] = second[b, a] = (both - bends[a] - bends[b]) / 2
    return value, (up - down) / (2 * steps[:, None]), second / np.outer(steps, steps)[..., None]


def fit_linear_mixed(fixed: FixedPart, layout: RandomLayout, kenward_roger: bool, corrected: bool) -> TreatmentFit:
    """With Satterthwaite's degrees of freedom, from the observed information as in R's lmerTest. Raises NoMinimum."""
    (rows, width), arms = fixed.z.shape, fixed.given.arms
    for mention, levels, each in zip(layout.mentions, layout.levels, layout.widths, strict=True):
        if levels * each >= rows:
            reason = f"`{mention.whole}` has {counted(levels * each, 'effect')} for {counted(rows, 'row')}"
            raise Undefined(f"{reason}, so it cannot be told from the residual", "remove it, or one of its slopes")
    y = fixed.y - fixed.z @ fixed.start
    unit, df = y.std(), rows - width
    sums, last = _Sums(fixed, layout, y / unit), dict[str, Array]()

    def at(theta: Array) -> _Point:
        return sums.at([each @ each.T for each in layout.factors(theta)])

    def profile(theta: Array) -> Array:
        """Minus the log-likelihood at its best s^2, and then the coefficients' covariance."""
        point = at(theta)
        if point.squares < _EXACT * rows:
            reason = "the random effects fit every outcome exactly, so there is no residual variance"
            raise Undefined(reason, "keep one row for each level")
        return np.append(
            (point.log_determinant + df * np.log(point.squares)) / 2, point.squares / df * point.covariance
        )

    def local(theta: Array) -> tuple[float, Array, Array]:
        value, first, second = _derivatives(profile, theta, _STEP * layout.scales(theta))
        last.update(slopes=first[:, 1:], hessian=second[..., 0])
        return value[0], first[:, 0], second[..., 0]

    start = _start(layout, y / unit)
    theta = minimise(lambda each: profile(each)[0], local, start, len(start))
    point, scales = at(theta), layout.scales(theta)
    variance = point.squares / df
    own = covariance = variance * point.covariance
    # The error of s^2 is independent of the other parameters', once it is profiled out.
    slopes = np.vstack([last["slopes"] * scales[:, None], own.ravel()])
    spread = np.diag(np.full(len(slopes), 2 / df))
    spread[:-1, :-1] = inverse_curvature(last["hessian"] * np.outer(scales, scales))
    if kenward_roger and fixed.given.study.needs_errors:
        covariance, slopes, spread = _kenward_roger(sums, layout, theta, variance, df)

    def freedom(weights: Array) -> float:
        gradient = slopes @ np.outer(weights, weights).ravel()
        return float(2 * (weights @ own @ weights) ** 2 / (gradient @ spread @ gradient))

    if any(freedom(each) < 0.5 for each in np.eye(arms)[fixed.known]):
        reason = "the random effects have too few levels for the data to give the treatment's standard error"
        raise Undefined(reason, "there must be more clusters than coefficients that describe whole clusters")
    deviations = np.zeros((rows, arms))
    if fixed.given.study.needs_errors:
        columns = [z @ factor for z, factor in zip(layout.columns, layout.factors(theta), strict=True)]
        residuals = y - fixed.z @ point.coefficients * unit
        weighted = EffectPrecision(layout, columns, np.ones(rows)).weighted(np.column_stack([fixed.z, residuals]))
        deviations = fixed.deviations(fixed.z, weighted[:, :-1], weighted[:, -1], corrected)
    found, sd = (
        fixed.result(fixed.start + unit * point.coefficients, covariance * unit**2, deviations),
        unit * variance**0.5,
    )
    return replace(
        found, df=freedom, notes=("; ".join([*layout.described(theta, sd), f"the residual SD is {sd:.3g}"]),)
    )


def _start(layout: RandomLayout, y: Array) -> Array:
    """Each term's SD over the residual's, roughly, from the analysis of variance of its levels."""
    ratios = []
    for term, levels in zip(layout.terms, layout.levels, strict=True):
        between = (np.bincount(term.level, y) ** 2 / np.bincount(term.level)).sum()
        within = max(y @ y - between, 1e-6 * len(y)) / (len(y) - levels)
        ratios.append(np.sqrt(max(between / within / levels - 1, 0.5) * levels / len(y) / len(layout.terms)))
    return np.array([ratios[j] * (a == b) / (1 + 2 * bool(a)) for j, a, b in layout.entries])


def _kenward_roger(
    sums: _Sums, layout: RandomLayout, theta: Array, variance: float, df: int
) -> tuple[Array, Array, Array]:
    """The adjusted covariance, the plain one's derivatives, and the covariance W of the variance components.

    The outcomes' covariance is linear in its components. So their expected information is minus half the second
    derivative of the log determinants, and Kenward and Roger's (1997) adjustment is -sum W_ab d^2 F / da db.
    """
    covariances, scales = [each @ each.T for each in layout.factors(theta)], layout.scales(theta)
    sd = {(j, a): scale for (j, a, _), scale in zip(layout.entries, scales, strict=True)}
    units = np.array([sd[j, a] * sd[j, b] for j, a, b in layout.entries])

    def moved(change: Array) -> Array:
        steps, residual = layout.factors(change[:-1] * units), 1 + change[-1]
        point = sums.at([(g + d + np.tril(d, -1).T) / residual for g, d in zip(covariances, steps, strict=True)])
        return np.append(point.log_determinant + df * np.log(residual), variance * residual * point.covariance)

    # A level's variance may be nearly singular, and a step has to keep it positive.
    largest = max(np.bincount(each.level).max() * units.max() for each in layout.terms) if max(layout.widths) > 1 else 1
    steps = np.append(np.full(len(units), min(_STEP, 0.02 / largest)), _STEP)
    value, first, second = _derivatives(moved, np.zeros(len(steps)), steps)
    spread, shape = inverse_curvature(-second[..., 0] / 2), (round(np.sqrt(len(value) - 1)),) * 2
    return (value[1:] - np.tensordot(spread, second[..., 1:])).reshape(shape), first[:, 1:], spread
