"""CSV, TSV and R's tables, as people save them."""

from __future__ import annotations

import codecs
import io
import warnings
from typing import Any

import numpy as np
import pandas as pd

from causaldsl._base.errors import DataError
from causaldsl._data.cells import EXACT
from causaldsl._data.dialect import split, standard_text
from causaldsl._data.layout import HEAD, find_body, find_header, find_spelling, note_layout, row_places
from causaldsl._data.records import Records
from causaldsl._data.source import Cells, Grid, ReadRequest
from causaldsl._data.spelling import MISSING, Spelling, number
from causaldsl._data.widths import fit_header
from causaldsl._language.text import Undecodable, to_utf8
from causaldsl._numerics.arrays import Array

_SAMPLE_CELLS = 20_000
_MOST_SAMPLE_CELLS = 300_000
# Older versions of pandas round the last digit wrongly unless asked not to.
_EXACTLY: dict[str, Any] = (
    {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}
)


def read_delimited(raw: bytes, request: ReadRequest) -> Grid:
    text, separator, records = standard_text(_text(raw, request), request)

    def cells_of(record: int) -> list[str]:
        return split(text[records.starts[record] : records.ends[record]].decode(), separator)

    def first_rows(chosen: Array) -> list[list[str]]:
        """Their cells, but of only a few rows where those are very wide."""
        count = int(np.searchsorted(np.cumsum(records.widths[chosen]), _MOST_SAMPLE_CELLS))
        return list(map(cells_of, chosen[: count + 4]))

    filled = np.flatnonzero(~records.empty)
    if not len(filled):
        raise DataError(f"{request.name} is empty", help="a table needs a header line and rows under it")
    if "header" in request.options:
        titles = int(np.searchsorted(records.lines[filled], request.options["header"]))
        if titles == len(filled) or records.lines[filled[titles]] != request.options["header"]:
            raise DataError(
                f"line {request.options['header']} of {request.name} is empty or absent, so it is not the header",
                help="`header` counts lines from 1, empty ones included",
            )
    else:
        titles = find_header(first_rows(filled[:HEAD]), request.wanted)
    header, body = int(filled[titles]), filled[titles + 1 :]
    note_layout(request, "line", int(records.lines[header]), titles, int(filled[-1]) - header - len(body))
    headers = cells_of(header)
    body = body[find_body(request, "line", headers, records.lines[body], lambda row: cells_of(body[row]))]
    sample = first_rows(body[: max(HEAD, _SAMPLE_CELLS // records.widths[header])])
    names = fit_header(headers, sample, text, records, body, separator, request)
    spelling = find_spelling(sample, request, separator)
    if spelling.habit == ",":
        request.notes.append("read the comma as the decimal mark")
    kept = request.kept(names)
    cells = {position: Cells(np.zeros(0)) for position in kept}
    if kept and len(body):
        cells = _parse(_stream(text, records, body), kept, sample, separator, spelling)
    place = row_places(request, "line", records.lines[body], lambda row: cells_of(body[row]))
    return Grid(names, len(body), cells.get, place, spelling, is_text=True)


def _text(raw: bytes, request: ReadRequest) -> bytes:
    """UTF-8, with a newline at the end of each line."""
    setting = request.setting(encoding="cp1250")
    try:
        text, guess = to_utf8(raw, request.options.get("encoding"))
    except Undecodable as error:
        raise DataError(
            f"{request.name} {error}",
            help=f"save it as CSV in UTF-8, or name its encoding, as in {setting}",
        ) from None
    if guess:
        request.note_encoding(guess)
    if b"\r" in text:
        text = text.replace(b"\r\n", b"\n")
        if b"\r" in text:
            text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if not text.isascii():
        text = text.replace(codecs.BOM_UTF8, b"")  # files that were joined have a mark at the start of each
    text = text.rstrip(b"\x1a")
    return text if text.endswith(b"\n") else text + b"\n"


def _stream(text: bytes, records: Records, body: Array) -> io.BytesIO:
    """The body's records alone. An unbroken body at the end of the text is not copied."""
    breaks = np.flatnonzero(np.diff(body) > 1)
    starts, ends = records.starts[body[np.r_[0, breaks + 1]]], records.ends[body[np.r_[breaks, -1]]] + 1
    if not len(breaks) and ends[0] == len(text):
        stream = io.BytesIO(text)
        stream.seek(int(starts[0]))
        return stream
    return io.BytesIO(b"".join(text[start:end] for start, end in zip(starts.tolist(), ends.tolist(), strict=True)))


def _parse(
    stream: io.BytesIO, kept: list[int], sample: list[list[str]], separator: str, spelling: Spelling
) -> dict[int, Cells]:
    """Columns of plain numbers as numbers, and any other as text to be judged if it is asked for."""
    start = stream.tell()
    decimal = spelling.decimal or spelling.habit or "."

    def read(columns: list[int], as_text: set[int]) -> dict[int, Array]:
        stream.seek(start)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            frame = pd.read_csv(
                stream,
                sep=separator,
                header=None,
                usecols=columns,
                dtype=dict.fromkeys(as_text, object),
                keep_default_na=False,
                na_values={position: list(MISSING) for position in columns if position not in as_text},
                decimal=decimal,
                skipinitialspace=separator != " ",
                skip_blank_lines=False,
                **_EXACTLY,
            )
        return {position: frame[position].to_numpy() for position in columns}

    def is_plain(position: int) -> bool:
        cells = {row[position] for row in sample[:HEAD]} - MISSING
        if spelling.doubtful and not spelling.habit:
            return False
        return all(number(cell, decimal, "") is not None for cell in cells)

    as_text = {position for position in kept if not is_plain(position)}
    try:
        columns = read(kept, as_text)
    except OverflowError:
        columns = read(kept, as_text := set(kept))
    again = [position for position in kept if position not in as_text and not _is_exact(columns[position])]
    if again:
        columns |= read(again, set(again))
    return {position: Cells(values) for position, values in columns.items()}


def _is_exact(values: Array) -> bool:
    return values.dtype.kind in "if" and not ((values >= EXACT) | (values <= -EXACT)).any()
