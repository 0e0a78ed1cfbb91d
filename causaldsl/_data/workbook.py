"""Excel and OpenDocument workbooks."""

from __future__ import annotations

import pickle
import re
import subprocess
import sys
from typing import Any

import numpy as np

from causaldsl._base.errors import DataError, choose, counted, listing
from causaldsl._data import limits
from causaldsl._data import sheets as program
from causaldsl._data.layout import HEAD, find_body, find_header, find_spelling, mentions, note_layout, row_places
from causaldsl._data.opendocument import without_errors
from causaldsl._data.source import Cells, Grid, ReadRequest, heading

Rows = dict[int, list[Any]]
"""A sheet's non-empty rows, by their numbers."""


def read_workbook(raw: bytes, request: ReadRequest) -> Grid:
    if raw.startswith(b"\xd0") and "WordDocument".encode("utf-16-le") in raw and b"b\0o\0o\0k\0" not in raw:
        raise request.foreign("a Word document")
    sheet, rows = _sheet(without_errors(raw), request)
    numbers = list(rows)
    if "header" not in request.options:
        titles = find_header(_head(rows), request.wanted)
    elif request.options["header"] in rows:
        titles = numbers.index(request.options["header"])
    else:
        raise DataError(
            f"row {request.options['header']} of sheet `{sheet}` in {request.name} is empty, so it is not the header",
            help="`header` is the row's number as the spreadsheet shows it",
        )
    header, body = numbers[titles], numbers[titles + 1 :]
    names = tuple(map(heading, rows[header]))
    note_layout(request, "row", header, titles, numbers[-1] - header - len(body))
    body = body[find_body(request, "row", names, np.array(body), lambda row: list(map(heading, rows[body[row]])))]
    texts = [[cell.strip() for cell in rows[number] if isinstance(cell, str)] for number in body[:1000]]
    cells = {at: Cells(np.array([rows[number][at] for number in body], object)) for at in request.kept(names)}
    place = row_places(request, "row", body, lambda row: list(map(heading, rows[body[row]])))
    return Grid(names, len(body), cells.get, place, find_spelling(texts, request))


def _sheet(raw: bytes, request: ReadRequest) -> tuple[str, Rows]:
    """The sheet that the plan names, or else the only one that can be meant."""
    choice = request.options.get("sheet")
    book = _open(raw, choice, request)
    if isinstance(choice, int) and choice > len(book):
        raise DataError(
            f"{request.name} has {counted(len(book), 'sheet')}, so there is no sheet {choice}",
            help=f"choose from {listing(book)}",
        )
    if isinstance(choice, str) and choice not in book:
        spelled = [name for name in book if heading(name).casefold() == heading(choice).casefold()]
        if not spelled:
            raise DataError(f"{request.name} has no sheet `{choice}`", help=choose(choice, book))
        book = _open(raw, spelled[0], request)
    names = [name for name, rows in book.items() if rows is not None]
    sheets = {name: book[name] for name in names if book[name]}
    if not sheets:
        where = request.name if choice is None else f"sheet `{names[0]}` of {request.name}"
        raise DataError(f"{where} is empty", help="a table needs a header row and rows under it")
    hits = {name: max(mentions(_head(rows), request.wanted)) for name, rows in sheets.items()}
    # One name in a row is what a codebook has; several are a header.
    likely = [name for name in sheets if hits[name] > 1] or [name for name in sheets if hits[name]] or list(sheets)
    if len(likely) > 1:
        setting = request.setting(sheet=likely[0])
        raise DataError(
            f"{request.name} has several sheets that could hold the data: {listing(likely)}",
            help=f"choose one, as in {setting}",
        )
    if len(sheets) > 1:
        request.notes.append(f"read sheet `{likely[0]}`, the only one with the plan's columns")
    return likely[0], sheets[likely[0]]


def _open(raw: bytes, choice: str | int | None, request: ReadRequest) -> dict[str, Any]:
    """The rows of the chosen sheet or of all, from a process of its own. The other sheets are None."""
    job = pickle.dumps((sys.path, raw, choice, limits.SHEET_CELLS, request.room, limits.SHEET_MEMORY))
    done = subprocess.run([sys.executable, "-P", program.__file__], input=job, capture_output=True, check=False)
    cure = "delete any stray cells far below or beside the table, or save its sheet as CSV"
    if not done.returncode:
        return dict(pickle.loads(done.stdout))
    said = done.stderr.decode(errors="replace").strip()
    if program.TOO_FULL in said:
        raise limits.too_large(request.name, request.room)
    if program.TOO_WIDE in said:
        raise DataError(f"a sheet of {request.name} spans more than {limits.SHEET_CELLS:,} cells", help=cure)
    if not said or re.search("memory allocation|MemoryError|capacity overflow", said):
        raise DataError(f"there is not enough memory to open the sheets of {request.name}", help=cure)
    raise ValueError(said.splitlines()[-1])


def _head(rows: Rows) -> list[list[str]]:
    return [list(map(heading, row)) for row in list(rows.values())[:HEAD]]
