import csv
import io

import made_up
import numpy as np
import pytest

from causaldsl._base import results as r
from causaldsl._render.frames import rows_of_table
from causaldsl._render.tabular import csv_text, render_csv


def read(record):
    return list(csv.DictReader(io.StringIO(render_csv(record))))


def test_a_frame_row_has_the_keys_of_the_json():
    rows = rows_of_table(made_up.whole(), "estimates")
    assert len(rows) == 9
    assert list(rows[0]) == ["analysis", "estimand", *r.plain(r.Estimate()), "registration"]
    assert all(row["blind"] for row in rows_of_table(made_up.whole(blind=True), "estimates"))


def test_every_field_and_kind_of_row_is_there():
    rows = read(made_up.whole())
    assert {*r.plain(r.Estimate()), *r.plain(r.TestResult())} <= set(rows[0])
    assert {row["kind"] for row in rows} == {"estimate", "summary", "test", "error", "multiplicity", "omitted"}


def test_numbers_keep_every_digit_and_their_sign():
    value = np.float64(-1 / 3e7)
    (row,) = read(made_up.record(made_up.result(estimates=(r.Estimate("Y", arm="-1", estimate=value, se=np.nan),))))
    assert (float(row["estimate"]), row["se"], row["arm"]) == (value, "", "-1")


@pytest.mark.parametrize("label", ["=1+1", "+A1", "-1+A1", "@SUM(A1)", "  =A1", "\t=A1", "\r=A1", "a;=A1", "\uff1dA1"])
def test_text_cannot_become_a_formula(label):
    text = render_csv(made_up.whole(label)) + csv_text([label], [])
    for delimiter in ",;":
        cells = [cell.strip() for row in csv.reader(io.StringIO(text), delimiter=delimiter) for cell in row]
        for cell in (cell for cell in cells if cell.startswith(tuple("=+-@\uff1d"))):
            assert float(cell) < 0
    assert label[-2:] in text


def test_cautions_travel_with_each_row():
    rows = [row for row in read(made_up.whole(poor=True, blind=True)) if row["kind"] != "omitted"]
    assert {row["caution"] for row in rows if row["analysis"] == "gums"} == {"BLIND RUN; POOR OVERLAP"}
    assert {row["caution"] for row in rows if row["analysis"] != "gums"} == {"BLIND RUN"}
