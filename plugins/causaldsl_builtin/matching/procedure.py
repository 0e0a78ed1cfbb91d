"""`att(Y) ~ adjust(X) using matching(caliper = 0.2, ratio = 1)`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from causaldsl import Option
from causaldsl._base.errors import PlanError, Problem, counted
from causaldsl._base.results import AnalysisResult
from causaldsl._language.choices import EstimatorChoice
from causaldsl._language.context import Context
from causaldsl._language.options import as_call, keywords_of, read_options
from causaldsl._language.plan import Analysis, Estimand, Settings
from causaldsl._language.records import expressions_in
from causaldsl._language.repeats import is_sequential
from causaldsl._language.risks import is_difference_among
from causaldsl._language.symbols import in_symbols
from causaldsl._language.syntax import Call, Keyword, Node
from causaldsl._language.terms import Members
from causaldsl._language.wording import model_terms, named, sentences
from causaldsl._model.outline import Wording
from causaldsl._plugins.registry import Registry
from causaldsl_builtin.learning.procedure import LearnedProcedure, choice_of, with_its_learners
from causaldsl_builtin.procedures.formula_words import cross_fitting_words, learner_words

if TYPE_CHECKING:
    from causaldsl._bind.bound import Bound
    from causaldsl._documents.prose import Prose
    from causaldsl._inference.joint import Joint
    from causaldsl._model.study import Study
    from causaldsl._numerics.arrays import Array
    from causaldsl_builtin.learning.fits import LearnedFit
    from causaldsl_builtin.learning.fitting import Fitter


class PropensityMatching(LearnedProcedure):
    adds_columns = False

    def estimand(self, call: Call, context: Context) -> tuple[Estimand, tuple[Node, ...]]:
        estimand, outcomes = context.estimands.compile(call)
        if not is_difference_among(estimand, "treated"):
            message = f"matching finds controls for the treated, so it estimates `att`, which `{call.name}` is not"
            raise PlanError(message, call.name_span, "write `att`, or use `aipw`")
        return estimand, outcomes

    def estimator(self, written: Node | None, context: Context) -> EstimatorChoice:
        assert written is not None
        call = as_call(written, "an estimator")
        keywords_of(call, (*self.options, "propensity", "folds"))
        own = tuple(each for each in call.items if isinstance(each, Keyword) and each.key in self.options)
        options = read_options(Call(own, call.name, span=call.span), self.options, context.scope)
        return EstimatorChoice.of(call, options | self.learners(call, ["propensity"], ["folds"], context))

    def inference(self, written: Node | None, context: Context) -> None:
        if written is not None:
            message = "matching has its errors by matched set: a row that is repeated or deleted changes the matches"
            raise PlanError(message, written.span, "remove the clause")

    def checked(self, analysis: Analysis, settings: Settings, members: Members | None) -> list[Problem]:
        if analysis.learning and not (analysis.covariates or expressions_in(analysis.learning)):
            raise PlanError("there is nothing to match on", analysis.learning.span, "list the confounders in `adjust`")
        if analysis.learning and is_sequential(analysis, settings):
            message = "matching compares outcomes as they are, and cannot account for dropout by the earlier visits"
            raise PlanError(message, analysis.span, "write `missing(outcome = impute)`, or use `aipw`")
        return []

    def is_random(self, analysis: Analysis, registry: Registry) -> bool:
        """Ties are broken by lot."""
        return True

    def estimates(self, study: Study, fitter: Fitter, rows: Array) -> LearnedFit:
        from causaldsl_builtin.matching.effects import matched_effect

        return matched_effect(study, fitter, rows)

    def findings(self, result: AnalysisResult, joint: Joint, bound: Bound) -> AnalysisResult:
        from causaldsl_builtin.matching.finding import with_matches

        return with_matches(result, joint, bound)

    def models(self, analysis: Analysis) -> dict[str, str]:
        return {"propensity": "The propensity score"}

    def method(self, analysis: Analysis, result: AnalysisResult) -> str:
        choice = choice_of(analysis)
        options, errors = dict(choice.extra), "by matched set" if result.inference == "paired" else "by cluster"
        caliper = f"caliper {options['caliper']:g}" if "caliper" in options else "no caliper"
        model = f"propensity: {choice.models['propensity'].name}" + f", {choice.folds} folds" * (choice.folds > 1)
        return f"1:{options['ratio']} matching without replacement ({model}, {caliper}); errors {errors}"

    def wording(self, prose: Prose) -> Wording:
        analysis, choice, cite = prose.analysis, choice_of(prose.analysis), prose.citations.cite
        options, measure = dict(choice.extra), analysis.description
        covariates = f" on {model_terms(analysis.covariates)}" if analysis.covariates else ""
        learner = choice.models["propensity"]
        return Wording(
            measure,
            f"For {named(analysis.outcomes)}, the estimand is the {measure}.",
            sentences(
                f"Each treated participant is matched to {'up to ' * (options['ratio'] > 1)}"
                f"{counted(options['ratio'], 'control')}, the nearest on the logit of the propensity score"
                f"{cite('Rosenbaum and Rubin (1985)')}, without replacement and from the largest score down.",
                f"The propensity score is modelled by {learner_words(learner, prose, True)}"
                f"{'' if learner.terms else covariates}.",
                cross_fitting_words(choice, prose),
                "caliper" in options
                and f"A match must lie within {options['caliper']:g} standard deviations of the logit"
                f"{cite('Austin (2011)')}.",
                f"Ties are broken by lot, with seed {prose.settings.seed}.",
                analysis.grouping and "The score is fitted, and the matches are made, within each group.",
                "A treated participant with no match is left out, which changes the estimand to the effect among "
                "those who are matched.",
            ),
            sentences(
                "Standard errors come from deleting each cluster, once the outcome's trend in the score is taken out."
                if prose.settings.cluster
                else "Standard errors come from the differences within the matched sets, as in the paired t test.",
                prose.level(),
            ),
            "In potential outcomes, the estimand is:",
            *in_symbols(analysis),
            "The propensity model is right, and the matches are close enough to balance the covariates.",
            checks="The report gives the covariates' standardised differences before and after matching, and "
            "describes the treated participants who are left out.",
        )


MATCHING = PropensityMatching(
    with_its_learners,
    options={
        "caliper": Option("number", minimum=0, exclusive=True),
        "ratio": Option("integer", 1, minimum=1, maximum=100),
    },
    form="using",
    allows=("observational", "clusters"),
    refuses={
        "arms": "each treated arm would get other controls, and be another population; compare one pair of arms at a "
        "time, with `population` and `treatment`",
        "weights": "a treated row and its control would stand for different numbers of people; use `aipw`",
        "missing": "a matched set needs its outcomes; write `missing(outcome = impute)`, or use `aipw`",
    },
    _noun="matching",
    _named=("matching", "paired"),
)
