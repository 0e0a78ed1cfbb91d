"""How something that a feature has added to a result shows itself."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from causaldsl._base.results import AnalysisResult, Estimate
from causaldsl._render.blocks import Block, Paragraph
from causaldsl._render.hooks import Drawn


class Finding:
    """A value of `AnalysisResult.findings` that has more to show than its JSON."""

    describes_outcomes = False
    """Its tables take the place of the table of observed outcomes."""
    shows_estimates = False
    """Its tables and plots take the place of those of the estimates."""
    is_tabled_once = False
    """Its tables are left out where an earlier analysis has the same."""

    def alerts(self) -> Iterable[Paragraph]:
        """What has to travel with the estimates wherever they go."""
        return ()

    def tables(self, result: AnalysisResult) -> Iterable[Block]:
        """These follow the estimates and the tests."""
        return ()

    def checks(self, whole: bool) -> Iterable[Block]:
        """What it says of the method's assumptions. A report asks for the whole of it."""
        return ()

    def plots(self, result: AnalysisResult) -> Iterable[Drawn]:
        return ()

    def arm_cells(self, row: Estimate, arm: str) -> tuple[str, str] | None:
        """What stands for this treated arm and for control beside a row, in place of the observed outcomes."""
        return None

    def arms_note(self, result: AnalysisResult) -> str:
        """A sentence under the arms' columns."""
        return ""

    def outcome_words(self, label: str) -> str:
        """An outcome's label as a document has it."""
        return label

    def counts(self) -> Iterable[tuple[str, str, int]]:
        """An outcome, an arm and a number of events, for a simulation to average."""
        return ()

    def stages(self) -> Iterable[tuple[int, int, int | None, str]]:
        """Each look's number, participants, events and decision, for a simulation to count."""
        return ()

    def rows(self) -> Iterable[Mapping[str, Any]]:
        """Its rows in the CSV, each with a `kind`."""
        return ()


def findings_of(result: AnalysisResult) -> list[Finding]:
    return [each for each in result.findings.values() if isinstance(each, Finding) and each]
