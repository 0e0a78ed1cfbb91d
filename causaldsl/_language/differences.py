"""How two values of an option or a clause differ, in words."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from causaldsl._language.printer import show
from causaldsl._language.records import Record, Terms, Word, value_text


def value_changes(what: str, old: Any, new: Any) -> Iterator[str]:
    if isinstance(old, Record | None) and isinstance(new, Record | None):
        yield from record_changes(what, old, new)
    elif isinstance(old, Terms) and isinstance(new, Terms):
        yield from list_changes(what.removesuffix("s"), map(show, old.items), map(show, new.items))
    elif old is None and new is not None:
        yield f"{what} set to {value_text(new)}"
    elif new is None and old is not None:
        yield f"{what} {value_text(old)} removed"
    elif value_text(old) != value_text(new):
        yield f"{what} changed from {value_text(old)} to {value_text(new)}"


def record_changes(what: str, old: Record | None, new: Record | None) -> Iterator[str]:
    if old is None or new is None or old.name != new.name:
        if old or new:
            yield from value_changes(what, old and Word(old), new and Word(new))
        return
    if all(isinstance(each, Record) for each in (*old.members, *new.members)):
        yield from records_changes(f"{what}: learner", old.members, new.members)
    else:
        yield from list_changes(f"{what}: variable", map(value_text, old.members), map(value_text, new.members))
    yield from option_changes(f"{what}: ", old, new)


def option_changes(
    prefix: str, old: Record | None, new: Record | None, nouns: Mapping[str, str] | None = None
) -> Iterator[str]:
    """`nouns` has what to call an option, where its key would not do."""
    before, after = (dict(each.options) if each else {} for each in (old, new))
    for key in sorted({*before, *after}):
        yield from value_changes(prefix + (nouns or {}).get(key, key), before.get(key), after.get(key))


def records_changes(noun: str, old: Sequence[Record], new: Sequence[Record]) -> Iterator[str]:
    a, b = ({each.name: each for each in records} for records in (old, new))
    if len(a) < len(old) or len(b) < len(new):
        return list_changes(noun, map(str, old), map(str, new))
    return named_changes(noun, (a, b), lambda name, x, y: record_changes(f"{noun} {name}", x, y))


def named_changes(
    noun: str, both: Iterable[Mapping[str, Any]], changed: Callable[[str, Any, Any], Iterable[str]]
) -> Iterator[str]:
    old, new = both
    yield from list_changes(noun, old, new)
    for name in (each for each in new if each in old and str(old[each]) != str(new[each])):
        yield from changed(name, old[name], new[name])


def list_changes(noun: str, old: Iterable[str], new: Iterable[str]) -> Iterator[str]:
    before, after = dict.fromkeys(old), dict.fromkeys(new)
    yield from (f"{noun} {each} added" for each in after if each not in before)
    yield from (f"{noun} {each} removed" for each in before if each not in after)
    if [each for each in before if each in after] != [each for each in after if each in before]:
        yield f"{noun} order changed to {', '.join(after)}"
