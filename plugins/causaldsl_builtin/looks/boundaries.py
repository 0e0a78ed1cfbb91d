"""A rule's boundaries on the scale of z, and what follows from them. Levels are one-sided here."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from scipy import special

from causaldsl_builtin.looks.integration import Paths
from causaldsl_builtin.looks.rule import LookRule
from causaldsl_builtin.looks.spending import spent

_LEAST_LEVEL, _MOST_LEVEL = 1e-200, 0.4999


@dataclass(frozen=True)
class Schedule:
    """A rule's looks, by their counts. Each boundary rests only on its own look and the earlier ones."""

    rule: LookRule
    counts: tuple[float, ...]
    ends: bool = False
    """The last of them is final, though it may fall short of the planned number."""

    @classmethod
    def planned(cls, rule: LookRule) -> Schedule:
        return cls(rule, rule.counts)

    @property
    def times(self) -> list[float]:
        return [each / self.rule.counts[-1] for each in self.counts]

    @property
    def is_complete(self) -> bool:
        return self.ends or self.counts[-1] >= self.rule.counts[-1]

    @property
    def spending_times(self) -> list[float]:
        return [*self.times[:-1], 1.0] if self.is_complete else self.times

    def continued(self) -> Schedule:
        """With the planned looks that are still to come. A look stands for the planned one that is nearest."""
        if self.is_complete:
            return self
        planned = self.rule.counts
        nearest = min(planned, key=lambda each: abs(each - self.counts[-1]))
        rest = [each for each in planned[:-1] if each > max(nearest, self.counts[-1])]
        return Schedule(self.rule, (*self.counts, *rest, planned[-1]))


@functools.lru_cache(maxsize=4096)
def efficacy(schedule: Schedule, level: float) -> tuple[float, ...]:
    """Under no effect, and whatever the futility boundary. A two-sided rule spends `level` on each side."""
    rule, times, paths = schedule.rule, schedule.times, Paths.starting()
    bounds, before = [], 0.0
    for k, share in enumerate(schedule.spending_times):
        total = spent(rule.spending, level, share)
        bounds.append(bound := paths.boundary(times[k], total - before))
        if times[k + 1 :]:
            paths, before = paths.through(times[k], _mirrored(rule, bound), bound, times[k + 1]), total
    return tuple(bounds)


def _mirrored(rule: LookRule, bound: float) -> float:
    return -math.inf if rule.better else -bound


def _futility(schedule: Schedule, upper: Sequence[float], drift: float) -> tuple[list[float], float]:
    """The boundaries that spend beta under this drift, and the chance of ending below one, if the last is `upper`'s."""
    rule, times, paths = schedule.rule, schedule.times, Paths.starting(drift)
    assert rule.futility is not None and rule.power is not None
    bounds, lost = [], 0.0
    for k, share in enumerate(schedule.spending_times):
        bound = paths.boundary(times[k], spent(rule.futility, 1 - rule.power, share) - lost, upper=False)
        bounds.append(bound := upper[k] if share >= 1 else min(bound, upper[k]))
        lost += paths.below(times[k], bound)
        if times[k + 1 :]:
            paths = paths.through(times[k], bound, upper[k], times[k + 1])
    return bounds, lost


@functools.lru_cache(maxsize=256)
def design_drift(rule: LookRule, level: float) -> float:
    """The mean of the last z at which the planned looks have the rule's power, so that its two boundaries meet."""
    assert rule.power is not None
    planned, beta = Schedule.planned(rule), 1 - rule.power
    upper = efficacy(planned, level)
    return _root(lambda drift: _futility(planned, upper, drift)[1] - beta, 0.0, 12 - float(special.ndtri(level)))


@functools.lru_cache(maxsize=4096)
def futility(schedule: Schedule, level: float) -> tuple[float, ...]:
    if schedule.rule.futility is None:
        return (-math.inf,) * len(schedule.counts)
    return tuple(_futility(schedule, efficacy(schedule, level), design_drift(schedule.rule, level))[0])


def _beyond(paths: Paths, times: Sequence[float], lower: Sequence[float], upper: Sequence[float]) -> float:
    """The chance of first leaving the region through its top."""
    chance = 0.0
    for k, time in enumerate(times):
        chance += paths.above(time, upper[k])
        if times[k + 1 :]:
            paths = paths.through(time, lower[k], upper[k], times[k + 1])
    return chance


def conditional_power(schedule: Schedule, level: float, z: float) -> float:
    """The chance of rejecting at a planned look to come, on the side of the trend, if the trend so far is the truth."""
    whole, done, rule = schedule.continued(), len(schedule.counts), schedule.rule
    time, z, upper = schedule.times[-1], z if rule.better else abs(z), efficacy(whole, level)[done:]
    if z / math.sqrt(time) * math.sqrt(whole.times[done]) > upper[0] + 8:
        return 1.0
    paths = Paths.starting(z / math.sqrt(time), time, z)
    return min(_beyond(paths, whole.times[done:], [_mirrored(rule, each) for each in upper], upper), 1.0)


def repeated_p_value(schedule: Schedule, z: float) -> float:
    """The least one-sided level at which z reaches the boundary of the latest look."""

    def excess(quantile: float) -> float:
        return min(efficacy(schedule, float(special.ndtr(-quantile)))[-1], 100) - z

    low, high = (-float(special.ndtri(each)) for each in (_MOST_LEVEL, _LEAST_LEVEL))
    if excess(low) > 0:
        return 0.5
    return float(special.ndtr(-(high if excess(high) < 0 else _root(excess, low, high))))


@dataclass(frozen=True)
class Stagewise:
    """Outcomes ordered by when they cross, and then by z (Tsiatis, Rosner and Mehta 1984). Futility does not bind."""

    schedule: Schedule
    earlier: tuple[float, ...]
    """The efficacy boundaries before the last look."""
    z: float

    def tail(self, mean: float) -> float:
        """The chance of an outcome at least as high, where the last z would have this mean."""
        times, upper = self.schedule.times, (*self.earlier, self.z)
        lower = [_mirrored(self.schedule.rule, each) for each in upper]
        return _beyond(Paths.starting(mean / math.sqrt(times[-1])), times, lower, upper)

    def shift(self, chance: float) -> float:
        """How far from z that mean is, where the tail has this chance."""
        times = self.schedule.times
        reach = abs(self.z) + 15 * math.sqrt(times[-1] / times[0])
        return _root(lambda mean: self.tail(mean) - chance, -reach, reach) - self.z


def _root(function: Callable[[float], float], low: float, high: float) -> float:
    from scipy import optimize

    return float(optimize.brentq(function, low, high, xtol=1e-10))
