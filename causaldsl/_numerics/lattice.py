"""Location-shift distributions for many rows, applied by FFT and never stored as a table."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from causaldsl._numerics.arrays import Array


class ShiftedDistribution:
    """The matrix P[i, s] = P(cuts[s - 1] < location[i] + error <= cuts[s]), as an operator.

    `P @ f` gives each row's expectation of f, and `c @ P` the mixture of the rows with weights c. Each takes time
    and memory linear in the rows and the cuts. Locations and errors are spread linearly over a lattice of `cells`
    steps, so P is a proper distribution and is continuous in the locations.

    `errors` is a sample (with `weights`), or a distribution function whose mass lies within `reach` of 0.
    """

    __array_ufunc__ = None

    def __init__(
        self,
        location: Array,
        cuts: Array,
        errors: Array | Callable[[Array], Array],
        weights: Array | None = None,
        reach: float = 0.0,
        cells: int = 4096,
    ) -> None:
        low, high = (-reach, reach) if callable(errors) else (errors.min(), errors.max())
        if len(cuts):
            # Beyond these a row's mass lies wholly in the first or the last class.
            margin = (cuts[-1] - cuts[0] + high - low) / 4 or 1.0
            location = np.clip(location, cuts[0] - high - margin, cuts[-1] - low + margin)
        first = location.min()
        self.shape = (len(location), len(cuts) + 1)
        self.step = float(location.max() - first + high - low) / (cells - 4) or 1.0
        self._cells = cells
        self._rows = self._position(location - first)
        if callable(errors):
            edges = low + self.step * (np.arange(int((high - low) / self.step) + 1) + 0.5)
            kernel = np.diff(errors(edges), prepend=0.0, append=1.0)
        else:
            self._errors = self._position(errors - low)
            kernel = self._scatter(self._errors, np.ones(len(errors)) if weights is None else weights)
        self._kernel = np.fft.rfft(kernel / kernel.sum(), cells)
        self._classes = np.searchsorted(cuts, first + low + self.step * np.arange(cells))

    def __matmul__(self, f: Array) -> Array:
        return self._gather(self._rows, self._correlate(f, self._kernel))

    def __rmatmul__(self, c: Array) -> Array:
        mass = np.fft.irfft(np.fft.rfft(self._scatter(self._rows, c)) * self._kernel, self._cells)
        return np.bincount(self._classes, mass, self.shape[1])

    def slopes(self, f: Array, span: float) -> Array:
        """The slope of each row's expectation of f in its location, over `span` on either side."""
        return self._gather(self._rows, self._slope(self._correlate(f, self._kernel), self._rows, span))

    def by_error(self, f: Array, c: Array, span: float) -> tuple[Array, Array]:
        """For each sampled error e, the sum of c[i] f(location[i] + e), and its slope in e."""
        curve = self._correlate(f, np.fft.rfft(self._scatter(self._rows, c)))
        return self._gather(self._errors, curve), self._gather(self._errors, self._slope(curve, self._errors, span))

    def _position(self, offset: Array) -> tuple[Array, Array]:
        scaled = offset / self.step
        cell = scaled.astype(np.intp)
        return cell, scaled - cell

    def _scatter(self, position: tuple[Array, Array], weight: Array) -> Array:
        cell, part = position
        upper = np.bincount(cell, weight * part, self._cells)
        return np.bincount(cell, weight, self._cells) - upper + np.roll(upper, 1)

    @staticmethod
    def _gather(position: tuple[Array, Array], curve: Array) -> Array:
        cell, part = position
        return curve[cell] + part * np.diff(curve)[cell]

    def _correlate(self, f: Array, spectrum: Array) -> Array:
        return np.fft.irfft(np.fft.rfft(f[self._classes]) * spectrum.conj(), self._cells)

    def _slope(self, curve: Array, position: tuple[Array, Array], span: float) -> Array:
        index, last, width = np.arange(self._cells), position[0].max() + 1, max(1, round(span / self.step))
        below, above = np.clip(index - width, 0, last - 1), np.minimum(index + width, last)
        return (curve[above] - curve[below]) / ((above - below) * self.step)
