"""What an estimator is given."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

from causaldsl._base.errors import AnalysisError
from causaldsl._formula.averaging import Averager
from causaldsl._model.groups import EVERYONE, Group
from causaldsl._model.quantity import Quantity, Rows
from causaldsl._numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class VisitStep:
    """One stage of a sequential regression. It predicts the next stage's prediction, or at the last the outcome."""

    observed: Array
    prediction: Rows
    inverse_probability: Rows
    weight: Rows


@dataclass(frozen=True, eq=False)
class Task:
    """Estimate, in each of `groups`, the mean of `y` had every target row been in one arm.

    Arrays and Rows cover all the analysed rows. Arithmetic on Rows follows the fitted models, so whatever an
    estimator builds from them and passes to `average` has its standard error with no further work.
    """

    y: Array
    """The outcome, or a function of it. Only the `observed` rows hold real values."""
    observed: Array
    """True where the row is in the arm and has its outcome."""
    target: Array | float
    """1 where the row is in the population that is averaged over, as for `att`. Usually 1.0 for all."""
    groups: tuple[Group, ...]
    bounds: tuple[float, float]
    """The range of `y` over all arms."""
    _averager: Averager
    _prediction: Callable[[], Rows] | None
    _weights: Callable[[], tuple[Rows, Rows]] | None
    _used: set[str] = field(default_factory=set)
    _over_visits: Callable[[], list[VisitStep]] | None = None
    _flexible: bool = False
    """Some learner is not parametric, so the jackknife is not there to allow for leverage."""
    _widened: list[Group] = field(default_factory=list)
    """The groups in which the estimator has allowed for the leverage of its own step."""

    @property
    def _steps(self) -> list[VisitStep]:
        """Where earlier visits account for dropout, a step for each. Otherwise one."""
        whole = VisitStep(self.observed, self.prediction, self.inverse_probability, self.weight)
        return self._over_visits() if self._over_visits else [whole]

    @cached_property
    def prediction(self) -> Rows:
        """The fitted mean of `y` in this arm, given each row's covariates."""
        if self._prediction is None:
            raise AnalysisError("the estimator uses a prediction, but does not list `outcome` among its nuisances")
        self._used.add("outcome")
        return self._prediction()

    @property
    def inverse_probability(self) -> Rows:
        """The probability of being a target row over that of being observed, given each row's covariates."""
        return self._both_weights[0]

    @property
    def weight(self) -> Rows:
        """`inverse_probability` where the row is observed, and 0 elsewhere."""
        return self._both_weights[1]

    @cached_property
    def _both_weights(self) -> tuple[Rows, Rows]:
        if self._weights is None:
            raise AnalysisError("the estimator uses weights, but does not list `propensity` among its nuisances")
        self._used.add("propensity")
        return self._weights()

    @property
    def follows_models(self) -> bool:
        """Whether standard errors account for fitted quantities. If not, `per_row` gives a plain constant."""
        return self._averager.tracking.follows_models

    def average(
        self, values: Rows | Array, group: Group = EVERYONE, per: Rows | Array | float | None = None
    ) -> Quantity:
        """The group's mean of `values` over its mean of `per`, which is `target` by default."""
        if isinstance(per, int | float):
            return self._averager.average(values, group) / per
        return self._averager.average(values, group, self.target if per is None else per)

    def mass(self, group: Group = EVERYONE) -> Array:
        """Each row's sampling weight times its membership of the group, for fitting a model within it."""
        return self._averager.mass(group)

    def per_row(self, quantity: Quantity) -> Rows:
        """An estimate as a value that every row shares, so that later averages account for its error."""
        return self._averager.per_row(quantity)
