"""Decision rules over finished results."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Protocol

from causaldsl._base.results import AnalysisResult, FamilyResult
from causaldsl._bind.bound import Bound


class Decides(Protocol):
    """Every multiplicity family has this. Analyses go by their names."""

    def tests_whole(self, analysis: str) -> bool:
        """Whether it needs one p-value for all the analysis's rows."""

    def check_members(self, bound: Mapping[str, Bound]) -> None:
        """Refuse a member that these data do not have, before anything is fitted."""

    def decide(self, results: Mapping[str, AnalysisResult], bound: Mapping[str, Bound]) -> FamilyResult: ...
