"""`imputation(m = 50, ...)`: how `impute` fills the gaps. It repeats the analysis on each completed table."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Self

from causaldsl._base.errors import PlanError, Problem
from causaldsl._language.choices import LearnerChoice
from causaldsl._language.clause import Setting
from causaldsl._language.context import Context
from causaldsl._language.differences import option_changes
from causaldsl._language.learners import LearnerUse, compile_learner
from causaldsl._language.options import arguments_of, keywords_of, read_options
from causaldsl._language.plan import Analysis, CompiledPlan, Settings
from causaldsl._language.records import Terms, Word, expressions_in, parts
from causaldsl._language.repeats import may_repeat
from causaldsl._language.syntax import Call, Name, Node, Phrase
from causaldsl._language.wording import joined, named, sentences
from causaldsl_builtin.imputation.choice import ImputationChoice

if TYPE_CHECKING:
    from causaldsl._base.results import AnalysisResult
    from causaldsl._bind.bound import Bound
    from causaldsl._bind.hooks import Run
    from causaldsl._bind.ledger import Ledger, Needs
    from causaldsl._bind.runtime import Runtime
    from causaldsl._documents.prose import Prose
    from causaldsl._inference.joint import Joint

_METHODS = {
    "pmm": "predictive mean matching, from five donors",
    "normal": "a normal linear model, and counts by predictive mean matching",
}


class Imputation(Setting[ImputationChoice]):
    """Each analysis that imputes has its own, so that its learner and its auxiliaries are among what it uses."""

    word, order, topic = "imputation", 62, "missing"
    in_analysis = stacks = follows_analysis = True
    depth = 2

    @classmethod
    def read(cls, phrase: Phrase, context: Context) -> Self:
        """Under an analysis, the options that it leaves out are those that would hold without it."""
        call, declared = arguments_of(phrase), ImputationChoice.declared()
        given = keywords_of(call, [*declared, "method"], 0)
        rest = replace(call, items=tuple(each for key, each in given.items() if key != "method"))
        options = {key: x for key, x in read_options(rest, declared, context.scope).items() if key in given}
        if "method" in given:
            options["method"] = _method(given["method"].value, context)
        if context.so_far and not context.settings.missing.filled:
            raise PlanError("this analysis imputes nothing", phrase.span, "add `missing(outcome = impute)` under it")
        return cls(ImputationChoice.of(call, {**dict(_in_force(context).options), **options}), span=phrase.span)

    @classmethod
    def default(cls, context: Context) -> Self | None:
        return cls(_in_force(context)) if context.settings.missing.filled else None

    def text(self) -> str:
        return str(self.value)

    @classmethod
    def changes(cls, old: Self | None, new: Self | None) -> Iterator[str]:
        return option_changes("imputation: ", old.value if old else None, new.value if new else None)

    def doubts(self, plan: CompiledPlan) -> Iterator[Problem]:
        if self.span and not any(plan.settings.under(each).missing.filled for each in plan.analyses):
            yield Problem("no analysis imputes anything", self.span, "write `missing(outcome = impute)`")

    def reaches(self, analysis: Analysis, settings: Settings) -> bool:
        return bool(settings.missing.filled)

    def check(self, analysis: Analysis, settings: Settings) -> Iterator[Problem]:
        if settings.missing.filled:
            _check_pooling(analysis)
            if "outcome" in settings.missing.filled and analysis.procedure.models_visits:
                _check_dropout(analysis)
            if "outcome" in settings.missing.filled and _has_more_than_intercepts(analysis):
                message = "the imputations have one effect for each cluster, and would hide the model's other effects"
                cure = "write `missing(outcome = drop)` under the analysis, and the model uses the other rows"
                raise PlanError(message, analysis.span, cure)
            if isinstance(self.value.method, LearnerChoice) and (settings.cluster or analysis.random_effects):
                message = "a learner has no effect for each cluster, so its imputations would hide the clustering"
                raise PlanError(message, self.value.span, "write `method = pmm`")
        return iter(())

    def keep(self, ledger: Ledger, needs: Needs) -> None:
        from causaldsl_builtin.imputation.variables import read_columns

        read_columns(ledger, (*needs.outcomes, *needs.covariates, *(self.value.auxiliary or ())))

    def before(self, bound: Bound, runtime: Runtime) -> Bound:
        from causaldsl_builtin.imputation.repeating import completed_once

        return completed_once(bound, runtime)

    def around(self, run: Run, bound: Bound, runtime: Runtime, errors: bool) -> Joint:
        from causaldsl_builtin.imputation.repeating import pooled

        return pooled(run, bound, runtime, errors)

    def after(self, result: AnalysisResult, bound: Bound, runtime: Runtime) -> AnalysisResult:
        from causaldsl_builtin.imputation.describing import with_imputation

        return with_imputation(result, bound, runtime)

    def words(self, prose: Prose) -> str:
        chosen, analysis, settings, cite = self.value, prose.analysis, prose.settings, prose.citations.cite
        if not settings.missing.filled:
            return ""
        predictors = [
            "each time to event, as its indicator and cumulative hazard" if analysis.compounds else "the outcomes",
            may_repeat(analysis, settings) and "all their visits",
            prose.has_covariates and "the analysis's covariates and terms",
            analysis.grouping and "the groups",
            settings.strata and "any strata that are large",
            settings.weights and "the weights",
            chosen.auxiliary and named(chosen.auxiliary),
            (settings.cluster or prose.analysis.random_effects) and "a random effect for each cluster",
        ]
        numbers = _METHODS.get(str(chosen.method), f"matching the predictions of the learner {chosen.method}")
        arms = (
            "in each arm apart" if chosen.by_arm else "with the arm, and its products with any groups, among the terms"
        )
        is_logistic = isinstance(chosen.method, Word) and not (settings.cluster or prose.analysis.random_effects)
        return sentences(
            f"There are {chosen.m:,} imputations, by up to {chosen.iterations} rounds of chained equations"
            f"{cite('van Buuren (2007)')}, {arms}.",
            f"The models hold {joined(each for each in predictors if isinstance(each, str))}.",
            f"Numbers are imputed by {numbers}, and categories by "
            + ("logistic regressions." if is_logistic else "matching, a level at a time."),
            "Derived variables are derived after imputing, and a value that a strategy fixes is not imputed.",
            f"Estimates are pooled by Rubin's rules, with small-sample degrees of freedom"
            f"{cite('Barnard and Rubin (1999)')}, and joint tests by D1{cite('Li, Raghunathan and Rubin (1991)')}.",
        )

    def assumptions(self, prose: Prose) -> Iterator[str]:
        if prose.settings.missing.filled:
            yield "Imputed values are missing at random given the imputation models' variables, and those models hold."


def _in_force(context: Context) -> ImputationChoice:
    own = next((each.value for each in context.settings.clauses if isinstance(each, Imputation)), None)
    call = Call((), Imputation.word)
    defaults = read_options(call, ImputationChoice.declared(), context.scope)
    return own or ImputationChoice.of(call, {**defaults, "method": Word("pmm")})


def _method(node: Node, context: Context) -> Word | LearnerChoice:
    if isinstance(node, Name) and node.name in _METHODS:
        return Word(node.name)
    learner = compile_learner(node, LearnerUse("imputation", context.registry, context.scope, False, True))
    is_plain = context.registry.learner(learner.name).regressor is not None
    if not is_plain or expressions_in(learner) or any(isinstance(each, Terms) for each in parts(learner)):
        message = "an imputation model predicts a number from all the variables, so it has no terms of its own"
        raise PlanError(message, node.span, "name a learner such as `forest`, or write `pmm`")
    return learner


def _has_more_than_intercepts(analysis: Analysis) -> bool:
    return len(analysis.random_effects) > 1 or any(each.slopes for each in analysis.random_effects)


def _check_pooling(analysis: Analysis) -> None:
    cure = "write `missing(outcome = drop, covariate = drop)` under this analysis"
    if not analysis.procedure.gives_effects:
        message = f"the tests of {analysis.procedure.noun} keep their level with no model, and imputation brings one"
        raise PlanError(message, analysis.span, cure)
    for test in (each for each in analysis.tests if each.test.reads == "rows"):
        message = f"`{test.name}` is a test of the rows as observed, with no estimate and variance to pool"
        raise PlanError(message, test.span, "use the estimate's own test; or " + cure)
    if analysis.estimator and analysis.estimator.trim:
        message = "`trim` would choose other people in each completed table"
        raise PlanError(message, analysis.estimator.span, "use `ato`, which needs no trimming")


def _check_dropout(analysis: Analysis) -> None:
    if dropout := analysis.options.get("dropout"):
        message = f"`outcome = impute` fills every gap as missing at random, which leaves `{dropout}` none to fill"
        raise PlanError(message, analysis.span, "write `missing(outcome = sequential)` under this analysis")
