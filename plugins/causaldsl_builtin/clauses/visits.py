"""`visits VISIT (person = PATIENT, order = (1, 2, 3))`: the table has a row for each person and visit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

from causaldsl._base.errors import PlanError
from causaldsl._language.choices import MAIN_TABLE, RowPlaces
from causaldsl._language.clause import Setting
from causaldsl._language.context import Context
from causaldsl._language.options import arguments_of, read_options, read_variable
from causaldsl._language.printer import label, show, visit_label
from causaldsl._language.records import Record, option, plain_value
from causaldsl._language.syntax import AtVisit, Node, Phrase, names_in, walk
from causaldsl._language.wording import joined
from causaldsl._model.declarations import Option

if TYPE_CHECKING:
    from causaldsl._base.results import AnalysisResult
    from causaldsl._bind.bound import Bound
    from causaldsl._bind.runtime import Runtime
    from causaldsl._data.table import Table
    from causaldsl._documents.prose import Prose
    from causaldsl._language.plan import Analysis, Settings
    from causaldsl._numerics.arrays import Array

_MOST_VISITS = 100


@dataclass(frozen=True)
class VisitPlan(Record):
    """Its member is the column that names the visit."""

    person: Node = option(Option("expression", required=True))
    order: tuple[float | str, ...] = option(Option("any", many=True, required=True))


class _OfVisits(Setting[VisitPlan]):
    word, order, in_estimand, topic = "visits", 48, True, "visits"
    in_analysis = True

    @classmethod
    def read(cls, phrase: Phrase, context: Context) -> Self:
        call = arguments_of(phrase)
        options = read_options(call, VisitPlan.declared(), context.scope)
        order, column = plain_value(options["order"]), read_variable(phrase, context.scope)
        valid = all(isinstance(each, str | int | float) and not isinstance(each, bool) for each in order)
        if not valid or not 0 < len(set(map(visit_label, order))) == len(order) <= _MOST_VISITS:
            message = f"`order` must list from 1 to {_MOST_VISITS} different visits"
            raise PlanError(message, phrase.span, 'list them as they happen: `order = ("Week 2", "Week 4")`')
        if not names_in(options["person"]) or options["person"] == column:
            cure = "write the column that identifies the person, without quotes"
            raise PlanError("`person` names no column of its own", options["person"].span, cure)
        return cls(VisitPlan.of(call, {**options, "order": order}, [column]))

    def text(self) -> str:
        return f"visits {show(self.value.members[0])} {replace(self.value, members=()).arguments}"


class Visits(_OfVisits):
    repeats_columns = True

    def for_analysis(self, analysis: Analysis) -> _OfVisits:
        return VisitRows(self.value, span=self.span) if analysis.models_correlation else self

    def reshape(self, table: Table, settings: Settings) -> Table:
        from causaldsl_builtin.visits.reshape import by_person

        return by_person(table, self.value.members[0], self.value.person, self.value.order, settings.population)

    def words(self, prose: Prose) -> str:
        visits = joined(map(visit_label, self.value.order))
        is_joined = prose.settings.person and prose.settings.table != MAIN_TABLE
        return (
            f"Each participant, identified by {label(self.value.person)}, is due at "
            f"{'visits' if len(self.value.order) > 1 else 'visit'} {visits} of {label(self.value.members[0])}. "
            "A visit with no row counts as a missing outcome."
        ) + ("" if is_joined else " A participant with no row at all cannot be counted.")


class VisitRows(_OfVisits):
    """Under a model of the correlation, the statement only says whose each row is, and when."""

    def places(self) -> RowPlaces:
        return RowPlaces(self.value.person, self.value.members[0], self.value.order)

    def check(self, analysis: Analysis, settings: Settings) -> tuple[()]:
        as_they_are = "a model with a `correlation` or random effects reads the rows as they are"
        read = (*analysis.expressions(), *settings.expressions())
        for part in (part for node in read for part in walk(node) if isinstance(part, AtVisit)):
            cure = "remove the square brackets; give a baseline value a column of its own"
            raise PlanError(f"{as_they_are}, so `{show(part)}` names no row", part.span, cure)
        if settings.missing.filled:
            cure = "write `missing(outcome = drop, covariate = drop)` under the analysis, or use `using mmrm`"
            raise PlanError(f"{as_they_are}, and imputation would take each for a person", analysis.span, cure)
        for event in (each.value for each in settings.clauses if each.word == "intercurrent"):
            if event.when is not None and event.strategy != "treatment_policy":
                message = f"{as_they_are}, so it cannot carry `{event.name}` on to a person's later visits"
                cure = "under the analysis give it `strategy = treatment_policy`, and choose the rows with `population`"
                raise PlanError(message, analysis.span, f"{cure}; or use `using mmrm`")
        return ()

    def reshape(self, table: Table, settings: Settings) -> Table:
        from causaldsl_builtin.visits.long_rows import from_scenario

        return (
            from_scenario(table, self.value.members[0], self.value.person, self.value.order) if table.drawn else table
        )

    def check_rows(self, bound: Bound) -> None:
        from causaldsl_builtin.designs.period_rows import refuse_seen_twice

        refuse_seen_twice(bound, self.value.person, self.value.members[0], "visit")

    def cohorts(self, bound: Bound) -> Mapping[str, Array]:
        from causaldsl_builtin.visits.long_rows import first_rows_by_arm

        return first_rows_by_arm(bound, self.value.person, self.value.members[0])

    def after(self, result: AnalysisResult, bound: Bound, runtime: Runtime) -> AnalysisResult:
        from causaldsl_builtin.people.flow import with_people

        is_wanted = runtime.diagnostics and bound.cohort
        return with_people(result, bound, self.value.person, self.cohorts(bound)) if is_wanted else result

    def words(self, prose: Prose) -> str:
        return (
            f"Each participant, identified by {label(self.value.person)}, has a row for each visit attended, of "
            f"{joined(map(visit_label, self.value.order))} in {label(self.value.members[0])}."
        )
