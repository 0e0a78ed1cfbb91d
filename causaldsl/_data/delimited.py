"""CSV and TSV as people save them."""

from __future__ import annotations

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from causaldsl._data.cells import EXACT
from causaldsl._data.layout import HEAD, find_header, find_spelling, mentions, note_layout
from causaldsl._data.records import Records, scan
from causaldsl._data.source import Cells, Grid, Request, heading
from causaldsl._data.spelling import MISSING, Spelling, number
from causaldsl._errors import DataError, counted
from causaldsl._language.text import Undecodable, to_utf8
from causaldsl._numerics.arrays import Array

_SEPARATORS = "\t;|,"
_SAMPLE_CELLS = 20_000
# Older versions of pandas round the last digit wrongly unless asked not to.
_EXACTLY: dict[str, Any] = (
    {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}
)


def read_delimited(raw: bytes, request: Request) -> Grid:
    text = _text(raw, request)
    declared = re.match(rb'"?sep=([ -~\t])"?[,;\t]*\n', text)
    if declared:
        text = text[declared.end() - 1 :]
    separator = request.options.get("separator") or (declared[1].decode() if declared else _separator(text, request))
    records = scan(text, separator, request.name)

    def split(chosen: Sequence[int] | Array) -> list[list[str]]:
        return [_split(text[records.starts[at] : records.ends[at]].decode(), separator) for at in chosen]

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
        titles = find_header(split(filled[:HEAD]), request.wanted)
    header, body = int(filled[titles]), filled[titles + 1 :]
    sample = split(body[: max(HEAD, _SAMPLE_CELLS // records.widths[header])])
    names = _fit(split([header])[0], text, records, body, separator, request)
    empty = int(filled[-1]) - header - len(body)
    note_layout(request, "line", int(records.lines[header]), titles, empty, split(filled[-1:])[0])
    spelling = find_spelling(sample, request, separator)
    if spelling.habit == ",":
        request.notes.append("read the comma as the decimal mark")
    kept = request.kept(names)
    cells = {position: Cells(np.zeros(0)) for position in kept}
    if kept and len(body):
        cells = _parse(_stream(text, records, body), kept, sample, separator, spelling)
    lines = records.lines[body]
    return Grid(names, len(body), cells.get, lambda row: f"line {lines[row]}", spelling)


def _text(raw: bytes, request: Request) -> bytes:
    """UTF-8, with a newline at the end of each line."""
    setting = request.setting('encoding = "..."')
    try:
        text, guess = to_utf8(raw, request.options.get("encoding"))
    except Undecodable as error:
        raise DataError(
            f"{request.name} {error}",
            help=f"name its encoding with {setting}, or save it as CSV in UTF-8, Excel, Parquet, Stata, SPSS or SAS",
        ) from None
    if guess:
        request.notes.append(f"the text is not UTF-8, and was read as {guess}; if accents look wrong, use {setting}")
    if b"\r" in text:
        text = text.replace(b"\r\n", b"\n")
        if b"\r" in text:
            text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    text = text.rstrip(b"\x1a")
    return text if text.endswith(b"\n") else text + b"\n"


def _split(record: str, separator: str) -> list[str]:
    try:
        cells = next(csv.reader([record], delimiter=separator, skipinitialspace=separator != " "))
    except csv.Error:  # a cell beyond the module's size limit
        cells = record.split(separator)
    return [heading(cell) for cell in cells]


def _separator(text: bytes, request: Request) -> str:
    """The separator that uncovers the plan's names, or else gives most lines one width."""
    every = islice(io.BytesIO(text), request.options.get("header", 1) - 1, None)
    lines = [line.decode().strip("\n") for line in islice(filter(bytes.strip, every), HEAD)]

    def score(separator: str) -> tuple[bool, float]:
        rows = [_split(line, separator) for line in lines]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        if not widths:
            return False, 0
        named = max(mentions([row for row in rows if len(row) > 1], request.wanted))
        return named > 1, max(widths.values()) - (len(rows[0]) == 1) / 2

    present = [separator for separator in _SEPARATORS if any(separator in line for line in lines)]
    if len(present) > 1:
        return max(present, key=score)
    return present[0] if present and 2 * sum(present[0] in line for line in lines) > len(lines) else ","


def _fit(
    names: list[str], text: bytes, records: Records, body: Array, separator: str, request: Request
) -> tuple[str, ...]:
    """The headers, one for each cell of a row. Rows of another width are an error."""
    widths = records.widths[body]
    if len(body) and (widths == widths[0]).all() and widths[0] != len(names):
        width = int(widths[0])
        if width < len(names) and not any(names[width:]):
            return tuple(names[:width])
        spare = separator.encode() * (width - len(names))
        if spare and all(text[records.starts[at] : records.ends[at]].rstrip(b" ").endswith(spare) for at in body):
            return tuple(names)
        if width == len(names) + 1 and all(text[start] == ord('"') for start in records.starts[body]):
            request.notes.append("the header has no cell for the first column, which was taken as row names")
            return ("", *names)
    ragged = body[widths != len(names)]
    if len(ragged):
        first = ragged[0]
        shown = "a tab" if separator == "\t" else f"`{separator}`"
        cure = "give each row a cell for every column, and remove any notes under the table"
        if records.widths[first] > len(names):
            cure = f"put quotes round any cell that holds {shown}"
        if 2 * len(ragged) > len(body):
            setting = request.setting('separator = "...", header = LINE')
            cure += f"; if the separator is not {shown} or the header is elsewhere, use {setting}"
        raise DataError(
            f"line {records.lines[first]} of {request.name} has {counted(int(records.widths[first]), 'cell')}, "
            f"but the header has {len(names)}"
            + (f" ({counted(len(ragged), 'row')} in all do not fit)" if len(ragged) > 1 else ""),
            help=cure,
        )
    return tuple(names)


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
