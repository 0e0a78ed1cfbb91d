import struct

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from support import analyse, confounded

from causaldsl._data.precision import from_narrow, from_truncated
from causaldsl._data.read import read_table

TYPED = [6.7, 0.1, -1234.56, 1e-7, 16777216.0, None]
SINGLE = np.array(TYPED, np.float32)
FILES = {
    "dta": lambda frame, path: frame.to_stata(path, write_index=False),
    "parquet": lambda frame, path: frame.to_parquet(path),
}


@pytest.mark.parametrize("source", [dict, pd.DataFrame, pl.DataFrame, pa.table])
def test_single_precision_in_a_frame_is_what_was_typed(source, seen):
    assert seen(read_table(source({"x": SINGLE}), {}))["x"] == TYPED


@pytest.mark.parametrize("dtype", ["Float32", "float32[pyarrow]", "Sparse[float32]"])
def test_single_precision_in_the_other_types_of_pandas(dtype, seen):
    assert seen(read_table(pd.DataFrame({"x": SINGLE}).astype(dtype), {}))["x"] == TYPED


def test_single_precision_in_a_list(seen):
    assert seen(read_table({"x": list(SINGLE)}, {}))["x"] == TYPED
    assert seen(read_table({"x": np.ma.masked_invalid(SINGLE)}, {}))["x"] == TYPED


@pytest.mark.parametrize("suffix", FILES)
def test_a_threshold_keeps_the_rows_that_it_keeps_in_double_precision(suffix, tmp_path):
    frame = confounded(200)[["A", "Y1", "X1"]].round(1)
    FILES[suffix](frame.astype(np.float32), path := tmp_path / f"study.{suffix}")
    plan = "treatment A\npopulation -0.6 <= X1 <= 0.3\nate(Y1) ~ adjust(X1)"
    assert analyse(plan, path).estimates[0].estimate == analyse(plan, frame).estimates[0].estimate


def test_a_missing_code_in_single_precision(seen):
    assert seen(read_table({"x": np.float32([-99.9, 1.1])}, {"missing": -99.9}))["x"] == [None, 1.1]


@pytest.mark.parametrize("digits", [8, 9, 15, 17])
def test_singles_that_another_program_widened(read, digits):
    decimals = [6.7, 0.1, -1234.56, 6.5, 7]
    table = read("x\n" + "\n".join(f"{float(np.float32(each)):.{digits}g}" for each in decimals))
    assert table.column("x").values.tolist() == decimals and "single precision" in table.notes[0]


@pytest.mark.parametrize(
    "doubles",
    [[6.699999809265137, 0.123456789], [1e9 + 0.25, 1e9 + 0.5], [6.7000001, 1234.567], [0.1 + 0.2], [1 / 4096, 1 / 3]],
)
def test_other_doubles_stay_as_they_are(doubles):
    table = read_table({"x": doubles}, {})
    assert table.column("x").values.tolist() == doubles and not table.notes


def test_the_decimal_is_the_one_that_numpy_prints():
    rng = np.random.default_rng(1)
    singles = (rng.normal(size=5000) * 10.0 ** rng.integers(-6, 6, 5000)).astype(np.float32)
    assert from_narrow(singles.astype(float), 4).tolist() == [float(str(each)) for each in singles]


@pytest.mark.parametrize("size", [4, 5, 6, 7])
def test_a_short_sas_number_is_what_was_typed(size):
    typed = [6.7, -0.1, 123.45, 8.0]
    stored = [struct.unpack(">d", struct.pack(">d", each)[:size].ljust(8, b"\0"))[0] for each in typed]
    assert from_truncated(np.array(stored), size).tolist() == typed
