"""`recurrent(…)`: events that a person can have again and again, until a terminal one or the end of follow-up.

`recurrent(START, STOP, CONDITION)` reads a row for each interval. `recurrent(TABLE, TIME, CONDITION, follow_up = END)`
reads a further table with a row for each event.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from causaldsl._base.errors import PlanError
from causaldsl._language.options import keywords_of
from causaldsl._language.outcomes import refuse_compounds
from causaldsl._language.printer import label, show
from causaldsl._language.syntax import Call, Compound, Node, OutcomeType, derived_in, names_in
from causaldsl_builtin.outcomes.event import Interruption, checks_of, option_of
from causaldsl_builtin.people.aggregates import EventRows, of_a_row, table_named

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

_KEYS = ("follow_up", "terminal")
_OF_EVENTS = "recurrent(TABLE, TIME, CONDITION, follow_up = END)"


class RecurrentType(OutcomeType):
    """Its column's values are the ends of follow-up. Its parts are 1 where that is terminal, and the `Histories`."""

    noun, form = "a series of recurrent events", "recurrent(START, STOP, CONDITION)"
    advice = "use `count_ratio`, `count_difference`, or `conditional` with `family = cox`"
    hazard_learner, models_hazards = "cox", True
    has_risk = False

    def read(self, call: Call, scope: Scope) -> tuple[Node, ...]:
        given = keywords_of(call, _KEYS, None)
        options = [replace(each, value=scope.value(each.value)) for each in map(given.get, _KEYS) if each]
        if "follow_up" in given:
            table = table_named(call, (2, 3), _OF_EVENTS)
            time, *condition = (of_a_row(scope.value(each)) for each in call.positional[1:])
            items: tuple[Node, ...] = (replace(EventRows.at(table, time, *condition), span=call.span),)
        elif len(call.positional) == 3:
            items = tuple(map(scope.value, call.positional))
            time = items[1]
        else:
            cure = f"for a row for each interval, write `{self.form}`; for a table of the events, `{_OF_EVENTS}`"
            raise PlanError("`recurrent` takes a start, a stop and a condition", call.span, cure)
        refuse_compounds((*items, *options))
        if not names_in(time):
            raise PlanError("the time of `recurrent` names no column", time.span, "write the column without quotes")
        return (*items, *options)

    def features(self, node: Compound) -> frozenset[str]:
        return frozenset(["recurrent"])

    def gathers_rows(self, node: Compound) -> bool:
        return len(node.positional) == 3

    def time(self, node: Compound) -> Node | None:
        return option_of(node, "follow_up") or node.positional[1]

    def interruption(self) -> OutcomeType:
        return _Interrupted()

    def check(self, node: Compound, analysis: Analysis, settings: Settings) -> None:
        words = {each.word for each in (*settings.clauses, *analysis.clauses)}
        if settings.person is None:
            message = "the plan does not say whose each of the recurrent events is"
            raise PlanError(message, node.span, "name the column that identifies a person, as in `person ID`")
        if "looks" in words:
            raise PlanError(
                "`looks` needs a statistic with independent increments, and a person's later events go with their "
                "earlier ones",
                analysis.span,
                "monitor the time to the first event, and give the recurrences an analysis of their own",
            )
        if not self.gathers_rows(node):
            return
        if "visits" in words:
            cure = f"put the events in a further table, and write `{_OF_EVENTS}`"
            raise PlanError("a table's rows cannot be both visits and intervals", node.span, cure)
        if node.positional[0] in [each for each in names_in(node) if each.name in settings.table_files]:
            message = f"`{label(node.positional[0])}` is a table, so the events need the end of each person's follow-up"
            raise PlanError(message, node.span, f"write `{_OF_EVENTS}`")
        for each in derived_in(node):
            raise PlanError(f"`{show(each)}` is not a value of one interval", each.span, "use the table's own columns")

    def column(self, node: Compound, evaluate: Evaluator) -> Column:
        from causaldsl_builtin.recurrences.reading import from_events, from_intervals

        terminal, end = option_of(node, "terminal"), option_of(node, "follow_up")
        if end is not None:
            return from_events(node.positional[0], end, terminal, evaluate)
        return from_intervals(node.positional, terminal, evaluate)

    def potential(self, node: Node, method: Method, arm: int, among: Among, groups: Sequence[Group]) -> Potential:
        from causaldsl_builtin.recurrences.counts import CountPotential

        return CountPotential(node, method, arm, among, groups)

    def true_values(self, node: Compound, arms: Forced, settings: Settings, at: float) -> Array:
        from causaldsl_builtin.recurrences.process import expected_counts

        return expected_counts(arms, at)

    def after(self, result: AnalysisResult, bound: Bound, runtime: Runtime) -> AnalysisResult:
        from causaldsl_builtin.recurrences.describing import with_recurrences
        from causaldsl_builtin.survival.checking import with_proportionality

        return with_proportionality(with_recurrences(result, bound, runtime), bound, runtime)

    def predictors(self, column: Column) -> Array:
        from causaldsl_builtin.survival.productlimit import hazard_predictors

        return hazard_predictors(column)

    def words(self, node: Compound) -> str:
        first, terminal = node.positional[0], option_of(node, "terminal")
        ends = f"; follow-up ends in a terminal event where {show(terminal)}" if terminal else ""
        if isinstance(first, EventRows):
            which = f" where {show(first.condition)}" if first.condition else ""
            when = f"at {show(first.reads[0])}, over follow-up from 0 to {show(self.time(node) or node)}"
            return f"recurrent events, one for each row of the table {first.table}{which}, {when}{ends}"
        start, stop, condition = map(show, node.positional)
        return (
            f"recurrent events, one at the end of each interval from {start} to {stop} where {condition}; time between "
            f"a participant's intervals is not at risk{ends}"
        )

    def assumptions(self, node: Compound, analysis: Analysis) -> Iterator[str]:
        given = "the arm and the covariates" if analysis.covariates else "the arm"
        gaps = ", like any time that is not at risk," if self.gathers_rows(node) else ""
        yield f"Censoring{gaps} is independent of the events, given {given}. A participant's events may be dependent."
        if analysis.covariates and analysis.estimator and analysis.estimator.outcome:
            terminal = ", and another of the hazard of the terminal one" if option_of(node, "terminal") else ""
            yield f"The outcome model is one of the rate of events among those at risk{terminal}."
        if option_of(node, "terminal") and analysis.estimator:
            yield "No event follows the terminal one, so a treatment that hastens it also lowers the mean count."
        elif option_of(node, "terminal"):
            yield "The rate of events is that among those who have not had the terminal one."
        yield from checks_of(analysis)


@dataclass(frozen=True)
class _Interrupted(Interruption, RecurrentType):
    def gathers_rows(self, node: Compound) -> bool:
        return self._inner(node).type.gathers_rows(self._inner(node))

    def column(self, node: Compound, evaluate: Evaluator) -> Column:
        from causaldsl_builtin.recurrences.reading import cut_short

        return cut_short(node, evaluate)
