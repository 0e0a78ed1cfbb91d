"""A program that opens a workbook and hands back its rows.

The library ends the whole process when memory runs out, and a sheet with one cell in its far corner asks for hundreds
of gigabytes. So it runs apart, under a limit. This file imports nothing of the package, to start quickly.
"""

from __future__ import annotations

import contextlib
import io
import pickle
import sys
from typing import Any

TOO_WIDE = "Cell limit exceeded"
"""The library's own words for a sheet that spans too many cells."""
TOO_FULL = "Room exceeded"


def _sheets(raw: bytes, choice: str | int | None, most_cells: int, room: int) -> dict[str, Any]:
    """Each sheet's non-empty rows by their numbers, or None if it was not asked for."""
    import python_calamine

    book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(raw))
    sheets: dict[str, Any] = {}
    for number, about in enumerate(book.sheets_metadata, 1):
        if choice not in (None, number, about.name):
            sheets[about.name] = None
        elif about.typ != python_calamine.SheetTypeEnum.WorkSheet:
            sheets[about.name] = {}
        else:
            sheets[about.name] = rows = _rows(book.get_sheet_by_name(about.name), most_cells, room)
            room -= 8 * sum(map(len, rows.values()))
    return sheets


def _rows(sheet: Any, most_cells: int, room: int) -> dict[int, list[Any]]:
    if not sheet.end:
        return {}
    height, width = (last + 1 for last in sheet.end)
    if height * width > most_cells:
        sys.exit(TOO_WIDE)
    rows = {}
    for number, row in enumerate(sheet.iter_rows(), 1):
        if row.count("") < len(row) and any(not isinstance(cell, str) or cell.strip() for cell in row):
            rows[number] = [""] * (width - len(row)) + row  # the library leaves out an empty left margin
            if 8 * width * len(rows) > room:
                sys.exit(TOO_FULL)
    return rows


def _main() -> None:
    sys.path, raw, choice, most_cells, room, memory = pickle.load(sys.stdin.buffer)
    # Windows has no such limit, and one that is lower already cannot be raised.
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        soft, hard = resource.getrlimit(resource.RLIMIT_AS)
        if soft == resource.RLIM_INFINITY or soft > memory:
            resource.setrlimit(resource.RLIMIT_AS, (memory, hard))
    try:
        pickle.dump(_sheets(raw, choice, most_cells, room), sys.stdout.buffer)
    except BaseException as error:  # the library's panics are no Exception
        sys.exit(str(error) or type(error).__name__)


if __name__ == "__main__":
    _main()
