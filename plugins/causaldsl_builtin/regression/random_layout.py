"""Random effects, arranged so that no matrix has the order of a cluster's rows.

The term with the most effects is the inner one: its levels share no row, so it is eliminated a level at a time. What
is left of the outer terms is one small matrix for each block of linked rows. Blocks are padded to one size.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from causaldsl.kit import Array, Study, Undefined, counted

_MOST_CELLS = 5e7
_NEGLIGIBLE = 1e-3


class RandomLayout:
    """Each term's columns are made orthonormal, so that no result depends on a slope's units or origin.

    A parameter is an entry of a term's Cholesky factor. Arrays over the inner levels have `slots` rows.
    """

    def __init__(self, study: Study, rows: Array) -> None:
        pairs = zip(study.outline._random, (each.take(rows) for each in study._random), strict=True)
        self.mentions, self.terms = zip(*sorted(pairs, key=lambda e: -(e[1].level.max() + 1) * len(e[1].names)))  # noqa: B905
        self.levels = [int(each.level.max()) + 1 for each in self.terms]
        self.widths = [len(each.names) for each in self.terms]
        self._to_own = [self._whitening(j) for j in range(len(self.terms))]
        self.columns = [each.columns @ own for each, own in zip(self.terms, self._to_own, strict=True)]
        self.block = np.unique(study._linked[rows], return_inverse=True)[1]
        self.blocks = int(self.block.max()) + 1
        ranks = [self._rank_in_block(each.level) for each in self.terms]
        self.counts = [int(each.max()) + 1 for each in ranks]
        """The most levels of each term in a block."""
        self.slot, self.slots = self.block * self.counts[0] + ranks[0], self.blocks * self.counts[0]
        places, self.outer = [np.zeros((len(rows), 0), np.intp)], 0
        for rank, count, width in list(zip(ranks, self.counts, self.widths, strict=True))[1:]:
            places.append(self.outer + rank[:, None] * width + np.arange(width))
            self.outer += count * width
        self.place = np.hstack(places)
        """For each row, where its outer effects stand among its block's."""
        if self.outer * (self.slots * self.widths[0] + self.blocks * self.outer) > _MOST_CELLS:
            reason = f"the random effects link too many levels ({self.counts[0]:,} with {self.outer:,})"
            raise Undefined(reason, "keep fewer of them, and name the largest grouping after `cluster`")

    def _whitening(self, j: int) -> Array:
        columns, name = self.terms[j].columns, self.mentions[j].whole
        if self.levels[j] < 2:
            raise Undefined(f"`{name}` has one level, so its variance cannot be estimated", "remove it")
        triangle = np.asarray(np.linalg.qr(columns, mode="r"))
        if (
            len(triangle) < columns.shape[1]
            or (np.abs(triangle.diagonal()) <= 1e-11 * np.linalg.norm(columns, axis=0)).any()
        ):
            raise Undefined(f"a slope of `{name}` is constant, or follows from the others", "remove that slope")
        return np.linalg.inv(triangle) * np.sqrt(len(columns))

    def _rank_in_block(self, level: Array) -> Array:
        block = np.zeros(level.max() + 1, np.intp)
        block[level] = self.block
        order, sizes = np.argsort(block, kind="stable"), np.bincount(block)
        rank = np.empty_like(block)
        rank[order] = np.arange(len(block)) - (np.cumsum(sizes) - sizes)[block[order]]
        return rank[level]

    @cached_property
    def entries(self) -> list[tuple[int, int, int]]:
        """Each parameter's term, row and column."""
        return [(j, a, b) for j, width in enumerate(self.widths) for a in range(width) for b in range(a + 1)]

    def start(self, sd: float) -> Array:
        return np.array([sd * (a == b) for _, a, b in self.entries])

    def factors(self, theta: Array) -> list[Array]:
        found = [np.zeros((width, width)) for width in self.widths]
        for (j, a, b), value in zip(self.entries, theta, strict=True):
            found[j][a, b] = value
        return found

    def scales(self, theta: Array) -> Array:
        """For each parameter, a change that matters: its row's SD, or the error of a level's mean if that is more."""
        factors = self.factors(theta)
        floors = [np.sqrt(each / len(self.block)) for each in self.levels]
        return np.array([max(np.linalg.norm(factors[j][a]), floors[j]) for j, a, _ in self.entries])

    def split(self, columns: list[Array]) -> tuple[Array, Array]:
        return columns[0], np.hstack([np.zeros((len(self.block), 0)), *columns[1:]])

    def products(self, inner: Array, outer: Array, weights: Array | float) -> tuple[Array, Array, Array]:
        """Z'WZ: inner by inner and inner by outer for each slot, and outer by outer for each block."""
        size, weighted = self.outer, (inner.T * weights).T
        own = self.totals(weighted, outer[:, :0], inner)[0]
        mixed, rest = np.zeros((self.slots * size, inner.shape[1])), np.zeros(self.blocks * size * size)
        for j, place in enumerate(self.place.T):
            mixed += _sums(self.slot * size + place, weighted * outer[:, j, None], len(mixed))
            cells = ((self.block * size + place) * size)[:, None] + self.place
            rest += np.bincount(cells.ravel(), (outer * (outer[:, j] * weights)[:, None]).ravel(), len(rest))
        return own, mixed.reshape(self.slots, size, inner.shape[1]).mT, rest.reshape(self.blocks, size, size)

    def totals(self, inner: Array, outer: Array, values: Array) -> tuple[Array, Array]:
        """Z' values: for each slot's inner effects, and for each block's outer ones."""
        own = np.stack([_sums(self.slot, values * each[:, None], self.slots) for each in inner.T], axis=1)
        rest = np.zeros((self.blocks * self.outer, values.shape[1]))
        for column, place in zip(outer.T, self.place.T, strict=False):
            rest += _sums(self.block * self.outer + place, values * column[:, None], len(rest))
        return own, rest.reshape(self.blocks, self.outer, values.shape[1])

    def by_block(self, values: Array) -> Array:
        """Slots by inner effects by anything, as blocks by all their inner effects by the same."""
        return values.reshape(self.blocks, self.counts[0] * self.widths[0], values.shape[-1])

    def of_rows(self, inner: Array, outer: Array) -> Array:
        """From values of all the effects, those of each row's own, the inner ones first."""
        return np.concatenate([inner[self.slot], outer[self.block[:, None], self.place]], axis=1)

    def described(self, theta: Array, scale: float) -> Iterator[str]:
        """The standard deviations and correlations, in the variables' own units."""
        for mention, term, own, factor in zip(
            self.mentions, self.terms, self._to_own, self.factors(theta), strict=True
        ):
            name, sizes = f"`{mention.whole}`", np.linalg.svd(factor, compute_uv=False)
            if sizes[0] < _NEGLIGIBLE:
                yield f"the variance of {name} is estimated as 0"
                continue
            covariance = own @ factor @ factor.T @ own.T * scale**2
            sd = np.sqrt(covariance.diagonal())
            parts = [
                f"{each:.3g} for {'`' + n + '`' if n else 'the intercept'}"
                for each, n in zip(sd, term.names, strict=True)
            ]
            text = f"{name} has SD {f'{sd[0]:.3g}' if len(sd) == 1 else ', '.join(parts)}"
            text += f", with correlation {covariance[0, 1] / sd.prod():.2f}" if len(sd) == 2 and sd.all() else ""
            text += f" over {counted(int(term.level.max()) + 1, 'level')}"
            yield text + (" (a singular covariance)" if sizes[-1] < _NEGLIGIBLE else "")


def _sums(codes: Array, values: Array, length: int) -> Array:
    return np.column_stack([np.bincount(codes, each, length) for each in values.T])


class EffectPrecision:
    """H = Z'WZ + I, where Z is scaled by the Cholesky factors so that the effects are standard normal."""

    def __init__(self, layout: RandomLayout, columns: list[Array], weights: Array) -> None:
        self._layout, self._weights, self.z = layout, weights, np.hstack(columns)
        self._inner, self._outer = layout.split(columns)
        own, mixed, rest = layout.products(self._inner, self._outer, weights)
        self._own, first = _inverted(own + np.eye(own.shape[1]))
        self._through = layout.by_block(self._own @ mixed)
        self._rest, second = _inverted(rest + np.eye(layout.outer) - layout.by_block(mixed).mT @ self._through)
        self.log_determinant = first + second

    def totals(self, values: Array) -> tuple[Array, Array]:
        return self._layout.totals(self._inner, self._outer, values)

    def solve(self, inner: Array, outer: Array) -> tuple[Array, Array]:
        outer = self._rest @ (outer - self._through.mT @ self._layout.by_block(inner))
        return self._own @ inner - (self._through @ outer).reshape(inner.shape), outer

    def weighted(self, values: Array) -> Array:
        """V^-1 values, where V = W^-1 + Z Z'."""
        effects = self._layout.of_rows(*self.solve(*self.totals(values * self._weights[:, None])))
        return (values - np.einsum("ij,ijk->ik", self.z, effects)) * self._weights[:, None]

    def of_own_rows(self) -> Array:
        """H^-1 z for each row z, at that row's own effects."""
        layout, shape = self._layout, (*self._own.shape[:2], self._layout.outer)
        mixed = -(self._through @ self._rest).reshape(shape)
        own = self._own - mixed @ self._through.reshape(shape).mT
        across = mixed[layout.slot[:, None], :, layout.place]
        rest = self._rest[layout.block[:, None, None], layout.place[:, :, None], layout.place[:, None, :]]
        inner = np.einsum("iab,ib->ia", own[layout.slot], self._inner) + np.einsum("ija,ij->ia", across, self._outer)
        outer = np.einsum("ija,ia->ij", across, self._inner) + np.einsum("ijk,ik->ij", rest, self._outer)
        return np.hstack([inner, outer])


def _inverted(matrices: Array) -> tuple[Array, float]:
    """The inverses, and the sum of the log determinants."""
    if matrices.shape[1] <= 1:
        return 1 / matrices, float(np.log(matrices).sum())
    return np.linalg.inv(matrices), float(np.linalg.slogdet(matrices)[1].sum())
