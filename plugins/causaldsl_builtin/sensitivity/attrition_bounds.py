"""Lee's (2009) bounds, with the interval of Imbens and Manski (2004).

If an arm has the share s of its outcomes and the other arm has s' < s, then s'/s of its observed members would be
observed in either arm. Their mean lies between that of its lowest and that of its highest s'/s.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from causaldsl._base.results import AnalysisResult, Estimate, SensitivityRow
from causaldsl._bind.allocation import declared_chances, with_allocation
from causaldsl._bind.bound import Bound
from causaldsl._bind.cache import Cache
from causaldsl._bind.design import fit_to_design, in_order_of_values
from causaldsl._bind.hooks import FormsGroups
from causaldsl._bind.sample import Sample, crossed
from causaldsl._bind.units import survey_of
from causaldsl._inference.joint import PointEstimate
from causaldsl._language.clause import offering
from causaldsl._language.printer import label
from causaldsl._model.quantity import Quantity
from causaldsl._numerics.arrays import Array
from causaldsl._numerics.maxima import tail
from causaldsl._plugins.registry import Registry
from causaldsl._render.numbers import level_text
from causaldsl._simulate.worlds import World
from causaldsl_builtin.sensitivity.kind import SensitivityKind

_STREAM = 0x1EE
_TOO_FEW = "an arm has fewer than two outcomes"
_SIMULATED = "Lee's lower bound", "Lee's upper bound", "effect in the always observed"


@dataclass(frozen=True, eq=False)
class _Arm:
    """One arm's rows in one group. Those that have the outcome are in its order."""

    everyone: Array
    seen: Array
    values: Array

    @staticmethod
    def of(y: Array, rows: Array) -> _Arm:
        seen = np.flatnonzero(rows & ~np.isnan(y))
        seen = seen[np.argsort(y[seen], kind="stable")]
        return _Arm(np.flatnonzero(rows), seen, y[seen])

    def share(self, weights: Array) -> float:
        return float(weights[self.seen].sum() / weights[self.everyone].sum())

    def trimmed_means(self, weights: Array, kept: float) -> Array:
        """Of the lowest and of the highest `kept` of the observed. The row at the cut counts in part."""
        mass = weights[self.seen] / weights[self.seen].sum()
        below = np.cumsum(mass) - mass
        return np.array([np.clip(kept - each, 0, mass) @ self.values for each in (below, 1 - below - mass)]) / kept


def _bounds(treated: _Arm, control: _Arm, weights: Array) -> Array:
    shares = np.array([treated.share(weights), control.share(weights)])
    ours, theirs = shares.min() / shares
    return treated.trimmed_means(weights, ours) - control.trimmed_means(weights, theirs)[::-1]


def _as_randomised(bound: Bound) -> Bound:
    """The analysis of everyone in the population who has an arm, whatever else they lack, with no gap filled in."""
    sample, settings, cohort = bound.sample, bound.settings, bound.cohort
    assert cohort is not None
    nesting = [sample.variables[each] for each in (*settings.survey_strata, settings.cluster) if each]
    needed = (settings.cluster, settings.weights, *settings.strata, *settings.survey_strata)
    known = [sample.variables[each].values for each in (*needed, *settings.design.own_chances) if each]
    rows = np.flatnonzero(cohort.ledger.kept & ~np.isnan([cohort.arm, *known]).any(axis=0))
    cluster = crossed([each.take(rows) for each in nesting])[0] if nesting else None
    whole = replace(
        sample,
        variables=dict(cohort.ledger.variables),
        positions=rows,
        arm=cohort.arm[rows].astype(np.intp),
        weights=sample.variables[settings.weights].values[rows] if settings.weights else None,
        cluster=cluster,
        unit=cluster,
        together=cluster,
        survey=survey_of(nesting, settings.survey_strata, rows) if settings.survey_strata else None,
        cache=Cache(),
    )
    whole = replace(
        whole,
        stratum=crossed([whole.column(each) for each in settings.strata])[0] if settings.strata else None,
        own_chances=declared_chances(whole, settings.design.own_chances),
    )
    groups = next((each.groups(whole) for each in offering(bound.analysis.clauses, FormsGroups)), bound.groups)
    clauses = tuple(each for each in bound.analysis.clauses if each.word != "using")
    unadjusted = replace(bound.analysis, covariates=(), clauses=clauses)
    everyone = replace(bound, analysis=unadjusted, sample=whole, groups=groups, summaries=(), terms={(): ()})
    return fit_to_design(in_order_of_values(with_allocation(everyone)), Registry())


def _weights(sample: Sample) -> Array:
    """Any sampling weights, over each row's chance of its own arm where that varies."""
    weights = np.ones(len(sample)) if sample.weights is None else sample.weights
    if sample.own_chances is None:
        return weights
    chances = np.column_stack([1 - sample.own_chances.sum(axis=1), sample.own_chances])
    return weights / chances[np.arange(len(sample)), sample.arm]


@dataclass(frozen=True, eq=False)
class _Bounds:
    values: Array
    errors: Array
    df: float | None
    shares: tuple[float, float]
    """Of the treated and of the controls who have the outcome."""

    def interval(self, alpha: float) -> list[float]:
        """The critical value is two-sided where the bounds meet, and one-sided where they are far apart."""
        width = max(self.values[1] - self.values[0], 0) / self.errors.max() if self.errors.any() else 0.0
        critical = optimize.brentq(lambda c: tail(c, self.df) + tail(c + width, self.df) - alpha, 0, 1e6)
        return (self.values + critical * self.errors * (-1, 1)).tolist()


def _estimated(result: AnalysisResult, bound: Bound, reps: int) -> Iterator[tuple[Estimate, _Bounds | None]]:
    bound = _as_randomised(bound)
    sample, weights = bound.sample, _weights(bound.sample)
    outcomes = {label(each): sample.numbers(each) for each in bound.analysis.outcomes}
    groups = {each.label: True if each.rows is None else each.rows > 0 for each in bound.groups}
    pairs = []
    for row in result.estimates:
        arms = (sample.arm_labels.index(row.arm) if row.arm else 1, 0)
        pairs.append([_Arm.of(outcomes[row.outcome or ""], groups[row.group] & (sample.arm == arm)) for arm in arms])
    draws = np.empty((reps, len(pairs), 2))
    with np.errstate(all="ignore"):
        for number in range(reps):
            rows, _, factors = sample.resample(np.random.default_rng([bound.settings.seed, _STREAM, number]))
            drawn = weights * np.bincount(rows, factors, len(sample))
            draws[number] = [_bounds(a, b, drawn) if len(a.seen) and len(b.seen) else (0, 0) for a, b in pairs]
    for row, (treated, control), own in zip(result.estimates, pairs, draws.transpose(1, 0, 2), strict=True):
        if min(len(treated.seen), len(control.seen)) < 2:
            yield row, None
            continue
        bounds, shares = _bounds(treated, control, weights), (treated.share(weights), control.share(weights))
        errors = np.nanstd(own, axis=0, ddof=1) * np.sqrt(1 if sample.survey else sample.units / (sample.units - 1))
        df = sample.df_among(np.append(treated.everyone, control.everyone))
        yield row, _Bounds(bounds, errors, df, shares)


def attrition_rows(kind: SensitivityKind, result: AnalysisResult, bound: Bound, reps: int) -> Iterator[SensitivityRow]:
    for row, found in _estimated(result, bound, reps):
        if found is None:
            yield kind.row("bounds", "Lee's bounds", row, undefined=_TOO_FEW)
            continue
        bounds, shares, (lower, upper) = found.values, found.shares, found.interval(result.alpha)
        yield kind.row("bounds", "Lee's bounds", row, lower=bounds[0], upper=bounds[1], detail=_sentence(*shares))
        yield kind.row("bounds_interval", f"Their {level_text(result.alpha)} interval", row, lower=lower, upper=upper)
        yield kind.row("trimmed", "Share trimmed", row, value=1 - min(shares) / max(shares), is_share=True)


def simulated_bounds(result: AnalysisResult, bound: Bound, reps: int) -> Iterator[Estimate]:
    """Each bound with an interval of its own, and the interval for the effect, which has no estimate."""
    for row, found in _estimated(result, bound, reps):
        lowest, highest, effect = (Estimate(row.outcome, row.group, row.arm, name=name) for name in _SIMULATED)
        if found is None:
            yield from (replace(each, undefined=_TOO_FEW) for each in (lowest, highest, effect))
            continue
        for each, value, se in zip((lowest, highest), found.values, found.errors, strict=True):
            lower, upper = replace(found, values=np.full(2, value), errors=np.full(2, se)).interval(result.alpha)
            yield replace(each, estimate=value, se=se, lower=lower, upper=upper)
        lower, upper = found.interval(result.alpha)
        yield replace(effect, lower=lower, upper=upper)


def true_bounds(bound: Bound, world: World) -> Iterator[PointEstimate]:
    """From each person's outcome in each arm, as it would be seen there."""
    sample = bound.sample
    weights = np.ones(len(sample)) if sample.weights is None else sample.weights
    worlds = [world.given(sample.treatment, world.level(arm)) for arm in range(len(sample.arm_labels))]
    for outcome in bound.analysis.outcomes:
        seen = [each.values(outcome, as_seen=True) for each in worlds]
        for group, (arm, arm_name) in itertools.product(bound.groups, bound.arms):
            rows = np.ones(len(sample), dtype=bool) if group.rows is None else group.rows > 0
            always, reason, values = rows & ~np.isnan(effects := seen[arm] - seen[0]), None, np.zeros(3)
            if world.held:
                reason = "Lee's bounds have no true value where an intercurrent event is supposed away"
            elif not always.any():
                reason = "no one would be observed in both arms"
            else:
                values[:2] = _bounds(_Arm.of(seen[arm], rows), _Arm.of(seen[0], rows), weights)
                values[2] = np.average(effects[always], weights=weights[always])
            for name, value in zip(_SIMULATED, values, strict=True):
                quantity = None if reason else Quantity(value)
                yield PointEstimate(label(outcome), group, arm_name, quantity, reason, name=name)


def _sentence(treated: float, control: float) -> str:
    return (
        f"The outcome is missing for {1 - treated:.1%} of the treated and {1 - control:.1%} of the controls. The "
        "bounds are unadjusted, and are on the effect in those who would be observed in either arm, if assignment "
        "moves everyone's chance of that in one direction."
    )
