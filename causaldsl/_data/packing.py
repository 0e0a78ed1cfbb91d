"""Taking a file out of gzip, bzip2, xz or zip, within the limit on its size."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from typing import IO, Any

from causaldsl._base.errors import DataError, listing
from causaldsl._data import limits
from causaldsl._data.source import ReadRequest

_STREAMS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](?:1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_LAYERS = 3
_PIECE = 1 << 22
_DOCUMENTS = {
    "word/document.xml": "a Word document",
    "ppt/presentation.xml": "a PowerPoint presentation",
    "Index/Document.iwa": "an Apple Numbers or Pages document",
}


def unpack(raw: bytes, request: ReadRequest) -> bytes:
    """The file inside any packing. A workbook is a zip archive too: it is measured, and stays as it is."""
    try:
        for _ in range(_LAYERS + 1):
            if (inner := _inner(raw, request)) is None:
                return raw
            raw = inner
    except (OSError, EOFError, RuntimeError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        cure = "it may be damaged or cut short; copy it again"
        raise DataError(f"cannot unpack {request.name}: {error}", help=cure) from None
    raise DataError(f"{request.name} is packed more than {_LAYERS} times over", help="unpack it, and name the table")


def is_packed(start: bytes) -> bool:
    return any(re.match(each, start) for each in _STREAMS)


def _inner(raw: bytes, request: ReadRequest) -> bytes | None:
    room = min(request.room, limits.UNPACKED)
    refusal = limits.too_large(request.name, room)
    for start, opened in _STREAMS.items():
        if re.match(start, raw):
            return _read(opened(io.BytesIO(raw)), room, refusal)
    if not raw.startswith(b"PK\x03\x04"):
        return None
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        members = [member for member in archive.infolist() if not re.match(r"__MACOSX/|.*/$", member.filename)]
        names = [member.filename for member in members]
        if noun := next((_DOCUMENTS[name] for name in names if name in _DOCUMENTS), None):
            raise request.foreign(noun)
        if len(members) != 1 and not {"[Content_Types].xml", "mimetype"}.intersection(names):
            raise DataError(f"{request.name} is an archive of {listing(names)}", help="unpack it, and name one file")
        if sum(member.file_size for member in members) > room:
            raise refusal
        return _read(archive.open(members[0]), room, refusal) if len(members) == 1 else None


def _read(stream: IO[bytes], room: int, refusal: DataError) -> bytes:
    """Read in pieces, since the size that a file declares may be false."""
    whole = io.BytesIO()
    with stream:
        while piece := stream.read(_PIECE):
            if whole.tell() + len(piece) > room:
                raise refusal
            whole.write(piece)
    return whole.getvalue()
