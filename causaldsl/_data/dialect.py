"""How a delimited text is written: its separator, and its habits of quoting."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from itertools import islice

from causaldsl._base.errors import DataError
from causaldsl._data.layout import HEAD, mentions
from causaldsl._data.limits import check_columns
from causaldsl._data.quoting import line_by_line, single_spaced, swallowed, without_escapes
from causaldsl._data.records import Records, UnclosedQuote, scan
from causaldsl._data.source import ReadRequest, heading

_SEPARATORS = "\t;|,"
_SAMPLE_BYTES = 1 << 20


def standard_text(text: bytes, request: ReadRequest) -> tuple[bytes, str, Records]:
    """The text as standard CSV, with its separator and its records."""
    count = text.count(b"\n")
    request.check_size(16 * count + 8 * text.count(b'"'))  # their positions are kept
    declared = re.match(rb'"?sep=([ !#-/:-@\[-`{-~\t])"?[,;\t]*\n', text)
    if declared:
        text = text[declared.end() - 1 :]
    lines = _first_lines(text, request)
    separator = request.options.get("separator") or (declared[1].decode() if declared else _separator(lines, request))
    check_columns(request.name, text.count(separator.encode()) // count)
    text = without_escapes(text, separator)
    if separator == " " and _is_aligned(lines):
        text = single_spaced(text)
    multiline = request.options.get("multiline")
    if multiline is False:
        text = line_by_line(text, separator)
    records = _records(text, separator, request)
    if multiline is None and (span := swallowed(text, records, separator)):
        between = f"the quotes at lines {span[0]} and {span[1]}"
        if separator != "\t":
            raise DataError(
                f"{between} of {request.name} make one cell of what look like whole rows",
                help=f"if they are rows, remove the quotes or use {request.setting(multiline=False)}; "
                f"if they are one cell, use {request.setting(multiline=True)}",
            )
        request.notes.append(f"{between} enclose whole rows, so they were read as characters")
        text = line_by_line(text, separator)
        records = _records(text, separator, request)
    check_columns(request.name, int(records.widths.max()))
    return text, separator, records


def split(record: str, separator: str) -> list[str]:
    """A record's cells, without padding."""
    try:
        cells = next(csv.reader([record], delimiter=separator, skipinitialspace=separator != " "))
    except csv.Error:  # a cell beyond the module's size limit
        cells = record.split(separator)
    return [heading(cell) for cell in cells]


def _records(text: bytes, separator: str, request: ReadRequest) -> Records:
    try:
        return scan(text, separator)
    except UnclosedQuote as error:
        raise DataError(
            f"a quote opens at line {error.line} of {request.name} and its cell never closes",
            help='close the quote or remove it (inside a quoted cell, a quote is written twice: ""), '
            f"or read it as a character with {request.setting(multiline=False)}",
        ) from None


def _first_lines(text: bytes, request: ReadRequest) -> list[str]:
    """The first lines that are not blank; fewer where they are very long."""
    stream = io.BytesIO(text)
    for _ in islice(stream, min(request.options.get("header", 1) - 1, len(text))):
        pass
    lines: list[str] = []
    start = stream.tell()
    for match in islice(re.compile(rb"(?m)^[^\S\n]*+\S.*").finditer(text, start), HEAD):
        lines.append(text[match.start() : min(match.end(), match.start() + 4 * _SAMPLE_BYTES)].decode(errors="ignore"))
        if len(lines) > 2 and match.end() - start > _SAMPLE_BYTES:
            break
    return lines


def _separator(lines: list[str], request: ReadRequest) -> str:
    """The separator that uncovers the plan's names, or else gives most lines one width. A space is the last resort."""

    def score(separator: str) -> tuple[bool, float]:
        rows = [split(line, separator) for line in lines]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        if not widths:
            return False, 0
        named = max(mentions([row for row in rows if len(row) > 1], request.wanted))
        return named > 1, max(widths.values()) - (len(rows[0]) == 1) / 2

    present = [separator for separator in _SEPARATORS if any(separator in line for line in lines)]
    for separator in present:
        check_columns(request.name, min(line.count(separator) for line in lines))
    best = max(present, key=score) if len(present) > 1 else next(iter(present), ",")
    if len(present) == 1 and 2 * sum(best in line for line in lines) <= len(lines) and not score(best)[0]:
        best = ","
    return " " if _spaces_fit(lines, best, request) else best


def _spaces_fit(lines: list[str], rival: str, request: ReadRequest) -> bool:
    """Whether spaces give a header where the rival separator gives none."""
    if len(lines) < 2 or 2 * sum(" " in line for line in lines) <= len(lines):
        return False
    check_columns(request.name, min(len(line.split()) for line in lines))
    others = [split(line, rival) for line in lines]
    named = max(mentions(others, request.wanted))
    if named > 1:
        return False
    rows = _spaced(lines)
    if _is_aligned(lines):
        rows = [list(filter(None, row)) for row in rows]
    if max(mentions(rows, request.wanted)) > 1:
        return len(others[0]) == 1 or len(set(map(len, others[len(others) // 2 :]))) > 1 or lines[0].startswith('"')
    width = len(rows[1])
    is_regular = all(len(row) == width for row in rows[1:]) and len(rows[0]) in (width, width - 1)
    return is_regular and not named and len(rows[0]) > 1 and len(others[0]) == 1


def _is_aligned(lines: list[str]) -> bool:
    """Whether a run of spaces is one separator. In what R writes with `na = ""`, it holds empty cells."""
    rows = _spaced(lines)
    if len(rows) < 2 or all(all(row) for row in rows):
        return False
    if not all(rows[0][1:]) or len(set(map(len, rows[1:]))) > 1:
        return True
    # With `col.names = NA`, R's header starts with an empty cell, above the row names.
    return lines[0].startswith(" ") and not (len(rows[0]) == len(rows[1]) and all(row[0] for row in rows[1:]))


def _spaced(lines: list[str]) -> list[list[str]]:
    return [split(line.replace('\\"', '""'), " ") for line in lines]
