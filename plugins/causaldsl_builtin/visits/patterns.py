"""Outcomes at several visits with one design, reduced to sums over each pattern of visits seen."""

from __future__ import annotations

from dataclasses import dataclass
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
    """The first axis of every array runs over the patterns. Outcomes that were not seen count as 0.

    The sums may be those of several trials with the same patterns, stacked along a further axis in front.
    """

    seen: Array
    count: Array
    zz: Array
    yz: Array
    yy: Array
    space: Array | None = None
    """Where visits share some coefficients: orthonormal axes of the flattened coefficients that are allowed."""

    @staticmethod
    def of(y: Array, z: Array, weights: Array, space: Array | None = None) -> tuple[Patterns, Array]:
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
        return Patterns(present[first], np.bincount(pattern, weights), zz.copy(), yz.copy(), yy.copy(), space), pattern

    def without(self, pattern: Array, y: Array, z: Array, weight: Array) -> Patterns:
        """A stack of the sums, each less one of these people."""
        y, own = np.where(self.seen[pattern], y, 0), (np.arange(len(pattern)), pattern)

        def less(sums: Array, part: Array) -> Array:
            stack = np.repeat(sums[None], len(pattern), axis=0)
            stack[own] -= part
            return stack

        def outer(a: Array, b: Array) -> Array:
            return weight[:, None, None] * (a[:, :, None] * b[:, None, :])

        sums = less(self.zz, outer(z, z)), less(self.yz, outer(y, z)), less(self.yy, outer(y, y))
        return Patterns(self.seen, less(self.count, weight), *sums, self.space)

    def __getitem__(self, trials: int | slice) -> Patterns:
        """Some of a stack."""
        return Patterns(self.seen, self.count[trials], self.zz[trials], self.yz[trials], self.yy[trials], self.space)

    @cached_property
    def pairs(self) -> Array:
        """Whether both of two visits were seen."""
        return self.seen[:, :, None] & self.seen[:, None, :]

    @cached_property
    def unknown(self) -> Array:
        """For each visit, the projection on the coefficients of which those seen there tell nothing."""
        totals = self.seen.T @ self.zz.reshape(*self.count.shape, -1)
        sizes, axes = np.linalg.eigh(totals.reshape(*totals.shape[:-1], *self.zz.shape[-2:]))
        return (axes * (sizes < _ALIASED * self.count.sum(axis=-1)[..., None, None])[..., None, :]) @ axes.mT

    @cached_property
    def information(self) -> Array:
        """That of least squares, in the axes of `space`."""
        assert self.space is not None
        return self.space.T @ self.crossed(self.seen[:, :, None] * np.eye(self.seen.shape[1])) @ self.space

    @cached_property
    def unknown_in_space(self) -> Array:
        """As `unknown`, for all the visits together."""
        sizes, axes = np.linalg.eigh(self.information)
        return (axes * (sizes < _ALIASED * self.count.sum(axis=-1)[..., None])[..., None, :]) @ axes.mT

    def estimable(self, contrast: Array) -> Array:
        """At each visit, whether the data determine this contrast."""
        if self.space is not None:
            each_visit = contrast @ self.space.reshape(self.seen.shape[1], len(contrast), -1)
            return np.linalg.norm(each_visit @ self.unknown_in_space, axis=-1) <= 1e-6 * np.linalg.norm(contrast)
        return np.linalg.norm(self.unknown @ contrast, axis=-1) <= 1e-6 * np.linalg.norm(contrast)

    def crossed(self, weights: Array) -> Array:
        """The sum over patterns of the Kronecker product of `weights` and Z'Z."""
        visits, terms = self.yz.shape[-2:]
        total = weights.reshape(*weights.shape[:-2], -1).mT @ self.zz.reshape(*self.count.shape, -1)
        stack = total.shape[:-2]
        return total.reshape(*stack, visits, visits, terms, terms).swapaxes(-3, -2).reshape(*stack, visits * terms, -1)
