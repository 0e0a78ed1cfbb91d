"""Compiling `using` and `inference`: the defaults, and which options can have an effect."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from causaldsl._errors import Collector, PlanError, choose
from causaldsl._language.learners import LearnerUse, compile_learner
from causaldsl._language.options import as_call, choice_of, keywords_of, read_choice, read_options, read_value
from causaldsl._language.plan import Choice, Estimand, Settings, Word
from causaldsl._language.printer import show
from causaldsl._language.scope import Scope
from causaldsl._language.syntax import Call, Chain, Keyword, Name, Node, is_call
from causaldsl._plugins.declarations import Estimator, Learner, Option
from causaldsl._plugins.registry import Registry

LEARNER_ROLES = ("outcome", "propensity", "missingness", "second_moment")
_NUMBERS = {
    "folds": Option("integer", minimum=1, maximum=1000),
    "repeats": Option("integer", 1, minimum=1, maximum=1000),
    "clip": Option("number", 0.01, minimum=0, maximum=0.49),
    "transform": Option("word", choices=("auto", "none", "ranks")),
}
ENGINE_OPTIONS = (*LEARNER_ROLES, *_NUMBERS)
_INFERENCE = {
    "jackknife": {},
    "influence": {},
    "bootstrap": {"reps": Option("integer", 1000, minimum=20, maximum=10**6)},
    "score": {},
}


def uses_ranks_only(h: Node) -> bool:
    """Whether h depends on y1 and y0 only through which is larger."""
    pair = {Name("y1"), Name("y0")}
    inner = h.children[0] if is_call(h, "sign") else h
    if isinstance(inner, Chain) and len(inner.items) == 2 and set(inner.items) == pair:
        return inner.operators[0] in (("-",) if inner is not h else ("<", "<=", ">", ">=", "==", "!="))
    return not isinstance(h, Name) and all(map(uses_ranks_only, h.children))


def learners_in(estimator: Choice) -> list[Choice]:
    """The learner of each nuisance, without the members of ensembles."""
    chosen = [estimator[role] for role in LEARNER_ROLES[:3]]
    chosen.append(estimator["second_moment"] and estimator["second_moment"].members[0])
    return [each for each in chosen if each is not None]


def all_parametric(estimator: Choice, registry: Registry) -> bool:
    return all(registry.learner(each.name).parametric for each in learners_in(estimator))


def compile_estimator(
    node: Node, estimand: Estimand, settings: Settings, has_covariates: bool, registry: Registry, scope: Scope
) -> Choice:
    call = as_call(node, "an estimator")
    if call.name in registry.names("learner") and call.name not in registry.names("estimator"):
        raise PlanError(
            f"`{call.name}` is a learner, not an estimator", call.span, f"write `using aipw(outcome = {call.name})`"
        )
    estimator: Estimator = registry.offer("estimator", call.name, call.name_span).value
    given = keywords_of(call, [*ENGINE_OPTIONS, *estimator.options])
    own = replace(call, items=tuple(each for key, each in given.items() if key not in ENGINE_OPTIONS))
    options = read_options(own, estimator.options, scope)
    collector = Collector()

    def settle(key: str, useless: str | None, default: Any, read: Callable[[Node], Any]) -> None:
        with collector.step():
            if useless is None and (key in given or default is not None):
                options[key] = read(given[key].value) if key in given else default() if callable(default) else default
            elif key in given:
                raise PlanError(f"`{key}` has no effect here: {useless}", given[key].span, "remove it")

    def use(role: str) -> LearnerUse:
        return LearnerUse(role, registry, scope, settings.weights is not None, has_covariates)

    def learner(role: str, useless: str | None, fitted: bool = True) -> None:
        def read(node: Node) -> Choice:
            return compile_learner(node, use(role))

        settle(role, useless, (lambda: read(Call((), "glm", span=call.span))) if fitted else None, read)

    def number(key: str, useless: str | None, default: Any) -> None:
        settle(key, useless, default, lambda node: read_value(node, _NUMBERS[key], key, scope))

    def unless(needed: bool, reason: str) -> str | None:
        return None if needed else reason

    weights = "propensity" in estimator.nuisances
    learner("outcome", unless("outcome" in estimator.nuisances, f"`{call.name}` has no outcome model"))
    learner("propensity", unless(weights, f"`{call.name}` has no propensity"), fitted=not settings.randomized)
    needs_weights = weights and settings.missing["outcome"] == "weight"
    learner("missingness", unless(needs_weights, "no missing outcome is weighted for"))
    collector.finish()

    outcome: Learner | None = registry.learner(options["outcome"].name) if "outcome" in options else None
    if outcome is not None:
        _check_outcome_learner(options["outcome"], outcome, estimand, estimator, call)
    models_mean = outcome is not None and not (outcome.distribution or outcome.pairs)
    settle(
        "second_moment",
        unless(models_mean and "variance" in estimand.kinds, "no second moment is modelled"),
        lambda: _default_second_moment(options["outcome"], registry),
        lambda node: _second_moment(node, use("second_moment")),
    )
    ranks = all(each.h is not None and uses_ranks_only(each.h) for each in estimand.primitives if each.kind != "mean")
    shifted = models_mean and bool(estimand.kinds & {"quantile", "pair_mean"})
    shifted = shifted and _has_columns(options["outcome"], has_covariates, registry)
    number(
        "transform",
        unless(shifted, "no distribution is built on a model of the mean"),
        Word("ranks" if ranks else "auto"),
    )
    number("clip", unless("propensity" in options, "no propensity is fitted"), _NUMBERS["clip"].default)
    collector.finish()

    so_far = choice_of(call, options)
    learns = any(registry.learner(each.name).inputs != "column" for each in learners_in(so_far))
    number("folds", None, 1 if all_parametric(so_far, registry) else 5)
    number("repeats", None, 1)
    collector.finish()
    _check_folds(options, given, learns, outcome)
    return choice_of(call, options)


def _has_columns(learner: Choice, has_covariates: bool, registry: Registry) -> bool:
    inputs = registry.learner(learner.name).inputs
    covariates = bool(learner["terms"].items) if learner["terms"] else has_covariates
    return bool(learner["pooled"] or learner.members or (covariates and inputs != "nothing"))


def _check_outcome_learner(
    choice: Choice, learner: Learner, estimand: Estimand, estimator: Estimator, call: Call
) -> None:
    if learner.pairs and estimand.kinds != {"pair_mean"}:
        raise PlanError(
            f"`{choice.name}` models pairs, which `{estimand.name}` is not made of", choice.span, "use `glm`"
        )
    if learner.pairs and estimator.linear is None:
        raise PlanError(
            f"`{call.name}` cannot use the pair model `{choice.name}`", choice.span, "use `aipw` or `gformula`"
        )
    if not (learner.regressor or learner.distribution or learner.pairs) and estimand.kinds != {"mean"}:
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


def _default_second_moment(outcome: Choice, registry: Registry) -> Choice:
    unpooled = replace(outcome, options=tuple(each for each in outcome.options if each[0] != "pooled"))
    own_terms_hold_treatment = outcome["pooled"] and outcome["terms"]
    simple = registry.learner(outcome.name).parametric or own_terms_hold_treatment
    return Choice("residual", members=(Choice("mean") if simple else unpooled,))


def _second_moment(node: Node, use: LearnerUse) -> Choice:
    call = as_call(node, "a second moment")
    if call.name not in ("residual", "direct") or len(call.items) != 1 or call.keywords:
        raise PlanError(
            f"`second_moment` cannot be `{show(node)}`", node.span, "write `residual(LEARNER)` or `direct(LEARNER)`"
        )
    return choice_of(call, {}, [compile_learner(call.items[0], use)])


def compile_inference(
    node: Node | None, estimand: Estimand, estimator: Choice, registry: Registry, scope: Scope
) -> Choice:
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
    return read_choice(call, _INFERENCE[call.name], scope)


def _obstacles(estimand: Estimand, estimator: Choice, registry: Registry) -> dict[str, str]:
    obstacles = {}
    parametric = all_parametric(estimator, registry)
    if "quantile" in estimand.kinds:
        obstacles["jackknife"] = "a quantile is not smooth"
    if not parametric:
        obstacles["jackknife"] = "its closed form needs parametric learners"
    if len(registry.estimator(estimator.name).nuisances) < 2:
        if not parametric:
            obstacles["influence"] = f"`{estimator.name}` inherits a flexible learner's error, which has no formula"
        elif estimator["transform"] in ("auto", "ranks"):
            reason = f"`{estimator.name}` inherits the error of the estimated `transform`, which has no formula"
            obstacles.update(jackknife=reason, influence=reason)
    return obstacles
