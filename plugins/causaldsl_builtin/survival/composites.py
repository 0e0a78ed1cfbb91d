"""A ranked composite under one arm: an ordinary ranked outcome, seen in those who are followed long enough."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from causaldsl._base.corrections import Correction
from causaldsl._base.errors import AnalysisError, counted
from causaldsl._bind.expressions import Evaluator, as_numbers
from causaldsl._data.table import Column
from causaldsl._formula.crossfit import CrossFit
from causaldsl._formula.nuisances import Among, Response, Stage
from causaldsl._formula.potential import Method, Potential
from causaldsl._language.printer import label
from causaldsl._language.syntax import Compound, Node, compound_of
from causaldsl._model.fit import Undefined
from causaldsl._model.groups import EVERYONE, Group
from causaldsl._model.outcome import Outcome
from causaldsl._model.quantity import Quantity, Rows
from causaldsl._numerics.arrays import Array
from causaldsl_builtin.outcomes.moments import moment_of
from causaldsl_builtin.outcomes.ranked_options import horizon_of, interruptions_of, is_pairwise
from causaldsl_builtin.primitives.pairs import MOST_PAIRS, PairMean
from causaldsl_builtin.survival.follow_up import FollowUp
from causaldsl_builtin.survival.potential import Followed
from causaldsl_builtin.survival.ranking import Component, Tournament, ranks
from causaldsl_builtin.survival.truth import uncensored

_FEW_LEVELS = 12
_LEAST_BLANK = 10


class Composite:
    """The components of a `ranked` outcome, from its column's parts."""

    def __init__(self, node: Node, parts: Sequence[Array]) -> None:
        compound = compound_of(node)
        assert compound is not None
        self.nodes, self.pairwise = compound.positional, is_pairwise(compound)
        self.until = horizon_of(compound) or np.inf
        self.timed = [compound_of(each) is not None for each in self.nodes]
        self.follows = [FollowUp(*pair) for pair in zip(parts[:-1:2], parts[1::2], strict=True)]
        self.interrupted = parts[-1]

    @property
    def events(self) -> list[tuple[Node, FollowUp]]:
        return [(node, each) for node, each, timed in zip(self.nodes, self.follows, self.timed, strict=True) if timed]

    def lacks_time(self) -> Array:
        return np.asarray(np.isnan([each.time for each in self.follows])[self.timed].any(axis=0))

    def measured(self) -> Iterator[tuple[Node, Array, Array]]:
        """Each plain component, the rows that need it and lack nothing before it, and the rows that have it.

        It may be absent after an earlier component's event, once follow-up has ended, or where it does not exist.
        """
        needed = ~self.lacks_time() & (self.interrupted >= self.until)
        if self.events:
            needed &= self.events[0][1].known(self.until) & (not self.pairwise)
        for node, each, timed in zip(self.nodes, self.follows, self.timed, strict=True):
            present, marked = ~np.isnan(each.time), each.cause > 0
            if timed:
                needed = needed & present & ~(marked & (each.time <= self.until))
            else:
                yield node, needed & ~marked, present
                needed = needed & (present | marked)

    def lacks_by_nature(self) -> Iterator[tuple[Node, int]]:
        """Each plain component that does not exist for some rows, and how many."""
        for node, each, timed in zip(self.nodes, self.follows, self.timed, strict=True):
            if not timed and each.cause.any():
                yield node, int(np.count_nonzero(each.cause))

    def missing(self) -> Array:
        return np.any([self.lacks_time(), *(needed & ~present for _, needed, present in self.measured())], axis=0)

    def components(self) -> list[Component]:
        """In a ranking, an absent value is the worst. Between two people it decides nothing."""
        return [
            Component.of_event(each.time, each.cause > 0, self.until)
            if timed
            else Component.of_values(each.time if self.pairwise else np.nan_to_num(each.time, nan=-np.inf))
            for each, timed in zip(self.follows, self.timed, strict=True)
        ]


def composite_column(node: Compound, evaluate: Evaluator) -> Column:
    parts: list[Array] = []
    for each in node.positional:
        column = evaluate(each)
        parts += as_numbers(column, each), column.parts[0] if column.parts else np.zeros(evaluate.rows, np.int8)
    parts.append(np.full(evaluate.rows, np.inf))
    for when, at in interruptions_of(node):
        had, moment = moment_of(when, at, evaluate)
        parts[-1] = np.where(had, np.fmin(moment, parts[-1]), parts[-1])
    plain = [j for j, each in enumerate(node.positional) if not compound_of(each)]
    for k, j in enumerate(plain):
        needed = list(Composite(node, parts).measured())[k][1] & evaluate.needed
        parts[2 * j + 1] = _undefined(parts[2 * j], needed, [parts[2 * i] for i in plain[:k]]).astype(np.int8)
    return Column(np.where(Composite(node, parts).missing(), np.nan, np.nan_to_num(parts[0])), parts=tuple(parts))


def _undefined(values: Array, needed: Array, earlier: Sequence[Array]) -> Array:
    """The rows in a level of the earlier components in which nobody has this one, as the dead have no score.

    Among many levels, a small one may well be blank by chance.
    """
    if not earlier or not (needed & np.isnan(values)).any():
        return np.zeros(len(values), dtype=bool)
    level = ranks([Component.of_values(each) for each in earlier])[-1]
    size, known = np.bincount(level, needed), np.bincount(level, needed & ~np.isnan(values))
    blank = (known == 0) & ((size >= _LEAST_BLANK) | (np.count_nonzero(size) <= _FEW_LEVELS)) & known.any()
    return needed & blank[level]


def _stages(composite: Composite) -> tuple[Stage, ...]:
    """Where a later component is missing: those who have it stand for those like them in the earlier ones."""
    seen, stages = np.ones(len(composite.interrupted), dtype=bool), []
    known: tuple[Outcome, ...] = ()
    for (node, needed, present), follow in zip(composite.measured(), composite.follows, strict=True):
        if (needed & ~present).any():
            stages.append(Stage(label(node), known, seen, seen & (present | ~needed), seen & ~needed))
            seen = stages[-1].seen
        levels = np.unique(follow.time[needed & present])
        if len(levels) <= _FEW_LEVELS:  # Otherwise few pairs are tied, and the later components hardly count.
            known += tuple(Outcome.of(f"{label(node)}={each:g}", (follow.time == each) * 1.0) for each in levels[1:])
    return tuple(stages) if any(each.known or each.settled.any() for each in stages) else ()


def composite_potential(node: Node, method: Method, arm: int, among: Among, groups: Sequence[Group]) -> Potential:
    column = method.nuisances.sample.column(node)
    composite, missing = Composite(node, column.parts), np.isnan(column.values)
    rank = np.where(missing, np.nan, ranks(composite.components())[-1])
    stages = _stages(composite) if not composite.events and method.nuisances.weighs_in_stages else ()
    corrections = method.nuisances.fitting.findings.corrections
    if stages or any(composite.lacks_by_nature()):
        corrections[Correction.RANKED_BLANKS] = None
    if (composite.interrupted < composite.until).any():
        corrections[Correction.RANKED_AFTER_EVENT] = None
    if not composite.events:
        return Potential(method, replace(Response.of(node, label(node), rank), stages=stages), arm, among, groups)
    kind = PairwisePotential if composite.pairwise else WeightedPotential
    return kind(node, method, composite, rank, arm, among, groups)


class _TimedPotential(Followed):
    """Follow-up is that of the first time to event among the components."""

    def __init__(
        self,
        node: Node,
        method: Method,
        composite: Composite,
        rank: Array,
        arm: int,
        among: Among,
        groups: Sequence[Group],
    ) -> None:
        first, self.composite = composite.events[0][1], composite
        follow = replace(first, time=np.where(composite.lacks_time(), np.nan, first.time))
        self._recorded = Response.of(node, label(node), follow.time)
        complete = follow.known(composite.until) & (composite.interrupted >= composite.until)
        known = Response.of(node, label(node), np.where(complete | composite.pairwise, rank, np.nan))
        super().__init__(method, known, follow, composite.until, arm, among, groups)

    def require(self, group: Group) -> None:
        self.require_follow_up(self.until, group)
        super().require(group)


class WeightedPotential(_TimedPotential):
    def weights(self) -> tuple[Rows, Rows]:
        return self._weights

    @cached_property
    def _weights(self) -> tuple[Rows, Rows]:
        inverse, weight = self._nuisances.weights(self._recorded, self.arm, self._among)
        return inverse, weight * self._crude_weights(EVERYONE)

    def _crude_weights(self, group: Group) -> Rows:
        for node, each in self.composite.events[1:]:
            short = self.observed & (self.follow.time >= self.until) & ~each.known(self.until)
            if count := int(np.count_nonzero(short)):
                self._nuisances.fitting.note(
                    f"`{label(node)}` is censored before the horizon in {counted(count, 'row')} still followed for the "
                    "first component, and is taken not to have happened; censor the components together",
                    self.name,
                )
        return self.cache.fetch(Rows, group, lambda: self._inverse_chance(group))

    def _inverse_chance(self, group: Group) -> Rows:
        """Of being followed long enough and then measured. Those who need no measurement stand for no one else."""
        weight = self.models(group).inverse_chance(self.until)
        if (self.composite.interrupted < self.until).any():
            free = self._models_of(self._until_interrupted(), f"{self.name} at its intercurrent event", group)
            weight = weight * free.inverse_chance(self.until)
        for node, needed, present in self.composite.measured():
            at_risk = needed & self.models(group).rows
            if (at_risk & ~present).any():
                chance = self._chance_measured(node, present, at_risk, group)
                weight = weight * (present | ~at_risk) / (chance * at_risk + ~at_risk)
        return weight

    def _until_interrupted(self) -> FollowUp:
        """Follow-up that an intercurrent event censors. It goes on after the first event, until the measurement."""
        lost = np.where(self.follow.known(self.until), np.inf, self.follow.time)
        time = np.minimum(np.minimum(lost, self.composite.interrupted), self.until)
        return FollowUp(time, (lost <= time).astype(np.int8))

    def _chance_measured(self, node: Node, present: Array, at_risk: Array, group: Group) -> Rows:
        nuisances, averager = self._nuisances, self._averager
        if not (at_risk & present).any():
            raise Undefined(f"`{label(node)}` is missing in all who need it, for {self.name}")
        if self.method.is_crude(group):
            return averager.per_row(averager.average(present * at_risk * 1.0, group, per=at_risk * 1.0))
        assert nuisances.estimator.missingness is not None
        model = CrossFit(nuisances.fitting, nuisances.estimator.missingness, at_risk, f"missingness {self.arm}")
        what = f"the missingness model of `{label(node)}` in arm `{nuisances.sample.arm_labels[self.arm]}`"
        chance = nuisances.chance_of(present, at_risk, model, what)
        nuisances.warn_of_unlikely(chance.value, at_risk & present, what)
        return chance


class PairwisePotential(_TimedPotential):
    @cached_property
    def row_weights(self) -> Array:
        """1 for those seen in the arm; or where the allocation ratio varies, 1 over their chance of it."""
        if (chances := self._nuisances.sample.own_chances) is None:
            return self.observed * 1.0
        return self.observed / (chances[:, self.arm - 1] if self.arm else 1 - chances.sum(axis=1))

    def play(self, control: Potential, group: Group) -> Tournament:
        assert isinstance(control, PairwisePotential)

        def play() -> Tournament:
            masses = [self._averager.share(group, each.row_weights) * each.row_weights for each in (self, control)]
            if (pairs := int(np.count_nonzero(masses[0])) * int(np.count_nonzero(masses[1]))) > MOST_PAIRS:
                message = f"`censoring = pairwise` would visit {pairs:,} pairs, and the limit is {MOST_PAIRS:,}"
                raise AnalysisError(message, help="use `censoring = weight`")
            return Tournament.of(self.composite.components(), *masses)

        key = self.outcome.key, self.observed.tobytes(), control.observed.tobytes(), group
        return self._nuisances.sample.cache.fetch(Tournament, key, play)


class PairwiseMean(PairMean):
    """A two-sample U-statistic. Pocock's rule is not transitive, so it has no ranks."""

    def _by_row(self, group: Group) -> Array:
        assert isinstance(self._treated, PairwisePotential)
        wins, losses = self._treated.play(self._control, group).by_row
        lost, tied, won = self._kernel.table(np.arange(3.0), np.ones(1))[:, 0]
        return tied + (won - tied) * wins + (lost - tied) * losses

    def constant(self, group: Group) -> float | None:
        values = self._by_row(group)[self._treated.seen_in(group) | self._control.seen_in(group)]
        return float(values[0].round(12)) if np.ptp(values) < 1e-13 else None

    def estimate(self, group: Group) -> Quantity:
        assert isinstance(self._treated, PairwisePotential) and isinstance(self._control, PairwisePotential)
        values, averager = self._by_row(group), self._treated.method.averager
        masses = self._treated.row_weights, self._control.row_weights
        treated, control = (averager.average(values * each, group, each) for each in masses)
        return treated + control - control.value


def true_ranks(node: Compound, arms: Sequence[tuple[Column, Mapping[str, Column]]]) -> Array:
    if is_pairwise(node):
        raise Undefined("with `censoring = pairwise` the value depends on follow-up")
    stacked: list[Array] = []
    for j, part in enumerate(node.positional):
        follows = [FollowUp(*column.parts[2 * j : 2 * j + 2]) for column, _ in arms]
        if compound_of(part):
            follows = [uncensored(each.time, each.cause, drawn) for each, (_, drawn) in zip(follows, arms, strict=True)]
        stacked += np.concatenate([each.time for each in follows]), np.concatenate([each.cause for each in follows])
    composite = Composite(node, [*stacked, np.full(len(stacked[0]), np.inf)])
    # Nothing happens after the first component's event, and what it forestalls is not ranked.
    ended = composite.events[0][1].time if composite.events else np.inf
    for _, each in composite.events[1:]:
        each.cause[each.time > ended] = 0
    return np.where(composite.missing(), np.nan, ranks(composite.components())[-1]).reshape(len(arms), -1)
