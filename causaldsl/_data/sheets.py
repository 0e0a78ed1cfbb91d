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


def _sheets(raw: bytes, choice: str | int | None, most_cells: int) -> dict[str, Any]:
    """Each sheet's non-empty rows by their numbers; its extent if it is too large; None if it was not asked for."""
    import python_calamine

    book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(raw))
    sheets: dict[str, Any] = {}
    for number, about in enumerate(book.sheets_metadata, 1):
        if choice not in (None, number, about.name):
            sheets[about.name] = None
        elif about.typ != python_calamine.SheetTypeEnum.WorkSheet:
            sheets[about.name] = {}
        else:
            sheets[about.name] = _rows(book.get_sheet_by_name(about.name), most_cells)
    return sheets


def _rows(sheet: Any, most_cells: int) -> dict[int, list[Any]] | tuple[int, int]:
    height, width = (last + 1 for last in sheet.end or (0, 0))
    if height * width > most_cells:
        return height, width
    return {
        number: row
        for number, row in enumerate(sheet.to_python(skip_empty_area=False), 1)
        if row.count("") < width and any(not isinstance(cell, str) or cell.strip() for cell in row)
    }


def _main() -> None:
    sys.path, raw, choice, most_cells, memory = pickle.load(sys.stdin.buffer)
    # Windows has no such limit, and one that is lower already cannot be raised.
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        soft, hard = resource.getrlimit(resource.RLIMIT_AS)
        if soft == resource.RLIM_INFINITY or soft > memory:
            resource.setrlimit(resource.RLIMIT_AS, (memory, hard))
    try:
        pickle.dump(_sheets(raw, choice, most_cells), sys.stdout.buffer)
    except BaseException as error:  # the library's panics are no Exception
        sys.exit(str(error) or type(error).__name__)


if __name__ == "__main__":
    _main()
