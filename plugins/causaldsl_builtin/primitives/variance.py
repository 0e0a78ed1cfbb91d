"""`variance(Y | arm)`: the mean of (Y - mu)^2 at the estimated mu, whose own error does not count to first order."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from causaldsl._model.declarations import Primitive

if TYPE_CHECKING:
    from causaldsl._formula.potential import Potential, PotentialOutcome
    from causaldsl._formula.sequential import VisitModel
    from causaldsl._model.groups import Group
    from causaldsl._model.quantity import Quantity, Rows
    from causaldsl._numerics.arrays import Array


def estimate(outcome: PotentialOutcome, group: Group) -> Quantity:
    from causaldsl._formula.averaging import Tracking
    from causaldsl._model.fit import Undefined
    from causaldsl.kit import Quantity

    potential, mean = outcome._potential, outcome.mean(group)
    centre: Any = mean.value if group.basis is None else _mean_curve(potential, group)

    def prediction() -> Rows:
        if not potential.method.models_means:
            about_mean = potential.distribution.expect((outcome.values - mean.value) ** 2)
            return about_mean + (potential.prediction * 2 - centre - mean.value) * (mean.value - centre)
        return from_moments(potential)

    def from_moments(fitted: Potential | VisitModel) -> Rows:
        distance = fitted.prediction - centre
        return distance * distance + fitted.conditional_variance

    if "propensity" not in potential.method.estimator.nuisances and any(
        each.settled.any() for each in potential.outcome.stages
    ):
        outcome.caution(
            "a composite strategy makes the spread depend on the earlier visits, so a variance that rests on the "
            "outcome models alone is biased; use `aipw` or `tmle`"
        )
    variance = potential.estimate((potential.outcome.values - centre) ** 2, prediction, [group], from_moments)[0]
    if potential.tracking is Tracking.JACKKNIFE and mean.deviations is not None:
        # Without a unit the mean moves too, and the variance about the new mean is less by that step squared.
        variance += Quantity(0.0, mean.deviations**2)
    if variance.value > 0:
        return variance
    if potential.constant(group) is None:
        raise Undefined(f"the estimated variance of {outcome.name} is not positive; `using tmle` keeps it so")
    return variance * 0.0


def _mean_curve(potential: Potential, group: Group) -> Array:
    """The smoother's mean at each row's own point, so that a slope in the mean is not taken for variance."""
    from causaldsl._model.groups import Group
    from causaldsl._numerics.arrays import inverse_root

    assert group.basis is not None
    y, (seen, predicted) = potential.outcome.values, potential.linear_terms(Group(rows=group.rows))
    origin = y[potential.observed.argmax()]
    totals = seen * (y - origin)
    if potential.method.outcome_learner:
        totals += predicted * (potential.prediction.value - origin)
    root, _ = inverse_root((group.basis.T * (seen + predicted)) @ group.basis)
    return origin + group.basis @ (root @ (root.T @ (totals @ group.basis)))


def truth(values: Array, mass: Array) -> float:
    return float(mass @ (values - mass @ values) ** 2)


VARIANCE = Primitive(
    estimate, truth, needs=("mean", "second_moment"), symbol="Var", description="variance of the potential outcome"
)
