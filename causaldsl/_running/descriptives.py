"""What a reader needs beside the estimates: each arm's raw outcomes."""

from __future__ import annotations

import numpy as np

from causaldsl._base.descriptions import GroupObserved, Observed
from causaldsl._bind.bound import Bound
from causaldsl._formula.hooks import HasEvents
from causaldsl._language.clause import offering
from causaldsl._language.printer import label
from causaldsl._language.syntax import Marked, compound_of
from causaldsl._numerics.arrays import Array, is_binary
from causaldsl._numerics.intraclass import intraclass_correlation


def observed_in_groups(bound: Bound) -> tuple[GroupObserved, ...]:
    """`observed_outcomes` within each subgroup. A point on a curve has no members of its own."""
    return tuple(
        GroupObserved(**vars(each), group=group.label)
        for group in bound.groups
        if group.label and group.rows is not None and group.at is None
        for each in observed_outcomes(bound, group.rows > 0)
    )


def intraclass_correlations(bound: Bound) -> dict[str, float | None]:
    sample = bound.sample
    if sample.cluster is None or bound.analysis.compounds:
        return {}
    outcomes = bound.analysis.outcomes
    return {label(each): intraclass_correlation(sample.numbers(each), sample.cluster, sample.arm) for each in outcomes}


def observed_outcomes(bound: Bound, members: Array | bool = True) -> tuple[Observed, ...]:
    """Counts, means and standard deviations by arm, with no adjustment and no weights."""
    sample, time, found = bound.sample, _exposure(bound), []
    arms = [np.flatnonzero((sample.arm == arm) & members) for arm in range(len(sample.arm_labels))]
    for outcome in bound.analysis.outcomes:
        compound, estimand = compound_of(outcome), bound.analysis.estimand.of(outcome)
        counting = offering([compound and compound.type], HasEvents)
        if compound and not counting:
            continue
        values = counting[0].events(sample.column(outcome), estimand) if counting else sample.numbers(outcome)
        binary = is_binary(values)
        for name, rows in zip(sample.arm_labels, arms, strict=True):
            own = values[rows]
            seen = own[~np.isnan(own)]
            mean = float(seen.mean()) if len(seen) and not compound else None
            sd = float(seen.std(ddof=1)) if len(seen) > 1 and not compound else None
            events = int(seen.sum()) if binary else None
            total = None if time is None or compound else float(time[rows][~np.isnan(own)].sum())
            found.append(Observed(label(outcome), name, len(seen), len(own) - len(seen), mean, sd, events, time=total))
    return tuple(found)


def _exposure(bound: Bound) -> Array | None:
    """Each row's time, which in a model of ratios is the exponential of the offset."""
    analysis = bound.analysis
    offsets = [
        x for each in analysis.covariates if isinstance(each, Marked) and each.name == "offset" for x in each.items
    ]
    if not offsets or analysis.estimand.scale != "log":
        return None
    return np.exp(sum(map(bound.sample.numbers, offsets)))
