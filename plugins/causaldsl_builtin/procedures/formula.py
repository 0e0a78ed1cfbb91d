"""The default procedure: an estimand's formula, with each primitive from an estimator and its nuisances."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, NoReturn

from causaldsl import Procedure
from causaldsl._base.errors import PlanError, Problem, counted
from causaldsl._base.results import AnalysisResult
from causaldsl._language.choices import EstimatorChoice, InferenceChoice
from causaldsl._language.context import Context
from causaldsl._language.methods import compile_estimator, compile_inference
from causaldsl._language.plan import Analysis, Estimand, Settings, Slot
from causaldsl._language.printer import label
from causaldsl._language.repeats import is_sequential
from causaldsl._language.risks import score_obstacle
from causaldsl._language.syntax import Call, Name, Node
from causaldsl._language.terms import Members
from causaldsl._model.outline import Wording
from causaldsl._plugins.registry import Registry
from causaldsl_builtin.procedures import formula_words

if TYPE_CHECKING:
    from causaldsl._bind.bound import Bound
    from causaldsl._bind.runtime import Runtime
    from causaldsl._documents.prose import Prose

_RATES = ("rate_ratio", "rate_difference")


def by_the_engine(study: object) -> NoReturn:
    """A formula is estimated with its nuisance models, by `causaldsl._formula`."""
    raise NotImplementedError


class FormulaProcedure(Procedure):
    """It has the hooks `CompilesItself`, `ExplainsItself` and `WordsItself`."""

    def estimand(self, call: Call, context: Context) -> tuple[Estimand, tuple[Node, ...]]:
        return context.estimands.compile(call)

    def outcome_types(self, estimand: Estimand) -> set[str]:
        """Arithmetic on an outcome needs a plain value."""
        return set.intersection(
            *(
                {name for name in each.primitive._outcome_types if not name or isinstance(each.value, Slot)}
                for each in estimand.primitives
            )
        )

    def estimator(self, written: Node | None, context: Context) -> EstimatorChoice | None:
        analysis = context.analysis
        node, adjusted = written or Name("aipw", span=analysis.span), bool(analysis.covariates)
        compound = analysis.compounds[0] if analysis.compounds else None
        choice = compile_estimator(
            node, analysis.estimand, context.settings, adjusted, context.registry, context.scope, compound
        )
        if is_sequential(analysis, context.settings):
            _check_sequential(analysis.estimand, choice, context.registry)
        return choice

    def inference(self, written: Node | None, context: Context) -> InferenceChoice | None:
        estimand, estimator = context.analysis.estimand, context.analysis.estimator
        return compile_inference(written, estimand, estimator, context.registry, context.scope) if estimator else None

    def checked(self, analysis: Analysis, settings: Settings, members: Members | None) -> list[Problem]:
        if analysis.inference.name == "score" and (reason := score_obstacle(analysis, settings)):
            raise PlanError(f"`score` is not valid here: {reason}", analysis.inference.span, "remove the clause")
        estimator = analysis.estimator
        if not analysis.covariates or estimator is None or estimator.models:
            return []
        message = f"`{analysis.name}` is not adjusted: under randomisation `{estimator.name}` fits no model"
        return [Problem(message, estimator.span, "add `propensity = glm`, or use `aipw`")]

    def before(self, bound: Bound, runtime: Runtime) -> Bound:
        untimed = _untimed_events(bound)
        return replace(bound, warnings=(*bound.warnings, *untimed)) if untimed else bound

    def method(self, analysis: Analysis, result: AnalysisResult) -> str:
        return formula_words.method_line(analysis, result)

    def fits(self, analysis: Analysis, settings: Settings, registry: Registry, bound: Bound | None) -> Iterator[str]:
        return formula_words.fits(analysis, settings, registry, bound)

    def wording(self, prose: Prose) -> Wording:
        return formula_words.wording(prose)


def _untimed_events(bound: Bound) -> tuple[str, ...]:
    """A warning of events in no time, which add to a rate's numerator alone."""
    estimand, sample = bound.analysis.estimand, bound.sample
    if estimand.name not in _RATES or any(each.head.name == estimand.name for each in estimand.definitions):
        return ()
    count, time = bound.analysis.outcomes
    if not (untimed := (sample.numbers(count) > 0) & (sample.numbers(time) == 0)).any():
        return ()
    return (
        f"`{label(count)}` has events where the follow-up `{label(time)}` is 0, in "
        f"{counted(int(untimed.sum()), 'row')} (first in row {sample.data_rows[untimed].min() + 1:,} of the data); "
        "list the count first and the time second, and if events came on the first day, count that day in the time",
    )


def _check_sequential(estimand: Estimand, choice: EstimatorChoice, registry: Registry) -> None:
    estimator, each_alone = registry.estimator(choice.name), "`missing(outcome = weight)` takes each visit alone"
    if estimator.doubly_robust and not estimator._follows_visits:
        message = f"`{choice.name}` cannot use earlier visits to account for dropout"
        raise PlanError(message, choice.span, f"use `aipw` or `tmle`; or {each_alone}")
    if choice.outcome is None:
        return
    if not estimand.needs <= {"mean", "second_moment"}:
        message = f"sequential regression gives means and variances, and `{estimand.name}` needs a whole distribution"
        raise PlanError(message, choice.span, f"write `using ipw`, which weights for dropout; or {each_alone}")
    learner = registry.learner(choice.outcome.name)
    if learner.inputs == "column" or learner.distribution or learner.pairs:
        message = f"`{choice.outcome.name}` cannot be fitted to one visit after another"
        raise PlanError(message, choice.outcome.span, f"use a learner of the mean, such as `glm`; or {each_alone}")


FORMULA = FormulaProcedure(by_the_engine, _noun="an estimand", _formula="default")
