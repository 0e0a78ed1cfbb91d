"""Recurrent events under one arm. Their mean count reaches the estimator as a mean of corrected counts."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from causaldsl._base.errors import AnalysisError
from causaldsl._formula.nuisances import Among, Response
from causaldsl._formula.potential import Method
from causaldsl._language.printer import label, number_text
from causaldsl._language.syntax import Node
from causaldsl._model.groups import Group
from causaldsl._model.quantity import Quantity
from causaldsl._numerics.arrays import Array
from causaldsl_builtin.recurrences.scores import CountModels
from causaldsl_builtin.survival.arm_models import ArmModels
from causaldsl_builtin.survival.crude import CrudeCurve
from causaldsl_builtin.survival.follow_up import FollowUp, histories_of
from causaldsl_builtin.survival.potential import Followed, last_horizon
from causaldsl_builtin.survival.scores import Payoff
from causaldsl_builtin.survival.strata import StratifiedModels, stratified

_FEW = 10


class CountPotential(Followed):
    """Its `follow` is of the terminal event."""

    def __init__(self, node: Node, method: Method, arm: int, among: Among, groups: Sequence[Group]) -> None:
        bound = method.nuisances.fitting.bound
        column, until = bound.sample.column(node), last_horizon(bound.analysis.estimand)
        follow, histories = FollowUp.of(column), histories_of(column)
        assert histories is not None
        super().__init__(method, Response.of(node, label(node), follow.time), follow, until, arm, among, groups)
        self.histories, self._adjusts = histories, bool(bound.adjusted_terms)
        self._counts: dict[tuple[float, Group], Quantity] = {}

    def limit(self, horizon: float, group: Group) -> tuple[float, str] | None:
        """Where no one has an event: 0, and that fact."""
        self.require_follow_up(horizon, group)
        inside, where = self._inside(group), f" of {group.label}" if group.label and group.basis is None else ""
        if not (affected := np.count_nonzero(self.histories.counts(horizon)[inside])):
            return 0.0, f"there are no events of {self.name} by {number_text(horizon)}"
        left = self.follow[inside]
        if affected < _FEW or (np.count_nonzero(left.time >= horizon) < _FEW / 2 and not left.known(horizon).all()):
            few = f"{_FEW} people have an event by" if affected < _FEW else f"{_FEW // 2} people reach"
            warning = f"fewer than {few} the horizon, so the intervals may be too narrow"
            self.scarce.setdefault(group, (warning, self.name + where))
        return None

    def mean_count(self, horizon: float, group: Group, cells: int | None = None) -> Quantity:
        """The analysis's own groups are estimated together."""
        self.require(group)
        if not self._adjusts:
            curve = self.crude_curve(group)
            if self.histories.has_gaps:
                self._check_risk_sets(curve, horizon, group)
            return self._crude_mean(curve, horizon, ~curve.ends * 1.0, 0.0, group)
        if (horizon, group) not in self._counts:
            groups = [each for each in self._groups if not self._shortage(each)] if group in self._groups else [group]
            found = self._adjusted(horizon, groups, cells)
            self._counts.update(((horizon, each), own) for each, own in zip(groups, found, strict=True))
        if (quantity := self._counts[horizon, group]).value < -1e-9:
            self.cautions[f"the estimate for {self.name} is {quantity.value:.3g}; `using tmle` keeps it in range"] = (
                True
            )
        return quantity

    def crude_curve(self, group: Group) -> CrudeCurve:
        return self.cache.fetch(
            CrudeCurve, group, lambda: CrudeCurve.of_recurrences(self.histories, self.follow, self._mass(group))
        )

    def _event_times(self, horizon: float) -> Array:
        return np.unique(self.histories.time[self.histories.time <= horizon])

    @cached_property
    def _rate_models(self) -> ArmModels | StratifiedModels:
        if self.histories.enters_late and self.follow.cause.any():
            raise AnalysisError(
                f"some people's first interval of `{self.outcome.label}` starts after 0, so only those who lived "
                "that long are seen, and their covariates are not the population's",
                help="use `adjust()`, or `conditional` with `family = cox`; or count time from each person's start",
            )
        return stratified(CountModels(self.method, self.name, self.follow, self.histories, self.followed, self.until))

    def _adjusted(self, horizon: float, groups: Sequence[Group], cells: int | None) -> list[Quantity]:
        uses = self.method.estimator.nuisances
        prediction, corrected = self._rate_models.scores(Payoff(horizon, 0.0, None), "propensity" in uses, cells)
        if "outcome" in uses:
            self._nuisances.keep("outcome", self.outcome, self.arm, prediction)
        if self.histories.has_gaps:
            curve = CrudeCurve.of_recurrences(self.histories, self.follow, self.followed * 1.0)
            self._check_risk_sets(curve, horizon, None)
        y = corrected.value
        # A count has no upper limit. Far below this one, a logistic step of targeting is nearly a log-linear one.
        bounds = 0.0, 10 * float(max(y.max(), prediction.value.max(), 1))
        means = self._estimate(y, lambda: prediction, self.weights, groups, bounds)
        if not corrected.partials:
            return means
        # The estimator takes y as data, but y moves with the models, and the mean moves by its weight.
        weight = self.weights()[1]
        moved, per = weight * (corrected - y), self.target if "outcome" in uses else weight.value
        return [mean + self._averager.average(moved, group, per) for mean, group in zip(means, groups, strict=True)]
