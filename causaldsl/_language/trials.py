"""Compiling the trial regression tests, and checking the conditions of their guarantee.

Rosenblum and van der Laan (2009): in a randomised trial the robust Wald test of the treatment terms keeps its level
however wrong the model, if each term that holds the treatment has its treatment-free partner.
"""

from __future__ import annotations

from causaldsl._errors import Collector, PlanError, listing
from causaldsl._language.baseline import is_treatment
from causaldsl._language.options import choice_of, read_options
from causaldsl._language.plan import Analysis, Choice, Estimand, Settings
from causaldsl._language.printer import label, show
from causaldsl._language.scope import Scope
from causaldsl._language.syntax import Call, Node, names_in
from causaldsl._language.terms import Members, Term, expand, term_label
from causaldsl._plugins.declarations import Option

_REGRESSION = {
    "family": Option("word", "linear", choices=("linear", "logistic", "probit", "cloglog", "poisson")),
    "covariance": Option("word", "HC3", choices=("HC0", "HC1", "HC2", "HC3")),
}
_NOTE = "The tests hold even if the model is wrong. The coefficients describe the model, and are not causal effects."
COEFFICIENT_TESTS = {"no_effect": {"terms": Option("terms")}, "effect_modification": {"terms": Option("terms")}}
COMPARATORS = {
    "cmh": {"bins": Option("integer", minimum=2, maximum=1000), "exact": Option("flag", False)},
    "residual_rank": {},
}
"""Tests that read the rows themselves, and may follow any analysis of a trial."""


def compile_regression(call: Call, scope: Scope) -> tuple[Estimand, tuple[Node, ...]]:
    options = read_options(call, _REGRESSION, scope, None)
    if not call.positional:
        raise PlanError("`regression` needs an outcome", call.span, "write `regression(Y) ~ model(A * V)`")
    risk = options["family"] not in ("linear", "poisson")
    estimand = Estimand("regression", None, options=tuple(sorted(options.items())), null=0.0, risk=risk, note=_NOTE)
    return estimand, call.positional


def compile_trial_test(call: Call, settings: Settings, scope: Scope) -> Choice:
    options = read_options(
        call, {**COEFFICIENT_TESTS, **COMPARATORS}[call.name], scope, None if call.name == "cmh" else 0
    )
    variables = scope.values(call.positional) or (settings.strata if call.name == "cmh" else ())
    for variable in variables:
        if not names_in(variable):
            raise PlanError(f"`{label(variable)}` names no column", variable.span, "write `cmh(V, bins = 5)`")
    if "bins" in options and not variables:
        raise PlanError("`bins` has no variable to cut", call.span, "write `cmh(V, bins = 5)`")
    return choice_of(call, options, variables)


def holds_treatment(term: Term, treatment: Node) -> bool:
    return any(is_treatment(each, treatment) for each in term)


def testable_terms(test: str, terms: tuple[Term, ...], treatment: Node) -> tuple[Term, ...]:
    """The terms that are 0 under a test's null: all with the treatment, or for effect modification its products."""
    return tuple(term for term in terms if holds_treatment(term, treatment) and (test == "no_effect" or len(term) > 1))


def check_trial(analysis: Analysis, settings: Settings, members: Members | None = None) -> None:
    """Refuse what the guarantee does not cover. With `members`, the families that the data settle are checked too."""
    comparators = [test for test in analysis.tests if test.name in COMPARATORS]
    if (comparators or analysis.is_regression) and not settings.randomized:
        raise PlanError(
            f"`{'regression' if analysis.is_regression else comparators[0].name}` keeps its level only where "
            "treatment was randomised",
            analysis.span,
            "add `design randomized` if it was; otherwise use an estimand such as `ate(Y) ~ adjust(X)`",
        )
    for test in comparators:
        _check_comparator(test, analysis, settings)
    if not analysis.is_regression:
        return
    treatment = (members or (lambda node: [node]))(settings.treatment.column)[0]
    terms = expand(analysis.covariates, members)
    _check_model(terms, treatment, analysis)
    if settings.cluster and dict(analysis.estimand.options)["covariance"] == "HC2":
        raise PlanError("`covariance = HC2` is not offered with clusters", analysis.span, "use HC3, the default")
    for test in analysis.tests:
        if test.name == "effect_modification":
            _check_modification(test, terms, treatment, analysis, settings)
        if test.name in COEFFICIENT_TESTS and test["terms"]:
            chosen = expand(test["terms"].items, members)
            _check_subset(test, chosen, testable_terms(test.name, terms, treatment), settled=members is not None)


def _check_comparator(test: Choice, analysis: Analysis, settings: Settings) -> None:
    elsewhere = "use `test no_effect`, which can"
    obstacles = (
        (settings.cluster, "clusters", elsewhere),
        (settings.weights, "sampling weights", elsewhere),
        (len(settings.treatment.treated) > 1, "more than two arms", elsewhere),
        (settings.missing["outcome"] == "weight", "`missing(outcome = weight)`", "use `missing(outcome = drop)`"),
        (analysis.by or analysis.within or analysis.along, "subgroups", "give it an analysis of its own"),
    )
    for applies, what, cure in obstacles:
        if applies:
            raise PlanError(f"`{test.name}` cannot allow for {what}", test.span, cure)


def _check_model(terms: tuple[Term, ...], treatment: Node, analysis: Analysis) -> None:
    present, collector = set(map(frozenset, terms)), Collector()
    name, assigned = show(treatment), set(names_in(treatment))
    for term in terms:
        partner: Term = tuple(each for each in term if not is_treatment(each, treatment))
        with collector.step():
            for hidden in (each for each in partner if assigned <= set(names_in(each))):
                message = f"the test cannot see the treatment inside `{label(hidden)}`"
                raise PlanError(
                    message, hidden.span, f"write `{name}` itself in the model, and a product as `{name}:V`"
                )
            if partner and frozenset(partner) not in present:
                message = f"the test's guarantee fails: `{term_label(term)}` has no treatment-free partner"
                raise PlanError(message, partner[0].span, f"add `{':'.join(map(show, partner))}` to the model")
    collector.finish()
    if not any(holds_treatment(term, treatment) for term in terms):
        raise PlanError(f"the model has no term with the treatment `{name}`", analysis.span, f"add `{name}` to it")


def _check_modification(
    test: Choice, terms: tuple[Term, ...], treatment: Node, analysis: Analysis, settings: Settings
) -> None:
    """The conditions of the paper's appendix C."""
    name, orders = show(treatment), {len(term) for term in terms if holds_treatment(term, treatment)}
    needs = (
        (dict(analysis.estimand.options)["family"] == "linear", "the linear family", "write `family = linear`"),
        (len(settings.treatment.treated) < 2, "two arms", "keep two with `population`"),
        (1 in orders, f"the main term `{name}`", f"add `{name}` to the model"),
        (orders != {1}, "a product with the treatment", f"write the model as `{name} * V`"),
    )
    for met, what, cure in needs:
        if not met:
            raise PlanError(f"`effect_modification` keeps its level only with {what}", test.span, cure)


def _check_subset(test: Choice, chosen: tuple[Term, ...], allowed: tuple[Term, ...], settled: bool) -> None:
    """Until the data settle the families, `A:X1` may be one of the terms that `A:X` stands for."""

    def same(one: Node, other: Node) -> bool:
        short, long = sorted((label(one), label(other)), key=len)
        return one == other or (not settled and long.startswith(short) and long[len(short) :].isdigit())

    def matches(one: Term, other: Term) -> bool:
        return len(one) == len(other) and all(any(same(a, b) for b in other) for a in one)

    cure = f"choose from {listing(map(term_label, allowed))}"
    if not chosen:
        raise PlanError("`terms` is empty", test.span, cure)
    exact = set(map(frozenset, allowed))
    for term in chosen:
        if frozenset(term) not in exact and not any(matches(term, each) for each in allowed):
            kind = "terms with the treatment" if test.name == "no_effect" else "products with the treatment"
            raise PlanError(f"`{term_label(term)}` is not one of the model's {kind}", term[0].span, cure)
