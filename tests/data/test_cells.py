import datetime

import pytest

from causaldsl._base.errors import DataError
from causaldsl._data.read import read_table


@pytest.fixture(params=["file", "frame"])
def table(request, read):
    """The same texts as the column x of a file, and of a frame."""

    def table(cells, **options):
        if request.param == "frame":
            return read_table({"x": cells}, options)
        return read("n,x\n" + "".join(f'1,"{cell}"\n' for cell in cells), **options)

    return table


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["No ", "No", "\u00a0Yes", "   "], ["No", "No", "Yes", None]),
        (["1", ".", "", "NA", "NaN", "#N/A", " n/a ", "null", "-", ".a"], [1] + [None] * 9),
        (["None", "Mild", "NA", "null", "-"], ["None", "Mild", None, "null", "-"]),
        (["TRUE", "false", "", "True"], [1, 0, None, 1]),
        (["T", "F"], ["T", "F"]),
        (["yes", "no"], ["yes", "no"]),
        (["10 mg", "20 mg", "0"], ["10 mg", "20 mg", "0"]),
        (["007", "+1e3", ".5", "１．５"], [7, 1000, 0.5, 1.5]),
        (["1_1", "1_2"], ["1_1", "1_2"]),
        (["9007199254740992", "9007199254740993", ""], ["9007199254740992", "9007199254740993", None]),
        (["1" * 30, "1" * 29 + "2"], ["1" * 30, "1" * 29 + "2"]),
        (["1e20", "2"], [1e20, 2]),
        (["", ""], [None, None]),
    ],
)
def test_cells(table, seen, cells, expected):
    assert seen(table(cells))["x"] == expected


def test_text_is_coded_in_sorted_order_and_truth_as_numbers(table):
    column = table(["b", "a", "b"]).column("x")
    assert (column.values.tolist(), column.labels, column.numeric) == ([1, 0, 1], {0: "a", 1: "b"}, False)
    column = table(["true", "true"]).column("x")
    assert (column.values.tolist(), column.labels, column.numeric) == ([1, 1], {0: "false", 1: "true"}, True)


@pytest.mark.parametrize("stray", ["<0.5", "12 kg", "None", "#DIV/0!"])
def test_a_stray_among_numbers_is_an_error_that_its_cure_mends(table, seen, stray):
    cells = ["1.5", "2", stray, "3"]
    with pytest.raises(DataError, match=f"`{stray}` at (row 3|line 4)") as error:
        table(cells).column("x")
    assert f'(missing = "{stray}")' in str(error.value)
    assert seen(table(cells, missing=(stray,)))["x"] == [1.5, 2, None, 3]


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (["<0.5"] * 70 + [str(n) for n in range(30)], "mostly numbers"),
        ([f"{n} kg" for n in range(30)], "units"),
        ([f"${n}.50" for n in range(30)], "units"),
        ([f"{n}%" for n in range(30)], "units"),
        (["1", "-Inf"], "infinite at (row 2|line 3)"),
        (["1", "1e999"], "infinite"),
        (["1/31/24"], "what date"),
    ],
)
def test_measurements_never_become_a_factor(table, cells, cause):
    with pytest.raises(DataError, match=cause):
        table(cells).column("x")


def test_missing_codes_match_by_value(table, seen):
    assert seen(table(["-99", "-99.0", "7", "Inf"], missing=(-99, "Inf")))["x"] == [None, None, 7, None]
    assert seen(table(["-99", "7"], missing=("-99",)))["x"] == [None, 7]
    assert seen(table(["-99", "a", "ND ", "b"], missing=(-99.0, "ND")))["x"] == [None, "a", None, "b"]
    assert seen(table(["true", "9", "false"], missing=(9,)))["x"] == [1, None, 0]
    assert seen(table(["-99.0", "a", "b"], missing=(-99,)))["x"] == [None, "a", "b"]


@pytest.mark.parametrize("twin", ["Drug.", "Ｄｒｕｇ"])
def test_levels_that_look_alike_are_noted(table, twin):
    read = table(["Drug", twin])
    read.column("x")
    assert read.notes == [f"column `x`: `Drug` and `{twin}` differ only in how they were typed, and are two levels"]


def test_doubtful_levels_are_noted(table):
    read = table(["EU", "NA", "eu"])
    read.column("x")
    assert read.notes == [
        "column `x`: read `NA` as missing",
        "column `x`: `EU` and `eu` differ only in case, and are two levels",
    ]


@pytest.mark.parametrize(
    ("cells", "cause"),
    [([None, datetime.time(10, 30)], "time of day.* row 2"), ([[1], [2]], "lists"), ([1j], "complex")],
)
def test_other_objects_are_refused(cells, cause):
    with pytest.raises(DataError, match=cause):
        read_table({"x": cells}, {}).column("x")
