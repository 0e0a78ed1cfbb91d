"""Tables in memory: pandas, polars, Arrow and dicts of arrays; and Parquet, which is Arrow on disk."""

from __future__ import annotations

import io
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from causaldsl._data.source import Cells, Grid, Request, heading
from causaldsl._errors import DataError


def read_frame(source: Any) -> Grid:
    """No column is touched until it is asked for, and the index is ignored."""
    if isinstance(source, pd.DataFrame):
        return Grid(tuple(map(heading, source.columns)), len(source), lambda at: _pandas(source.iloc[:, at]))
    if _is(source, "polars", "DataFrame"):
        return Grid(tuple(map(heading, source.columns)), source.height, lambda at: _polars(source.to_series(at)))
    if _is(source, "pyarrow", "Table"):
        return Grid(tuple(map(heading, source.column_names)), source.num_rows, lambda at: _arrow(source.column(at)))
    if isinstance(source, Mapping):
        return _mapping(source)
    raise DataError(
        f"cannot read data from an object of type `{type(source).__name__}`",
        help="call its `collect()` first"
        if _is(source, "polars", "LazyFrame")
        else "give a file's path, a pandas or polars DataFrame, a pyarrow Table or a dict of arrays",
    )


def read_parquet(raw: bytes, request: Request) -> Grid:
    file = request.library("pyarrow.parquet").ParquetFile(io.BytesIO(raw))
    schema = file.schema_arrow
    names = tuple(map(heading, schema.names))
    # Parquet keeps categories of numbers as plain numbers; only pandas' own record tells them apart.
    declared = {
        column["field_name"]: column["metadata"]["ordered"]
        for column in (schema.pandas_metadata or {}).get("columns", ())
        if column.get("pandas_type") == "categorical"
    }
    cells = {}
    for position in request.kept(names):
        field = schema.names[position]
        column = _arrow(file.read(columns=[field]).column(0))
        if field in declared and not isinstance(column.values, pd.Categorical):
            column = Cells(pd.Categorical(column.values, ordered=declared[field]))
        cells[position] = column
    return Grid(names, file.metadata.num_rows, cells.get)


def _is(source: object, module: str, *kinds: str) -> bool:
    """An isinstance that imports nothing: whoever holds such an object has loaded its library."""
    library = sys.modules.get(module)
    return library is not None and isinstance(source, tuple(getattr(library, kind) for kind in kinds))


def _pandas(series: pd.Series) -> Cells:
    if isinstance(series.dtype, pd.ArrowDtype):
        return _arrow(series.array.__arrow_array__())
    if isinstance(series.dtype, np.dtype | pd.SparseDtype):
        return Cells(series.to_numpy())
    return Cells(series.array)


def _arrow(column: Any) -> Cells:
    return _pandas(column.to_pandas(integer_object_nulls=True))


def _polars(series: Any) -> Cells:
    kind = type(series.dtype).__name__
    if kind == "Enum":
        return Cells(pd.Categorical(series.to_list(), series.dtype.categories.to_list(), ordered=True))
    if kind == "Categorical":
        return Cells(pd.Categorical(series.to_list()))
    if series.dtype.is_float() or (series.dtype.is_integer() and not series.null_count() and "128" not in kind):
        return Cells(series.to_numpy())
    return _array(series.to_list())


def _array(values: Any) -> Cells:
    if _is(values, "polars", "Series"):
        return _polars(values)
    if _is(values, "pyarrow", "Array", "ChunkedArray"):
        return _arrow(values)
    if isinstance(values, np.ma.MaskedArray):
        values = values.tolist()
    if isinstance(values, list | tuple):
        return Cells(np.fromiter(values, object, len(values)))
    return _pandas(pd.Series(values, copy=False))


def _mapping(source: Mapping[Any, Any]) -> Grid:
    names, arrays = tuple(map(heading, source)), list(source.values())
    for name, values in zip(names, arrays, strict=True):
        flat = isinstance(values, list | tuple | range) or (
            hasattr(values, "__array__") and hasattr(values, "__len__") and len(getattr(values, "shape", [0])) == 1
        )
        if not flat:
            raise DataError(f"`{name}` in the data is not a column", help="give a list or a one-dimensional array")
        if len(values) != len(arrays[0]):
            raise DataError(
                f"the columns differ in length: `{names[0]}` has {len(arrays[0])} and `{name}` has {len(values)}",
                help="give each column a value for every row",
            )
    return Grid(names, len(arrays[0]) if arrays else 0, lambda at: _array(arrays[at]))
