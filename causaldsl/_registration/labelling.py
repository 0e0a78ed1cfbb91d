"""A run beside a lock: checking its table beforehand, and labelling its results."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from causaldsl._base.results import RunRecord
from causaldsl._registration.basis import TableColumns
from causaldsl._registration.columns import unfixed_families
from causaldsl._registration.standing import UNREGISTERED, Standing, on_table

_RECORD_IT = 'give the registered columns, or record these with `causaldsl amend PLAN --data FILE --reason "..."`'


def checked_on(state: Standing, found: TableColumns, locked: bool) -> Standing:
    """The standing on a table, warning of the families that only it settles. With `locked`, a departure is refused."""
    if not state.entries:
        return state
    state = on_table(state, found)
    if locked:
        state.insist("the table", _RECORD_IT)
    return replace(state, notices=(*unfixed_families(state.entries[-1].tables, found), *state.notices))


def labelled(record: RunRecord, state: Standing) -> RunRecord:
    return replace(
        record,
        plan=replace(record.plan, digest=state.record.digest) if state.intact else record.plan,
        analyses=tuple(replace(each, registration=state.labels[each.name]) for each in record.analyses),
        registration=state.record,
        warnings=(*state.warnings, *_corrected(record, state), *record.warnings),
    )


def _corrected(record: RunRecord, state: Standing) -> Iterator[str]:
    """A warning for each registered analysis whose numbers are not those of the release that froze it."""
    for each in (each for each in record.analyses if state.labels[each.name] != UNREGISTERED):
        for release in sorted({correction.release for correction in each._corrections}):
            if state.frozen_before(release):
                kinds = "; ".join(dict.fromkeys(one.kind for one in each._corrections if one.release == release))
                yield (
                    f"`{each.name}` was registered with causaldsl {state.record.release}, and its numbers may differ "
                    f"from that release's, since {release} corrects this kind of analysis: {kinds}"
                )
