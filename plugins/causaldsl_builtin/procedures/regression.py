"""`regression(Y) ~ model(A * V)`: the trial regression tests, and the conditions of their guarantee.

Rosenblum and van der Laan (2009): in a randomised trial the robust Wald test of the treatment terms keeps its level
however wrong the model, if each term that holds the treatment has its treatment-free partner.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, NoReturn

from causaldsl._base.errors import Collector, PlanError, Problem, listing
from causaldsl._base.results import AnalysisResult
from causaldsl._language.analyses import Context
from causaldsl._language.baseline import holds_treatment, is_treatment
from causaldsl._language.choices import TestChoice
from causaldsl._language.options import read_options
from causaldsl._language.plan import Analysis, Estimand, Settings
from causaldsl._language.printer import label, show, show_list
from causaldsl._language.procedure import Procedure, Wording
from causaldsl._language.records import Record, Terms, option
from causaldsl._language.syntax import Call, Node, names_in
from causaldsl._language.terms import Members, Term, expand, term_label
from causaldsl._language.wording import model_terms, named
from causaldsl._model.declarations import Option, Test
from causaldsl._plugins.registry import Registry

if TYPE_CHECKING:
    from causaldsl._bind.bound import Bound
    from causaldsl._bind.runtime import Runtime
    from causaldsl._documents.prose import Prose


@dataclass(frozen=True)
class WorkingModel(Record):
    family: str = option(Option("word", "linear", choices=("linear", "logistic", "probit", "cloglog", "poisson")))
    covariance: str = option(Option("word", "HC3", choices=("HC0", "HC1", "HC2", "HC3")))


_NOTE = "The tests hold even if the model is wrong. The coefficients describe the model, and are not causal effects."


def _by_the_procedure(*_: object) -> NoReturn:
    raise NotImplementedError


class TrialRegression(Procedure):
    noun, model_word, default_test = "a regression", "model", "no_effect"
    refuses = ("by", "within", "along", "using", "inference", "summarize")
    tests: ClassVar[Mapping[str, Test]] = {
        name: Test(
            _by_the_procedure,
            options={"terms": Option("terms", _words="testing only {}")},
            sides=2,
            description=description,
        )
        for name, description in (
            ("no_effect", "a robust Wald test that the coefficients of the treatment terms are zero"),
            ("effect_modification", "a robust Wald test that the treatment's interactions are zero"),
        )
    }
    tests_elsewhere = "here, write `by V test homogeneity`"
    gives_effects, models_treatment = False, True
    fixed_estimator, fixed_inference = "glm", "sandwich"

    def estimand(self, call: Call, context: Context) -> tuple[Estimand, tuple[Node, ...]]:
        model = WorkingModel.of(call, read_options(call, WorkingModel.declared(), context.scope, None))
        if not call.positional:
            raise PlanError("`regression` needs an outcome", call.span, "write `regression(Y) ~ model(A * V)`")
        risk = model.family not in ("linear", "poisson")
        return Estimand(call.name, None, options=model.options, null=0.0, risk=risk, note=_NOTE), call.positional

    def check(self, analysis: Analysis, settings: Settings, members: Members | None) -> list[Problem]:
        """Refuse what the guarantee does not cover."""
        if not settings.randomized:
            raise PlanError(
                "`regression` keeps its level only where treatment was randomised",
                analysis.span,
                "add `design randomized` if it was; otherwise use `conditional` for the treatment's coefficient, "
                "or an estimand such as `ate(Y) ~ adjust(X)`",
            )
        treatment = (members or (lambda node: [node]))(settings.treatment.column)[0]
        terms = expand(analysis.covariates, members)
        _check_model(terms, treatment, analysis)
        if settings.cluster and working_model(analysis).covariance == "HC2":
            raise PlanError("`covariance = HC2` is not offered with clusters", analysis.span, "use HC3, the default")
        for test in (each for each in analysis.tests if each.name in self.tests):
            if test.name == "effect_modification":
                _check_modification(test, terms, treatment, analysis, settings)
            if listed := terms_listed(test):
                allowed = testable_terms(test.name, terms, treatment)
                _check_subset(test, expand(listed.items, members), allowed, settled=members is not None)
        return []

    def run(self, bound: Bound, blank: AnalysisResult, runtime: Runtime) -> AnalysisResult:
        from causaldsl_builtin.procedures.regression_fit import regression

        return regression(bound, blank)

    def description(self, analysis: Analysis) -> str:
        return f"coefficients of a {working_model(analysis).family} working model"

    def method(self, analysis: Analysis, result: AnalysisResult) -> str:
        return f"regression with {working_model(analysis).covariance} sandwich standard errors"

    def fits(self, analysis: Analysis, settings: Settings, registry: Registry, bound: Bound | None) -> Iterator[str]:
        return (f"regression of {label(each)} on {show_list(analysis.covariates)}" for each in analysis.outcomes)

    def wording(self, prose: Prose) -> Wording:
        analysis, model = prose.analysis, working_model(prose.analysis)
        return Wording(
            measure=f"coefficients of the treatment terms in a {model.family} working model",
            estimand="",
            estimation=f"A {model.family} regression of {named(analysis.outcomes)} "
            f"on {model_terms(analysis.covariates)} "
            "is the working model. Under randomisation, its robust test of no effect keeps its level in large samples "
            f"even if the model is wrong{prose.citations.cite('Rosenblum and van der Laan (2009)')}.",
            inference=f"Standard errors come from the {model.covariance} sandwich estimator. {prose.level()}",
            formula_lead="The working model is:",
            formula=f"{named(analysis.outcomes)} ~ {' + '.join(map(show, analysis.covariates))}",
            formula_key="The terms are written as in an R formula.",
        )


def working_model(analysis: Analysis) -> WorkingModel:
    return WorkingModel(analysis.estimand.name, **dict(analysis.estimand.options))


def terms_listed(test: TestChoice) -> Terms | None:
    return dict(test.options).get("terms")


def testable_terms(test: str, terms: tuple[Term, ...], treatment: Node) -> tuple[Term, ...]:
    """The terms that are 0 under a test's null: all with the treatment, or for effect modification its products."""
    return tuple(term for term in terms if holds_treatment(term, treatment) and (test == "no_effect" or len(term) > 1))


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
    test: TestChoice, terms: tuple[Term, ...], treatment: Node, analysis: Analysis, settings: Settings
) -> None:
    """The conditions of the paper's appendix C."""
    name, orders = show(treatment), {len(term) for term in terms if holds_treatment(term, treatment)}
    needs = (
        (working_model(analysis).family == "linear", "the linear family", "write `family = linear`"),
        (len(settings.treatment.treated) < 2, "two arms", "keep two with `population`"),
        (1 in orders, f"the main term `{name}`", f"add `{name}` to the model"),
        (orders != {1}, "a product with the treatment", f"write the model as `{name} * V`"),
    )
    for met, what, cure in needs:
        if not met:
            raise PlanError(f"`effect_modification` keeps its level only with {what}", test.span, cure)


def _check_subset(test: TestChoice, chosen: tuple[Term, ...], allowed: tuple[Term, ...], settled: bool) -> None:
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
