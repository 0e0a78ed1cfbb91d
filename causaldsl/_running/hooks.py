"""Decision rules over finished results."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Protocol

from causaldsl._base.occasions import Occasion
from causaldsl._base.results import AnalysisResult, FamilyResult
from causaldsl._bind.bound import Bound


class Decides(Protocol):
    """Every multiplicity family has this. Analyses go by their names."""

    def tests_whole(self, analysis: str) -> bool:
        """Whether it needs one p-value for all the analysis's rows."""

    def check_members(self, bound: Mapping[str, Bound]) -> None:
        """Refuse a member that these data do not have, before anything is fitted."""

    def decide(
        self, results: Mapping[str, AnalysisResult], bound: Mapping[str, Bound], occasion: Occasion
    ) -> tuple[FamilyResult, Sequence[AnalysisResult]]:
        """Its decisions, and the results of any members that it has monitored."""


class Monitors(Protocol):
    """For a clause under which an analysis is judged over several runs."""

    @property
    def statistic(self) -> str:
        """What of it no amendment may change between runs."""

    def text(self) -> str: ...

    def check_occasion(self, bound: Sequence[Bound], occasion: Occasion) -> None:
        """Refuse a table that cannot follow the earlier run. It is asked once for the whole plan."""

    def monitor(self, result: AnalysisResult, bound: Bound, occasion: Occasion) -> AnalysisResult:
        """The result with its decision, where no family makes that."""
