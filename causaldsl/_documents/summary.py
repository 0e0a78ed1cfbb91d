"""Several analyses' results in one table and one forest plot."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

from causaldsl._base.errors import counted
from causaldsl._base.results import AnalysisResult, Estimate, RunRecord
from causaldsl._documents.hypotheses import test_title
from causaldsl._language.absolute import absolute_estimand, is_risk_difference
from causaldsl._language.plan import Analysis, CompiledPlan
from causaldsl._render import arms, sections, tables
from causaldsl._render.blocks import Block, Footnotes, Picture, RowKind, TextTable, from_rows
from causaldsl._render.canvas import Heading
from causaldsl._render.effects import summary_effects
from causaldsl._render.numbers import level_text, p_text, precisions
from causaldsl._render.overview import overview

Pair = tuple[AnalysisResult, Analysis]
_Row = tuple[RowKind, list[str]]
_MOST_ROWS = 12
_NEEDED = "Number needed to treat"
_NNT = "The number needed to treat is one over the difference in risk. Its interval is the inverse of the difference's."


def varied(analysis: Analysis, plan: CompiledPlan) -> Analysis | None:
    """The analysis that this one is `like`; for another sensitivity analysis, the first with the same outcomes."""
    if analysis.like:
        return plan.lineage(analysis)[-1]
    main = (each for each in plan.analyses if each.role in ("primary", "secondary") and not each.like)
    same = (each for each in main if each.outcomes == analysis.outcomes)
    ranked = sorted(same, key=lambda each: each.estimand != analysis.estimand)
    return ranked[0] if ranked and analysis.role == "sensitivity" else None


def summarised(pairs: Sequence[Pair], record: RunRecord, subject: str, key: str) -> Iterator[Block]:
    yield _table(pairs, record, subject)
    if drawn := [(result, analysis, rows) for result, analysis in pairs if (rows := _shown(result, analysis))]:
        alerts = sections.blind_alert(record)
        yield Picture(key, f"{subject}, with confidence intervals", partial(overview, Heading("", alerts), drawn))


def _shown(result: AnalysisResult, analysis: Analysis) -> list[Estimate]:
    """A curve, a long list and a model's coefficients are left to the analysis's own section."""
    if not analysis.procedure.gives_effects:
        return []
    rows = [row for row in result.estimates if row.at is None]
    return [*(rows if len(rows) <= _MOST_ROWS else ()), *summary_effects(result)[:_MOST_ROWS]]


def _table(pairs: Sequence[Pair], record: RunRecord, caption: str) -> TextTable:
    results, notes = [result for result, _ in pairs], Footnotes()
    levels = {level_text(each.alpha) for each in results}
    rows = [row for pair in pairs for row in _rows(*pair, record, notes, len(levels) > 1)]
    estimate = f"Estimate ({min(levels)} CI)" if len(levels) == 1 else "Estimate (CI)"
    headings = ["Outcome", *arms.arm_headings(results), estimate, "p"]
    footnotes = notes.lines()
    if any(cells[1] or cells[2] for _, cells in rows):
        footnotes += arms.arms_footnotes(pairs)
    if any(tables.has_simultaneous(each.estimates) for each in results):
        footnotes.append("Each row's interval and p-value are for that row alone. Simultaneous ones are given below.")
    if any(cells[0].startswith(_NEEDED) for _, cells in rows):
        footnotes.append(_NNT)
    return from_rows(headings, rows, caption, footnotes, stacks=True)


def _rows(
    result: AnalysisResult, analysis: Analysis, record: RunRecord, notes: Footnotes, mixed: bool
) -> Iterator[_Row]:
    tags = [*sections.tags(result), *([f"{level_text(result.alpha)} CI"] if mixed else [])]
    tags += [each.lead for each in sections.alerts(record, result) if each is not sections.BLIND]
    title = (
        f"{sections.sentence(result.name) if result.name == result.role else result.name}: {sections.measure(analysis)}"
        + (f" ({', '.join(tags)})" if tags else "")
    )
    yield "heading", [title, "", "", "", ""]
    if result.error:
        yield "", [f"The analysis failed: {result.error}", "", "", "", ""]
    shown, alpha = _shown(result, analysis), result.alpha
    absolute = {(row.outcome, row.group, row.arm): row for row in result.absolute}
    tested = any(not (each.test.compares or each.test._checks_model) for each in analysis.tests)
    beside = arms.estimated_cells(shown, result), arms.arm_cells(shown, result, analysis)
    for row, estimated, observed, estimate in zip(
        shown, *beside, tables.with_intervals(shown, result.scale), strict=True
    ):
        name = ", ".join(filter(None, (row.name, row.outcome, row.group, row.arm)))
        p = "" if tested and len(shown) == 1 else p_text(row.p_value, alpha)
        if any(estimated):
            yield "", [arms.with_quantity(name, result), *estimated, notes.mark(estimate, row.undefined), p]
            if any(observed):
                yield "under", [sections.sentence(arms.observed_form(row, result, analysis)), *observed, "", ""]
        else:
            yield "", [name, *observed, notes.mark(estimate, row.undefined), p]
        if row.name is None and row.group is None:
            for words, text in absolute_lines(row, absolute.get((row.outcome, row.group, row.arm)), result, analysis):
                yield "under", [f"{words}: {text}", "", "", "", ""] if words == _NEEDED else [words, "", "", text, ""]
    if hidden := sum(row not in shown for row in result.estimates):
        yield "", [f"See the analysis's own section for its {counted(hidden, 'estimate')}.", "", "", "", ""]
    for test in result.tests if len(result.tests) <= _MOST_ROWS else ():
        own = (test.outcome, test.group, test.arm) if len(result.estimates) > 1 else ()
        about = ", ".join(filter(None, (*own, test.contrast, test.detail)))
        words = test_title(test.name, analysis) + (f" ({about})" if about else "")
        if analysis.tests or len(shown) != 1:
            yield "under", [words, "", "", "", tables.test_p_text(test, alpha) or "undefined"]
    for family in record.multiplicity:
        for member in (each for each in family.members if each.analysis == result.name):
            verdict = "rejected" if member.rejected else "not rejected"
            row_name = "".join(f", {each}" for each in (member.outcome, member.group, member.arm) if each)
            words = f"Adjusted for multiplicity ({tables.family_name(family)}){row_name}: {verdict}"
            yield "under", [words, "", "", "", p_text(member.adjusted_p_value, family.alpha)]


def absolute_lines(
    row: Estimate, absolute: Estimate | None, result: AnalysisResult, analysis: Analysis
) -> Iterator[tuple[str, str]]:
    """The absolute effect that goes with a row, and the number needed to treat, where it has them."""
    estimand = absolute_estimand(analysis.estimand) if absolute else analysis.estimand
    binary = any(each.outcome == row.outcome and each.events is not None for each in result.observed)
    is_risk = is_risk_difference(estimand, binary) if estimand else True
    if absolute and absolute.estimate is not None:
        words = absolute.name or "Absolute difference"
        if is_risk:
            yield f"{words}, percentage points", _in_points(absolute)
        else:
            yield words, tables.with_intervals([absolute], "identity")[0]
    noun = next((each.primitive._counted for each in analysis.estimand.primitives), "event")
    if is_risk and (text := arms.number_needed(absolute or row, noun)):
        yield _NEEDED, text


def _in_points(row: Estimate) -> str:
    estimate, se, lower, upper = (x and 100 * x for x in (row.estimate, row.se, row.lower, row.upper))
    show = precisions([(10, se)])[0]
    return show(estimate) + ("" if lower is None or upper is None else f" ({show(lower)} to {show(upper)})")
