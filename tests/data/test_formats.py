import gzip
import sys

import pandas as pd
import pyreadstat
import pytest

from causaldsl._base.errors import DataError
from causaldsl._data.read import read_table

TABLE = {"arm": ["Drug", "Placebo", "Drug"], "y": [1.5, None, -0.125], "sex": [1, 2, 9]}
LABELS = {"sex": {1: "male", 2: "female ", 9: "refused"}}
WRITERS = {
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "dta": pyreadstat.write_dta,
    "old.dta": lambda frame, path: frame.to_stata(path, write_index=False, version=114),
    "sav": pyreadstat.write_sav,
    "zsav": lambda frame, path: pyreadstat.write_sav(frame, path, compress=True),
    "xpt": pyreadstat.write_xport,
    "v5.xpt": lambda frame, path: pyreadstat.write_xport(frame, path, file_format_version=5),
}


@pytest.fixture(params=WRITERS)
def path(request, tmp_path):
    path = tmp_path / f"study.{request.param}"
    WRITERS[request.param](pd.DataFrame(TABLE), str(path))
    return path


def test_every_format_gives_the_same_table_whatever_its_name(path, read, seen):
    assert seen(read_table(path, {})) == TABLE
    assert seen(read(gzip.compress(path.read_bytes()), {"sex"})) == TABLE
    assert read(path.read_bytes(), set()).rows == 3


def test_an_option_without_effect_is_refused(path):
    with pytest.raises(DataError, match="`separator` would have no effect"):
        read_table(path, {"separator": ";"})


def test_a_file_cut_short_is_refused(path, read):
    with pytest.raises(DataError, match="cut short"):
        read(path.read_bytes()[:150])


def test_only_excel_is_read_without_the_extra(path, monkeypatch, seen):
    for module in ("pyarrow.parquet", "pyreadstat"):
        monkeypatch.setitem(sys.modules, module, None)
    if path.suffix == ".xlsx":
        assert seen(read_table(path, {})) == TABLE
        return
    with pytest.raises(DataError, match=r'pip install "\.\[files\]"'):
        read_table(path, {})


def test_spss_labels_and_declared_missing_values(tmp_path, seen):
    path = str(tmp_path / "study.sav")
    ranges = {"sex": [9], "y": [{"lo": -1, "hi": 0}]}
    pyreadstat.write_sav(pd.DataFrame(TABLE), path, variable_value_labels=LABELS, missing_ranges=ranges)
    table = read_table(path, {})
    assert seen(table) == TABLE | {"y": [1.5, None, None], "sex": [1, 2, None]}
    assert [table.column("sex").label(code) for code in (1, 2)] == ["male", "female"]


def test_spss_text_codes_become_their_labels(tmp_path, seen):
    path = str(tmp_path / "study.sav")
    frame = pd.DataFrame({"dose": ["1", "2", "X"]})
    labels = {"dose": {"1": "low", "2": "high"}}
    pyreadstat.write_sav(frame, path, variable_value_labels=labels, missing_ranges={"dose": ["X"]})
    assert seen(read_table(path, {})) == {"dose": ["low", "high", None]}


def test_stata_labels_and_lettered_missing_values(tmp_path, seen):
    path = str(tmp_path / "study.dta")
    frame = pd.DataFrame({"sex": [1, "a", 9]})
    labels = {"sex": LABELS["sex"] | {"a": "not asked"}}
    pyreadstat.write_dta(frame, path, variable_value_labels=labels, missing_user_values={"sex": ["a"]})
    table = read_table(path, {"missing": ("refused",)})
    assert seen(table) == {"sex": [1, None, None]}
    assert table.column("sex").labels == {1: "male", 2: "female"}


def test_parquet_keeps_categories_and_long_integers(read, seen):
    frame = pd.DataFrame({"site": pd.Categorical([10, 2]), "id": pd.array([2**53 + 1, None], "Int64")})
    assert seen(read(frame.to_parquet())) == {"site": ["10", "2"], "id": [str(2**53 + 1), None]}
