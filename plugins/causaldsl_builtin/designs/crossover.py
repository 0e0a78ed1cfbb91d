"""`design crossover(person = id, period = period)`: each person has the arms in a random order."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

from causaldsl._base.errors import PlanError, Problem
from causaldsl._language.plan import Analysis, Settings
from causaldsl._language.printer import label
from causaldsl._language.risks import compares_logs, risk_measure
from causaldsl._language.syntax import Node
from causaldsl._language.wording import sentences
from causaldsl_builtin.designs.kind import COLUMN
from causaldsl_builtin.designs.sequenced import STRATA, Sequenced

if TYPE_CHECKING:
    from causaldsl._base.results import AnalysisResult
    from causaldsl._bind.bound import Bound
    from causaldsl._bind.ledger import Ledger
    from causaldsl._bind.runtime import Runtime
    from causaldsl._documents.prose import Prose
    from causaldsl._numerics.arrays import Array

_MARGINAL = (
    "The estimand is marginal: it compares everyone under one arm with everyone under the other, over the periods "
    "that hold every arm, each weighted by its rows. The arms are compared within each period, which every model has a "
    "term for. Any spread is that of the outcome over all participants."
)


class Crossover(Sequenced):
    name, noun, person = "crossover", "a crossover", "person"
    options = {"person": COLUMN, "period": COLUMN, "strata": STRATA}

    @property
    def person_column(self) -> Node:
        assert self.value.person is not None
        return self.value.person

    def method_for(self, analysis: Analysis, settings: Settings, written: Collection[str]) -> str | None:
        """A difference in means is by least squares, unless the analysis asks for what only a formula has."""
        estimand, is_curve = analysis.estimand, analysis.grouping and analysis.grouping.needs_model
        has_own_inference = "inference" in written and not analysis.inference.reps
        if analysis.procedure.chosen_by != "default" or is_curve or has_own_inference:
            return None
        is_difference = risk_measure(estimand) == "difference" or compares_logs(estimand)
        return "within_person" if is_difference and not settings.missing.keeps_missing_outcomes else None

    def check(self, analysis: Analysis, settings: Settings) -> Iterator[Problem]:
        if self.person_column == self.period_column:
            raise PlanError("`person` and `period` are the same column", self.span, "name the column of each")
        if settings.missing.filled:
            message = "imputation models each arm's rows apart, so it would part a person from their own other periods"
            raise PlanError(message, analysis.span, "write `drop`; a random intercept for the person uses every row")
        return super().check(analysis, settings)

    def leave_incomparable(self, ledger: Ledger, arm: Array, analysis: Analysis) -> None:
        from causaldsl_builtin.designs.period_rows import leave_single_rows

        super().leave_incomparable(ledger, arm, analysis)
        if not analysis.procedure.models_treatment:
            leave_single_rows(ledger, self.person_column)
            super().leave_incomparable(ledger, arm, analysis)

    def check_rows(self, bound: Bound) -> None:
        from causaldsl_builtin.designs.period_rows import refuse_seen_twice, refuse_unchanging, require_order

        refuse_seen_twice(bound, self.person_column, self.period_column)
        refuse_unchanging(bound, self.person_column, "write `design randomized`")
        if bound.analysis.options.get("correlation") == "ar1":
            require_order(bound, self.period_column)

    def cohorts(self, bound: Bound) -> Mapping[str, Array]:
        from causaldsl_builtin.designs.sequences import first_rows_by_sequence

        return first_rows_by_sequence(bound)

    def after(self, result: AnalysisResult, bound: Bound, runtime: Runtime) -> AnalysisResult:
        from causaldsl_builtin.people.flow import with_people

        result = super().after(result, bound, runtime)
        if runtime.diagnostics and bound.cohort:
            result = with_people(result, bound, self.person_column, self.cohorts(bound))
        return replace(result, notes=(*result.notes, _MARGINAL)) if bound.analysis.estimator else result

    def words(self, prose: Prose) -> str:
        return sentences(
            f"The study is a crossover: each participant, identified by {label(self.person_column)}, is randomised"
            f"{self.within_strata} to a sequence of arms, one for each period (recorded in "
            f"{label(self.period_column)}).",
            not prose.analysis.procedure.models_treatment
            and "A participant with a single analysed period is left out, and counted.",
            prose.analysis.estimator and _MARGINAL,
        )

    def identification(self, prose: Prose) -> Iterator[str]:
        yield "Exchangeability within each period holds by the randomisation of sequences."
        yield "No carry-over: an outcome does not depend on the arms of earlier periods. No test of this is made."
