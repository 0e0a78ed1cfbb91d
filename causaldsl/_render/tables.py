"""The tables of a run, cell by cell."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from causaldsl._base.descriptions import Observed
from causaldsl._base.results import Accounting, AnalysisResult, Estimate, FamilyResult, TestResult
from causaldsl._language.plan import Analysis
from causaldsl._language.printer import label
from causaldsl._render.arms import arm_cells, arm_columns, arms_footnotes, estimated_cells, observed_form
from causaldsl._render.blocks import (
    Footnotes,
    RowKind,
    TextColumn,
    TextTable,
    labels,
    numerals,
    split,
    table,
    without_one_outcome,
)
from causaldsl._render.numbers import (
    Precision,
    degrees_text,
    distinct_text,
    intervals_text,
    level_text,
    p_text,
    precisions,
)

_LONGEST_DETAIL = 36


def curve_variable(analysis: Analysis) -> str:
    return label(analysis.grouping.variables[0]) if analysis.grouping else "At"


def row_labels(rows: Sequence[Estimate], analysis: Analysis, naming: str) -> list[TextColumn]:
    """The columns that say what each row is. `naming` heads the rows' names."""
    outcome, name = labels("Outcome", (row.outcome for row in rows)), labels(naming, (row.name for row in rows))
    return [
        *((name, outcome) if naming == "Summary" else (outcome, name)),
        labels("Group", (row.group if row.at is None else None for row in rows)),
        labels("Arm", (row.arm for row in rows)),
        numerals(curve_variable(analysis), distinct_text([row.at for row in rows]), "naming"),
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


def with_intervals(rows: Sequence[Estimate], scale: str) -> list[str]:
    """`estimate (lower to upper)` for each row."""
    cells = estimate_cells(rows, scale)
    pairs = zip(cells["estimate"], cells["interval"], strict=True)
    return [f"{estimate} ({' '.join(interval.split())})" if interval else estimate for estimate, interval in pairs]


def for_a_page(estimates: TextTable, caption: str) -> TextTable:
    """A page is narrower than a terminal. One outcome goes in the caption, and a crowded table loses its `SE`."""
    found = without_one_outcome(replace(estimates, caption=caption, stacks=True))
    if len(found.columns) > 8:
        return replace(found, columns=tuple(each for each in found.columns if each.heading != "SE"))
    return found


def has_simultaneous(rows: Sequence[Estimate]) -> bool:
    """Whether joint inference says anything that the pointwise does not."""
    return sum(row.simultaneous_lower is not None or row.simultaneous_upper is not None for row in rows) > 1


def estimates_table(
    rows: Sequence[Estimate], result: AnalysisResult, analysis: Analysis, alpha: float, naming: str = "Term"
) -> TextTable:
    if any(row.at is not None for row in rows):
        rows = [row for curve in split(rows, lambda row: (row.outcome, row.arm)) for row in curve]
    cells, notes, level = estimate_cells(rows, result.scale), Footnotes(), level_text(alpha)
    several, sizes_differ = has_simultaneous(rows), any(row.n not in (None, result.n) for row in rows)
    observed, estimated = arm_cells(rows, result, analysis), estimated_cells(rows, result)
    arms = arm_columns(
        [own if any(own) else seen for own, seen in zip(estimated, observed, strict=True)], result, analysis
    )
    columns = [
        *row_labels(rows, analysis, naming),
        numerals("n", (f"{row.n:,}" if sizes_differ and row.n is not None else "" for row in rows), "arms"),
        *arms,
        numerals("Estimate", map(notes.mark, cells["estimate"], (row.undefined for row in rows))),
        numerals("SE", cells["se"]),
        numerals(f"{level} CI", cells["interval"]),
        numerals("p", (p_text(row.p_value, alpha) for row in rows)),
        numerals(f"Simultaneous {level} CI", (cell if several else "" for cell in cells["simultaneous"]), "joint"),
        numerals("Adjusted p", (p_text(row.adjusted_p_value, alpha) if several else "" for row in rows), "joint"),
    ]
    explained = arms_footnotes([(result, analysis)]) if any(any(column.cells) for column in arms) else []
    found = table(columns, footnotes=[*notes.lines(), *explained])
    if not any(any(own) and any(seen) for own, seen in zip(estimated, observed, strict=True)):
        return found
    lines: list[tuple[RowKind, Sequence[str]]] = []
    for row, line, own, seen in zip(rows, found.rows, estimated, observed, strict=True):
        lines.append(("", line))
        if any(own) and any(seen):
            under = {id(found.columns[0]): observed_form(row, result, analysis)} | dict(
                zip(map(id, arms), seen, strict=True)
            )
            lines.append(("under", [under.get(id(each), "") for each in found.columns]))
    filled = (replace(each, cells=tuple(line[j] for _, line in lines)) for j, each in enumerate(found.columns))
    return replace(found, columns=tuple(filled), kinds=tuple(kind for kind, _ in lines))


def statistic_text(test: TestResult) -> str:
    """The statistic with its reference distribution. On several df, a Wald chi-square W is not itself F."""
    if test.statistic is None:
        return ""
    value = Precision(2)(test.statistic)
    if test.denominator_df is None:
        return f"chi-square({test.df}) = {value}" if test.df else f"z = {value}"
    residual = degrees_text(test.denominator_df)
    if test.df == 1:
        return f"F(1, {residual}) = {value}"
    return f"W = {value} on F({test.df}, {residual})" if test.df else f"t({residual}) = {value}"


def test_p_text(test: TestResult, alpha: float) -> str:
    """With the digits that show its side of the test's own level, which for a one-sided test is half of `alpha`."""
    return p_text(test.p_value, alpha * test.sides / 2)


def tests_tables(result: AnalysisResult, alpha: float) -> list[TextTable]:
    """The tests of one row share a table. A test of several rows has its own, with its name as the caption."""
    kinds = split(result.tests, lambda test: (test.name, test.detail))
    single = [tests[0] for tests in kinds if len(tests) == 1]
    found = [_tests_table(single, result.scale, alpha, "")] if single else []
    for tests in (tests for tests in kinds if len(tests) > 1):
        detail = f" ({tests[0].detail})" if tests[0].detail else ""
        found.append(_tests_table(tests, result.scale, alpha, f"Test: {tests[0].name}{detail}"))
    return found


def _tests_table(tests: Sequence[TestResult], scale: str, alpha: float, caption: str) -> TextTable:
    notes = Footnotes()

    def name(test: TestResult) -> str:
        brief = test.detail and len(test.detail) <= _LONGEST_DETAIL
        return f"{test.name} ({test.detail})" if brief else notes.mark(test.name, test.detail)

    def p_values(test: TestResult) -> tuple[str, str]:
        final = test_p_text(test, alpha) or "undefined"
        return (final, "") if test.unadjusted_p_value is None else (p_text(test.unadjusted_p_value, alpha), final)

    unadjusted, adjusted = zip(*map(p_values, tests), strict=True)
    values = precisions((test.estimate, _standard_error(test, scale)) for test in tests)
    shown, level = list(zip(values, tests, strict=True)), level_text(alpha)
    several = sum(test.simultaneous_lower is not None for test in tests) > 1
    widest = intervals_text((show(test.simultaneous_lower), show(test.simultaneous_upper)) for show, test in shown)
    columns = [
        labels("Test", ("" if caption else name(test) for test in tests)),
        labels("Outcome", (test.outcome for test in tests)),
        labels("Group", (test.group for test in tests)),
        labels("Arm", (test.arm for test in tests)),
        labels("Contrast", (test.contrast for test in tests)),
        numerals(_contrast_heading(tests, scale), (show(test.estimate) for show, test in shown)),
        numerals(f"{level} CI", intervals_text((show(test.lower), show(test.upper)) for show, test in shown)),
        numerals("Statistic", map(statistic_text, tests)),
        numerals("p", unadjusted),
        numerals(f"Simultaneous {level} CI", (cell if several else "" for cell in widest), "joint"),
        numerals("Adjusted p", adjusted, "joint"),
    ]
    footnotes = notes.lines()
    if any(test.df and test.df > 1 and test.denominator_df is not None for test in tests):
        footnotes.append("W is the Wald chi-square statistic, which is rescaled to the F distribution shown.")
    return table(columns, caption, footnotes)


def _contrast_heading(tests: Sequence[TestResult], scale: str) -> str:
    if any(test.estimate is not None and test.df for test in tests):
        return "Value"
    return "Ratio" if scale == "log" else "Difference"


def _standard_error(test: TestResult, scale: str) -> float | None:
    """Enough of a contrast's standard error to choose its digits."""
    if test.estimate and test.statistic and not test.df and scale == "identity":
        return test.estimate / test.statistic
    return None


def family_name(family: FamilyResult) -> str:
    return family.title or family.method.capitalize()


def family_table(family: FamilyResult, alpha: float) -> TextTable:
    members = family.members
    columns = [
        labels("Analysis", (each.analysis for each in members)),
        *(labels(key.title(), (getattr(each, key) for each in members)) for key in ("outcome", "group", "arm")),
        labels("Test", (each.test for each in members)),
        numerals("Share", ("" if each.share is None else f"{each.share:.3g}" for each in members)),
        numerals("p", (p_text(each.p_value, alpha) or "undefined" for each in members)),
        numerals("Adjusted p", (p_text(each.adjusted_p_value, alpha) for each in members)),
        labels("Null hypothesis", ("rejected" if each.rejected else "not rejected" for each in members)),
    ]
    notes = ["A one-sided p-value is doubled before it is adjusted."] * any(each.sides == 1 for each in members)
    return table(
        columns, f"Correction: {family_name(family)}, at a {family.rate} of {alpha:g}", [*family.notes, *notes]
    )


def arm_sizes(rows: Accounting) -> list[tuple[str, int]]:
    """Each arm's name and size. Naming the control shows which way the contrasts run."""
    return [
        (f"{'' if place else 'control '}arm {arm}" if len(rows.analysed) > 1 else "the one arm", count)
        for place, (arm, count) in enumerate(rows.analysed.items())
    ]


def observed_table(rows: Sequence[Observed]) -> TextTable:
    shown = precisions((row.mean, row.sd) for row in rows)
    means = (
        "" if row.events is not None or row.mean is None else show(row.mean) + (f" ({show(row.sd)})" if row.sd else "")
        for show, row in zip(shown, rows, strict=True)
    )
    events = (f"{row.events:,} ({row.events / row.n:.1%})" if row.events is not None and row.n else "" for row in rows)
    columns = [
        labels("Outcome", (row.outcome for row in rows)),
        labels("Arm", (row.arm for row in rows)),
        numerals("Observed", (f"{row.n:,}" for row in rows)),
        numerals("Missing", (f"{row.missing:,}" for row in rows)),
        numerals("Mean (SD)", means),
        numerals("Events", events),
    ]
    return table(columns, "The outcomes as observed, without adjustment or weights")
