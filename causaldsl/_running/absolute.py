"""The absolute effect beside a ratio, by the analysis's own method and from the same fits."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from causaldsl._base.errors import AnalysisError
from causaldsl._base.results import Estimate
from causaldsl._bind.bound import Bound
from causaldsl._bind.runtime import Runtime
from causaldsl._formula.hooks import HasEvents
from causaldsl._formula.passes import estimate_jointly
from causaldsl._inference.intervals import intervals
from causaldsl._language.absolute import absolute_estimand, takes_crude_difference
from causaldsl._language.clause import offering
from causaldsl._language.printer import label
from causaldsl._language.syntax import compound_of
from causaldsl._numerics.arrays import is_binary
from causaldsl._numerics.maxima import critical_value
from causaldsl._numerics.scores import Risks
from causaldsl._running.reporting import interpretation_of

_CRUDE = "Unadjusted difference in risk"


def absolute_effects(bound: Bound, runtime: Runtime) -> tuple[Estimate, ...]:
    """A row for each of the ratio's. They have no p-values, since the plan asked for no test of them."""
    analysis = bound.analysis
    if not runtime.diagnostics:
        return ()
    if (estimand := absolute_estimand(analysis.estimand)) is None:
        return tuple(_crude(bound)) if takes_crude_difference(analysis, bound.settings) else ()
    untested = tuple(each for each in analysis.clauses if each.topic != "tests")
    difference = replace(bound, analysis=replace(analysis, estimand=estimand, clauses=untested), summaries=())
    try:
        found = estimate_jointly(difference, runtime)
    except AnalysisError:
        return ()
    rows = intervals(found, range(found.count), interpretation_of(difference), simultaneous=True)
    return tuple(replace(row, p_value=None, adjusted_p_value=None) for row in rows)


def _crude(bound: Bound) -> Iterator[Estimate]:
    """A model's ratio has no difference of its own. In a plain trial, the unadjusted difference in risk serves."""
    sample, critical = bound.sample, critical_value(bound.settings.alpha, None)
    for outcome, group, arm in product(bound.analysis.outcomes, bound.groups, range(1, len(sample.arm_labels))):
        column, compound = sample.column(outcome), compound_of(outcome)
        inside = ~np.isnan(column.values) & (True if group.rows is None else group.rows > 0)
        treated, control = (inside & (sample.arm == each) for each in (arm, 0))
        row = Estimate(label(outcome), group.label, sample.arm_labels[arm] if len(sample.arm_labels) > 2 else None)
        counting = offering([compound and compound.type], HasEvents)
        if counting and (found := counting[0].crude_difference(column, treated, control)):
            horizon, value, se = found
            unit = bound.time_scale(outcome).unit
            when = f" by {horizon:,.12g} {unit}" if unit else f" by time {horizon:,.12g}"
            lower, upper = max(value - critical * se, -1), min(value + critical * se, 1)
            yield replace(row, name=_CRUDE + when, estimate=value, se=se, lower=lower, upper=upper)
        elif not compound and treated.any() and control.any() and is_binary(y := sample.numbers(outcome)):
            counts = (np.array([count], float) for rows in (treated, control) for count in (y[rows].sum(), rows.sum()))
            risks = Risks("difference", *counts)
            lower, upper = risks.interval(critical)
            se = (upper - lower) / (2 * critical)
            yield replace(row, name=_CRUDE, estimate=risks.estimate(), se=se, lower=lower, upper=upper)
