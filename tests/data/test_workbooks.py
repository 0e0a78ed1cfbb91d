import datetime

import openpyxl
import pytest
import workbooks
from openpyxl.chart import BarChart, Reference
from support import SHARED, needs_shared
from workbooks import ERROR, ods_of, saved, xlsx

from causaldsl._base.errors import DataError
from causaldsl._data.read import read_table

TABLE = {"arm": ["Drug", "Placebo", "Drug"], "y": [1.5, None, -0.125], "sex": [1, 2, 9]}
ROWS = [list(TABLE), *map(list, zip(*TABLE.values(), strict=True))]


@pytest.fixture(params=["xlsx", "xls", "xlsb", "ods"])
def workbook(request):
    return getattr(workbooks, request.param)


def test_a_sheet_with_a_title_a_margin_and_empty_rows(workbook, read, seen):
    rows = [[], ["Trial 7"], [], *([None, *row] for row in ROWS[:2]), [], *([None, *row] for row in ROWS[2:])]
    table = read(workbook(data=rows))
    assert seen(table) == seen(read(workbook(data=rows), header=4)) == TABLE
    assert [table.place(row) for row in range(3)] == ["row 5", "row 7", "row 8"]
    assert len(table.notes) == 2


def test_an_error_cell_is_missing_and_a_zero_is_not(workbook, read, seen):
    assert seen(read(workbook(data=[["n", "y"], [1, ERROR], [2, 0]]))) == {"n": [1, 2], "y": [None, 0]}


def test_repeated_error_cells_keep_the_later_columns_in_place(read, seen):
    error = 'table:formula="of:=1/0" office:value-type="float" office:value="0" table:number-columns-repeated="2"'
    text = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'.format
    rows = (
        "".join(map(text, "abc")),
        f"<table:table-cell {error}><text:p>Err:502</text:p></table:table-cell>{text('x')}",
    )
    body = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    table = read(ods_of(f'<table:table table:name="s">{body}</table:table>'))
    assert seen(table) == {"a": [None], "b": [None], "c": ["x"]}


def test_a_total_row_is_passed_over(workbook, read, seen):
    table = read(workbook(data=[*ROWS, ["Total", 1.375, None]]))
    assert table.notes[-1].startswith("passed over row 5, a summary")
    assert seen(table) == TABLE


def test_cells_of_a_sheet(read):
    table = read(xlsx(data=[["x", "ok", "day"], [1.234, True, datetime.date(2024, 1, 31)], ["2,5", False, None]]))
    assert table.column("x").values.tolist() == [1.234, 2.5]
    assert table.column("ok").labels == {0: "false", 1: "true"}
    assert table.column("day").label(table.column("day").values[0]) == "2024-01-31"


def test_the_sheet_is_chosen_only_where_one_can_be_meant(read, seen):
    codebook = [["name", "meaning"], ["arm", "as assigned"], ["y", "outcome"]]
    book = xlsx(blank=[], codebook=codebook, data=ROWS)
    assert "sheet `data`" in read(book, {"arm", "y"}).notes[0]
    assert seen(read(book, sheet="Data")) == seen(read(book, sheet=3)) == TABLE
    with pytest.raises(DataError, match=r'(?s)`week1`, `week2`.*\(sheet = "week1"\)'):
        read(xlsx(week1=ROWS, week2=ROWS), {"arm", "y"})
    for sheet, cause in (("dta", "did you mean `data`"), (4, "no sheet 4"), (1, "is empty")):
        with pytest.raises(DataError, match=cause):
            read(book, sheet=sheet)


def test_a_chart_sheet_is_passed_over(read, seen):
    book, chart = openpyxl.Workbook(), BarChart()
    for row in ROWS:
        book.active.append(row)
    chart.add_data(Reference(book.active, 2, 2, 2, 4))
    book.create_chartsheet("chart", 0).add_chart(chart)
    assert seen(read(saved(book))) == TABLE


@needs_shared
def test_workbooks_that_spreadsheets_saved(seen):
    formats = SHARED / "data/formats"
    cars = seen(read_table(formats / "datasets.xls", {}, {"mpg", "cyl"}.__contains__))
    assert (sum(cars["mpg"]), cars["cyl"].count(8)) == (pytest.approx(32 * 20.090625), 14)
    assert read_table(formats / "base.ods", {}).names[:3] == ("String", "1", "1.1")
    assert read_table(formats / "chart_sheet.xlsb", {}).column("2").values[:2].tolist() == [4, 6]
    with pytest.raises(DataError, match="sheet `Chart`.* is empty"):
        read_table(formats / "chart_sheet.xlsb", {"sheet": "Chart"})
