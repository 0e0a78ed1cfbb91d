"""`design panel(unit = county, time = year)`: a row for each unit and period."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from causaldsl._base.errors import PlanError, Problem
from causaldsl._language.plan import Analysis, Settings
from causaldsl._language.printer import label
from causaldsl_builtin.designs.kind import COLUMN, DesignKind
from causaldsl_builtin.designs.observational import Observational

if TYPE_CHECKING:
    from causaldsl._base.results import AnalysisResult
    from causaldsl._bind.bound import Bound
    from causaldsl._bind.runtime import Runtime
    from causaldsl._documents.prose import Prose
    from causaldsl._numerics.arrays import Array

FORM = "design panel(unit = UNIT, time = TIME)"


def _takes_differences(analysis: Analysis) -> bool:
    return analysis.procedure.name == "did"


class Panel(DesignKind):
    name, options = "panel", {"unit": COLUMN, "time": COLUMN}
    person, period = "unit", "time"
    member = "unit"

    def check(self, analysis: Analysis, settings: Settings) -> Iterator[Problem]:
        if self.value.person == self.value.period:
            raise PlanError("`unit` and `time` are the same column", self.span, f"write `{FORM}`")
        if any(each.repeats_columns for each in settings.clauses):
            raise PlanError("a panel's rows are its periods, and `visits` would join them", self.span, "remove one")
        if any(each.word == "weights" for each in settings.clauses) and settings.weights is None:
            message = "a panel has one row for each unit and period, so a row cannot stand for several units"
            raise PlanError(message, self.span, "to weight the units by their sizes, write `kind = sampling`")
        if not (_takes_differences(analysis) or analysis.procedure.models_treatment):
            message = f"`{analysis.name}` compares treated rows with untreated ones, whatever their unit and period"
            yield Problem(message, analysis.span, "to compare each unit with its own past, use `did`")

    def check_rows(self, bound: Bound) -> None:
        from causaldsl_builtin.panel.rows import refuse_repeats

        refuse_repeats(bound)

    def cohorts(self, bound: Bound) -> Mapping[str, Array]:
        from causaldsl_builtin.panel.rows import first_rows_by_cohort

        return first_rows_by_cohort(bound)

    def after(self, result: AnalysisResult, bound: Bound, runtime: Runtime) -> AnalysisResult:
        from causaldsl_builtin.people.flow import with_people

        result, unit = super().after(result, bound, runtime), bound.settings.design.person
        if runtime.diagnostics and bound.cohort and unit:
            result = with_people(result, bound, unit, self.cohorts(bound))
        return result

    def words(self, prose: Prose) -> str:
        unit, time = (label(each) for each in (self.value.person, self.value.period) if each)
        return f"The study is an observational panel, with a row for each {unit} and {time}."

    def identification(self, prose: Prose) -> Iterator[str]:
        """Differences in differences state their own."""
        return iter(()) if _takes_differences(prose.analysis) else Observational(self.value).identification(prose)
