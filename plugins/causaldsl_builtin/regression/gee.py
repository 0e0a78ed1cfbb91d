"""Generalised estimating equations (Liang and Zeger 1986).

With Pearson residuals r, N rows and p coefficients, the scale is sum r^2 / (N - p). A correlation is the sum of r r'
over its pairs, divided by the scale and by the number of pairs less p. Each working correlation R = L L' is applied as
L^-1 in closed form, so a step takes time in proportion to the rows, whatever the clusters' sizes.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from causaldsl.kit import Array, Design, Study, Undefined, counted
from causaldsl_builtin.regression.fixed_part import FixedPart
from causaldsl_builtin.regression.maximum import TreatmentFit

_STEPS = 100
_SOLVED = 1e-14
_LEAST_EIGENVALUE = 0.1
_MOST_TIMES = 50
_MISSED = 0.05
_SIMPLER = "use a simpler `correlation`, such as `independence`"


class _Working(NamedTuple):
    whiten: Callable[[Array], Array]
    words: str = ""


_Estimate = Callable[[Array, Array], _Working]
"""From the Pearson residuals over the scale's root, and the weights. Where the model's `width` is None, each
correlation takes the scale of its own pairs, as Pearson's does."""


def _independence(group: Array, time: Array, width: int | None) -> _Estimate:
    return lambda residuals, weights: _Working(lambda values: values)


def _exchangeable(group: Array, time: Array, width: int | None) -> _Estimate:
    sizes = np.bincount(group)
    averaging = sparse.csr_array((1 / sizes[group], (group, np.arange(len(group)))))

    def estimate(residuals: Array, weights: Array) -> _Working:
        others = np.bincount(group, residuals)[group] - residuals
        pairs = weights * (sizes[group] - 1) / 2
        alpha = _moment(weights @ (residuals * others) / 2, pairs.sum(), pairs @ residuals**2, width)
        # Close to its least possible value, it would give the largest cluster nearly all the weight.
        if (
            alpha * (sizes.max() - 1) < _LEAST_EIGENVALUE - 1
            and np.ptp(sizes[sizes > 0])
            or alpha * (sizes.max() - 1) <= -1
        ):
            raise _TooNegative(alpha)
        shrink = 1 - np.sqrt((1 - alpha) / (1 + (sizes - 1).clip(0) * alpha))

        def whiten(values: Array) -> Array:
            return (values - (averaging @ values * shrink[:, None])[group]) / np.sqrt(1 - alpha)

        return _Working(whiten, f"the working correlation is {alpha:.3g}")

    return estimate


def _autoregressive(group: Array, time: Array, width: int | None) -> _Estimate:
    order = np.lexsort((time, group))
    follows = np.diff(group[order]) == 0
    earlier, later = order[:-1][follows], order[1:][follows]
    lag = time[later] - time[earlier]

    def estimate(residuals: Array, weights: Array) -> _Working:
        adjacent = weights[later] * (lag == 1)
        first, second = residuals[earlier], residuals[later]
        squares = np.sqrt((adjacent @ first**2) * (adjacent @ second**2))
        alpha = _moment(adjacent @ (first * second), adjacent.sum(), squares, width)
        carried = (alpha**lag)[:, None]

        def whiten(values: Array) -> Array:
            result = values.copy()
            result[later] = (values[later] - carried * values[earlier]) / np.sqrt(1 - carried**2)
            return result

        return _Working(whiten, f"the working correlation of neighbouring times is {alpha:.3g}")

    return estimate


def _unstructured(group: Array, time: Array, width: int | None) -> _Estimate:
    times, time = np.unique(time, return_inverse=True)
    if len(times) > _MOST_TIMES:
        raise Undefined(f"{len(times):,} times are too many for an unstructured correlation", _SIMPLER)
    row = np.full((group.max() + 1, len(times)), -1)
    row[group, time] = np.arange(len(group))
    seen = row >= 0
    bits = seen @ (1 << np.arange(len(times)))
    order = np.argsort(bits, kind="stable")
    alike = [each for each in np.split(order, np.flatnonzero(np.diff(bits[order])) + 1) if bits[each[0]]]
    patterns = [(seen[each[0]], row[each][:, seen[each[0]]]) for each in alike]

    def estimate(residuals: Array, weights: Array) -> _Working:
        wide, mass = np.where(seen, residuals[row], 0), np.where(seen, weights[row], 0)
        products, squares, pairs = (mass * wide).T @ wide, (mass * wide**2).T @ seen, mass.T @ seen
        matrix = np.eye(len(times))
        for j, k in np.argwhere(np.tril(pairs, -1) > 0):
            own = np.sqrt(squares[j, k] * squares[k, j])
            matrix[j, k] = matrix[k, j] = _moment(products[j, k], pairs[j, k], own, width)
        blocks = [matrix[np.ix_(own, own)] for own, _ in patterns]
        if not min(np.linalg.eigvalsh(each)[0] for each in blocks) > _least(width):
            raise _Impossible
        factors = [np.linalg.inv(np.linalg.cholesky(each)) for each in blocks]

        def whiten(values: Array) -> Array:
            result = np.empty_like(values)
            for (_, rows), factor in zip(patterns, factors, strict=True):
                result[rows] = factor @ values[rows]
            return result

        found = matrix[np.tril(pairs, -1) > 0]
        return _Working(whiten, f"the working correlations run from {found.min():.3g} to {found.max():.3g}")

    return estimate


_STRUCTURES = {
    "independence": _independence,
    "exchangeable": _exchangeable,
    "ar1": _autoregressive,
    "unstructured": _unstructured,
}


class _TooNegative(Exception):
    """An exchangeable correlation that the largest cluster cannot have."""


class _Impossible(Exception):
    """The estimates are no correlation matrix."""


def _least(width: int | None) -> float:
    """How far from singular a working correlation has to be."""
    return 1e-8 if width is None else 1e-3


def _moment(products: Array | float, pairs: Array | float, squares: Array | float, width: int | None) -> float:
    if width is not None and pairs <= width:
        raise Undefined(f"there are too few pairs of rows ({pairs:,.0f}) to estimate a correlation", _SIMPLER)
    if not abs(alpha := float(products / (squares if width is None else pairs - width))) < 1 - _least(width):
        raise _Impossible
    return alpha


def correlated_rows(design: Design, correlation: str) -> Array:
    """Codes of the sets of rows that the working correlation links. One that needs times is of a person's rows."""
    assert design.cluster is not None
    return design.person if design.person is not None and correlation in ("ar1", "unstructured") else design.cluster


def fit_gee(fixed: FixedPart, correlation: str, corrected: bool) -> TreatmentFit:
    """With one scale, a variance that changes over time can give impossible correlations. They then take their own."""
    own_scales = "each correlation takes the scale of its own pairs, since one scale gives impossible values"
    for width, notes in ((fixed.z.shape[1], ()), (None, (own_scales,))):
        try:
            found = _solved(fixed, correlation, corrected, width)
        except _Impossible:
            continue
        except _TooNegative as negative:
            note = f"the estimated correlation, {negative.args[0]:.3g}, is too negative for the largest cluster"
            found, notes = _solved(fixed, "independence", corrected, width), (f"{note}, so 0 takes its place",)
        return replace(found, notes=(*found.notes, *notes))
    raise Undefined("the estimated correlations are 1, or impossible together", _SIMPLER)


def _solved(fixed: FixedPart, correlation: str, corrected: bool, width: int | None) -> TreatmentFit:
    """Fisher scoring and the moment estimates in turn, from the fit under independence."""
    design, z, link = fixed.given.study.design, fixed.z, fixed.link
    group, weights = correlated_rows(design, correlation)[fixed.rows], fixed.given.weights[fixed.rows]
    if np.bincount(group).max() == 1:
        correlation = "independence"
    time = np.zeros_like(group) if design.period is None else design.period[fixed.rows]
    estimate, coefficients = _STRUCTURES[correlation](group, time, width), fixed.start
    for _ in range(_STEPS):
        mean = link.mean(z @ coefficients + fixed.offset)
        spread = np.sqrt(link.variance(mean))
        pearson = (fixed.y - mean) / spread
        if not np.isfinite(scale := weights @ pearson**2 / (len(z) - z.shape[1])):
            break
        working = estimate(pearson / np.sqrt(scale), weights)
        both = working.whiten(np.column_stack([z * spread[:, None], pearson])) * np.sqrt(weights)[:, None]
        x, residuals = both[:, :-1], both[:, -1]
        if np.linalg.cond(information := x.T @ x) > 1e13:
            break
        step = np.linalg.solve(information, residuals @ x)
        if step @ information @ step < _SOLVED * scale:
            covariance = scale * fixed.loadings.T @ np.linalg.solve(information, fixed.loadings)
            found = fixed.result(coefficients, covariance, fixed.deviations(x, x, residuals, corrected))
            doubts = _dropout(fixed.given.study, fixed.rows, pearson) if fixed.given.study.needs_errors else ()
            return replace(found, notes=(working.words,) if working.words else (), warnings=tuple(doubts))
        coefficients = coefficients + step
    raise Undefined("the estimating equations do not converge", _SIMPLER)


def _dropout(study: Study, rows: Array, residuals: Array) -> Iterator[str]:
    """GEE needs the rows that are absent to be so for reasons unrelated to the outcome."""
    design = study.design
    cure = "a model with random effects, or `using mmrm`, allows dropout to depend on the outcomes seen"
    if design.person is not None and design.period is not None:
        due = design.people * len(np.unique(design.period))
        if (missed := due - len(design)) >= _MISSED * due:
            given = " beyond what the weights allow for" * ("missing" in study.outline.features)
            yield (
                f"{counted(missed, 'visit')} of {due:,} have no outcome, and GEE is biased unless that is unrelated "
                f"to the outcomes{given}; {cure}"
            )
        return
    assert design.cluster is not None
    cluster = np.unique(design.cluster[rows], return_inverse=True)[1]
    sizes = np.bincount(cluster)
    means = np.bincount(cluster, residuals) / sizes
    products = (sizes - sizes.mean()) * (means - means.mean())
    if products.any() and 2 * special.ndtr(-abs(products.sum()) / np.linalg.norm(products)) < 0.01:
        yield (
            "the clusters' sizes are related to their outcomes, so the estimate depends on the working correlation, "
            f"and is biased if the sizes differ through dropout; {cure}"
        )
