"""The tables of a run, cell by cell."""

from __future__ import annotations

from collections.abc import Sequence

from causaldsl._language.plan import Analysis
from causaldsl._language.printer import label
from causaldsl._render.blocks import Column, Footnotes, Table, labels, numerals, table
from causaldsl._render.numbers import (
    Precision,
    column_text,
    degrees_text,
    distinct_text,
    intervals_text,
    level_text,
    p_text,
    precisions,
)
from causaldsl._results import Accounting, AnalysisResult, Estimate, FamilyResult, TestResult

_LONGEST_DETAIL = 36
_FAMILIES = {"holm": "Holm", "bonferroni": "Bonferroni", "bh": "Benjamini-Hochberg", "sequence": "fixed sequence"}


def curve_variable(analysis: Analysis) -> str:
    return label(analysis.along.members[0]) if analysis.along else "At"


def row_labels(rows: Sequence[Estimate], analysis: Analysis, naming: str) -> list[Column]:
    """The columns that say what each row is. `naming` heads the rows' names."""
    outcome, name = labels("Outcome", (row.outcome for row in rows)), labels(naming, (row.name for row in rows))
    return [
        *((name, outcome) if naming == "Summary" else (outcome, name)),
        labels("Group", (row.group for row in rows)),
        labels("Arm", (row.arm for row in rows)),
        numerals(curve_variable(analysis), distinct_text([row.at for row in rows])),
    ]


def estimate_cells(rows: Sequence[Estimate], scale: str) -> dict[str, list[str]]:
    """The text of `estimate`, `se`, `interval` and `simultaneous` for each row."""
    pairs = list(zip(precisions((row.estimate, row.se) for row in rows), rows, strict=True))

    def interval(show: Precision, lower: float | None, upper: float | None) -> tuple[str, str]:
        least = 10.0**-show.decimals
        vanishes = scale == "log" and lower is not None and 0 < lower < least / 2
        return f"<{show(least)}" if vanishes else show(lower), show(upper)

    return {
        "estimate": [show(row.estimate) or "undefined" for show, row in pairs],
        "se": [show(row.se) for show, row in pairs],
        "interval": intervals_text(interval(show, row.lower, row.upper) for show, row in pairs),
        "simultaneous": intervals_text(
            interval(show, row.simultaneous_lower, row.simultaneous_upper) for show, row in pairs
        ),
    }


def has_simultaneous(rows: Sequence[Estimate]) -> bool:
    """Whether joint inference says anything that the pointwise does not."""
    return sum(row.simultaneous_lower is not None or row.simultaneous_upper is not None for row in rows) > 1


def estimates_table(
    rows: Sequence[Estimate], result: AnalysisResult, analysis: Analysis, alpha: float, naming: str = "Term"
) -> Table:
    cells, notes, level = estimate_cells(rows, result.scale), Footnotes(), level_text(alpha)
    several, sizes_differ = has_simultaneous(rows), any(row.n not in (None, result.n) for row in rows)
    columns = [
        *row_labels(rows, analysis, naming),
        numerals("n", (f"{row.n:,}" if sizes_differ and row.n is not None else "" for row in rows)),
        numerals("Estimate", map(notes.mark, cells["estimate"], (row.undefined for row in rows))),
        numerals("SE", cells["se"]),
        numerals(f"{level} CI", cells["interval"]),
        numerals("p", (p_text(row.p_value, alpha) for row in rows)),
        numerals(f"Simultaneous {level} CI", (cell * several for cell in cells["simultaneous"])),
        numerals("Adjusted p", (p_text(row.adjusted_p_value, alpha) * several for row in rows)),
    ]
    return table(columns, footnotes=notes.lines())


def statistic_text(test: TestResult) -> str:
    """The statistic under the name of its reference distribution. F is the Wald chi-square W over its df."""
    if test.statistic is None:
        return ""
    residual = None if test.denominator_df is None else degrees_text(test.denominator_df)
    if not test.df:
        name, value = f"t({residual})" if residual else "z", test.statistic
    elif residual:
        name, value = f"F({test.df}, {residual})", test.statistic / test.df
    else:
        name, value = f"chi-square({test.df})", test.statistic
    return f"{name} = {Precision(2)(value)}"


def tests_table(result: AnalysisResult, alpha: float) -> Table:
    tests, notes = result.tests, Footnotes()

    def name(test: TestResult) -> str:
        brief = test.detail and len(test.detail) <= _LONGEST_DETAIL
        return f"{test.name} ({test.detail})" if brief else notes.mark(test.name, test.detail)

    def p_values(test: TestResult) -> tuple[str, str]:
        final = p_text(test.p_value, alpha) or "undefined"
        return (final, "") if test.unadjusted_p_value is None else (p_text(test.unadjusted_p_value, alpha), final)

    unadjusted, adjusted = zip(*map(p_values, tests), strict=True)
    values = precisions((test.estimate, _standard_error(test, result.scale)) for test in tests)
    columns = [
        labels("Test", map(name, tests)),
        labels("Outcome", (test.outcome for test in tests)),
        labels("Group", (test.group for test in tests)),
        labels("Arm", (test.arm for test in tests)),
        labels("Contrast", (test.contrast for test in tests)),
        numerals(
            "Ratio" if result.scale == "log" else "Difference",
            (show(test.estimate) for show, test in zip(values, tests, strict=True)),
        ),
        numerals("Statistic", map(statistic_text, tests)),
        numerals("p", unadjusted),
        numerals("Adjusted p", adjusted),
    ]
    footnotes = notes.lines()
    if any(test.df and test.df > 1 and test.denominator_df is not None for test in tests):
        footnotes.append("F is the Wald chi-square divided by its degrees of freedom.")
    return table(columns, footnotes=footnotes)


def _standard_error(test: TestResult, scale: str) -> float | None:
    """Enough of a contrast's standard error to choose its digits."""
    if test.estimate and test.statistic and not test.df and scale == "identity":
        return test.estimate / test.statistic
    return None


def family_table(family: FamilyResult, alpha: float) -> Table:
    members = family.members
    columns = [
        labels("Analysis", (each.analysis for each in members)),
        labels("Test", (each.test for each in members)),
        numerals("p", (p_text(each.p_value, alpha) or "undefined" for each in members)),
        numerals("Adjusted p", (p_text(each.adjusted_p_value, alpha) for each in members)),
        labels("Null hypothesis", ("rejected" if each.rejected else "not rejected" for each in members)),
    ]
    rate = "false discovery rate" if family.method == "bh" else "family-wise error rate"
    return table(columns, f"Correction: {_FAMILIES.get(family.method, family.method)}, at a {rate} of {alpha:g}.")


def learners_table(result: AnalysisResult) -> Table:
    """What the learners report, whatever its keys."""
    columns = []
    for key in dict.fromkeys(key for report in result.learners for key in report):
        values, heading = [report.get(key) for report in result.learners], key.replace("_", " ").capitalize()
        if not all(value is None or isinstance(value, float) for value in values):
            columns.append(labels(heading, (None if value is None else str(value) for value in values)))
        else:
            columns.append(numerals(heading, map(Precision(2), values) if key == "weight" else column_text(values)))
    return table(columns, "Learners, averaged over folds.")


def accounting_table(rows: Accounting) -> Table:
    lines = [
        ("Read", rows.read),
        *((f"Excluded: {reason}", count) for reason, count in rows.excluded.items() if count),
        ("Analysed", sum(rows.analysed.values())),
        *((f"Analysed in arm {arm}", count) for arm, count in rows.analysed.items()),
        *((f"Analysed with {name} missing", count) for name, count in rows.missing_outcomes.items() if count),
    ]
    columns = [labels("Rows", (text for text, _ in lines)), numerals("Number", (f"{count:,}" for _, count in lines))]
    return table(columns, footnotes=[f"The analysed rows form {rows.clusters:,} clusters."] if rows.clusters else [])
