import csv
import gzip
import hashlib
import io
import sys
import unicodedata
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import SHARED, needs_shared

from causaldsl._base.errors import DataError
from causaldsl._data import records
from causaldsl._data.read import read_table

CLEAN = "arm,größe,cost\nDrug,1.5,1200.5\nPlacébo,,35\nDrug,-0.125,1500000\n"
TABLE = {"arm": ["Drug", "Placébo", "Drug"], "größe": [1.5, None, -0.125], "cost": [1200.5, 35, 1500000]}
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return buffer.getvalue()


VARIANTS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")},
    "decomposed": unicodedata.normalize("NFD", CLEAN),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "crcrlf": CLEAN.replace("\n", "\r\r\n"),
    "no last newline": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "tabs and decimal commas": EUROPEAN.replace(";", "\t"),
    "quoted decimal commas": 'arm,größe,cost\nDrug,"1,5","1200,5"\nPlacébo,,35\nDrug,"-0,125",1500000\n',
    "sep line": "sep=;\n" + EUROPEAN,
    "thousands": CLEAN.replace("1200.5", '"1,200.5"').replace("1500000", '"1,500,000"'),
    "thousands by points": EUROPEAN.replace("1200", "1.200").replace("1500000", "1.500.000"),
    "thousands by spaces": EUROPEAN.replace("1200", "1\u202f200").replace("1500000", "1 500 000"),
    "thousands by apostrophes": CLEAN.replace("1200", "1'200").replace("1500000", "1'500'000"),
    "minus sign": CLEAN.replace("-", "−"),
    "padded": CLEAN.replace(",", " ,\u00a0 ").replace("\n", "  \n"),
    "all quoted": "".join('"' + line.replace(",", '", "') + '"\n' for line in CLEAN.splitlines()),
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,,\n  \n"),
    "title": "Trial 7\n\n" + CLEAN,
    "title with a comma": "Trial 7, final export\n" + CLEAN,
    "padded titles": "Trial 7,,\nExported,2024-05-01,\n,,\n" + CLEAN,
    "comments": "# one, two\n# three\n" + CLEAN,
    "title over semicolons": "Trial 7, final export\n" + EUROPEAN,
    "separator at every end": CLEAN.replace("\n", ",\n"),
    "separator after the header": CLEAN.replace("\n", ",\n", 1),
    "separator after the rows": CLEAN.replace("\n", ",\n").replace(",\n", "\n", 1),
    "row names from R": CLEAN.replace("\n", '\n"r",', 3),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "zip": zipped(study=CLEAN),
}


@pytest.mark.parametrize("uses", [None, set(TABLE)])
@pytest.mark.parametrize("variant", VARIANTS)
def test_every_variant_gives_the_clean_table(read, seen, variant, uses):
    assert seen(read(VARIANTS[variant], uses)) == TABLE


def test_standard_input(monkeypatch, seen):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(VARIANTS["gzip"])))
    table = read_table("-", {}, lambda name: name == "arm")
    assert (table.name, seen(table)) == ("standard input", TABLE)
    assert table.sha256() == hashlib.sha256(VARIANTS["gzip"]).hexdigest()


def test_what_was_passed_over_or_guessed_is_noted(read):
    assert read(CLEAN).notes == []
    notes = " ".join(read(("Title\n" + EUROPEAN.replace("\nP", "\n\nP")).encode("cp1252")).notes)
    for said in ("cp1252", "line 2 as the header", "1 empty row", "decimal mark"):
        assert said in notes
    assert "Total" in read(CLEAN + "Total,1,2\n").notes[0]


def test_places_are_lines_of_the_file(read):
    table = read('Title\n\na,b,c\n1,"two\nlines",3\n\n4,x,5\n')
    assert [table.place(row) for row in range(table.rows)] == ["line 4", "line 7"]


def test_the_plans_names_find_a_header_under_a_row_of_descriptions(read, seen):
    text = "Study arm,Height (m),Cost (EUR)\n" + CLEAN
    assert seen(read(text, {"arm", "cost"})) == seen(read(text, header=2)) == TABLE


def test_a_row_of_the_plans_labels_is_not_taken_for_the_header(read):
    assert read("arm,cured\nDrug,yes\nPlacebo,no\n", {"arm", "Drug", "yes"}).rows == 2


@pytest.mark.parametrize("header", [",x", "id,2019,2020", "a,,,b", "a,b,"])
def test_unusual_headers_are_still_the_header(read, header):
    table = read(header + "\n" + ("u" + ",1" * header.count(",") + "\n") * 3)
    assert (table.names, table.rows) == (tuple(header.split(",")), 3)


def test_one_column(read, seen):
    assert seen(read("weight\n1.5\n2\n")) == {"weight": [1.5, 2]}
    with pytest.raises(DataError, match="line 2 .* 2 cells"):
        read("weight\n1,5\n2,25\n")
    assert seen(read("weight\n1,5\n2,25\n", separator=";")) == {"weight": [1.5, 2.25]}


@pytest.mark.parametrize(("text", "cell"), [('a,x\n1,"1,234"\n2,17\n', "1,234"), ("a;x\n1;1.234\n2;17\n", "1.234")])
def test_an_ambiguous_number_is_refused_until_an_option_settles_it(read, seen, text, cell):
    with pytest.raises(DataError, match=rf'(?s)`{cell}` at line 2.*data "study.csv" \(decimal = '):
        read(text).column("x")
    assert seen(read(text, decimal=cell[1]))["x"] == [1.234, 17]
    assert seen(read(text, thousands=cell[1]))["x"] == [1234, 17]


def test_other_columns_settle_an_ambiguous_number(read, seen):
    assert seen(read('a,x\n0.5,"1,234"\n'))["x"] == [1234]
    assert seen(read("a;x\n0.5;1.234\n"))["x"] == [1.234]
    table = read("a;x;y\n0,5;1,234;1.234\n")
    assert seen(table) == {"a": [0.5], "x": [1.234], "y": [1234]}
    assert "read `1.234` as 1234" in table.notes[-1]


def test_a_list_of_answers_does_not_turn_decimals_into_thousands(read, seen):
    assert seen(read('answers,x\n"1,2",1.234\n', decimal=".", missing=("1,2",)))["x"] == [1.234]
    for text in ('answers,x\n"1,2",1.234\n', "answers\tx\n1,2\t1.234\n"):
        with pytest.raises(DataError, match="could be 1.234 or 1234"):
            read(text).column("x")


def test_two_decimal_marks_in_a_column_are_refused(read):
    with pytest.raises(DataError, match="`2,5` at line 4"):
        read("a;x\n1;1.5\n1;3.5\n2;2,5\n").column("x")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a,b,c\n1,2,3\n4,5\n6,7,8\n", "line 3 of study.csv has 2 cells, but the header has 3"),
        ("a,b,c\n1,2,3\n\n4,5,6,\n6,7,8\n", "line 4 of study.csv has 4 cells"),
        ("a,b\n1,2,5\n3,4,5\n", "line 2 of study.csv has 3 cells"),
        ("a,b\nu,v,w\nx,y,z\nu,y,1\n", "line 2 of study.csv has 3 cells"),
        ('a,b\n1,"x\n2,y\n', "a quote opens at line 2"),
        ('a,b\n1,"x\n2,"y"\n', "a quote opens at line 2"),
        (" \n\n", "is empty"),
        (b"", "is empty"),
        (b"arm,outcome\nDrug,1\nPlacebo\0,2\n", "zero byte at line 3"),
        (bytes(range(256)), "not a text file"),
        (VARIANTS["gzip"][:-9], "cannot unpack"),
        (zipped(one="a", two="b"), "archive of `one`, `two`"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_broken_files_are_refused_with_the_place(read, content, cause):
    with pytest.raises(DataError, match=cause):
        read(content)


def test_only_columns_that_are_asked_for_are_judged(read):
    table = read("a,b,a ,c\n1,2,3,inf\n1,2,3,4\n")
    assert table.column("b") is table.column("b")
    with pytest.raises(DataError, match="`a` more than once, in columns 1 and 3"):
        table.column("a")
    with pytest.raises(DataError, match="infinite at line 2"):
        table.column("c")


def test_a_late_stray_cell_is_found(read):
    with pytest.raises(DataError, match="`<0.5` at line 300002"):
        read("a,x\n" + "1,2.5\n" * 300_000 + "1,<0.5\n").column("x")


def test_numbers_are_read_to_the_last_bit(read):
    values = np.r_[np.random.default_rng(1).normal(size=2000), 1.23e-19]
    text = "x\n" + "\n".join(map(np.format_float_positional, values))
    assert read(text).column("x").values.tolist() == values.tolist()


def test_a_header_alone_is_a_table_without_rows(read, seen):
    assert seen(read("a,b\n")) == {"a": [], "b": []}


def test_a_quote_inside_a_bare_cell_is_a_character(read, seen):
    assert seen(read('h,n\ntall 6\'1",1\n"a, b",2\nshort 5",3\n'))["h"] == ["tall 6'1\"", "a, b", 'short 5"']


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(st.lists(st.lists(st.text('ab,"\n ', max_size=5), min_size=1, max_size=4), min_size=1, max_size=6))
def test_cells_are_counted_as_the_csv_module_counts_them(rows):
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(rows)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(records, "_BLOCK", 7)
        assert records.scan(buffer.getvalue().encode(), ",").widths.tolist() == list(map(len, rows))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"sheet": 1}, "`sheet` would have no effect"),
        ({"encoding": "klingon"}, "`encoding` cannot be"),
        ({"encoding": "ascii"}, "not valid ascii text at line 1"),
        ({"separator": ";;"}, "`separator` cannot be"),
        ({"decimal": ",", "thousands": ","}, "are both"),
        ({"header": 0}, "`header` cannot be"),
        ({"header": 9}, "line 9"),
    ],
)
def test_bad_options_are_refused(read, options, cause):
    with pytest.raises(DataError, match=cause):
        read(CLEAN, **options)


def test_declared_encoding_and_separator(read, seen):
    assert seen(read(CLEAN.replace(",", ":").encode("cp850"), encoding="cp850", separator=":")) == TABLE


def test_a_missing_file(tmp_path):
    with pytest.raises(DataError, match="there is no data file"):
        read_table(tmp_path / "absent.csv", {})


@needs_shared
@pytest.mark.parametrize("path", sorted(SHARED.glob("data/*.csv")), ids=lambda path: path.name)
def test_real_studies_agree_with_the_csv_module(path, seen):
    def expected(cells):
        cells = [None if cell.strip() in ("", ".") else cell.strip() for cell in cells]
        try:
            return [cell and float({"TRUE": 1, "FALSE": 0}.get(cell, cell)) for cell in cells]
        except ValueError:
            return cells

    columns = zip(*csv.reader(path.read_text(encoding="utf-8").splitlines()), strict=True)
    found = seen(table := read_table(path, {}))
    for name, *cells in columns:
        is_widened = any(f"`{name}`: it was once in single" in note for note in table.notes)
        assert found.pop(name) == (pytest.approx(expected(cells), rel=1e-7) if is_widened else expected(cells))
    assert not found
