"""The frame of a SAS transport file: 80-byte records, in which headers mark each data set and its rows.

Version 5 does not count its rows, so the library reads whatever bytes follow as rows, and drops a part of one.
"""

from __future__ import annotations

import re

from causaldsl._base.errors import DataError
from causaldsl._data.source import ReadRequest

_RECORD = 80


def one_member(raw: bytes, request: ReadRequest) -> bytes:
    """A transport file of the chosen data set alone."""
    starts = _headers(raw, rb"MEMBER|MEMBV8")
    if not starts or len(raw) % _RECORD:
        raise _cut_short(request)
    width = 32 if raw.startswith(b"MEMBV8", starts[0] + 20) else 8
    names = [raw[start + 168 : start + 168 + width].decode("latin-1").strip() for start in starts]
    chosen = request.dataset(names)
    return raw if len(starts) == 1 else raw[: starts[0]] + raw[starts[chosen] : [*starts, len(raw)][chosen + 1]]


def check_rows(raw: bytes, width: int, request: ReadRequest) -> None:
    """Refuse a data set whose bytes are not whole rows of this width, padded with spaces."""
    starts = _headers(raw, rb"OBS ")[:1] or _headers(raw, rb"OBSV8")[:1]
    if not starts:
        raise _cut_short(request)
    rows, spare = divmod(len(raw) - starts[0] - _RECORD, width or 1)
    counted = re.match(rb"OBSV8.{23} *(\d+) ", raw[starts[0] + 20 : starts[0] + _RECORD])
    if spare >= _RECORD or raw[len(raw) - spare :].strip(b" \0") or (counted and int(counted[1]) > rows):
        raise _cut_short(request)


def _headers(raw: bytes, kind: bytes) -> list[int]:
    found = re.finditer(rb"HEADER RECORD\*{7}(?:%b) *HEADER RECORD!{7}" % kind, raw)
    return [match.start() for match in found if match.start() % _RECORD == 0]


def _cut_short(request: ReadRequest) -> DataError:
    return DataError(
        f"{request.name} is cut short: it does not end as a SAS transport file must, so rows may be lost",
        help="copy or export it again, as a binary file",
    )
