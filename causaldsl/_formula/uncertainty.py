"""The joint uncertainty of an analysis's rows: from influence values, the jackknife or the bootstrap."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from causaldsl._bind.bound import Bound
from causaldsl._formula.averaging import Tracking
from causaldsl._formula.blocks import Blocks
from causaldsl._formula.formulas import PointEstimate
from causaldsl._language.methods import all_parametric
from causaldsl._model.quantity import Quantity
from causaldsl._numerics.arrays import Array
from causaldsl._numerics.scores import Risks
from causaldsl._plugins.registry import Registry


@dataclass(frozen=True, eq=False)
class Joint:
    """Estimates and their covariance, on the natural scale. What is undefined is NaN."""

    rows: Sequence[PointEstimate]
    values: Array
    covariance: Array
    df: float | None
    influence: Array | None = None
    warnings: tuple[str, ...] = ()
    own_df: Mapping[int, float | None] = field(default_factory=dict)
    """The rows that have degrees of freedom of their own. `df` is then that of joint tests."""
    scores: Mapping[int, Risks] = field(default_factory=dict)
    """The rows that take score inference."""
    one_variance: bool = False
    """The covariance is a known matrix times one estimated variance, as in a linear model."""

    def df_of(self, row: int) -> float | None:
        return None if row in self.scores else self.own_df.get(row, self.df)


def tracking_for(bound: Bound, registry: Registry) -> Tracking:
    """What the plan's method of inference follows."""
    analysis = bound.analysis
    assert analysis.estimator is not None
    if analysis.inference.name == "influence":
        doubly_robust = registry.estimator(analysis.estimator.name).doubly_robust
        # A quantile has no jackknife to keep its error right when one model is wrong, so its influence does that.
        # The overlap population moves with the fitted propensity, and a censored composite rests on its weights.
        follows = analysis.estimand.rough or "overlap" in analysis.estimand.populations or analysis.rests_on_weights
        corrected = follows and all_parametric(analysis.estimator, registry)
        return Tracking.SCORES if doubly_robust and not corrected else Tracking.SANDWICH
    return Tracking.VALUES if analysis.inference.name == "bootstrap" else Tracking.JACKKNIFE


def values_of(rows: Sequence[PointEstimate]) -> Array:
    return np.array([np.nan if row.quantity is None else row.quantity.value for row in rows], dtype=float)


def reference_df(bound: Bound, tracking: Tracking) -> float | None:
    """Units less one, and less what the credit for blocks takes. None, for the normal, where rows are the units.

    Where strata are units, they count by Kish's effective number, since a large one is more of the variance.
    """
    sample, blocks = bound.sample, Blocks.of(bound)
    if sample.survey:
        return sample.survey.df()
    spent = blocks.contrasts if blocks and sample.stratum is not None else 0
    if tracking is not Tracking.JACKKNIFE and sample.unit is None and not spent:
        return None
    units = sample.units
    if units < sample.clusters:
        first = np.arange(len(sample)) if sample.cluster is None else np.unique(sample.cluster, return_index=True)[1]
        sizes = np.bincount(sample.by_row(np.arange(units))[first])
        units = int(sizes.sum() ** 2 // (sizes @ sizes))
        spent = spent * units // sample.units
    return max(units - 1 - spent, 1)


def tail_df(row: PointEstimate) -> float:
    """Satterthwaite's degrees of freedom for a variance that is the sum of these squared deviations.

    With kurtosis k in G units they are 2 G / (k - 1), which is G for normal deviations.
    """
    if row.quantity is None or row.quantity.deviations is None:
        return np.inf
    squares = (row.quantity.deviations - row.quantity.deviations.mean()) ** 2
    spread = len(squares) * squares.var()
    return float(2 * squares.sum() ** 2 / spread) if spread > 0 else np.inf


def from_deviations(rows: list[PointEstimate], bound: Bound, tracking: Tracking) -> Joint:
    """With G units and influence values u, the covariance is var(u) / G. The rows give up their deviations."""
    units, survey = bound.sample.units, bound.sample.survey
    blocks = Blocks.of(bound)
    influence = np.empty((units, len(rows)), order="F")
    for j, row in enumerate(rows):
        deviations = row.quantity.deviations if row.quantity else None
        if row.quantity is None or deviations is None:
            influence[:, j] = np.nan
            continue
        deviations = deviations - deviations.mean()
        if survey:
            # With one stratum this changes nothing.
            deviations = survey.centred(deviations, bound.sample.unit_strata) * np.sqrt(1 - 1 / units)
        if blocks is not None:
            deviations = blocks.credit(deviations)
        influence[:, j] = deviations * (units - 1 if tracking is Tracking.JACKKNIFE else units)
        rows[j] = replace(row, quantity=Quantity(row.quantity.value))
    with np.errstate(invalid="ignore"):
        covariance = influence.T @ influence / (units * (units - 1))
    warnings: tuple[str, ...] = ()
    if bound.settings.design.in_blocks and blocks is None:
        warnings = ("clusters span arms or strata, so the variance takes no credit for the blocks",)
    if blocks is not None and blocks.imbalance == 1 and len(blocks.split) > units / 2:
        warnings = (
            "the arms are less balanced than blocks would make them, so the variance takes no credit for blocks",
        )
    return Joint(rows, values_of(rows), covariance, reference_df(bound, tracking), influence, warnings)


def median_of(repeats: Sequence[Joint]) -> Joint:
    """The median estimate, with the median of variance plus squared distance from it (Chernozhukov et al. 2018).

    Correlations and influence values are averaged. A row that is undefined in any repeat is undefined.
    """
    if len(repeats) == 1:
        return repeats[0]
    values = np.median([each.values for each in repeats], axis=0)
    matrices = [each.covariance + np.outer(each.values - values, each.values - values) for each in repeats]
    mean = np.mean(matrices, axis=0)
    with np.errstate(all="ignore"):
        ratio = np.sqrt(
            np.where(np.diag(mean) == 0, 0, np.median([np.diag(each) for each in matrices], axis=0) / np.diag(mean))
        )
    rows = [
        next((row for row in same if row.quantity is None), same[0])
        for same in zip(*(each.rows for each in repeats), strict=True)
    ]
    influence = None if repeats[0].influence is None else np.mean([each.influence for each in repeats], axis=0)  # type: ignore[arg-type]
    return replace(repeats[0], rows=rows, values=values, covariance=mean * np.outer(ratio, ratio), influence=influence)
