"""Telling a file's format from its first bytes, since names mislead and standard input has none."""

from __future__ import annotations

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from causaldsl._data.delimited import read_delimited
from causaldsl._data.frames import read_parquet
from causaldsl._data.labelled import read_labelled
from causaldsl._data.source import Grid, Request
from causaldsl._data.workbook import read_workbook
from causaldsl._errors import CausalDSLError, DataError, listing


@dataclass(frozen=True)
class Format:
    """A kind of file: its first bytes, its reader, and the options that it takes besides `missing`."""

    noun: str
    start: bytes
    read: Callable[[bytes, Request], Grid]
    options: tuple[str, ...] = ()


_FORMATS = (
    Format("a workbook", rb"PK\x03\x04|\xd0\xcf\x11\xe0", read_workbook, ("sheet", "header", "decimal", "thousands")),
    Format("a Parquet file", rb"PAR1[\x00-\x08\x15-\x1f]", read_parquet),
    Format("a Stata file", rb"<stata_dta>|[h-s][\x01\x02]\x01", partial(read_labelled, "dta"), ("encoding",)),
    Format("an SPSS file", rb"\$FL[23]", partial(read_labelled, "sav"), ("encoding",)),
    Format("a SAS file", rb"\x00{12}\xc2\xea\x81\x60", partial(read_labelled, "sas7bdat"), ("encoding",)),
    Format("a SAS transport file", rb"HEADER RECORD\*{7}LIB", partial(read_labelled, "xpt"), ("encoding",)),
    Format("a text file", rb"", read_delimited, ("encoding", "separator", "header", "decimal", "thousands")),
)


def read_bytes(raw: bytes, request: Request) -> Grid:
    """The table in a file's bytes."""
    raw = _unpack(raw, request.name)
    kind = next(kind for kind in _FORMATS if re.match(kind.start, raw))
    allowed = ("missing", *kind.options)
    if idle := [option for option in request.options if option not in allowed]:
        raise DataError(
            f"{listing(idle)} would have no effect: {request.name} is {kind.noun}",
            help=f"remove it from the `data` statement; {kind.noun} takes {listing(allowed)}",
        )
    try:
        return kind.read(raw, request)
    except (CausalDSLError, MemoryError):
        raise
    except Exception as error:  # each library has its own kinds, and a damaged file can raise any of them
        cure = "it may be damaged, cut short or locked by a password; save it again"
        if "encoding" in allowed:
            cure += ", or name its encoding with " + request.setting('encoding = "..."')
        raise DataError(f"cannot read {request.name} as {kind.noun}: {error}", help=cure) from error


def _unpack(raw: bytes, name: str) -> bytes:
    """The file inside gzip, or inside a zip archive of one file."""
    try:
        if raw.startswith(b"\x1f\x8b"):
            return gzip.decompress(raw)
        if raw.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(io.BytesIO(raw)) as archive:
                members = [member for member in archive.namelist() if not re.match(r"__MACOSX/|.*/$", member)]
                if len(members) == 1:
                    return archive.read(members[0])
                if not {"[Content_Types].xml", "mimetype"}.intersection(members):
                    raise DataError(f"{name} is an archive of {listing(members)}", help="unpack it, and name one file")
    except (OSError, EOFError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
        raise DataError(
            f"cannot unpack {name}: {error}", help="it may be damaged or cut short; copy it again"
        ) from None
    return raw
