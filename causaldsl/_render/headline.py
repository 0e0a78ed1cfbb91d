"""The few lines with which a run of several analyses starts."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from causaldsl._base.errors import counted
from causaldsl._base.results import AnalysisResult, RunRecord
from causaldsl._language.plan import Analysis, role_words
from causaldsl._render import tables
from causaldsl._render.blocks import TextTable, labels, numerals, table
from causaldsl._render.findings import findings_of
from causaldsl._render.numbers import level_text, p_text

_MOST_ROWS = 4
_OWN_TEST = "Intervals and p-values are for each row alone. A lone estimate has the p of its analysis's test."


def main_results(record: RunRecord, chosen: Sequence[tuple[AnalysisResult, Analysis, str]]) -> TextTable:
    """Each analysis comes with the words for its measure."""
    levels = {level_text(result.alpha) for result, _, _ in chosen}
    rows = [row for each in chosen for row in (*_rows(*each, record, len(levels) > 1), *_summaries(each[0]))]
    names, about, estimates, p, adjusted = zip(*rows, strict=True)
    columns = [
        labels("Analysis", names),
        labels("Result", about),
        numerals(f"Estimate ({min(levels)} CI)" if len(levels) == 1 else "Estimate (CI)", estimates),
        numerals("p", p),
        numerals("Adjusted p", adjusted),
    ]
    notes = [_OWN_TEST] * any(analysis.tests for _, analysis, _ in chosen)
    notes += [f"Failed: {', '.join(names)}."] if (names := tuple(e.name for e in record.analyses if e.error)) else []
    notes += (
        [f"With warnings: {', '.join(names)}."]
        if (names := tuple(e.name for e in record.analyses if e.warnings))
        else []
    )
    return table(columns, footnotes=notes)


def _rows(
    result: AnalysisResult, analysis: Analysis, measure: str, record: RunRecord, mixed: bool
) -> Iterator[tuple[str, ...]]:
    marks = [alert.lead for each in findings_of(result) for alert in each.alerts()]
    marks += [role_words(result.role)] if result.role not in (None, "primary", "secondary") else []
    marks += [result.registration] if result.registration in ("amended", "unregistered") else []
    marks += [f"{level_text(result.alpha)} CI"] * mixed
    name, rows = result.name + (f" ({', '.join(marks)})" if marks else ""), result.estimates
    if result.error or len(rows) > _MOST_ROWS or not analysis.procedure.gives_effects:
        yield name, f"{measure}: {'failed' if result.error else counted(len(rows), 'estimate') + ' below'}", "", "", ""
        return
    of_effect = {each.name for each in analysis.tests if not each.test._checks_model}
    tests = [each for each in result.tests if each.name in of_effect]
    members = [
        (family, each) for family in record.multiplicity for each in family.members if each.analysis == result.name
    ]
    if len(rows) > 1:
        yield name, f"{measure}:", "", "", ""
    for row, estimate in zip(rows, tables.with_intervals(rows, result.scale), strict=True):
        p = p_text(row.p_value, result.alpha)
        if len(rows) == len(tests) == 1:
            p = tables.test_p_text(tests[0], result.alpha) + " (one-sided)" * (tests[0].sides == 1)
        adjusted = (
            p_text(each.adjusted_p_value, family.alpha)
            for family, each in members
            if len(rows) == 1 or _is_about((each.outcome, each.group, each.arm), (row.outcome, row.group, row.arm))
        )
        what = ", ".join(filter(None, (row.name, row.outcome, row.group, row.arm)))
        yield *((name, f"{measure}: {what}") if len(rows) == 1 else ("", what)), estimate, p, next(adjusted, "")
    for test in (each for each in tests if len(rows) > 1 and [other.name for other in tests].count(each.name) == 1):
        yield "", f"test of {test.name.replace('_', ' ')}", "", tables.test_p_text(test, result.alpha), ""


def _summaries(result: AnalysisResult) -> Iterator[tuple[str, ...]]:
    """An index of the outcomes, or the estimate that allows for a stop, may be the result that counts."""
    rows = [row for row in result.summaries if row._is_effect]
    if 0 < len(rows) <= _MOST_ROWS:
        for row, estimate in zip(rows, tables.with_intervals(rows, result.scale), strict=True):
            yield "", ", ".join(filter(None, (row.name, row.arm))), estimate, p_text(row.p_value, result.alpha), ""


def _is_about(member: Sequence[str | None], row: Sequence[str | None]) -> bool:
    return any(member) and all(each in (None, own) for each, own in zip(member, row, strict=True))
