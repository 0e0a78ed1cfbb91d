"""Tables in memory: pandas, polars, Arrow and dicts of arrays."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from causaldsl._base.errors import DataError
from causaldsl._data.source import Cells, Grid, heading

_R_MISSING = -(2**31)
"""How R holds an integer NA, and how reticulate hands it over."""


def read_frame(source: Any) -> Grid:
    """No column is touched until it is asked for, and the index is ignored."""
    if isinstance(source, pd.DataFrame):
        return Grid(tuple(map(heading, source.columns)), len(source), lambda at: _pandas(source.iloc[:, at]))
    if _is(source, "polars", "DataFrame"):
        return Grid(tuple(map(heading, source.columns)), source.height, lambda at: _polars(source.to_series(at)))
    if _is(source, "pyarrow", "Table"):
        return Grid(
            tuple(map(heading, source.column_names)), source.num_rows, lambda at: arrow_cells(source.column(at))
        )
    if isinstance(source, Mapping):
        return _mapping(source)
    raise DataError(
        f"cannot read data from an object of type `{type(source).__name__}`",
        help="call its `collect()` first"
        if _is(source, "polars", "LazyFrame")
        else "give a file's path, a pandas or polars DataFrame, a pyarrow Table or a dict of arrays",
    )


def _is(source: object, module: str, *kinds: str) -> bool:
    """An isinstance that imports nothing: whoever holds such an object has loaded its library."""
    library = sys.modules.get(module)
    return library is not None and isinstance(source, tuple(getattr(library, kind) for kind in kinds))


def _pandas(series: pd.Series) -> Cells:
    if isinstance(series.dtype, pd.ArrowDtype):
        return arrow_cells(series.array.__arrow_array__())
    if isinstance(series.dtype, pd.SparseDtype) and series.dtype.kind == "f":
        return Cells(series.to_numpy(series.dtype.subtype))
    if series.dtype.kind == "i" and not isinstance(series.dtype, pd.SparseDtype) and _has_r_gaps(series):
        return Cells(series.astype("Int64").mask(lambda each: each == _R_MISSING).array)
    if isinstance(series.dtype, np.dtype | pd.SparseDtype):
        return Cells(series.to_numpy())
    return Cells(series.array)


def _has_r_gaps(whole_numbers: pd.Series) -> bool:
    """Whether the least is R's integer NA. A column that goes lower did not come from R."""
    return whole_numbers.count() > 0 and int(whole_numbers.min()) == _R_MISSING


def arrow_cells(column: Any) -> Cells:
    cells = _pandas(column.to_pandas(integer_object_nulls=True))
    if getattr(column.type, "ordered", False):
        # Each chunk has its own list of levels. Joined in turn, they keep their order only if the first has them all.
        lists = [chunk.dictionary.to_pylist() for chunk in getattr(column, "chunks", ()) if len(chunk.dictionary)]
        if any([level for level in lists[0] if level in each] != each for each in lists[1:]):
            return without_order(cells)
    return cells


def without_order(cells: Cells) -> Cells:
    """Categories that had an order which is no longer known."""
    return Cells(pd.Categorical(cells.values, ordered=False), order_lost=True)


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
        return arrow_cells(values)
    if isinstance(values, np.ma.MaskedArray):
        values = values.filled(np.nan) if values.dtype.kind == "f" else values.tolist()
    if isinstance(values, list | tuple):
        cells = np.fromiter(values, object, len(values))
        if all(type(each) is int for each in values) and min(values, default=0) == _R_MISSING:
            cells[cells == _R_MISSING] = None
        return Cells(cells)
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
