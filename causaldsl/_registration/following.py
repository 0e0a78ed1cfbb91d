"""`--after`: whether a run may follow an earlier result. The checks catch accidents, not forgery."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from causaldsl._base.errors import CausalDSLError
from causaldsl._base.occasions import Occasion, OccasionRecord
from causaldsl._base.results import FORMAT, RunRecord, plain
from causaldsl._language.canonical import text_digest
from causaldsl._language.clause import offering
from causaldsl._language.plan import CompiledPlan
from causaldsl._language.syntax import Name
from causaldsl._registration.changes import meaning, shared_meaning
from causaldsl._registration.lock import heads
from causaldsl._registration.standing import Standing
from causaldsl._registration.substance import analysis_substance, settings_substance
from causaldsl._running.hooks import Monitors

_Document = Mapping[str, Any]
_UNCHANGED = "give the file that `causaldsl run --out look.json` wrote at the look before, as it was written"


def result_digest(document: _Document) -> str:
    return text_digest(json.dumps({**document, "look": {**document["look"], "digest": ""}}, sort_keys=True))


def _hashes(plan: CompiledPlan) -> tuple[dict[str, str], dict[str, str]]:
    analyses, rules = {}, {}
    for analysis in plan.analyses:
        for clause in offering(analysis.clauses, Monitors):
            own = analysis_substance(analysis.without_settings())
            own = replace(own, clauses=tuple(each for each in own.clauses if each is not clause))
            settings = settings_substance(*[plan.settings.under(analysis)] * 2)[0]
            analyses[analysis.name] = text_digest(str((meaning(own), shared_meaning(settings), clause.statistic)))
            families = [str(each) for each in plan.multiplicity if Name(analysis.name) in each.members]
            rules[analysis.name] = text_digest(str((clause.text(), families)))
    return analyses, rules


def next_occasion(
    plan: CompiledPlan, lock: Standing | None, earlier: _Document | None, final: bool, blind: bool
) -> tuple[Occasion, OccasionRecord | None]:
    """There is no record where the plan has no looks."""
    analyses, rules = _hashes(plan)
    amendments = len(lock.record.amendments) if lock else 0
    if not analyses:
        if earlier is not None or final:
            cure = "put a rule such as `looks(n = (100, 200))` under an analysis, or leave out --after and --final"
            raise CausalDSLError("the plan has no looks", help=cure)
        return Occasion(), None
    record = OccasionRecord(1, final, None, (amendments,), analyses, rules)
    if earlier is None:
        return Occasion(1, final), record
    then = _record_in(earlier)
    for fault, cure in _faults(earlier, then, record, lock, blind):
        raise CausalDSLError(f"the earlier result {fault}", help=cure)
    record = replace(record, number=then.number + 1, after=then.digest, amendments=(*then.amendments, amendments))
    return Occasion(record.number, final, {each["name"]: each for each in earlier["analyses"]}), record


def same_occasion(document: _Document) -> tuple[Occasion, OccasionRecord | None]:
    """For running a published look again. It carries its own earlier looks."""
    if not document.get("look"):
        return Occasion(), None
    record = _record_in(document)
    return Occasion(record.number, record.final, {each["name"]: each for each in document["analyses"]}), record


def _record_in(document: _Document) -> OccasionRecord:
    try:
        record = OccasionRecord(**document["look"])
    except (KeyError, TypeError):
        raise CausalDSLError("the earlier result is not that of a look", help=_UNCHANGED) from None
    if record.digest != result_digest(document):
        raise CausalDSLError("the result was edited: its digest does not fit its contents", help=_UNCHANGED)
    return record


def _faults(
    earlier: _Document, then: OccasionRecord, now: OccasionRecord, lock: Standing | None, blind: bool
) -> Iterator[tuple[str, str]]:
    head = (earlier["registration"] or {}).get("head")
    if head not in (heads(lock.entries) if lock and lock.entries else [None, ""]):
        fault = f"was made under another lock, whose head is {head}" if head else "was made without this lock"
        yield fault, "every look must run under one lock, which may be amended but not frozen again"
    if earlier["blind"] != blind:
        yield (
            f"is {'not ' * blind}from a blind run",
            "a rehearsal can follow only a rehearsal, and a real look a real one",
        )
    is_amended = lock is not None and lock.intact and now.amendments[-1] > then.amendments[-1]
    for name in then.analyses:
        if then.analyses[name] != now.analyses.get(name):
            yield f"has looks of another analysis `{name}` than this plan's", "restore that analysis and its settings"
    for name in now.rules:
        if then.rules.get(name) != now.rules[name] and not is_amended:
            cure = "restore its `looks` and its family, or record the change with `causaldsl amend`"
            yield f"was made under another rule for `{name}`", cure


def sealed(record: RunRecord, look: OccasionRecord) -> RunRecord:
    """The record with its place, with each amendment that followed a look marked, and with its digest."""
    if status := record.registration:
        marked = [
            {**each, "after_look": sum(count < number for count in look.amendments) or None}
            for number, each in enumerate(status.amendments, 1)
        ]
        late = (
            f"amendment {number} was made after look {each['after_look']}"
            for number, each in enumerate(marked, 1)
            if each["after_look"]
        )
        record = replace(
            record, registration=replace(status, amendments=tuple(marked)), warnings=(*record.warnings, *late)
        )
    note = f"This is look {look.number} of a study with interim looks, for which this analysis makes no allowance."
    noted = (e if e.name in look.analyses else replace(e, notes=(*e.notes, note)) for e in record.analyses)
    record = replace(record, analyses=tuple(noted), look=look)
    return replace(record, look=replace(look, digest=result_digest({"format": FORMAT, **plain(record)})))
