"""A procedure that takes `using aipw(outcome = …, propensity = …)` as an estimand does, and fits those learners."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn

from causaldsl import Procedure
from causaldsl._base.errors import PlanError, Problem, choose, counted
from causaldsl._base.results import AnalysisResult
from causaldsl._language.choices import EstimatorChoice, InferenceChoice, LearnerChoice
from causaldsl._language.context import Context
from causaldsl._language.learners import LearnerUse, compile_learner
from causaldsl._language.methods import all_parametric
from causaldsl._language.options import as_call, keywords_of, read_options, read_value
from causaldsl._language.plan import Analysis, Estimand, Settings
from causaldsl._language.syntax import Call, Name, Node
from causaldsl._language.terms import Members
from causaldsl._language.wording import model_terms, sentences
from causaldsl._plugins.registry import Registry
from causaldsl_builtin.procedures.formula_words import cross_fitting_words, learner_words

if TYPE_CHECKING:
    from causaldsl._bind.bound import Bound
    from causaldsl._bind.runtime import Runtime
    from causaldsl._documents.prose import Prose
    from causaldsl._inference.joint import Joint
    from causaldsl._model.study import Study
    from causaldsl._numerics.arrays import Array
    from causaldsl_builtin.learning.fits import LearnedFit
    from causaldsl_builtin.learning.fitting import Fitter

_MODELS = {
    "aipw": ("outcome", "propensity"),
    "tmle": ("outcome", "propensity"),
    "ipw": ("propensity",),
    "gformula": ("outcome",),
}
_ROLES = ("outcome", "propensity", "missingness")
_INFERENCE = {"jackknife": {}, "influence": {}, "bootstrap": InferenceChoice.declared()}


def with_its_learners(study: object) -> NoReturn:
    """The procedure is run through `fit_rows`, which has the plan's learners."""
    raise NotImplementedError


def choice_of(analysis: Analysis) -> EstimatorChoice:
    assert analysis.learning is not None
    return analysis.learning


class LearnedProcedure(Procedure):
    """It has the hooks `CompilesItself`, `FitsItself`, `ReadsFits` and `ExplainsItself`.

    A subclass gives its `estimand`, its `estimates`, its `findings`, the `models` that it fits and its `wording`.
    """

    adds_columns: ClassVar[bool] = True
    """Its models read more than the covariates."""
    models_risks: ClassVar[bool] = True
    """A 0/1 outcome has a model of its risk."""

    def estimand(self, call: Call, context: Context) -> tuple[Estimand, tuple[Node, ...]]:
        raise NotImplementedError

    def estimates(self, study: Study, fitter: Fitter, rows: Array) -> LearnedFit:
        """One outcome in one group, whose `rows` in the sample are given."""
        raise NotImplementedError

    def findings(self, result: AnalysisResult, joint: Joint, bound: Bound) -> AnalysisResult:
        raise NotImplementedError

    def models(self, analysis: Analysis) -> dict[str, str]:
        """What each role's learner predicts, to start a sentence."""
        raise NotImplementedError

    def variables(self, bound: Bound) -> Sequence[Node]:
        """What it reads besides the outcomes and the covariates."""
        return ()

    def outcome_types(self, estimand: Estimand) -> set[str]:
        return {""}

    def checked(self, analysis: Analysis, settings: Settings, members: Members | None) -> list[Problem]:
        return []

    def estimator(self, written: Node | None, context: Context) -> EstimatorChoice:
        call = as_call(written or Name("aipw", span=context.analysis.span), "an estimator")
        if call.name not in _MODELS:
            is_learner = call.name in context.registry.names("learner")
            cure = f"write `using aipw(outcome = {call.name})`" if is_learner else choose(call.name, _MODELS)
            raise PlanError(f"{self._noun} cannot be estimated by `{call.name}`", call.name_span, cure)
        roles, numbers = list(_MODELS[call.name]), ["folds", "repeats"]
        if "propensity" in roles:
            numbers.append("clip")
            roles += ["missingness"] if self._models_missing and context.settings.missing.keeps_missing_outcomes else []
        given = keywords_of(call, (*_ROLES, "folds", "repeats", "clip"))
        for key in (each for each in given if each not in (*roles, *numbers)):
            raise PlanError(f"`{key}` has no effect here: no such model is fitted", given[key].span, "remove it")
        return EstimatorChoice.of(call, self.learners(call, roles, numbers, context))

    def learners(self, call: Call, roles: Sequence[str], numbers: Sequence[str], context: Context) -> dict[str, Any]:
        """Each role's learner and each number, with their defaults."""
        given, declared = {each.key: each.value for each in call.keywords}, EstimatorChoice.declared()
        options: dict[str, Any] = {
            role: self._learner(given.get(role) or Call((), "glm", span=call.span), role, context) for role in roles
        }
        defaults = {"folds": 1 if all_parametric(EstimatorChoice.of(call, options), context.registry) else 5}
        for key in numbers:
            default = defaults.get(key, declared[key].default)
            options[key] = read_value(given[key], declared[key], key, context.scope) if key in given else default
        if options.get("repeats", 1) > 1 and options["folds"] == 1:
            cure = "add `folds = 5`, or remove it"
            raise PlanError("`repeats` has no effect without cross-fitting", given["repeats"].span, cure)
        return options

    def _learner(self, node: Node, role: str, context: Context) -> LearnerChoice:
        has_columns, weighted = self.adds_columns or bool(context.analysis.covariates), bool(context.settings.weights)
        choice = compile_learner(node, LearnerUse(role, context.registry, context.scope, weighted, has_columns))
        learner = context.registry.learner(choice.name)
        if learner.inputs == "column" and self.form != "using":
            message = f"{self._noun} fits several models for each of its options, and `{choice.name}` is one column"
            raise PlanError(message, node.span, "name a learner, such as `glm`")
        if not (learner.regressor or learner.classifier):
            raise PlanError(f"`{choice.name}` cannot model a mean", node.span, "choose one that can, such as `glm`")
        if choice.pooled:
            message = f"{self._noun} learns an arm's outcomes from that arm's own rows"
            raise PlanError(message, node.span, "remove `pooled = true`")
        return replace(choice, pooled=None)

    def inference(self, written: Node | None, context: Context) -> InferenceChoice | None:
        """The method asked for, if it is valid; by default the first valid one."""
        if (choice := context.analysis.learning) is None:
            return None
        obstacles = {}
        if choice.folds > 1 or not all_parametric(choice, context.registry):
            obstacles["jackknife"] = "its closed form needs parametric learners, with no cross-fitting"
            if not (choice.outcome and choice.propensity):
                obstacles["influence"] = f"`{choice.name}` inherits its learner's error, which here has no formula"
        valid = next(each for each in _INFERENCE if each not in obstacles)
        call = as_call(written or Call((), valid), "a method of inference")
        if call.name not in _INFERENCE:
            raise PlanError(f"{self._noun} has no inference `{call.name}`", call.span, choose(call.name, _INFERENCE))
        if call.name in obstacles:
            message = f"`{call.name}` is not valid here: {obstacles[call.name]}"
            raise PlanError(message, call.span, f"use `inference {valid}`")
        return InferenceChoice.of(call, read_options(call, _INFERENCE[call.name], context.scope))

    def is_random(self, analysis: Analysis, registry: Registry) -> bool:
        choice = choice_of(analysis)
        return choice.folds > 1 or not all_parametric(choice, registry) or bool(analysis.inference.reps)

    def arranged(self, bound: Bound, registry: Registry) -> Bound:
        """Random numbers are drawn by position, so the rows are put in an order that only their values decide."""
        from causaldsl._bind.design import in_order_of_values

        if not self.is_random(analysis := bound.analysis, registry):
            return bound
        reading = replace(analysis, outcomes=(*self.variables(bound), *analysis.outcomes))
        return replace(in_order_of_values(replace(bound, analysis=reading)), analysis=analysis)

    def fit_rows(self, study: Study, bound: Bound, runtime: Runtime, rows: Array) -> LearnedFit:
        from causaldsl_builtin.learning.fits import median_of
        from causaldsl_builtin.learning.fitting import Fitter

        fitters = [Fitter(bound, runtime, study.needs_errors, k) for k in range(choice_of(bound.analysis).repeats or 1)]
        fit = median_of([self.estimates(study, each, rows) for each in fitters], study.design)
        return replace(fit, warnings=(*fit.warnings, *fitters[0].warnings()), trained=fitters[0].trained)

    def found(self, result: AnalysisResult, joint: Joint, bound: Bound, runtime: Runtime) -> AnalysisResult:
        from causaldsl_builtin.learning.fits import with_models

        result = replace(result, estimator=choice_of(bound.analysis).name, inference=bound.analysis.inference.name)
        result = replace(result, df=result.estimates[0].denominator_df) if len(result.estimates) == 1 else result
        return with_models(self.findings(result, joint, bound), joint) if runtime.diagnostics else result

    def method(self, analysis: Analysis, result: AnalysisResult) -> str:
        choice, reps = choice_of(analysis), analysis.inference.reps
        parts = [f"{role}: {learner.name}" for role, learner in choice.models.items()]
        parts += [counted(n, noun) for n, noun in ((choice.folds, "fold"), (choice.repeats, "repeat")) if n > 1]
        resamples = f" with {counted(reps, 'resample')}" if reps else ""
        return f"{choice.name} ({', '.join(parts)}); {result.inference} inference{resamples}"

    def fits(self, analysis: Analysis, settings: Settings, registry: Registry, bound: Bound | None) -> Iterator[str]:
        choice, models = choice_of(analysis), self.models(analysis)
        folds = f", in {choice.folds} folds" if choice.folds > 1 else ""
        for role, learner in choice.models.items():
            yield f"{models[role].removeprefix('The ').rstrip(',')}: {learner.name}{folds}"

    def estimation_words(self, prose: Prose) -> str:
        """The estimator, its models and their cross-fitting."""
        analysis, choice = prose.analysis, choice_of(prose.analysis)
        estimator, models = prose.registry.estimator(choice.name), self.models(analysis)
        binary = prose.binary if self.models_risks else False
        adjustment = f", adjusting for {model_terms(analysis.covariates)}" if analysis.covariates else ""
        return sentences(
            f"Estimation is by {estimator.description}{prose.citations.cite(estimator.reference)}{adjustment}.",
            *(
                f"{models[role]} is modelled by {learner_words(learner, prose, binary if role == 'outcome' else True)}."
                for role, learner in choice.models.items()
                if self.adds_columns or prose.is_adjusted
            ),
            choice.propensity and "Weights are normalised to sum to 1.",
            choice.clip and f"No probability that is inverted is taken to be below {choice.clip:g}.",
            cross_fitting_words(choice, prose),
        )

    def inference_words(self, prose: Prose, unit: str = "participant") -> str:
        analysis, choice = prose.analysis, choice_of(prose.analysis)
        unit = "cluster" if prose.settings.cluster not in (None, prose.settings.design.person) else unit
        allows = ", which allows for the fitted models" * (choice.folds == 1 and all_parametric(choice, prose.registry))
        source = {
            "jackknife": f"the jackknife, which deletes one {unit} at a time in closed form and allows for the fitted "
            "models. The degrees of freedom are Satterthwaite's",
            "influence": f"the influence function of each {unit}{allows}",
            "bootstrap": f"{analysis.inference.reps or 0:,} bootstrap resamples of {unit}s",
        }[analysis.inference.name]
        survey = prose.settings.survey_strata and "They allow for the survey's strata."
        return sentences(f"Standard errors come from {source}.", survey, prose.level())


def robustness_words(analysis: Analysis, both: str) -> str:
    """Which models have to be right. `both` says it for an estimator that has both kinds."""
    choice = choice_of(analysis)
    if choice.outcome and choice.propensity:
        return both
    return "Every outcome model is right." if choice.outcome else "Every model behind the weights is right."
