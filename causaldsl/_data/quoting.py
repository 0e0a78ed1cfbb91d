"""Other habits of quoting and spacing, rewritten as standard CSV. No rewrite moves a line."""

from __future__ import annotations

import re

import numpy as np

from causaldsl._data.records import Records, is_well_quoted, padding


def without_escapes(text: bytes, separator: str) -> bytes:
    """R's write.table puts a backslash before a quote in a cell, where CSV doubles the quote."""
    if b'\\"' not in text or is_well_quoted(text, separator):
        return text
    # R does not escape a backslash itself, so one that ends a cell stands before the closing quote.
    for escape in (rb'\\"', rb'\\"(?![\n%b])' % re.escape(separator.encode())):
        if is_well_quoted(doubled := re.sub(escape, b'""', text), separator):
            return doubled
    return text


def line_by_line(text: bytes, separator: str) -> bytes:
    """The text in which a quote that does not enclose a cell within its line is a character of that cell."""
    mark = re.escape(separator.encode())
    cell = rb'(?<![^\n%b])%b(?:"(?:[^"\n]++|"")*+" *?(?=[\n%b])|("[^\n%b]*))' % (mark, padding(separator), mark, mark)
    return re.sub(cell, lambda match: b'"%b"' % match[1].replace(b'"', b'""') if match[1] else match[0], text)


def swallowed(text: bytes, records: Records, separator: str) -> tuple[int, int] | None:
    """The first and last line of a record whose every line could be a whole row, as between two stray quotes."""
    long = np.flatnonzero(np.diff(records.lines, append=text.count(b"\n") + 1) > 1)
    if not len(long) or records.empty.all():
        return None
    usual = int(np.median(records.widths[~records.empty]))
    mark, prose = separator.encode(), separator.encode() + b" "
    for record in long if usual > 1 else ():
        lines = text[records.starts[record] : records.ends[record]].split(b"\n")
        # A comma with a space after it is punctuation, unless the row's own cells are set apart in that way.
        spaced = separator not in ",;" or lines[0].count(prose) >= usual - 1
        counts = [line.count(mark) - (0 if spaced else line.count(prose)) for line in lines if line.strip()]
        if min(counts) >= usual - 1 and (separator != " " or max(counts) == usual - 1):
            return int(records.lines[record]), int(records.lines[record]) + len(lines) - 1
    return None


def single_spaced(text: bytes) -> bytes:
    """Columns that are lined up with spaces, set one space apart."""
    parts = rb'((?<![^\n ])"(?:[^"]++|"")*+")|(?<![^\n ]) ++| ++(?=\n)'
    return re.sub(parts, rb"\1", text)
