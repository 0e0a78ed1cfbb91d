"""`ate(Y) ~ adjust(X) using mmrm`: the mixed model for repeated measures, and imputation that is based on it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Literal

from causaldsl._base.errors import PlanError, Problem
from causaldsl._base.results import AnalysisResult
from causaldsl._language.analyses import Context
from causaldsl._language.clause import offering
from causaldsl._language.hooks import AddsTerms
from causaldsl._language.options import as_call, read_record
from causaldsl._language.plan import Analysis, Estimand, Settings
from causaldsl._language.printer import label, show_list
from causaldsl._language.procedure import Procedure, Wording
from causaldsl._language.records import Record, option
from causaldsl._language.repeats import may_repeat
from causaldsl._language.risks import risk_measure
from causaldsl._language.syntax import Call, Node
from causaldsl._language.terms import Members
from causaldsl._language.wording import joined, model_terms, named, sentences
from causaldsl._model.declarations import Option
from causaldsl._plugins.registry import Registry
from causaldsl_builtin.procedures.formula_words import at_random, in_symbols

if TYPE_CHECKING:
    from causaldsl._bind.bound import Bound
    from causaldsl._bind.runtime import Runtime
    from causaldsl._documents.prose import Prose

COVARIANCES = {
    "unstructured": "unstructured",
    "toeplitz": "Toeplitz",
    "ar1": "first-order autoregressive",
    "compound_symmetry": "compound symmetric",
    "heterogeneous_toeplitz": "heterogeneous Toeplitz",
    "heterogeneous_ar1": "heterogeneous first-order autoregressive",
    "heterogeneous_compound_symmetry": "heterogeneous compound symmetric",
}
AFTER_DROPOUT = {
    "jump_to_reference": "After the last visit attended, a participant's mean outcome is that of the control arm.",
    "copy_reference": "A participant who leaves is taken to have had the control arm's mean outcome at every visit.",
    "copy_increments": "After the last visit attended, a participant keeps the effect gained so far, and changes as "
    "the control arm does.",
}
_VARIANCES = {
    "frequentist": "This variance describes how the estimate varies over repeated trials.",
    "anchored": "Each participant's shift from the missing-at-random imputation is held fixed, so that the variance "
    "is information-anchored.",
}


@dataclass(frozen=True)
class MixedChoice(Record):
    covariance: tuple[str, ...] = option(Option("word", ("unstructured",), choices=tuple(COVARIANCES), many=True))
    """In the order in which they are tried."""
    dropout: str | None = option(Option("word", choices=tuple(AFTER_DROPOUT)))
    variance: str | None = option(Option("word", choices=tuple(_VARIANCES)))


def choice_of(analysis: Analysis) -> MixedChoice:
    assert isinstance(analysis.using, MixedChoice)
    return analysis.using


class Mmrm(Procedure):
    chosen_by: ClassVar[Literal["estimand", "using", "default"]] = "using"
    noun = "a mixed model"
    refuses = ("inference",)
    has_truth = keeps_missing_outcomes = models_visits = True
    fixed_estimator, fixed_inference = "mmrm", "kenward_roger"

    def estimand(self, call: Call, context: Context) -> tuple[Estimand, tuple[Node, ...]]:
        estimand, outcomes = context.estimands.compile(call)
        if risk_measure(estimand) != "difference":
            message = f"`mmrm` estimates differences in means, which `{call.name}` is not"
            raise PlanError(message, call.name_span, "write `ate`, which also shows each arm's mean; or use `aipw`")
        return estimand, outcomes

    def estimator(self, written: Node | None, context: Context) -> Record | None:
        assert written is not None
        choice = read_record(MixedChoice, as_call(written, "an estimator"), context.scope)
        if not choice.covariance or len(set(choice.covariance)) < len(choice.covariance):
            cure = "list them in the order to try: `covariance = (unstructured, toeplitz, ar1)`"
            raise PlanError("`covariance` must list different structures", choice.span, cure)
        if choice.dropout and not choice.variance:
            raise PlanError(
                f"`{choice.dropout}` has two variances, which can disagree about significance",
                choice.span,
                "add `variance = frequentist` or `variance = anchored`",
            )
        if choice.variance and not choice.dropout:
            cure = "remove it, or add `dropout = jump_to_reference`"
            raise PlanError("`variance` has no effect without `dropout`", choice.span, cure)
        return choice

    def check(self, analysis: Analysis, settings: Settings, members: Members | None) -> list[Problem]:
        if analysis.using is None:
            return []
        span, grouping = analysis.using.span, analysis.grouping
        if not may_repeat(analysis, settings):
            raise PlanError(
                "`mmrm` needs an outcome with visits",
                span,
                "for a row at each visit, write `visits VISIT (person = ID, order = (1, 2, 3))`; "
                "for a column at each, `let y = repeated(Y1..Y3)`",
            )
        for word, given in (("cluster", settings.cluster), ("weights", settings.weights)):
            if given:
                cure = "use `aipw`, which can" + ("; a person's visits need no `cluster`" if word == "cluster" else "")
                raise PlanError(f"`mmrm` cannot allow for `{word}`", span, cure)
        if settings.missing.outcome == "weight":
            message = "`mmrm` accounts for dropout by the other visits, and not by weights"
            raise PlanError(message, span, "write `missing(outcome = sequential)`")
        if grouping and not grouping.by_level:
            message = f"`mmrm` is fitted in each group alone, which `{grouping.word}` does not allow"
            raise PlanError(message, grouping.span, "form the groups with `by`, or use `aipw`")
        if any(each.terms() for each in offering(analysis.clauses, AddsTerms) if each is not grouping):
            raise PlanError("`mmrm` cannot give a summary over selected outcomes", span, "use `aipw`")
        return []

    def run(self, bound: Bound, blank: AnalysisResult, runtime: Runtime) -> AnalysisResult:
        from causaldsl_builtin.visits.analysis import analyse

        return analyse(bound, blank, runtime)

    def method(self, analysis: Analysis, result: AnalysisResult) -> str:
        choice = choice_of(analysis)
        model = f"mmrm ({result.covariance_structure or ' or '.join(choice.covariance)} covariance, REML)"
        if choice.dropout:
            return f"{choice.dropout} imputation from {model}; jackknife inference, {choice.variance} variance"
        return f"{model}; Kenward-Roger inference"

    def fits(self, analysis: Analysis, settings: Settings, registry: Registry, bound: Bound | None) -> Iterator[str]:
        choice, terms = choice_of(analysis), (settings.treatment.column, *analysis.covariates)
        yield (
            f"mixed model for all the visits of {label(analysis.outcomes[0])}: visit * ({show_list(terms)}), with "
            f"covariance {' or else '.join(choice.covariance)}"
            + (", and without each person" if choice.dropout else "")
        )

    def wording(self, prose: Prose) -> Wording:
        analysis, choice, cite = prose.analysis, choice_of(prose.analysis), prose.citations.cite
        measure = analysis.estimand.description or f"quantity {analysis.estimand.name}"
        first, *others = (COVARIANCES[each] for each in choice.covariance)
        estimation = sentences(
            "A mixed model for repeated measures is fitted to all the visits by restricted maximum likelihood, with "
            f"an effect of {joined(['the arm', *(model_terms([each]) for each in analysis.covariates)])} "
            "at each visit.",
            f"The covariance of a participant's visits is {first}, and the same in every arm.",
            others and f"If that cannot be fitted, the first of these that can is used: {', then '.join(others)}.",
            analysis.grouping and "Each group has a model of its own.",
            choice.dropout
            and "Missing outcomes are replaced by their conditional means under that model, and each visit is then "
            f"analysed by analysis of covariance{cite('Wolbers et al. (2022)')}. {AFTER_DROPOUT[choice.dropout]} "
            "A visit missed before that is taken to be missing at random.",
            not choice.dropout and at_random(prose, "the other"),
        )
        inference = (
            "Standard errors come from the jackknife, which repeats the whole analysis without each participant, "
            f"with a normal reference distribution. {_VARIANCES[choice.variance]}"
            if choice.variance
            else f"Standard errors and degrees of freedom are Kenward and Roger's{cite('Kenward and Roger (1997)')}."
        )
        models = sentences(
            AFTER_DROPOUT[choice.dropout] if choice.dropout else at_random(prose, "the other"),
            "The mixed model is right: outcomes are linear in the covariates, with one covariance for all arms."
            if analysis.covariates
            else "The mixed model is right: all arms have one covariance.",
        )
        return Wording(
            measure,
            f"For {named(analysis.outcomes)}, the estimand is the {measure}.",
            estimation,
            sentences(inference, prose.level()),
            "In potential outcomes, the estimand is:",
            *in_symbols(analysis),
            models,
            failure="The mixed model falls back on the next covariance in its list, and the report names the one used."
            if others
            else "The mixed model has no other covariance to fall back on.",
        )
