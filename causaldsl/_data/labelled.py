"""Stata, SPSS and SAS files, with their value labels. Their own missing codes arrive as NaN."""

from __future__ import annotations

import tempfile
from pathlib import Path

from causaldsl._data.frames import read_frame
from causaldsl._data.source import Cells, Grid, Request, heading


def read_labelled(suffix: str, raw: bytes, request: Request) -> Grid:
    """`suffix` is the format's usual one: dta, sav, sas7bdat or xpt."""
    library = request.library("pyreadstat")
    read = getattr(library, "read_xport" if suffix == "xpt" else f"read_{suffix}")
    with tempfile.TemporaryDirectory() as folder:
        # The bytes may come from a pipe or an archive, and only recent versions of the library take a stream.
        path = Path(folder, f"table.{suffix}")
        path.write_bytes(raw)
        encoding = request.options.get("encoding")
        fields = read(str(path), metadataonly=True, encoding=encoding)[1].column_names
        names = tuple(map(heading, fields))
        kept = request.kept(names)
        frame, about = read(str(path), usecols=[fields[at] for at in kept or [0]], encoding=encoding)
    grid = read_frame(frame)
    cells = {}
    for index, position in enumerate(kept):
        if column := grid.cells(index):
            cells[position] = Cells(column.values, about.variable_value_labels.get(fields[position], {}))
    return Grid(names, len(frame), cells.get)
