"""Finding the header and the rows of data in a text file or a worksheet."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from causaldsl._base.corrections import Correction
from causaldsl._base.errors import counted
from causaldsl._data.source import ReadRequest
from causaldsl._data.spelling import MISSING, Spelling, is_number, marks_used, number
from causaldsl._numerics.arrays import Array

HEAD = 60
"""How many rows are searched."""

_FEW = 20

Rows = Sequence[Sequence[str]]

_SUMMARY = re.compile(
    r"(?:(?:grand |overall )?totals?|sum|mean|average|median|s\.?d\.?|summe|gesamt|totaal|totale|somme|moyenne"
    r"|gesamtergebnis|insgesamt|total général|total general|合计|合計)(?: ?\([^()]*\))? ?:?",
    re.IGNORECASE,
)
_SURVEY_HEADERS = {("StartDate", "Start Date"), ("ResponseId", "Response ID"), ("Respondent ID", "")}
"""A header and the cell under it, where Qualtrics and SurveyMonkey add a row with the questions or the answers."""


def find_header(rows: Rows, wanted: Callable[[str], bool]) -> int:
    """The position of the header among non-empty rows: the first that is no title, unless the plan's names say not."""
    rows = rows[:HEAD]
    widest = max(_filled(row) for row in rows)
    usual = Counter(map(len, rows)).most_common(1)[0][0]
    first = 0
    for position, row in enumerate(rows):
        if not _is_title(row, rows[position + 1 : position + 3], widest, usual):
            # Where numbers follow the titles, the last title was a header with blank names after all.
            is_header = _all_words(row) or (_words(row) and _filled(rows[position - 1]) < 2)
            first = position if is_header else max(position - 1, 0)
            break
    hits = mentions(rows, wanted)
    best = hits.index(max(hits))
    if hits[best] > hits[first] and (best < first or (hits[first] == 0 and _all_words(rows[best]))):
        return best
    return first


def mentions(rows: Rows, wanted: Callable[[str], bool]) -> list[int]:
    """How many of the plan's names each row holds. All zero if `wanted` takes anything."""
    if wanted("\0"):
        return [0] * len(rows)
    return [sum(map(wanted, _words(row))) for row in rows]


def note_layout(request: ReadRequest, unit: str, header: int, titles: int, empty: int) -> None:
    """Tell the user of the titles and empty rows that were passed over."""
    if titles and "header" not in request.options:
        request.notes.append(f"took {unit} {header} as the header, and passed over {counted(titles, unit)} above it")
    if empty:
        request.notes.append(f"passed over {counted(empty, 'empty row')}")


def find_body(
    request: ReadRequest, unit: str, header: Sequence[str], numbers: Array, cells: Callable[[int], Sequence[str]]
) -> slice:
    """Which rows under the header are data: not a survey's further headers, nor totals. `numbers` are their places."""
    stop = len(numbers)
    start = request.options.get("skip", _survey_headers(header, [cells(row) for row in range(min(stop, 2))]))
    if start and "skip" not in request.options:
        request.notes.append(f"passed over a survey's {counted(start, 'further header row')}, from {unit} {numbers[0]}")
    while stop > start + 1:
        last, above = cells(stop - 1), range(start, stop - 1)
        label = next(filter(None, last), "")
        if _SUMMARY.fullmatch(label) and _is_summary(last, label, _some(above, cells, 1000)):
            request.notes.append(f"passed over {unit} {numbers[stop - 1]}, a summary that starts with `{label}`")
        elif _holds_sums(last, above, cells):
            request.notes.append(f"passed over {unit} {numbers[stop - 1]}, which holds the totals of the rows above")
            request.corrections.add(Correction.FILE)
        else:
            if _SUMMARY.fullmatch(label):
                cure = "delete it if it is a summary"
                request.notes.append(f"the last row starts with `{label}` and is read as data; {cure}")
            break
        stop -= 1
    return slice(start, stop)


def row_places(
    request: ReadRequest, unit: str, numbers: Sequence[int] | Array, cells: Callable[[int], Sequence[str]]
) -> Callable[[int], str]:
    """Where each row of data is. First rows that have only words, above numbers, may be a further header."""
    rows = [cells(row) for row in range(min(len(numbers), _FEW))]
    count = next((row for row, each in enumerate(rows) if not _all_words(each)), 0)
    has_numbers = {at for each in rows[count:] for at, cell in enumerate(each) if is_number(cell)}
    words = (cell for each in rows[:count] for at, cell in enumerate(each) if at in has_numbers)
    if count > 3 or all(cell in MISSING for cell in words):
        count = 0
    setting = request.setting(skip=request.options.get("skip", 0) + count)
    remark = f" (if that is a row of units or a further header, pass over it with {setting})"
    return lambda row: f"{unit} {numbers[row]}{remark if row < count else ''}"


def _some(rows: range, cells: Callable[[int], Sequence[str]], most: int) -> Rows:
    return [cells(row) for row in np.linspace(rows[0], rows[-1], min(len(rows), most)).astype(int)]


def _holds_sums(row: Sequence[str], above: range, cells: Callable[[int], Sequence[str]]) -> bool:
    """Whether each number in the row is its column's sum or mean, and the sums are too many or too odd for chance."""
    positions = [at for at, cell in enumerate(row) if is_number(cell)]
    if len(above) < 5 or not positions:
        return False

    def columns(rows: Rows) -> Array:
        return np.array([[_number(each[at]) if at < len(each) else np.nan for each in rows] for at in positions])

    stated, sample = columns([row])[:, 0], _some(above, cells, _FEW)
    if not (np.abs(stated) > _largest(columns(sample))).any():
        return False
    # Every row is read only if a sample of them comes near to one of the sums.
    scaled = np.nan_to_num(columns(_some(above, cells, 50 * _FEW))).mean(axis=1) * len(above)
    if not (np.abs(scaled - stated) < np.abs(stated) / 2).any():
        return False
    values = columns([cells(each) for each in above])
    total, count = np.nansum(values, axis=1), np.isfinite(values).sum(axis=1)
    slack = np.array([0.5 * 0.1 ** len(re.sub(r"^[^.,]*[.,]?", "", row[at])) for at in positions]) + 1e-9 * abs(total)
    is_sum, is_mean = np.abs(total - stated) <= slack, np.abs(total / np.maximum(count, 1) - stated) <= slack
    sums = (is_sum & (np.abs(stated) > _largest(values)) & ((np.abs(values) > 0).sum(axis=1) > 2)).sum()
    has_gaps = _filled(row) < Counter(map(_filled, sample)).most_common(1)[0][0]
    return bool((is_sum | is_mean).all() and sums + has_gaps > 1)


def _largest(columns: Array) -> Array:
    return np.nan_to_num(np.abs(columns)).max(axis=1)


def _number(cell: str) -> float:
    value = next((value for mark in ".," if (value := number(cell, mark)) is not None), np.nan)
    return value if np.isfinite(value) else np.nan


def _survey_headers(header: Sequence[str], below: Rows) -> int:
    for count, row in enumerate(below, 1):
        if any(cell.startswith('{"ImportId"') for cell in row):
            return count
    pairs = set(zip(header, below[0], strict=False)) if below else set()
    is_answered = ("Respondent ID", "") in pairs and not any(cell.endswith("Response") for cell in below[0])
    return int(bool(pairs & _SURVEY_HEADERS) and not is_answered)


def _is_summary(row: Sequence[str], label: str, others: Rows) -> bool:
    """Whether the label is no level of its column: it is new there, and stands among identifiers or beside gaps."""
    at = row.index(label)
    column = [other[at] for other in others if at < len(other)]
    if label in column:
        return False
    column = [cell for cell in column if not _SUMMARY.fullmatch(cell)]
    identifies = len(set(column)) == len(column) > 4 or all(map(is_number, filter(None, column)))
    return identifies or _filled(row) < Counter(map(_filled, others)).most_common(1)[0][0]


def find_spelling(rows: Rows, request: ReadRequest, separator: str | None = None) -> Spelling:
    """The decimal mark that the plan declares, or else what the first rows show of it."""
    decimal, thousands = request.options.get("decimal"), request.options.get("thousands")
    if decimal or thousands in (".", ","):
        return Spelling(decimal or ("," if thousands == "." else "."), thousands, settable=True)
    used = marks_used({cell for row in rows for cell in row})
    # Except between semicolons, `1,2` is as likely to be a list of answers: it raises a doubt but settles nothing.
    habit = next(iter(used)) if used == {"."} or (used == {","} and separator == ";") else None
    doubtful = habit != "." and (separator == ";" or used == {","})
    return Spelling(None, thousands, habit, doubtful, settable=True)


def _is_title(row: Sequence[str], below: Rows, widest: int, usual: int) -> bool:
    if not below or (len(row) == 2 == usual and not row[0]):
        return False
    if 2 * _filled(row) <= widest or (row[0].startswith("#") and len(row) != usual):
        return True
    remark = row[0].startswith("#") or len(row) != usual or _filled(row) < widest - (not row[0])
    return remark and _all_words(below[0]) and _filled(below[0]) > _filled(row) and not _all_words(below[-1])


def _filled(row: Sequence[str]) -> int:
    return sum(map(bool, row))


def _words(row: Sequence[str]) -> set[str]:
    return {cell for cell in row if cell and not is_number(cell)}


def _all_words(row: Sequence[str]) -> bool:
    return not any(is_number(cell) for cell in row if cell)
