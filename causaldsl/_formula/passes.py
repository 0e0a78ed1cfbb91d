"""The passes that give an analysis its estimates and their covariance, with what thin data call for."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from causaldsl._base.corrections import Correction
from causaldsl._base.errors import AnalysisError
from causaldsl._bind.bound import Bound
from causaldsl._bind.hooks import repeated
from causaldsl._bind.runtime import Runtime
from causaldsl._formula.averaging import Tracking
from causaldsl._formula.cautions import is_crowded, or_logarithms
from causaldsl._formula.crossfit import Findings
from causaldsl._formula.estimation import Pass, estimate
from causaldsl._formula.nuisances import Nuisances
from causaldsl._formula.refits import delete_exactly, dominant_units, large_clusters
from causaldsl._formula.score import FEW_EVENTS, with_scores
from causaldsl._formula.uncertainty import from_deviations, median_of, tail_df, tracking_for
from causaldsl._inference.joint import Joint, values_of
from causaldsl._language.methods import all_parametric
from causaldsl._parallel.workers import Workers
from causaldsl._plugins.registry import Registry

_UNSTEADY_DF = 50
_VERY_UNSTEADY_DF = 15
"""Satterthwaite's degrees of freedom replace the usual ones below the first of these under the jackknife, and below
the second under other methods."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimated(Joint):
    tracking: Tracking
    nuisances: Nuisances
    """Those of the first repeat."""
    findings: list[Findings]
    """Those of each repeat."""


def estimate_jointly(bound: Bound, runtime: Runtime, errors: bool = True) -> Joint:
    """Every row and summary, over all the repeats, under the plan's method of inference.

    With `errors` it is an `Estimated`. Without, the covariance may be left out.
    """
    estimator, registry = bound.analysis.estimator, runtime.registry
    errors = errors or bound.analysis.inference.name == "score"
    joint = done = repeated(_own_estimates, bound, runtime, errors).with_arms_apart()
    if not errors:
        return joint
    bound = replace(bound, with_arms=False)
    assert estimator is not None and isinstance(done, Estimated)
    corrections = done.findings[0].corrections
    if done.tracking is Tracking.VALUES and _compares_spreads(bound):
        scores = estimate(bound, registry, runtime.workers, Tracking.SCORES).rows
        joint = _with_tail_df(joint, list(map(tail_df, scores)), _VERY_UNSTEADY_DF)
    joint = with_scores(joint, bound)
    if joint.own_df:
        corrections.setdefault(Correction.SPREAD)
    if joint.own_df and done.tracking is not Tracking.JACKKNIFE:
        cure = "use `inference jackknife`" if all_parametric(estimator, registry) else "compare quantiles instead"
        cure += or_logarithms(bound)
        warning = f"a few rows give much of the variance, so the intervals may be too narrow; {cure}"
        joint = replace(joint, warnings=(*joint.warnings, warning))
    is_exact = bound.settings.single_arm and not bound.analysis.compounds
    if joint.scores and bound.analysis.inference.name != "score" and not is_exact:
        corrections[Correction.FEW_CENSORED_EVENTS if bound.analysis.compounds else Correction.FEW_EVENTS] = (
            f"Where an arm has fewer than {FEW_EVENTS} events or non-events, the intervals and tests are those of "
            "`inference score`."
        )
    if (blocks := bound.sample.blocks) and bound.sample.stratum is not None and blocks.small.any():
        corrections.setdefault(Correction.BLOCKS)
    is_curve = any(group.basis is not None for group in bound.groups)
    if is_curve and bound.sample.cluster is not None and done.tracking is not Tracking.VALUES:
        corrections.setdefault(Correction.CLUSTERED_CURVE)
    return _with_survey_df(joint, bound)


def _own_estimates(bound: Bound, runtime: Runtime, errors: bool) -> Joint:
    registry, workers = runtime.registry, runtime.workers
    if errors:
        tracking = tracking_for(bound, registry)
        return _over_repeats(bound, registry, workers, tracking, _need_for_leverage(bound, tracking, registry))
    assert bound.analysis.estimator is not None
    repeats = range(bound.analysis.estimator.repeats)
    passes = [estimate(bound, registry, workers, Tracking.VALUES, repeat).rows for repeat in repeats]
    values = values_of(passes[0]) if len(passes) == 1 else np.median(list(map(values_of, passes)), axis=0)
    return Joint(passes[0], values, np.full((len(values),) * 2, np.nan), None)


def _compares_spreads(bound: Bound) -> bool:
    return bound.analysis.estimand.all_need("second_moment")


def _need_for_leverage(bound: Bound, tracking: Tracking, registry: Registry) -> tuple[Correction, str] | None:
    """Why plain influence values would be too small here, if they would."""
    estimator = bound.analysis.estimator
    assert estimator is not None
    if tracking not in (Tracking.SCORES, Tracking.SANDWICH) or not all_parametric(estimator, registry):
        return None
    if bound.sharing is not None:
        return Correction.SPARSE_FACTOR, "some levels have few rows"
    if bound.analysis.estimand.rough:
        if is_crowded(bound):
            return Correction.CROWDED_QUANTILE, "the models have few rows for each term"
        if len(large_clusters(bound.sample)):
            return Correction.CROWDED_QUANTILE, "some clusters are large"
    return None


def _over_repeats(
    bound: Bound, registry: Registry, workers: Workers, tracking: Tracking, need: tuple[Correction, str] | None
) -> Estimated:
    assert bound.analysis.estimator is not None
    tracking = Tracking.JACKKNIFE if need else tracking
    repeats, findings, first, freedom = [], [], None, []
    for repeat in range(bound.analysis.estimator.repeats):
        done = estimate(bound, registry, workers, tracking, repeat)
        if _relies_on_one_model(done, tracking, registry):
            return _over_repeats(bound, registry, workers, Tracking.SANDWICH, None)
        first = first or done.nuisances
        findings.append(done.nuisances.fitting.findings)
        if tracking is Tracking.JACKKNIFE and not bound.analysis.estimand.rough:
            large = large_clusters(bound.sample)
            units = [
                np.union1d(large, dominant_units(row)) if _compares_spreads(bound) and not row.is_of_arm else large
                for row in done.rows
            ]
            if any(map(len, units)):
                delete_exactly(done, units, bound, registry)
                findings[0].corrections.setdefault(Correction.LARGE_UNITS if len(large) else Correction.SPREAD)
        if _compares_spreads(bound):
            freedom.append([tail_df(row) for row in done.rows if not row.is_of_arm])
        repeats.append(from_deviations(done.rows, bound.sample, tracking))
    assert first is not None
    joint = median_of(repeats)
    if freedom:
        below = _UNSTEADY_DF if tracking is Tracking.JACKKNIFE else _VERY_UNSTEADY_DF
        joint = _with_tail_df(joint, np.median(freedom, axis=0).tolist(), below)
    if need:
        findings[0].corrections[need[0]] = f"The standard errors allow for leverage, as the jackknife's do: {need[1]}."
    return Estimated(**vars(joint), tracking=tracking, nuisances=first, findings=findings)


def _relies_on_one_model(done: Pass, tracking: Tracking, registry: Registry) -> bool:
    """Whether an estimator that is declared doubly robust left a nuisance unused, so that the other's error counts.

    Raises where that error has no formula.
    """
    estimator = done.nuisances.estimator
    if tracking is Tracking.VALUES or len(done.used) != 1 or not registry.estimator(estimator.name).doubly_robust:
        return False
    if not all_parametric(estimator, registry) or ("outcome" in done.used and estimator.transform in ("auto", "ranks")):
        raise AnalysisError(
            f"`{estimator.name}` uses only the {min(done.used)} model, so it is not doubly robust, and inherits an "
            "error of that model which has no formula",
            help="use `inference bootstrap`",
        )
    return tracking is Tracking.SCORES


def _with_tail_df(joint: Joint, freedom: list[float], below: float) -> Joint:
    """Rows whose variance is unsteady take their own degrees of freedom, and joint tests the harmonic mean of all."""
    usual = joint.df or np.inf
    own = {j: max(df, 1.0) for j, df in enumerate(freedom) if df < min(below, usual)}
    if not own:
        return joint
    each_row = [own.get(j, usual) for j in range(len(freedom))]
    joint_df = float(len(each_row) / np.reciprocal(each_row, dtype=float).sum())
    return replace(joint, df=joint_df, own_df={j: None if df == np.inf else df for j, df in enumerate(each_row)})


def _with_survey_df(joint: Joint, bound: Bound) -> Joint:
    """A subgroup of a survey has the degrees of freedom of the strata that it reaches. Joint tests keep them all."""
    if (survey := bound.sample.survey) is None:
        return joint
    own = dict(joint.own_df)
    for j, row in enumerate(joint.rows):
        if row.group.rows is not None and row.group.rows.any():
            own[j] = min(survey.df(row.group.rows != 0), joint.df_of(j) or np.inf)
    return replace(joint, own_df=own)
