"""What a clause or a type of outcome may say about true values."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from causaldsl._base.occasions import Occasion
from causaldsl._base.results import AnalysisResult, FamilyResult
from causaldsl._bind.bound import Bound
from causaldsl._data.table import Column, Table
from causaldsl._language.clause import Clause
from causaldsl._language.plan import Analysis, CompiledPlan, Settings
from causaldsl._language.syntax import Compound, Node
from causaldsl._model.groups import Group
from causaldsl._numerics.arrays import Array
from causaldsl._simulate.drawing import Drawing


class Asks(Protocol):
    def asked(self) -> Clause | None:
        """This as part of the question whose truth is found. By default a clause is so if it is `in_estimand`."""


class Prevents(Protocol):
    def prevented(self) -> Node | None:
        """A condition that the question supposes never to hold."""

    def prevented_at(self) -> Node | None:
        """When that condition would have come to hold, if it has a time."""


class PlacesGroups(Protocol):
    """For groups that are not sets of rows."""

    def true_groups(self, bound: Bound) -> tuple[Group, ...]:
        """The groups in a simulation's large population."""

    @property
    def follows_data(self) -> bool:
        """Whether what each group means would change from one simulated table to the next."""

    def fixed_at(self, groups: Sequence[Group]) -> Clause:
        """Where it follows the data: this with its groups held to those of the population."""


Forced = Sequence[tuple[Column, Mapping[str, Column]]]
"""For each arm, an outcome and the scenario's variables, had everyone been in that arm."""


class HasTrueValues(Protocol):
    """Every type of outcome has this."""

    def true_values(self, node: Compound, arms: Forced, settings: Settings, **options: Any) -> Array:
        """Arms by people: what the `truth` of a primitive with these options takes."""


class Analysed(NamedTuple):
    """What a plan gave on one table. Analyses go by their names, and families by their text."""

    results: dict[str, AnalysisResult]
    errors: dict[str, str]
    families: dict[str, FamilyResult]
    warnings: list[str]


Analyse = Callable[[CompiledPlan, Table, Occasion], Analysed]


class Replays(Protocol):
    """For a clause under which an analysis is run several times as its table grows."""

    same_estimand: tuple[str, ...]
    """The summaries that it adds, whose truth is that of the analysis's estimate."""

    @property
    def last(self) -> tuple[str, int]:
        """Whether it counts `n` or `events`, and the number at which it ends."""

    def sized(self, tables: Sequence[Bound]) -> Clause:
        """This for a study that ends when it has as much as these whole tables have on average."""

    def replay(self, plan: CompiledPlan, drawing: Drawing, analyse: Analyse) -> Analysed:
        """The whole plan on one draw. It is asked of one such clause only."""


class KnowsNulls(Protocol):
    """Every multiplicity family has this."""

    def null_holds(self, analysis: Analysis, truths: Sequence[tuple[float, float]]) -> bool | None:
        """For a member, from its rows' true values and how far each may be off. None where they cannot tell."""
