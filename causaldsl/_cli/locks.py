"""What the commands that act on a lock share."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from causaldsl._base.errors import CausalDSLError
from causaldsl._cli.common import write_file
from causaldsl._cli.exclusion import exclusive

if TYPE_CHECKING:
    from causaldsl._language.plan import CompiledPlan
    from causaldsl._registration.lock import Entry
    from causaldsl._registration.standing import Standing

Handler = Callable[[argparse.Namespace], int]


def add_command(commands: Any, name: str, handler: Handler, summary: str) -> argparse.ArgumentParser:
    """A command for which a damaged lock, or a departure from it, is status 1 and not bad input."""

    def handle(arguments: argparse.Namespace) -> int:
        from causaldsl._registration.lock import DamagedLock
        from causaldsl._registration.standing import LockMismatch

        try:
            return handler(arguments)
        except (DamagedLock, LockMismatch) as error:
            print(error, file=sys.stderr)
            return 1

    parser = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
    parser.set_defaults(handler=handle)
    return parser


def plan_text(source: str | Path) -> tuple[str, str]:
    """The plan's text, and what messages call it."""
    from causaldsl._api import source_of

    return (source_of(source)[0], str(source)) if isinstance(source, Path) else (source, "-e")


def compiled(source: str | Path) -> tuple[str, CompiledPlan]:
    from causaldsl._language.compiler import compile_plan
    from causaldsl._plugins.registry import installed

    text, name = plan_text(source)
    return text, compile_plan(text, name, installed())


def against_lock(plan_path: Path) -> tuple[str, Standing]:
    """A plan's text and how it stands to its lock. A lock stands for the plan that it holds."""
    from causaldsl._plugins.registry import installed
    from causaldsl._registration.lock import lock_path, read_lock
    from causaldsl._registration.standing import standing_of, standing_to

    path = lock_path(plan_path)
    if path == plan_path:
        return standing_of(read_lock(path), path.name, installed())
    text, plan = compiled(plan_path)
    if not os.path.lexists(path):
        raise CausalDSLError(f"there is no lock {path}", help=f"register the plan: causaldsl freeze {plan_path}")
    return text, standing_to(read_lock(path), path.name, plan, installed())


def rewrite_lock(path: Path, old: Sequence[Entry], new: Sequence[Entry]) -> None:
    """Replace the entries `old`, unless another command has written the lock since they were read."""
    from causaldsl._registration.lock import lock_text, read_lock

    with exclusive(path):
        if read_lock(path) != tuple(old):
            raise CausalDSLError(f"{path} changed while this command ran", help="run the command again")
        write_file(path, lock_text(new))
