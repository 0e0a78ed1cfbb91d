"""The `column` statement, and dates."""

import datetime

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from support import analyse, confounded, numbers, run

import causaldsl
from causaldsl._registration.changes import compare

FRAME = confounded(120).assign(code=np.arange(120) % 4, start=pd.date_range("2024-01-01", periods=120))
FRAME["stay"] = (FRAME.Y2 * 3).round()
FRAME["end"] = FRAME.start + pd.to_timedelta(FRAME.stay, "D")


def same(plan, frame, plain, plain_frame=FRAME):
    np.testing.assert_allclose(numbers(analyse(plan, frame)), numbers(analyse(plain, plain_frame)))


def test_missing_codes_hold_for_one_column_alone(tmp_path):
    coded = FRAME.assign(X1=FRAME.X1.astype(object).mask(FRAME.index < 5, "ND").mask(FRAME.index > 115, 3))
    coded.to_csv(tmp_path / "d.csv", index=False)
    plan = "missing(covariate = drop)\nate(Y1) ~ adjust(X1, code)"
    same(f'column X1 (missing = ("ND", 3))\n{plan}', tmp_path / "d.csv", plan, FRAME[5:116])


def test_a_kind_decides_between_a_slope_and_levels():
    same("column code (kind = factor)\nate(Y1) ~ adjust(code)", FRAME, "ate(Y1) ~ adjust(factor(code))")
    same(
        "column code (kind = factor)\nate(Y1) ~ adjust(code)",
        FRAME.assign(code=FRAME.code.astype(object).replace(3, "3+")),
        "ate(Y1) ~ adjust(factor(code))",
    )
    same(
        "column code (kind = number)\nate(Y1) ~ adjust(code)",
        FRAME.astype({"code": "category"}),
        "ate(Y1) ~ adjust(code)",
    )


def test_levels_give_the_order_of_groups():
    result = analyse('column site (levels = ("west", "east", "south", "north"))\nate(Y1) ~ adjust() by site', FRAME)
    assert [row.group for row in result.estimates] == ["site=west", "site=east", "site=north"]


@pytest.mark.parametrize(
    ("statement", "said"),
    [
        ('column site (levels = ("east", "west"))', "holds `north` at row .* not one of its `levels`"),
        ("column site (kind = number)", "holds `.*` at row 1, which is not a number"),
        ("column site (kind = date)", "not clear what date"),
        ("column sight (kind = factor)", "no column named `sight`"),
        ("column site (kind = number, levels = (1, 2))", "no effect on a number"),
        ('column site (format = "dd/mm")', "not the format of a date"),
        ("population start > 3", "compared with a date"),
        ('population start > date("2024-02-30")', "year, month and day"),
        ("population 2 * start > 3", "is a date, where numbers are needed"),
    ],
)
def test_what_contradicts_is_an_error(statement, said):
    with pytest.raises(causaldsl.CausalDSLError, match=said):
        run(f"{statement}\nate(Y1) ~ adjust(site)", FRAME)


DATES = 'population start >= date("2024-01-10") and max(start, end) + 1 > start\nate(end - start) ~ adjust(X)'


@pytest.mark.parametrize("spelling", [None, "%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d%b%Y"])
def test_dates_subtract_and_compare(spelling):
    frame = FRAME.assign(start=FRAME.start.dt.strftime(spelling), end=FRAME.end.dt.date) if spelling else FRAME
    same(DATES, frame, "ate(stay) ~ adjust(X)", FRAME[9:])


@pytest.mark.parametrize("spelling", ["%d/%m/%y", "%Y%m%d"])
def test_a_doubtful_spelling_needs_its_format(spelling):
    frame = FRAME.assign(start=FRAME.start.dt.strftime(spelling))
    with pytest.raises(causaldsl.CausalDSLError):
        run(DATES, frame)
    same(f'column start (format = "{spelling}")\n{DATES}', frame, "ate(stay) ~ adjust(X)", FRAME[9:])


def test_days_that_could_be_months_are_never_guessed():
    frame = FRAME.assign(start=[f"{1 + j % 12}/{1 + j % 7}/2024" for j in range(120)])
    with pytest.raises(causaldsl.CausalDSLError, match=r'"%d/%m/%Y".* or .*"%m/%d/%Y"'):
        run(DATES, frame)


@pytest.mark.parametrize(
    ("suffix", "shown", "origin", "unit"),
    [
        ("xpt", "WORDDATE18", (1960, 1, 1), 1),
        ("xpt", "DTDATE9", (1960, 1, 1), 86400),
        ("sav", "QYR8", (1582, 10, 14), 86400),
        ("dta", "%tdCCYY", (1960, 1, 1), 1),
    ],
)
def test_each_packages_calendar_and_labels(suffix, shown, origin, unit, tmp_path):
    counted = [float((day - datetime.date(*origin)).days * unit) for day in FRAME.start.dt.date]
    frame, path = FRAME[["A", "X1", "X2", "stay"]].assign(start=counted), tmp_path / f"d.{suffix}"
    write = getattr(pyreadstat, "write_xport" if suffix == "xpt" else f"write_{suffix}")
    write(frame, str(path), variable_format={"start": shown}, column_labels={"stay": "Length of stay", "X1": "First"})
    plan = 'column X1 (label = "Own")\ncolumn stay (unit = "days")\npopulation start >= date("2024-01-10")\nate(stay) ~ adjust(X)'
    found = run(plan, path).to_dict()
    assert found["analyses"][0]["n"] == 111
    assert found["labels"] == {
        "X1": {"label": "Own", "unit": None, "levels": {}},
        "stay": {"label": "Length of stay", "unit": "days", "levels": {}},
    }


def test_a_label_is_wording_and_a_code_is_not():
    plain, labelled, coded = (
        causaldsl.compile(f"{line}\na: ate(Y) ~ adjust(age)")._compiled
        for line in ("", 'column age (label = "Age")', "column age (missing = 99)")
    )
    assert compare(plain, labelled).kept and compare(plain, labelled).changes == ('column age: label set to "Age"',)
    assert not compare(plain, coded).kept


def test_column_is_not_a_reserved_word():
    assert analyse(
        "estimand column(Y) = ate(Y)\ncolumn(column) ~ adjust(date)", FRAME.assign(column=FRAME.Y1, date=FRAME.X1)
    ).estimates
