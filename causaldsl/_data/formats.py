"""Telling a file's format from its first bytes, since names mislead and standard input has none."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from causaldsl._base.errors import CausalDSLError, DataError, listing
from causaldsl._data.delimited import read_delimited
from causaldsl._data.labelled import labelled_names, read_labelled
from causaldsl._data.packing import unpack
from causaldsl._data.parquet import parquet_names, read_parquet
from causaldsl._data.rfiles import read_r
from causaldsl._data.source import Grid, ReadRequest
from causaldsl._data.workbook import read_workbook


@dataclass(frozen=True)
class Format:
    """A kind of file: its first bytes, its reader, and the options that it takes besides `missing`."""

    noun: str
    start: bytes
    read: Callable[[bytes, ReadRequest], Grid]
    options: tuple[str, ...] = ()
    names: Callable[[Path, ReadRequest], tuple[str, ...]] | None = None
    """Where the format keeps its column names apart from the rows: their reader."""


_LAYOUT = ("header", "skip", "decimal", "thousands")
_NAMED = ("encoding", "dataset")
_FORMATS = (
    Format("a workbook", rb"PK\x03\x04|\xd0\xcf\x11\xe0", read_workbook, ("sheet", *_LAYOUT)),
    Format("a Parquet file", rb"PAR1[\x00-\x08\x15-\x1f]", read_parquet, names=parquet_names),
    Format(
        "a Stata file",
        rb"<stata_dta>|[h-s][\x01\x02]\x01",
        partial(read_labelled, "dta"),
        ("encoding",),
        partial(labelled_names, "dta"),
    ),
    Format("an SPSS file", rb"\$FL[23]", partial(read_labelled, "sav"), ("encoding",), partial(labelled_names, "sav")),
    Format(
        "a SAS file",
        rb"\x00{12}\xc2\xea\x81\x60",
        partial(read_labelled, "sas7bdat"),
        ("encoding",),
        partial(labelled_names, "sas7bdat"),
    ),
    Format("a SAS transport file", rb"HEADER RECORD\*{7}LIB", partial(read_labelled, "xpt"), _NAMED),
    Format("an R file", rb"RD[XAB][23]\n|X\n\0{3}[\2\3]|B\n[\2\3]\0{3}|A\r?\n[23]\r?\n\d{6}\r?\n", read_r, _NAMED),
    Format("a text file", rb"", read_delimited, ("encoding", "separator", *_LAYOUT, "row_names", "multiline")),
)
_MARKUP = rb"(?:\xef\xbb\xbf)?\s{0,200}"
_FOREIGN = {
    "a PDF document": rb"%PDF-\d",
    "an RTF document": rb"\{\\rtf",
    "an image": rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*",
    "a web page (HTML)": _MARKUP + rb"<(?i:!doctype html|html|table|head|body|meta)[\s>]",
    "an XML file": _MARKUP + rb"<\?xml",
    "a JSON file": _MARKUP + rb'(?:\[\s*)?\{\s*"(?!ImportId)[^"\n]*"\s*:|\[\s*\[',
    "an Arrow or Feather file": rb"ARROW1\0|FEA1\0|\xff{4}",
    "an ORC or Avro file": rb"ORC[\x00-\x08\x11]|ORC\n[\x00-\x08]|Obj\x01",
    "an HDF5 file": rb"\x89HDF",
    "a MATLAB file": rb"MATLAB \d\.\d MAT-file",
    "a NumPy file": rb"\x93NUMPY",
    "a Python pickle": rb"\x80[\x02-\x05]",
    "an SQLite database": rb"SQLite format 3\0",
    "a DuckDB database": rb".{8}DUCK.\0",
    "an Access database": rb"\0\x01\0\0Standard (?:Jet|ACE) DB",
    "an SPSS portable file": rb".{40,42}ASCII SPSS PORT FILE",
    "a SAS CPORT file": rb"\*\*COMPRESSED\*\*",
    "a SAS catalogue of formats": rb"\x00{12}\xc2\xea\x81\x63",
    "a tar archive": rb".{257}ustar[ \0]{1,2}[0\0]",
    "a 7-Zip archive": rb"7z\xbc\xaf",
    "a RAR archive": rb"Rar!\x1a",
    "a Zstandard archive": rb"\x28\xb5\x2f\xfd",
    "a Git LFS pointer to a file": rb"version \S+git-lfs\S+\noid ",
}


def format_of(raw: bytes) -> Format:
    return next(kind for kind in _FORMATS if re.match(kind.start, raw))


def read_bytes(raw: bytes, request: ReadRequest) -> Grid:
    """The table in a file's bytes."""
    raw = unpack(raw, request)
    if noun := next((noun for noun, start in _FOREIGN.items() if re.match(start, raw, re.DOTALL)), None):
        raise request.foreign(noun)
    kind = format_of(raw)
    allowed = ("missing", *kind.options)
    if idle := [option for option in request.options if option not in allowed]:
        word = "table" if request.further else "data"
        raise DataError(
            f"{listing(idle)} would have no effect: {request.name} is {kind.noun}",
            help=f"remove it from the `{word}` statement; {kind.noun} takes {listing(allowed)}",
        )
    try:
        return kind.read(raw, request)
    except (CausalDSLError, MemoryError):
        raise
    except Exception as error:  # each library has its own kinds, and a damaged file can raise any of them
        if re.search("out of memory|allocate memory", str(error)):
            raise MemoryError from error
        cure = "it may be damaged, cut short or locked by a password; save it again"
        if "encoding" in allowed:
            cure += f", or name its encoding, as in {request.setting(encoding='cp1252')}"
        raise DataError(f"cannot read {request.name} as {kind.noun}: {error}", help=cure) from error
