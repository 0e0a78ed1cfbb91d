"""How a plan stands to the lock beside it."""

from __future__ import annotations

import itertools
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from causaldsl._errors import CausalDSLError, Problem, listing
from causaldsl._language.canonical import estimand_text
from causaldsl._language.plan import CompiledPlan
from causaldsl._plugins.registry import Registry
from causaldsl._registration.changes import by_name, compare
from causaldsl._registration.frozen import registered, with_frozen_defaults
from causaldsl._registration.lock import Entry, lock_path, read_lock
from causaldsl._results import Registration
from causaldsl._software import software

PRE_SPECIFIED, AMENDED, UNREGISTERED = "pre-specified", "amended", "unregistered"
_RECORD_IT = 'undo the change, or record it with `causaldsl amend PLAN --reason "..."`'


class LockMismatch(CausalDSLError):
    """The plan had to be the registered one, and is not."""


@dataclass(frozen=True)
class Standing:
    plan: CompiledPlan
    """The plan to run, with its frozen defaults."""
    labels: dict[str, str]
    """By analysis: `pre-specified`, `amended` or `unregistered`."""
    record: Registration
    """Where the lock cannot be trusted, its digest and time are empty."""
    warnings: tuple[str, ...]
    intact: bool
    """The lock is sound and the plan is its latest version. The software may differ."""
    notices: tuple[str, ...] = ()
    """Those of the warnings that are about the software and its defaults, and not about the plan."""
    entries: tuple[Entry, ...] = ()
    """Empty where the lock cannot be trusted."""


def standing(plan: CompiledPlan, plan_path: Path, registry: Registry, locked: bool) -> Standing | None:
    """None where there is no lock. With `locked`, that or any difference from the lock is a LockMismatch."""
    path = lock_path(plan_path)
    if not os.path.lexists(path):
        if locked:
            raise LockMismatch(f"there is no lock {path}", help=f"register the plan: causaldsl freeze {plan_path}")
        return None
    try:
        result = standing_to(read_lock(path), path.name, plan, registry)
    except CausalDSLError as error:
        if locked:
            raise LockMismatch(error.problems) from None
        record = Registration(path.name, "", "", changes=(error.problems[0].message,))
        warning = f"no analysis counts as registered, because {error.brief}"
        return Standing(plan, dict.fromkeys(by_name(plan), UNREGISTERED), record, (warning,), False)
    if locked and not result.intact:
        *first, last = (f"the plan differs from {path.name}: {each}" for each in result.record.changes)
        raise LockMismatch([*map(Problem, first), Problem(last, help=_RECORD_IT)])
    return result


def standing_to(entries: Sequence[Entry], name: str, plan: CompiledPlan, registry: Registry) -> Standing:
    """An analysis is pre-specified only if it is the same in the plan and in every entry of the lock called `name`."""
    versions = [registered(entry, name, registry) for entry in entries]
    latest = versions[-1]
    plan, notices = with_frozen_defaults(plan, entries[-1], latest.plan, registry)
    comparison = compare(latest.plan, plan)
    original = dict(comparison.kept)
    for later, earlier in itertools.pairwise(reversed(versions)):
        kept = compare(earlier.plan, later.plan).kept
        original = {now: kept[then] for now, then in original.items() if then in kept}
    labels = {
        each: PRE_SPECIFIED if each in original else AMENDED if each in comparison.kept else UNREGISTERED
        for each in by_name(plan)
    }
    # A name that has shifted to another analysis would not say which one is missing.
    omitted = [
        f"{each}: {estimand_text(by_name(latest.plan)[each])}" if each in labels else each
        for each in comparison.removed
    ]
    record = Registration(
        lock=name,
        digest=entries[-1].digest,
        frozen=entries[0].time,
        amendments=tuple(
            {key: getattr(entry, key) for key in ("time", "reason", "outcomes_seen", "digest", "changes")}
            for entry in entries[1:]
        ),
        changes=(*comparison.changes, *latest.faults),
        omitted=(*omitted, *(each for each in latest.unavailable if each not in labels)),
        software_changes=_software_changes(entries, software(plan, registry)),
    )
    if record.software_changes:
        notices.append(f"the software has changed since registration: {'; '.join(record.software_changes)}")
    warnings = (*_warnings(record, plan, labels), *notices)
    return Standing(plan, labels, record, warnings, not record.changes, tuple(notices), tuple(entries))


def _software_changes(entries: Sequence[Entry], now: Mapping[str, str]) -> tuple[str, ...]:
    """Against the first entry that names each package, so that an amendment does not hide an upgrade."""
    then = {package: version for entry in reversed(entries) for package, version in entry.software.items()}
    return tuple(f"{key} was {then[key]} and is now {now[key]}" for key in now if then.get(key, now[key]) != now[key])


def _warnings(record: Registration, plan: CompiledPlan, labels: Mapping[str, str]) -> list[str]:
    warnings = [f"not recorded in {record.lock}: {each}" for each in record.changes]
    if record.omitted:
        warnings.append(f"registered but left out: {listing(record.omitted, most=len(record.omitted))}")
    for family in plan.multiplicity:
        strays = [each.name for each in family.members if labels[each.name] == UNREGISTERED]
        if 0 < len(strays) < len(family.members):
            warnings.append(f"the adjusted p-values of {family} rest on the unregistered {listing(strays)}")
    return warnings
