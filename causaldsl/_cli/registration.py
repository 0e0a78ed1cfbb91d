"""The commands of pre-registration: freeze, diff, amend, sap and fmt."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from causaldsl._base.errors import CausalDSLError, Collector, listing, printable
from causaldsl._cli.common import (
    add_force,
    add_plan,
    add_tables,
    check_outputs,
    emit,
    plan_source,
    say,
    tables_given,
    warn,
    write_file,
)
from causaldsl._cli.locks import add_command, against_lock, compiled, plan_text, rewrite_lock
from causaldsl._language.choices import MAIN_TABLE
from causaldsl._sources import files_of, given_sources, read_tables

if TYPE_CHECKING:
    from causaldsl._language.plan import CompiledPlan
    from causaldsl._registration.basis import TableColumns

_SAP_FORMATS = {".md": "markdown", ".markdown": "markdown", ".txt": "markdown", ".html": "html", ".htm": "html",
                ".docx": "docx"}  # fmt: skip


def add_commands(commands: Any) -> None:
    plan: dict[str, Any] = {"type": Path, "metavar": "PLAN", "help": "a .cdsl file"}
    data: dict[str, Any] = {"metavar": "FILE", "help": "fix the columns that each name stands for, and their kinds"}
    parser = add_command(commands, "freeze", _freeze, "write the plan's lock and print its digest")
    parser.add_argument("plan", **plan)
    parser.add_argument("--data", **data)
    add_tables(parser, "the same for a further table")

    parser = add_command(commands, "diff", _diff, "say how a plan differs from its lock, or from another plan")
    parser.add_argument("first", type=Path, metavar="PLAN", help="a plan, or the older of two plans or locks")
    parser.add_argument("second", type=Path, nargs="?", metavar="NEWER", help="a plan or a lock")

    parser = add_command(commands, "amend", _amend, "record the plan's changes in its lock")
    parser.add_argument("plan", **plan)
    parser.add_argument("--reason", required=True, help="why the plan changed")
    parser.add_argument("--data", **data)
    add_tables(parser, "the same for a further table")
    seen = parser.add_mutually_exclusive_group()
    for flag, value, text in (("seen", True, "outcome data had been seen"), ("not-seen", False, "none had been seen")):
        seen.add_argument(f"--outcomes-{flag}", dest="outcomes_seen", action="store_const", const=value, help=text)

    parser = add_command(commands, "sap", _sap, "write the statistical analysis plan as a document")
    add_plan(parser)
    parser.add_argument("--out", type=Path, metavar="FILE", help="a .md, .html or .docx file")
    parser.add_argument("--format", choices=("markdown", "html", "docx"), help="default: from FILE, or else markdown")
    parser.add_argument("--simulation", type=Path, metavar="FILE.json", help="write the sample size from this")
    add_force(parser)

    parser = add_command(commands, "fmt", _fmt, "lay out a plan's text, keeping its comments and its digest")
    add_plan(parser)
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--write", action="store_true", help="rewrite the file")
    mode.add_argument("--check", action="store_true", help="exit with status 1 if the layout would change")


def _freeze(arguments: argparse.Namespace) -> int:
    from causaldsl._plugins.registry import installed
    from causaldsl._registration.freezing import new_entry, unsettled
    from causaldsl._registration.lock import heads, lock_path, lock_text

    text, plan = compiled(arguments.plan)
    columns = _columns(plan, arguments)
    path, entry = lock_path(arguments.plan), new_entry(plan, text, installed(), columns=columns)
    _create(path, lock_text([entry]), arguments.plan)
    warn([*plan.warnings, *unsettled(plan, installed(), columns), *_left_open(plan, columns, arguments)])
    say([f"wrote {path}", *_described(columns), f"head {heads([entry])[0]}", f"digest {entry.digest}"])
    print(
        "The lock shows content, not date: deposit the head and digest with a registry, or use `causaldsl stamp`.",
        file=sys.stderr,
    )
    return 0


def _columns(plan: CompiledPlan, arguments: argparse.Namespace) -> TableColumns:
    """Those of the tables on the command line. The plan's own files are not opened."""
    from causaldsl._registration.columns import columns_in

    sources, collector = given_sources(plan, arguments.data, tables_given(arguments)), Collector()
    tables = read_tables(plan, sources, only_given=True)
    columns = columns_in(plan, tables, collector)
    collector.finish()
    warn(note for table in tables.values() for note in table.notes)
    return columns


def _left_open(plan: CompiledPlan, fixed: TableColumns, arguments: argparse.Namespace) -> Iterator[str]:
    """Where some tables were given, a warning for each of the others."""
    for name in (each for each in plan.by_table() if each not in fixed and (arguments.data or arguments.table)):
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


def _diff(arguments: argparse.Namespace) -> int:
    if arguments.second is None:
        standing = against_lock(arguments.first)[1]
        warn(standing.notices)
        changes = standing.record.changes
    else:
        changes = _changes_between(arguments.first, arguments.second)
    say(changes or ["no differences"])
    return 0


def _changes_between(*paths: Path) -> tuple[str, ...]:
    """A lock stands for its latest version, and lends its frozen defaults to a plan that it is compared with."""
    from causaldsl._plugins.registry import installed
    from causaldsl._registration.basis import basis_changes
    from causaldsl._registration.changes import compare
    from causaldsl._registration.frozen import as_frozen, registered, with_frozen_defaults
    from causaldsl._registration.lock import read_lock

    locks = {path: read_lock(path) for path in paths if path.suffix == ".lock"}
    entries = {path: lock[-1] for path, lock in locks.items()}
    versions = {path: registered(lock[-1], path.name, as_frozen(installed(), lock)[0]) for path, lock in locks.items()}
    plans = []
    for path in paths:
        plan = versions[path].plan if path in versions else compiled(path)[1]
        for lock in entries if path not in entries else ():
            plan = with_frozen_defaults(plan, entries[lock], versions[lock].plan, installed())[0]
        plans.append(plan)
    faults = (fault for version in versions.values() for fault in version.faults)
    bases = [entry.basis for entry in entries.values() if entry.basis]
    return (*compare(plans[0], plans[1]).changes, *(basis_changes(*bases) if len(bases) == 2 else ()), *faults)


def _amend(arguments: argparse.Namespace) -> int:
    from causaldsl._language.text import tidy
    from causaldsl._registration.basis import Columns
    from causaldsl._registration.columns import in_table
    from causaldsl._registration.freezing import new_entry, unsettled
    from causaldsl._registration.lock import heads, lock_path
    from causaldsl._registration.standing import on_table

    # Bytes that the shell could not decode have no place in a UTF-8 file.
    reason = " ".join(tidy(arguments.reason).split()).encode(errors="backslashreplace").decode()
    if not reason:
        raise CausalDSLError("the reason is empty", help="say why the plan changed")
    text, standing = plan_text(arguments.plan)[0], against_lock(arguments.plan)[1]
    plan, entries, path = standing.plan, standing.entries, lock_path(arguments.plan)
    fixed, found, seen = dict(entries[-1].tables), _columns(plan, arguments), arguments.outcomes_seen
    changes = list(on_table(standing, found).record.changes)
    for table, columns in found.items():
        if fresh := fixed.setdefault(table, Columns()).lacks(columns):
            changes.append(in_table(table, f"columns fixed for {listing(fresh)}"))
        fixed[table] = fixed[table].updated(columns)
    if not changes:
        raise CausalDSLError(f"{arguments.plan} does not differ from {path.name}", help="edit the plan first")
    entry = new_entry(plan, text, standing.registry, reason, seen, changes, fixed)
    rewrite_lock(path, entries, [*entries, entry])
    warn([*plan.warnings, *unsettled(plan, standing.registry, entry.tables), *standing.notices])
    if seen is None:
        warn(['neither --outcomes-seen nor --outcomes-not-seen was given, so the amendment says "not stated"'])
    elif not seen and any(each.outcomes_seen for each in entries):
        warn(["an earlier amendment records that outcomes had been seen"])
    say([f"recorded amendment {len(entries)} in {path}:", *(f"  {each}" for each in changes)])
    say([f"head {heads([*entries, entry])[-1]}", f"digest {entry.digest}"])
    return 0


def _sap(arguments: argparse.Namespace) -> int:
    from causaldsl._documents.sap import render_sap
    from causaldsl._plugins.registry import installed
    from causaldsl._registration.lock import lock_path
    from causaldsl._registration.standing import standing

    source, out = plan_source(arguments), arguments.out
    form = _sap_format(arguments.format, out)
    plan = compiled(source)[1]
    path = source if isinstance(source, Path) else None
    check_outputs(
        [out], arguments.force, [arguments.simulation, path, path and lock_path(path), *files_of(plan, path).values()]
    )
    state = standing(plan, path, installed(), locked=False) if path else None
    running, sample_size = state.plan if state else plan, []
    if arguments.simulation:
        from causaldsl._simulate.sample_size import sample_size_blocks

        sample_size = sample_size_blocks(arguments.simulation, [running, plan])
    document = render_sap(running, state, state.registry if state else installed(), form, sample_size)
    warn([*plan.warnings, *(state.warnings if state else ())])
    if isinstance(document, bytes):
        write_file(out, document)
    else:
        emit(document, out)
    return 0


def _sap_format(asked: str | None, out: Path | None) -> str:
    implied = _SAP_FORMATS.get(out.suffix.lower()) if out else None
    if out and not (asked or implied):
        raise CausalDSLError(f"cannot tell the format of {out}", help="end its name in .md, .html or .docx")
    if asked and implied and asked != implied:
        raise CausalDSLError(f"{out} is not a name for {asked}", help="change the name, or leave out --format")
    if asked == "docx" and out is None:
        raise CausalDSLError("a Word document needs a file", help="add --out sap.docx")
    return asked or implied or "markdown"


def _fmt(arguments: argparse.Namespace) -> int:
    from causaldsl._language.layout import laid_out

    source = plan_source(arguments)
    if not isinstance(source, Path) and (arguments.write or arguments.check):
        raise CausalDSLError("--write and --check need a file", help="name the plan's file in place of -e")
    text, name = plan_text(source)
    result = laid_out(text, name)
    if not (arguments.write or arguments.check):
        emit("\n".join(map(printable, result.split("\n"))) if sys.stdout.isatty() else result, None)
    elif result != text and arguments.check:
        say([f"{name} is not laid out; run: causaldsl fmt {name} --write"])
        return 1
    elif result != text:
        write_file(Path(source), result)
    return 0
