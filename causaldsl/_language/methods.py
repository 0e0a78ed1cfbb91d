"""Compiling `using` and `inference`: the defaults, and which options can have an effect."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from causaldsl._base.errors import Collector, PlanError, Problem, advice, choose
from causaldsl._language.choices import EstimatorChoice, InferenceChoice, LearnerChoice, SecondMoment
from causaldsl._language.learners import LearnerUse, compile_learner
from causaldsl._language.options import as_call, keywords_of, read_options, read_value
from causaldsl._language.plan import Estimand, Settings
from causaldsl._language.printer import show
from causaldsl._language.records import Word
from causaldsl._language.scope import Scope
from causaldsl._language.syntax import Call, Compound, Keyword, Node
from causaldsl._model.declarations import Estimator, Learner
from causaldsl._plugins.registry import Registry

ENGINE_OPTIONS = ("outcome", "propensity", "missingness", "censoring", "second_moment", *EstimatorChoice.declared())
_INFERENCE = {"jackknife": {}, "influence": {}, "bootstrap": InferenceChoice.declared(), "score": {}}


def all_parametric(estimator: EstimatorChoice, registry: Registry) -> bool:
    return all(registry.learner(each.name).parametric and not each.by_periods for each in estimator.learners)


def compile_estimator(
    node: Node,
    estimand: Estimand,
    settings: Settings,
    has_covariates: bool,
    registry: Registry,
    scope: Scope,
    compound: Compound | None = None,
) -> EstimatorChoice:
    call = as_call(node, "an estimator")
    if call.name in registry.names("learner") and call.name not in registry.names("estimator"):
        raise PlanError(
            f"`{call.name}` is a learner, not an estimator", call.span, f"write `using aipw(outcome = {call.name})`"
        )
    if call.name not in registry.names("estimator"):
        others = (each.name for each in registry.offers if each.kind == "procedure" and each.value.form == "using")
        known = dict.fromkeys(registry.names("estimator"), "estimator") | dict.fromkeys(others, "procedure")
        raise registry.unknown("estimator", call.name, call.name_span, choose(call.name, known))
    estimator: Estimator = registry.offer("estimator", call.name, call.name_span).value
    given = keywords_of(call, {**dict.fromkeys(ENGINE_OPTIONS), **EstimatorChoice.declared(), **estimator.options})
    # These are newer than the first release, so an estimator's own option of such a name wins.
    yielded = {"trim", "censoring"} & estimator.options.keys()
    own = replace(call, items=tuple(each for key, each in given.items() if key not in ENGINE_OPTIONS or key in yielded))
    hazards = ("censoring", "outcome") if compound and compound.type.models_hazards else ("censoring",)
    options = read_options(own, estimator.options, scope)
    kept_apart = [(key, options.pop(key)) for key in yielded if key in options]
    collector, numbers = Collector(), EstimatorChoice.declared()

    def settle(key: str, useless: str | None, default: Any, read: Callable[[Node], Any]) -> None:
        with collector.step():
            if useless is None and (key in given or default is not None):
                options[key] = read(given[key].value) if key in given else default() if callable(default) else default
            elif key in given:
                raise PlanError(f"`{key}` has no effect here: {useless}", given[key].span, "remove it")

    def use(role: str) -> LearnerUse:
        return LearnerUse(role, registry, scope, settings.weights is not None, has_covariates, role in hazards)

    def learner(role: str, useless: str | None, fitted: bool = True) -> None:
        def read(node: Node) -> LearnerChoice:
            return compile_learner(node, use(role))

        default = compound.type.hazard_learner if compound and role in hazards else "glm"
        settle(role, useless, (lambda: read(Call((), default, span=call.span))) if fitted else None, read)

    def number(key: str, useless: str | None, default: Any) -> None:
        settle(key, useless, default, lambda node: read_value(node, numbers[key], key, scope))

    def unless(needed: bool, reason: str) -> str | None:
        return None if needed else reason

    weights = "propensity" in estimator.nuisances
    learner("outcome", unless("outcome" in estimator.nuisances, f"`{call.name}` has no outcome model"))
    one_arm = unless(not settings.single_arm, "the study has a single arm")
    learner("propensity", one_arm or unless(weights, f"`{call.name}` has no propensity"), not settings.randomized)
    needs_weights = weights and settings.missing.keeps_missing_outcomes
    learner("missingness", unless(needs_weights, "no missing outcome is weighted for"))
    censored = bool(weights and compound and compound.type.is_censored(compound))
    if "censoring" in yielded and censored:
        raise PlanError(
            f"`{call.name}` has its own `censoring`, so it can have no model of it", call.span, "use `aipw`"
        )
    if "censoring" not in yielded:
        learner("censoring", unless(censored, "no censored outcome is weighted for"))
    collector.finish()

    outcome: Learner | None = registry.learner(options["outcome"].name) if "outcome" in options else None
    if outcome is not None and "outcome" not in hazards:
        _check_outcome_learner(options["outcome"], outcome, estimand, estimator, call)
    if outcome is not None and not weights:
        scope.warnings += _same_in_every_arm(options["outcome"], outcome, call)
    models_mean = outcome is not None and not (outcome.distribution or outcome.pairs)
    settle(
        "second_moment",
        unless(models_mean and "second_moment" in estimand.needs, "no second moment is modelled"),
        lambda: _default_second_moment(options["outcome"], registry),
        lambda node: _second_moment(node, use("second_moment")),
    )
    ranks = all(each.uses_ranks_only for each in estimand.primitives if each.primitive.needs != ("mean",))
    shifted = models_mean and "distribution" in estimand.needs
    shifted = shifted and _has_columns(options["outcome"], has_covariates, registry)
    number(
        "transform",
        unless(shifted, "no distribution is built on a model of the mean"),
        Word("ranks" if ranks else "auto"),
    )
    unfitted = unless("propensity" in options, "no propensity is fitted")
    bounded = unless(estimand.populations != {"overlap"}, "overlap weights are never above 1")
    number("clip", unfitted or bounded, numbers["clip"].default)
    if "trim" not in yielded:
        number("trim", unfitted, None)
    if "overlap" in estimand.populations:
        _check_overlap(estimator, outcome, call)
    collector.finish()

    so_far = EstimatorChoice.of(call, options)
    learns = any(registry.learner(each.name).inputs != "column" for each in so_far.learners)
    number("folds", None, 1 if all_parametric(so_far, registry) else 5)
    number("repeats", None, 1)
    collector.finish()
    _check_folds(options, given, learns, outcome)
    chosen = EstimatorChoice.of(call, options)
    return replace(chosen, extra=tuple(sorted([*chosen.extra, *kept_apart])))


def _same_in_every_arm(choice: LearnerChoice, learner: Learner, call: Call) -> list[Problem]:
    """For an estimator that rests on the outcome model alone."""
    if learner.inputs != "column" and not (learner.inputs == "nothing" and choice.pooled):
        return []
    message = f"this `{choice.name}` predicts the same in every arm, so `{call.name}` can only find no effect"
    return [Problem(message, choice.span, "remove `pooled = true`, or use `aipw`" if choice.pooled else "use `aipw`")]


def _check_overlap(estimator: Estimator, outcome: Learner | None, call: Call) -> None:
    if "propensity" not in estimator.nuisances:
        message = f"overlap weights come from the propensity, and `{call.name}` has none"
        raise PlanError(message, call.span, "use `aipw` or `ipw`")
    if outcome and outcome.pairs:
        raise PlanError("a pair model cannot allow for the error in overlap weights", call.span, "use `outcome = glm`")


def _has_columns(learner: LearnerChoice, has_covariates: bool, registry: Registry) -> bool:
    inputs = registry.learner(learner.name).inputs
    covariates = bool(learner.terms.items) if learner.terms else has_covariates
    return bool(learner.pooled or learner.members or (covariates and inputs != "nothing"))


def _check_outcome_learner(
    choice: LearnerChoice, learner: Learner, estimand: Estimand, estimator: Estimator, call: Call
) -> None:
    if learner.pairs and not estimand.all_need("pairs"):
        raise PlanError(
            f"`{choice.name}` models pairs, which `{estimand.name}` is not made of", choice.span, "use `glm`"
        )
    if learner.pairs and estimator.linear is None:
        raise PlanError(
            f"`{call.name}` cannot use the pair model `{choice.name}`", choice.span, "use `aipw` or `gformula`"
        )
    if not (learner.regressor or learner.distribution or learner.pairs) and estimand.needs != {"mean"}:
        raise PlanError(
            f"`{choice.name}` can only classify, and `{estimand.name}` needs more", choice.span, "use `glm`"
        )


def _check_folds(options: dict[str, Any], given: dict[str, Keyword], learns: bool, outcome: Learner | None) -> None:
    span = given["folds"].span if "folds" in given else next(iter(given.values())).span if given else None
    if options["folds"] > 1 and not learns:
        raise PlanError("`folds` has no effect here: no model is fitted", span, "remove it")
    if options["folds"] > 1 and outcome and outcome.pairs:
        raise PlanError("a pair model cannot be cross-fitted", span, "use parametric learners with `folds = 1`")
    if options["repeats"] > 1 and options["folds"] == 1:
        raise PlanError(
            "`repeats` has no effect without cross-fitting", given["repeats"].span, "add `folds = 5`, or remove it"
        )


def _default_second_moment(outcome: LearnerChoice, registry: Registry) -> SecondMoment:
    own_terms_hold_treatment = outcome.pooled and outcome.terms
    simple = registry.learner(outcome.name).parametric or own_terms_hold_treatment
    return SecondMoment("residual", (LearnerChoice("mean") if simple else replace(outcome, pooled=None),))


def _second_moment(node: Node, use: LearnerUse) -> SecondMoment:
    call = as_call(node, "a second moment")
    if call.name not in ("residual", "direct") or len(call.items) != 1 or call.keywords:
        cure = advice("write `residual(LEARNER)` or `direct(LEARNER)`", ("residual", "direct"))
        raise PlanError(f"`second_moment` cannot be `{show(node)}`", node.span, cure)
    return SecondMoment.of(call, {}, [compile_learner(call.items[0], use)])


def compile_inference(
    node: Node | None, estimand: Estimand, estimator: EstimatorChoice, registry: Registry, scope: Scope
) -> InferenceChoice:
    """The method asked for, if it is valid; by default the first valid one of jackknife, influence and bootstrap."""
    obstacles = _obstacles(estimand, estimator, registry)
    valid = [name for name in _INFERENCE if name not in obstacles]
    call = Call((), valid[0]) if node is None else as_call(node, "a method of inference")
    if call.name not in _INFERENCE:
        raise PlanError(f"no method of inference named `{call.name}`", call.name_span, choose(call.name, _INFERENCE))
    if call.name in obstacles:
        raise PlanError(
            f"`{call.name}` is not valid here: {obstacles[call.name]}", call.span, f"use `inference {valid[0]}`"
        )
    return InferenceChoice.of(call, read_options(call, _INFERENCE[call.name], scope))


def _obstacles(estimand: Estimand, estimator: EstimatorChoice, registry: Registry) -> dict[str, str]:
    obstacles = {}
    parametric = all_parametric(estimator, registry)
    if estimand.rough:
        obstacles["jackknife"] = f"a {estimand.rough} is not smooth"
    if not parametric:
        obstacles["jackknife"] = "its closed form needs parametric learners"
    if not registry.estimator(estimator.name).doubly_robust:
        if not parametric:
            obstacles["influence"] = f"`{estimator.name}` inherits a flexible learner's error, which has no formula"
        elif estimator.transform in ("auto", "ranks"):
            reason = f"`{estimator.name}` inherits the error of the estimated `transform`, which has no formula"
            obstacles.update(jackknife=reason, influence=reason)
    return obstacles
