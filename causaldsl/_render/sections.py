"""What a run says, in order: the one account that the terminal, notebooks and the report lay out."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from causaldsl._base.errors import counted
from causaldsl._base.results import Accounting, AnalysisResult, RunRecord
from causaldsl._language.canonical import estimand_text
from causaldsl._language.clause import offering
from causaldsl._language.plan import MAIN_ROLES, Analysis, CompiledPlan, role_words
from causaldsl._language.printer import show
from causaldsl._language.wording import HORIZONS, horizon_words, options_text
from causaldsl._render import tables, variants
from causaldsl._render.blocks import Block, Paragraph, Section, TextTable
from causaldsl._render.findings import findings_of
from causaldsl._render.headline import main_results
from causaldsl._render.hooks import ExplainsItself
from causaldsl._render.learners import learners_tables
from causaldsl._render.naming import for_readers
from causaldsl._render.numbers import degrees_text
from causaldsl._render.sensitivity import sensitivity_blocks
from causaldsl._render.titles import Titles

BLIND = Paragraph("the treatment was shuffled, so these estimates mean nothing.", "BLIND RUN", style="alert")


def run_blocks(record: RunRecord, plan: CompiledPlan, only: str | None = None) -> list[Block]:
    """The whole run without figures, or `only` one analysis. A table or a footnote that repeats is given once."""
    record, worded = _labelled(record, plan)
    shown, parts = set[TextTable](), []
    for result, analysis, in_words in zip(record.analyses, plan.analyses, worded.analyses, strict=True):
        if only not in (None, result.name):
            continue
        body = [
            *alerts(record, result),
            *opening(result, analysis),
            *variants.departures(analysis, plan),
            *([Paragraph(accounting_text(result.rows), "Rows")] if result.rows else []),
            *variants.events(result),
            *findings(result, in_words, result.alpha, shown=shown),
            *checks(result),
        ]
        heading = f"{result.name}: {result.title}" if result.title else result.name
        parts.append(Section(heading, tuple(body), tags(result)))
    if only:
        return [*parts]
    blocks = [*(_summary(record, worded) if len(parts) > 1 else _title(record)), *_with_footnotes_once(parts)]
    status = registration(record)
    return [
        *blocks,
        *variants.side_by_side(record, plan, blind_alert(record)),
        *multiplicity(record),
        *([status] if status else []),
    ]


def brief_blocks(record: RunRecord, plan: CompiledPlan) -> list[Block]:
    """The summary, with whom the main analysis is of and anything that departs from the lock."""
    record, worded = _labelled(record, plan)
    main = next(each for each in record.analyses if each.name == plan.main_analysis.name)
    status = registration(record)
    return [
        *_summary(record, worded),
        *([Paragraph(accounting_text(main.rows), f"Rows of {main.name}")] if main.rows else []),
        *(each for each in (status.blocks if status else ()) if isinstance(each, Paragraph) and each.style == "alert"),
    ]


def _labelled(record: RunRecord, plan: CompiledPlan) -> tuple[RunRecord, CompiledPlan]:
    """Where the plan or its file has no labels, everything stays as the plan writes it."""
    titles = Titles(record.labels)
    return (titles.run(record, plan), for_readers(plan, {}, titles)) if record.labels else (record, plan)


def _title(record: RunRecord) -> list[Block]:
    return [Paragraph(record.plan.title)] if record.plan.title else []


def _summary(record: RunRecord, plan: CompiledPlan) -> list[Block]:
    results = {each.name: each for each in record.analyses}
    chosen = [(results[each.name], each, measure(each)) for each in headline(plan)]
    return [*_title(record), Section("Main results", (*blind_alert(record), main_results(record, chosen)))]


def headline(plan: CompiledPlan) -> list[Analysis]:
    """The primary analyses, their negative controls and the secondary ones. Where the plan names neither, all."""
    chosen = [each for role in MAIN_ROLES for each in plan.analyses if each.role == role]
    return chosen if any(each.role != "negative_control" for each in chosen) else list(plan.analyses)


def _with_footnotes_once(parts: Iterable[Section]) -> Iterator[Section]:
    """A numbered one stays, since a cell points to it."""
    said: set[str] = set()

    def once(block: Block) -> Block:
        if not isinstance(block, TextTable):
            return block
        fresh = tuple(each for each in block.footnotes if each.startswith("[") or each not in said)
        said.update(fresh)
        return replace(block, footnotes=fresh)

    return (replace(each, blocks=tuple(map(once, each.blocks))) for each in parts)


def blind_alert(record: RunRecord) -> list[Paragraph]:
    return [BLIND] if record.blind else []


def alerts(record: RunRecord, result: AnalysisResult) -> list[Paragraph]:
    """What has to travel with an analysis's numbers wherever they go."""
    return [*blind_alert(record), *(alert for each in findings_of(result) for alert in each.alerts())]


def checks(result: AnalysisResult, whole: bool = False) -> list[Block]:
    """What the fits show of the method's assumptions."""
    return [*(block for each in findings_of(result) for block in each.checks(whole)), *learners_tables(result)]


def tags(result: AnalysisResult) -> tuple[str, ...]:
    """An analysis that is named for its role does not say it twice."""
    role = None if result.name.casefold() == result.role else role_words(result.role)
    return tuple(filter(None, (role, result.registration, result.error and "failed")))


def description(analysis: Analysis) -> str:
    """What is estimated, in words."""
    return analysis.description


def measure(analysis: Analysis) -> str:
    """The description with the options that tell one such estimand from another, unless each row names its own."""
    estimand = analysis.estimand
    if estimand.formula is None or estimand.variants:
        return description(analysis)
    others = options_text(each for each in estimand.options if each[0] not in HORIZONS)
    return description(analysis) + horizon_words(estimand.options) + (f" ({others})" if others else "")


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


def opening(result: AnalysisResult, analysis: Analysis) -> list[Block]:
    words = description(analysis)
    columns = "; ".join(f"{name} is {', '.join(headers)}" for name, headers in result.columns.items())
    return [
        Paragraph(estimand_text(analysis) + (f", the {words}" if words != analysis.estimand.name else ""), "Estimand"),
        *([Paragraph(columns, "Columns")] if columns else []),
        Paragraph(method_line(result, analysis), "Method"),
    ]


def method_line(result: AnalysisResult, analysis: Analysis) -> str:
    parts = [_method(result, analysis)]
    own = sorted({row.denominator_df for row in result.estimates if row.denominator_df})
    if len(own) > 1 and degrees_text(own[0]) != degrees_text(own[-1]):
        parts.append(f"t with {degrees_text(own[0])} to {degrees_text(own[-1])} df")
    elif result.df is not None:
        parts.append(f"t with {degrees_text(result.df)} df")
    if result.scale != "identity":
        parts.append(f"intervals and tests on the {result.scale} scale")
    return "; ".join(parts)


def _method(result: AnalysisResult, analysis: Analysis) -> str:
    declared, reps = analysis.procedure.declared, analysis.inference.reps
    for own in offering([declared], ExplainsItself):
        return own.method(analysis, result)
    if declared._method:
        how = declared._method(result, tuple(map(show, analysis.covariates)), **analysis.options)
    else:
        how = analysis.procedure.name + ("" if reps else f"; {result.inference} inference")
    return f"{how}; bootstrap inference with {counted(reps, 'resample')}" if reps else how


def accounting_text(rows: Accounting) -> str:
    def each(counts: Mapping[str, int]) -> str:
        return ", ".join(f"{name}: {count:,}" for name, count in counts.items() if count)

    parts = [f"{rows.read:,} read" + (f" from the table {rows.table}" if rows.table else "")]
    if any(rows.excluded.values()):
        parts.append(f"{sum(rows.excluded.values()):,} excluded ({each(rows.excluded)})")
    clusters = f" in {counted(rows.clusters, 'cluster')}" if rows.clusters else ""
    clusters = (f" from {counted(rows.people, rows._member)}" if rows.people else "") + clusters
    arms = ", ".join(f"{count:,} in {arm}" for arm, count in tables.arm_sizes(rows))
    parts.append(f"{sum(rows.analysed.values()):,} analysed{clusters} ({arms})")
    if any(rows.missing_outcomes.values()):
        parts.append(f"kept with a missing outcome ({each(rows.missing_outcomes)})")
    return "; ".join(parts)


def findings(
    result: AnalysisResult,
    analysis: Analysis,
    alpha: float,
    captioned: bool = False,
    shown: set[TextTable] | None = None,
) -> Iterator[Block]:
    """The error or the tables, and how to read them. With `captioned`, no table lacks a caption.

    `shown` gathers the tables that describe the data, so that a later analysis does not repeat them.
    """
    shown = set() if shown is None else shown
    if result.error:
        yield Paragraph(result.error, "FAILED", style="alert")
    for rows, naming, caption in (
        (
            () if any(each.shows_estimates for each in findings_of(result)) else result.estimates,
            "Term",
            sentence(measure(analysis)),
        ),
        (
            [each for each in result.summaries if each not in result.arm_estimates],
            "Summary",
            "Summaries of the estimates",
        ),
    ):
        if rows:
            found = tables.estimates_table(rows, result, analysis, alpha, naming)
            yield tables.for_a_page(found, caption) if captioned else found
    for tests in tables.tests_tables(result, alpha):
        yield replace(tests, caption="Tests") if captioned and not tests.caption else tests
    for finding in findings_of(result):
        own = list(finding.tables(result))
        yield from (each for each in own if not (isinstance(each, TextTable) and each in shown))
        shown.update(each for each in own if isinstance(each, TextTable) and finding.is_tabled_once)
    for note in dict.fromkeys(filter(None, (*result.notes, analysis.note))):
        yield Paragraph(note, "Note")
    yield from sensitivity_blocks(result, alpha)


def multiplicity(record: RunRecord, pictures: Iterable[Block] = ()) -> list[Section]:
    families = [tables.family_table(family, family.alpha) for family in record.multiplicity]
    return [Section("Multiplicity", (*blind_alert(record), *families, *pictures))] if families else []


def registration(record: RunRecord) -> Section | None:
    status = record.registration
    if status is None:
        return None
    state = f"records that it was frozen at {status.frozen}" if status.digest else "is damaged"
    blocks = [
        Paragraph(f"{status.lock}, which {state}", "Lock"),
        *([Paragraph(status.digest, "Registered digest", style="code")] if status.digest else []),
        *(_amendment(number, each) for number, each in enumerate(status.amendments, 1)),
    ]
    if status.changes:
        blocks.append(Paragraph("no amendment records these.", "CHANGED SINCE REGISTRATION", status.changes, "alert"))
    elif status.digest == record.plan.digest:
        version = "as last amended" if status.amendments else "as it was frozen"
        blocks.append(Paragraph(f"the plan ran {version}", "Status"))
    if status.omitted:
        blocks.append(Paragraph(", ".join(status.omitted), "Registered but not run", style="warning"))
    if status.removed:
        removed = (f"{each.analysis} (amendment {each.amendment})" for each in status.removed)
        blocks.append(Paragraph(", ".join(removed), "Removed by amendment"))
    if status.software_changes:
        blocks.append(Paragraph("", "Software changed", status.software_changes, "warning"))
    return Section("Registration", tuple(blocks))


def _amendment(number: int, amendment: Mapping[str, Any]) -> Paragraph:
    seen = {True: "after outcomes were seen", False: "before outcomes were seen"}.get(
        amendment["outcomes_seen"], "not known whether outcomes were seen"
    )
    seen = f"AFTER LOOK {look}; declared: {seen}" if (look := amendment.get("after_look")) else seen
    return Paragraph(
        amendment["reason"], f"Amendment {number} ({amendment['time']}, {seen})", tuple(amendment["changes"])
    )
