"""The distributions of a scenario. The same random numbers give close values for close arguments."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from fractions import Fraction
from math import lcm

import numpy as np
from numpy.random import Generator
from scipy import special

from causaldsl._base.errors import PlanError
from causaldsl._numerics.arrays import Array

_LARGEST_BLOCK = 1000
_NEVER = 1e30


def _uniform(generator: Generator, shape: tuple[int, int], min: Array, max: Array) -> Array:
    if (max < min).any():
        raise PlanError("`max` is below `min`", help="write `uniform(min, max)`")
    return min + (max - min) * generator.random(shape)


def _poisson(generator: Generator, shape: tuple[int, int], mean: Array) -> Array:
    """By inversion, stepping from the Cornish-Fisher approximation."""
    u, mean = generator.random(shape).ravel(), np.broadcast_to(mean, shape).ravel()
    z = special.ndtri(np.maximum(u, 1e-300))
    count = np.maximum(np.round(mean + z * np.sqrt(mean) + (z * z - 1) / 6), 0)
    rows = np.arange(len(u))
    while len(rows := rows[special.pdtr(count[rows], mean[rows]) < u[rows]]):
        count[rows] += 1
    rows = np.arange(len(u))
    while len(rows := rows[special.pdtr(count[rows] - 1, mean[rows]) >= u[rows]]):
        count[rows] -= 1
    return count.reshape(shape)


def _piecewise(generator: Generator, shape: tuple[int, int], rates: Array, breaks: Array) -> Array:
    """The time at which the cumulative hazard reaches a standard exponential draw."""
    widths = np.diff(breaks, axis=0, prepend=0)
    if (widths < 0).any():
        raise PlanError("the `breaks` do not rise", help="list them from the earliest")
    left, time = generator.standard_exponential(shape), np.zeros(shape)
    for rate, width in zip(rates, [*widths, _NEVER], strict=True):
        spent = np.minimum(np.divide(left, rate, out=np.where(left > 0, np.inf, 0.0), where=rate > 0), width)
        left, time = np.where(spent < width, 0, np.maximum(left - spent * rate, 0)), time + spent
    return time


def _poisson_process(generator: Generator, size: tuple[int, int], rate: Array, shape: Array, step: Array) -> Array:
    """Events without end, of which rate * t^shape are expected by t. Their times are rounded up to multiples of `step`.

    No one number holds them. The value is the rate, and its parts are the shape, the step and a seed for the times.
    """
    return np.stack(np.broadcast_arrays(rate, shape, step, generator.integers(2**53, size=size)), axis=-1)


def _categorical(generator: Generator, shape: tuple[int, int], weights: Array) -> Array:
    upto = np.cumsum(weights, axis=0)
    if (upto[-1] == 0).any():
        raise PlanError("all the weights are 0", help="give one a positive value")
    return (upto[:-1, None] <= generator.random(shape) * upto[-1]).sum(axis=0) * 1.0


def _mvnormal(
    generator: Generator,
    shape: tuple[int, int],
    mean: Array,
    sd: Array,
    correlation: Array,
    covariance: Array | None = None,
    structure: str = "exchangeable",
) -> Array:
    """With the symmetric square root, which a singular matrix has too."""
    size = shape[0]
    lag = np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
    matrix = correlation[0, 0] ** (lag if structure == "ar1" else np.minimum(lag, 1))
    if covariance is not None:
        matrix = covariance[:, 0].reshape(size, size)
        if not np.allclose(matrix, matrix.T, atol=0):
            raise PlanError("`covariance` is not symmetric", help="check the entries on both sides of the diagonal")
    variances, axes = np.linalg.eigh(matrix)
    if variances[0] < -1e-10 * abs(variances[-1]):
        raise PlanError("no variables can have these correlations", help="the matrix must be positive semidefinite")
    return mean + sd * ((axes * np.sqrt(variances.clip(0))) @ axes.T @ generator.standard_normal(shape))


def _blocks(
    generator: Generator, shape: tuple[int, int], p: Array, strata: Array | None = None, size: Array | None = None
) -> Array:
    """Permuted blocks within each stratum, in the order of the rows. A stratum's last block may be cut short."""
    block = _block(p[:, 0], None if size is None else int(size[0, 0]))
    stratum = np.zeros(shape[1], np.intp) if strata is None else strata[0].astype(np.intp)
    sizes = np.bincount(stratum)
    spare = -sizes % len(block)
    order = np.argsort(stratum, kind="stable")
    place = np.empty(shape[1], np.intp)
    place[order] = np.arange(shape[1]) + (np.cumsum(spare) - spare)[stratum[order]]
    dealt = generator.permuted(np.tile(block, (shape[0], (sizes + spare).sum() // len(block), 1)), axis=2)
    return dealt.reshape(shape[0], -1)[:, place]


def _block(p: Array, size: int | None) -> Array:
    """One block's arms. By default it is twice the shortest that holds the shares exactly."""
    shares = [Fraction(each).limit_denominator(_LARGEST_BLOCK) for each in p]
    shortest = lcm(*(each.denominator for each in shares))
    if sum(shares) >= 1:
        raise PlanError("`p` leaves no one for control", help="give the share of each treated arm")
    if shortest > _LARGEST_BLOCK or not np.allclose(np.array(shares, float), p, rtol=0, atol=1e-9):
        raise PlanError("no block holds these shares exactly", help="write them as simple fractions, such as `2 / 3`")
    if size is not None and (size % shortest or size > 2 * _LARGEST_BLOCK):
        cure = f"use a multiple of {shortest}, up to {2 * _LARGEST_BLOCK:,}"
        raise PlanError(f"a block of {size:,} cannot be used for these shares", help=cure)
    counts = [int(each * (size or 2 * shortest)) for each in (1 - sum(shares), *shares)]
    return np.repeat(np.arange(len(counts), dtype=float), counts)


SAMPLERS: Mapping[str, Callable[..., Array]] = {
    "normal": lambda generator, shape, mean, sd: mean + sd * generator.standard_normal(shape),
    "lognormal": lambda generator, shape, meanlog, sdlog: np.exp(meanlog + sdlog * generator.standard_normal(shape)),
    "t": lambda generator, shape, df, location, scale: location + scale * generator.standard_t(df, shape),
    "exponential": lambda generator, shape, rate: generator.standard_exponential(shape) / rate,
    "weibull": lambda generator, size, shape, scale: scale * generator.standard_exponential(size) ** (1 / shape),
    "piecewise": _piecewise,
    "bernoulli": lambda generator, shape, p: (generator.random(shape) < p) * 1.0,
    "uniform": _uniform,
    "poisson": _poisson,
    "poisson_process": _poisson_process,
    "categorical": _categorical,
    "mvnormal": _mvnormal,
    "blocks": _blocks,
}
"""Each gives an array of `shape`: variables by units. An argument has a row for each of its values.

A third axis has a value, and then the `parts` of its column."""
