"""What a reader needs beside the estimates: each arm's events, time at risk, and mean count over time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from causaldsl._base.results import AnalysisResult
from causaldsl._bind.bound import Bound
from causaldsl._bind.runtime import Runtime
from causaldsl._formula.potential import Method
from causaldsl._language.printer import label
from causaldsl._language.syntax import Node
from causaldsl._model.fit import Fit
from causaldsl._model.groups import EVERYONE
from causaldsl._model.quantity import Quantity
from causaldsl._numerics.arrays import Array
from causaldsl._numerics.maxima import critical_value
from causaldsl_builtin.recurrences.counts import CountPotential
from causaldsl_builtin.recurrences.exits import exit_warnings
from causaldsl_builtin.recurrences.finding import ArmRecurrences, RecurrencesByArm
from causaldsl_builtin.survival import describing as shared
from causaldsl_builtin.survival.crude import CrudeCurve
from causaldsl_builtin.survival.follow_up import FollowUp, Histories, histories_of
from causaldsl_builtin.survival.potential import last_horizon
from causaldsl_builtin.survival.records import EventCurve

_FEWEST_STEPS, _MOST_STEPS, _TERMS = 20, 200, 400_000
"""Each step's error is a sum over all the records, so a large table has fewer steps."""


def with_recurrences(result: AnalysisResult, bound: Bound, runtime: Runtime) -> AnalysisResult:
    found, notes, warnings = [], list(result.notes), list(result.warnings)
    for node in shared.written(bound):
        column = bound.sample.column(read := shared.read_as(bound, node))
        follow, histories = FollowUp.of(column), histories_of(column)
        assert histories is not None
        own = list(_by_arm(bound, node, follow, histories, runtime.diagnostics))
        if runtime.diagnostics and bound.analysis.estimator and bound.adjusted_terms:
            own = [replace(x, adjusted=curve) for x, curve in zip(own, _adjusted(bound, read, runtime), strict=True)]
        found += own
        if runtime.diagnostics:
            doubts = exit_warnings(follow, histories, bound.analysis.estimator, bool(bound.adjusted_terms))
            warnings += (f"in `{label(node)}`: {each}" for each in doubts)
        if gaps := len(np.unique(histories.spell_of[histories.start > 0])):
            as_if = ", so the mean count is that of someone at risk throughout" if bound.analysis.estimator else ""
            notes.append(
                f"For `{label(node)}`, {gaps:,} of the people have a gap or a late start. "
                f"That time is not at risk{as_if}."
            )
        if follow.cause.any() and bound.analysis.estimator:
            notes.append("No event follows a terminal one, so read the count beside the risk of that.")
    result = replace(result, notes=tuple(dict.fromkeys(notes)), warnings=tuple(warnings))
    return result._with(recurrences=RecurrencesByArm(found))


def _by_arm(bound: Bound, node: Node, follow: FollowUp, histories: Histories, draws: bool) -> Iterator[ArmRecurrences]:
    sample, counts, start = bound.sample, histories.counts(), histories.start.clip(0)
    marks = shared.round_times(histories.stop.max(initial=0), start.min(initial=np.inf))
    for arm, name in enumerate(sample.arm_labels):
        rows = (sample.arm == arm) & ~np.isnan(follow.time)
        spells, own = rows[histories.spell_of], counts[rows]
        record = ArmRecurrences(
            label(node),
            name,
            n=len(own),
            events=int(own.sum()),
            people_with_events=int(np.count_nonzero(own)),
            most_events=int(own.max(initial=0)),
            terminal=int(follow.cause[rows].sum()),
            person_time=float((histories.stop - start)[spells].sum()),
            time=bound.time_scale(node),
        )
        if draws and spells.any():
            at_risk = shared.numbers_at_risk(start[spells], histories.stop[spells], marks)
            record = replace(record, at_risk=at_risk, unadjusted=_unadjusted(bound, follow, histories, rows))
        yield record


def _unadjusted(bound: Bound, follow: FollowUp, histories: Histories, rows: Array) -> EventCurve:
    design = bound.sample.bare()
    mass = rows * (1.0 if design.weights is None else design.weights)
    curve = CrudeCurve.of_recurrences(histories, follow, mass)
    gain, own = ~curve.ends * 1.0, curve.records
    times, most = (
        np.unique(own.time[own.event & ~curve.ends]),
        np.clip(_TERMS // len(own.time), _FEWEST_STEPS, _MOST_STEPS),
    )
    times = times[np.unique(np.linspace(0, len(times) - 1, min(len(times), most)).round().astype(int))]
    times = np.concatenate([[max(own.entry.min(), 0)], times, [own.time.max()]])
    values, errors, df = np.zeros(len(times)), np.zeros(len(times)), None
    for k, time in enumerate(times[1:], 1):
        values[k], slopes = curve.mean(time, gain)
        found = design.covariance(Fit([0], (slopes * mass * len(mass))[:, None]))
        errors[k], df = np.sqrt(found.matrix[0, 0]), found.df
    return _curve(times, values, errors, critical_value(bound.settings.alpha, df))


def _adjusted(bound: Bound, node: Node, runtime: Runtime) -> Iterator[EventCurve | None]:
    def counts(method: Method, arm: int, times: Array) -> list[Quantity]:
        potential = CountPotential(node, method, arm, None, ())
        return [potential.mean_count(each, EVERYONE, shared.ADJUSTED_CELLS) for each in times]

    for found in shared.over_time(bound, runtime, 0.0, last_horizon(bound.analysis.estimand), counts):
        yield found and _curve(*found)


def _curve(times: Array, values: Array, errors: Array, critical: float) -> EventCurve:
    """Limits are on the log scale."""
    spread = np.exp(np.minimum(critical * errors / np.where(values > 0, values, np.inf), 10))
    limits = (shared.or_none(each) for each in (values / spread, values * spread))
    return EventCurve(tuple(times.tolist()), tuple(values.tolist()), *limits)
