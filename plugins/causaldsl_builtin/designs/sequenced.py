"""What the designs share that randomise whole sequences of arms, one for each period."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar

from causaldsl._base.errors import PlanError, Problem
from causaldsl._language.plan import Analysis, Settings
from causaldsl._language.printer import label, show
from causaldsl._language.syntax import Node, folded, names_in
from causaldsl._language.wording import named
from causaldsl._model.declarations import Option
from causaldsl_builtin.designs.kind import DesignKind

if TYPE_CHECKING:
    from causaldsl._base.results import AnalysisResult
    from causaldsl._bind.bound import Bound
    from causaldsl._bind.ledger import Ledger
    from causaldsl._bind.runtime import Runtime
    from causaldsl._numerics.arrays import Array

STRATA = Option("expression", many=True)


class Sequenced(DesignKind):
    """The table has a row for each person in a period. A formula compares the arms within each period."""

    randomized, period = True, "period"
    noun: ClassVar[str]

    @property
    def period_column(self) -> Node:
        assert self.value.period is not None
        return self.value.period

    @property
    def within_strata(self) -> str:
        return f" within strata of {named(self.value.strata)}" if self.value.strata else ""

    def check(self, analysis: Analysis, settings: Settings) -> Iterator[Problem]:
        procedure, period = analysis.procedure, self.period_column
        if any(each.word == "visits" for each in settings.clauses):
            message = f"`visits` gives each person one arm, and in {self.noun} the arm changes between periods"
            raise PlanError(message, self.span, "remove `visits`; the design's `period` says when each row is")
        if not (procedure.is_formula or procedure.declared._periods):
            message = f"{procedure.noun} would compare rows of different periods, and so take time for treatment"
            cure = f"use an estimand such as `ate`, or `conditional` with `factor({show(period)})` in its model"
            raise PlanError(message, analysis.span, cure)
        for test in (each for each in analysis.tests if each.test.reads == "rows" and not each.reruns):
            message = f"`{test.name}` would compare rows of different periods, and so take time for treatment"
            raise PlanError(message, test.span, "use `test no_effect` or `test permutation`")
        if analysis.estimator and analysis.estimator.trim:
            message = "`trim` would choose among the periods by their arms' shares, which the design fixed"
            raise PlanError(message, analysis.estimator.span, "remove it, and choose periods with `population`")
        models = analysis.estimator.models if analysis.estimator else {}
        curves = [models[role] for role in ("outcome", "censoring") if role in models]
        if {each.name for each in curves} == {"kaplan_meier"}:
            message = "`kaplan_meier` has one curve for all periods, and so would take time for treatment"
            raise PlanError(message, curves[0].span, "use `cox`, which gains a term for the period")
        modelled = {folded(each.name) for each in names_in(*analysis.covariates)}
        if procedure.models_treatment and not {folded(each.name) for each in names_in(period)} <= modelled:
            message = f"the model of `{analysis.name}` has no term for the period, `{label(period)}`"
            yield Problem(message, analysis.span, f"add `factor({show(period)})`, or time is taken for treatment")

    def leave_incomparable(self, ledger: Ledger, arm: Array, analysis: Analysis) -> None:
        from causaldsl_builtin.designs.period_rows import leave_one_armed_periods

        if analysis.procedure.is_formula:
            leave_one_armed_periods(ledger, arm, self.period_column)

    def after(self, result: AnalysisResult, bound: Bound, runtime: Runtime) -> AnalysisResult:
        from causaldsl_builtin.designs.period_rows import thin_periods

        result = replace(result, warnings=(*result.warnings, *thin_periods(bound)))
        if not runtime.diagnostics or bound.cohort is None:
            return result
        from causaldsl_builtin.designs.sequences import sequences_of

        return result._with(sequences=sequences_of(bound))
