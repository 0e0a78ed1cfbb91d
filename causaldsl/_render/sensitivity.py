"""The findings of sensitivity analyses: a table for each kind, and then its sentences."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from causaldsl._base.results import AnalysisResult, SensitivityRow
from causaldsl._render.blocks import Block, Footnotes, Paragraph, TextTable, labels, numerals, split, table
from causaldsl._render.numbers import Precision, column_text, distinct_text, intervals_text, p_text, precisions


def subject_of(row: SensitivityRow) -> str:
    """The estimate that the row is about."""
    return ", ".join(filter(None, (row.outcome, row.group, row.arm)))


def sensitivity_blocks(result: AnalysisResult, alpha: float) -> Iterator[Block]:
    for rows in split(result.sensitivity, lambda row: row.kind):
        several = len(set(map(subject_of, rows))) > 1
        yield _table(rows, alpha, several)
        for row in rows:
            if row.detail:
                yield Paragraph(row.detail, subject_of(row) if several else "")


def _table(rows: Sequence[SensitivityRow], alpha: float, several: bool) -> TextTable:
    notes = Footnotes()
    # The ranges about one estimate share the precision of the widest.
    widest: dict[str, float] = {}
    for row in rows:
        widest[subject_of(row)] = max(widest.get(subject_of(row), 0), _half_width(row))
    shown = precisions((_size(row), widest[subject_of(row)]) for row in rows)
    values = map(_value, rows, shown)
    ranges = intervals_text(
        (_percent(row.lower), _percent(row.upper)) if row.is_share else (show(row.lower), show(row.upper))
        for show, row in zip(shown, rows, strict=True)
    )
    columns = [
        labels("Outcome", (row.outcome if several else None for row in rows)),
        labels("Group", (row.group for row in rows)),
        labels("Arm", (row.arm for row in rows)),
        labels("Measure", (row.label or row.name for row in rows)),
        numerals("At", distinct_text([row.at for row in rows]), "naming"),
        numerals(
            "Value",
            (
                notes.mark(value or ("undefined" if row.undefined else ""), row.undefined)
                for value, row in zip(values, rows, strict=True)
            ),
        ),
        numerals("Range", ranges),
        numerals("p", (p_text(row.p_value, alpha) for row in rows)),
    ]
    return table(columns, f"Sensitivity: {rows[0].kind.replace('_', '-')}", notes.lines())


def _value(row: SensitivityRow, show: Precision) -> str:
    if row.is_share:
        return _percent(row.value)
    return show(row.value) if _half_width(row) else column_text([row.value])[0]


def _percent(share: float | None) -> str:
    return "" if share is None else f"{share:z.1%}"


def _half_width(row: SensitivityRow) -> float:
    """0 where the row has no finite range in the estimate's units."""
    if row.lower is None or row.upper is None or row.is_share or math.isinf(row.upper - row.lower):
        return 0
    return (row.upper - row.lower) / 2


def _size(row: SensitivityRow) -> float:
    ends = () if row.is_share else (row.lower, row.upper)
    return max((abs(each) for each in ends if each is not None and math.isfinite(each)), default=0)
