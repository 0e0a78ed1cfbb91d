"""`survival_time(T | arm, q = 0.5)`: the time by which a share q have had an event of any cause."""

from __future__ import annotations

from typing import TYPE_CHECKING, cast

from causaldsl._model.declarations import Option, Primitive

if TYPE_CHECKING:
    from causaldsl._formula.potential import PotentialOutcome
    from causaldsl._model.groups import Group
    from causaldsl._model.quantity import Quantity
    from causaldsl._numerics.arrays import Array
    from causaldsl_builtin.survival.potential import EventPotential

_NEVER = 1e29


def _estimate(outcome: PotentialOutcome, group: Group, q: float) -> Quantity:
    from causaldsl_builtin.survival.quantiles import time_quantile

    return time_quantile(cast("EventPotential", outcome._potential), group, q)


def _no_limit(outcome: PotentialOutcome, group: Group, q: float) -> None:
    """Times that are all the same may still be censored, so only the curve can tell."""


def _truth(values: Array, mass: Array, q: float) -> float:
    import numpy as np

    from causaldsl_builtin.survival.truth import decoded

    times = decoded(values).time
    order = np.argsort(times)
    time = float(times[order][(mass[order][:-1].cumsum() < q - 1e-9).sum()])
    return time if time < _NEVER else np.inf


SURVIVAL_TIME = Primitive(
    _estimate,
    _truth,
    options={"q": Option("number", 0.5, minimum=0, maximum=1, exclusive=True)},
    needs=(),
    smooth=False,
    _is_positive=True,
    symbol="Q({q})",
    legend="Q(q) is the time by which a share q have had an event.",
    description="quantile of the time to event",
    _outcome_types=("event",),
    _limit=_no_limit,
)
