"""A time to event under one arm. Its summaries reach the estimator as means of values corrected for censoring."""

from __future__ import annotations

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from causaldsl._base.errors import AnalysisError
from causaldsl._formula.averaging import Tracking
from causaldsl._formula.estimation import method_for
from causaldsl._formula.nuisances import Among, Response
from causaldsl._formula.potential import Method, Potential
from causaldsl._language.plan import Estimand
from causaldsl._language.printer import label, number_text
from causaldsl._language.syntax import Node
from causaldsl._language.wording import HORIZONS
from causaldsl._model.fit import Undefined
from causaldsl._model.groups import EVERYONE, Group
from causaldsl._model.quantity import Quantity
from causaldsl._numerics.arrays import Array
from causaldsl_builtin.survival.arm_models import ArmModels
from causaldsl_builtin.survival.crude import CrudeCurve
from causaldsl_builtin.survival.fitting import follow_up_of
from causaldsl_builtin.survival.follow_up import FollowUp
from causaldsl_builtin.survival.scores import Payoff
from causaldsl_builtin.survival.strata import StratifiedModels, stratified

_FEW = 5
_FEW_AT_RISK = 10


def last_horizon(estimand: Estimand) -> float:
    """Infinite where some primitive has none, as a quantile of the time."""
    versions = [each for _, each in estimand.variants] or [estimand]
    options = (dict(call.options) for each in versions for call in each.primitives)
    return max(next((own[key] for key in HORIZONS if key in own), np.inf) for own in options)


class Followed(Potential):
    """A potential outcome that is seen only in those who are followed long enough."""

    models_events: ClassVar[bool] = False
    """Whether its outcome model is one of hazards."""

    def __init__(
        self,
        method: Method,
        outcome: Response,
        follow: FollowUp,
        until: float,
        arm: int,
        among: Among,
        groups: Sequence[Group],
    ) -> None:
        super().__init__(method, outcome, arm, among, groups)
        self.follow, self.until = follow, until
        self.followed = method.nuisances.in_arm[arm] & ~np.isnan(follow.time)
        self._models: dict[tuple, ArmModels | StratifiedModels] = {}

    def _inside(self, group: Group) -> Array:
        return self.followed if group.rows is None else self.followed & (group.rows > 0)

    def models(self, group: Group = EVERYONE) -> ArmModels | StratifiedModels:
        """The arm's, or where a subgroup has no covariates its own."""
        return self._models_of(self.follow, self.name, group)

    def _models_of(self, follow: FollowUp, name: str, group: Group) -> ArmModels | StratifiedModels:
        crude = self.method.is_crude(group)
        if (key := (name, crude and group)) not in self._models:
            rows = self._inside(group) if crude else self.followed
            models = ArmModels(self.method, name, follow, rows, self.models_until(), crude, self.models_events)
            self._models[key] = stratified(models)
        return self._models[key]

    def models_until(self) -> float:
        """The last time at which a hazard is needed."""
        return self.until

    def _shares(self) -> Array:
        """1 for those who are followed in the arm; or where the allocation ratio varies, 1 over their chance of it."""
        varies = self._nuisances.sample.own_chances is not None
        return self.weights()[1].value * self.followed if varies else self.followed * 1.0

    def _mass(self, group: Group) -> Array:
        return self._averager.mass(group) * self._shares()

    def _crude_mean(self, curve: CrudeCurve, horizon: float, gain: Array, spared: float, group: Group) -> Quantity:
        """As the average of each person's pseudo-value, which brings in clusters and the design."""
        mass, shares, leverage = self._mass(group), self._shares(), self.tracking is Tracking.JACKKNIFE
        value, slopes = curve.mean(horizon, gain, spared, leverage)
        # The average will allow for the leverage that each has among all.
        slopes *= mass.sum() * (1 - leverage / np.count_nonzero(mass))
        return Quantity(value, self._averager.average((value + slopes) * shares, group, per=shares).deviations)

    def _check_risk_sets(self, curve: CrudeCurve, horizon: float, group: Group | None) -> None:
        """Warn if few are at risk before the others enter, at a time when any arm has events."""
        own, times = curve.records, np.append(self._event_times(horizon), horizon)
        count = np.searchsorted(np.sort(own.entry), times) - np.searchsorted(np.sort(own.time), times)
        most = np.maximum.accumulate(np.append(count, curve.count[curve.sets.times > horizon].max(initial=0))[::-1])
        if len(thin := np.flatnonzero((count < _FEW_AT_RISK) & (most[:0:-1] >= 2 * np.maximum(count, 2)))):
            j = thin[count[thin].argmin()]
            effect = "the curve falls to 0 for good" if not curve.survival[-2:][0] else "one event moves the curve far"
            self._nuisances.fitting.note(
                f"the number at risk is {count[j]} at {times[j]:.6g} and rises later, "
                f"so {effect if count[j] else 'the curve misses the events of that time'} and the "
                "interval is unreliable; count time from a later origin, among those who reach it",
                self.name + (f" of {group.label}" if group and group.label else ""),
            )

    def _event_times(self, horizon: float) -> Array:
        return np.unique(self.follow.event_times(horizon))

    def require_follow_up(self, horizon: float, group: Group) -> None:
        """Raise where no one reaches the horizon, unless the curve has reached 0: for a subgroup, only Undefined."""
        for where in (EVERYONE, group) if group.basis is None else (EVERYONE,):
            own = self.follow[self._inside(where)]
            if len(own.time) and (last := own.time.max()) < horizon and not own.cause[own.time == last].all():
                fact = f"{self.name} is followed only to {last:.10g}, and the horizon is {number_text(horizon)}"
                if where is EVERYONE:
                    raise AnalysisError(fact, help="choose an earlier one, in the units of the time")
                raise Undefined(fact)


class EventPotential(Followed):
    models_events = True

    def __init__(
        self, node: Node, method: Method, arm: int, among: Among, groups: Sequence[Group], until: float | None = None
    ) -> None:
        bound = method.nuisances.fitting.bound
        follow, until = (
            follow_up_of(bound.sample, node),
            last_horizon(bound.analysis.estimand) if until is None else until,
        )
        self._asked = node, method, arm, among, groups
        super().__init__(method, Response.of(node, label(node), follow.time), follow, until, arm, among, groups)
        self._summaries: dict[tuple[Payoff, Group], Quantity] = {}

    def up_to(self, until: float) -> EventPotential:
        """The same, with models that need to hold only so far."""
        return self.cache.fetch(EventPotential, until, lambda: type(self)(*self._asked, until))

    def without_errors(self) -> EventPotential:
        """The same fits, for a search that needs only values."""
        node, method = self._asked[:2]
        fitting = method.nuisances.fitting
        if self.tracking is Tracking.VALUES:
            return self
        plain = method_for(
            fitting.bound, fitting.registry, fitting.workers, Tracking.VALUES, fitting.repeat, fitting.fold
        )
        return self.cache.fetch(EventPotential, "values", lambda: type(self)(node, plain, *self._asked[2:], self.until))

    def basis_of(self, group: Group) -> Array:
        """The rows at whose event times the group's curve can step: with covariates, the whole arm's."""
        return self._inside(group) if self.method.is_crude(group) else self.followed

    def limit(self, payoff: Payoff, group: Group) -> tuple[float, str] | None:
        """Where everyone whose outcome is known counts the same: that value, and why."""
        self.require_follow_up(payoff.horizon, group)
        follow, by = self.follow[self._inside(group)], f"by {number_text(payoff.horizon)}"
        values = payoff.observed(follow)[follow.known(payoff.horizon)]
        events, left = np.count_nonzero(values != payoff.spared), np.count_nonzero(values == payoff.spared)
        if len(values) and not np.ptp(values):
            fact = "everyone has had an event" if events else "there are no events"
            return float(values[0]), f"{fact} of {self.name} {by}"
        few_left = left < _FEW and payoff.causes is not None  # A restricted mean needs no one at the horizon.
        if (events < _FEW or few_left) and group not in self.scarce:
            few = f"fewer than {_FEW} rows {'have an event by' if events < _FEW else 'reach'} the horizon"
            where = f" of {group.label}" if group.label and group.basis is None else ""
            self.scarce[group] = f"{few}, so the intervals may be too narrow", self.name + where
        return None

    def summary(self, payoff: Payoff, group: Group, cells: int | None = None) -> Quantity:
        """The mean of the payoff. The analysis's own groups are estimated together."""
        self.require(group)
        if (payoff, group) not in self._summaries:
            together = group in self._groups and not self.method.is_crude(group)
            groups = [each for each in self._groups if not self._shortage(each)] if together else [group]
            found = self._summarise(self._ended(payoff), groups, cells)
            self._summaries.update(((payoff, each), quantity) for each, quantity in zip(groups, found, strict=True))
        quantity = self._summaries[payoff, group]
        if not -1e-9 <= quantity.value / _largest(payoff) <= 1 + 1e-9:
            caution = f"the estimate for {self.name} is {quantity.value:.3g}; `using tmle` keeps it in range"
            self.cautions[caution] = True
        return quantity

    def _ended(self, payoff: Payoff) -> Payoff:
        """Where the whole arm has had an event before the horizon, a payoff under which its curve ends at 0.

        A model's curve need not reach 0. Those whom it spares count as the people who had the arm's last event.
        """
        own = self.follow[self.followed]
        if (last := float(own.time.max())) >= payoff.horizon:
            return payoff
        spared = last if payoff.causes is None else float(payoff.observed(own)[own.time == last].mean())
        return Payoff(last, spared, payoff.causes)

    def _summarise(self, payoff: Payoff, groups: Sequence[Group], cells: int | None) -> list[Quantity]:
        models, uses, bounds = self.models(groups[0]), self.method.estimator.nuisances, (0.0, _largest(payoff))
        if self.method.is_crude(groups[0]):
            seen = models.rows * 1.0
            return [self._averager.average(models.scores(payoff, True, cells)[1] * seen, groups[0], per=seen)]
        observed = payoff.observed(self.follow)
        if "outcome" not in uses:
            inverse, weight = self.weights()
            weights = inverse, weight * models.inverse_chance(payoff.horizon, cells)
            return self._estimate(observed, lambda: inverse, lambda: weights, groups, bounds)
        prediction, corrected = models.scores(payoff, "propensity" in uses, cells)
        self._nuisances.keep("outcome", self.outcome, self.arm, prediction)
        y = corrected.value if "propensity" in uses else observed
        excess = {group: self._excess(y, group, bounds) for group in groups}
        found: dict[Group, Quantity] = {}
        for shift in dict.fromkeys(excess.values()):
            own = [group for group in groups if excess[group] == shift]
            found.update(
                zip(own, self._estimate(y - shift, lambda: prediction, self.weights, own, bounds), strict=True)
            )
        means = [found[group] for group in groups]
        if not corrected.partials:
            return means
        # The estimator takes y as data, but y moves with the models, and a doubly robust mean moves by its weight.
        moved = self.weights()[1] * (corrected - y)
        return [
            mean + self._averager.average(moved, group, self.target) for mean, group in zip(means, groups, strict=True)
        ]

    def _excess(self, y: Array, group: Group, bounds: tuple[float, float]) -> float:
        """How far the weighted mean of y is out of range, as it can be with few events. Targeting stops at the edge."""
        if self.method.estimator.linear or not self.method.estimator.doubly_robust:
            return 0.0
        mean = float(np.average(y, weights=self._averager.mass(group) * self.weights()[1].value))
        return mean - float(np.clip(mean, *bounds))


def _largest(payoff: Payoff) -> float:
    return payoff.horizon if payoff.causes is None else 1.0
