"""Stata, SPSS and SAS files, with their value labels. Their own missing codes arrive as NaN."""

from __future__ import annotations

import codecs
import re
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from causaldsl._data import transport
from causaldsl._data.precision import from_truncated
from causaldsl._data.source import Cells, Grid, ReadRequest, decoded, heading

_SAS_DATES = (
    r"(?:DATE(?:AMPM|TIME)?|DAY|DOWNAME|DT(?:DATE|MONYY|WKDATX|YEAR|YYQC)|(?:[BE]|IS|ND)8601[A-Z]{2}|HHMM|HOUR|MMSS"
    r"|(?:DDMMYY|MMDDYY|MMYY|YYMM|YYMMDD|YYQR?)[BCDNPS]?|H(?:EB)?DATE|JUL(?:DAY|IAN)|MDYAMPM|MINGUO|NENGO|PDJUL[GI]"
    r"|MON(?:NAME|TH|YY)|QTRR?|TIME(?:AMPM)?|TOD|WEEK(?:DAT[EX]|DAY)|(?:YY)?WEEK[UVW]|WORDDAT[EX]|YEAR|YYMON"
    r"|NL(?:DAT|TIM)[A-Z]*|[A-Z]{3}DF(?:DD|DE|DN|DT|DWN|MN|MY|WDX|WKX))[\d.]*"
)
_DATE_FORMATS = {
    "dta": r"%-?(?:t[cCdwmqhb]|d).*",  # %ty is the year itself
    "sav": r"(?:[AEJS]?DATE|DATETIME|YMDHMS|[DM]?TIME|QYR|MOYR|WKYR)[\d.]*",
    "sas7bdat": f"(?i:{_SAS_DATES})",
    "xpt": f"(?i:{_SAS_DATES})",
}
_SAS_SECONDS = r"(?i:DATE(?:AMPM|TIME)|DT|\w+8601(?:D[NTXZ]|LX)|MDYAMPM|NLDATM|[A-Z]{3}DFDT)"
_SAS_TIMES = r"(?i:TIME|HHMM|HOUR|MMSS|TOD|NLTIM|\w+8601(?:T|LZ))"
_CALENDARS = (
    (("dta",), r"%-?t?d", (-3653, 1)),
    (("dta",), r"%-?tc", (-3653, 86_400_000)),
    (("sav",), r"(?![DM]?TIME)", (-141_428, 86_400)),
    (("sas7bdat", "xpt"), _SAS_SECONDS, (-3653, 86_400)),
    (("sas7bdat", "xpt"), f"(?!{_SAS_TIMES})", (-3653, 1)),
)
_ICONV = {"mac-roman": "MACINTOSH", "utf-8-sig": "UTF-8", "shift_jis": "SHIFT_JIS"}


def read_labelled(suffix: str, raw: bytes, request: ReadRequest) -> Grid:
    """`suffix` is the format's usual one: dta, sav, sas7bdat or xpt."""
    library = request.library("pyreadstat")
    if suffix == "xpt":
        raw = transport.one_member(raw, request)
    with tempfile.TemporaryDirectory() as folder:
        # The bytes may come from a pipe or an archive, and only recent versions of the library take a stream.
        path = Path(folder, f"table.{suffix}")
        path.write_bytes(raw)
        read = partial(getattr(library, "read_xport" if suffix == "xpt" else f"read_{suffix}"), str(path))
        encoding = request.options.get("encoding")
        try:
            return _grid(partial(read, encoding=encoding and _iconv_name(encoding)), str, suffix, raw, request)
        except (UnicodeDecodeError, library.ReadstatError) as error:
            if encoding or not re.search("codec|encoding|character set|convert string", str(error)):
                raise
        # Latin-1 passes every byte through, so that each text can be decoded alone and one bad label spoils no other.
        grid = _grid(partial(read, encoding="ISO-8859-1"), _decoded_alone, suffix, raw, request)
    request.note_encoding("cp1252")
    return grid


def labelled_names(suffix: str, path: Path, request: ReadRequest) -> tuple[str, ...]:
    read, encoding = getattr(request.library("pyreadstat"), f"read_{suffix}"), request.options.get("encoding")
    about = read(str(path), metadataonly=True, encoding=encoding and _iconv_name(encoding))[1]
    return tuple(map(heading, about.column_names))


def _grid(read: Callable[..., Any], text: Callable[[str], str], suffix: str, raw: bytes, request: ReadRequest) -> Grid:
    about = about_all = read(metadataonly=True)[1]
    fields = about.column_names
    names = tuple(heading(text(field)) for field in fields)
    kept = request.kept(names)
    request.check_size(8 * (about.number_rows or 0) * max(len(kept), 1))
    if suffix == "xpt":
        transport.check_rows(raw, sum(about.variable_storage_width.values()), request)
    frame, about = read(usecols=[fields[at] for at in kept or [0]], disable_datetime_conversion=True)
    cells = {}
    for position in kept:
        field = fields[position]
        values, kind = frame[field].to_numpy(), about.readstat_variable_types[field]
        labels = about.variable_value_labels.get(field, {})
        labels = {text(code) if isinstance(code, str) else code: text(label) for code, label in labels.items()}
        shown, size = about.original_variable_types[field] or "", about.variable_storage_width[field]
        if kind == "string" and text is not str:
            values = np.array([text(cell) if isinstance(cell, str) else cell for cell in values], object)
        elif values.dtype.kind == "f" and kind == "float":
            values = values.astype(np.float32)
        elif values.dtype.kind == "f" and suffix in ("sas7bdat", "xpt") and size < 8:
            values = from_truncated(values, size)
        date_format = shown if re.fullmatch(_DATE_FORMATS[suffix], shown) else None
        if date_format and kind != "string" and values.dtype.kind == "O" and _is_numbers(values):
            values = values.astype(np.float64)
        cells[position] = Cells(values, labels, typed=True, date_format=date_format, calendar=_calendar(suffix, shown))
    titles = {name: text(title) for name, title in zip(names, about_all.column_labels, strict=True) if title}
    return Grid(names, len(frame), cells.get, labels=titles)


def _calendar(suffix: str, shown: str) -> tuple[float, float] | None:
    """None for a time of day, a duration, or Stata's weeks and months."""
    return next((each for own, formats, each in _CALENDARS if suffix in own and re.match(formats, shown)), None)


def _is_numbers(values: Any) -> bool:
    """Integers with gaps arrive as objects."""
    return all(isinstance(cell, int | float) for cell in values)


def _decoded_alone(text: str) -> str:
    return text if text.isascii() else decoded(text.encode("latin-1"))


def _iconv_name(encoding: str) -> str:
    """The library's name for an encoding that Python knows by any of its names."""
    name = codecs.lookup(encoding).name
    return _ICONV.get(name) or name.upper().replace("ISO8859", "ISO-8859").replace("_", "-")
