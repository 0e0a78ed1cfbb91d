"""`mean_count(T | arm, at = t)`: the mean number of recurrent events by t. No one has any after a terminal event."""

from __future__ import annotations

from typing import TYPE_CHECKING, cast

from causaldsl._model.declarations import Option, Primitive
from causaldsl_builtin.primitives.mean import truth

if TYPE_CHECKING:
    from causaldsl._formula.potential import PotentialOutcome
    from causaldsl._model.groups import Group
    from causaldsl._model.quantity import Quantity
    from causaldsl._numerics.arrays import Array
    from causaldsl_builtin.recurrences.counts import CountPotential


def _estimate(outcome: PotentialOutcome, group: Group, at: float) -> Quantity:
    return cast("CountPotential", outcome._potential).mean_count(at, group)


def _limit(outcome: PotentialOutcome, group: Group, at: float) -> tuple[float, str] | None:
    return cast("CountPotential", outcome._potential).limit(at, group)


def _truth(values: Array, mass: Array, at: float) -> float:
    """The values are people's expected counts by the horizon."""
    return truth(values, mass)


MEAN_COUNT = Primitive(
    _estimate,
    _truth,
    options={"at": Option("number", minimum=0, required=True)},
    needs=(),
    symbol="M({at})",
    legend="M(t) is the mean number of events by time t, with none after a terminal event.",
    description="mean number of events",
    reference="Ghosh and Lin (2000)",
    _outcome_types=("recurrent",),
    _limit=_limit,
)
