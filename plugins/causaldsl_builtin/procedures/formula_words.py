"""What the terminal, `explain` and the documents say of an analysis that is a formula of primitives."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from causaldsl._base.errors import counted
from causaldsl._base.results import AnalysisResult
from causaldsl._language.choices import EstimatorChoice, LearnerChoice
from causaldsl._language.plan import Analysis, Settings
from causaldsl._language.printer import label, show_list
from causaldsl._language.records import Terms, parts
from causaldsl._language.repeats import is_sequential
from causaldsl._language.risks import score_obstacle
from causaldsl._language.symbols import in_symbols
from causaldsl._language.syntax import Node, Variant
from causaldsl._language.wording import (
    HORIZONS,
    horizon_words,
    is_condition,
    joined,
    model_terms,
    named,
    options_text,
    options_words,
    sentences,
)
from causaldsl._model.outline import Wording
from causaldsl._plugins.registry import Registry

if TYPE_CHECKING:
    from causaldsl._bind.bound import Bound
    from causaldsl._documents.prose import Prose

_SPREADS = {
    "control": "the spread under control",
    "treated": "the spread under treatment",
    "pooled": "the spreads under treatment and control together",
}
_NUISANCES = {
    "outcome": "The outcome",
    "propensity": "The propensity score",
    "missingness": "The probability that an outcome is observed",
    "censoring": "Censoring",
}
_TRANSFORMS = {
    "none": "on the outcome's own scale",
    "ranks": "for the outcome's normal scores",
    "auto": "for the outcome or its normal scores, whichever predicts better",
}
_FAMILIES = {"cloglog": "complementary log-log", "poisson": "Poisson"}
_SCORE = "Miettinen and Nurminen (1985)"
_BANG = "Bang and Robins (2005)"
_SEQUENTIAL = (
    "To account for dropout, the models of the outcome and of being observed are fitted visit by visit, and each also "
    "uses the outcomes at the earlier visits{}. A participant who misses a visit is treated as having left at it."
)


def _estimator_of(analysis: Analysis) -> EstimatorChoice:
    assert analysis.estimator is not None
    return analysis.estimator


def method_line(analysis: Analysis, result: AnalysisResult) -> str:
    estimator, reps = _estimator_of(analysis), analysis.inference.reps
    models = [f"{role}: {learner.name}" for role, learner in estimator.models.items()]
    models += [counted(n, noun) for n, noun in ((estimator.folds, "fold"), (estimator.repeats, "repeat")) if n > 1]
    models += [f"trimmed at {estimator.trim:g}"] if estimator.trim else []
    adjusted = analysis.covariates or any(each.members or each.terms for each in estimator.models.values())
    how = f"{estimator.name} ({', '.join(models)})" if models and adjusted else f"{estimator.name}, unadjusted"
    how += ", within periods" if result.findings.get("sequences") else ""
    resamples = f" with {counted(reps, 'resample')}" if reps and result.inference == "bootstrap" else ""
    return f"{how}; {result.inference} inference{resamples}"


def fits(analysis: Analysis, settings: Settings, registry: Registry, bound: Bound | None) -> Iterator[str]:
    estimator, needs = _estimator_of(analysis), analysis.estimand.needs

    def using(learner: LearnerChoice) -> str:
        inputs = registry.learner(learner.name).inputs
        items = learner.terms.items if learner.terms else analysis.covariates
        if inputs == "column":
            return str(learner)
        return learner.name + (f" on {show_list(items)}" if items and inputs != "nothing" else ", with no covariates")

    if is_sequential(analysis, settings):
        yield "the models of each outcome below, again at each earlier visit at which someone left, given those before"
    if estimator.propensity:
        yield f"propensity of {label(settings.treatment.column)}: {using(estimator.propensity)}"
    if estimator.trim:
        yield f"the same again, on the rows that `trim = {estimator.trim:g}` keeps"
    fitted = (each.value if isinstance(each, Variant) and analysis.compounds else each for each in analysis.outcomes)
    for outcome in dict.fromkeys(map(label, fitted)):
        if estimator.missingness and (bound is None or outcome in bound.rows.missing_outcomes):
            yield f"chance that {outcome} is observed, in each arm: {using(estimator.missingness)}"
        if estimator.censoring:
            yield f"hazard of censoring of {outcome}, in each arm: {using(estimator.censoring)}"
        if (model := estimator.outcome) is None:
            continue
        learner, where = registry.learner(model.name), "over all arms" if model.pooled else "in each arm"
        if learner.pairs:
            yield f"pairs of {outcome} for {analysis.estimand.name}: {using(model)}"
            continue
        if learner._hazards or model.by_periods:
            yield f"hazard of {outcome}, {where}: {using(model)}"
        if "mean" in needs and not learner.distribution:
            yield f"mean of {outcome}, {where}: {using(model)}"
        if "distribution" in needs or learner.distribution:
            transform = f" (transform = {estimator.transform})" if estimator.transform else ""
            yield f"distribution of {outcome}{transform}, {where}: {using(model)}"
        if second := estimator.second_moment:
            target = "square" if second.name == "direct" else f"squared residuals from {model.name}"
            yield f"{target} of {outcome}, {where}: {using(second.learner)}"


def wording(prose: Prose) -> Wording:
    analysis, measure = prose.analysis, _measure(prose)
    sequential = is_sequential(analysis, prose.settings)
    each = "each of " if len(analysis.outcomes) > analysis.estimand.variables else ""
    return Wording(
        measure,
        f"For {each}{named(analysis.outcomes)}, the estimand is the {measure}.",
        sentences(_estimation(prose), sequential and _SEQUENTIAL.format(prose.citations.cite(_BANG))),
        _inference(prose),
        "In potential outcomes, the estimand is:",
        *(("", "") if prose.settings.single_arm else in_symbols(analysis)),
        sentences(sequential and _at_random(prose), _assumed(prose, sequential)),
        checks=_checks(prose),
        failure=_failure(prose),
    )


def _at_random(prose: Prose) -> str:
    covariates = ", the covariates" if prose.is_adjusted else ""
    return f"Outcomes are missing at random, given the arm{covariates} and the outcomes at earlier visits."


def _assumed(prose: Prose, sequential: bool) -> str:
    if not (prose.is_adjusted or sequential):
        return ""
    if "overlap" in prose.analysis.estimand.populations and not prose.settings.randomized:
        return "The propensity model is right, since it defines the overlap population."
    return _models(_estimator_of(prose.analysis), prose.registry, prose.analysis.rests_on_weights)


def _checks(prose: Prose) -> str:
    if not prose.is_adjusted or prose.settings.single_arm:
        return ""
    if prose.settings.randomized:
        return "The report gives the covariates' standardised differences between the arms."
    return (
        "The report shows the overlap of the propensity scores, and the covariates' standardised differences before "
        "and after weighting. Poor overlap is flagged beside the results."
    )


def _failure(prose: Prose) -> str:
    is_linear = any(each.name == "glm" for each in _estimator_of(prose.analysis).learners)
    return sentences(
        is_linear
        and prose.is_adjusted
        and "A term that adds nothing to the others is left out of a regression. A regression that does not converge, "
        "or that predicts some outcomes perfectly, is used as it stands. Each of these is reported in a warning.",
        prose.analysis.inference.reps
        and "Resamples that fail are counted and left out, and the analysis fails if more than half do.",
    )


def _measure(prose: Prose) -> str:
    estimand = prose.analysis.estimand
    own = next((each.primitive for each in estimand.primitives if each.name == estimand.name), estimand)
    what = own.description or f"quantity {estimand.name}"
    scaled = any(each.sets_scale for each in estimand.primitives)
    if not scaled and estimand.arm in ("treated", "control"):
        what += " under treatment" if estimand.arm == "treated" else " under control"
    elif not scaled and any(each.arm == "each" for each in estimand.primitives):
        what += "" if prose.settings.single_arm else " under each arm"
    others = options_text(each for each in estimand.options if each[0] not in HORIZONS)
    what += horizon_words(estimand.options) + prose.citations.cite(own.reference, others)
    return f"{what}, scaled by {_SPREADS[estimand.arm]}" if scaled and estimand.arm else what


def _estimation(prose: Prose) -> str:
    covariates, choice = prose.analysis.covariates, _estimator_of(prose.analysis)
    estimator = prose.registry.estimator(choice.name)
    own = options_words((each for each in choice.options if each[0] in estimator.options), estimator.options)
    method = (estimator.description or choice.name) + prose.citations.cite(estimator.reference, own)
    adjusted = covariates and choice.models
    if not adjusted and not any(isinstance(each, Terms | Node) for each in parts(choice)):
        return sentences(f"Estimation is by {method}, without adjustment.", cross_fitting_words(choice, prose))
    adjustment = f", adjusting for {model_terms(covariates)}" if adjusted else ""
    known = prose.settings.design.p or prose.settings.design.own_chances
    source = "the probability of assignment" if known else "each arm's share of the sample"
    source = "each arm's share of the period" if prose.settings.design.period else source
    return sentences(
        f"Estimation is by {method}{adjustment}.",
        *(_nuisance(role, learner, prose) for role, learner in choice.models.items()),
        "propensity" in estimator.nuisances
        and not (choice.propensity or prose.settings.single_arm)
        and f"The propensity score is {source}.",
        choice.trim
        and f"Participants whose fitted chance of some arm is below {choice.trim:g} are left out, and the models are "
        f"fitted again to the rest{prose.citations.cite('Crump et al. (2009)')}.",
        choice.clip and f"Propensity scores are clipped to the range {choice.clip:g} to {1 - choice.clip:g}.",
        _second_moment(choice, prose),
        choice.transform
        and f"Conditional distributions come from a location-shift model {_TRANSFORMS[choice.transform]}.",
        cross_fitting_words(choice, prose),
    )


def _is_binary(prose: Prose) -> bool | None:
    """Whether the outcome model's target is 0 or 1. None where only the data can tell."""
    analysis = prose.analysis
    if analysis.estimand.needs - {"mean"} or any(each.value.children for each in analysis.estimand.primitives):
        return False if prose.binary is False else None
    return True if all(map(is_condition, analysis.outcomes)) else prose.binary


def _regression(family: str, binary: bool | None, risk: bool) -> str:
    if family != "auto":
        return f"{_FAMILIES.get(family, family)} regression"
    if binary is None and risk:
        return "logistic regression (linear, should the outcome take values between 0 and 1)"
    if binary is None:
        return "linear regression (logistic, should the outcome take only the values 0 and 1)"
    return "logistic regression" if binary else "linear regression"


def learner_words(choice: LearnerChoice, prose: Prose, binary: bool | None = False) -> str:
    learner = prose.registry.learner(choice.name)
    text = learner.description or f"the learner {choice.name}"
    if choice.name == "glm":
        text = _regression(dict(choice.extra)["family"], binary, prose.analysis.estimand.risk)
    else:
        text += prose.citations.cite(learner.reference, options_words(choice.extra, learner.options))
    if choice.terms:
        text += f" on {model_terms(choice.terms.items) or 'no covariates'}"
    if learner._has_members:
        link = {"learners": "that combines", "learner": "of", "candidates": "among the forms of"}[learner.inputs]
        return f"{text} {link} {joined(learner_words(each, prose, binary) for each in choice.members)}"
    return f"{text} ({named(choice.members)})" if choice.members else text


def _nuisance(role: str, choice: LearnerChoice, prose: Prose) -> str:
    if prose.registry.learner(choice.name).inputs == "column":
        return f"{_NUISANCES[role]} is given by {learner_words(choice, prose)}."
    where = {True: " in one model for all arms", False: " in each arm", None: ""}[choice.pooled]
    if choice.by_periods or prose.registry.learner(choice.name)._hazards:
        where = " in each arm, through discrete hazards," if choice.by_periods else " in each arm"
    binary = _is_binary(prose) if role == "outcome" and not choice.by_periods else True
    return f"{_NUISANCES[role]} is modelled{where} by {learner_words(choice, prose, binary)}."


def _second_moment(estimator: EstimatorChoice, prose: Prose) -> str:
    if (choice := estimator.second_moment) is None or estimator.outcome is None:
        return ""
    target = "squared residuals are" if choice.name == "residual" else "squared outcome is"
    same = choice.learner == replace(estimator.outcome, pooled=None)
    model = "the same learner as the outcome" if same else learner_words(choice.learner, prose)
    return f"For variances, the {target} modelled by {model}."


def cross_fitting_words(choice: EstimatorChoice, prose: Prose) -> str:
    if choice.folds == 1:
        return ""
    repeats = (
        f", repeated {counted(choice.repeats, 'time')} and combined by the median" if (choice.repeats or 1) > 1 else ""
    )
    return (
        f"The models are cross-fitted in {choice.folds} folds{repeats}"
        f"{prose.citations.cite('Chernozhukov et al. (2018)')}, with seed {prose.settings.seed}."
    )


def _inference(prose: Prose) -> str:
    analysis, settings, cite = prose.analysis, prose.settings, prose.citations.cite
    method, estimand = analysis.inference, analysis.estimand
    if method.name == "score":
        strata = f", stratified by {named(settings.strata)}" if settings.strata else ""
        return sentences(prose.level(), f"Intervals and tests are by the score method{cite(_SCORE)}{strata}.")
    unit = "cluster" if settings.cluster and not settings.people_are_clusters else "participant"
    reference = "t and F" if method.name == "jackknife" or settings.cluster else "normal and chi-square"
    source = {
        "jackknife": f"the jackknife, which deletes one {unit} at a time in closed form and allows for the fitted "
        "models",
        "influence": f"the influence function, summed within {unit}s" if settings.cluster else "the influence function",
        "bootstrap": f"{method.reps or 0:,} bootstrap resamples of {unit}s",
    }[method.name]
    freedom = f" on one degree of freedom fewer than there are {unit}s" if settings.cluster else ""
    if settings.survey_strata:
        source += ", within the survey's strata"
        freedom = " on as many degrees of freedom as there are clusters less strata"
    stratified = settings.strata and settings.design.in_blocks
    return sentences(
        f"Standard errors come from {source}, with {reference} reference distributions{freedom}.",
        stratified and f"Standard errors allow for the stratified randomisation{cite('Ye et al. (2023)')}.",
        stratified and f"A stratum with a single {unit} in some arm is taken whole as one unit, as a pair is.",
        settings.single_arm
        and not (analysis.compounds or score_obstacle(analysis, settings))
        and "The mean of a 0/1 outcome instead has the exact binomial test, and Clopper and Pearson's interval.",
        estimand.risk
        and not score_obstacle(analysis, settings)
        and "Where an arm has fewer than five events or non-events, score intervals and tests are used instead"
        f"{cite(_SCORE)}.",
        estimand.all_need("second_moment")
        and "Where a few observations dominate the variance, the degrees of freedom are Satterthwaite's.",
        prose.level(),
        "Where there are several estimates, simultaneous intervals cover them all.",
    )


def _models(estimator: EstimatorChoice, registry: Registry, rests_on_weights: bool) -> str:
    """Which of the fitted models have to be right."""
    needed = registry.estimator(estimator.name).nuisances
    weights = [f"{role} model" for role in estimator.models if role != "outcome"]
    if "propensity" not in needed:
        return "The outcome model is right."
    if not weights:
        return "The propensity score is known, so the estimate does not rest on a correct model of the outcome."
    right = f"{joined(weights)} {'are both' if len(weights) > 1 else 'is'} right"
    if "outcome" not in needed or rests_on_weights:
        return f"The {right}."
    return f"The outcome model is right, or else the {right} (double robustness)."
