"""The commands of pre-registration: freeze, diff, amend, sap and fmt."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import Any

from causaldsl._base.errors import CausalDSLError, printable
from causaldsl._base.files import write_file
from causaldsl._cli.common import (
    add_force,
    add_plan,
    add_tables,
    emit,
    plan_source,
    say,
    tables_given,
    told,
    warn,
)
from causaldsl._cli.locks import add_command
from causaldsl._lifecycle.locks import against_lock, compiled, plan_text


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
    from causaldsl._lifecycle.registering import freeze

    told(freeze(arguments.plan, arguments.data, tables=tables_given(arguments)))
    print(
        "The lock shows content, not date: deposit the head and digest with a registry, or use `causaldsl stamp`.",
        file=sys.stderr,
    )
    return 0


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
    from causaldsl._lifecycle.registering import amend

    tables, seen = tables_given(arguments), arguments.outcomes_seen
    told(amend(arguments.plan, arguments.reason, outcomes_seen=seen, data=arguments.data, tables=tables))
    return 0


def _sap(arguments: argparse.Namespace) -> int:
    from causaldsl._lifecycle.writing import sap

    options = {key: getattr(arguments, key) for key in ("format", "simulation", "force")}
    written = sap(plan_source(arguments), arguments.out, **options)
    warn(written._doubts)
    if written.path is None:
        emit(str(written), None)
    return 0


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
