"""A table's column names, without its values."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from causaldsl._base.errors import DataError
from causaldsl._data.formats import format_of, read_bytes
from causaldsl._data.layout import HEAD
from causaldsl._data.limits import room_for
from causaldsl._data.packing import is_packed
from causaldsl._data.read import checked_options
from causaldsl._data.source import ReadRequest
from causaldsl._language.text import unreadable

_START = 1 << 22
"""The most bytes of a text file that are searched for its header."""
_CELL_LINES = 200
_WHOLE = 50 << 20
"""The largest file that is opened where its format keeps no header apart."""


def read_header(path: Path, options: Mapping[str, object], wanted: Callable[[str], bool]) -> tuple[str, ...]:
    """The names that `read_table` would find. No column is kept, so no cell is judged."""
    request = ReadRequest(
        path.name, checked_options(options), wanted, [], path.name, room_for(_WHOLE), keeps_columns=False
    )
    try:
        with path.open("rb") as file:
            start = file.read(1024)
            kind = None if is_packed(start) else format_of(start)
            if kind and kind.names:
                with suppress(Exception):  # The whole reader knows more encodings, and has the words for a fault.
                    return kind.names(path, request)
            file.seek(0)
            if kind and not kind.start:
                raw = _first_lines(file, HEAD + request.options.get("header", 0))
            elif path.stat().st_size <= _WHOLE:
                raw = file.read()
            else:
                raise DataError(f"{path.name} is too large to open for its header", help="`causaldsl check` reads it")
    except OSError as error:
        raise unreadable(path, error, "data", DataError) from None
    return read_bytes(raw, request).names


def _first_lines(file: BinaryIO, count: int) -> bytes:
    """That many lines, and the rest of a quoted cell that they leave open."""
    head, quotes = bytearray(), 0
    while (count > 0 or quotes % 2 and count > -_CELL_LINES) and (line := file.readline(_START - len(head))):
        head += line
        count, quotes = count - bool(line.strip(b"\r\n\0")), quotes + line.count(b'"')
    if len(head) == _START:
        del head[max(head.rfind(b"\n"), head.rfind(b"\r")) + 1 :]
    is_wide = b"\0" in head[:4]  # UTF-16 or UTF-32, in which a line's end has further bytes
    if is_wide and len(head) % 2:
        file.seek(len(head))
        head += file.read(3 if head[-3:-1] == b"\0\0" else 1)
    return bytes(head)
