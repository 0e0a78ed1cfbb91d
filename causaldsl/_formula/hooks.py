"""What a clause or a type of outcome may add to a formula's estimates."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

from causaldsl._bind.bound import Bound
from causaldsl._data.table import Column
from causaldsl._formula.averaging import Averager
from causaldsl._formula.nuisances import Among
from causaldsl._formula.potential import Method, Potential
from causaldsl._inference.joint import PointEstimate
from causaldsl._language.plan import Estimand
from causaldsl._language.syntax import Node
from causaldsl._model.groups import Group
from causaldsl._numerics.arrays import Array


class AddsRows(Protocol):
    def further_rows(self, bound: Bound, rows: Sequence[PointEstimate], averager: Averager) -> list[PointEstimate]:
        """Named rows that follow from the groups' estimates."""


class HasPotential(Protocol):
    """Every type of outcome has this."""

    def potential(self, node: Node, method: Method, arm: int, among: Among, groups: Sequence[Group]) -> Potential: ...


class HasEvents(Protocol):
    def events(self, column: Column, estimand: Estimand) -> Array:
        """1, 0 or NaN for each row: whether it was seen to have the event that the estimand is about."""

    def crude_difference(self, column: Column, treated: Array, control: Array) -> tuple[float, float, float] | None:
        """An unadjusted difference in risk between these rows: its horizon, its value and its standard error."""
