"""How a study drew its rows and assigned their arms. No other code turns clusters, blocks or surveys into variance."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from causaldsl._base.errors import AnalysisError, DataError
from causaldsl._model.assignments import Assignments, Sequences
from causaldsl._model.blocks import Blocks
from causaldsl._model.fit import Fit
from causaldsl._model.survey import Survey
from causaldsl._numerics.arrays import Array
from causaldsl._numerics.codes import in_order_of_appearance, level_within


@dataclass(frozen=True, eq=False)
class Covariance:
    root: Array
    """A row for each unit and a column for each estimate. Its sums of squares and products are the covariance."""
    df: float | None
    """Of the t reference. None for the normal."""
    note: str | None = None
    warnings: tuple[str, ...] = ()

    @property
    def matrix(self) -> Array:
        with np.errstate(invalid="ignore"):
            return self.root.T @ self.root


@dataclass(frozen=True, eq=False, kw_only=True)
class Design:
    """Each array has a value for each row. Codes of clusters, strata and units run from 0, with no gaps."""

    arm: Array
    """0 for control, and from 1 the treated arms in the plan's order."""
    arm_labels: tuple[str, ...]
    weights: Array | None = None
    """Sampling weights, with mean 1."""
    cluster: Array | None = None
    stratum: Array | None = None
    """The randomisation strata."""
    person: Array | None = None
    """Where the design gives people several rows. Each person lies within one cluster."""
    period: Array | None = None
    """Where the arm may change between periods: their ranks in time, from 0. A subset of rows may leave gaps."""
    survey: Survey | None = None
    unit: Array | None = None
    """What inference takes as independent: clusters, and strata too small to split. None where each row is a unit."""
    unit_note: str | None = None
    """For the reader, where strata are units."""
    randomized: bool = False
    in_blocks: bool = False
    chances: tuple[float, ...] | None = None
    """Each treated arm's chance, where the plan declares it and it describes these rows."""
    own_chances: Array | None = None
    """In its place, where the allocation ratio is not the same for all: rows by treated arms."""

    within_periods: bool = False
    """The arms are compared within periods, and `own_chances` are their shares of each period's rows."""

    def __len__(self) -> int:
        return len(self.arm)

    @cached_property
    def units(self) -> int:
        return len(self) if self.unit is None else int(self.unit.max()) + 1

    @cached_property
    def clusters(self) -> int:
        """How many clusters there are; without clusters, how many rows."""
        return len(self) if self.cluster is None else int(self.cluster.max()) + 1

    @cached_property
    def people(self) -> int:
        return len(self) if self.person is None else int(self.person.max()) + 1

    @cached_property
    def unit_strata(self) -> Array:
        """The stratum of each of a survey's units."""
        assert self.survey is not None and self.unit is not None
        return self.survey.stratum[self._first_of_units]

    @property
    def unit_noun(self) -> str:
        if self.units < self.clusters:
            return "independent unit"
        if self.person is not None and self.people == self.clusters:
            return "participant"
        return "row" if self.cluster is None else "cluster"

    def by_unit(self, values: Array) -> Array:
        """Sums over each unit's rows."""
        return values if self.unit is None else np.bincount(self.unit, values, self.units)

    def by_row(self, values: Array) -> Array:
        """Each unit's value, repeated for its rows."""
        return values if self.unit is None else values[self.unit]

    def count_units(self, rows: Array) -> int:
        return int(np.count_nonzero(self.by_unit(rows)))

    def of_clusters(self, values: Array) -> Array | None:
        """Each cluster's value, or None if the rows of some cluster differ. Without clusters, each row's."""
        return values if self.cluster is None else level_within(self.cluster, values)

    @property
    def is_simple(self) -> bool:
        """Whether the rows are independent and count alike, as a model's own covariance supposes."""
        return self.cluster is None and self.weights is None

    @cached_property
    def arm_counts(self) -> Array | None:
        """The rows or clusters of each stratum in each arm. None where clusters span arms or strata."""
        stratum, arm, arms = self.of_clusters(self._strata), self.of_clusters(self.arm), len(self.arm_labels)
        if stratum is None or arm is None:
            return None
        return np.bincount(stratum * arms + arm, minlength=(stratum.max() + 1) * arms).reshape(-1, arms)

    @cached_property
    def blocks(self) -> Blocks | None:
        """None unless units were randomised in blocks."""
        if not self.in_blocks or self.arm_counts is None:
            return None
        first = self._first_of_units
        chances = self.chances if self.own_chances is None else self.own_chances[first]
        return Blocks.of(self._strata[first], self.arm[first], len(self.arm_labels), chances)

    @property
    def _strata(self) -> Array:
        return np.zeros_like(self.arm) if self.stratum is None else self.stratum

    @cached_property
    def _first_of_units(self) -> Array:
        return np.arange(len(self)) if self.unit is None else np.unique(self.unit, return_index=True)[1]

    def bare(self) -> Design:
        """This alone, without what a subclass holds."""
        return Design(**{each.name: getattr(self, each.name) for each in fields(Design)})

    def take(self, rows: Array, copy: Array | None = None) -> Self:
        """The rows given. In a resample, `copy` tells apart the copies of a unit, and each is a unit of its own."""

        def codes(ids: Array | None) -> Array | None:
            if ids is None:
                return None
            return in_order_of_appearance(ids[rows] if copy is None else copy * len(self) + ids[rows])

        chances = None if self.own_chances is None else self.own_chances[rows]
        return replace(
            self,
            arm=self.arm[rows],
            weights=None if self.weights is None else self.weights[rows] / self.weights[rows].mean(),
            cluster=codes(self.cluster),
            person=codes(self.person),
            period=None if self.period is None else self.period[rows],
            stratum=None if self.stratum is None else in_order_of_appearance(self.stratum[rows]),
            survey=self.survey.take(rows) if self.survey and copy is None else None,
            unit=codes(self.unit),
            own_chances=self.period_shares(rows) if self.within_periods else chances,
        )

    def period_shares(self, rows: Array) -> Array:
        """For each of these rows, each treated arm's share of those of its period."""
        totals = self._period_totals(rows)
        return totals[:, 1:] / totals.sum(axis=1, keepdims=True)

    def _period_totals(self, rows: Array) -> Array:
        assert self.period is not None
        period, arms = self.period[rows], len(self.arm_labels)
        weights = None if self.weights is None else self.weights[rows]
        return np.bincount(period * arms + self.arm[rows], weights, (period.max() + 1) * arms).reshape(-1, arms)[period]

    def comparable(self, rows: Array) -> Array:
        """Which of these rows can be compared: all, or within periods those of a period in which they hold each arm."""
        if not self.within_periods:
            return np.ones(len(rows), dtype=bool)
        if not (kept := self._period_totals(rows).min(axis=1) > 0).any():
            raise AnalysisError("no period has rows of every arm")
        return kept

    def covariance(self, fit: Fit, rows: Array | None = None) -> Covariance:
        """The sandwich: the sum of squares of the units' total influence, times G / (G - 1) for G clusters.

        A survey's totals are centred within its strata. It takes no credit for blocks. `rows` are those that the fit
        was made on, if not all.
        """
        assert fit.influence is not None
        rows = np.arange(len(self)) if rows is None else rows
        unit = rows if self.unit is None else self.unit[rows]
        if fit.by_unit:
            # `take` numbers its units as they first occur.
            unit = unit if len(rows) < len(self) else np.arange(self.units)
            unit = unit[np.sort(np.unique(unit, return_index=True)[1])]
        root = np.zeros((self.units, fit.influence.shape[1]))
        np.add.at(root, unit, fit.influence / len(unit))
        if self.survey:
            root = np.column_stack([self.survey.centred(each, self.unit_strata) for each in root.T])
        if (df := self.df_among(rows)) is None:
            return Covariance(root, None if callable(fit.df) else fit.df)
        if not (self.survey or fit.by_unit or fit.corrected):
            root *= np.sqrt((df + 1) / df)
        return Covariance(root, df, self.unit_note)

    def df_among(self, rows: Array) -> int | None:
        """The units that hold these rows, less one or less a survey's strata. None where rows are the units."""
        if self.survey:
            return self.survey.df(rows)
        return None if self.unit is None else max(len(np.unique(self.unit[rows])) - 1, 1)

    def credited(self, deviations: Array, jackknife: bool) -> Covariance:
        """From each unit's effect on each estimate, a column apiece, with the credit that blocks earn.

        With G units the centred sum of squares is multiplied by G / (G - 1), or for a `jackknife` by its inverse.
        `deviations` is overwritten.
        """
        units, blocks = self.units, self.blocks
        for column in deviations.T:
            column -= column.mean()
            if self.survey:
                # With one stratum this changes nothing.
                column[:] = self.survey.centred(column, self.unit_strata) * np.sqrt(1 - 1 / units)
            if blocks is not None:
                column[:] = blocks.credit(column)
        deviations *= np.sqrt((units - 1) / units if jackknife else units / (units - 1))
        warnings: tuple[str, ...] = ()
        if self.in_blocks and blocks is None:
            warnings = ("clusters span arms or strata, so the variance takes no credit for the blocks",)
        if blocks is not None and blocks.imbalance == 1 and len(blocks.split) > units / 2:
            warnings = (
                "the arms are less balanced than blocks would make them, so the variance takes no credit for blocks",
            )
        return Covariance(deviations, self.df(jackknife), self.unit_note, warnings)

    def df(self, jackknife: bool = False) -> float | None:
        """Units less one, and less what the credit for blocks takes. None, for the normal, where rows are the units.

        Where strata are units, they count by Kish's effective number, since a large one is more of the variance.
        """
        if self.survey:
            return self.survey.df()
        spent = self.blocks.contrasts if self.blocks and self.stratum is not None else 0
        if not jackknife and self.unit is None and not spent:
            return None
        units = self.units
        if units < self.clusters:
            first = np.arange(len(self)) if self.cluster is None else np.unique(self.cluster, return_index=True)[1]
            sizes = np.bincount(self.by_row(np.arange(units))[first])
            units = int(sizes.sum() ** 2 // (sizes @ sizes))
            spent = spent * units // self.units
        return max(units - 1 - spent, 1)

    def resample(self, rng: np.random.Generator) -> tuple[Array, Array, Array | None]:
        """One bootstrap resample: its rows, the `copy` of each for `take`, and any factors for their weights."""
        factors = np.ones(1)
        if self.survey:
            units, factors = self.survey.resample(self.unit_strata, rng)
        else:
            units = self._draw_units(rng)
        if not len(units):
            raise AnalysisError("no unit with an analysed row was drawn")
        if self.unit is None:
            return units, np.arange(len(units)), None
        sizes = np.bincount(self.unit)
        copy = np.repeat(np.arange(len(units)), sizes[units])
        within = np.arange(len(copy)) - (np.cumsum(sizes[units]) - sizes[units])[copy]
        rows = np.argsort(self.unit, kind="stable")[(np.cumsum(sizes) - sizes)[units][copy] + within]
        if not (kept := self.comparable(rows)).all():
            rows, copy = rows[kept], copy[kept]
        return rows, copy, factors[copy] if np.ptp(factors) else None

    def _draw_units(self, rng: np.random.Generator) -> Array:
        """Units drawn with replacement.

        A trial keeps its arms' sizes, and under blocks each stratum keeps its arms' shares while its own size varies.
        Strata that are units are drawn whole, from among each other.
        Elsewhere the arms' sizes are part of the sampling error and vary, but never fall below two units.
        """
        arm = None if self.of_clusters(self.arm) is None else self.arm[self._first_of_units]
        if arm is None or not self.randomized:
            while True:
                units = rng.integers(self.units, size=self.units)
                if arm is None or np.bincount(arm[units], minlength=len(self.arm_labels)).min() >= 2:
                    return units
        stratum = np.zeros_like(arm)
        if self.stratum is not None and self.in_blocks and self.arm_counts is not None:
            stratum = self.stratum[self._first_of_units]
            whole = np.bincount(stratum)[stratum] == 1
            if whole.any():
                stratum, arm = in_order_of_appearance(np.where(whole, -1, stratum)), np.where(whole, 0, arm)
        order = np.lexsort((arm, stratum))
        cell = (stratum * len(self.arm_labels) + arm)[order]
        sizes = np.bincount(stratum)
        drawn = rng.multinomial(len(arm), sizes / len(arm))
        of = np.repeat(np.arange(len(sizes)), drawn)
        # Evenly spaced places in each stratum fix the arms' shares; each is then replaced by any unit of its cell.
        place = (np.arange(len(of)) - (np.cumsum(drawn) - drawn)[of] + rng.random(len(sizes))[of]) / drawn[of]
        wanted = cell[(np.cumsum(sizes) - sizes)[of] + (place * sizes[of]).astype(np.intp)]
        return order[rng.integers(np.searchsorted(cell, wanted), np.searchsorted(cell, wanted, side="right"))]

    def reassign(self, rng: np.random.Generator, arm: int = 1) -> Array:
        """Each row's arm, had this treated arm and control been dealt anew as the trial dealt them."""
        return self.assignments(arm).drawn(rng)

    def assignments(self, arm: int, within_clusters: bool = False) -> Assignments:
        """All such dealings. Raises DataError where the plan does not say how the arms were assigned.

        `within_clusters` says that where a cluster holds several arms, its rows were randomised among themselves.
        """
        if not self.randomized:
            raise DataError("the arms were not randomised, so they cannot be dealt anew")
        if self.period is not None and self.cluster is not None and self.of_clusters(self.arm) is None:
            unit = self.cluster if self.person is None else self.person
            if level_within(unit, self._strata) is None:
                cure = "list as `strata` only what does not change between periods"
                raise DataError(
                    "some sequences span the strata, so the plan does not say how they were dealt", help=cure
                )
            return Sequences.over(self.period, self.arm, arm, unit, self._strata)
        if self.own_chances is not None:
            alike = np.unique(np.column_stack([self._strata, self.own_chances]), axis=0, return_inverse=True)[1]
            return replace(self, stratum=alike.ravel(), own_chances=None).assignments(arm, within_clusters)
        if self.cluster is not None and self.of_clusters(self.arm) is not None:
            if self.of_clusters(self._strata) is None:
                raise DataError(
                    "each cluster has one arm, but some span the strata, so the plan does not say how they were "
                    "randomised",
                    help="list as `strata` only what describes whole clusters",
                )
            return Assignments.of(self.arm, arm, self.cluster, self._strata)
        if self.cluster is not None and level_within(self._strata, self.cluster) is None:
            # Where a cluster has no two rows in one arm, as with a pair of eyes, its rows can only change places.
            if within_clusters or np.bincount(self.cluster * len(self.arm_labels) + self.arm).max() == 1:
                stratum = self._strata * self.clusters + self.cluster
                return Assignments.of(self.arm, arm, np.arange(len(self)), stratum)
            raise DataError(
                "some clusters hold more than one arm, and the plan does not say how those were assigned",
                help="if rows were randomised within each cluster, list the cluster among the design's `strata`; "
                "if clusters changed arm between periods, write `design stepped_wedge` or `design crossover`",
            )
        return Assignments.of(self.arm, arm, np.arange(len(self)), self._strata)
