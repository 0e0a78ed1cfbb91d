"""A plan's file beside its lock."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from causaldsl._base.errors import CausalDSLError
from causaldsl._base.files import write_file
from causaldsl._lifecycle.exclusion import exclusive

if TYPE_CHECKING:
    from causaldsl._language.plan import CompiledPlan
    from causaldsl._registration.lock import Entry
    from causaldsl._registration.standing import Standing

File = str | os.PathLike[str]


def path_of(file: File, what: str = "plan") -> Path:
    if not isinstance(file, str | os.PathLike) or "\n" in os.fspath(file):
        raise CausalDSLError(f"the {what} must be given as the name of its file", help="save it, and give its path")
    return Path(file)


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
