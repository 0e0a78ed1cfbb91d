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


def test_doubles_stay_as_they_are(read):
    widened = SINGLE[:3].tolist()
    assert read_table({"x": widened}, {}).column("x").values.tolist() == widened
    assert read("x\n" + "\n".join(map(repr, widened))).column("x").values.tolist() == widened


def test_the_decimal_is_the_one_that_numpy_prints():
    rng = np.random.default_rng(1)
    singles = (rng.normal(size=5000) * 10.0 ** rng.integers(-6, 6, 5000)).astype(np.float32)
    assert from_narrow(singles.astype(float), 4).tolist() == [float(str(each)) for each in singles]


@pytest.mark.parametrize("size", [4, 5, 6, 7])
def test_a_short_sas_number_is_what_was_typed(size):
    typed = [6.7, -0.1, 123.45, 8.0]
    stored = [struct.unpack(">d", struct.pack(">d", each)[:size].ljust(8, b"\0"))[0] for each in typed]
    assert from_truncated(np.array(stored), size).tolist() == typed
