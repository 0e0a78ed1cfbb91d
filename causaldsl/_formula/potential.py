"""One outcome under one arm: its means and its distribution, from the estimator."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from causaldsl._base.corrections import Correction
from causaldsl._base.errors import counted
from causaldsl._bind.cache import Cache
from causaldsl._formula.averaging import Averager, Tracking
from causaldsl._formula.distributions import Distribution, conditional_distribution
from causaldsl._formula.models import blamed
from causaldsl._formula.nuisances import Among, Nuisances, Response
from causaldsl._formula.sequential import Dropout, VisitModel
from causaldsl._formula.task import Task, VisitStep
from causaldsl._language.methods import all_parametric
from causaldsl._model.declarations import Estimator
from causaldsl._model.fit import Undefined
from causaldsl._model.groups import Group
from causaldsl._model.quantity import Quantity, Rows
from causaldsl._numerics.arrays import Array
from causaldsl._plugins.registry import Offer

_STEEP = 0.5
_FEW_UNITS = 10
_FEW_EVENTS = 5
_HEAVY = 5.0
_UNSTEADY = 0.1


@dataclass(frozen=True, eq=False)
class Method:
    """An estimator with its options and nuisances."""

    offer: Offer
    options: Mapping[str, Any]
    nuisances: Nuisances
    averager: Averager
    used: set[str] = field(default_factory=set)
    """The nuisances that the estimator has asked for."""

    @property
    def estimator(self) -> Estimator:
        return self.offer.value

    @cached_property
    def outcome_learner(self) -> Any:
        choice = self.nuisances.estimator.outcome
        return choice and self.nuisances.fitting.registry.learner(choice.name)

    @property
    def models_means(self) -> bool:
        """The outcome learner predicts means, and not only distributions or pairs."""
        return bool(self.outcome_learner) and not (self.outcome_learner.distribution or self.outcome_learner.pairs)

    def is_crude(self, group: Group) -> bool:
        """With no covariates each model is a constant, and a subgroup fits its own: its result is the crude one."""
        return group.rows is not None and group.basis is None and not self.nuisances.fitting.bound.adjusted_terms

    def linear_terms(self, share: Array, weighted: Array) -> tuple[Array, Array]:
        """The weights of the observed values and of the predictions. The augmented ones, if the estimator has none."""
        if self.estimator.linear:
            with blamed("estimator", self.offer.name, self.offer.package, "a distribution"):
                return self.estimator.linear(share, weighted)
        if self.estimator.doubly_robust:
            return weighted, share - weighted
        return (0 * share, share) if self.outcome_learner else (weighted / weighted.sum(), 0 * share)


class Potential:
    """The outcome had everyone been in `arm`, or had everyone in the population `among`."""

    def __init__(self, method: Method, outcome: Response, arm: int, among: Among, groups: Sequence[Group]) -> None:
        self.method, self.outcome, self.arm, self._among = method, outcome, arm, among
        self._nuisances, self._averager = method.nuisances, method.averager
        self.observed = self._nuisances.observed(outcome, arm)
        self.target: Array | float = 1.0 if among is None else self.population.value
        self.name = f"`{outcome.label}` in arm `{self._nuisances.sample.arm_labels[arm]}`"
        self.tracking, self.cache = method.averager.tracking, Cache()
        self.cautions: dict[str, bool] = {}
        """About the primitive being estimated, each with whether it leaves a ratio undefined."""
        self.scarce: dict[Group, tuple[str, str]] = {}
        """Where few rows or events are seen: the warning, and what it is about."""
        self._dropout = Dropout(self._nuisances, outcome, arm, among) if outcome.stages else None
        regresses = self._dropout and method.models_means and method.outcome_learner.inputs != "column"
        self._regressions = self._dropout if regresses else None
        self._groups = groups
        self._means: dict[Group, Quantity] = {}
        self._masses: dict[Group, Array] = {}
        self._shortages: dict[Group, str | None] = {}

    @cached_property
    def population(self) -> Rows:
        return self._nuisances.population(self._among)

    def require(self, group: Group) -> None:
        """Raise Undefined where the group has too little of this arm."""
        if reason := self._shortage(group):
            raise Undefined(reason)

    def _shortage(self, group: Group) -> str | None:
        if group not in self._shortages:
            sample, inside = self._nuisances.sample, True if group.rows is None else group.rows > 0
            count = sample.count_units(self.observed & inside)
            reason = None
            if not np.any(inside):
                reason = "the group is empty"
            elif count < self._averager.fewest_units:
                reason = f"{self.name} is seen in {counted(count, sample.unit_noun)}, and 2 are needed"
            elif isinstance(self._among, int) and not np.any(self._nuisances.in_arm[self._among] & inside):
                reason = f"no row is in arm `{sample.arm_labels[self._among]}`"
            else:
                self._note_scarcity(self.observed & inside, count, group)
            self._shortages[group] = reason
        return self._shortages[group]

    def _note_scarcity(self, seen: Array, units: int, group: Group) -> None:
        sample = self._nuisances.sample
        where = f" of {group.label}" if group.label and group.basis is None else ""
        if units < _FEW_UNITS:
            few = f"fewer than {_FEW_UNITS} {sample.unit_noun}s are observed"
            self.scarce[group] = (
                f"{few}, so the intervals may be too narrow",
                f"arm `{sample.arm_labels[self.arm]}`{where}",
            )
        elif self.outcome.binary:
            events = self.outcome.values @ seen
            if 0 < min(events, np.count_nonzero(seen) - events) < _FEW_EVENTS:
                few = f"there are fewer than {_FEW_EVENTS} events or non-events, so the intervals may be too narrow"
                self.scarce[group] = f"{few}; an unadjusted risk has a score interval, which is not", self.name + where

    def constant(self, group: Group) -> float | None:
        """The outcome's value, if this arm shows only one in the group."""
        seen = self.seen_in(group)
        value = self.outcome.values[seen.argmax()]
        return None if (seen & (self.outcome.values != value)).any() else float(value)

    def in_arm_weight(self) -> Rows:
        """The weight that makes the arm stand for the population, whether or not a row has its outcome."""
        return self._nuisances.inverse_propensity(self.arm, self._among) * (self._nuisances.in_arm[self.arm] * 1.0)

    def weights(self) -> tuple[Rows, Rows]:
        if self._dropout:
            return self._dropout.weights[-1]
        return self._nuisances.weights(self.outcome, self.arm, self._among)

    def estimate(
        self,
        y: Array,
        prediction: Callable[[], Rows],
        groups: Sequence[Group],
        at_visit: Callable[[VisitModel], Rows] | None = None,
    ) -> list[Quantity]:
        """The estimator's mean of y, a function of the outcome, in each group.

        `at_visit` gives the prediction from the models of one visit, where earlier visits account for dropout.
        """
        if not self.method.is_crude(groups[0]):
            steps = partial(self._regressions.steps, at_visit) if self._regressions and at_visit else None
            return self._estimate(y, prediction, self.weights, groups, steps=steps)
        return [self._estimate_crudely(y, group) for group in groups]

    def _crude_weights(self, group: Group) -> Rows | Array:
        """How much each observed row counts within a group that has no models.

        At each stage, those who stayed stand for those who left with the same history.
        """
        weight: Rows | Array = self.observed * 1.0
        for stage in self.outcome.stages:
            at_risk = self._nuisances.in_arm[self.arm] & stage.before & ~stage.settled
            known = np.column_stack([at_risk, *(np.nan_to_num(each.values) for each in stage.known)])
            cell = np.unique(known, axis=0, return_inverse=True)[1].ravel()
            for each in np.intersect1d(cell[at_risk & ~stage.seen], cell[at_risk & self.seen_in(group)]):
                alike = (cell == each) * 1.0
                chance = self._averager.per_row(self._averager.average(alike * stage.seen, group, per=alike))
                weight = weight / (chance * alike + (1 - alike))
        return weight

    def _estimate_crudely(self, y: Array, group: Group) -> Quantity:
        averager, seen = self._averager, self._crude_weights(group)
        mean = averager.per_row(averager.average(y * seen, group, per=seen))
        inverse = 1 / averager.per_row(averager.average(seen, group, per=self.target))
        return self._estimate(y, lambda: mean, lambda: (inverse, inverse * seen), [group])[0]

    def _estimate(
        self,
        y: Array,
        prediction: Callable[[], Rows],
        weights: Callable[[], tuple[Rows, Rows]],
        groups: Sequence[Group],
        bounds: tuple[float, float] | None = None,
        steps: Callable[[], list[VisitStep]] | None = None,
    ) -> list[Quantity]:
        offer, uses = self.method.offer, self.method.estimator.nuisances
        task = Task(
            y,
            self.observed,
            self.target,
            tuple(groups),
            bounds or (float(y.min()), float(y.max())),
            self._averager,
            prediction if "outcome" in uses else None,
            weights if "propensity" in uses else None,
            _over_visits=steps,
            _flexible=not all_parametric(self._nuisances.estimator, self._nuisances.fitting.registry),
        )
        with blamed("estimator", offer.name, offer.package, self.name):
            means = list(self.method.estimator.mean(task, **self.method.options))
            self.method.used.update(task._used)
            if len(means) != len(groups) or not all(isinstance(each, Quantity) for each in means):
                raise ValueError("it must return one Quantity, as `task.average` gives, for each of `task.groups`")
            if self._averager.tracking is not Tracking.VALUES:
                units = (self._nuisances.sample.units,)
                if any(np.shape(getattr(each._deviations, "known", each._deviations)) != units for each in means):
                    raise ValueError("its estimates have no influence values; build them with `task.average`")
            if not all(np.isfinite(each.value) for each in means):
                raise ValueError("it gave an estimate that is not finite")
        if task._widened:
            self._nuisances.fitting.findings.corrections[Correction.TARGETING] = (
                "Where targeting rests on a few heavily weighted rows, the standard errors allow for their leverage."
            )
        if self._among is None or not self.population.partials or "outcome" not in task._used:
            return means
        return [mean + self._shift(task.prediction, mean, group) for mean, group in zip(means, groups, strict=True)]

    def _shift(self, prediction: Rows, mean: Quantity, group: Group) -> Quantity:
        """0, with the error that a mean of predictions has from being taken over a fitted population."""
        average = self._averager.average
        # A targeted estimator averages predictions that it has moved to have this mean.
        centre = mean if self.method.estimator.linear else average(prediction.value * self.target, group, self.target)
        return average((self.population - self.target) * (prediction.value - centre.value), group, self.target)

    @cached_property
    def prediction(self) -> Rows:
        if self._regressions:
            return self._nuisances.keep("outcome", self.outcome, self.arm, self._regressions.models[0].prediction)
        self._check_stages()
        if self.method.models_means:
            return self._nuisances.mean(self.outcome, self.arm)
        return self._nuisances.keep(
            "outcome", self.outcome, self.arm, self.distribution.expect(self.outcome.support[0])
        )

    @cached_property
    def conditional_variance(self) -> Rows:
        if self._regressions:
            return self._regressions.models[0].conditional_variance
        return self._nuisances.conditional_variance(self.outcome, self.arm, self.prediction)

    @cached_property
    def distribution(self) -> Distribution:
        self._check_stages()
        return conditional_distribution(self._nuisances, self.outcome, self.arm)

    def _check_stages(self) -> None:
        """For a model that is fitted to those who stayed, whatever the stages. Only weights allow for the others."""
        if self._dropout and "propensity" not in self.method.estimator.nuisances:
            self._nuisances.fitting.note(
                "whether it is missing depends on what happened after treatment, which this outcome model cannot "
                "allow for, so the estimate is biased; use `aipw` or `ipw`",
                self.name,
            )

    def mean(self, group: Group) -> Quantity:
        """The analysis's own groups are estimated together, since an estimator may target them jointly."""
        self.require(group)
        if group not in self._means:
            groups = [each for each in self._groups if not self._shortage(each)] if group in self._groups else [group]
            means = self.estimate(self.outcome.values, lambda: self.prediction, groups, lambda each: each.prediction)
            self._means.update(zip(groups, means, strict=True))
        return self._means[group]

    def mean_of(self, f: Array, group: Group) -> Quantity:
        """The mean of a function, which is given at the outcome's distinct values."""
        return self.estimate(f[self.outcome.support[1]], lambda: self.distribution.expect(f), [group])[0]

    def tails(self, group: Group) -> tuple[float, float] | None:
        """Where tails are heavy enough to unsettle a variance: the kurtosis, and the variance's relative error."""
        seen = self.seen_in(group)
        y = self.outcome.values[seen]
        squares = (y - y.mean()) ** 2
        if self.outcome.binary or not squares.any():
            return None
        kurtosis = float(squares @ squares / len(y) / squares.mean() ** 2)
        error = np.sqrt(max(kurtosis - 1, 0) / len(y))
        return (kurtosis, error) if kurtosis > _HEAVY and error > _UNSTEADY else None

    def seen_in(self, group: Group) -> Array:
        return self.observed if group.rows is None else self.observed & (group.rows > 0)

    def warn(self, sentence: str, group: Group) -> None:
        """A warning that is given once, whichever estimates use this."""
        where = f" of {group.label}" if group.label and group.basis is None else ""
        self._nuisances.fitting.note(sentence, self.name + where)

    def check_smoothable(self, group: Group) -> None:
        """Warn where a curve's variable all but fixes the outcome, since its distribution then changes too fast."""
        if group.basis is None or group is not self._groups[0]:
            return
        y = self.outcome.values[self.observed] - self.outcome.values[self.observed].mean()
        fitted = group.basis[self.observed] @ np.linalg.lstsq(group.basis[self.observed], y)[0]
        if fitted @ fitted > _STEEP * (y @ y):
            self._nuisances.fitting.note(
                "the variable of `along` explains most of the outcome, which biases smoothed quantiles and ranks; "
                "raise `df` or lower `span` until the curve settles",
                f"the curve of {self.name}",
            )

    def linear_terms(self, group: Group) -> tuple[Array, Array]:
        """Each row's weight on its observed value, and on its predicted distribution."""
        share = self._averager.share(group, self.target)
        weight = self.weights()[1].value if "propensity" in self.method.estimator.nuisances else 0.0
        return self.method.linear_terms(share * self.target, share * weight)

    def mass(self, group: Group) -> Array:
        """The estimated probability of each distinct value. They sum to 1, but some may be negative."""
        self.require(group)
        if group not in self._masses:
            self.check_smoothable(group)
            values, position = self.outcome.support
            if self.method.is_crude(group):
                weights = self._crude_weights(group)
                own = weights.value if isinstance(weights, Rows) else weights
                seen, predicted = self._averager.share(group, own) * own, None
            else:
                seen, predicted = self.linear_terms(group)
            mass = np.bincount(position, seen, len(values))
            if predicted is not None and self.method.outcome_learner:
                mass += self.distribution.mixture(predicted)
            self._masses[group] = mass
        return self._masses[group]


class PotentialOutcome:
    """What a primitive is given: one outcome, had everyone been in one arm.

    The analysis's estimator, models, weights and clusters are behind each method, so the Quantities that they return,
    and any arithmetic on those, have their standard errors.
    """

    def __init__(self, potential: Potential) -> None:
        self._potential = potential
        self.name = potential.name
        """For messages: "`Y` in arm `1`"."""

    @property
    def values(self) -> Array:
        """The outcome's distinct values over all arms, in order."""
        return self._potential.outcome.support[0].copy()

    def mass(self, group: Group) -> Array:
        """The estimated probability of each of `values`. They sum to 1, but some may be negative."""
        return self._potential.mass(group).copy()

    def mean(self, group: Group) -> Quantity:
        return self._potential.mean(group)

    def mean_of(self, f: Array, group: Group) -> Quantity:
        """The mean of a function, which is given at each of `values`."""
        return self._potential.mean_of(np.asarray(f, dtype=float), group)

    def caution(self, sentence: str) -> None:
        """Warn about each estimate that uses this primitive."""
        self._potential.cautions[sentence] = False
