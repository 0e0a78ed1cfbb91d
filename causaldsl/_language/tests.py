"""Compiling a test, and checking that it can allow for the study's design."""

from __future__ import annotations

from typing import Protocol

from causaldsl._base.errors import PlanError, choose
from causaldsl._language.choices import TestChoice
from causaldsl._language.clause import offering
from causaldsl._language.context import Context
from causaldsl._language.options import as_plan_error, read_options
from causaldsl._language.outlines import features_of, outline_of, refusing
from causaldsl._language.plan import Analysis, Settings
from causaldsl._language.printer import label
from causaldsl._language.procedures import NOUNS
from causaldsl._language.syntax import Call, names_in
from causaldsl._language.terms import Members
from causaldsl._model.declarations import Test


class ChecksChoice(Protocol):
    """For a test that repeats the whole analysis, and so must know more of it than an outline says."""

    def check_choice(self, choice: TestChoice, analysis: Analysis, settings: Settings) -> None: ...


def compile_test(call: Call, context: Context) -> TestChoice:
    estimand, test = context.analysis.estimand, _declaration(call, context)
    if test.needs_null and estimand.null is None:
        cure = "choose a contrast such as `ate`, or add `with(null = 0)` to the estimand's definition"
        raise PlanError(f"`{estimand.name}` has no null value, which `{call.name}` needs", call.span, cure)
    options = read_options(call, test.options, context.scope, None if test.stratified else 0)
    variables = context.scope.values(call.positional) or (context.settings.strata if test.stratified else ())
    for variable in (each for each in variables if not names_in(each)):
        raise PlanError(f"`{label(variable)}` names no column", variable.span, "write the column without quotes")
    choice = TestChoice.of(call, options, variables, test=test)
    with as_plan_error(call.span):
        if test.check:
            test.check(estimand.null, estimand.scale, **choice.keywords(test.options))
    return choice


def _declaration(call: Call, context: Context) -> Test:
    procedure, registry = context.analysis.procedure, context.registry
    if call.name in procedure.tests:
        return procedure.tests[call.name]
    if not procedure.gives_effects:
        usable = [each.name for each in registry.offers if each.kind == "test" and each.value.reads == "rows"]
        if call.name not in usable:
            cure = choose(call.name, [*procedure.tests, *usable])
            raise PlanError(f"{procedure.noun} has no test `{call.name}`", call.name_span, cure)
    for other in registry.offers if call.name not in registry.names("test") else ():
        if other.kind == "procedure" and call.name in other.value._tests:
            raise PlanError(f"`{call.name}` tests a `{other.name}`", call.span, "here, write `by V test homogeneity`")
    return registry.offer("test", call.name, call.name_span).value


def check_design(choice: TestChoice, analysis: Analysis, settings: Settings, members: Members | None) -> None:
    """A test of the estimates inherits their allowance for the design. One that reads rows declares its own."""
    for own in offering([choice.test], ChecksChoice):
        own.check_choice(choice, analysis, settings)
    if choice.test._check_plan:
        with refusing(PlanError, choice.span):
            choice.test._check_plan(outline_of(analysis, settings, members), **choice.keywords(choice.test.options))
    if choice.test.reads != "rows":
        return
    if (analysis.compounds[0].name if analysis.compounds else "") not in choice.test._outcome_types:
        what = analysis.compounds[0].type.noun if analysis.compounds else "a plain value"
        message = f"`{choice.name}` cannot test `{label(analysis.outcomes[0])}`, which is {what}"
        raise PlanError(message, choice.span, "use `test no_effect`")
    if not settings.randomized and "observational" not in choice.test.allows:
        raise PlanError(
            f"`{choice.name}` keeps its level only where treatment was randomised",
            analysis.span,
            "add `design randomized` if it was; otherwise use an estimand such as `ate(Y) ~ adjust(X)`",
        )
    obstacles = {
        **{key: (what, "use `test no_effect`, which can") for key, what in NOUNS.items()},
        "missing": (f"`missing(outcome = {settings.missing.outcome})`", "use `missing(outcome = drop)`"),
        "groups": ("subgroups", "give it an analysis of its own"),
    }
    if analysis.random_effects and "clusters" not in choice.test.allows:
        raise PlanError(f"`{choice.name}` cannot allow for random effects", choice.span, obstacles["clusters"][1])
    for key, (what, cure) in obstacles.items():
        if key in features_of(analysis, settings) and key not in choice.test.allows:
            raise PlanError(f"`{choice.name}` cannot allow for {what}", choice.span, cure)
