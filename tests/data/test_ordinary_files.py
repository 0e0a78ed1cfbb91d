"""What R, Spark and spreadsheets ordinarily put in a file."""

import datetime
import gzip
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support import run

from causaldsl._base.corrections import Correction
from causaldsl._base.errors import DataError
from causaldsl._data.read import read_table

HERE = Path(__file__).parent
BODY = "".join(f"{k},{k % 2},{k * 1.5}\n" for k in range(1, 9))


@pytest.mark.parametrize("name", ["workspace.RData", "workspace_ascii.RData"])
def test_a_workspace_with_code_time_zones_and_durations(name, seen):
    table = read_table(HERE / name, {})
    found, entered = seen(table), table.column("entered")
    assert list(map(entered.label, entered.values[:2])) == ["2024-03-01", "2024-07-01 00:30:00"]
    assert (found["id"], found["code"], found["stay"]) == ([1, 2, 3], [10, 20, 30], [1.5, None, 3])
    assert (found["note"], found["zoneless"], found["entered"][2]) == (["a b", "é?\\", None], [1, 1, 1], None)
    assert "`zoneless`: it names no time zone" in (notes := " ".join(table.notes)) and "units, weeks" in notes
    assert table.corrections == {Correction.FILE}


@pytest.mark.parametrize("name", ["workspace.RData", "workspace_ascii.RData"])
def test_a_workspace_that_is_cut_short(name, read):
    raw = gzip.decompress((HERE / name).read_bytes())
    for size in range(40, len(raw) - 10, 97):
        with pytest.raises(DataError, match="cut short"):
            read(raw[:size])


def test_int96_dates_beyond_the_range_of_nanoseconds(tmp_path):
    days = [datetime.datetime(year, 12, 31) for year in (1600, 2024, 9999)]
    pq.write_table(pa.table({"d": days}), tmp_path / "f", use_deprecated_int96_timestamps=True, store_schema=False)
    table = read_table(tmp_path / "f", {})
    assert list(map(table.column("d").label, table.column("d").values)) == ["1600-12-31", "2024-12-31", "9999-12-31"]
    assert table.corrections == {Correction.FILE}


@pytest.mark.parametrize("last", [",4,54", ",,54.0", "36,4,54", "All patients,4,54", ",0.5,54", ",4,54\nMean,0.5,6.75"])
def test_a_row_of_totals_needs_no_label(last, read):
    table = read(f"id,A,Y\n{BODY}{last}\n")
    assert table.rows == 8 and any("line 10, which holds the totals" in note for note in table.notes)


@pytest.mark.parametrize("last", ["9,1,54", ",2,54", ",,55", "9,4,54", ",,12"])
def test_a_large_last_row_is_data(last, read):
    assert read(f"id,A,Y\n{BODY}{last}\n").rows == 9


def test_totals_of_a_long_file(read):
    y = np.random.default_rng(0).integers(0, 100, 3000)
    assert read("id,Y\n" + "".join(f"p{k},{each}\n" for k, each in enumerate(y)) + f",{y.sum()}\n").rows == 3000


@pytest.mark.parametrize("statement", ["column d (kind = date)\n", ""])
def test_serial_dates_are_named_and_the_cure_works(statement):
    frame = {"A": [0, 1] * 4, "Y": np.arange(8.0), "d": 45_350 + np.arange(8)}
    plan = 'population {} >= date("2024-03-01")\nate(Y) ~ adjust()'.format
    with pytest.raises(DataError, match=r"(?s)serial.*2024-02-28.*date\(.1899-12-30.\) \+ d"):
        run(statement + plan("d"), frame)
    assert run(plan('date("1899-12-30") + d'), frame)[0].n == 6


def test_a_row_of_units_is_named_by_any_error_about_it(read):
    body = "".join(f"p{k // 2},v{k % 2},{k // 2 % 2},{k * k % 7}\n" for k in range(16))
    plan = 'visits visit (person = id, order = ("v0", "v1"))\nate(y["v1"]) ~ adjust()'
    with pytest.raises(DataError, match=r"row of units.*skip = 1"):
        run(plan, read(f"id,visit,A,y\n,,,mmHg\n{body}"))
    assert run(plan, read(f"id,visit,A,y\n,,,mmHg\n{body}", skip=1))[0].n == 8


@pytest.mark.parametrize(
    ("cell", "said"), [("(12.5)", "minus sign"), ("12.5-", "minus sign"), ("about 3", "correct it")]
)
def test_one_bad_cell_in_the_first_row_is_no_header(cell, said, read):
    with pytest.raises(DataError, match=said) as caught:
        read(f"id,A,Y\n0,1,{cell}\n{BODY}").column("Y")
    assert "skip" not in str(caught.value)


def test_a_few_prices_are_labels_with_a_note_and_doses_without(read):
    table = read("cost,dose\n" + "".join(f"${k}.50,{k % 2 + 1} mg\n" for k in range(10)))
    assert not table.column("cost").numeric and not table.column("dose").numeric
    assert [each[:13] for each in table.notes] == ["column `cost`"]
