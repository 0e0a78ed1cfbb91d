"""Files that declare their columns' types: Stata, SPSS, SAS, Parquet and R."""

import gzip
import re

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest
import rdata
from support import SHARED, analyse, confounded, needs_shared, numbers, run

from causaldsl._base.errors import DataError
from causaldsl._data.read import read_table

WRITERS = {
    "dta": pyreadstat.write_dta,
    "sav": pyreadstat.write_sav,
    "xpt": pyreadstat.write_xport,
    "v5.xpt": lambda frame, path, **more: pyreadstat.write_xport(frame, path, file_format_version=5, **more),
    "parquet": lambda frame, path, **more: frame.to_parquet(path, **more),
    "rds": lambda frame, path: rdata.write_rds(path, frame),
}
LABELLED = ["dta", "sav", "xpt", "v5.xpt"]


@pytest.fixture
def write(tmp_path):
    def write(suffix, columns, **more):
        path = tmp_path / f"written.{suffix}"
        frame = pd.DataFrame(columns)
        texts = [name for name in frame if isinstance(frame[name].dtype, pd.StringDtype)]
        frame = frame.astype(dict.fromkeys(texts, object))
        WRITERS[suffix](frame, str(path), **more)
        return path

    return write


@pytest.mark.parametrize("suffix", WRITERS)
def test_digits_typed_as_text_are_a_factor_with_a_note(suffix, write):
    frame = confounded(90)[["A", "Y1", "site"]]
    path = write(suffix, frame.assign(site=frame.site.map({"east": "701", "north": "702", "west": "710"})))
    plan = "treatment A\ndesign randomized\nregression(Y1) ~ model(A + site)"
    assert numbers(analyse(plan, path)) == pytest.approx(numbers(analyse(plan, frame)))
    table = read_table(path, {})
    table.column("site")
    assert "stored as text, so in a model it is a factor" in table.notes[0]


def test_the_note_on_typed_text_gives_the_way_to_one_slope(write):
    frame = confounded(90)[["A", "Y1"]].assign(dose=[1, 2, 10] * 30)
    path = write("dta", frame.astype({"dose": str}))
    plan = "treatment A\ndesign randomized\nregression(Y1) ~ model(A + {})".format
    assert numbers(analyse(plan("I(1 * dose)"), path)) == pytest.approx(numbers(analyse(plan("dose"), frame)))


@pytest.mark.parametrize(
    ("suffix", "shown"),
    [
        *(("dta", shown) for shown in ("%td", "%tdCCYY-NN-DD", "%-td", "%dM_d")),
        *(("xpt", shown) for shown in ("DATE9", "E8601DA10", "MONYY7", "YYQ6", "WORDDATE18", "YYMMDDN8")),
    ],
)
def test_days_in_any_format_are_dates(suffix, shown, write):
    column = read_table(write(suffix, {"day": [np.nan, 700.0]}, variable_format={"day": shown}), {}).column("day")
    assert column.is_date and column.label(column.values[1]) == "1961-12-01"


@pytest.mark.parametrize("shown", ["QYR8", "MOYR8", "WKYR10", "SDATE10"])
def test_spss_counts_seconds_in_every_format(shown, write):
    column = read_table(write("sav", {"day": [86400.0]}, variable_format={"day": shown}), {}).column("day")
    assert column.label(column.values[0]) == "1582-10-15"


@pytest.mark.parametrize(("suffix", "shown"), [*(("dta", f"%t{each}") for each in "mqwhC"), ("xpt", "TOD8")])
def test_a_time_or_a_period_is_no_number(suffix, shown, write):
    path = write(suffix, {"day": [np.nan, 700.0]}, variable_format={"day": shown})
    with pytest.raises(DataError, match="a time of day, a duration or a period.* row 2"):
        read_table(path, {}).column("day")


@pytest.mark.parametrize(("suffix", "shown"), [("dta", "%ty"), ("dta", "%9.2f"), ("xpt", "DOLLAR8"), ("sav", "F8.2")])
def test_other_formats_leave_numbers(suffix, shown, write, seen):
    assert seen(read_table(write(suffix, {"x": [1999.0]}, variable_format={"x": shown}), {})) == {"x": [1999]}


@pytest.mark.parametrize("suffix", LABELLED)
def test_latin_1_in_a_label_or_a_cell(suffix, write, read, seen):
    raw = write(suffix, {"town": ["QzQrich"], "y": [1.5]}, column_labels=["QzQ label", "dose"]).read_bytes()
    unused = raw.replace(b"QzQ label", b"\xb5g/ label")
    assert seen(read(unused)) == {"town": ["QzQrich"], "y": [1.5]}
    for options in ({}, {"encoding": "latin-1"}, {"encoding": "cp1252"}):
        assert seen(read(unused.replace(b"QzQrich", b"Z\xfcrich "), **options))["town"] == ["Zürich"]


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize("lost", [1, 80, 85, 160])
def test_a_file_that_has_lost_rows_is_refused(suffix, lost, write, read):
    raw = write(suffix, {name: np.arange(100) + 0.5 for name in "abc"}).read_bytes()
    lost += 60 * (suffix == "dta")  # its closing tags hold no rows
    with pytest.raises(DataError, match="cut short"):
        read(raw[:-lost])


@pytest.mark.parametrize("suffix", ["xpt", "v5.xpt"])
def test_a_transport_file_of_two_data_sets(suffix, write, read, seen):
    first = write(suffix, {"a": [1.0, 2.0]}, table_name="ADSL").read_bytes()
    both = first + write(suffix, {"b": [3.0]}, table_name="ADAE").read_bytes()[240:]
    with pytest.raises(DataError, match='(?s)`ADSL`, `ADAE`.*dataset = "ADSL"'):
        read(both)
    assert (seen(read(both, dataset="adsl")), seen(read(both, dataset="ADAE"))) == ({"a": [1, 2]}, {"b": [3]})


@needs_shared
@pytest.mark.parametrize("name", ["sample.sas7bdat", "sample_compressed.sas7bdat"])
def test_a_sas_file_holds_what_its_csv_holds(name, read):
    path = SHARED / "data/formats" / name
    table, expected = read_table(path, {}), pd.read_csv(path.with_name("sample.csv"))
    assert list(table.column("mychar").labels.values()) == expected.mychar.tolist()
    for header in ("mynum", "mylabl", "myord"):
        assert table.column(header).values.tolist() == expected[header].tolist()
    for header in ("mydate", "dtime"):
        days = (expected[header].fillna("NaT").to_numpy("datetime64[s]") - np.datetime64(0, "s")) / np.timedelta64(
            1, "D"
        )
        np.testing.assert_allclose(table.column(header).values, days)
    with pytest.raises(DataError, match="a time of day"):
        table.column("mytime")
    with pytest.raises(DataError, match="cut short"):
        read(path.read_bytes()[:100_000])


@needs_shared
def test_the_lettered_missing_values_of_sas(seen):
    assert list(seen(read_table(SHARED / "data/formats/missing.sas7bdat", {})).values()) == [[None]] * 8 + [[1]]


@pytest.mark.parametrize("suffix", ["parquet", "rds"])
def test_an_order_that_was_kept(suffix, write, read):
    levels = ["low", "mid", "high"]
    frame = pd.DataFrame({"r": pd.Categorical(["high", "low", "mid"], levels, ordered=True)})
    raw = write(suffix, frame).read_bytes()
    if suffix == "rds":  # the writer saves no ordered factor, so the class is added to its bytes
        raw = re.sub(
            rb"\x01(....)\0\0\0\x06factor", rb"\002\1\0\0\0\007ordered\1\0\0\0\006factor", gzip.decompress(raw)
        )
    column = read(raw).column("r")
    assert (list(column.labels.values()), column.values.tolist()) == (levels, [2, 0, 1])
    assert column.ordered


def test_a_polars_enum_keeps_its_order(tmp_path):
    levels = ["low", "mid", "high"]
    pl.DataFrame({"r": pl.Series(["high", "low", "mid"], dtype=pl.Enum(levels))}).write_parquet(tmp_path / "f")
    column = read_table(tmp_path / "f", {}).column("r")
    assert (list(column.labels.values()), column.ordered) == (levels, True)


@pytest.mark.parametrize(("levels", "more"), [([3, 2, 1], {}), (["3", "2", "1"], {"use_dictionary": False})])
def test_an_order_that_parquet_lost_must_be_given(levels, more, write):
    frame = confounded(120)
    frame["R"] = pd.qcut(frame.Y1, 3, labels=levels)
    path, plan = write("parquet", frame, **more), "treatment A\nmann_whitney({}) ~ adjust(X1)".format
    with pytest.raises(DataError, match="has not kept their order"):
        run(plan("R"), path)
    given = analyse('let S = ordered(R, "3", "2", "1")\n' + plan("S"), path)
    assert numbers(given) == pytest.approx(numbers(analyse(plan("R"), frame)))


def test_the_columns_of_an_r_data_frame(write, read, seen):
    frame = {"n": pd.array([1, None], "Int32"), "x": [0.1, np.nan], "ok": pd.array([None, True], "boolean")}
    path = write("rds", frame | {"s": ["é", "b"], "f": pd.Categorical(["u", None])})
    expected = {"n": [1, None], "x": [0.1, None], "ok": [None, 1], "s": ["é", "b"], "f": ["u", None]}
    assert seen(read_table(path, {})) == seen(read(gzip.decompress(path.read_bytes()))) == expected


@pytest.mark.parametrize("compression", ["gzip", "bzip2", "xz", None])
def test_an_r_workspace(compression, tmp_path, seen):
    path, one, two = tmp_path / "study.RData", pd.DataFrame({"a": [1.5]}), pd.DataFrame({"b": [2.5]})
    rdata.write_rda(path, {"n": np.ones(3), "one": one}, compression=compression)
    assert seen(read_table(path, {})) == {"a": [1.5]}
    rdata.write_rda(path, {"one": one, "two": two}, compression=compression)
    assert seen(read_table(path, {"dataset": "two"})) == {"b": [2.5]}
    with pytest.raises(DataError, match="several data sets"):
        read_table(path, {})
    rdata.write_rda(path, {"n": np.ones(3)}, compression=compression)
    with pytest.raises(DataError, match="no data frame"):
        read_table(path, {})
