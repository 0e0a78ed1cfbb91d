"""Compiling a learner: its options, its own terms, and whether it can do what is asked."""

from __future__ import annotations

import inspect
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import Any, cast

from causaldsl._base.errors import Collector, PlanError, Source
from causaldsl._language.choices import Candidates, LearnerChoice
from causaldsl._language.options import as_call, keywords_of, read_options, read_value
from causaldsl._language.parser import parse
from causaldsl._language.records import Terms, parts, value_text
from causaldsl._language.scope import Scope
from causaldsl._language.syntax import Brackets, Call, Keyword, Let, Node
from causaldsl._model.declarations import Learner, Option, parameters_of
from causaldsl._plugins.conventions import inherited_keywords, takes_any_keyword
from causaldsl._plugins.registry import PRODUCT, Offer, Registry

ENGINE_OPTIONS = ("terms", "pooled")
_SET_BY_THE_ENGINE = ("random_state", "n_jobs", "verbose", "members", *ENGINE_OPTIONS)
_UNSEEN = Option("any", _hides_default=True)
"""An option that reaches a factory through `**kwargs`."""


@dataclass(frozen=True)
class LearnerUse:
    """What a learner is wanted for."""

    role: str
    registry: Registry
    scope: Scope
    weighted: bool
    has_covariates: bool
    hazards: bool = False
    tuned: bool = False
    """An option that is given a list has those candidates."""


def compile_learner(node: Node, use: LearnerUse, member: bool = False) -> LearnerChoice:
    call = as_call(node, "a learner")
    offer = use.registry.offer("learner", call.name, call.name_span)
    learner: Learner = offer.value
    if learner._has_members and not call.positional:
        call = _spelled_out(call, offer, use)
    declared = dict(options_of(learner))
    if learner.options is None and any(map(takes_any_keyword, learner._factories)):
        # The library itself judges a name that no signature shows, unless it looks like a slip for one that does.
        known = [*declared, *_SET_BY_THE_ENGINE]
        declared |= {each.key: _UNSEEN for each in call.keywords if not get_close_matches(each.key, known, cutoff=0.85)}
    if learner.inputs == "covariates" or learner._has_members:
        declared["terms"] = Option("terms")
    if use.role == "outcome" and not member and learner.inputs != "column" and not (learner.pairs or use.hazards):
        declared["pooled"] = Option("flag", False)
    positional = {"learners": None, "candidates": None, "learner": 1, "column": 1}.get(learner.inputs, 0)
    options = _read_with_candidates(call, declared, use, positional)
    members: list[Any] = []
    if learner.inputs == "column":
        if not call.positional:
            raise PlanError(f"`{call.name}` needs a column", call.span, f"write `{call.name}(COLUMN)`")
        members = [use.scope.value(call.positional[0])]
    terms: Terms | None = options.get("terms")
    covariates = bool(terms.items) if terms else use.has_covariates
    if learner._has_members:
        inner = replace(use, has_covariates=covariates, tuned=use.tuned or learner.inputs == "candidates")
        members = [compile_learner(each, inner, member=True) for each in call.positional]
        if learner.inputs == "candidates" and len(members) == 1 and not _has_candidates(members[0]):
            cure = f"give an option a list, as in `{call.name}(forest(leaf = (5, 20)))`, or name several learners"
            raise PlanError(f"`{call.name}` has nothing to choose among", call.span, cure)
        if len(set(members)) < len(members):
            raise PlanError(f"`{call.name}` has the same member twice", call.span, "remove one")
    elif learner.inputs == "covariates" and not covariates and not learner.parametric:
        raise PlanError(f"`{call.name}` has no covariates to learn from", call.span, "list them in `adjust`")
    _check_abilities(call, learner, use, member)
    return LearnerChoice.of(call, options, members, by_periods=use.hazards and not learner._hazards)


def _spelled_out(call: Call, offer: Offer, use: LearnerUse) -> Call:
    """A bare name with what it stands for. Another package's learner never takes the place of a built-in member."""
    if offer.value.inputs != "learners":
        raise PlanError(f"`{call.name}` needs a learner", call.span, f"name one, as in `{call.name}(forest)`")

    def read(texts: tuple[str, ...]) -> Call:
        (statement,) = parse(Source(f"the members of `{call.name}`", f"let x = f({', '.join(texts)})"), Collector())
        return cast(Call, cast(Let, statement).items[0])

    usual = read(offer.value.members)
    names = (as_call(each, "a learner").name for each in usual.positional)
    packages = {each.package for name in names for each in use.registry.candidates(("learner",), name)}
    if offer.package == PRODUCT and packages != {PRODUCT}:
        usual = read(Learner.members)
    members = (replace(as_call(each, "a learner"), span=call.span) for each in usual.positional)
    unset = (each for each in usual.keywords if each.key not in {own.key for own in call.keywords})
    return replace(call, items=(*members, *call.items, *unset))


def _has_candidates(choice: LearnerChoice) -> bool:
    return any(isinstance(each, Candidates) for each in parts(choice))


def _read_with_candidates(
    call: Call, declared: Mapping[str, Option], use: LearnerUse, positional: int | None
) -> dict[str, Any]:
    """The options. Where the learner is tuned, each value in a list is checked as that option's own would be."""
    lists = {
        key: keyword.value
        for key, keyword in keywords_of(call, declared, positional).items()
        if use.tuned and isinstance(keyword.value, Brackets) and _lists_candidates(keyword.value, declared[key])
    }
    rest = tuple(each for each in call.items if not (isinstance(each, Keyword) and each.key in lists))
    fixed = {key: option for key, option in declared.items() if key not in lists}
    options = read_options(replace(call, items=rest), fixed, use.scope, positional)
    for key, written in lists.items():
        values = tuple(read_value(each, declared[key], key, use.scope) for each in written.items)
        if not values or len(set(map(value_text, values))) < len(values):
            raise PlanError(f"`{key}` needs a list of different candidates", written.span, "give each value once")
        options[key] = Candidates(key, values)
    return options


def _lists_candidates(written: Brackets, option: Option) -> bool:
    """Where an option's own value is a list, its candidates are a list of lists."""
    if option.many or isinstance(option.default, tuple | list):
        return any(isinstance(each, Brackets) for each in written.items)
    return option.kind not in ("terms", "expression")


def options_of(learner: Learner) -> Mapping[str, Option]:
    """The declared options, or else the factories' keyword parameters with the defaults that they agree on."""
    if learner.options is not None:
        return learner.options
    defaults: dict[str, list[Any]] = {}
    for factory in learner._factories:
        for name, parameter in parameters_of(factory).items():
            is_starred = parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
            if name not in _SET_BY_THE_ENGINE and not is_starred:
                defaults.setdefault(name, []).append(parameter.default)
    inherited = (name for factory in learner._factories for name in inherited_keywords(factory))
    unseen = {name: _UNSEEN for name in inherited if name not in _SET_BY_THE_ENGINE}
    return unseen | {name: _inferred(values) for name, values in defaults.items()}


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
