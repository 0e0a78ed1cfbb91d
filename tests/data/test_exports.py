"""Text as R, survey tools and spreadsheets write it, and files that are no tables."""

import itertools
import pickle

import pytest
from workbooks import zipped

import causaldsl
from causaldsl._base.errors import DataError

TABLE = {"a": [1, 0, 1, 0], "b": ["x y", 'q"r', "u,v", "w;"], "y": [1.5, None, 2.25, None]}


def write_table(table, sep, quote, row_names, corner, na, dec, escape):
    """What R's write.table writes. `corner` is `col.names = NA`."""

    def cell(value):
        if isinstance(value, str):
            return '"' + value.replace('"', escape + '"') + '"' if quote else value
        return na if value is None else str(value).replace(".", dec)

    rows = [[str(number)] * row_names + list(row) for number, row in enumerate(zip(*table.values(), strict=True), 1)]
    return "".join(sep.join(map(cell, row)) + "\n" for row in [[""] * corner + list(table), *rows])


@pytest.mark.parametrize(("sep", "dec"), [(" ", "."), (" ", ","), ("\t", "."), (",", "."), (";", ",")])
@pytest.mark.parametrize(("row_names", "corner"), [(False, False), (True, False), (True, True)])
def test_every_form_of_write_table(sep, dec, row_names, corner, read, seen):
    for quote, na, escape in itertools.product([True, False], ["NA", ""], '\\"'):
        table = TABLE if quote else TABLE | {"b": list("pqrs")}
        assert seen(read(write_table(table, sep, quote, row_names, corner, na, dec, escape), set(table))) == table


@pytest.mark.parametrize("sep", " \t,;")
def test_a_blank_last_column_never_shifts_the_others(sep, read, seen):
    table = {"a": [1, 0, 1], "b": [5, 6, 7], "y": [None] * 3}
    assert seen(read(write_table(table, sep, True, True, False, "", ".", '"'), set(table))) == table
    assert seen(read(write_table(table, sep, False, True, True, "", ".", '"'), set(table))) == table
    bare = write_table(table, sep, False, True, False, "", ".", '"')
    with pytest.raises(DataError, match="row_names = true"):
        read(bare, set(table))
    assert seen(read(bare, set(table), row_names=True)) == table
    assert seen(read(bare, set(table), row_names=False))["a"] == [1, 2, 3]


def test_columns_lined_up_with_spaces(read, seen):
    assert seen(read('     a      b\n1  1.5  "x  y"\n2 10.5      z  \n', {"a", "b"})) == {
        "a": [1.5, 10.5],
        "b": ["x  y", "z"],
    }


def test_two_stray_quotes_swallow_no_rows(read, seen):
    text, table = 'n,note\n1,"tall\n2,ok\n3,6 ft 2"\n', {"n": [1, 2, 3], "note": ['"tall', "ok", '6 ft 2"']}
    tabbed = read(text.replace(",", "\t"))
    assert (seen(tabbed), "lines 2 and 4" in tabbed.notes[0]) == (table, True)
    with pytest.raises(DataError, match="lines 2 and 4"):
        read(text)
    assert seen(read(text, multiline=False)) == table
    assert read(text, multiline=True).rows == read('n,note\n1,"tall,\nand, so on"\n').rows == 1


@pytest.mark.parametrize(
    "head",
    [
        'StartDate,y\nStart Date,How old?\n"{""ImportId"":""startDate""}","{""ImportId"":""QID1""}"\n',
        "StartDate,y\nStart Date,How old?\n",
        "Respondent ID,y\n,Open-Ended Response\n",
    ],
)
def test_the_further_headers_of_a_survey(head, read):
    table = read(head + "7,31\n8,45\n", {"y"})
    assert (table.column("y").values.tolist(), "survey" in table.notes[0]) == ([31, 45], True)


def test_an_unknown_second_header_is_an_error_that_skip_mends(read, seen):
    text = "id,y\nnumber,kg\n1,70\n2,80\n"
    with pytest.raises(DataError, match="skip = 1"):
        read(text, {"y"}).column("y")
    assert seen(read(text, skip=1)) == {"id": [1, 2], "y": [70, 80]}


def test_a_total_row_is_passed_over_but_a_level_called_total_is_not(read):
    table = read("id,y\n1,70\n2,80\nTotal,150\n")
    assert (table.rows, table.notes) == (2, ["passed over line 4, a summary that starts with `Total`"])
    assert read("id,y\n1,70\n2,80\nTOTAL (n = 2):,150\n").rows == 2
    assert read("surgery,y\nTotal,70\nPartial,80\nTotal,75\n").rows == 3
    assert read("surgery,y\nPartial,70\nPartial,80\nTotal,75\n").rows == 3


@pytest.mark.parametrize(
    ("content", "noun"),
    [
        (b"%PDF-1.7\n", "a PDF"),
        (b'[{"a": 1}]', "a JSON"),
        (b"<html><table>", "a web page"),
        (b"SQLite format 3\0", "an SQLite"),
        (b"ARROW1\0\0", "an Arrow"),
        (pickle.dumps(TABLE), "a Python pickle"),
        (zipped({"[Content_Types].xml": "", "word/document.xml": ""}), "a Word"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_format_that_is_not_read_is_named(content, noun, read):
    with pytest.raises(DataError, match=f"is {noun}.* does not read"):
        read(content)


@pytest.mark.parametrize("typed", [r"\\server\share\new trial.csv", r"\\\\server\\share\\new trial.csv"])
def test_a_network_path_is_kept_as_windows_spells_it(typed):
    plan = causaldsl.compile(f'data "{typed}"\ntreatment A\nate(Y) ~ adjust(X)')
    assert plan._compiled.settings.data_file == r"\\server\share\new trial.csv"
