"""Checking that a plan is the one in its lock, and since when."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from causaldsl._base.errors import counted
from causaldsl._lifecycle.accounts import Verification
from causaldsl._lifecycle.locks import File, against_lock, path_of
from causaldsl._registration import stamps
from causaldsl._registration.lock import Entry, heads, version_name
from causaldsl._registration.standing import Standing

_Finding = tuple[bool, str]
"""Whether a check held, and the line that says so."""


def verify(plan: File, *, digest: str | None = None, trust: File | None = None) -> Verification:
    """Compare a plan's file with its lock, or check a lock alone. A damaged lock raises.

    `digest` is the digest or head that a registry holds, and `trust` the root certificate of a timestamp's authority.
    """
    file = path_of(plan)
    standing = against_lock(file)[1]
    record, entries, doubts, findings = standing.record, standing.entries, list(standing.notices), []
    if trust is not None or stamps.available():
        findings += _timestamps(entries, None if trust is None else path_of(trust, "certificate"))
    elif any(each.stamps for each in entries):
        doubts.append(f"the lock's timestamps were not checked; {stamps.INSTALL}")
    if digest is not None:
        findings.append(_deposit(digest, standing))
    version = f"({version_name(len(entries) - 1)}, {entries[-1].time})"
    if not standing.intact:
        lines = [f"{file} differs from {record.lock}:", *(f"  {each}" for each in record.changes)]
    elif file.suffix == ".lock":
        lines = [f"{file} is sound {version}"]
    else:
        lines = [f"{file} matches {record.lock} {version}"]
    lines += [f"head {record.head}", f"{'digest' if standing.intact else 'registered digest'} {record.digest}"]
    return Verification(
        ok=standing.intact and all(held for held, _ in findings),
        head=record.head,
        digest=record.digest,
        changes=record.changes,
        _lines=(*lines, *(line for _, line in findings)),
        _doubts=tuple(doubts),
    )


def _deposit(deposited: str, standing: Standing) -> _Finding:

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
