"""`person COLUMN`: what identifies a person, in every table. It lets an analysis draw on several."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Self

from causaldsl._base.errors import PlanError, Problem
from causaldsl._language.choices import MAIN_TABLE
from causaldsl._language.clause import Setting, offering
from causaldsl._language.context import Context
from causaldsl._language.hooks import ReadsAfterBaseline
from causaldsl._language.plan import Analysis, CompiledPlan, Settings
from causaldsl._language.printer import label, show
from causaldsl._language.syntax import Name, Node, Phrase, derived_in

if TYPE_CHECKING:
    from causaldsl._base.results import AnalysisResult
    from causaldsl._bind.bound import Bound
    from causaldsl._bind.ledger import Ledger, Needs
    from causaldsl._bind.runtime import Runtime
    from causaldsl._data.table import Table
    from causaldsl._documents.prose import Prose


class Person(Setting[Node]):
    word, order, in_estimand, topic = "person", 26, True, "design"

    @classmethod
    def read(cls, phrase: Phrase, context: Context) -> Self:
        if not isinstance(name := context.scope.value(phrase.items[0]), Name):
            message = f"`{label(name)}` is not a column, and `person` needs one that every table has"
            raise PlanError(message, name.span, "name the column itself")
        return cls(name, span=phrase.span)

    def check(self, analysis: Analysis, settings: Settings) -> Iterator[Problem]:
        if any(each.word == "weights" for each in settings.clauses) and settings.weights is None:
            message = "a row that stands for several people has no one `person`"
            raise PlanError(message, self.span, "remove this, or `kind = frequency`")
        return iter(())

    def doubts(self, plan: CompiledPlan) -> Iterator[Problem]:
        """A table that gives outcomes holds what came after treatment, and intervals are not people."""
        every = [plan.settings.under(each) for each in plan.analyses]
        yield from _intervals_as_people(plan.analyses, every)
        events = (
            node for own in every for c in offering(own.clauses, ReadsAfterBaseline) for _, node in c.after_baseline()
        )
        later = {each.table for each in derived_in(*(x for own in plan.analyses for x in own.outcomes), *events)}
        for analysis, settings in zip(plan.analyses, every, strict=True):
            groups = analysis.grouping.variables if analysis.grouping else ()
            for each in derived_in(
                *analysis.covariates, *groups, *settings.strata, *filter(None, [settings.population])
            ):
                if each.table in later:
                    message = f"`{show(each)}` is used as a baseline variable, and `{each.table}` also gives outcomes"
                    yield Problem(message, each.span, "that is right only if its rows come before treatment")

    def join(self, tables: Mapping[str, Table], settings: Settings, analyses: Sequence[Analysis]) -> Table:
        from causaldsl_builtin.people.gathering import gathered
        from causaldsl_builtin.people.joining import joined

        table = joined(tables, settings, analyses)
        return gathered(table, self.value) if analyses[0].gathers_rows and not table.drawn else table

    def check_rows(self, bound: Bound) -> None:
        from causaldsl_builtin.people.repeats import refuse_repeats

        refuse_repeats(bound)

    def keep(self, ledger: Ledger, needs: Needs) -> None:
        from causaldsl_builtin.people.repeats import refuse_blanks

        refuse_blanks(ledger, self.value)

    def after(self, result: AnalysisResult, bound: Bound, runtime: Runtime) -> AnalysisResult:
        from causaldsl_builtin.people.accounts import accounts

        return replace(result, notes=(*result.notes, *accounts(bound))) if runtime.diagnostics else result

    def words(self, prose: Prose) -> str:
        text = f"Participants are identified by {label(self.value)}."
        if prose.settings.table != MAIN_TABLE:
            text += f" One who has no row in the table {prose.settings.table} has missing outcomes."
        return text


def _intervals_as_people(analyses: Sequence[Analysis], every: Sequence[Settings]) -> Iterator[Problem]:
    """Without clusters, a repeated person is an error. With `entry`, a row's own time at risk is counted rightly."""
    pairs = list(zip(analyses, every, strict=True))
    intervals = [(own.table, own.population) for each, own in pairs if each.gathers_rows]
    for analysis, settings in pairs:
        enters = any("entry" in each.type.features(each) for each in analysis.compounds)
        if (
            settings.cluster
            and (settings.table, settings.population) in intervals
            and not (analysis.gathers_rows or enters)
        ):
            yield Problem(
                f"the table has a row for each interval, and `{analysis.name}` counts each row as a person, so those "
                "with many events count for too much",
                analysis.span,
                "keep each person's last row with `population`; or for the risk of death, take the mean count of "
                "`recurrent(START, STOP, DIED, terminal = DIED)`",
            )
