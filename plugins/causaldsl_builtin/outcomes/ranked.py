"""`ranked(T1, T2, Y, until = t)`: a composite that compares people on its components, most important first."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from causaldsl._base.errors import PlanError
from causaldsl._language.options import read_options
from causaldsl._language.outcomes import refuse_compounds
from causaldsl._language.printer import label, number_text
from causaldsl._language.records import expressions_in
from causaldsl._language.syntax import (
    Brackets,
    Call,
    Compound,
    Keyword,
    Node,
    Number,
    OutcomeType,
    compound_of,
    names_in,
)
from causaldsl._model.declarations import Option
from causaldsl_builtin.outcomes.event import interrupted
from causaldsl_builtin.outcomes.ranked_options import CensoringRule, horizon_of, is_pairwise

if TYPE_CHECKING:
    from causaldsl._base.results import AnalysisResult
    from causaldsl._bind.bound import Bound
    from causaldsl._bind.expressions import Evaluator
    from causaldsl._bind.runtime import Runtime
    from causaldsl._data.table import Column
    from causaldsl._formula.nuisances import Among
    from causaldsl._formula.potential import Method, Potential
    from causaldsl._language.plan import Analysis, Settings
    from causaldsl._language.scope import Scope
    from causaldsl._model.groups import Group
    from causaldsl._numerics.arrays import Array
    from causaldsl._simulate.hooks import Forced

_OPTIONS = {
    "censoring": Option("word", "weight", choices=("weight", "pairwise")),
    "until": Option("number", minimum=0, exclusive=True, required=True),
}


def ended(outcome: Node, when: Node, at: Node, cause: int) -> Node:
    """A time to event, or a composite of them, as a strategy leaves it.

    A measurement that ranks first is needed of everyone, so everyone must reach the horizon free of the event.
    """
    compound = compound_of(outcome)
    if compound and isinstance(compound.type, RankedType) and not compound_of(compound.positional[0]):
        return replace(compound, items=(*compound.items, Keyword(Brackets((when, at)), "without")))
    return interrupted(outcome, when, at, cause)


class RankedType(OutcomeType):
    """Its column's parts are each component's values and causes in turn, and last the time of any interruption.

    A plain component's cause is 1 where it does not exist.
    """

    noun, form = "a ranked composite", "ranked(T1, T2, until = t)"
    advice = "use `win_ratio`, `win_odds`, `net_benefit` or `mann_whitney`"
    hazard_learner = "cox"
    is_ranking = True

    def read(self, call: Call, scope: Scope) -> tuple[Node, ...]:
        components = scope.values(call.positional)
        if not components or len(set(components)) < len(components) or not all(map(names_in, components)):
            raise PlanError(
                "`ranked` takes different outcomes, most important first", call.span, f"write `{self.form}`"
            )
        for each in components:
            if (event := compound_of(each)) is None or event.name != "event":
                refuse_compounds([each])
            elif "entry" in event.type.features(event):
                message = f"`{label(each)}` has late entry, so those who would rank lowest are never seen"
                raise PlanError(message, each.span, "use `rmst_difference`, or `conditional` with `family = cox`")
            elif event.keywords:
                message = f"`{label(each)}` has a competing event, which a ranking cannot leave aside"
                raise PlanError(message, each.span, "rank the competing event as a component of its own")
        if not any(map(compound_of, components)):
            for keyword in call.keywords:
                message = f"`{keyword.key}` has no effect here: no component is a time to event"
                raise PlanError(message, keyword.span, "remove it")
            return components
        options = read_options(call, _OPTIONS, scope, None)
        return (
            *components,
            Keyword(Number(options["until"]), "until"),
            Keyword(CensoringRule(options["censoring"]), "censoring"),
        )

    def is_censored(self, node: Compound) -> bool:
        return horizon_of(node) is not None and not is_pairwise(node)

    def check(self, node: Compound, analysis: Analysis, settings: Settings) -> None:
        estimator, grouping = analysis.estimator, analysis.grouping
        if not all(each.uses_ranks_only for each in analysis.estimand.primitives):
            raise PlanError("a ranked composite has an order, and no values", analysis.span, self.advice)
        if estimator and self.is_censored(node) and not estimator.censoring:
            message = f"`{estimator.name}` has no weights, which a censored composite needs"
            raise PlanError(message, estimator.span, "use `aipw`")
        modelled = analysis.covariates or expressions_in(estimator) or (grouping and grouping.needs_model)
        if is_pairwise(node) and modelled:
            cure = "use `censoring = weight`, or `adjust()`"
            raise PlanError("`censoring = pairwise` cannot adjust for covariates", analysis.span, cure)

    def column(self, node: Compound, evaluate: Evaluator) -> Column:
        from causaldsl_builtin.survival.composites import composite_column

        return composite_column(node, evaluate)

    def potential(self, node: Node, method: Method, arm: int, among: Among, groups: Sequence[Group]) -> Potential:
        from causaldsl_builtin.survival.composites import composite_potential

        return composite_potential(node, method, arm, among, groups)

    def true_values(self, node: Compound, arms: Forced, settings: Settings, **options: object) -> Array:
        from causaldsl_builtin.survival.composites import true_ranks

        return true_ranks(node, arms)

    def after(self, result: AnalysisResult, bound: Bound, runtime: Runtime) -> AnalysisResult:
        from causaldsl_builtin.survival.describing import with_components

        return with_components(result, bound, runtime)

    def words(self, node: Compound) -> str:
        until = f", with times compared up to {number_text(horizon)}" if (horizon := horizon_of(node)) else ""
        pairs = " and each pair over the follow-up that it shares" if is_pairwise(node) else ""
        return f"a ranking by {', then '.join(map(label, node.positional))}{until}{pairs}"

    def assumptions(self, node: Compound, analysis: Analysis) -> Iterator[str]:
        if horizon_of(node) is not None:
            given = "the arm and the covariates" if analysis.covariates else "the arm"
            yield f"Censoring is independent of the components, given {given}."
        if is_pairwise(node):
            yield "Each pair is compared over the follow-up that it shares, so the estimand depends on follow-up."
