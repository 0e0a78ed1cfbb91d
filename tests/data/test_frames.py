from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from causaldsl._base.errors import DataError
from causaldsl._data.read import read_table

DATA = {"x": [1.5, None, 3.0], "n": [1, 2, None], "arm": ["b ", None, "a"], "ok": [True, None, False]}
DATA["id"] = [2**53, 2**53 + 1, 5]
TABLE = DATA | {"arm": ["b", None, "a"], "id": [str(n) for n in DATA["id"]]}
FRAMES = {
    "dict": lambda: DATA,
    "pandas": lambda: pd.DataFrame(DATA, index=["z", "z", "a"]),
    "objects": lambda: pd.DataFrame(DATA, dtype=object),
    "nullable": lambda: pd.DataFrame(DATA).convert_dtypes(),
    "arrow-backed": lambda: pd.DataFrame(DATA).convert_dtypes(dtype_backend="pyarrow"),
    "polars": lambda: pl.DataFrame(DATA),
    "arrow": lambda: pa.table(DATA),
    "dict of series": lambda: pl.DataFrame(DATA).to_dict(),
}


@pytest.mark.parametrize("kind", FRAMES)
def test_every_kind_of_frame_gives_the_same_table_and_digest(kind, seen):
    table, reference = read_table(FRAMES[kind](), {}), read_table(DATA, {})
    assert seen(table) == seen(reference) == TABLE
    assert table.sha256() == reference.sha256()


def test_the_digest_follows_the_values():
    tables = [read_table({"x": values}, {}) for values in ([1, 2], [2, 1])]
    for table in tables:
        table.column("x")
    assert tables[0].sha256() != tables[1].sha256()


def test_a_float_column_is_neither_copied_nor_changed():
    matrix = np.array([[1.0, -99], [np.nan, 2]])
    frame = pd.DataFrame(matrix, copy=False)
    table = read_table(frame, {"missing": (-99,)})
    assert table.names == ("0", "1")
    assert np.shares_memory(table.column("0").values, matrix)
    assert not table.column("0").values.flags.writeable
    assert np.isnan(table.column("1").values[0])
    assert frame.iloc[0, 1] == -99 and matrix.flags.writeable


def test_categories_keep_their_order_only_if_ordered():
    cells, order = ["low", "high", None], ["low", "mid", "high"]
    ordered = pd.DataFrame({"x": pd.Categorical(cells, order, ordered=True)})
    for frame in (ordered, pa.Table.from_pandas(ordered), pl.DataFrame({"x": pl.Series(cells, dtype=pl.Enum(order))})):
        column = read_table(frame, {}).column("x")
        assert (column.labels, column.ordered, column.numeric) == (dict(enumerate(order)), True, False)
        np.testing.assert_array_equal(column.values, [0, 2, np.nan])
    column = read_table({"x": pd.Categorical(cells, order)}, {}).column("x")
    assert (column.labels, column.ordered) == ({0: "high", 1: "low"}, False)


def test_categories_of_numbers_are_a_factor():
    column = read_table({"x": pd.Categorical([10.0, 2.0, 2.5], [10.0, 2.5, 2.0])}, {}).column("x")
    assert (column.values.tolist(), column.labels, column.numeric) == ([2, 0, 1], {0: "2", 1: "2.5", 2: "10"}, False)


def test_other_kinds_of_array(seen):
    source = {
        "decimal": [Decimal("1.5"), Decimal("NaN")],
        "masked": np.ma.array([1, 2], mask=[False, True]),
        "single": np.array([1, -99.9], np.float32),
        "sparse": pd.arrays.SparseArray([1.0, np.nan]),
        "text": np.array(["a", ""]),
        "truth": pd.Categorical([True, None]),
    }
    first = [1.5, 1, 1, 1, "a", 1]
    assert list(seen(read_table(source, {"missing": (-99.9,)})).values()) == [[cell, None] for cell in first]


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ([1, np.inf], "infinite at row 2"),
        (pd.to_timedelta([1], "D"), "a duration"),
        (["1,234"], "store the column as numbers"),
    ],
)
def test_bad_columns_of_a_frame(values, cause):
    with pytest.raises(DataError, match=cause):
        read_table(pd.DataFrame({"x": values}), {}).column("x")


def test_layout_options_are_passed_over_with_a_note(seen):
    table = read_table({"x": ["1.234"]}, {"decimal": ",", "sheet": 2})
    assert seen(table) == {"x": [1.234]}
    assert "`decimal`, `sheet`" in table.notes[0]


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (np.zeros((2, 2)), "type `ndarray`"),
        (None, "type `NoneType`"),
        (pl.LazyFrame({"x": [1]}), "collect"),
        ({"x": [1, 2], "y": [1]}, "differ in length"),
        ({"x": 1}, "not a column"),
        ({"x": np.zeros((2, 2))}, "not a column"),
    ],
)
def test_what_is_not_a_table_is_refused(source, cause):
    with pytest.raises(DataError, match=cause):
        read_table(source, {})
