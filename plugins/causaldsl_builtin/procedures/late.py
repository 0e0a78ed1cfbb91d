"""`late(Y, D)`: ate(Y) / ate(D), with the treatment as an instrument for D (Angrist, Imbens and Rubin 1996)."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from causaldsl._base.errors import DataError
from causaldsl._base.results import AnalysisResult
from causaldsl._language.context import Context
from causaldsl._language.plan import Estimand
from causaldsl._language.printer import label, show
from causaldsl._language.syntax import Call, Node
from causaldsl._language.wording import sentences
from causaldsl._model.outline import Wording
from causaldsl_builtin.procedures.formula import FormulaProcedure, by_the_engine

if TYPE_CHECKING:
    from causaldsl._bind.bound import Bound
    from causaldsl._bind.runtime import Runtime
    from causaldsl._documents.prose import Prose


class ComplierEffect(FormulaProcedure):
    def estimand(self, call: Call, context: Context) -> tuple[Estimand, tuple[Node, ...]]:
        estimand, variables = super().estimand(call, context)
        return replace(estimand, may_be_constant=(1,), explain_missing=(1,)), variables

    def check_rows(self, bound: Bound) -> None:
        taken = bound.analysis.outcomes[1]
        values = bound.sample.numbers(taken)
        if len(other := values[abs(values * (1 - values)) > 0]):
            raise DataError(
                f"`late` needs the treatment taken as 0 or 1, but `{label(taken)}` can be {other[0]:g}",
                taken.span,
                f"list the outcome first; then say who took the treatment, as in `{show(taken)} > 0`",
            )

    def after(self, result: AnalysisResult, bound: Bound, runtime: Runtime) -> AnalysisResult:
        from causaldsl_builtin.procedures.late_sets import with_compliers

        return with_compliers(result, bound, runtime) if runtime.diagnostics else result

    def wording(self, prose: Prose) -> Wording:
        usual, arm = super().wording(prose), label(prose.settings.treatment.column)
        outcome, taken = (label(prose.analysis.outcomes[k]) for k in (0, -1))
        return replace(
            usual,
            estimand=f"For {outcome}, the estimand is the {usual.measure}. Here {arm} is the assignment, and {taken} "
            "the treatment taken.",
            inference=sentences(
                usual.inference,
                "The share of compliers is reported, with a confidence set that stays valid when it is small"
                f"{prose.citations.cite('Anderson and Rubin (1949)')}.",
            ),
            models=sentences(
                f"Exclusion: {arm} affects {outcome} only through {taken}.",
                "Monotonicity: no one would take the treatment only when not assigned it, and some would only when "
                "assigned it.",
                prose.settings.missing.keeps_missing_outcomes
                and f"Whether {outcome} is missing may also depend on {taken}, which joins its models.",
                usual.models,
            ),
        )


LATE = ComplierEffect(by_the_engine, _noun="an estimand", _formula="named")
