"""Outcomes at several visits with one design, reduced to sums over each pattern of visits seen."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from causaldsl.kit import Array

_ALIASED = 1e-9


@dataclass(frozen=True, eq=False)
class Whitened:
    """A design in orthogonal columns of mean square 1, so that no result depends on the covariates' units."""

    z: Array
    _centre: Array
    _axes: Array
    _aliased: Array

    @staticmethod
    def of(x: Array, weights: Array) -> Whitened:
        """The basis of an intercept and the columns of x. The weights have mean 1."""
        centre, varies = weights @ x / len(x), np.ptp(x, axis=0) > 0
        centred = (x - centre) * varies
        spread = np.where(varies, centred.std(axis=0), 1)
        padding = np.zeros((max(x.shape[1] - len(x), 0), x.shape[1]))
        scaled = centred / spread * np.sqrt(weights / len(x))[:, None]
        _, sizes, axes = np.linalg.svd(np.vstack([scaled, padding]), full_matrices=False)
        kept = sizes > 1e-7
        whitening = (axes[kept] / spread).T / sizes[kept]
        z = np.column_stack([np.ones(len(x)), centred @ whitening])
        return Whitened(z, centre, whitening, axes[~kept] / spread)

    def point(self, x: Array) -> Array:
        """The mean at these values of the columns, as a contrast of coefficients. NaN where none gives it."""
        contrast = self.change(x - self._centre)
        contrast[0] += 1
        return contrast

    def change(self, step: Array) -> Array:
        """The change in the mean for this step in the columns."""
        contrast = np.concatenate([[0.0], step @ self._axes])
        return contrast * np.nan if np.abs(self._aliased @ step).max(initial=0) > 1e-6 else contrast


@dataclass(frozen=True, eq=False)
class Patterns:
    """The first axis of every array runs over the patterns. Outcomes that were not seen count as 0."""

    seen: Array
    count: Array
    zz: Array
    yz: Array
    yy: Array

    @staticmethod
    def of(y: Array, z: Array, weights: Array) -> tuple[Patterns, Array]:
        """The sums, and each person's pattern. `y` has a column for each visit, with NaN where it is missing."""
        present = ~np.isnan(y)
        packed = np.ascontiguousarray(np.packbits(present, axis=1))
        _, first, pattern, count = np.unique(
            packed.view(f"V{packed.shape[1]}")[:, 0], return_index=True, return_inverse=True, return_counts=True
        )
        both = (np.column_stack([np.where(present, y, 0), z]) * np.sqrt(weights)[:, None])[
            np.argsort(pattern, kind="stable")
        ]
        sums = np.array([part.T @ part for part in np.split(both, np.cumsum(count)[:-1])])
        visits = y.shape[1]
        zz, yz, yy = sums[:, visits:, visits:], sums[:, :visits, visits:], sums[:, :visits, :visits]
        return Patterns(present[first], np.bincount(pattern, weights), zz.copy(), yz.copy(), yy.copy()), pattern

    def without(self, pattern: int, y: Array, z: Array, weight: float) -> Patterns:
        """The sums less one person."""
        count, zz, yz, yy = self.count.copy(), self.zz.copy(), self.yz.copy(), self.yy.copy()
        y = np.where(self.seen[pattern], y, 0)
        count[pattern] -= weight
        zz[pattern] -= weight * np.outer(z, z)
        yz[pattern] -= weight * np.outer(y, z)
        yy[pattern] -= weight * np.outer(y, y)
        return replace(self, count=count, zz=zz, yz=yz, yy=yy)

    @cached_property
    def pairs(self) -> Array:
        """Whether both of two visits were seen."""
        return self.seen[:, :, None] & self.seen[:, None, :]

    @cached_property
    def unknown(self) -> Array:
        """For each visit, the projection on the coefficients of which those seen there tell nothing."""
        sizes, axes = np.linalg.eigh(np.einsum("sk,sij->kij", self.seen, self.zz))
        return (axes * (sizes < _ALIASED * self.count.sum())[:, None, :]) @ axes.transpose(0, 2, 1)

    def estimable(self, contrast: Array) -> Array:
        """At each visit, whether the data determine this contrast."""
        return np.linalg.norm(self.unknown @ contrast, axis=1) <= 1e-6 * np.linalg.norm(contrast)

    def crossed(self, weights: Array) -> Array:
        """The sum over patterns of the Kronecker product of `weights` and Z'Z."""
        visits, terms = self.yz.shape[1:]
        total = weights.reshape(len(weights), -1).T @ self.zz.reshape(len(weights), -1)
        return total.reshape(visits, visits, terms, terms).transpose(0, 2, 1, 3).reshape(visits * terms, -1)
