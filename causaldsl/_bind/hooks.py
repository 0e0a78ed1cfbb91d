"""What a clause may do to an analysis's rows, in the order in which it is asked, and around its run."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Protocol

from causaldsl._base.results import AnalysisResult, EventCount
from causaldsl._bind.bound import Bound
from causaldsl._bind.ledger import Ledger, Needs
from causaldsl._bind.runtime import Runtime
from causaldsl._bind.sample import Sample
from causaldsl._data.table import Table
from causaldsl._language.plan import Analysis, Settings
from causaldsl._language.syntax import Node
from causaldsl._model.groups import Group, Summary
from causaldsl._numerics.arrays import Array


class Reshapes(Protocol):
    def reshape(self, table: Table, settings: Settings) -> Table:
        """The table as the analysis sees it, before any name is matched."""


class Selects(Protocol):
    def select(self, ledger: Ledger) -> None:
        """Leave out rows whatever the analysis, before the arms are read."""


class AmendsOutcomes(Protocol):
    @property
    def precedence(self) -> int:
        """Settings take their turns in this order."""

    def amend(self, outcome: Node, ledger: Ledger, settings: Settings) -> Node:
        """An outcome as it is to be analysed."""

    def counts(self, ledger: Ledger, arms: Mapping[str, Array]) -> Iterable[EventCount]:
        """Its events in each arm of the population. `arms` has each arm's rows, by its label."""


class Keeps(Protocol):
    def keep(self, ledger: Ledger, needs: Needs) -> None:
        """Leave out rows, or refuse them, in view of the variables that one analysis needs."""


class FormsGroups(Protocol):
    def groups(self, sample: Sample) -> tuple[Group, ...]: ...


class Summarises(Protocol):
    def summaries(self, analysis: Analysis, sample: Sample, groups: tuple[Group, ...]) -> tuple[Summary, ...]:
        """Weighted means of the analysis's estimates, to be reported after them."""


class Prepares(Protocol):
    def before(self, bound: Bound, runtime: Runtime) -> Bound:
        """The analysis as it is to run, where that rests on a fit."""


class Follows(Protocol):
    """A type of outcome or a procedure may have this too."""

    def after(self, result: AnalysisResult, bound: Bound, runtime: Runtime) -> AnalysisResult:
        """The result with what this adds to it."""
