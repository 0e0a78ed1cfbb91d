"""One pass over an analysis: every row and summary, for one split into folds."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from causaldsl._base.errors import AnalysisError, counted
from causaldsl._bind.bound import Bound
from causaldsl._formula.averaging import Averager, Tracking
from causaldsl._formula.crossfit import Findings, Fitting
from causaldsl._formula.folds import assign_folds
from causaldsl._formula.formulas import Formula
from causaldsl._formula.hooks import AddsRows
from causaldsl._formula.nuisances import Nuisances
from causaldsl._formula.potential import Method
from causaldsl._formula.uncertainty import with_variance_only
from causaldsl._inference.joint import PointEstimate
from causaldsl._inference.summaries import summarise
from causaldsl._language.choices import EstimatorChoice, LearnerChoice
from causaldsl._language.clause import offering
from causaldsl._language.records import Word
from causaldsl._model.quantity import settle
from causaldsl._numerics.arrays import Array
from causaldsl._parallel.workers import Workers
from causaldsl._plugins.registry import Registry

_FORMULAS_AT_ONCE, _ARMS_AT_ONCE = 256, 10


@dataclass(frozen=True, eq=False)
class Pass:
    rows: list[PointEstimate]
    """The estimates, then the summaries, any ingredients and any arms' own values, which have names."""
    nuisances: Nuisances
    used: set[str]
    """The nuisances that the estimator asked for."""


def method_for(
    bound: Bound, registry: Registry, workers: Workers, tracking: Tracking, repeat: int = 0, fold: Array | None = None
) -> Method:
    """The analysis's estimator on its folds. Fits that the sample has kept are not made again."""
    analysis, sample = bound.analysis, bound.sample
    assert analysis.estimator is not None
    averager = Averager(sample, tracking)
    for arm, label in enumerate(sample.arm_labels):
        if (count := sample.count_units(sample.arm == arm)) < averager.fewest_units:
            message = f"arm `{label}` has {counted(count, sample.unit_noun)}, which is too few"
            raise AnalysisError(message, help="each arm needs at least 2")
    if fold is None:
        outcomes = map(sample.numbers, analysis.outcomes)
        fold = assign_folds(sample, outcomes, analysis.estimator.folds, (bound.settings.seed, repeat))
    nuisances = Nuisances(Fitting(bound, registry, workers, tracking, fold, repeat), analysis.estimator, averager)
    offer = registry.offer("estimator", analysis.estimator.name)
    return Method(offer, analysis.estimator.keywords(offer.value.options), nuisances, averager)


def estimate(
    bound: Bound, registry: Registry, workers: Workers, tracking: Tracking, repeat: int = 0, fold: Array | None = None
) -> Pass:
    method = method_for(bound, registry, workers, tracking, repeat, fold)
    analysis, nuisances, averager = bound.analysis, method.nuisances, method.averager
    sets = [analysis.outcomes] if analysis.estimand.variables > 1 else [(each,) for each in analysis.outcomes]
    arms = bound.arms
    rows: list[PointEstimate] = []
    ingredients: list[PointEstimate] = []
    of_arms: list[PointEstimate] = []
    for_summaries: dict[tuple, PointEstimate] = {}
    with np.errstate(all="ignore"):
        for start in range(0, len(sets), _FORMULAS_AT_ONCE):
            formulas = [Formula(bound, method, each) for each in sets[start : start + _FORMULAS_AT_ONCE]]
            if method.models_means:
                nuisances.prepare_means(
                    [each for formula in formulas for arm, _ in arms for each in formula.modelled_means(arm)]
                )
            for k in range(start, start + len(formulas)):
                if bound.with_arms and not (k - start) % _ARMS_AT_ONCE:
                    of_arms += _of_arms(formulas[:_ARMS_AT_ONCE], bound, tracking)
                formula = formulas.pop(0)
                own = {(k, group, arm): formula.row(group, arm, name) for group in bound.groups for arm, name in arms}
                rows += own.values()
                ingredients += (each for (_, _, arm), row in own.items() for each in formula.ingredients(row, arm))
                for group in (g for each in bound.summaries for v, g in enumerate(each.groups) if each.weights[k, v]):
                    for arm, name in arms:
                        for_summaries[k, group, arm] = own.get((k, group, arm)) or formula.row(group, arm, name)
            settle(row.quantity._deviations for row in (*rows, *for_summaries.values()) if row.quantity)
        summaries = [
            row
            for each in bound.summaries
            for arm, _ in arms
            for row in summarise(each, for_summaries, arm, averager.size)
        ]
        for clause in offering(analysis.clauses, AddsRows):
            summaries += clause.further_rows(bound, rows, averager)
    return Pass([*rows, *summaries, *ingredients, *of_arms], nuisances, method.used)


def _of_arms(formulas: list[Formula], bound: Bound, tracking: Tracking) -> list[PointEstimate]:
    """They come first, and the effects take their deviations from them. A large cluster's are yet to change."""
    rows = [row for formula in formulas for group in bound.groups for row in formula.of_arms(group)]
    settle(row.quantity._deviations for row in rows if row.quantity)
    return [with_variance_only(row, bound.sample, tracking) for row in rows] if bound.sample.cluster is None else rows


def default_propensity(fitted: Nuisances) -> Nuisances:
    """The analysis's nuisances, with a logistic propensity for the diagnostics if it fitted none."""
    estimator, fitting = fitted.estimator, fitted.fitting
    if estimator.propensity or fitting.bound.settings.randomized:
        return fitted
    plain = replace(fitting, tracking=Tracking.VALUES, fold=0 * fitting.fold, findings=Findings())
    outcome = estimator.outcome
    terms = outcome.terms if outcome and not outcome.pooled and not fitting.bound.analysis.covariates else None
    glm = LearnerChoice("glm", extra=(("family", Word("auto")),), terms=terms)
    choice = EstimatorChoice(estimator.name, clip=0.01, propensity=glm, folds=1, repeats=1)
    return Nuisances(plain, choice, Averager(fitted.sample, Tracking.VALUES))
