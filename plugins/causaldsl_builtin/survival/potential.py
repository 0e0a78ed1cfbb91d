"""A time to event under one arm. Its summaries reach the estimator as means of values corrected for censoring."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from causaldsl._base.errors import AnalysisError
from causaldsl._formula.nuisances import Among, Response
from causaldsl._formula.potential import Method, Potential
from causaldsl._language.choices import LearnerChoice
from causaldsl._language.plan import Estimand
from causaldsl._language.printer import label, number_text
from causaldsl._language.syntax import Node
from causaldsl._model.fit import Undefined
from causaldsl._model.groups import EVERYONE, Group
from causaldsl._model.quantity import Quantity, Rows
from causaldsl._numerics.arrays import Array
from causaldsl_builtin.survival import scores as summed
from causaldsl_builtin.survival.fitting import FoldHazard, fit_hazards, follow_up_of, following
from causaldsl_builtin.survival.grid import TimeGrid
from causaldsl_builtin.survival.scores import Censoring, FollowUp, Payoff

_FLOOR = 0.01
_UNLIKELY = 0.05
_FEW = 5
_NO_COVARIATES = LearnerChoice("mean")


def last_horizon(estimand: Estimand) -> float:
    versions = [each for _, each in estimand.variants] or [estimand]
    return max(value for each in versions for call in each.primitives for _, value in call.options)


class ArmModels:
    """The models of one arm's follow-up, each fitted when it is first needed."""

    def __init__(self, method: Method, name: str, follow: FollowUp, rows: Array, until: float, crude: bool) -> None:
        """With `crude`, they are product-limit curves whatever the plan's learners."""
        self._fitting, self._estimator = method.nuisances.fitting, method.nuisances.estimator
        self._name, self.follow, self.rows, self._until, self._crude = name, follow, rows, until, crude
        self._tests = [np.arange(len(rows)) if each is None else each for each in self._fitting.tests]
        self._follows = self._fitting.tracking.follows_models

    def _fit(self, choice: LearnerChoice | None, cause: int, role: str) -> list[FoldHazard]:
        choice = _NO_COVARIATES if self._crude or choice is None else choice
        what = f"the {role} of {self._name}"
        return fit_hazards(self._fitting, choice, self.follow, self.rows, cause, self._until, what)

    @cached_property
    def _events(self) -> list[tuple[FoldHazard, ...]]:
        """For each fold, a model for each cause."""
        roles = ["hazard", "competing hazard"][: max(int(self.follow.cause[self.rows].max()), 1)]
        models = (self._fit(self._estimator.outcome, cause, role) for cause, role in enumerate(roles, 1))
        return list(zip(*models, strict=True))

    @cached_property
    def _leaving(self) -> list[tuple[FoldHazard, Censoring]]:
        """A product-limit curve cannot fall below 1 / n where someone is still followed, and needs no other floor."""
        own, size = self.follow[self.rows], len(self.rows)
        times, models = np.unique(own.time[own.cause == 0]), self._fit(self._estimator.censoring, 0, "censoring model")
        floors = (min(_FLOOR, 1 / size) if each.hazard.constant and len(models) == 1 else _FLOOR for each in models)
        found = [
            (each, Censoring(each.hazard, times, floor, summed.most_times(size)))
            for each, floor in zip(models, floors, strict=True)
        ]
        self._check_positivity(found)
        return found

    def _check_positivity(self, found: Sequence[tuple[FoldHazard, Censoring]]) -> None:
        """Rows that are all but sure to be censored have no large weights to show it, since they are never seen."""
        unlikely = 0
        for test, (model, censoring) in zip(self._tests, found, strict=True):
            edges = TimeGrid.of(censoring.times[censoring.times < self._until], summed.SLOPE_CELLS // 5).edges
            own = np.flatnonzero(self.rows[test])
            staying = (1 - model.hazard.over(edges)(own)).prod(axis=0)
            unlikely += int((np.broadcast_to(staying, len(own)) < _UNLIKELY).sum())
        if unlikely > _UNLIKELY * self.rows.sum():
            self._warn_of_weights()

    def _warn_of_weights(self) -> None:
        self._fitting.note(
            f"the chance of still being followed falls below {_UNLIKELY} before the horizon, so a few rows can "
            "dominate the estimate; choose an earlier horizon, or give `censoring` fewer terms",
            f"the censoring model of {self._name}",
        )

    def _grid(self, horizon: float, cells: int | None, alike: bool = False) -> TimeGrid:
        events = self.follow[self.rows].event_times(horizon)
        if cells:
            return TimeGrid.of(events, 2 * cells, cells)
        return TimeGrid.of(events, None if alike else summed.most_times(len(self.rows)), summed.CELLS)

    def scores(self, payoff: Payoff, corrects: bool, cells: int | None = None) -> tuple[Rows, Rows]:
        """The predictions, and if it `corrects` the values corrected for censoring. `cells` asks for a coarse grid."""
        models = [each for fold in self._events for each in fold]
        models += [each for each, _ in self._leaving] if corrects else []
        grid = self._grid(payoff.horizon, cells, all(each.hazard.constant for each in models))
        coarse = self._grid(payoff.horizon, cells or summed.SLOPE_CELLS) if self._follows else grid
        values, predicted, corrected = np.empty((2, len(self.rows))), [], []
        for k, (test, events) in enumerate(zip(self._tests, self._events, strict=True)):
            hazards, follow, seen = [each.hazard for each in events], self.follow[test], self.rows[test]
            leaving, censoring = self._leaving[k] if corrects else (None, None)
            found = summed.scores(follow, seen, grid, payoff, hazards, censoring)
            values[:, test] = found.prediction, found.corrected
            if found.lowest.min() < _UNLIKELY:
                self._warn_of_weights()
            if self._follows:
                slopes = summed.prediction_slopes(len(test), coarse, payoff, hazards)
                predicted += [(test, *pair) for pair in zip(events, slopes, strict=True)]
            if self._follows and leaving and censoring:
                slopes = summed.corrected_slopes(follow, seen, coarse, payoff, hazards, censoring)
                corrected += [(test, *pair) for pair in zip((*events, leaving), slopes, strict=True)]
        return following(self._fitting, values[0], predicted), following(self._fitting, values[1], corrected)

    def inverse_chance(self, horizon: float, cells: int | None = None) -> Rows:
        """1 / G just before the earlier of the event and the horizon, in those whose outcome is known; else 0."""
        known = self.rows & self.follow.known(horizon)
        grid = self._grid(horizon, cells, all(each.hazard.constant for each, _ in self._leaving))
        chance, found = np.ones(len(known)), []
        for test, (model, censoring) in zip(self._tests, self._leaving, strict=True):
            chance[test] = own = summed.chance_known(self.follow[test], known[test], grid, horizon, censoring)
            if self._follows:
                coarse = self._grid(horizon, cells or summed.SLOPE_CELLS)
                slopes = summed.chance_known_slopes(self.follow[test], known[test], coarse, horizon, censoring, own)
                found.append((test, model, slopes))
        if chance.min() < _UNLIKELY:
            self._warn_of_weights()
        rows = following(self._fitting, chance, found)
        if rows.held_out is not None:
            # A first-order step in 1 / G stays finite, where one in G could reach 0.
            held_out = chance / np.maximum(2 - rows.held_out / np.maximum(chance, 1e-300), 0.5)
            rows = Rows(chance, rows.partials, held_out)
        return (known * 1.0) / rows.clip(min(each.floor for _, each in self._leaving), np.inf)


class Followed(Potential):
    """A potential outcome that is seen only in those who are followed long enough."""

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

    def _inside(self, group: Group) -> Array:
        return self.followed if group.rows is None else self.followed & (group.rows > 0)

    def models(self, group: Group = EVERYONE) -> ArmModels:
        """The arm's, or where a subgroup has no covariates its own."""
        crude = self.method.is_crude(group)
        rows = self._inside(group) if crude else self.followed
        return self.cache.fetch(
            ArmModels,
            crude and group,
            lambda: ArmModels(self.method, self.name, self.follow, rows, self.until, crude),
        )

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
    def __init__(self, node: Node, method: Method, arm: int, among: Among, groups: Sequence[Group]) -> None:
        bound = method.nuisances.fitting.bound
        follow, until = follow_up_of(bound.sample, node), last_horizon(bound.analysis.estimand)
        super().__init__(method, Response.of(node, label(node), follow.time), follow, until, arm, among, groups)
        self._summaries: dict[tuple[Payoff, Group], Quantity] = {}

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
