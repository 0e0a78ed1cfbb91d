"""`conditional(Y, family = logistic) ~ model(A + X)`: the treatment's coefficient in an ordinary regression."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from causaldsl._base.errors import PlanError, Problem
from causaldsl._base.results import AnalysisResult
from causaldsl._language.analyses import Context
from causaldsl._language.baseline import holds_treatment
from causaldsl._language.options import read_options
from causaldsl._language.plan import Analysis, Estimand, Settings
from causaldsl._language.printer import label, show, show_list
from causaldsl._language.procedure import Procedure, Wording
from causaldsl._language.records import Record, option
from causaldsl._language.syntax import Call, Given, Marked, Node, is_call
from causaldsl._language.terms import Members, expand, term_label
from causaldsl._language.wording import joined, model_terms, named, sentences
from causaldsl._model.declarations import Option
from causaldsl._plugins.registry import Registry
from causaldsl_builtin.procedures.families import FAMILIES, ModelFamily

if TYPE_CHECKING:
    from causaldsl._bind.bound import Bound
    from causaldsl._bind.runtime import Runtime
    from causaldsl._documents.prose import Prose
    from causaldsl._inference.joint import Joint


@dataclass(frozen=True)
class ConditionalModel(Record):
    family: str = option(Option("word", "linear", choices=tuple(FAMILIES)))
    covariance: str = option(Option("word", "auto", choices=("auto", "model", "robust")))


class Conditional(Procedure):
    noun, model_word, models_treatment = "a conditional model", "model", True
    markers = tuple(dict.fromkeys(name for family in FAMILIES.values() for name in family.markers))
    refuses = ("along", "using", "inference", "summarize")
    allows_survey = True
    fixed_estimator, fixed_inference = "maximum_likelihood", "model"

    def estimand(self, call: Call, context: Context) -> tuple[Estimand, tuple[Node, ...]]:
        model = ConditionalModel.of(call, read_options(call, ConditionalModel.declared(), context.scope, None))
        if not call.positional:
            raise PlanError("`conditional` needs an outcome", call.span, "write `conditional(Y) ~ model(A + X)`")
        for given in (each for each in call.positional if isinstance(each, Given)):
            message = "`conditional` compares the arms, so it takes none"
            raise PlanError(message, given.arm.span, f"remove `| {given.arm.name}`")
        family = FAMILIES[model.family]
        estimand = Estimand(
            call.name,
            None,
            options=model.options,
            null=float(family.is_ratio),
            scale="log" if family.is_ratio else "identity",
            description=f"conditional {family.measure}",
            note=f"This is conditional on the model's other terms, and rests on the model: {family.assumes}.",
            of_ranks=family.of_ranks,
        )
        return estimand, call.positional

    def outcome_types(self, estimand: Estimand) -> set[str]:
        return {FAMILIES[dict(estimand.options)["family"]].outcome_type}

    def check(self, analysis: Analysis, settings: Settings, members: Members | None) -> list[Problem]:
        treatment = (members or (lambda node: [node]))(settings.treatment.column)[0]
        name, model = show(treatment), model_of(analysis)
        own = [term for term in expand(analysis.covariates, members) if holds_treatment(term, treatment)]
        for product in (term for term in own if len(term) > 1):
            raise PlanError(
                f"with `{term_label(product)}`, the treatment has no single coefficient",
                product[0].span,
                "remove the product; for an effect in each subgroup, add `by` and `test homogeneity`",
            )
        if not own:
            raise PlanError(f"the model has no term for the treatment `{name}`", analysis.span, f"add `{name}` to it")
        if len(own) > 1:
            raise PlanError("the treatment is in the model twice", own[1][0].span, f"keep `{name}` alone")
        for each in (each for each in analysis.covariates if isinstance(each, Marked)):
            if each.name not in family_of(analysis).markers:
                message = f"`{each.name}` has no place in a model of the family `{model.family}`"
                raise PlanError(message, each.span, "remove it, or write its variable as an ordinary term")
        if model.covariance == "model" and (settings.cluster or settings.weights):
            message = f"the model's own errors cannot allow for `{'cluster' if settings.cluster else 'weights'}`"
            raise PlanError(message, analysis.span, "write `covariance = robust`")
        return []

    def check_rows(self, bound: Bound) -> None:
        for outcome in bound.analysis.outcomes:
            family_of(bound.analysis).check(bound, outcome, is_robust(bound.analysis, bound.settings))
        for offset in marked(bound.analysis, "offset"):
            bound.sample.numbers(offset)

    def run(self, bound: Bound, blank: AnalysisResult, runtime: Runtime) -> AnalysisResult:
        from causaldsl_builtin.procedures.conditional_fit import conditional

        return conditional(bound, blank, runtime)

    def joint(self, bound: Bound, runtime: Runtime, errors: bool) -> Joint:
        from causaldsl_builtin.procedures.conditional_fit import coefficients

        return coefficients(bound)[0]

    def method(self, analysis: Analysis, result: AnalysisResult) -> str:
        errors = "robust (sandwich)" if result.inference == "sandwich" else "model-based"
        return f"{family_of(analysis).noun} on {_terms_text(analysis)}; {errors} standard errors"

    def fits(self, analysis: Analysis, settings: Settings, registry: Registry, bound: Bound | None) -> Iterator[str]:
        where = ", in each group" if analysis.grouping else ""
        for outcome in analysis.outcomes:
            yield f"{family_of(analysis).noun} of {label(outcome)} on {show_list(analysis.covariates)}{where}"

    def wording(self, prose: Prose) -> Wording:
        analysis, family = prose.analysis, family_of(prose.analysis)
        terms = [each for each in analysis.covariates if not isinstance(each, Marked)]
        asides = [_marked_words(each) for each in analysis.covariates if isinstance(each, Marked)]
        errors = "are those of the model"
        if is_robust(analysis, prose.settings):
            errors = "come from the sandwich estimator"
            if prose.settings.cluster:
                errors += ", summed over clusters"
        return Wording(
            measure=f"conditional {family.measure}",
            estimand=f"The estimand is the conditional {family.measure} for {named(analysis.outcomes)}"
            + (", between participants who are alike in the model's other terms." if prose.is_adjusted else "."),
            estimation=sentences(
                f"It is estimated by the treatment's coefficient in {'an' if family.noun[0] in 'aeiou' else 'a'} "
                f"{family.noun}{prose.citations.cite(family.reference)} on {model_terms(terms)}"
                f"{f', with {joined(asides)}' if asides else ''}.",
                analysis.grouping and "The model is fitted in each group apart.",
                family.is_ratio and "A coefficient that has no finite estimate is reported as undefined.",
            ),
            inference=f"Standard errors {errors}. {prose.level()}",
            formula_lead="The model is:",
            formula=f"{named(analysis.outcomes)} ~ {_terms_text(analysis)}",
            formula_key="The terms are written as in an R formula.",
            models=f"The model is right: {family.assumes}.",
        )


def model_of(analysis: Analysis) -> ConditionalModel:
    return ConditionalModel(analysis.estimand.name, **dict(analysis.estimand.options))


def family_of(analysis: Analysis) -> ModelFamily:
    return FAMILIES[model_of(analysis).family]


def is_robust(analysis: Analysis, settings: Settings) -> bool:
    return model_of(analysis).covariance == "robust" or bool(settings.cluster or settings.weights)


def marked(analysis: Analysis, name: str) -> list[Node]:
    """The variables of the model's terms such as `offset(x)`."""
    return [
        item for each in analysis.covariates if isinstance(each, Marked) and each.name == name for item in each.items
    ]


def _marked_words(term: Marked) -> str:
    if term.name != "offset":
        return f"{term.name} formed by {named(term.items)}"
    parts = (f"the logarithm of {named(e.children)}" if is_call(e, "log") else named([e]) for e in term.items)
    return f"{joined(parts)} as an offset"


def _terms_text(analysis: Analysis) -> str:
    return " + ".join(map(show, analysis.covariates))
