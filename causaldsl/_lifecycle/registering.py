"""Freezing a plan, and amending it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from causaldsl._base.errors import CausalDSLError, Collector, Problem, listing
from causaldsl._base.files import write_file
from causaldsl._language.choices import MAIN_TABLE
from causaldsl._language.plan import CompiledPlan
from causaldsl._language.text import tidy
from causaldsl._lifecycle.accounts import Registered
from causaldsl._lifecycle.locks import File, against_lock, compiled, path_of, plan_text, rewrite_lock
from causaldsl._plugins.registry import installed
from causaldsl._registration.basis import Columns, TableColumns
from causaldsl._registration.columns import columns_in, in_table
from causaldsl._registration.freezing import new_entry, unsettled
from causaldsl._registration.lock import heads, lock_path, lock_text
from causaldsl._registration.standing import on_table
from causaldsl._sources import given_sources, read_tables

_NOT_STATED = 'neither --outcomes-seen nor --outcomes-not-seen was given, so the amendment says "not stated"'


def freeze(plan: File, data: Any = None, *, tables: Mapping[str, Any] | None = None) -> Registered:
    """Write the lock beside the plan's file. A lock is never overwritten.

    `data` and `tables`, as for `run`, fix the columns that each name stands for, and their kinds.
    """
    file = path_of(plan)
    text, whole = compiled(file)
    columns, notes = _columns(whole, data, tables)
    path, entry = lock_path(file), new_entry(whole, text, installed(), columns=columns)
    _create(path, lock_text([entry]), file)
    left_open = _left_open(whole, columns) if data is not None or tables else ()
    head = heads([entry])[0]
    return Registered(
        lock=path,
        head=head,
        digest=entry.digest,
        _lines=(f"wrote {path}", *_described(columns), f"head {head}", f"digest {entry.digest}"),
        _doubts=(*notes, *whole.warnings, *unsettled(whole, installed(), columns), *left_open),
    )


def amend(
    plan: File,
    reason: str,
    *,
    outcomes_seen: bool | None = None,
    data: Any = None,
    tables: Mapping[str, Any] | None = None,
) -> Registered:
    """Record in the lock how the plan's file has changed, why, and whether outcome data had been seen."""
    if not (outcomes_seen is None or isinstance(outcomes_seen, bool)):
        raise CausalDSLError(f"`outcomes_seen` cannot be {outcomes_seen!r}", help="give True, False or None")
    # Bytes that the shell could not decode have no place in a UTF-8 file.
    reason = " ".join(tidy(reason).split()).encode(errors="backslashreplace").decode()
    if not reason:
        raise CausalDSLError("the reason is empty", help="say why the plan changed")
    file = path_of(plan)
    text, standing = plan_text(file)[0], against_lock(file)[1]
    whole, entries, path = standing.plan, standing.entries, lock_path(file)
    fixed, (found, notes) = dict(entries[-1].tables), _columns(whole, data, tables)
    changes = list(on_table(standing, found).record.changes)
    for table, columns in found.items():
        if fresh := fixed.setdefault(table, Columns()).lacks(columns):
            changes.append(in_table(table, f"columns fixed for {listing(fresh)}"))
        fixed[table] = fixed[table].updated(columns)
    if not changes:
        raise CausalDSLError(f"{file} does not differ from {path.name}", help="edit the plan first")
    entry = new_entry(whole, text, standing.registry, reason, outcomes_seen, changes, fixed)
    rewrite_lock(path, entries, [*entries, entry])
    doubts: list[Problem | str] = [
        *notes,
        *whole.warnings,
        *unsettled(whole, standing.registry, entry.tables),
        *standing.notices,
    ]
    if outcomes_seen is None:
        doubts.append(_NOT_STATED)
    elif not outcomes_seen and any(each.outcomes_seen for each in entries):
        doubts.append("an earlier amendment records that outcomes had been seen")
    head, recorded = heads([*entries, entry])[-1], f"recorded amendment {len(entries)} in {path}:"
    lines = (recorded, *(f"  {each}" for each in changes), f"head {head}", f"digest {entry.digest}")
    return Registered(
        lock=path, head=head, digest=entry.digest, changes=tuple(changes), _lines=lines, _doubts=tuple(doubts)
    )


def _columns(plan: CompiledPlan, data: Any, tables: Mapping[str, Any] | None) -> tuple[TableColumns, list[str]]:
    """Those of the tables given, and their readers' notes. The plan's own files are not opened."""
    read, collector = read_tables(plan, given_sources(plan, data, tables), only_given=True), Collector()
    columns = columns_in(plan, read, collector)
    collector.finish()
    return columns, [note for table in read.values() for note in table.notes]


def _left_open(plan: CompiledPlan, fixed: TableColumns) -> Iterator[str]:
    for name in (each for each in plan.by_table() if each not in fixed):
        flag = "--data FILE" if name == MAIN_TABLE else f"--table {name}=FILE"
        yield f"the columns of the table `{name}` are not fixed; to fix them, give {flag} to `amend`"


def _described(tables: TableColumns) -> Iterator[str]:
    for table, columns in tables.items():
        if len(tables) > 1 or table != MAIN_TABLE:
            yield f"table {table}"
        for name, headers in columns.names.items():
            kinds = (f"{header} ({columns.kinds.get(header, 'kind not fixed')})" for header in headers)
            yield f"  {name}: {', '.join(kinds)}"


def _create(path: Path, content: str, plan: Path) -> None:
    """Claim the name before writing, so that of two commands at once only one succeeds."""
    try:
        path.touch(exist_ok=False)
    except FileExistsError:
        cure = f'to record a change: causaldsl amend {plan} --reason "..."'
        raise CausalDSLError(f"{path} exists, and a lock is never overwritten", help=cure) from None
    except OSError as error:
        raise CausalDSLError(f"cannot write {path}: {error.strerror}", help="check the folder's permissions") from None
    try:
        write_file(path, content)
    except BaseException:
        path.unlink()
        raise
