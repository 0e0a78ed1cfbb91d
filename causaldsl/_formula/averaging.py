"""Averages of row values over a group, with each unit's effect on them."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import Any

import numpy as np

from causaldsl._bind.sample import Sample
from causaldsl._model.groups import EVERYONE, Group
from causaldsl._model.quantity import Quantity, Rows
from causaldsl._numerics.arrays import Array, inverse_root

_SMALLEST_REST = 1e-3


class Tracking(Enum):
    """How much of the data's effect on an estimate is followed."""

    VALUES = "the estimates alone"
    SCORES = "influence values, with the nuisances taken as known"
    SANDWICH = "influence values that account for the fitted models"
    JACKKNIFE = "the effect of deleting each unit"

    @property
    def follows_models(self) -> bool:
        return self in (Tracking.SANDWICH, Tracking.JACKKNIFE)


@dataclass(frozen=True, eq=False)
class _Smoother:
    share: Array
    """Weights that sum to 1 and give the average."""
    unit_share: Array
    """Each unit's leverage."""
    fit: Array | None = None
    """For a curve, the matrix that takes row values to the basis's coefficients."""
    without_own: Array | None = None
    """For a curve under clusters, each residual's weight in the change when its cluster is deleted."""

    @cached_property
    def rest(self) -> Array | float:
        rest = np.maximum(1 - self.unit_share, _SMALLEST_REST)
        return rest if np.ptp(rest) else float(rest.flat[0])


@dataclass(frozen=True, eq=False)
class _Spread:
    """A single estimate as a source that every row depends on."""

    deviations: Array

    def effect(self, sensitivity: Array) -> Array:
        return sensitivity.sum(axis=-1, keepdims=True) * self.deviations


def _total(share: Array, values: Array) -> Any:
    """A number; or where there is a row for each of several copies, a column of them."""
    total = np.vecdot(share, values)
    return total[:, None] if total.ndim else total


class Averager:
    def __init__(self, sample: Sample, tracking: Tracking) -> None:
        self.sample, self.tracking = sample, tracking
        self._smoothers: dict[Group, _Smoother] = {}

    @property
    def fewest_units(self) -> int:
        """Of an arm. A variance needs two, but the jackknife of a small stepped wedge refits with one."""
        return 1 if self.sample.within_periods and self.tracking is Tracking.VALUES else 2

    def mass(self, group: Group) -> Array:
        """Each row's sampling weight times its membership of the group."""
        weights = np.ones(len(self.sample)) if self.sample.weights is None else self.sample.weights
        return weights if group.rows is None else weights * group.rows

    def share(self, group: Group, per: Array | float = 1.0) -> Array:
        """The weights with which `average` sums the rows."""
        share = self._smoother(group).share
        return share if isinstance(per, float) else share / (share @ per)

    def average(self, values: Rows | Array, group: Group, per: Rows | Array | float = 1.0) -> Quantity:
        """The group's mean of `values` over its mean of `per`, which is 1.0 or has a value for each row.

        Unit g's deviation is (sum over its rows of share x residual, at the fits without g, plus the effect of g on
        every row through the fits) / (1 - g's share). The influence function leaves out the "without" and the divisor.
        """
        rows = values if isinstance(values, Rows) else Rows(values)
        smoother = self._smoother(group)
        share, leverage = smoother.share, smoother.unit_share
        if smoother.fit is not None and not isinstance(per, float):
            return self.average(rows, group) / self.average(per, group)
        if not isinstance(per, float):
            divisor = per.value if isinstance(per, Rows) else per
            share = share / _total(share, divisor)
            leverage = self.sample.by_unit(share * divisor)
        value = _total(share, rows.value)
        if self.tracking is Tracking.VALUES:
            return Quantity(value)
        fitted: Any = per * value if smoother.fit is None else group.basis @ (smoother.fit @ rows.value)
        residual = rows - fitted
        own = residual.value if residual.held_out is None else residual.held_out
        deviations: Any = self.sample.by_unit(share * own) if smoother.without_own is None else np.zeros(len(leverage))
        for source, partial in residual.partials.items():
            deviations = deviations + source.effect(share * partial)
        if self.tracking is Tracking.JACKKNIFE:
            deviations /= smoother.rest if isinstance(per, float) else np.maximum(1 - leverage, _SMALLEST_REST)
        if smoother.without_own is not None:
            deviations += self.sample.by_unit(smoother.without_own * own)
        return Quantity(value, deviations)

    def size(self, group: Group) -> Quantity:
        """The group's share of everyone."""
        return self.average(np.ones(len(self.sample)) if group.rows is None else group.rows * 1.0, EVERYONE)

    def per_row(self, quantity: Quantity) -> Rows:
        """An estimate as a value that every row shares."""
        value = np.zeros(len(self.sample)) + quantity.value
        if quantity.deviations is None or not self.tracking.follows_models:
            return Rows(value)
        held_out = value - self.sample.by_row(quantity.deviations) if self.tracking is Tracking.JACKKNIFE else None
        return Rows(value, {_Spread(quantity.deviations): 1.0}, held_out)

    def _smoother(self, group: Group) -> _Smoother:
        if group not in self._smoothers:
            mass = self.mass(group)
            share = mass / mass.sum(axis=-1, keepdims=True)
            smoother = _Smoother(share, self.sample.by_unit(share))
            if group.basis is not None:
                root, _ = inverse_root((group.basis.T * share) @ group.basis)
                whitened = group.basis @ root
                fit = root @ (whitened.T * share)
                if self.sample.unit is None:
                    smoother = _Smoother(group.point @ fit, share * (whitened**2).sum(axis=1), fit)
                else:
                    without_own = self._without_own(whitened, share, group.point @ root)
                    smoother = _Smoother(group.point @ fit, smoother.unit_share, fit, without_own)
            self._smoothers[group] = smoother
        return self._smoothers[group]

    def _without_own(self, basis: Array, share: Array, point: Array) -> Array | None:
        """point' (I - H_g)^-1 b_i share_i for row i of cluster g, where the basis b is orthonormal under `share`."""
        if self.tracking is Tracking.VALUES:
            return None
        leverage = np.array([[self.sample.by_unit(share * a * b) for a in basis.T] for b in basis.T]).T
        sizes, axes = np.linalg.eigh(leverage)
        inflation = np.where(sizes < 1 - 1e-7, 1 / np.maximum(1 - sizes, _SMALLEST_REST), 0)
        directions = np.einsum("gjk,gk->gj", axes, inflation * (point @ axes))
        return share * np.einsum("ij,ij->i", basis, self.sample.by_row(directions))
