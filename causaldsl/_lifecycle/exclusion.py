"""Letting one command at a time rewrite a file."""

from __future__ import annotations

import errno
import os
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from causaldsl._base.errors import CausalDSLError

_PATIENCE, _PAUSE = 30.0, 0.02
"""In seconds."""


@contextmanager
def exclusive(path: Path) -> Iterator[None]:
    """Hold the operating system's lock, which ends with the process, so that a crash blocks no later command.

    The file itself is replaced whole, so the lock is on a guard beside it.
    """
    target = Path(os.path.realpath(path))
    guard, deadline = target.with_name(f".{target.name[:50]}.guard"), time.monotonic() + _PATIENCE
    try:
        while (held := _claim(guard)) is None:
            if time.monotonic() > deadline:
                raise CausalDSLError(f"another command is writing {path}", help="run this one again when it ends")
            time.sleep(_PAUSE)
    except OSError as error:
        raise CausalDSLError(f"cannot write {path}: {error.strerror}", help="check the folder's permissions") from None
    try:
        yield
    finally:
        # Windows removes no file that is open. Elsewhere the guard must be gone before it is released.
        if sys.platform == "win32":
            os.close(held)
        with suppress(OSError):
            guard.unlink()
        if sys.platform != "win32":
            os.close(held)


def _claim(guard: Path) -> int | None:
    """The guard, open and locked. None if another command holds it, or has just removed it."""
    with ExitStack() as opened:
        opened.callback(os.close, held := os.open(guard, os.O_RDWR | os.O_CREAT, 0o666))
        try:
            _lock(held)
            if os.path.samestat(os.fstat(held), guard.stat()):
                opened.pop_all()
                return held
        except OSError as error:
            if error.errno not in (errno.EAGAIN, errno.EACCES, errno.ENOENT):
                raise
    return None


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
