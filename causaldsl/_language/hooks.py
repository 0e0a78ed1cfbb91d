"""What a clause may do while a plan is compiled."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from typing import Protocol

from causaldsl._base.errors import Problem
from causaldsl._language.choices import Multiplicity
from causaldsl._language.plan import Analysis, CompiledPlan, Settings
from causaldsl._language.syntax import Node
from causaldsl._language.terms import Term


class JoinsSettings(Protocol):
    def added_to(self, settings: Settings) -> Settings:
        """The settings with this one, where that takes more than listing it."""


class ChoosesMethod(Protocol):
    def method_for(self, analysis: Analysis, settings: Settings, written: Collection[str]) -> str | None:
        """What stands after `using` where the analysis names nothing. `written` has the words of its clauses."""


class ChecksAnalysis(Protocol):
    def check(self, analysis: Analysis, settings: Settings) -> Iterable[Problem]:
        """Refuse an analysis that this setting does not fit, and return what is doubtful."""


class DoubtsPlan(Protocol):
    def doubts(self, plan: CompiledPlan) -> Iterable[Problem]:
        """Warnings that need the whole plan."""


class LimitsFamilies(Protocol):
    def check_families(self, families: Sequence[Multiplicity]) -> None:
        """Refuse those of which its analysis cannot be a member."""


class ReadsAfterBaseline(Protocol):
    def after_baseline(self) -> Iterable[tuple[str, Node]]:
        """What it reads that comes after treatment, each with a noun for it. No covariate may hold it."""


class AddsTerms(Protocol):
    def terms(self) -> tuple[Term, ...]:
        """The terms with which a model can tell apart the groups that this forms."""


class ConcernsSome(Protocol):
    def reaches(self, analysis: Analysis, settings: Settings) -> bool:
        """Whether the analysis, which has these settings, rests on this one. If not, a change leaves its label."""
