"""Compiling a learner: its options, its own terms, and whether it can do what is asked."""

from __future__ import annotations

import inspect
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from causaldsl._base.errors import PlanError
from causaldsl._language.choices import LearnerChoice
from causaldsl._language.options import as_call, read_options
from causaldsl._language.records import Terms
from causaldsl._language.scope import Scope
from causaldsl._language.syntax import Call, Node
from causaldsl._model.declarations import Learner, Option, parameters_of
from causaldsl._plugins.registry import Registry

ENGINE_OPTIONS = ("terms", "pooled")
_SET_BY_THE_ENGINE = ("random_state", "n_jobs", "verbose", "members", *ENGINE_OPTIONS)
_DEFAULT_MEMBERS = ("glm", "gam", "forest", "boosting")


@dataclass(frozen=True)
class LearnerUse:
    """What a learner is wanted for."""

    role: str
    registry: Registry
    scope: Scope
    weighted: bool
    has_covariates: bool
    hazards: bool = False


def compile_learner(node: Node, use: LearnerUse, member: bool = False) -> LearnerChoice:
    call = as_call(node, "a learner")
    offer = use.registry.offer("learner", call.name, call.name_span)
    learner: Learner = offer.value
    declared = dict(options_of(learner))
    if learner.inputs in ("covariates", "learners"):
        declared["terms"] = Option("terms")
    if use.role == "outcome" and not member and learner.inputs != "column" and not (learner.pairs or use.hazards):
        declared["pooled"] = Option("flag", False)
    options = read_options(call, declared, use.scope, {"learners": None, "column": 1}.get(learner.inputs, 0))
    members: list[Any] = []
    if learner.inputs == "column":
        if not call.positional:
            raise PlanError(f"`{call.name}` needs a column", call.span, f"write `{call.name}(COLUMN)`")
        members = [use.scope.value(call.positional[0])]
    terms: Terms | None = options.get("terms")
    covariates = bool(terms.items) if terms else use.has_covariates
    if learner.inputs == "learners":
        inner = replace(use, has_covariates=covariates)
        written = call.positional or [Call((), name, span=call.span) for name in _DEFAULT_MEMBERS]
        members = [compile_learner(each, inner, member=True) for each in written]
        if len(set(members)) < len(members):
            raise PlanError(f"`{call.name}` has the same member twice", call.span, "remove one")
    elif learner.inputs == "covariates" and not covariates and not learner.parametric:
        raise PlanError(f"`{call.name}` has no covariates to learn from", call.span, "list them in `adjust`")
    _check_abilities(call, learner, use, member)
    return LearnerChoice.of(call, options, members, by_periods=use.hazards and not learner._hazards)


def options_of(learner: Learner) -> Mapping[str, Option]:
    """The declared options, or else the factories' keyword parameters with the defaults that they agree on."""
    if learner.options is not None:
        return learner.options
    defaults: dict[str, list[Any]] = {}
    for factory in filter(None, (learner.regressor, learner.classifier, learner.distribution, learner.pairs)):
        for name, parameter in parameters_of(factory).items():
            is_starred = parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
            if name not in _SET_BY_THE_ENGINE and not is_starred:
                defaults.setdefault(name, []).append(parameter.default)
    return {name: _inferred(values) for name, values in defaults.items()}


def _inferred(defaults: list[Any]) -> Option:
    first = defaults[0]
    plain = type(first) in (bool, int, str) or (type(first) is float and math.isfinite(first))
    if plain and all(type(each) is type(first) and each == first for each in defaults):
        return Option("flag" if isinstance(first, bool) else "any", first)
    has_value = any(each is not None for each in defaults)
    return Option("any", required=first is inspect.Parameter.empty, _hides_default=has_value)


def _check_abilities(call: Call, learner: Learner, use: LearnerUse, member: bool) -> None:
    if learner._hazards and not use.hazards:
        message = f"`{call.name}` models the hazard of an event, which is not what `{use.role}` is here"
        raise PlanError(message, call.span, "choose another, such as `glm`")
    if (
        use.hazards
        and not learner._hazards
        and (learner.classifier is None or (learner.inputs in ("column", "nothing") and not member))
    ):
        raise PlanError(
            f"`{call.name}` cannot model a hazard", call.span, "choose `cox`, `kaplan_meier` or a classifier"
        )
    classifies = use.role in ("propensity", "missingness") or (use.hazards and not learner._hazards)
    if classifies and learner.classifier is None:
        raise PlanError(
            f"`{call.name}` cannot classify, which the {use.role} needs",
            call.span,
            "choose one that can, such as `glm`",
        )
    if use.role == "second_moment" and learner.regressor is None:
        raise PlanError(f"`{call.name}` cannot model a mean", call.span, "choose one that can, such as `glm`")
    if member and not (learner.regressor or learner.classifier):
        raise PlanError(f"`{call.name}` cannot be a member of an ensemble", call.span, "members must model a mean")
    if use.weighted and not _takes_weights(learner, classifies):
        raise PlanError(
            f"`{call.name}` cannot take the sampling weights that `weights` sets",
            call.span,
            "choose one that can, such as `glm`",
        )


def _takes_weights(learner: Learner, classifies: bool) -> bool:
    if learner.weights is not None:
        return learner.weights
    factory = learner.classifier if classifies else learner.regressor or learner.distribution or learner.classifier
    if not inspect.isclass(factory):
        # What a function returns is known only once it is called, and is checked then.
        return True
    parameters = parameters_of(getattr(factory, "fit", factory))
    return "sample_weight" in parameters
