"""The written plan's account of itself: its registration, versions and signatures."""

from __future__ import annotations

from collections.abc import Iterator

from causaldsl._language.canonical import digest
from causaldsl._language.plan import CompiledPlan
from causaldsl._registration.standing import Standing
from causaldsl._render.blocks import Block, Paragraph, Section, TextTable, labels, table

_SEEN = {True: "yes", False: "no", None: "not stated"}
_SIGNERS = ("Author of this plan", "Senior statistician", "Chief investigator")


def version(standing: Standing | None) -> str:
    """The lock numbers the versions: 1 as frozen, and one more for each amendment."""
    if standing is None or not standing.entries:
        return "Draft, not frozen"
    latest = f"{len(standing.entries)}, {standing.entries[-1].time[:10]}"
    return f"Version {latest}" if standing.intact else f"Draft, changed since version {latest}"


def registration(plan: CompiledPlan, standing: Standing | None) -> Iterator[Block]:
    if standing is None:
        yield Paragraph("This plan has not been frozen.", "Draft", style="warning")
        yield Paragraph(digest(plan), "Digest", style="code")
        return
    record = standing.record
    if not record.digest:
        yield Paragraph("The lock cannot be trusted.", "Not registered", record.changes, "alert")
        return
    if record.changes:
        text = f"This document describes a plan that differs from {record.lock}, with no amendment to say why."
        yield Paragraph(text, "Not the registered plan", record.changes, "alert")
    count = len(record.amendments)
    amended = {0: "has no amendments", 1: "has one amendment"}.get(count, f"has {count} amendments")
    yield Paragraph(
        f"According to {record.lock}, the plan was frozen on {_moment(record.frozen)} and {amended}. The digest "
        "identifies its content. The date is shown only by a timestamp in the lock, or by the registry or signed "
        "commit that holds the digest."
    )
    yield Paragraph(record.digest, "Digest" if standing.intact else "Registered digest", style="code")
    yield Paragraph(record.head, "Head of the lock", style="code")


def history(standing: Standing | None) -> Iterator[Block]:
    if standing is None or not standing.entries:
        yield Paragraph("No version has been frozen yet.")
        return
    entries = standing.entries
    yield table(
        [
            labels("Version", (str(number) for number, _ in enumerate(entries, 1))),
            labels("Date", (each.time[:10] for each in entries)),
            labels("Reason", ["First frozen", *(each.reason for each in entries[1:])]),
            labels("Digest begins", (each.digest[:12] for each in entries)),
        ],
        "Versions of this plan",
    )
    if standing.record.amendments:
        yield Paragraph(entries[0].digest, "Digest as first frozen", style="code")
    for number, amendment in enumerate(standing.record.amendments, 1):
        yield Section(
            f"Amendment {number} (version {number + 1}), {_moment(amendment['time'])}",
            (
                Paragraph(_SEEN[amendment["outcomes_seen"]], "Outcomes had been seen"),
                Paragraph("", "Changes", tuple(amendment["changes"])),
                Paragraph(amendment["digest"], "Digest", style="code"),
            ),
        )


def signatures() -> Iterator[Block]:
    blanks = (labels(heading, [""] * len(_SIGNERS)) for heading in ("Name", "Signature", "Date"))
    yield Paragraph("Those who sign approve the version of the plan that has the digest above.")
    yield TextTable((labels("Role", _SIGNERS), *blanks), kinds=tuple("tall" for _ in _SIGNERS))


def _moment(time: str) -> str:
    return time.replace("T", " at ").replace("Z", " UTC")
