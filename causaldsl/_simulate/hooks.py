"""What a clause or a type of outcome may say about true values."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Protocol

from causaldsl._bind.bound import Bound
from causaldsl._data.table import Column
from causaldsl._language.clause import Clause
from causaldsl._language.syntax import Compound, Node
from causaldsl._model.groups import Group
from causaldsl._numerics.arrays import Array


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


class HasTrueValues(Protocol):
    """Every type of outcome has this."""

    def true_values(self, node: Compound, arms: Sequence[tuple[Column, Mapping[str, Column]]]) -> Array:
        """Arms by people: what its primitives' `truth` takes, from each arm's outcome and the scenario's variables."""
