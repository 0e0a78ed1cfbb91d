"""The report of a run, for readers who have neither the plan nor the data."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from causaldsl._documents.naming import with_real_columns
from causaldsl._documents.prose import methods_paragraph, references
from causaldsl._documents.report_page import page
from causaldsl._errors import counted
from causaldsl._language.choices import MAIN_TABLE
from causaldsl._language.plan import Analysis, CompiledPlan
from causaldsl._language.printer import label
from causaldsl._plugins.registry import Registry
from causaldsl._render import sections, tables, variants
from causaldsl._render.blocks import Block, Paragraph, Picture, Section, TextTable, labels, numerals, table
from causaldsl._render.canvas import inline_svg
from causaldsl._render.figures import plots
from causaldsl._results import AnalysisResult, DataRecord, RunRecord

_CAPTIONS = {
    "forest": "{estimand}, with confidence intervals",
    "curves": "{estimand}, along {variable}",
    "survival": "Each arm over time, with pointwise confidence bands and the numbers at risk",
    "overlap": "Overlap: the propensity in each arm, with treated rows above the axis and control rows below",
    "balance": "Balance: standardised differences in the covariates",
}
_NO_LOCK = "No lock was found with this plan, so this report does not show that any analysis was pre-specified."


def render_report(record: RunRecord, plan: CompiledPlan, registry: Registry, plan_text: str) -> str:
    pairs = list(zip(record.analyses, plan.analyses, strict=True))
    cited = references(plan, registry)
    blocks: list[Block] = [
        *[sections.BLIND] * record.blind,
        *_warnings(record.warnings),
        *[_overview(record, plan)] * (len(pairs) > 1),
        sections.registration(record) or Section("Registration", (Paragraph(_NO_LOCK),)),
        *(_analysis(record, result, analysis, plan, registry) for result, analysis in pairs),
        *variants.side_by_side(record, plan, [sections.BLIND] * record.blind),
        *sections.multiplicity(record),
        *[Section("References", (Paragraph("", items=tuple(cited)),))] * bool(cited),
        _provenance(record, plan),
        Section("The plan", (Paragraph(plan_text.strip(), style="listing"),)),
    ]
    title = plan.settings.title
    authors, entry = (title.authors, title.registry) if title else (None, None)
    byline = [", ".join(authors) if isinstance(authors, tuple) else authors, entry and f"Registry: {entry}"]
    return page(
        "Statistical report",
        record.plan.title or f"Analysis of {record.data.name}",
        [line for line in byline if line],
        blocks,
        record.blind,
    )


def _warnings(warnings: Sequence[str]) -> list[Paragraph]:
    if len(warnings) == 1:
        return [Paragraph(warnings[0], "Warning", style="warning")]
    return [Paragraph("", "Warnings", tuple(warnings), "warning")] if warnings else []


def _overview(record: RunRecord, plan: CompiledPlan) -> TextTable:
    def remarks(result: AnalysisResult) -> str:
        poor = sections.POOR_OVERLAP in sections.alerts(record, result)
        warned = counted(len(result.warnings), "warning") if result.warnings else ""
        return ", ".join(filter(None, ("FAILED" * bool(result.error), sections.POOR_OVERLAP.lead * poor, warned)))

    def outcomes(result: AnalysisResult, analysis: Analysis) -> str:
        names = list(map(label, with_real_columns(analysis, result.columns).outcomes))
        return ", ".join(names if len(names) <= 4 else [*names[:3], f"{len(names) - 3} more"])

    results = record.analyses
    columns = [
        labels("Analysis", (each.name for each in results)),
        labels("Role", (each.role for each in results)),
        labels("Estimand", map(sections.description, plan.analyses)),
        labels("Outcomes", map(outcomes, results, plan.analyses)),
        numerals("n", (f"{each.n:,}" if each.n else "" for each in results)),
        labels("Registration", (each.registration for each in results)),
        labels("Remarks", map(remarks, results)),
    ]
    return table(columns, "The analyses in this report")


def _analysis(
    record: RunRecord, result: AnalysisResult, analysis: Analysis, plan: CompiledPlan, registry: Registry
) -> Section:
    estimand = sections.sentence(sections.description(analysis))
    drawn = dict(plots(record, result, analysis))

    def pictures(*kinds: str) -> Iterator[Picture]:
        for kind in kinds:
            if plot := drawn.get(kind):
                caption = _CAPTIONS[kind].format(estimand=estimand, variable=tables.curve_variable(analysis))
                yield Picture(inline_svg(plot.figure(titled=False), plot.key), caption)

    named = replace(plan, settings=with_real_columns(plan.settings, result.columns))
    methods: list[Block] = [Paragraph(methods_paragraph(with_real_columns(analysis, result.columns), named, registry))]
    if result.rows:
        methods.append(replace(tables.accounting_table(result.rows), caption="What became of each row"))
    methods += tables.learners_tables(result)
    body: list[Block] = [
        *sections.alerts(record, result),
        *sections.opening(result, analysis),
        *variants.departures(analysis, plan),
        *variants.events_tables(result),
        *([variants.after_events(tables.observed_table(result.observed), result)] if result.observed else []),
        *sections.findings(result, analysis, result.alpha, captioned=True),
        *_warnings(result.warnings),
        # A working model's coefficients are in different units, so one axis would mislead.
        *(pictures("forest", "curves") if analysis.procedure.gives_effects else ()),
        *(Picture(inline_svg(p.figure(titled=False), p.key), p.caption) for p in drawn.values() if p.caption),
        *pictures("survival"),
        Section("Methods", tuple(methods)),
    ]
    if diagnostics := result.diagnostics:
        first = next(each for each in record.analyses if each.diagnostics == diagnostics)
        shown: Iterable[Block] = [Paragraph(f"The figures are those of the analysis {first.name}.")]
        if first is result:
            shown = pictures("balance") if sections.is_constant(diagnostics) else pictures("overlap", "balance")
        body.append(Section("Diagnostics", (*sections.diagnostics(diagnostics), *shown)))
    return Section(result.name, tuple(body), sections.tags(result))


def _source(name: str, data: DataRecord) -> Iterator[Paragraph]:
    yield Paragraph(f"{data.name}, {counted(data.rows, 'row')}", sections.sentence(name))
    yield Paragraph(data.sha256, f"SHA-256 of the {name}", style="code")


def _provenance(record: RunRecord, plan: CompiledPlan) -> Section:
    head = record.registration and record.registration.head
    read = {"data": record.data} if MAIN_TABLE in plan.by_table() else {}
    read |= {f"table {name}": each for name, each in record.tables.items()}
    return Section(
        "Provenance",
        (
            *(paragraph for name, data in read.items() for paragraph in _source(name, data)),
            Paragraph(record.plan.digest, "Digest of the plan", style="code"),
            *([Paragraph(head, "Head of the lock", style="code")] if head else []),
            Paragraph(str(plan.settings.seed), "Seed"),
            Paragraph(", ".join(f"{name} {version}" for name, version in record.software.items()), "Software"),
        ),
    )
