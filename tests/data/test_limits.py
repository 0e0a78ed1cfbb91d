import bz2
import gzip
import lzma

import numpy as np
import openpyxl
import pandas as pd
import pytest
from workbooks import ods_of, saved, xlsx, zipped

from causaldsl._base.errors import DataError
from causaldsl._data import delimited, limits

MANY = b"a,b\n" + b"1,2\n" * 300_000


@pytest.fixture(autouse=True)
def small_limits(monkeypatch):
    monkeypatch.setattr(limits, "ALWAYS_ALLOWED", 1_000_000)


@pytest.mark.parametrize(
    "pack",
    [
        gzip.compress,
        bz2.compress,
        lzma.compress,
        lambda text: zipped({"a.csv": text}),
        lambda text: zipped({"[Content_Types].xml": "", "xl/worksheets/sheet1.xml": text}),
        lambda text: gzip.compress(gzip.compress(text)),
        lambda text: gzip.compress(b"a\n" + b"\n" * 100_000),
        lambda text: pd.DataFrame({"a": np.zeros(500_000)}).to_parquet(),
    ],
)
def test_a_small_file_cannot_stand_for_a_huge_table(pack, read):
    with pytest.raises(DataError, match="unpacks to more than 1 MB"):
        read(pack(MANY))


def test_the_same_table_is_read_when_it_is_not_packed(read):
    assert read(MANY).rows == 300_000


def test_repeated_cells_count(read):
    cell = '<table:table-cell table:number-columns-repeated="100" office:value-type="float" office:value="1"/>'
    row = f'<table:table-row table:number-rows-repeated="5000">{cell}</table:table-row>'
    with pytest.raises(DataError, match="unpacks to more than 1 MB"):
        read(ods_of(f'<table:table table:name="s">{row}</table:table>'))


def test_a_cell_in_the_far_corner_of_a_sheet(read):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = "a"
    with pytest.raises(DataError, match="stray cells"):
        read(saved(book))


def test_a_very_wide_table_under_a_title(read):
    header = ",".join(f"c{at}" for at in range(20_000))
    table = read(f"Genes\n{header}\n" + "".join("0," * 19_999 + f"{row}\n" for row in range(30)), {"c19999"})
    assert table.column("c19999").values.tolist() == list(range(30))


def test_too_many_columns(read, monkeypatch):
    monkeypatch.setattr(limits, "COLUMNS", 3)
    assert read("a,b,c\n1,2,3\n").rows == 1
    frame = pd.DataFrame([[1, 2, 3, 4]], columns=list("abcd"))
    for content in (frame.to_csv(), frame.to_csv(sep=" "), frame.to_parquet(), xlsx(s=[list("abcd"), [1, 2, 3, 4]])):
        with pytest.raises(DataError, match="more than 3 columns"):
            read(content)


def test_running_out_of_memory_is_an_error(read, monkeypatch):
    monkeypatch.setattr(delimited, "_parse", lambda *given: np.empty(2**60, np.uint8))
    with pytest.raises(DataError, match="not enough memory to read study.csv"):
        read("a\n1\n")
