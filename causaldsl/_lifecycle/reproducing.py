"""Running a published result again, and comparing every number."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from causaldsl._api import plan_in_lock
from causaldsl._base.errors import CausalDSLError, DataError, counted
from causaldsl._language.choices import MAIN_TABLE
from causaldsl._lifecycle.accounts import Reproduction
from causaldsl._lifecycle.locks import File, path_of
from causaldsl._plugins.registry import installed
from causaldsl._registration import reproduction
from causaldsl._registration.following import same_occasion
from causaldsl._registration.lock import heads, lock_path, read_lock, version_name

_MOST_SHOWN = 20


def reproduce(
    results: File,
    lock: File,
    data: Any = None,
    *,
    tables: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Reproduction:
    """Run the version of the plan that made the JSON file `results`. The other arguments are those of `run`."""
    path = path_of(lock, "lock")
    path = lock_path(path) if path.suffix == ".cdsl" else path
    published, whole = reproduction.read_published(path_of(results, "result")), read_lock(path)
    entries = reproduction.entries_behind(published, whole, str(path))
    since = f", which has {counted(later, 'later amendment')}" if (later := len(whole) - len(entries)) else ""
    lines = [f"plan: {version_name(len(entries) - 1)} in {path}{since}", f"head: {heads(entries)[-1]}"]
    if published.amendments is None:
        lines.append("registration: the results were made without a lock, so they may be older than this one")
    plan = plan_in_lock(path, entries, installed(), published.by_position)
    read, same_table = plan._read(data, tables), True
    for name, table in read.items():
        same, about = _table(published.tables.get(name, ("table", "recorded")), table.name, table.sha256())
        lines.append(f"{'data' if name == MAIN_TABLE else f'table {name}'}: {about}")
        same_table &= same

    def stopped(reason: str) -> Reproduction:
        return Reproduction(ok=False, differences=(reason,), _lines=(*lines, f"NOT REPRODUCED: {reason}"))

    try:
        place = same_occasion(published.document)
    except CausalDSLError as error:
        return stopped(error.problems[0].message)
    if place[0].number > 1:
        lines.append(f"look: {place[0].number}, which carries the earlier looks; reproduce those from their own files")
    try:
        fresh = plan._ready(read.pop(MAIN_TABLE, None), read, True).run(jobs, scheduler, published.blind, *place)
    except DataError as error:
        return stopped(f"the plan does not run on this table: {error.brief}")
    document = fresh.to_dict()
    found = reproduction.agreement(published, document)
    versions = "; ".join(reproduction.version_differences(published, document["software"]))
    lines += [f"software: {versions or 'the same versions'}", *_listed("may differ between releases", found.allowed)]
    lines += _listed("differs", found.differences)
    if published.blind:
        lines.append("BLIND RUN: the treatment was shuffled, so these estimates mean nothing")
    return Reproduction(
        ok=same_table and not found.differences,
        differences=found.differences,
        results=fresh,
        _lines=(*lines, _verdict(found, same_table)),
        _doubts=fresh.warnings,
    )


def _verdict(found: reproduction.Agreement, same_table: bool) -> str:
    numbers = counted(found.numbers, "number")
    if found.differences:
        return f"NOT REPRODUCED: {counted(len(found.differences), 'difference')} among {numbers} and their labels"
    if not same_table:
        return f"NOT REPRODUCED: the table is not the published one, though its {numbers} agree"
    return f"reproduced: {numbers} and their labels agree{', but for those above' if found.allowed else ''}"


def _table(published: tuple[str, str], name: str, sha256: str) -> tuple[bool, str]:
    """Whether the table may be the published one, and the words for it."""
    file, digest = published
    if sha256 == digest:
        return True, f"{name} has the published SHA-256"
    if file.startswith("the data frame"):
        return True, f"the results came from a data frame, so only the numbers can show that {name} is the same table"
    return (
        False,
        f"{name} differs from the published {file}: its SHA-256 is {sha256}, not {digest}",
    )


def _listed(lead: str, lines: Sequence[str]) -> Iterator[str]:
    yield from (f"{lead}: {each}" for each in lines[:_MOST_SHOWN])
    if len(lines) > _MOST_SHOWN:
        yield f"{lead}: {len(lines) - _MOST_SHOWN:,} more"
