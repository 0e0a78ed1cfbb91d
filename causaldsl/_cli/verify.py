"""The commands `verify` and `stamp`: what a lock holds, and since when."""

from __future__ import annotations

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

from causaldsl._cli.common import say, told, warn
from causaldsl._cli.locks import add_command
from causaldsl._lifecycle.locks import against_lock, rewrite_lock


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
    from causaldsl._lifecycle.verifying import verify

    told(found := verify(arguments.plan, digest=arguments.digest, trust=arguments.trust))
    return int(not found.ok)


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
