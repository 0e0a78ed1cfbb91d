"""Error cells in OpenDocument sheets. They are saved with the value 0, and only their text shows the error."""

from __future__ import annotations

import io
import re
import zipfile

_CELL = re.compile(
    rb"<table:table-cell((?:\s++[^\s=<>/]++\s*+=\s*+(?:\"[^\"<]*+\"|'[^'<]*+'))*+)\s*+>"
    rb"((?:[^<]++|<(?!/?table:table-cell\b))*+)</table:table-cell>"
)
_ERROR = re.compile(rb">\s*(?:#(?:[^\s<#]+[!?]|N/?[ADV])|(?:Err|Fehler) ?:\d{3})\s*<")
_MARKED = re.compile(rb"value-type=[\"']error")
_REPEATS = re.compile(rb"\stable:number-columns-repeated=[\"']\d+[\"']")


def without_errors(raw: bytes) -> bytes:
    """The workbook with its error cells empty, as those of Excel are read. Any other workbook is returned as it is."""
    if not raw.startswith(b"PK"):
        return raw
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        content = archive.read("content.xml") if "content.xml" in archive.namelist() else b""
        if not (_ERROR.search(content) or _MARKED.search(content)):
            return raw
        mended = io.BytesIO()
        with zipfile.ZipFile(mended, "w") as copy:
            for name in ("mimetype", "META-INF/manifest.xml"):
                copy.writestr(name, archive.read(name))
            copy.writestr("content.xml", _CELL.sub(_emptied, content))
    return mended.getvalue()


def _emptied(cell: re.Match[bytes]) -> bytes:
    attributes, inside = cell.groups()
    is_typed_text = b"table:formula" not in attributes and b'value-type="string"' in attributes
    if _MARKED.search(attributes) or (_ERROR.search(inside) and not is_typed_text):
        return b"<table:table-cell%b/>" % b"".join(_REPEATS.findall(attributes))
    return cell[0]
