"""Excel and OpenDocument workbooks."""

from __future__ import annotations

import io
from typing import Any

import numpy as np

from causaldsl._data.layout import HEAD, find_header, find_spelling, mentions, note_layout
from causaldsl._data.source import Cells, Grid, Request, heading
from causaldsl._errors import DataError, choose, counted, listing

Rows = dict[int, list[Any]]
"""A sheet's non-empty rows, by their numbers."""


def read_workbook(raw: bytes, request: Request) -> Grid:
    book = request.library("python_calamine").CalamineWorkbook.from_filelike(io.BytesIO(raw))
    sheet, rows = _sheet(book, request)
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
    note_layout(request, "row", header, titles, numbers[-1] - header - len(body), list(map(heading, rows[numbers[-1]])))
    texts = [[cell.strip() for cell in rows[number] if isinstance(cell, str)] for number in body[:1000]]
    cells = {at: Cells(np.array([rows[number][at] for number in body], object)) for at in request.kept(names)}
    return Grid(names, len(body), cells.get, lambda row: f"row {body[row]}", find_spelling(texts, request))


def _sheet(book: Any, request: Request) -> tuple[str, Rows]:
    """The sheet that the plan names, or else the only one that can be meant."""
    names, choice = book.sheet_names, request.options.get("sheet")
    if isinstance(choice, int):
        if choice > len(names):
            raise DataError(
                f"{request.name} has {counted(len(names), 'sheet')}, so there is no sheet {choice}",
                help=f"choose from {listing(names)}",
            )
        names = [names[choice - 1]]
    elif choice is not None:
        names = [name for name in names if heading(name).casefold() == heading(choice).casefold()]
        if not names:
            raise DataError(f"{request.name} has no sheet `{choice}`", help=choose(choice, book.sheet_names))
    sheets = {name: rows for name in names if (rows := _rows(book, name))}
    if not sheets:
        where = request.name if choice is None else f"sheet `{names[0]}` of {request.name}"
        raise DataError(f"{where} is empty", help="a table needs a header row and rows under it")
    hits = {name: max(mentions(_head(rows), request.wanted)) for name, rows in sheets.items()}
    # One name in a row is what a codebook has; several are a header.
    likely = [name for name in sheets if hits[name] > 1] or [name for name in sheets if hits[name]] or list(sheets)
    if len(likely) > 1:
        setting = request.setting(f'sheet = "{likely[0]}"')
        raise DataError(
            f"{request.name} has several sheets that could hold the data: {listing(likely)}",
            help=f"choose one, as in {setting}",
        )
    if len(sheets) > 1:
        request.notes.append(f"read sheet `{likely[0]}`, the only one with the plan's columns")
    return likely[0], sheets[likely[0]]


def _rows(book: Any, name: str) -> Rows:
    rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    return {
        number: row
        for number, row in enumerate(rows, 1)
        if any(not isinstance(cell, str) or cell.strip() for cell in row)
    }


def _head(rows: Rows) -> list[list[str]]:
    return [list(map(heading, row)) for row in list(rows.values())[:HEAD]]
