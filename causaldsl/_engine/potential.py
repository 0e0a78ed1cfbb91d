"""One outcome under one arm: its means, variances, distribution and quantiles, from the estimator."""

from __future__ import annotations

import bisect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from causaldsl._bind.groups import Group
from causaldsl._engine.averaging import Averager, Tracking
from causaldsl._engine.distributions import Distribution, conditional_distribution
from causaldsl._engine.models import blamed
from causaldsl._engine.nuisances import Nuisances, Outcome
from causaldsl._engine.quantity import Quantity, Rows
from causaldsl._engine.task import Task
from causaldsl._errors import counted
from causaldsl._numerics.arrays import Array, inverse_root
from causaldsl._plugins.declarations import Estimator
from causaldsl._plugins.registry import Offer

_TOLERANCE = 1e-9
_STEEP = 0.5
_FEW_UNITS = 10
_FEW_EVENTS = 5
_HEAVY = 5.0
_UNSTEADY = 0.1


class Undefined(Exception):
    """One row has no estimate. The message is the reason."""


@dataclass(frozen=True, eq=False)
class Method:
    """An estimator with its options and nuisances."""

    offer: Offer
    options: Mapping[str, Any]
    nuisances: Nuisances
    averager: Averager

    @property
    def estimator(self) -> Estimator:
        return self.offer.value

    @cached_property
    def outcome_learner(self) -> Any:
        choice = self.nuisances.estimator["outcome"]
        return choice and self.nuisances.setting.registry.learner(choice.name)

    @property
    def models_means(self) -> bool:
        """The outcome learner predicts means, and not only distributions or pairs."""
        return bool(self.outcome_learner) and not (self.outcome_learner.distribution or self.outcome_learner.pairs)

    def is_crude(self, group: Group) -> bool:
        """With no covariates each model is a constant, and a subgroup fits its own: its result is the crude one."""
        return group.rows is not None and group.basis is None and not self.nuisances.setting.bound.adjusted_terms

    def linear_terms(self, share: Array, weighted: Array) -> tuple[Array, Array]:
        """The weights of the observed values and of the predictions. The augmented ones, if the estimator has none."""
        if self.estimator.linear:
            with blamed("estimator", self.offer.name, self.offer.package, "a distribution"):
                return self.estimator.linear(share, weighted)
        if len(self.estimator.nuisances) == 2:
            return weighted, share - weighted
        return (0 * share, share) if self.outcome_learner else (weighted / weighted.sum(), 0 * share)


class Potential:
    """The outcome had everyone been in `arm`, or had everyone in the arm `among`."""

    def __init__(self, method: Method, outcome: Outcome, arm: int, among: int | None, groups: Sequence[Group]) -> None:
        self.method, self.outcome, self.arm, self._among = method, outcome, arm, among
        self._nuisances, self._averager = method.nuisances, method.averager
        self.observed = self._nuisances.observed(outcome, arm)
        self.target: Array | float = 1.0 if among is None else self._nuisances.in_arm[among] * 1.0
        self.name = f"`{outcome.label}` in arm `{self._nuisances.sample.arm_labels[arm]}`"
        self.cautions: dict[Group, dict[str, None]] = {}
        self.scarce: dict[Group, tuple[str, str]] = {}
        """Where few rows or events are seen: the warning, and what it is about."""
        self._groups = groups
        self._means: dict[Group, Quantity] = {}
        self._masses: dict[Group, Array] = {}
        self._shortages: dict[Group, str | None] = {}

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
            elif count < 2:
                reason = f"{self.name} is seen in {counted(count, sample.unit_noun)}, and 2 are needed"
            elif self._among is not None and not np.any(self._nuisances.in_arm[self._among] & inside):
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
        seen = self.observed if group.rows is None else self.observed & (group.rows > 0)
        value = self.outcome.values[seen.argmax()]
        return None if (seen & (self.outcome.values != value)).any() else float(value)

    def weights(self) -> tuple[Rows, Rows]:
        return self._nuisances.weights(self.outcome, self.arm, self._among)

    def estimate(self, y: Array, prediction: Callable[[], Rows], groups: Sequence[Group]) -> list[Quantity]:
        """The estimator's mean of y, a function of the outcome, in each group."""
        if not self.method.is_crude(groups[0]):
            return self._estimate(y, prediction, self.weights, groups)
        return [self._estimate_crudely(y, group) for group in groups]

    def _estimate_crudely(self, y: Array, group: Group) -> Quantity:
        averager, seen = self._averager, self.observed * 1.0
        mean = averager.per_row(averager.average(y * seen, group, per=seen))
        inverse = 1 / averager.per_row(averager.average(seen, group, per=self.target))
        return self._estimate(y, lambda: mean, lambda: (inverse, inverse * seen), [group])[0]

    def _estimate(
        self,
        y: Array,
        prediction: Callable[[], Rows],
        weights: Callable[[], tuple[Rows, Rows]],
        groups: Sequence[Group],
    ) -> list[Quantity]:
        offer, uses = self.method.offer, self.method.estimator.nuisances
        task = Task(
            y,
            self.observed,
            self.target,
            tuple(groups),
            (float(y.min()), float(y.max())),
            self._averager,
            prediction if "outcome" in uses else None,
            weights if "propensity" in uses else None,
        )
        with blamed("estimator", offer.name, offer.package, self.name):
            means = list(self.method.estimator.mean(task, **self.method.options))
            if len(means) != len(groups) or not all(isinstance(each, Quantity) for each in means):
                raise ValueError("it must return one Quantity, as `task.average` gives, for each of `task.groups`")
            if self._averager.tracking is not Tracking.VALUES:
                units = (self._nuisances.sample.units,)
                if any(np.shape(each.deviations) != units for each in means):  # type: ignore[arg-type]
                    raise ValueError("its estimates have no influence values; build them with `task.average`")
            if not all(np.isfinite(each.value) for each in means):
                raise ValueError("it gave an estimate that is not finite")
        return means

    @cached_property
    def _prediction(self) -> Rows:
        if self.method.models_means:
            return self._nuisances.mean(self.outcome, self.arm)
        return self._nuisances.keep(
            "outcome", self.outcome, self.arm, self.distribution.expect(self.outcome.support[0])
        )

    @cached_property
    def _conditional_variance(self) -> Rows:
        return self._nuisances.conditional_variance(self.outcome, self.arm, self._prediction)

    @cached_property
    def distribution(self) -> Distribution:
        return conditional_distribution(self._nuisances, self.outcome, self.arm)

    def mean(self, group: Group) -> Quantity:
        """The analysis's own groups are estimated together, since an estimator may target them jointly."""
        self.require(group)
        if group not in self._means:
            groups = [each for each in self._groups if not self._shortage(each)] if group in self._groups else [group]
            self._means.update(
                zip(groups, self.estimate(self.outcome.values, lambda: self._prediction, groups), strict=True)
            )
        return self._means[group]

    def mean_of(self, f: Array, group: Group) -> Quantity:
        """The mean of a function, which is given at the outcome's distinct values."""
        return self.estimate(f[self.outcome.support[1]], lambda: self.distribution.expect(f), [group])[0]

    def variance(self, group: Group) -> Quantity:
        """The mean of (Y - mu)^2 at the estimated mu, whose own error does not count to first order."""
        mean = self.mean(group)
        centre: Any = mean.value if group.basis is None else self._mean_curve(group)

        def prediction() -> Rows:
            if not self.method.models_means:
                about_mean = self.distribution.expect((self.outcome.support[0] - mean.value) ** 2)
                return about_mean + (self._prediction * 2 - centre - mean.value) * (mean.value - centre)
            distance = self._prediction - centre
            return distance * distance + self._conditional_variance

        variance = self.estimate((self.outcome.values - centre) ** 2, prediction, [group])[0]
        if self._averager.tracking is Tracking.JACKKNIFE and mean.deviations is not None:
            # Without a unit the mean moves too, and the variance about the new mean is less by that step squared.
            variance += Quantity(0.0, mean.deviations**2)
        if variance.value > 0:
            return variance
        if self.constant(group) is None:
            raise Undefined(f"the estimated variance of {self.name} is not positive; `using tmle` keeps it so")
        return variance * 0.0

    def _mean_curve(self, group: Group) -> Array:
        """The smoother's mean at each row's own point, so that a slope in the mean is not taken for variance."""
        assert group.basis is not None
        seen, predicted = self.linear_terms(Group(rows=group.rows))
        origin = self.outcome.values[self.observed.argmax()]
        totals = seen * (self.outcome.values - origin)
        if self.method.outcome_learner:
            totals += predicted * (self._prediction.value - origin)
        root, _ = inverse_root((group.basis.T * (seen + predicted)) @ group.basis)
        return origin + group.basis @ (root @ (root.T @ (totals @ group.basis)))

    def tails(self, group: Group) -> tuple[float, float] | None:
        """Where tails are heavy enough to unsettle a variance: the kurtosis, and the variance's relative error."""
        seen = self.observed if group.rows is None else self.observed & (group.rows > 0)
        y = self.outcome.values[seen]
        squares = (y - y.mean()) ** 2
        if self.outcome.binary or not squares.any():
            return None
        kurtosis = float(squares @ squares / len(y) / squares.mean() ** 2)
        error = np.sqrt(max(kurtosis - 1, 0) / len(y))
        return (kurtosis, error) if kurtosis > _HEAVY and error > _UNSTEADY else None

    def _note_thin_tail(self, q: float, group: Group) -> None:
        seen = self.observed if group.rows is None else self.observed & (group.rows > 0)
        rows = np.count_nonzero(seen)
        if rows >= _FEW_UNITS and rows * min(q, 1 - q) < _FEW_EVENTS - 1e-9:
            self._nuisances.setting.note(
                f"fewer than {_FEW_EVENTS} rows lie beyond the {q:g} quantile, so its interval may be too narrow; "
                "choose a `q` nearer to 0.5",
                self.name + (f" of {group.label}" if group.label and group.basis is None else ""),
            )

    def check_smoothable(self, group: Group) -> None:
        """Warn where a curve's variable all but fixes the outcome, since its distribution then changes too fast."""
        if group.basis is None or group is not self._groups[0]:
            return
        y = self.outcome.values[self.observed] - self.outcome.values[self.observed].mean()
        fitted = group.basis[self.observed] @ np.linalg.lstsq(group.basis[self.observed], y)[0]
        if fitted @ fitted > _STEEP * (y @ y):
            self._nuisances.setting.note(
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
            crude = self.method.is_crude(group)
            seen, predicted = (
                (self._averager.share(group, self.observed) * self.observed, None)
                if crude
                else self.linear_terms(group)
            )
            mass = np.bincount(position, seen, len(values))
            if predicted is not None and self.method.outcome_learner:
                mass += self.distribution.mixture(predicted)
            self._masses[group] = mass
        return self._masses[group]

    def quantile(self, q: float, group: Group) -> Quantity:
        """inf{u: F(u) >= q}, with influence -(that of F at the quantile) / density (Kennedy et al. 2019).

        F is rearranged to be monotone. The density comes from the slope of its inverse, over the bandwidth of
        Hall and Sheather (1988) at the sample size that F's own variance implies.
        """
        values = self.outcome.support[0]
        mass = self.mass(group)
        cdf, index = np.cumsum(mass), np.arange(len(values))

        def position(level: float) -> int:
            return min(int(np.count_nonzero(cdf < level - _TOLERANCE)), len(values) - 1)

        def below(at: int) -> Quantity:
            return self.mean_of((index <= at) * 1.0, group)

        self._note_thin_tail(q, group)
        at = position(q)
        if self.method.estimator.linear is None:
            at = _first_true(lambda k: below(k).value >= q - _TOLERANCE, at, len(values) - 1)
        if self._averager.tracking is Tracking.VALUES:
            return Quantity(values[at])
        deviations = below(at).deviations
        assert deviations is not None
        z = special.ndtri(q)
        size = min(q * (1 - q) / max(float(deviations @ deviations), 1e-300), len(self.observed))
        width = (1.96**2 * 1.5 * np.exp(-z * z) / (2 * np.pi) / (2 * z * z + 1) / size) ** (1 / 3)
        low, high = max(q - width, q / 10), min(q + width, 1 - (1 - q) / 10)
        sparsity = (values[position(high)] - values[position(low)]) / (high - low)
        if not sparsity or (
            mass[at] > width and np.count_nonzero(self.observed & (self.outcome.values == values[at])) > 2
        ):
            effect = "its standard error is unreliable" if sparsity and deviations.any() else "it has no standard error"
            caution = f"ties leave {self.name} no density at its {q:g} quantile, so {effect}; consider `mann_whitney`"
            self.cautions.setdefault(group, {})[caution] = None
        return Quantity(values[at], deviations * -(sparsity or np.nan))


def _first_true(holds: Callable[[int], bool], guess: int, last: int) -> int:
    """The first of 0..last at which a rising condition holds, searched outwards from a guess. It holds at `last`."""
    low, high, step = guess, guess, 1
    if guess == last or holds(guess):
        while (low := high - step) >= 0 and holds(low):
            high, step = low, 4 * step
    else:
        while (high := low + step) < last and not holds(high):
            low, step = high, 4 * step
    low, high = max(low + 1, 0), min(high, last)
    return low + bisect.bisect_left(range(low, high), True, key=holds)
