"""How a plan stands to the lock beside it."""

from __future__ import annotations

import itertools
import os
import re
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from causaldsl._base.errors import CausalDSLError, Problem, listing
from causaldsl._base.results import Registration, Removed
from causaldsl._language.canonical import estimand_text
from causaldsl._language.compiler import compile_what_stands
from causaldsl._language.plan import Analysis, CompiledPlan
from causaldsl._plugins.registry import Registry
from causaldsl._registration.basis import Part, TableColumns
from causaldsl._registration.changes import Comparison, by_name, compare
from causaldsl._registration.columns import column_changes
from causaldsl._registration.frozen import (
    Compiler,
    Version,
    as_frozen,
    held_plan,
    recompiled,
    registered,
    with_frozen_defaults,
)
from causaldsl._registration.lock import Entry, heads, lock_path, read_lock
from causaldsl._registration.providers import code_changes, parts_in_use, provider_changes
from causaldsl._software import software

PRE_SPECIFIED, AMENDED, UNREGISTERED = "pre-specified", "amended", "unregistered"
_RECORD_IT = 'undo the change, or record it with `causaldsl amend PLAN --reason "..."`'


class LockMismatch(CausalDSLError):
    """The plan had to be the registered one, and is not."""


@dataclass(frozen=True)
class Standing:
    plan: CompiledPlan
    """The plan to run, with its frozen defaults and its rule for the order of rows."""
    registry: Registry
    """What to run it with: the lock's formulas and defaults are in place of today's."""
    labels: dict[str, str]
    """By analysis: `pre-specified`, `amended` or `unregistered`."""
    record: Registration
    """Where the lock cannot be trusted, its digest and time are empty."""
    notices: tuple[str, ...] = ()
    """Those of the warnings that are about the software and its defaults, and not about the plan."""
    entries: tuple[Entry, ...] = ()
    """Empty where the lock cannot be trusted. Each has the `release` that wrote it."""
    fault: str = ""
    """Why the lock cannot be trusted."""

    @property
    def intact(self) -> bool:
        """The lock is sound and the plan is its latest version. The software may differ."""
        return not self.record.changes

    def frozen_before(self, release: str) -> bool:
        """Whether a version of causaldsl older than `release` first froze the plan, whatever amended it since."""
        return bool(self.entries) and _numbers(self.record.release) < _numbers(release)

    @property
    def warnings(self) -> tuple[str, ...]:
        if self.fault:
            return (f"no analysis counts as registered, because {self.fault}",)
        return (*_warnings(self.record, self.plan, self.labels), *self.notices)

    def insist(self, subject: str = "the plan", cure: str = _RECORD_IT) -> None:
        """Raise a LockMismatch unless the plan is intact."""
        if not self.intact:
            *first, last = (f"{subject} differs from {self.record.lock}: {each}" for each in self.record.changes)
            raise LockMismatch([*map(Problem, first), Problem(last, help=cure)])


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
        return Standing(plan, registry, dict.fromkeys(by_name(plan), UNREGISTERED), record, fault=error.brief)
    if locked:
        result.insist()
    return result


def standing_to(
    entries: Sequence[Entry],
    name: str,
    plan: CompiledPlan,
    registry: Registry,
    compiler: Compiler = compile_what_stands,
) -> Standing:
    """An analysis is pre-specified only if it is the same in the plan and in every entry of the lock called `name`."""
    registry, notices = as_frozen(registry, entries)
    if notices:
        plan = recompiled(plan, registry)
    versions = [registered(entry, name, registry, compiler) for entry in entries]
    latest = versions[-1]
    plan, drift = with_frozen_defaults(plan, entries[-1], latest.plan, registry, compiler)
    guesses = _numbers(entries[0].release) < [0, 3, 0]
    plan = replace(
        plan, settings=replace(plan.settings, by_position=entries[0].by_position, guesses_assignment=guesses)
    )
    parts, versions_now = parts_in_use(plan, registry), software(plan, registry)
    comparison = _since(entries[-1], latest, plan, parts, {})
    amendments = [
        _since(then, earlier, later.plan, now.basis.parts if now.basis else {}, now.tables)
        for (then, earlier), (now, later) in itertools.pairwise(zip(entries, versions, strict=True))
    ]
    original = dict(comparison.kept)
    for amendment in reversed(amendments):
        original = {now: amendment.kept[then] for now, then in original.items() if then in amendment.kept}
    labels = {
        each: PRE_SPECIFIED if each in original else AMENDED if each in comparison.kept else UNREGISTERED
        for each in by_name(plan)
    }
    omitted = [_told_apart(by_name(latest.plan)[each], labels) for each in comparison.removed]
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
        software_changes=(*_software_changes(entries, versions_now), *code_changes(entries, parts, versions_now)),
        removed=tuple(_removed(versions, amendments, labels)),
        head=heads(entries)[-1],
        release=entries[0].release,
    )
    notices += drift
    if record.software_changes:
        notices.append(f"the software has changed since registration: {'; '.join(record.software_changes)}")
    return Standing(plan, registry, labels, record, tuple(notices), tuple(entries))


def standing_of(entries: Sequence[Entry], name: str, registry: Registry) -> tuple[str, Standing]:
    """The text and the standing of the plan that the lock itself holds."""
    text, plan = held_plan(entries, name, registry)
    return text, standing_to(entries, name, plan, registry)


def on_table(state: Standing, found: TableColumns) -> Standing:
    """The standing on a table. An analysis whose columns are not those that the lock fixed is unregistered."""
    if not state.entries:
        return state
    fixed, plan = state.entries[-1].tables, state.plan
    changes = {each.name: column_changes(each, plan.settings, fixed, found) for each in plan.analyses}
    said = dict.fromkeys(each for lines in changes.values() for each in lines)
    return replace(
        state,
        labels={name: UNREGISTERED if changes[name] else label for name, label in state.labels.items()},
        record=replace(state.record, changes=(*state.record.changes, *said)),
    )


def _numbers(release: str) -> list[int]:
    return [int(each) for each in re.findall(r"[0-9]{1,9}", release)[:3]]


def _since(
    entry: Entry, old: Version, new: CompiledPlan, parts: Mapping[str, Part], columns: TableColumns
) -> Comparison:
    """From `old`, the entry's plan, to `new` with those parts and columns."""
    comparison = compare(old.plan, new, old.unavailable)
    changes, kept = list(comparison.changes), dict(comparison.kept)
    for analysis in (each for each in new.analyses if each.name in comparison.kept or each.name in old.unavailable):
        departures = [
            *provider_changes(analysis, entry, parts),
            *column_changes(analysis, new.settings, entry.tables, columns),
        ]
        changes += [f"{analysis.name}: {each}" for each in departures]
        if departures:
            kept.pop(analysis.name, None)
    return replace(comparison, changes=tuple(changes), kept=kept)


def _told_apart(absent: Analysis, present: Container[str]) -> str:
    """A name that has shifted to another analysis would not say which one is missing."""
    return f"{absent.name}: {estimand_text(absent)}" if absent.name in present else absent.name


def _removed(
    versions: Sequence[Version], amendments: Sequence[Comparison], present: Container[str]
) -> Iterator[Removed]:
    """The analyses that amendments took out, less those that were put back as they were."""
    latest = versions[-1]
    for number, (earlier, later, amendment) in enumerate(zip(versions, versions[1:], amendments, strict=False), 1):
        restored = compare(earlier.plan, latest.plan).kept.values() if amendment.removed else ()
        for name in (each for each in amendment.removed if each not in restored and each not in later.unavailable):
            analysis = by_name(earlier.plan)[name]
            yield Removed(_told_apart(analysis, present), analysis.estimand.name, analysis.role, number)
        for name in sorted(earlier.unavailable.keys() - later.unavailable.keys() - by_name(later.plan).keys()):
            yield Removed(name, "", None, number)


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
