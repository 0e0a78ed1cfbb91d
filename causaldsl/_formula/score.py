"""Score inference for unadjusted risks: where the plan asks for it, and where events are too few for any other."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from causaldsl._base.errors import AnalysisError
from causaldsl._bind.bound import Bound
from causaldsl._inference.joint import Joint, PointEstimate
from causaldsl._language.plan import PrimitiveCall
from causaldsl._language.printer import label
from causaldsl._language.risks import score_obstacle, scored_measure
from causaldsl._language.syntax import Node
from causaldsl._model.outcome import Status
from causaldsl._model.quantity import Quantity
from causaldsl._numerics.arrays import Array, is_binary
from causaldsl._numerics.maxima import critical_value
from causaldsl._numerics.scores import ExactRisk, Measure, Risks, working_value

FEW_EVENTS = 5


def with_scores(joint: Joint, bound: Bound) -> Joint:
    """The rows that take score inference, with their counts and the standard error that their interval implies."""
    analysis = bound.analysis
    asked = analysis.inference.name == "score"
    if score_obstacle(analysis, bound.settings):
        return joint
    cells = [(each, group, arm) for each in analysis.outcomes for group in bound.groups for arm, _ in bound.arms]
    outcomes = {each: bound.sample.numbers(each) for each in analysis.outcomes}
    binary = {each: bool(analysis.compounds) or is_binary(values) for each, values in outcomes.items()}
    for outcome in (each for each in analysis.outcomes if asked and not binary[each]):
        message = f"`inference score` needs an outcome that is 0 or 1, which `{label(outcome)}` is not"
        raise AnalysisError(message, outcome.span, "use `inference jackknife`")
    by_strata = bound.settings.strata and (asked or bound.settings.design.in_blocks)
    rows, values, scores = list(joint.rows), joint.values.copy(), {}
    for j, (outcome, group, arm) in enumerate(cells):
        estimand = analysis.estimand.of(outcome)
        measure, may_rescue = scored_measure(estimand), group.rows is None or (asked and not analysis.compounds)
        if measure is None or not binary[outcome] or (rows[j].quantity is None and not may_rescue):
            continue
        if not asked and _needs_weights(outcome, bound):
            continue
        if measure == "risk" and estimand.primitives[0].arm == "control":
            arm = 0
        y, weights = outcomes[outcome] if group.rows is None else np.where(group.rows, outcomes[outcome], np.nan), None
        if analysis.compounds:
            y, weights = _known(estimand.primitives[0], outcome, ~np.isnan(y), bound)
        risks = _counts(measure, y, arm, bound, stratified=False)
        is_exact = bound.settings.single_arm and not asked and not analysis.compounds
        if risks is None or not (asked or is_exact or _has_few_events(risks)):
            continue
        risks = ExactRisk(**vars(risks)) if is_exact else risks
        if weights is not None:
            risks = _counts(measure, y, arm, bound, stratified=False, weights=weights) or risks
        elif measure in ("difference", "ratio") and by_strata:
            risks = _counts(measure, y, arm, bound, stratified=True) or risks
        if not np.isnan(value := risks.estimate()):
            rows[j], scores[j] = _scored(rows[j], risks, value), risks
            values[j] = value if rows[j].quantity else np.nan
    if not scores:
        return joint
    covariance = _with_implied_errors(joint.covariance, scores, critical_value(bound.settings.alpha, None))
    df = None if len(scores) == len(rows) else joint.df
    return replace(joint, rows=rows, values=values, covariance=covariance, scores=scores, df=df)


def _needs_weights(node: Node, bound: Bound) -> bool:
    """Whether the counts are not a fair sample of each arm."""
    status = bound.sample.column(node).statuses
    gaps = np.isin(status, (Status.LOST, Status.SET_ASIDE)).any()
    return bound.sample.own_chances is not None or bool(gaps and (status == Status.FIXED).any())


def _known(call: PrimitiveCall, outcome: Node, rows: Array, bound: Bound) -> tuple[Array, Array]:
    """A censored outcome as 0, 1 or NaN, and weights for censoring that sum in each arm to Kish's effective size."""
    assert call.primitive._known is not None
    y, weights = np.full((2, len(rows)), np.nan)
    for arm in np.unique(bound.sample.arm[rows]):
        own = np.flatnonzero(rows & (bound.sample.arm == arm))
        y[own], found = call.primitive._known(bound.sample.column(outcome).take(own), **call.keywords)
        if len(used := found[~np.isnan(y[own])]):
            weights[own] = found * used.sum() / (used @ used)
    return y, weights


def _counts(
    measure: Measure, y: Array, arm: int, bound: Bound, stratified: bool, weights: Array | None = None
) -> Risks | None:
    """The table of each stratum, or None where an arm has no row.

    Strata that lack an arm are joined with the smallest that have both, so that no row is lost.
    """
    sample, seen = bound.sample, ~np.isnan(y)
    stratum = sample.stratum if stratified and sample.stratum is not None else np.zeros_like(sample.arm)
    weights = np.ones(len(y)) if weights is None else weights
    x1, n1, x0, n0 = (
        np.bincount(stratum[rows], each[rows], stratum.max() + 1).astype(float)
        for rows in (seen & (sample.arm == arm), seen & (sample.arm == (arm if measure == "risk" else 0)))
        for each in (y * weights, weights)
    )
    both, size = (n1 > 0) & (n0 > 0), n1 + n0
    if not n1.any() or not n0.any():
        return None
    if not size[~both].any():
        return Risks(measure, x1[both], n1[both], x0[both], n0[both])
    apart = both & (size > size[both].min(initial=np.inf))
    return Risks(measure, *(np.append(each[apart], each[~apart].sum()) for each in (x1, n1, x0, n0)))


def _has_few_events(risks: Risks) -> bool:
    return min(risks.x1[0], risks.x0[0], risks.n1[0] - risks.x1[0], risks.n0[0] - risks.x0[0]) < FEW_EVENTS


def _scored(row: PointEstimate, risks: Risks, value: float) -> PointEstimate:
    if risks.is_ratio and value == np.inf:
        reason = row.undefined or "the ratio is infinite"
        return replace(row, quantity=None, undefined=f"{reason}; only its lower limit is finite", cautions=())
    return replace(row, quantity=Quantity(value), undefined=None, cautions=())


def _with_implied_errors(covariance: Array, scores: dict[int, Risks], critical: float) -> Array:
    """The same correlations, with each scored row's error from the length of its interval."""
    spread = np.sqrt(np.diag(covariance))
    with np.errstate(invalid="ignore", divide="ignore"):
        correlation = np.nan_to_num(covariance / np.outer(spread, spread), posinf=0, neginf=0)
    np.fill_diagonal(correlation, 1)
    for j, risks in scores.items():
        ends, value = np.array(risks.interval(critical)), working_value(risks)
        if risks.is_ratio:
            sides = np.abs(np.log(ends[(ends > 0) & np.isfinite(ends)] / value))
            spread[j] = value * sides.mean() / critical if len(sides) else np.nan
        else:
            spread[j] = np.ptp(ends) / (2 * critical)
    return correlation * np.outer(spread, spread)
