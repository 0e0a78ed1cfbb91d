"""What a reader needs beside the estimates: events, follow-up, curves, and what decides a composite's pairs."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from causaldsl._base.errors import AnalysisError, counted
from causaldsl._base.results import AnalysisResult
from causaldsl._bind.bound import Bound
from causaldsl._bind.runtime import Runtime
from causaldsl._data.table import Column
from causaldsl._formula.averaging import Tracking
from causaldsl._formula.estimation import method_for
from causaldsl._formula.potential import Method
from causaldsl._formula.uncertainty import from_deviations, tracking_for
from causaldsl._inference.joint import PointEstimate
from causaldsl._language.plan import Estimand
from causaldsl._language.printer import label
from causaldsl._language.syntax import Node, Variant
from causaldsl._model.fit import Undefined
from causaldsl._model.groups import EVERYONE
from causaldsl._model.quantity import Quantity
from causaldsl._numerics.arrays import Array
from causaldsl._numerics.maxima import critical_value
from causaldsl_builtin.survival.composites import Composite, PairwisePotential, composite_potential
from causaldsl_builtin.survival.findings import FollowUpByArm, WinsByComponent
from causaldsl_builtin.survival.fitting import follow_up_of
from causaldsl_builtin.survival.follow_up import FollowUp
from causaldsl_builtin.survival.late_entry import event_potential
from causaldsl_builtin.survival.potential import last_horizon
from causaldsl_builtin.survival.productlimit import ProductLimit
from causaldsl_builtin.survival.ranking import decided_by_rank, ranks
from causaldsl_builtin.survival.records import ArmFollowUp, ComponentWins, EventCurve
from causaldsl_builtin.survival.scores import Payoff

_MOST_STEPS = 200
_ADJUSTED_POINTS = 12
ADJUSTED_CELLS = 20


def written(bound: Bound) -> list[Node]:
    """The outcomes, each once however many horizons it has."""
    return list(dict.fromkeys(each.value if isinstance(each, Variant) else each for each in bound.analysis.outcomes))


def read_as(bound: Bound, node: Node) -> Node:
    return next(each for each in bound.analysis.outcomes if each == node or each.children == (node,))


def with_follow_up(result: AnalysisResult, bound: Bound, runtime: Runtime) -> AnalysisResult:
    found, notes, warnings = [], list(result.notes), list(result.warnings)
    adjusts = runtime.diagnostics and bound.analysis.estimator and bound.adjusted_terms
    for node in written(bound):
        follow = follow_up_of(bound.sample, read_as(bound, node))
        own = list(_by_arm(bound, node, follow, runtime))
        if follow.entry is not None and runtime.diagnostics:
            notes += _of_late_entry(label(node), follow)
            if count := int(np.count_nonzero(follow.entry >= follow.time)):
                warnings.append(
                    f"in `{label(node)}`: {counted(count, 'row')} end no later than they enter, so they are never at "
                    "risk and any event of theirs is not counted; to count one, let them enter a little earlier"
                )
        if adjusts:
            curves = _adjusted_curves(bound, read_as(bound, node), runtime, own[0].competing is not None)
            own = [replace(each, adjusted=curve) for each, curve in zip(own, curves, strict=True)]
        found += own
    any_cause = any(each.name != "incidence" for each in bound.analysis.estimand.primitives)
    if any_cause and any(each.competing for each in found):
        notes.append("Survival ends at a competing event too. For the risk of the event itself, use `incidence`.")
    if bound.analysis.options.get("family") == "fine_gray" and result.inference == "model":
        result = replace(result, inference="sandwich")  # That model has no errors but the sandwich's.
    return replace(result, notes=tuple(notes), warnings=tuple(warnings))._with(follow_up=FollowUpByArm(found))


def _of_late_entry(name: str, follow: FollowUp) -> Iterator[str]:
    assert follow.entry is not None
    if len(entries := follow.entry[follow.entry < follow.time]):
        first = f" No one is at risk before {entries.min():,.6g}, so the curves are of those who last that long."
        yield f"For `{name}`, {np.count_nonzero(entries):,} of {len(entries):,} enter late." + first * bool(
            entries.min()
        )


def _by_arm(bound: Bound, node: Node, follow: FollowUp, runtime: Runtime) -> Iterator[ArmFollowUp]:
    sample, present = bound.sample, ~np.isnan(follow.time)
    start = np.zeros(len(present)) if follow.entry is None else follow.entry
    marks = round_times(follow.time[present].max(initial=0), start[present].min(initial=np.inf))
    competes, critical = bool((follow.cause[present] == 2).any()), critical_value(bound.settings.alpha, None)
    present &= follow.entry is None or follow.entry < follow.time
    for arm, arm_label in enumerate(sample.arm_labels):
        rows = present & (sample.arm == arm)
        time, cause, entry = follow.time[rows], follow.cause[rows], follow[rows].entry
        weights = None if sample.weights is None else sample.weights[rows]
        censored, events, competing = np.bincount(cause, minlength=3).tolist()
        numbers = len(time), events, competing if competes else None, censored, float((time - start[rows]).sum())
        counts = ArmFollowUp(label(node), arm_label, *numbers, time=bound.time_scale(node))
        if not (runtime.diagnostics and len(time)):
            yield counts
            continue
        curve, is_plain = ProductLimit.of(time, cause, weights, entry), sample.cluster is None and weights is None
        times, (values, errors) = curve.times, curve.incidence()
        steps = np.unique(np.linspace(0, len(times) - 1, min(len(times), _MOST_STEPS)).round().astype(int))
        errors = errors if is_plain else errors * np.nan
        times, values, errors = (np.append(0, each[steps]) for each in (times, values, errors))
        times[0] = start[rows].min()
        lower, upper = curve.median_interval(critical) if is_plain else (None, None)
        ended = np.append(times, time.max()), np.append(values, values[-1]), np.append(errors, errors[-1])
        yield replace(
            counts,
            median_follow_up=ProductLimit.of(time, 1 * (cause == 0), weights, entry).median(),
            median_lower=lower,
            median_upper=upper,
            has_limits=is_plain,
            median_time=curve.median(),
            at_risk=numbers_at_risk(start[rows], time, marks),
            unadjusted=_curve(*ended, critical, competes),
        )


def numbers_at_risk(start: Array, stop: Array, marks: list[float]) -> tuple[tuple[float, int], ...]:
    """Those who start at 0 are at risk then."""
    return tuple((mark, int(np.count_nonzero(((start < mark) | (start <= 0)) & (stop >= mark)))) for mark in marks)


def seen_events(column: Column, estimand: Estimand) -> Array:
    """Up to the estimand's horizon, if it has one. Survival ends at an event of any cause."""
    cause, calls = column.parts[0], estimand.primitives
    counts = cause > 0 if any(each.name != "incidence" for each in calls) else cause == 1
    in_time = column.values <= (last_horizon(estimand) if calls else np.inf)
    return np.where(np.isnan(column.values), np.nan, counts & in_time)


def difference_in_risk(column: Column, treated: Array, control: Array) -> tuple[float, float, float] | None:
    """From the arms' product-limit curves, at the median follow-up of all rows, cut to two digits."""
    seen = ~np.isnan(column.values)
    follow = FollowUp.of(column)[seen]
    time, cause = follow.time, follow.cause
    horizon = ProductLimit.of(time, 1 * (cause == 0), entry=follow.entry).median()
    arms = treated[seen], control[seen]
    if not horizon:
        return None
    unit = 10 ** (np.floor(np.log10(horizon)) - 1)
    horizon = float(f"{np.floor(horizon / unit + 1e-9) * unit:.12g}")
    if any(time[rows].max(initial=0) < horizon or not (cause[rows] == 1).any() for rows in arms):
        return None
    curves = (ProductLimit.of(time[rows], cause[rows], entry=follow[rows].entry) for rows in arms)
    (risk1, error1), (risk0, error0) = (
        [float(np.append(0, each)[np.searchsorted(curve.times, horizon, "right")]) for each in curve.incidence()]
        for curve in curves
    )
    return horizon, risk1 - risk0, float(np.hypot(error1, error0))


def round_times(last: float, first: float = 0.0) -> list[float]:
    """From the first time or just before it, in four to eight round steps."""
    if last <= first:
        return [0.0]
    unit = 10 ** np.floor(np.log10((last - first) / 8))
    step = next(each * unit for each in (1, 2, 5, 10) if (last - first) / (each * unit) <= 8)
    return [float(f"{k * step:.12g}") for k in range(int(first / step), int(last / step + 1e-9) + 1)]


def _curve(times: Array, risks: Array, errors: Array, critical: float, competes: bool) -> EventCurve:
    """Limits are on the complementary log-log scale."""
    with np.errstate(all="ignore"):
        spread = np.where((risks > 0) & (risks < 1), critical * errors / ((1 - risks) * -np.log1p(-risks)), 0 * errors)
        curves = [1 - (1 - risks) ** np.exp(sign * spread) for sign in (-1, 1)]
    lower, upper = np.where(np.isnan(errors), np.nan, curves if competes else [1 - curves[1], 1 - curves[0]])
    values = risks if competes else 1 - risks
    return EventCurve(tuple(times.tolist()), tuple(values.tolist()), or_none(lower), or_none(upper))


def or_none(values: Array) -> tuple[float | None, ...]:
    return tuple(None if np.isnan(each) else each for each in values.tolist())


def _adjusted_curves(bound: Bound, node: Node, runtime: Runtime, competes: bool) -> Iterator[EventCurve | None]:
    """The analysis's estimator at evenly spaced times up to its horizon, or else over most of follow-up."""
    follow, until = follow_up_of(bound.sample, node), last_horizon(bound.analysis.estimand)
    if until == np.inf:
        arms = (follow.time[bound.sample.arm == arm] for arm in range(len(bound.sample.arm_labels)))
        until = min(float(np.nanquantile(each, 0.9)) for each in arms)

    def risks(method: Method, arm: int, times: Array) -> list[Quantity]:
        potential = event_potential(node, method, arm, None, (), until)
        potential.require_follow_up(until, EVERYONE)
        return [potential.summary(Payoff(each, 0.0, (1.0, 0.0)), EVERYONE, ADJUSTED_CELLS) for each in times]

    for found in over_time(bound, runtime, 0.0 if follow.entry is None else np.nanmin(follow.entry), until, risks):
        yield found and _curve(found[0], found[1].clip(0, 1), found[2], found[3], competes)


def over_time(
    bound: Bound, runtime: Runtime, first: float, last: float, means: Callable[[Method, int, Array], list[Quantity]]
) -> Iterator[tuple[Array, Array, Array, float] | None]:
    """For each arm: evenly spaced times, a rising mean that starts at 0, its errors, and their critical value.

    A doubly robust estimator's errors take the models as known, whatever the analysis's own inference.
    """
    estimator, estimand = bound.analysis.estimator, bound.analysis.estimand
    assert estimator is not None
    doubly_robust = runtime.registry.estimator(estimator.name).doubly_robust
    tracking = Tracking.SCORES if doubly_robust else tracking_for(bound, runtime.registry)
    method = method_for(bound, runtime.registry, runtime.workers, tracking)
    times = np.linspace(first, last, _ADJUSTED_POINTS + 1)
    for arm in range(len(bound.sample.arm_labels)):
        if any(each.among for each in estimand.primitives) or last <= first:
            yield None
            continue
        try:
            with np.errstate(all="ignore"):
                found = means(method, arm, times[1:])
        except (Undefined, AnalysisError):
            yield None
            continue
        joint = from_deviations([PointEstimate(None, EVERYONE, None, each) for each in found], bound.sample, tracking)
        values, errors = np.sort(joint.values.clip(0)), np.sqrt(np.diag(joint.covariance))
        yield times, np.append(0, values), np.append(0, errors), critical_value(bound.settings.alpha, joint.df)


def with_components(result: AnalysisResult, bound: Bound, runtime: Runtime) -> AnalysisResult:
    follow_up: dict[tuple[str, str], ArmFollowUp] = {}
    components: list[ComponentWins] = []
    notes, warnings = list(result.notes), list(result.warnings)
    method = method_for(bound, runtime.registry, runtime.workers, Tracking.VALUES) if runtime.diagnostics else None
    for node in written(bound):
        composite = Composite(node, bound.sample.column(read_as(bound, node)).parts)
        for part, follow in composite.events:
            follow_up |= {(each.outcome, each.arm): each for each in _by_arm(bound, part, follow, runtime)}
        notes += (
            f"`{label(part)}` is blank for everyone at some level of the components before it ({count:,} in all), "
            "so it is taken not to exist for them, and they tie on it."
            for part, count in composite.lacks_by_nature()
        )
        if composite.pairwise:
            notes.append("Each pair is compared over the follow-up that it shares, so the value depends on follow-up.")
        elif composite.events and not all(composite.timed) and "missing outcome" in bound.rows.excluded:
            warnings.append(
                f"in `{label(node)}`: only those with no event can be dropped for lack of a measurement, so events "
                "count for too much, even if it is missing by chance; write `missing(outcome = weight)`"
            )
        elif any(composite.lacks_by_nature()) and "missing outcome" in bound.rows.excluded:
            warnings.append(
                f"in `{label(node)}`: those for whom a component does not exist cannot be dropped for lack of it, so "
                "they count for too much; write `missing(outcome = weight)`"
            )
        if method and not any(each.among for each in bound.analysis.estimand.primitives):
            with np.errstate(all="ignore"):
                components += _decided(method, read_as(bound, node), label(node), composite)
    result = replace(result, notes=tuple(notes), warnings=tuple(warnings))
    return result._with(follow_up=FollowUpByArm(follow_up.values()), components=WinsByComponent(components))


def _decided(method: Method, node: Node, name: str, composite: Composite) -> Iterator[ComponentWins]:
    labels = method.nuisances.sample.arm_labels
    control, *treated = (composite_potential(node, method, arm, None, ()) for arm in range(len(labels)))
    # Each distinct rank is stood for by a row that has it.
    present = np.flatnonzero(control.outcome.present)
    first = present[np.unique(control.outcome.values[present], return_index=True)[1]]
    levels = [each[first] for each in ranks(composite.components())]
    for arm, potential in zip(labels[1:], treated, strict=True):
        try:
            for each in (control, potential):
                each.require(EVERYONE)
        except Undefined:
            continue
        if isinstance(potential, PairwisePotential):
            decided = potential.play(control, EVERYONE).decided
        elif method.outcome_learner and method.outcome_learner.pairs:
            continue
        else:
            decided = decided_by_rank(levels, potential.mass(EVERYONE), control.mass(EVERYONE))
        total = decided[:, 0].sum()
        for part, (wins, losses) in zip(composite.nodes, decided.tolist(), strict=True):
            yield ComponentWins(name, arm, label(part), wins, losses, float(wins / total) if total > 0 else None)
