"""Matching a delimited text's header with the cells of its rows."""

from __future__ import annotations

import re
from collections.abc import Sequence

from causaldsl._base.errors import DataError, counted
from causaldsl._data.records import Records
from causaldsl._data.source import ReadRequest
from causaldsl._numerics.arrays import Array

_FRACTION = re.compile(r"[-+]?\d*[.,]\d+")


def fit_header(
    names: list[str],
    sample: Sequence[Sequence[str]],
    text: bytes,
    records: Records,
    body: Array,
    separator: str,
    request: ReadRequest,
) -> tuple[str, ...]:
    """The headers, one for each cell of a row. Rows of another width are an error."""
    widths = records.widths[body]
    if request.options.get("row_names"):
        names = ["", *names]
    elif len(body) and (widths == widths[0]).all() and widths[0] != len(names):
        spare = int(widths[0]) - len(names)
        if spare < 0 and not any(names[spare:]):
            return tuple(names[:spare])
        rows = [text[records.starts[at] : records.ends[at]] for at in body]
        padding = b"" if separator == " " else b" "
        trailing = spare > 0 and all(row.rstrip(padding).endswith(separator.encode() * spare) for row in rows)
        if spare == 1 and "row_names" not in request.options and _has_names(rows, sample, trailing, separator, request):
            request.notes.append("the header has no cell for the first column, which was taken as row names")
            return ("", *names)
        if trailing:
            return tuple(names)
    if len(ragged := body[widths != len(names)]):
        raise _ragged(len(names), records, ragged, len(body), separator, request)
    return tuple(names)


def _has_names(
    rows: list[bytes], sample: Sequence[Sequence[str]], trailing: bool, separator: str, request: ReadRequest
) -> bool:
    """Whether rows with one cell more than the header start with R's row names. `trailing`: the last cell is blank."""
    is_quoted = all(row.startswith(b'"') for row in rows)
    if is_quoted and not trailing:
        return True
    firsts = [row[0] for row in sample]
    if not all(firsts) or len(set(firsts)) < len(firsts) or any(map(_FRACTION.fullmatch, firsts)):
        return False
    if not trailing:
        # An unquoted comma in each row, as in `1,5` or `Smith, J`, also makes one cell too many.
        has_points = any(_FRACTION.fullmatch(cell) for row in sample for cell in row)
        return separator != "," or (has_points and b", " not in rows[0])
    is_counted = firsts == [str(number) for number in range(1, len(firsts) + 1)]
    if is_quoted and is_counted and rows[0].count(b'"') < 2 * (len(sample[0]) - 1):
        return True
    raise DataError(
        f"the rows of {request.name} have one cell more than its header: "
        "either they start with row names and the last column is blank, or they end with a spare separator",
        help=f"if `{firsts[0]}` is a row name, as R writes them, use {request.setting(row_names=True)}; "
        f"if it belongs under the first header, use {request.setting(row_names=False)}",
    )


def _ragged(width: int, records: Records, ragged: Array, rows: int, separator: str, request: ReadRequest) -> DataError:
    found = int(records.widths[ragged[0]])
    shown = {"\t": "a tab", " ": "a space"}.get(separator, f"`{separator}`")
    cure = "give each row a cell for every column, and remove any notes under the table"
    if found > width:
        cure = f"put quotes round any cell that holds {shown}"
    if len(ragged) == rows and found == width + 1 and "row_names" not in request.options:
        cure += f"; if each row starts with its name, as R writes them, use {request.setting(row_names=True)}"
    elif 2 * len(ragged) > rows:
        setting = request.setting(separator=";" if separator == "," else ",", header=int(records.lines[ragged[0]]))
        cure += f"; if the separator is not {shown} or the header is elsewhere, name them, as in {setting}"
    return DataError(
        f"line {records.lines[ragged[0]]} of {request.name} has {counted(found, 'cell')}, but the header has {width}"
        + (f" ({counted(len(ragged), 'row')} in all do not fit)" if len(ragged) > 1 else ""),
        help=cure,
    )
