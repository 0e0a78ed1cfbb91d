"""Parquet files, with the categories that pandas, polars and Arrow record in them."""

from __future__ import annotations

import io
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from causaldsl._base.corrections import Correction
from causaldsl._data.frames import arrow_cells, without_order
from causaldsl._data.source import Cells, Grid, ReadRequest, heading


def read_parquet(raw: bytes, request: ReadRequest) -> Grid:
    # In nanoseconds, the INT96 times that Spark and Hive write wrap round after the year 2262.
    file = request.library("pyarrow.parquet").ParquetFile(
        io.BytesIO(raw), pre_buffer=False, coerce_int96_timestamp_unit="us"
    )
    schema, rows = file.schema_arrow, file.metadata.num_rows
    names = tuple(map(heading, schema.names))
    kept = request.kept(names)
    leaves = {file.schema.column(at).path: at for at in range(file.metadata.num_columns)}
    groups = [file.metadata.row_group(at) for at in range(file.metadata.num_row_groups)]
    chunks = {
        at: [group.column(leaves[schema.names[at]]) for group in groups if group.num_rows]
        for at in kept
        if schema.names[at] in leaves
    }
    sizes = (sum(chunk.total_uncompressed_size for chunk in chunks.get(at, ())) for at in kept)
    request.check_size(sum(max(8 * rows, size) for size in sizes))
    # Parquet keeps categories of numbers as plain numbers; only pandas' own record tells them apart.
    declared = {
        column["field_name"]: column["metadata"]["ordered"]
        for column in (schema.pandas_metadata or {}).get("columns", ())
        if column.get("pandas_type") == "categorical"
    }
    cells = {}
    for position in kept:
        field = schema.field(position)
        column = arrow_cells(file.read(columns=[field.name], use_threads=False).column(0))
        if any(chunk.physical_type == "INT96" for chunk in chunks.get(position, ())) and _is_far(column.values):
            request.corrections.add(Correction.FILE)
        is_categorical = isinstance(column.values, pd.Categorical)
        if levels := _enum_levels(field):
            column = Cells(pd.Categorical(column.values).set_categories(levels, ordered=True))
        elif declared.get(field.name) or getattr(field.type, "ordered", False):
            # The order is that of the dictionary page, where there is one and it was written from the levels.
            if not is_categorical or not all(chunk.has_dictionary_page for chunk in chunks[position]):
                column = without_order(column)
        elif field.name in declared and not is_categorical:
            column = Cells(pd.Categorical(column.values))
        cells[position] = replace(column, typed=True)
    return Grid(names, rows, cells.get)


def _is_far(times: Any) -> bool:
    years = pd.DatetimeIndex(times).year
    return bool(((years < 1678) | (years > 2261)).any())


def parquet_names(path: Path, request: ReadRequest) -> tuple[str, ...]:
    with path.open("rb") as file:
        return tuple(map(heading, request.library("pyarrow.parquet").read_schema(file).names))


def _enum_levels(field: Any) -> list[str]:
    """The levels of a polars Enum, which it records as `3;low4;high`."""
    record, levels = (field.metadata or {}).get(b"_PL_ENUM_VALUES2", b""), []
    while record:
        length, _, record = record.partition(b";")
        levels.append(record[: int(length)].decode())
        record = record[abs(int(length)) :]
    return levels
