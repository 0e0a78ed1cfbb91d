"""How much information an analysis has: its participants, or their events."""

from __future__ import annotations

import numpy as np

from causaldsl._base.errors import DataError, counted
from causaldsl._bind.bound import Bound
from causaldsl._language.printer import label
from causaldsl._language.syntax import compound_of
from causaldsl._numerics.arrays import Array, is_binary
from causaldsl_builtin.families.rows import rows_of
from causaldsl_builtin.looks.rule import LookRule
from causaldsl_builtin.survival.describing import seen_events


def events_by_row(bound: Bound, counts: bool) -> Array | None:
    """Of a time to event or a 0/1 outcome, and with `counts` of any whole numbers. None for other outcomes."""
    outcome = bound.analysis.outcomes[0]
    if compound := compound_of(outcome):
        column = bound.sample.column(outcome)
        return np.nan_to_num(seen_events(column, bound.analysis.estimand)) if compound.name == "event" else None
    values = np.nan_to_num(bound.sample.numbers(outcome))
    is_count = counts and (values >= 0).all() and (values == values.round()).all()
    return values if is_count or is_binary(values) else None


def events_of(bound: Bound, rule: LookRule) -> int | None:
    events = events_by_row(bound, counts=bool(rule.events))
    return None if events is None else int(events.sum())


def count_of(bound: Bound, rule: LookRule) -> int:
    return bound.sample.people if rule.n else events_of(bound, rule) or 0


def check_rows(bound: Bound, rule: LookRule) -> None:
    if (count := len(rows_of(bound))) > 1:
        cure = "name one outcome, visit or arm, and give each other an analysis of its own"
        raise DataError(f"`looks` follows one estimate, and this has {counted(count, 'row')}", rule.span, cure)
    if rule.events and events_of(bound, rule) is None:
        message = f"`{label(bound.analysis.outcomes[0])}` has no events to count"
        raise DataError(message, rule.span, "count participants with `n`")
