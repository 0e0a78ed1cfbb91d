"""`mean(Y | arm)`: E Y(a), as the estimator gives it."""

from __future__ import annotations

from typing import TYPE_CHECKING

from causaldsl._model.declarations import Primitive

if TYPE_CHECKING:
    from causaldsl._formula.potential import PotentialOutcome
    from causaldsl._model.groups import Group
    from causaldsl._model.quantity import Quantity
    from causaldsl._numerics.arrays import Array


def estimate(outcome: PotentialOutcome, group: Group) -> Quantity:
    mean = outcome.mean(group)
    if outcome._potential.outcome.binary and not -1e-9 <= mean.value <= 1 + 1e-9:
        caution = f"the estimated risk of {outcome.name} is {mean.value:.3g}; `using tmle` keeps risks in range"
        outcome._potential.cautions[caution] = True
    return mean


def truth(values: Array, mass: Array) -> float:
    return float(mass @ values)


MEAN = Primitive(
    estimate, truth, needs=("mean",), symbol="E", description="mean of the potential outcome", _is_mean=True
)
