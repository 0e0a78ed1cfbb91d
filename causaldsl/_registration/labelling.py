"""A run beside a lock: checking its table beforehand, and labelling its results."""

from __future__ import annotations

from dataclasses import replace

from causaldsl._registration.basis import Columns
from causaldsl._registration.columns import unfixed_families
from causaldsl._registration.standing import Standing, on_table
from causaldsl._results import RunRecord

_RECORD_IT = 'give the registered columns, or record these with `causaldsl amend PLAN --data FILE --reason "..."`'


def checked_on(state: Standing, found: Columns, locked: bool) -> Standing:
    """The standing on a table, warning of the families that only it settles. With `locked`, a departure is refused."""
    if not state.entries:
        return state
    state = on_table(state, found)
    if locked:
        state.insist("the table", _RECORD_IT)
    return replace(state, notices=(*unfixed_families(state.entries[-1].columns, found), *state.notices))


def labelled(record: RunRecord, state: Standing) -> RunRecord:
    return replace(
        record,
        plan=replace(record.plan, digest=state.record.digest) if state.intact else record.plan,
        analyses=tuple(replace(each, registration=state.labels[each.name]) for each in record.analyses),
        registration=state.record,
        warnings=(*state.warnings, *record.warnings),
    )
