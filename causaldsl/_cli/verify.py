"""The commands `verify` and `stamp`: what a lock holds, and since when."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from causaldsl._base.errors import counted
from causaldsl._cli.common import say, warn
from causaldsl._cli.locks import add_command, against_lock, rewrite_lock

if TYPE_CHECKING:
    from causaldsl._registration.lock import Entry
    from causaldsl._registration.standing import Standing

_Finding = tuple[bool, str]
"""Whether a check held, and the line that says so."""


def add_commands(commands: Any) -> None:
    plan: dict[str, Any] = {"type": Path, "metavar": "PLAN", "help": "a .cdsl file, or its lock"}
    trust: dict[str, Any] = {"type": Path, "metavar": "ROOT.pem", "help": "the timestamp authority's root certificate"}

    parser = add_command(commands, "verify", _verify, "check that a plan is the one in its lock")
    parser.add_argument("plan", **plan)
    parser.add_argument("--digest", help="the digest or head that the registry holds")
    parser.add_argument("--trust", **trust)

    parser = add_command(commands, "stamp", _stamp, "get an RFC 3161 timestamp for a plan's lock")
    parser.add_argument("plan", **plan)
    parser.add_argument("--authority", required=True, metavar="URL", help="where to send the lock's head")
    parser.add_argument("--trust", **trust)
    parser.add_argument("--timeout", type=float, default=30, metavar="SECONDS", help="how long to wait (default: 30)")


def _verify(arguments: argparse.Namespace) -> int:
    from causaldsl._registration.lock import version_name

    standing = against_lock(arguments.plan)[1]
    record, entries = standing.record, standing.entries
    warn(standing.notices)
    findings = _timestamps(entries, arguments.trust)
    if arguments.digest is not None:
        findings.append(_deposit(arguments.digest, standing))
    version = f"({version_name(len(entries) - 1)}, {entries[-1].time})"
    if not standing.intact:
        lines = [f"{arguments.plan} differs from {record.lock}:", *(f"  {each}" for each in record.changes)]
    elif arguments.plan.suffix == ".lock":
        lines = [f"{arguments.plan} is sound {version}"]
    else:
        lines = [f"{arguments.plan} matches {record.lock} {version}"]
    lines += [f"head {record.head}", f"{'digest' if standing.intact else 'registered digest'} {record.digest}"]
    say([*lines, *(line for _, line in findings)])
    return 0 if standing.intact and all(held for held, _ in findings) else 1


def _deposit(deposited: str, standing: Standing) -> _Finding:
    from causaldsl._registration.lock import heads, version_name

    entries, given = standing.entries, deposited.strip().lower().removeprefix("sha256:")
    for noun, known in (("digest", [each.digest for each in entries]), ("head", heads(entries))):
        if given in known:
            position = known.index(given)
            return True, f"the given {noun} is that of {version_name(position)}; {_reach(position, entries)}"
    length = len(standing.record.digest)
    short = "" if len(given) == length else f": a digest has {length} characters"
    return False, f"the given digest does not match any version in {standing.record.lock}{short}"


def _reach(position: int, entries: Sequence[Entry]) -> str:
    later = len(entries) - 1 - position
    return f"it does not cover the {counted(later, 'later amendment')}" if later else "it is the latest"


def _timestamps(entries: Sequence[Entry], trust: Path | None) -> list[_Finding]:
    """A stamp for other content always fails. Under `trust`, so does a lock that no trusted authority has stamped."""
    from causaldsl._registration import stamps
    from causaldsl._registration.lock import heads, version_name

    if trust is None and not stamps.available():
        if any(each.stamps for each in entries):
            warn([f"the lock's timestamps were not checked; {stamps.INSTALL}"])
        return []
    roots = stamps.read_roots(trust) if trust else []
    findings, proved = [], False
    for position, (entry, head) in enumerate(zip(entries, heads(entries), strict=True)):
        for response in entry.stamps:
            subject = f"timestamp of {version_name(position)}"
            try:
                stamp = stamps.read_stamp(response, head)
            except stamps.BadStamp as error:
                findings.append((False, f"{subject}: {error}"))
                continue
            if not roots:
                doubt = "its signature was not checked (give the authority's root certificate with --trust)"
            else:
                doubt = stamps.distrust(response, head, roots)
            proved = proved or not doubt
            claim = f"{stamp.time}, signed by {stamp.signer}"
            verdict = f"claims {claim}; {doubt}" if doubt else f"{claim}; {_reach(position, entries)}"
            findings.append((True, f"{subject}: {verdict}"))
    if trust and not proved:
        findings.append((False, f"the lock has no timestamp that {trust} vouches for"))
    return findings


def _stamp(arguments: argparse.Namespace) -> int:
    from causaldsl._registration import stamps
    from causaldsl._registration.lock import hashed_bytes, lock_path, version_name

    standing = against_lock(arguments.plan)[1]
    standing.insist()
    path, entries, head = lock_path(arguments.plan), standing.entries, standing.record.head
    roots = stamps.read_roots(arguments.trust) if arguments.trust else []
    response = stamps.request_stamp(hashed_bytes(entries), arguments.authority, arguments.timeout)
    if roots and (doubt := stamps.distrust(response, head, roots)):
        say([f"the timestamp was not kept: {doubt}"])
        return 1
    stamp = stamps.read_stamp(response, head)
    rewrite_lock(path, entries, [*entries[:-1], replace(entries[-1], stamps=(*entries[-1].stamps, response))])
    if not roots:
        warn([f"the signature was not checked; to check it: causaldsl verify {arguments.plan} --trust ROOT.pem"])
    say([f"stamped {version_name(len(entries) - 1)} in {path}: {stamp.time}, signed by {stamp.signer}"])
    return 0
