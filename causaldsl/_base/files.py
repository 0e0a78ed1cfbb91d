"""Writing a file without losing anything."""

from __future__ import annotations

import os
import re
import stat
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from causaldsl._base.errors import CausalDSLError

_PROTECTED = {".cdsl": "plan", ".lock": "lock"}
_NOT_WRITTEN = "pdf xlsx xls ods png jpg svg doc rtf odt pptx parquet rds rdata dta sav xpt sas7bdat zip gz"
"""Endings that promise a format which no command writes."""
_LOCK_START = re.compile(rb'\{\s*"format": \d+,\s*"head": "')


def check_outputs(
    paths: Iterable[Path | None], force: bool, inputs: Iterable[str | Path | None] = (), writes_plan: bool = False
) -> None:
    """Refuse, before any work is done, to write where something would be lost."""
    taken = {_identity(each) for each in inputs if each}
    for path in filter(None, paths):
        if _identity(path.absolute()) in taken:
            raise CausalDSLError(f"{path} is already an input or output of this command", help="choose another name")
        taken.add(_identity(path.absolute()))
        if (kind := _protected(path)) and not (writes_plan and kind == "plan"):
            raise CausalDSLError(f"{path} names a {kind}, which no output may replace", help="choose another name")
        if path.suffix.lower()[1:] in _NOT_WRITTEN.split():
            cure = "results are text, JSON or CSV, and a report is Word or HTML, which a browser prints as PDF"
            raise CausalDSLError(f"cannot write a {path.suffix} file", help=cure)
        if os.path.isdir(path) or not os.path.isdir(path.parent):
            raise CausalDSLError(f"cannot write {path}", help="name a file in a folder that exists")
        if os.path.isfile(path) and not force:
            raise CausalDSLError(f"{path} exists", help="add --force (in Python, force=True), or choose another name")
        _check_writable(path)


def _check_writable(path: Path) -> None:
    """By trying, since permissions do not tell of a read-only disk or of a name that is too long."""
    try:
        with suppress(FileNotFoundError):
            if not stat.S_ISREG(path.stat().st_mode):
                return
        draft = _draft_of(Path(os.path.realpath(path)))
        draft.touch()
        draft.unlink()
    except OSError as error:
        raise _unwritable(path, error) from None


def _draft_of(target: Path) -> Path:
    return target.with_name(f".{target.name[:50]}.{os.getpid()}.part")


def _unwritable(path: Path, error: OSError) -> CausalDSLError:
    cure = "check the folder, its permissions and its free space"
    return CausalDSLError(f"cannot write {path}: {error.strerror}", help=cure)


def _identity(name: str | Path) -> object:
    """The same for every name of one file: through links, in another case, or as standard input."""
    try:
        status = os.fstat(0) if str(name) == "-" else os.stat(name)
        if status.st_ino and stat.S_ISREG(status.st_mode):
            return status.st_dev, status.st_ino
    except OSError:
        pass
    except ValueError:  # The name has a zero byte.
        return name
    return os.path.realpath(name)


def _protected(path: Path) -> str | None:
    """Whether the path is a plan's or a lock's, of this command or any other. A lock is known under any name."""
    for name in (path, Path(os.path.realpath(path))):
        if kind := _PROTECTED.get(name.suffix.lower()):
            return kind
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return "lock" if _LOCK_START.search(file.read(256)) else None
    return None


def write_file(path: Path, content: str | bytes) -> None:
    """Replace the file whole or not at all."""
    data = content.encode("utf-8", "backslashreplace") if isinstance(content, str) else content
    target = Path(os.path.realpath(path))
    draft = _draft_of(target)
    try:
        if path.exists() and not path.is_file():
            path.write_bytes(data)
            return
        draft.write_bytes(data)
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        raise _unwritable(path, error) from None
