"""One pass over an analysis: every row and summary, for one split into folds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from causaldsl._bind.bound import Bound
from causaldsl._engine.averaging import Averager, Tracking
from causaldsl._engine.crossfit import Findings, Setting
from causaldsl._engine.folds import assign_folds
from causaldsl._engine.formulas import Formula, Row, arms_of
from causaldsl._engine.nuisances import Nuisances
from causaldsl._engine.potential import Method
from causaldsl._engine.summaries import project, summarise
from causaldsl._errors import AnalysisError, counted
from causaldsl._language.plan import Choice, Word, plain_value
from causaldsl._numerics.arrays import Array
from causaldsl._parallel.workers import Workers
from causaldsl._plugins.registry import Registry

_FORMULAS_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class Pass:
    rows: list[Row]
    """The estimates, then the summaries, which have names."""
    nuisances: Nuisances


def options_for(choice: Choice, declared: Sequence[str] | dict) -> dict:
    """The options that a plugin declared, as plain Python values."""
    return {key: plain_value(value) for key, value in choice.options if key in declared}


def estimate(
    bound: Bound, registry: Registry, workers: Workers, tracking: Tracking, repeat: int = 0, fold: Array | None = None
) -> Pass:
    analysis, sample = bound.analysis, bound.sample
    assert analysis.estimator is not None
    for arm, label in enumerate(sample.arm_labels):
        if (count := sample.count_units(sample.arm == arm)) < 2:
            message = f"arm `{label}` has {counted(count, sample.unit_noun)}, which is too few"
            raise AnalysisError(message, help="each arm needs at least 2")
    if fold is None:
        outcomes = map(sample.numbers, analysis.outcomes)
        fold = assign_folds(sample, outcomes, analysis.estimator["folds"], (bound.settings.seed, repeat))
    averager = Averager(sample, tracking)
    nuisances = Nuisances(Setting(bound, registry, workers, tracking, fold, repeat), analysis.estimator, averager)
    offer = registry.offer("estimator", analysis.estimator.name)
    method = Method(offer, options_for(analysis.estimator, offer.value.options), nuisances, averager)
    sets = [analysis.outcomes] if analysis.estimand.variables > 1 else [(each,) for each in analysis.outcomes]
    arms = arms_of(bound)
    rows: list[Row] = []
    for_summaries: dict[tuple, Row] = {}
    with np.errstate(all="ignore"):
        for start in range(0, len(sets), _FORMULAS_AT_ONCE):
            formulas = [Formula(bound, method, each) for each in sets[start : start + _FORMULAS_AT_ONCE]]
            if method.models_means:
                nuisances.prepare_means(
                    [each for formula in formulas for arm, _ in arms for each in formula.modelled_means(arm)]
                )
            for k in range(start, start + len(formulas)):
                formula = formulas.pop(0)
                own = {(k, group, arm): formula.row(group, arm, name) for group in bound.groups for arm, name in arms}
                rows += own.values()
                for group in (g for each in bound.summaries for v, g in enumerate(each.groups) if each.weights[k, v]):
                    for arm, name in arms:
                        for_summaries[k, group, arm] = own.get((k, group, arm)) or formula.row(group, arm, name)
        summaries = [
            row for each in bound.summaries for arm, _ in arms for row in summarise(each, for_summaries, arm, averager)
        ]
        if analysis.along and analysis.along["projection"]:
            summaries += project(bound, rows, averager)
    return Pass([*rows, *summaries], nuisances)


def default_propensity(fitted: Nuisances) -> Nuisances:
    """The analysis's nuisances, with a logistic propensity for the diagnostics if it fitted none."""
    estimator, setting = fitted.estimator, fitted.setting
    if estimator["propensity"] or setting.bound.settings.randomized:
        return fitted
    plain = replace(setting, tracking=Tracking.VALUES, fold=0 * setting.fold, findings=Findings())
    terms = estimator["outcome"]["terms"] if estimator["outcome"] and not estimator["outcome"]["pooled"] else None
    own_terms = (("terms", terms),) if terms and not setting.bound.analysis.covariates else ()
    glm = Choice("glm", (("family", Word("auto")), *own_terms))
    choice = Choice(estimator.name, (("clip", 0.01), ("propensity", glm)))
    return Nuisances(plain, choice, Averager(fitted.sample, Tracking.VALUES))
