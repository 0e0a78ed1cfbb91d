"""The commands of pre-registration: freeze, verify, diff, amend, sap and fmt."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from causaldsl._cli.common import add_force, add_plan, check_outputs, emit, plan_source, warn, write_file
from causaldsl._errors import CausalDSLError, counted, printable

if TYPE_CHECKING:
    from causaldsl._language.plan import CompiledPlan
    from causaldsl._registration.standing import Standing

_Handler = Callable[[argparse.Namespace], int]
_SAP_FORMATS = {".md": "markdown", ".markdown": "markdown", ".txt": "markdown", ".html": "html", ".htm": "html",
                ".docx": "docx"}  # fmt: skip


def add_commands(commands: Any) -> None:
    def command(name: str, handler: _Handler, summary: str) -> argparse.ArgumentParser:
        parser = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        parser.set_defaults(handler=lambda arguments: _with_damage_as_mismatch(handler, arguments))
        return parser

    plan: dict[str, Any] = {"type": Path, "metavar": "PLAN", "help": "a .cdsl file"}
    command("freeze", _freeze, "write the plan's lock and print its digest").add_argument("plan", **plan)

    parser = command("verify", _verify, "check that a plan is the one in its lock")
    parser.add_argument("plan", **plan)
    parser.add_argument("--digest", help="the digest that the registry holds")

    parser = command("diff", _diff, "say how a plan differs from its lock, or from another plan")
    parser.add_argument("first", type=Path, metavar="PLAN", help="a plan, or the older of two plans or locks")
    parser.add_argument("second", type=Path, nargs="?", metavar="NEWER", help="a plan or a lock")

    parser = command("amend", _amend, "record the plan's changes in its lock")
    parser.add_argument("plan", **plan)
    parser.add_argument("--reason", required=True, help="why the plan changed")
    seen = parser.add_mutually_exclusive_group()
    for flag, value, text in (("seen", True, "outcome data had been seen"), ("not-seen", False, "none had been seen")):
        seen.add_argument(f"--outcomes-{flag}", dest="outcomes_seen", action="store_const", const=value, help=text)

    parser = command("sap", _sap, "write the statistical analysis plan as a document")
    add_plan(parser)
    parser.add_argument("--out", type=Path, metavar="FILE", help="a .md, .html or .docx file")
    parser.add_argument("--format", choices=("markdown", "html", "docx"), help="default: from FILE, or else markdown")
    add_force(parser)

    parser = command("fmt", _fmt, "lay out a plan's text, keeping its comments and its digest")
    add_plan(parser)
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--write", action="store_true", help="rewrite the file")
    mode.add_argument("--check", action="store_true", help="exit with status 1 if the layout would change")


def _with_damage_as_mismatch(handler: _Handler, arguments: argparse.Namespace) -> int:
    from causaldsl._registration.lock import DamagedLock

    try:
        return handler(arguments)
    except DamagedLock as error:
        print(error, file=sys.stderr)
        return 1


def _freeze(arguments: argparse.Namespace) -> int:
    from causaldsl._plugins.registry import installed
    from causaldsl._registration.freezing import new_entry, unsettled
    from causaldsl._registration.lock import lock_path, lock_text

    text, plan = _compiled(arguments.plan)
    path, entry = lock_path(arguments.plan), new_entry(plan, text, installed())
    _create(path, lock_text([entry]), arguments.plan)
    warn([*plan.warnings, *unsettled(plan, installed())])
    _say([f"wrote {path}", f"digest {entry.digest}"])
    print(
        "The lock shows content, not date: deposit the digest with a registry or in a signed commit.", file=sys.stderr
    )
    return 0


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


def _verify(arguments: argparse.Namespace) -> int:
    from causaldsl._registration.lock import version_name

    standing = _against_lock(arguments.plan)[1]
    record, entries = standing.record, standing.entries
    warn(standing.notices)
    if standing.intact:
        lines = [f"{arguments.plan} matches {record.lock} ({version_name(len(entries) - 1)}, {entries[-1].time})"]
    else:
        lines = [f"{arguments.plan} differs from {record.lock}:", *(f"  {each}" for each in record.changes)]
    lines.append(f"{'digest' if standing.intact else 'registered digest'} {record.digest}")
    matches = True
    if arguments.digest is not None:
        given = arguments.digest.strip().lower().removeprefix("sha256:")
        positions = [position for position, entry in enumerate(entries) if entry.digest == given]
        matches = bool(positions)
        if not positions:
            short = "" if len(given) == len(record.digest) else f": a digest has {len(record.digest)} characters"
            lines.append(f"the given digest does not match any version in {record.lock}{short}")
        else:
            later = len(entries) - 1 - positions[0]
            rest = f"it does not cover the {counted(later, 'later amendment')}" if later else "it is the latest"
            lines.append(f"the given digest is that of {version_name(positions[0])}; {rest}")
    _say(lines)
    return 0 if standing.intact and matches else 1


def _diff(arguments: argparse.Namespace) -> int:
    if arguments.second is None:
        standing = _against_lock(arguments.first)[1]
        warn(standing.notices)
        changes = standing.record.changes
    else:
        changes = _changes_between(arguments.first, arguments.second)
    _say(changes or ["no differences"])
    return 0


def _changes_between(*paths: Path) -> tuple[str, ...]:
    """A lock stands for its latest version, and lends its frozen defaults to a plan that it is compared with."""
    from causaldsl._plugins.registry import installed
    from causaldsl._registration.changes import compare
    from causaldsl._registration.frozen import registered, with_frozen_defaults
    from causaldsl._registration.lock import read_lock

    entries = {path: read_lock(path)[-1] for path in paths if path.suffix == ".lock"}
    versions = {path: registered(entry, path.name, installed()) for path, entry in entries.items()}
    plans = []
    for path in paths:
        plan = versions[path].plan if path in versions else _compiled(path)[1]
        for lock in entries if path not in entries else ():
            plan = with_frozen_defaults(plan, entries[lock], versions[lock].plan, installed())[0]
        plans.append(plan)
    return (*compare(*plans).changes, *(fault for version in versions.values() for fault in version.faults))


def _amend(arguments: argparse.Namespace) -> int:
    from causaldsl._language.text import tidy
    from causaldsl._plugins.registry import installed
    from causaldsl._registration.freezing import new_entry, unsettled
    from causaldsl._registration.lock import lock_path, lock_text, read_lock

    # Bytes that the shell could not decode have no place in a UTF-8 file.
    reason = " ".join(tidy(arguments.reason).split()).encode(errors="backslashreplace").decode()
    if not reason:
        raise CausalDSLError("the reason is empty", help="say why the plan changed")
    text, standing = _against_lock(arguments.plan)
    entries = standing.entries
    path, changes, seen = lock_path(arguments.plan), standing.record.changes, arguments.outcomes_seen
    if standing.intact:
        raise CausalDSLError(f"{arguments.plan} does not differ from {path.name}", help="edit the plan first")
    entry = new_entry(standing.plan, text, installed(), reason, seen, changes)
    if read_lock(path) != entries:
        raise CausalDSLError(f"{path} changed while it was being amended", help="run the command again")
    write_file(path, lock_text([*entries, entry]))
    warn([*standing.plan.warnings, *unsettled(standing.plan, installed()), *standing.notices])
    if seen is None:
        warn(['neither --outcomes-seen nor --outcomes-not-seen was given, so the amendment says "not stated"'])
    elif not seen and any(each.outcomes_seen for each in entries):
        warn(["an earlier amendment records that outcomes had been seen"])
    _say(
        [f"recorded amendment {len(entries)} in {path}:", *(f"  {each}" for each in changes), f"digest {entry.digest}"]
    )
    return 0


def _sap(arguments: argparse.Namespace) -> int:
    from causaldsl._documents.sap import render_sap
    from causaldsl._plugins.registry import installed
    from causaldsl._registration.lock import lock_path
    from causaldsl._registration.standing import standing

    source, out = plan_source(arguments), arguments.out
    form = _sap_format(arguments.format, out)
    plan = _compiled(source)[1]
    path = source if isinstance(source, Path) else None
    data = path and plan.settings.data_file and path.parent / plan.settings.data_file
    check_outputs([out], arguments.force, [path, path and lock_path(path), data])
    state = standing(plan, path, installed(), locked=False) if path else None
    document = render_sap(state.plan if state else plan, state, installed(), form)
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
    text, name = _text(source)
    result = laid_out(text, name)
    if not (arguments.write or arguments.check):
        emit("\n".join(map(printable, result.split("\n"))) if sys.stdout.isatty() else result, None)
    elif result != text and arguments.check:
        _say([f"{name} is not laid out; run: causaldsl fmt {name} --write"])
        return 1
    elif result != text:
        write_file(Path(source), result)
    return 0


def _text(source: str | Path) -> tuple[str, str]:
    """The plan's text, and what messages call it."""
    from causaldsl._language.text import read_plan

    if isinstance(source, Path) and source.suffix == ".lock":
        raise CausalDSLError(f"{source} is a lock, not a plan", help=f"name the plan: {source.with_suffix('.cdsl')}")
    return (read_plan(source), str(source)) if isinstance(source, Path) else (source, "-e")


def _compiled(source: str | Path) -> tuple[str, CompiledPlan]:
    from causaldsl._language.compiler import compile_plan
    from causaldsl._plugins.registry import installed

    text, name = _text(source)
    return text, compile_plan(text, name, installed())


def _against_lock(plan_path: Path) -> tuple[str, Standing]:
    from causaldsl._plugins.registry import installed
    from causaldsl._registration.lock import lock_path, read_lock
    from causaldsl._registration.standing import standing_to

    text, plan = _compiled(plan_path)
    path = lock_path(plan_path)
    if not os.path.lexists(path):
        raise CausalDSLError(f"there is no lock {path}", help=f"register the plan: causaldsl freeze {plan_path}")
    return text, standing_to(read_lock(path), path.name, plan, installed())


def _say(lines: Iterable[str]) -> None:
    for line in lines:
        print(printable(line))
