"""The one way in for data: a file, standard input or a frame becomes a Table."""

from __future__ import annotations

import functools
import hashlib
import os
import re
import sys
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from causaldsl._base.errors import DataError, choose, listing
from causaldsl._data.cells import Cleaner
from causaldsl._data.formats import read_bytes
from causaldsl._data.frames import read_frame
from causaldsl._data.limits import check_columns, room_for, within_memory
from causaldsl._data.source import IDENTIFIER, Cells, Grid, ReadRequest
from causaldsl._data.spelling import MISSING
from causaldsl._data.table import Column, Reading, Table
from causaldsl._language.text import unreadable
from causaldsl._numerics.arrays import Array


def read_table(
    source: object,
    options: Mapping[str, object],
    wanted: Callable[[str], bool] = lambda name: True,
    written: str | None = None,
    further: str | None = None,
) -> Table:
    """Read a path ("-" is standard input), a pandas or polars DataFrame, a pyarrow Table or a dict of arrays.

    `options` are those of the plan's `data` statement. `wanted` says whether the plan might use a header: a file's
    other columns are not kept, and it helps to find the header, the separator and the sheet. `written` is the file as
    that statement names it, for cures. `further` is the table's name, unless it is the main one.
    """
    checked = checked_options(options)
    if isinstance(source, str | os.PathLike):
        path = os.fsdecode(source)
        name = "standard input" if path == "-" else Path(path).name
        with within_memory(name):
            return _file(path, ReadRequest(name, checked, wanted, [], written or Path(path).name, further=further))
    name = f"the data frame `{further}`" if further else "the data frame"
    request = ReadRequest(name, checked, wanted, [], written or "...", further=further)
    grid = read_frame(source)
    if idle := [option for option in checked if option != "missing"]:
        request.notes.append(f"passed over {listing(idle)}: the data are a frame, not a file")
    return _table(request, grid, lambda name: grid)


def _file(path: str, request: ReadRequest) -> Table:
    raw = _load(path)
    request = replace(request, room=room_for(len(raw)))
    digest = hashlib.sha256(raw).hexdigest()
    piped = None if path != "-" and os.path.isfile(os.path.expanduser(path)) else raw

    def again(name: str) -> Grid:
        fresh = piped or _load(path)
        if hashlib.sha256(fresh).hexdigest() != digest:
            raise DataError(f"{request.name} changed while it was being read", help="run the plan again")
        return read_bytes(fresh, replace(request, also=name, notes=[]))

    return replace(_table(request, read_bytes(raw, request), again), sha256=lambda: digest)


def _load(path: str) -> bytes:
    if path == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise DataError("there are no data on standard input", help="pipe a table in, or name a file")
        return sys.stdin.buffer.read() if hasattr(sys.stdin, "buffer") else sys.stdin.read().encode()
    if "://" in path:
        raise DataError(f"`{path}` is an address, not a file", help="download the table, and name the file")
    file = Path(os.path.expanduser(path))
    try:
        return file.read_bytes()
    except (OSError, ValueError) as error:
        if os.name != "nt" and re.match(r"\\\\|[A-Za-z]:\\", file.name):
            raise DataError(
                f"`{file.name}` is a Windows path, and this is not Windows",
                help="name the file where this machine mounts that drive, in the plan or with --data",
            ) from None
        raise unreadable(file, error, "data", DataError) from None


def _table(request: ReadRequest, grid: Grid, again: Callable[[str], Grid]) -> Table:
    """`again` reads the source once more, for a column that was not kept."""
    check_columns(request.name, len(grid.names))
    positions: dict[str, list[int]] = {}
    for position, name in enumerate(grid.names):
        positions.setdefault(name, []).append(position)
    cleaned: dict[str, Column] = {}

    @functools.cache
    def read_as(name: str, reading: Reading) -> Column:
        if name not in positions:
            raise DataError(f"{request.name} has no column `{name}`", help=choose(name, positions))
        position, *others = positions[name]
        if others:
            numbers = " and ".join(str(at + 1) for at in positions[name])
            raise DataError(
                f"the header of {request.name} has `{name}` more than once, in columns {numbers}",
                help="give each column its own name",
            )
        with within_memory(request.name):
            cells = grid.cells(position) or again(name).cells(position)
            assert cells is not None
            column = Cleaner(name, grid, request, reading).clean(cells)
        if reading != Reading() or name not in cleaned:
            cleaned[name] = column
        return column

    @functools.cache
    def identifiers() -> dict[str, Array]:
        named = {name: grid.cells(at[0]) for name, at in positions.items() if IDENTIFIER.fullmatch(name)}
        return {name: codes for name, cells in named.items() if cells and (codes := _raw_codes(cells)) is not None}

    column = functools.partial(read_as, reading=Reading())
    return Table(
        request.name,
        grid.names,
        grid.rows,
        column,
        grid.place,
        lambda: _digest(cleaned),
        request.notes,
        read_as,
        grid.labels,
        identifiers=identifiers,
        corrections=request.corrections,
    )


def _raw_codes(cells: Cells) -> Array | None:
    """A code for each distinct cell as it is stored, and -1 for a blank. None where cells cannot be compared."""
    try:
        codes, distinct = pd.factorize(cells.values)
    except TypeError:
        return None
    if len(distinct) == len(codes):
        return codes
    blank = [code for code, cell in enumerate(distinct) if isinstance(cell, str) and cell.strip() in MISSING]
    return np.where(np.isin(codes, blank), -1, codes)


def _digest(columns: Mapping[str, Column]) -> str:
    """The same for equal columns, whatever their order, their storage or the bits of their NaNs."""
    digest = hashlib.sha256()
    for name, column in sorted(columns.items()):
        digest.update(ascii((name, column.numeric, column.ordered, sorted(column.labels.items()))).encode())
        values = column.values + 0.0
        values[np.isnan(values)] = np.nan
        digest.update(values.astype("<f8", copy=False).data)
    return digest.hexdigest()


def _is_count(value: object, least: int = 1) -> bool:
    return isinstance(value, int) and not isinstance(value, bool) and value >= least


def _is_separator(value: object) -> bool:
    return (
        isinstance(value, str) and len(value) == 1 and value.isascii() and not (value.isalnum() or value in '"\n\r\0')
    )


def _is_encoding(value: Any) -> bool:
    try:
        "a".encode(value)
    except (LookupError, TypeError, ValueError):
        return False
    return True


_OPTIONS: dict[str, tuple[Callable[[Any], bool], str]] = {
    "sheet": (lambda value: isinstance(value, str) or _is_count(value), "a sheet's name, or its number from 1"),
    "missing": (
        lambda value: all(isinstance(code, str | int | float) for code in value),
        'numbers and texts, such as (-99, "ND")',
    ),
    "encoding": (_is_encoding, 'the name of an encoding, such as "utf-8", "cp1252" or "shift_jis"'),
    "separator": (_is_separator, 'one character, such as "," or ";", or "tab"'),
    "decimal": (lambda value: value in (".", ","), '"." or ","'),
    "thousands": (lambda value: value in (",", ".", " ", "'", "’", "_", ""), '",", ".", " ", "\'", "_" or "" for none'),
    "header": (_is_count, "the number of the header's line, from 1"),
    "skip": (lambda value: _is_count(value, 0), "the number of rows under the header that are not data"),
    "row_names": (lambda value: isinstance(value, bool), "true or false"),
    "multiline": (lambda value: isinstance(value, bool), "true or false"),
    "dataset": (lambda value: isinstance(value, str), "a data set's name"),
}


def checked_options(options: Mapping[str, object]) -> dict[str, Any]:
    checked: dict[str, Any] = {}
    for option, value in options.items():
        if option not in _OPTIONS:
            raise DataError(f"`data` has no option `{option}`", help=choose(option, _OPTIONS))
        if option == "missing":
            value = tuple(value) if isinstance(value, tuple | list) else (value,)
        elif option == "separator" and value in ("tab", "\\t"):
            value = "\t"
        elif isinstance(value, float) and value.is_integer():
            value = int(value)
        accepts, expected = _OPTIONS[option]
        if not accepts(value):
            raise DataError(f"`{option}` cannot be `{value}`", help=f"give {expected}")
        checked[option] = value
    if "decimal" in checked and checked["decimal"] == checked.get("thousands"):
        raise DataError(f"`decimal` and `thousands` are both `{checked['decimal']}`", help="give each its own mark")
    return checked
