"""The lock file: the registered versions of a plan, as JSON with a hash chain over them."""

from __future__ import annotations

import base64
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from causaldsl._base.errors import CausalDSLError
from causaldsl._language.canonical import text_digest
from causaldsl._language.choices import MAIN_TABLE
from causaldsl._language.text import unreadable
from causaldsl._registration.basis import BY_POSITION, Basis, Columns, TableColumns, basis_record, read_basis

FORMAT = 2
_KEYS = ("time", "reason", "outcomes_seen", "changes", "digest", "software", "text", "canonical")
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
    basis: Basis | None = None
    """None in an entry of format 1."""
    stamps: tuple[bytes, ...] = ()
    """RFC 3161 responses for this entry's hash, which therefore does not cover them."""

    @property
    def release(self) -> str:
        """The version of causaldsl that wrote the entry."""
        return self.software.get("causaldsl", "")

    @property
    def by_position(self) -> bool:
        return self.basis is None or self.basis.row_order == BY_POSITION

    @property
    def tables(self) -> TableColumns:
        return self.basis.tables if self.basis else {}

    @property
    def columns(self) -> Columns:
        """Those of the main table."""
        return self.tables.get(MAIN_TABLE, Columns())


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
            message = f"{path} is in lock format {stored['format']}, and this release reads up to format {FORMAT}"
            raise DamagedLock(message, help="upgrade causaldsl")
        entries = tuple(map(_entry, stored["entries"]))
        entries = tuple(
            replace(entry, stamps=_stamps(stored, head)) for entry, head in zip(entries, heads(entries), strict=True)
        )
        fault = _fault(stored, entries)
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError, SyntaxError):
        fault = "it does not have the form of a lock"
    if fault:
        raise DamagedLock(f"{path} was edited or damaged: {fault}", help="restore it from version control or a backup")
    return entries


def version_name(position: int) -> str:
    return f"amendment {position}" if position else "the plan as first frozen"


def heads(entries: Sequence[Entry]) -> list[str]:
    """Each entry's hash: the lock's `head` while that entry was the last."""
    return [record["hash"] for record in _records(entries)]


def hashed_bytes(entries: Sequence[Entry]) -> bytes:
    """The bytes whose SHA-256 is the lock's `head`."""
    return _compact({key: value for key, value in _records(entries)[-1].items() if key != "hash"}).encode()


def _records(entries: Sequence[Entry]) -> list[dict[str, Any]]:
    """An entry of format 1 keeps exactly its keys, and so its hash."""
    records, previous = [], None
    for entry in entries:
        record = {key: getattr(entry, key) for key in _KEYS}
        record |= {"text": entry.text.split("\n"), "canonical": entry.canonical.split("\n")}
        if entry.basis:
            record["basis"] = basis_record(entry.basis)
        record["previous"] = previous
        previous = record["hash"] = text_digest(_compact(record))
        records.append(record)
    return records


def _document(entries: Sequence[Entry]) -> dict[str, Any]:
    records = _records(entries)
    document = {"format": FORMAT, "head": records[-1]["hash"], "entries": records}
    if not any(entry.basis or entry.stamps for entry in entries):
        return document | {"format": 1}
    stamps = [
        {"head": record["hash"], "response": base64.b64encode(stamp).decode()}
        for entry, record in zip(entries, records, strict=True)
        for stamp in entry.stamps
    ]
    return document | {"stamps": stamps}


def _stamps(stored: dict[str, Any], head: str) -> tuple[bytes, ...]:
    return tuple(base64.b64decode(each["response"]) for each in stored.get("stamps", ()) if each["head"] == head)


def _compact(value: Any) -> str:
    return json.dumps(value, sort_keys=True, separators=(",", ":"))


def _distinct_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Of a repeated key, a reader might believe the first and the program the last."""
    if len(dict(pairs)) < len(pairs):
        raise ValueError
    return dict(pairs)


def _entry(record: dict[str, Any]) -> Entry:
    values = {key: record[key] for key in _KEYS}
    values |= {key: "\n".join(record[key]) for key in ("text", "canonical")} | {"changes": tuple(record["changes"])}
    entry = Entry(**values, basis=read_basis(record["basis"]) if "basis" in record else None)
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
    if len(stored.get("stamps", ())) != len(expected.get("stamps", ())):
        return "it holds a timestamp for an entry that it does not have"
    return None if _compact(stored) == _compact(expected) else "its header is not that of a lock"
