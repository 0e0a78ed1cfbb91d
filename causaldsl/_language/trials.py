"""Compiling the trial regression tests, and checking the conditions of their guarantee.

Rosenblum and van der Laan (2009): in a randomised trial the robust Wald test of the treatment terms keeps its level
however wrong the model, if each term that holds the treatment has its treatment-free partner.
"""

from __future__ import annotations

from causaldsl._errors import Collector, PlanError
from causaldsl._language.baseline import is_treatment
from causaldsl._language.options import choice_of, read_options
from causaldsl._language.plan import Analysis, Choice, Estimand, Settings
from causaldsl._language.printer import label
from causaldsl._language.scope import Scope
from causaldsl._language.syntax import Call, Node
from causaldsl._language.terms import Members, Term, expand, term_label
from causaldsl._plugins.declarations import Option

_REGRESSION = {
    "family": Option("word", "linear", choices=("linear", "logistic", "probit", "cloglog", "poisson")),
    "covariance": Option("word", "HC3", choices=("HC0", "HC1", "HC2", "HC3")),
}
COEFFICIENT_TESTS = {"no_effect": {"terms": Option("terms")}, "effect_modification": {"terms": Option("terms")}}
COMPARATORS = {"cmh": {"bins": Option("integer", minimum=2, maximum=1000)}, "residual_rank": {}}
"""Tests that read the rows themselves, and may follow any analysis of a trial."""


def compile_regression(call: Call, scope: Scope) -> tuple[Estimand, tuple[Node, ...]]:
    options = read_options(call, _REGRESSION, scope, None)
    if not call.positional:
        raise PlanError("`regression` needs an outcome", call.span, "write `regression(Y) ~ model(A * V)`")
    estimand = Estimand("regression", None, options=tuple(sorted(options.items())), null=0.0)
    return estimand, call.positional


def compile_trial_test(call: Call, settings: Settings, scope: Scope) -> Choice:
    options = read_options(
        call, {**COEFFICIENT_TESTS, **COMPARATORS}[call.name], scope, None if call.name == "cmh" else 0
    )
    return choice_of(call, options, scope.values(call.positional) or (settings.strata if call.name == "cmh" else ()))


def check_trial(analysis: Analysis, settings: Settings, members: Members | None = None) -> None:
    """Refuse what the guarantee does not cover. With `members`, the families that the data settle are checked too."""
    users = [test.name for test in analysis.tests if test.name in COMPARATORS] + ["regression"] * analysis.is_regression
    if users and not settings.randomized:
        raise PlanError(
            f"`{users[-1]}` keeps its level only where treatment was randomised",
            analysis.span,
            "add `design randomized` if it was; otherwise use an estimand such as `ate(Y) ~ adjust(X)`",
        )
    if not analysis.is_regression:
        return
    treatment = (members or (lambda node: [node]))(settings.treatment.column)[0]
    terms = expand(analysis.covariates, members)
    present = set(map(frozenset, terms))
    collector = Collector()
    for term in terms:
        partner: Term = tuple(each for each in term if not is_treatment(each, treatment))
        with collector.step():
            if partner and frozenset(partner) not in present:
                message = f"the test's guarantee fails: `{term_label(term)}` has no treatment-free partner"
                raise PlanError(message, partner[0].span, f"add `{term_label(partner)}` to the model")
    collector.finish()
    if not any(is_treatment(each, treatment) for term in terms for each in term):
        raise PlanError(f"the model has no term with the treatment `{label(treatment)}`", analysis.span, "add it")
