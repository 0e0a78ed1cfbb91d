"""Each arm's recurrent events, as a result shows them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from causaldsl._base.results import AnalysisResult, ColumnLabel
from causaldsl._render.blocks import Block, labels, numerals, table
from causaldsl._render.findings import Finding
from causaldsl._render.hooks import Drawn
from causaldsl._render.numbers import column_text
from causaldsl_builtin.survival.records import EventCurve, time_field
from causaldsl_builtin.survival.tables import if_several, in_unit, person_time_text

_CAPTION = "The mean number of events per person over time, with pointwise confidence bands and the numbers at risk"


@dataclass(frozen=True)
class ArmRecurrences:
    """One series of events in one arm. The counts have no weights."""

    outcome: str
    arm: str
    n: int
    events: int
    people_with_events: int
    most_events: int
    """Of any one person."""
    terminal: int
    person_time: float
    """At risk, so without the gaps."""
    at_risk: tuple[tuple[float, int], ...] = ()
    unadjusted: EventCurve | None = None
    adjusted: EventCurve | None = None
    time: ColumnLabel = time_field()


class RecurrencesByArm(Finding, tuple[ArmRecurrences, ...]):
    describes_outcomes = is_tabled_once = True

    def tables(self, result: AnalysisResult) -> Iterator[Block]:
        rates = [each.events / each.person_time if each.person_time else None for each in self]
        per = next((each for each in (1, 100, 1000) if max(filter(None, rates), default=1) * each >= 1), 100_000)
        units = {each.time.unit for each in self}
        columns = [
            labels("Outcome", if_several([each.outcome for each in self])),
            labels("Arm", (each.arm for each in self)),
            numerals("n", (f"{each.n:,}" for each in self)),
            numerals("Events", (f"{each.events:,}" for each in self)),
            numerals("People with any", (f"{each.people_with_events:,}" for each in self)),
            numerals("Most in one", (f"{each.most_events:,}" for each in self)),
            numerals("Terminal", (f"{each.terminal:,}" if any(x.terminal for x in self) else "" for each in self)),
            labels("Unit", (each.time.unit if len(units) > 1 else "" for each in self)),
            numerals("Person-time", (person_time_text(each.person_time) for each in self)),
            numerals("Rate" + f" per {per:,}" * (per > 1), column_text(rate and rate * per for rate in rates)),
        ]
        caption = in_unit("Recurrent events over all of follow-up", (each.time for each in self))
        yield table(columns, f"{caption}, without adjustment")

    def plots(self, result: AnalysisResult) -> Iterator[Drawn]:
        from causaldsl_builtin.survival.plots import draw_curves

        if any(each.unadjusted for each in self):
            yield Drawn("mean count", _CAPTION, partial(draw_curves, rows=self, kind=_kind), self)

    def counts(self) -> Iterator[tuple[str, str, int]]:
        return ((each.outcome, each.arm, each.events) for each in self)


def _kind(row: ArmRecurrences) -> tuple[str, str, bool]:
    return "unadjusted", "Mean number of events", True
