"""The command `reproduce`."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from causaldsl._base.errors import CausalDSLError, DataError, counted
from causaldsl._cli import common
from causaldsl._cli.common import say
from causaldsl._cli.locks import add_command
from causaldsl._language.choices import MAIN_TABLE

_MOST_SHOWN = 20


def add_commands(commands: Any) -> None:
    parser = add_command(commands, "reproduce", _reproduce, "run a published result again, and compare every number")
    parser.add_argument("results", type=Path, metavar="RESULTS.json", help="the JSON that `run` wrote")
    parser.add_argument("--lock", type=Path, required=True, metavar="X.lock", help="the study's lock")
    parser.add_argument("--data", metavar="FILE", help="the data; by default the file that the plan names")
    common.add_tables(parser)
    common.add_workers(parser)


def _reproduce(arguments: argparse.Namespace) -> int:
    from causaldsl._api import plan_in_lock
    from causaldsl._plugins.registry import installed
    from causaldsl._registration import reproduction
    from causaldsl._registration.following import same_occasion
    from causaldsl._registration.lock import heads, lock_path, read_lock, version_name

    path = lock_path(arguments.lock) if arguments.lock.suffix == ".cdsl" else arguments.lock
    published, whole = reproduction.read_published(arguments.results), read_lock(path)
    entries = reproduction.entries_behind(published, whole, str(path))
    later = len(whole) - len(entries)
    since = f", which has {counted(later, 'later amendment')}" if later else ""
    say([f"plan: {version_name(len(entries) - 1)} in {path}{since}", f"head: {heads(entries)[-1]}"])
    if published.amendments is None:
        say(["registration: the results were made without a lock, so they may be older than this one"])
    plan = plan_in_lock(path, entries, installed(), published.by_position)
    tables, same_table = plan._read(arguments.data, common.tables_given(arguments)), True
    for name, table in tables.items():
        same, about = _table(published.tables.get(name, ("table", "recorded")), table.name, table.sha256())
        say([f"{'data' if name == MAIN_TABLE else f'table {name}'}: {about}"])
        same_table &= same
    main = tables.pop(MAIN_TABLE, None)
    try:
        place = same_occasion(published.document)
    except CausalDSLError as error:
        say([f"NOT REPRODUCED: {error.problems[0].message}"])
        return 1
    if place[0].number > 1:
        say([f"look: {place[0].number}, which carries the earlier looks; reproduce those from their own files"])
    try:
        with common.output_reserved():
            results = plan._ready(main, tables, True).run(arguments.jobs, arguments.scheduler, published.blind, *place)
    except DataError as error:
        say([f"NOT REPRODUCED: the plan does not run on this table: {error.brief}"])
        return 1
    common.warn(results.warnings)
    fresh = results.to_dict()
    versions = reproduction.version_differences(published, fresh["software"])
    found = reproduction.agreement(published, fresh)
    say([f"software: {'; '.join(versions) or 'the same versions'}"])
    _list("may differ between releases", found.allowed)
    _list("differs", found.differences)
    if published.blind:
        say(["BLIND RUN: the treatment was shuffled, so these estimates mean nothing"])
    numbers = counted(found.numbers, "number")
    if found.differences:
        say([f"NOT REPRODUCED: {counted(len(found.differences), 'difference')} among {numbers} and their labels"])
    elif not same_table:
        say([f"NOT REPRODUCED: the table is not the published one, though its {numbers} agree"])
    else:
        say([f"reproduced: {numbers} and their labels agree{', but for those above' if found.allowed else ''}"])
    return 0 if same_table and not found.differences else 1


def _table(published: tuple[str, str], name: str, sha256: str) -> tuple[bool, str]:
    """Whether the table may be the published one, and the words for it."""
    file, digest = published
    if sha256 == digest:
        return True, f"{name} has the published SHA-256"
    if file.startswith("the data frame"):
        return True, f"the results came from a data frame, so only the numbers can show that {name} is the same table"
    return (
        False,
        f"{name} differs from the published {file}: its SHA-256 is {sha256}, not {digest}",
    )


def _list(lead: str, lines: Sequence[str]) -> None:
    say(f"{lead}: {each}" for each in lines[:_MOST_SHOWN])
    if len(lines) > _MOST_SHOWN:
        say([f"{lead}: {len(lines) - _MOST_SHOWN:,} more"])
