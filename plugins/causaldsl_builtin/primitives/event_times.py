"""`survival`, `incidence` and `rmst`. Each is the mean of what a person counts for, given their first event."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast

from causaldsl._model.declarations import Option, Primitive

if TYPE_CHECKING:
    from causaldsl._data.table import Column
    from causaldsl._formula.potential import PotentialOutcome
    from causaldsl._model.groups import Group
    from causaldsl._model.quantity import Quantity
    from causaldsl._numerics.arrays import Array
    from causaldsl_builtin.survival.potential import EventPotential
    from causaldsl_builtin.survival.scores import Payoff


@dataclass(frozen=True)
class _Summary:
    """Each method takes the primitive's one option, which is the horizon."""

    spared: float | None
    """What someone counts for who has no event by the horizon. None is the horizon."""
    causes: tuple[float, float] | None
    """The same after the event, and after a competing one. None is the event's time."""

    def _payoff(self, options: dict[str, float]) -> Payoff:
        from causaldsl_builtin.survival.scores import Payoff

        (horizon,) = options.values()
        return Payoff(horizon, horizon if self.spared is None else self.spared, self.causes)

    def estimate(self, outcome: PotentialOutcome, group: Group, **horizon: float) -> Quantity:
        return cast("EventPotential", outcome._potential).summary(self._payoff(horizon), group)

    def limit(self, outcome: PotentialOutcome, group: Group, **horizon: float) -> tuple[float, str] | None:
        return cast("EventPotential", outcome._potential).limit(self._payoff(horizon), group)

    def known(self, column: Column, **horizon: float) -> tuple[Array, Array]:
        import numpy as np

        from causaldsl_builtin.survival.follow_up import FollowUp
        from causaldsl_builtin.survival.productlimit import censoring_weights

        payoff, follow = self._payoff(horizon), FollowUp(column.values, column.parts[0])
        weights = censoring_weights(follow.time, follow.cause, payoff.horizon)
        return np.where(follow.known(payoff.horizon), payoff.observed(follow), np.nan), weights

    def truth(self, values: Array, mass: Array, **horizon: float) -> float:
        from causaldsl_builtin.survival.truth import decoded

        return float(mass @ self._payoff(horizon).observed(decoded(values)))


def _primitive(summary: _Summary, key: str, **words: Any) -> Primitive:
    horizon = Option("number", minimum=0, exclusive=summary.spared is None, required=True)
    limit: Callable[..., tuple[float, str] | None] = summary.limit
    return Primitive(
        summary.estimate,
        summary.truth,
        options={key: horizon},
        needs=(),
        _outcome_types=("event",),
        _limit=limit,
        _known=summary.known if summary.causes else None,
        _is_probability=summary.causes is not None,
        **words,
    )


SURVIVAL = _primitive(
    _Summary(1.0, (0.0, 0.0)),
    "at",
    symbol="S({at})",
    legend="S(t) is the probability of no event of any cause by time t.",
    description="probability of no event",
    _counted="event-free",
)
INCIDENCE = _primitive(
    _Summary(0.0, (1.0, 0.0)),
    "at",
    symbol="F({at})",
    legend="F(t) is the probability that the event happens by time t, and before any competing one.",
    description="cumulative incidence",
)
RMST = _primitive(
    _Summary(None, None),
    "until",
    symbol="RMST({until})",
    legend="RMST(t) is the mean time without an event, up to time t.",
    description="restricted mean survival time",
)
