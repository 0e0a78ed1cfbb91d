"""Follow-up and the components of a composite, as a result shows them."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from causaldsl._base.results import AnalysisResult, Estimate
from causaldsl._render.blocks import Block
from causaldsl._render.findings import Finding
from causaldsl._render.hooks import Drawn
from causaldsl_builtin.survival.records import ArmFollowUp, ComponentWins, Proportionality
from causaldsl_builtin.survival.tables import components_table, events_table, proportionality_table

_CAPTION = "Each arm over time, with pointwise confidence bands and the numbers at risk"
_PERIODS = (
    "The hazard ratio in periods with equally many events. It seems to change, so one ratio is an average that depends "
    "on follow-up. A difference in restricted mean survival time, in incidence or in mean count needs no constant ratio"
)


class FollowUpByArm(Finding, tuple[ArmFollowUp, ...]):
    describes_outcomes = is_tabled_once = True

    def tables(self, result: AnalysisResult) -> Iterator[Block]:
        yield events_table(self, result.alpha)

    def plots(self, result: AnalysisResult) -> Iterator[Drawn]:
        from causaldsl_builtin.survival.plots import draw

        if any(each.unadjusted for each in self):
            yield Drawn("survival", _CAPTION, partial(draw, follow_up=self), self)

    def arms_note(self, result: AnalysisResult) -> str:
        return "Events are those seen before censoring and any horizon." if result.observed else ""

    def counts(self) -> Iterator[tuple[str, str, int]]:
        return ((each.outcome, each.arm, each.events) for each in self)


class HazardsOverTime(Finding, tuple[Proportionality, ...]):
    def checks(self, whole: bool) -> Iterator[Block]:
        yield proportionality_table(self)

    def plots(self, result: AnalysisResult) -> Iterator[Drawn]:
        from causaldsl_builtin.survival.plots import draw_periods

        if changing := tuple(each for each in self if each.periods):
            draw = partial(draw_periods, checks=changing, estimates=result.estimates)
            yield Drawn("hazard ratio over time", _PERIODS, draw, changing, is_check=True)


class WinsByComponent(Finding, tuple[ComponentWins, ...]):
    def tables(self, result: AnalysisResult) -> Iterator[Block]:
        yield components_table(self)

    def arm_cells(self, row: Estimate, arm: str) -> tuple[str, str] | None:
        if not (parts := [each for each in self if (each.outcome, each.arm) == (row.outcome, arm)]):
            return None
        wins, losses = sum(each.wins for each in parts), sum(each.losses for each in parts)
        return ("", "") if row.group else (f"wins {wins:z.1%}", f"wins {losses:z.1%}")

    def arms_note(self, result: AnalysisResult) -> str:
        return "An arm's wins are its share of all treated-control pairs, as the analysis estimates it."
