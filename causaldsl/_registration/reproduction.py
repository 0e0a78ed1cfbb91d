"""Setting a published JSON result beside its lock and beside a fresh run."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from causaldsl._base.errors import CausalDSLError
from causaldsl._base.results import FORMAT
from causaldsl._language.choices import MAIN_TABLE
from causaldsl._language.text import unreadable
from causaldsl._registration.lock import Entry, heads
from causaldsl._registration.standing import AMENDED, PRE_SPECIFIED, LockMismatch

TOLERANCE = 1e-6
"""Relative. It allows for another machine's rounding."""
_ROUNDED_ZERO = 1e-12
_SIMULATION_ERROR = 5e-3
_SIMULATED = ("simultaneous_lower", "simultaneous_upper", "adjusted_p_value")
_WORDING = ("warnings", "notes", "detail", "software_changes", "lock")
_REASONS = ("error", "undefined")
_LABELS = ("name", "analysis", "method", "outcome", "group", "arm", "term", "contrast", "at")

_Path = tuple[str, ...]
_ABSENT = object()


@dataclass(frozen=True)
class Published:
    """A JSON result, with what is needed to run it again."""

    document: dict[str, Any]
    digest: str
    tables: dict[str, tuple[str, str]]
    """The file's name and its SHA-256, by the table's name in the plan."""
    software: dict[str, str]
    blind: bool
    head: str
    """Empty in a result of release 0.1.0, and in one made without a lock."""
    amendments: int | None
    """None in a result made without a lock."""

    @property
    def by_position(self) -> bool:
        """Release 0.1.0 followed the order of rows with or without a lock. Under a lock, the lock's own rule holds."""
        return self.amendments is None and self.software.get("causaldsl") == "0.1.0"


@dataclass(frozen=True)
class Agreement:
    numbers: int
    """How many were compared."""
    differences: tuple[str, ...]
    allowed: tuple[str, ...]
    """Differences that another release may have: in diagnostics, in a label, or within a simulation's error."""


def read_published(path: Path) -> Published:
    try:
        raw = path.read_bytes()
    except (OSError, ValueError) as error:
        raise unreadable(path, error, "results", CausalDSLError) from None
    try:
        document = json.loads(raw)
        if document["format"] > FORMAT:
            raise CausalDSLError(f"{path} is in result format {document['format']}", help="upgrade causaldsl")
        registration = document["registration"] or {}
        if not all(each["name"] and isinstance(each["estimates"], list) for each in document["analyses"]):
            raise ValueError
        tables = {MAIN_TABLE: document["data"], **document.get("tables", {})}
        return Published(
            document,
            str(document["plan"]["digest"]),
            {name: (str(each["name"]), str(each["sha256"])) for name, each in tables.items()},
            {key: str(value) for key, value in document["software"].items()},
            bool(document["blind"]),
            str(registration.get("head", "")),
            len(registration["amendments"]) if registration else None,
        )
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        cure = "give the file that `causaldsl run --out results.json` wrote"
        raise CausalDSLError(f"{path} is not the JSON result of a run", help=cure) from None


def entries_behind(published: Published, entries: Sequence[Entry], name: str) -> tuple[Entry, ...]:
    """The lock as it stood when the result was made."""
    positions = [position for position, entry in enumerate(entries) if entry.digest == published.digest]
    if not positions:
        raise LockMismatch(
            f"the results come from a plan that is no version in {name}: its digest is {published.digest}",
            help="ask for the lock of this study; if this is it, the plan was changed without an amendment",
        )
    position = published.amendments if published.amendments in positions else positions[-1]
    if published.head not in ("", heads(entries)[position]):
        raise LockMismatch(
            f"{name} holds this plan, but the results were made under another lock, whose head is {published.head}",
            help="the lock may have been frozen again since; ask for the one that the results name",
        )
    return tuple(entries[: position + 1])


def version_differences(published: Published, now: dict[str, str]) -> list[str]:
    return [
        f"{name} was {published.software.get(name, 'not recorded')} and is now {now.get(name, 'not used')}"
        for name in {**published.software, **now}
        if published.software.get(name) != now.get(name)
    ]


def agreement(published: Published, fresh: dict[str, Any]) -> Agreement:
    """Every number and label that was published. The wording of messages is free, and so are keys added since."""
    document = {key: value for key, value in published.document.items() if key not in ("software", "data")}
    document["data"] = {"rows": published.document["data"].get("rows")}
    document["tables"] = {name: {"rows": each.get("rows")} for name, each in document.get("tables", {}).items()}
    if look := document.get("look"):
        document["look"] = {key: value for key, value in look.items() if key != "digest"}
    unlocked = published.amendments is None
    other_release = published.software.get("causaldsl") != fresh["software"]["causaldsl"]
    numbers, differences, allowed = 0, [], []
    for path, old, new in _leaves(document, fresh, ()):
        if _is_number(old):
            numbers += 1
        if _same(path[-1], old, new) or (unlocked and path[-1] == "registration" and old is None):
            continue
        line = f"{': '.join(path)} was published as {_shown(old)} and is now {_shown(new)}"
        if other_release and _may_move(path, old, new):
            allowed.append(line)
        else:
            differences.append(line)
    return Agreement(numbers, tuple(differences), tuple(allowed))


def _leaves(old: Any, new: Any, path: _Path) -> Iterator[tuple[_Path, Any, Any]]:
    if isinstance(old, dict) and isinstance(new, dict):
        # A user's label, such as an arm's, can be a key too. It then holds a number.
        for key in (each for each in old if each not in _WORDING or _is_number(old[each])):
            yield from _leaves(old[key], new.get(key, _ABSENT), (*path, key))
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for position, (then, now) in enumerate(zip(old, new, strict=True), 1):
            labels = [str(now[key]) for key in _LABELS if now.get(key) is not None] if isinstance(now, dict) else []
            step = labels[0] if path == ("analyses",) else f"{path[-1]}[{', '.join(labels) or position}]"
            yield from _leaves(then, now, (*path[:-1], step))
    else:
        yield path, old, new


def _is_number(value: Any) -> bool:
    return type(value) is float or (type(value) is int and abs(value) < 2**63)


def _same(key: str, old: Any, new: Any) -> bool:
    if _is_number(old) and _is_number(new):
        return math.isclose(old, new, rel_tol=TOLERANCE, abs_tol=_ROUNDED_ZERO)
    if key in _REASONS and isinstance(old, str):
        return isinstance(new, str)
    return isinstance(new, type(old)) and isinstance(new, bool) == isinstance(old, bool) and old == new


def _may_move(path: _Path, old: Any, new: Any) -> bool:
    if path[-1] in _SIMULATED and _is_number(old) and _is_number(new) and path[-2].startswith("estimates"):
        scale = 1 if path[-1] == "adjusted_p_value" else max(abs(old), abs(new))
        return abs(old - new) <= _SIMULATION_ERROR * scale
    if path[-1] == "registration":
        # Release 0.1.0 counted an edit to a note or a sheet's name as a change of analysis.
        return (old, new) == (AMENDED, PRE_SPECIFIED)
    return path[1:2] == ("diagnostics",)


def _shown(value: Any) -> str:
    if value is _ABSENT:
        return "absent"
    if isinstance(value, list | dict):
        return f"a list of {len(value)}"
    return f"{value:.9g}" if isinstance(value, float) else json.dumps(value, ensure_ascii=False)
