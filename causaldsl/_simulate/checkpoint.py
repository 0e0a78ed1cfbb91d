"""A journal of finished tasks, from which an interrupted simulation resumes.

The file is a heading, then one JSON line for each task with its number. It is only ever appended to. A torn line is
passed over and its task done again, and two runs that share a file write the same lines, so neither can mislead.
"""

from __future__ import annotations

import hashlib
import json
import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from causaldsl._base.errors import CausalDSLError, DataError, PlanError
from causaldsl._parallel.workers import Workers

_HEADING = b"causaldsl simulation checkpoint "


def cache_folder() -> Path:
    if chosen := os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA"):
        return Path(chosen) / "causaldsl"
    return Path(os.path.expanduser("~/Library/Caches" if sys.platform == "darwin" else "~/.cache")) / "causaldsl"


class Journal:
    """A `named` file is kept. Otherwise, if `automatic`, one in the cache folder lasts until the work is done."""

    def __init__(self, settings: Mapping[str, Any], named: str | os.PathLike[str] | None, automatic: bool) -> None:
        key = hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()
        self._heading, self._named = _HEADING + key.encode() + b"\n", named is not None
        self._path = Path(named) if named is not None else cache_folder() / f"{key[:32]}.jsonl" if automatic else None
        self._file: IO[bytes] | None = None
        self._offsets: dict[int, int] = {}
        self._started = 0
        self.trouble: str | None = None
        """Why the simulation could not have been resumed."""

    @property
    def complete(self) -> bool:
        return self._path is not None and self.trouble is None

    def __enter__(self) -> Journal:
        if self._path is not None:
            try:
                self._open(self._path)
            except OSError as error:
                self._give_up(error)
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._close()
        if self._path is not None and not self._named and (kind is None or issubclass(kind, PlanError | DataError)):
            with suppress(OSError):
                self._path.unlink()

    def _close(self) -> None:
        if self._file:
            with suppress(OSError):
                self._file.close()
        self._file = None

    def _open(self, path: Path) -> None:
        if not self._named:
            path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        if path.exists() and not path.is_file():
            raise OSError(0, "it is not a file")
        self._file = file = path.open("a+b")
        file.seek(0)
        heading = file.readline(len(self._heading))
        if self._named and not self._heading.startswith(heading):
            self._close()
            if heading.startswith(_HEADING):
                cause = f"{path} is the checkpoint of another plan, other settings or other versions"
                raise CausalDSLError(cause, help="repeat the command that wrote it, or name another file")
            raise CausalDSLError(f"{path} is not a checkpoint", help="name a new file")
        if heading != self._heading:
            file.truncate(0)
            file.write(self._heading)
            file.flush()
        offset = file.tell()
        for line in file:
            with suppress(ValueError, TypeError, KeyError):
                self._offsets.setdefault(json.loads(line)["task"], offset)
            offset += len(line)

    def _give_up(self, error: OSError) -> None:
        cause = f"cannot write the checkpoint {self._path}: {error.strerror}"
        if self._named:
            self._close()
            raise CausalDSLError(cause, help="check the folder, its permissions and its free space") from None
        self.trouble = cause

    def map(
        self, workers: Workers, function: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any], label: str
    ) -> Iterator[Any]:
        """As `workers.map`, for results that are JSON. The tasks already in the journal are read, not run."""
        numbers = range(self._started, self._started + len(items))
        self._started += len(items)
        left = [item for number, item in zip(numbers, items, strict=True) if number not in self._offsets]
        fresh = iter(workers.map(function, shared, left, label) if left else ())
        for number in numbers:
            yield self._read(number) if number in self._offsets else self._write(number, next(fresh))
        next(fresh, None)

    def _read(self, number: int) -> Any:
        assert self._file is not None
        self._file.seek(self._offsets[number])
        return json.loads(self._file.readline())["result"]

    def _write(self, number: int, result: Any) -> Any:
        if self._file and not self.trouble:
            line = json.dumps({"task": number, "result": result}, separators=(",", ":"))
            try:
                left = f"\n{line}\n".encode()
                while left:  # A disk that fills takes a part, and fails only at the next write.
                    left = left[os.write(self._file.fileno(), left) :]
            except OSError as error:
                self._give_up(error)
        return result
