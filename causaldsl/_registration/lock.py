"""The lock file: the registered versions of a plan, as JSON with a hash chain over them."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from causaldsl._errors import CausalDSLError
from causaldsl._language.canonical import text_digest
from causaldsl._language.text import unreadable

FORMAT = 1
_LARGEST = 1 << 26


class DamagedLock(CausalDSLError):
    """The lock is not as causaldsl wrote it, and so shows nothing."""


@dataclass(frozen=True)
class Entry:
    """One registered version. The first is the plan as frozen, and each later one an amendment."""

    time: str
    reason: str | None
    outcomes_seen: bool | None
    """None where it was not stated."""
    changes: tuple[str, ...]
    digest: str
    software: Mapping[str, str]
    text: str
    canonical: str


def lock_path(plan_path: Path) -> Path:
    return plan_path.with_suffix(".lock")


def lock_text(entries: Sequence[Entry]) -> str:
    return json.dumps(_document(entries), indent=2, ensure_ascii=False) + "\n"


def read_lock(path: Path) -> tuple[Entry, ...]:
    """The entries, oldest first. Each digest is checked against the stored text, never against a fresh printing."""
    try:
        with path.open("rb") as file:
            raw = file.read(_LARGEST)
    except (OSError, ValueError) as error:
        raise unreadable(path, error, "lock", CausalDSLError) from None
    try:
        stored = json.loads(raw, object_pairs_hook=_distinct_keys)
        if type(stored["format"]) is int and stored["format"] > FORMAT:
            message = f"{path} is in lock format {stored['format']}, and this release reads only format {FORMAT}"
            raise DamagedLock(message, help="upgrade causaldsl")
        entries = tuple(map(_entry, stored["entries"]))
        fault = _fault(stored, entries)
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        fault = "it does not have the form of a lock"
    if fault:
        raise DamagedLock(f"{path} was edited or damaged: {fault}", help="restore it from version control or a backup")
    return entries


def version_name(position: int) -> str:
    return f"amendment {position}" if position else "the plan as first frozen"


def _document(entries: Sequence[Entry]) -> dict[str, Any]:
    records, previous = [], None
    for entry in entries:
        record = {**vars(entry), "text": entry.text.split("\n"), "canonical": entry.canonical.split("\n")}
        record["previous"] = previous
        previous = record["hash"] = text_digest(_compact(record))
        records.append(record)
    return {"format": FORMAT, "head": previous, "entries": records}


def _compact(value: Any) -> str:
    return json.dumps(value, sort_keys=True, separators=(",", ":"))


def _distinct_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Of a repeated key, a reader might believe the first and the program the last."""
    if len(dict(pairs)) < len(pairs):
        raise ValueError
    return dict(pairs)


def _entry(record: dict[str, Any]) -> Entry:
    values = {each.name: record[each.name] for each in fields(Entry)}
    values |= {key: "\n".join(record[key]) for key in ("text", "canonical")} | {"changes": tuple(record["changes"])}
    entry = Entry(**values)
    texts = (entry.time, entry.reason or "", *entry.changes, *entry.software.values())
    if not all(isinstance(each, str) for each in texts) or not isinstance(entry.outcomes_seen, bool | None):
        raise TypeError
    return entry


def _fault(stored: dict[str, Any], entries: tuple[Entry, ...]) -> str | None:
    """The first way in which the file differs from the one that its entries would give."""
    if not entries:
        return "it has no entries"
    expected = _document(entries)
    for position, (entry, found, wanted) in enumerate(
        zip(entries, stored["entries"], expected["entries"], strict=True)
    ):
        if found["previous"] != wanted["previous"]:
            return f"entry {position + 1} does not follow the one before it, so an entry was removed or moved"
        if entry.digest != text_digest(entry.canonical):
            return f"the digest of entry {position + 1} does not match its canonical form"
        if _compact(found) != _compact(wanted):
            return f"entry {position + 1} does not match its hash"
    if stored["head"] != expected["head"]:
        return "its last entry is not the one that `head` names, so an amendment may have been removed"
    return None if _compact(stored) == _compact(expected) else "its header is not that of a lock"
