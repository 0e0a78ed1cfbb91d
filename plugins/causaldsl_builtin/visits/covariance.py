"""Structures for the covariance of one person's visits. Lags count visits, not time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from causaldsl.kit import Array

_IMAGINARY = 1e-30
_STEP = 1e-5


class Structure(Protocol):
    def start(self, variances: Array) -> Array:
        """Parameters with about these variances, from which to search."""

    def matrix(self, theta: Array) -> Array: ...

    def slopes(self, theta: Array) -> Array:
        """The matrix's derivative in each parameter."""

    def bend(self, theta: Array, gradient: Array) -> Array | float:
        """The matrix's second derivatives, each summed against `gradient`."""


@dataclass(frozen=True, eq=False)
class Linear:
    """Each parameter is the value of some of the entries. `entries` gives each entry's parameter, from 0."""

    entries: Array

    @cached_property
    def _basis(self) -> Array:
        return (self.entries == np.arange(self.entries.max() + 1)[:, None, None]) * 1.0

    def start(self, variances: Array) -> Array:
        guess = (np.sqrt(np.outer(variances, variances)) + np.diag(variances)) / 2
        return (self._basis * guess).sum(axis=(1, 2)) / self._basis.sum(axis=(1, 2))

    def matrix(self, theta: Array) -> Array:
        return theta[..., self.entries]

    def slopes(self, theta: Array) -> Array:
        return self._basis

    def bend(self, theta: Array, gradient: Array) -> float:
        return 0.0


@dataclass(frozen=True, eq=False)
class Scaled:
    """sd_j sd_k rho_jk^power_jk. The parameters are the logs of the standard deviations, then the correlations."""

    spread: Array
    """Which standard deviation each visit has."""
    correlation: Array
    """Which correlation each pair has, from 1. The diagonal has 0."""
    power: Array | int = 1

    def start(self, variances: Array) -> Array:
        pooled = np.bincount(self.spread, variances) / np.bincount(self.spread)
        return np.concatenate([np.log(pooled) / 2, np.full(self.correlation.max(), 0.5)])

    def matrix(self, theta: Array) -> Array:
        sd = np.exp(theta[..., self.spread])
        rho = np.where(self.correlation > 0, theta[..., self.spread.max() + self.correlation], 1)
        return sd[..., :, None] * sd[..., None, :] * rho**self.power

    def slopes(self, theta: Array) -> Array:
        """By a complex step, which is exact to rounding."""
        return self.matrix(theta[..., None, :] + 1j * _IMAGINARY * np.eye(theta.shape[-1])).imag / _IMAGINARY

    def bend(self, theta: Array, gradient: Array) -> Array:
        steps = _STEP * np.eye(len(theta))
        return ((self.slopes(theta + steps) - self.slopes(theta - steps)) * gradient).sum(axis=(2, 3)) / (2 * _STEP)


def _lags(visits: Array) -> Array:
    return np.abs(visits[:, None] - visits)


def _codes(values: Array) -> Array:
    return np.unique(values, return_inverse=True)[1].reshape(values.shape)


def _unstructured(visits: Array) -> Structure:
    return Linear(_codes(np.maximum.outer(visits, visits) * (visits.max() + 1) + np.minimum.outer(visits, visits)))


STRUCTURES: dict[str, Callable[[Array], Structure]] = {
    "unstructured": _unstructured,
    "toeplitz": lambda visits: Linear(_codes(_lags(visits))),
    "ar1": lambda visits: Scaled(0 * visits, np.sign(_lags(visits)), _lags(visits)),
    "compound_symmetry": lambda visits: Linear(np.sign(_lags(visits))),
    "heterogeneous_toeplitz": lambda visits: Scaled(_codes(visits), _codes(_lags(visits))),
    "heterogeneous_ar1": lambda visits: Scaled(_codes(visits), np.sign(_lags(visits)), _lags(visits)),
    "heterogeneous_compound_symmetry": lambda visits: Scaled(_codes(visits), np.sign(_lags(visits))),
}
"""Each structure, from the positions of the modelled visits in the schedule."""
