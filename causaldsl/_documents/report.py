"""The report of a run, for readers who have neither the plan nor the data."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

from causaldsl._base.errors import counted
from causaldsl._base.results import AnalysisResult, DataRecord, RunRecord
from causaldsl._documents import subgroups, summary
from causaldsl._documents.bibliography import Citations
from causaldsl._documents.document import Document
from causaldsl._documents.hypotheses import test_title
from causaldsl._documents.paging import written
from causaldsl._documents.participants import participants
from causaldsl._documents.prose import FamilyWords, Prose, differences, side_by_side
from causaldsl._language.choices import MAIN_TABLE
from causaldsl._language.clause import offering
from causaldsl._language.plan import MAIN_ROLES, Analysis, CompiledPlan, role_words
from causaldsl._language.wording import joined, sentences
from causaldsl._plugins.registry import Registry
from causaldsl._render import arms, sections, tables, variants
from causaldsl._render.blocks import Block, Contents, Paragraph, Picture, Section, TextTable, labels, numerals, table
from causaldsl._render.effects import summary_effects
from causaldsl._render.figures import Plot, plots
from causaldsl._render.findings import findings_of
from causaldsl._render.naming import for_readers
from causaldsl._render.numbers import level_text
from causaldsl._render.subgroups import Division
from causaldsl._render.titles import Titles

_NO_HARMS = "The plan has no table of harms. CONSORT asks for all harms in each arm."
_NO_LOCK = "No lock was found with this plan, so this report does not show that any analysis was pre-specified."


def render_report(record: RunRecord, plan: CompiledPlan, registry: Registry, plan_text: str) -> str:
    """The report as HTML."""
    return str(written(report(record, plan, registry, plan_text), "html"))


def report(record: RunRecord, plan: CompiledPlan, registry: Registry, plan_text: str) -> Document:
    titles = Titles.in_plan(plan, record.labels)
    columns = {each.name: each.columns for each in record.analyses}
    columns[""] = columns[plan.main_analysis.name]
    titled = titles.run(record, plan)
    writer = _Writer(titled, for_readers(plan, columns, titles), registry, titles, Citations())
    parts: dict[str, list[Block]] = {"": [], "subgroups": list(subgroups.pictures(writer.subgroups, titled))}
    for each in writer.plan.analyses:
        parts.setdefault(each.procedure.declared._section, []).append(writer.analysis(each))
    if plan.settings.under(plan.main_analysis).randomized:
        parts.setdefault("harms", [Paragraph(_NO_HARMS)])
    families = zip(offering(writer.plan.multiplicity, FamilyWords), record.multiplicity, strict=False)
    cited = writer.citations.listed()
    blocks: list[Block] = [
        *sections.blind_alert(record),
        Section("Main results", tuple(writer.main_results())),
        Contents(2),
        Section(f"{writer.plan.settings.design.member.title()}s", tuple(participants(titled, writer.plan, titles))),
        *(Section(sections.sentence(name or "analyses"), tuple(own)) for name, own in parts.items() if own),
        *sections.multiplicity(writer.with_test_titles(), (x for each, own in families for x in each.pictures(own))),
        sections.registration(record) or Section("Registration", (Paragraph(_NO_LOCK),)),
        *([Section("References", (Paragraph("", items=tuple(cited)),))] if cited else []),
        _provenance(record, plan),
        Section("The plan", (Paragraph(plan_text.strip(), style="listing", is_plan=True),)),
    ]
    title = plan.settings.title
    authors, entry = (title.authors, title.registry) if title else (None, None)
    byline = [line for line in (authors and joined(authors), entry and f"Registry: {entry}") if line]
    name = record.plan.title or f"Analysis of {record.data.name}"
    return Document("Statistical report", name, byline, blocks, record.blind)


def _warnings(warnings: Sequence[str]) -> list[Paragraph]:
    if len(warnings) == 1:
        return [Paragraph(warnings[0], "Warning", style="warning")]
    return [Paragraph("", "Warnings", tuple(warnings), "warning")] if warnings else []


@dataclass(frozen=True)
class _Writer:
    """The record and the plan both have labels in place of names."""

    record: RunRecord
    plan: CompiledPlan
    registry: Registry
    titles: Titles
    citations: Citations
    shown: set[TextTable] = field(default_factory=set)

    @cached_property
    def subgroups(self) -> list[list[Division]]:
        return subgroups.by_effect(self.record, self.plan)

    def pair(self, analysis: Analysis) -> summary.Pair:
        return next(each for each in self.record.analyses if each.name == analysis.name), analysis

    def prose(self, analysis: Analysis) -> Prose:
        binary = {each.events is not None for each in self.pair(analysis)[0].observed}
        known = binary.pop() if len(binary) == 1 else None
        return Prose(self.plan, analysis, self.registry, self.citations.anew(), self.titles, known)

    def main_results(self) -> Iterator[Block]:
        record, chosen = self.record, sections.headline(self.plan)
        status = record.registration
        if status and status.changes:
            text = "the plan differs from its lock, with no amendment to say why. See Registration."
            yield Paragraph(text, "CHANGED SINCE REGISTRATION", style="alert")
        roles = joined(dict.fromkeys(role_words(each.role) for each in chosen if each.role in MAIN_ROLES))
        subject = sections.sentence(f"{roles} analyses" if roles else "the analyses")
        yield from summary.summarised(list(map(self.pair, chosen)), record, subject, "main results")
        if status is None:
            yield Paragraph(_NO_LOCK)
        yield from _warnings(record.warnings)
        remarks = {
            "Failed": [each.name for each in record.analyses if each.error],
            "With warnings, given in their sections": [each.name for each in record.analyses if each.warnings],
        }
        yield from (Paragraph(joined(names), lead, style="warning") for lead, names in remarks.items() if names)

    def with_test_titles(self) -> RunRecord:
        analyses = {each.name: each for each in self.plan.analyses}
        families = (
            replace(
                each, members=tuple(replace(m, test=test_title(m.test, analyses[m.analysis])) for m in each.members)
            )
            for each in self.record.multiplicity
        )
        return replace(self.record, multiplicity=tuple(families))

    def analysis(self, analysis: Analysis) -> Section:
        record, (result, _) = self.record, self.pair(analysis)
        prose, drawn = self.prose(analysis), dict(plots(record, result, analysis))
        others = [each for each in self.plan.analyses if summary.varied(each, self.plan) is analysis]
        parent = summary.varied(analysis, self.plan)
        is_drawn = parent or others or analysis in sections.headline(self.plan)
        # A working model's coefficients are in different units, so one axis would mislead.
        unwanted = set() if analysis.procedure.gives_effects else {"forest", "curves"}
        if len(result.estimates) + len(summary_effects(result)) == 1 and (is_drawn or not analysis.margins):
            unwanted.add("forest")
        in_subgroups = sum(
            len(e.rows) for own in self.subgroups for e in own if e.result is result and analysis.grouping
        )
        if in_subgroups == len(result.estimates) and not (summary_effects(result) or analysis.margins):
            unwanted.add("forest")
        wanted = [plot for kind, plot in drawn.items() if kind not in unwanted and plot.drawn.in_report]
        tests = tuple(replace(each, name=test_title(each.name, analysis)) for each in result.tests)
        tabled = replace(result, tests=tests)
        findings = list(sections.findings(tabled, analysis, result.alpha, captioned=True, shown=self.shown))
        body: list[Block] = [
            *sections.alerts(record, result),
            *([Paragraph(prose.method.estimand)] if prose.method.estimand else []),
            *findings[:1],
            *self.absolute(result, analysis),
            *findings[1:],
            *self.observed(result, analysis),
            *_warnings(result.warnings),
            *self.pictures((plot for plot in wanted if not plot.drawn.is_check), result),
        ]
        if others:
            pairs = list(map(self.pair, (analysis, *others)))
            beside = summary.summarised(
                pairs, record, f"The analysis {analysis.name} and its variants", f"{analysis.name} varied"
            )
            changes = (self.changes(each, analysis) for each in others)
            body.append(Section("Side by side with its variants", (*beside, *changes)))
        methods = (
            side_by_side(prose, self.prose(parent)) if parent and analysis.like else [Paragraph(prose.paragraph())]
        )
        body.append(Section("Methods", (*methods, *self.details(result, analysis))))
        checked = [plot for plot in wanted if plot.drawn.is_check]
        earlier = dict.fromkeys(filter(None, (self.drawn_before(plot, result) for plot in checked)))
        if checks := sections.checks(result, whole=True):
            checks += (Paragraph(f"The figures are those of the analysis {name}.") for name in earlier)
            body.append(Section("Diagnostics", (*checks, *self.pictures(checked, result))))
        return Section(
            sections.sentence(result.name) if result.name == result.role else result.name,
            tuple(body),
            sections.tags(result),
        )

    def changes(self, analysis: Analysis, parent: Analysis) -> Paragraph:
        found = differences(self.prose(analysis), self.prose(parent))
        own = sentences(*(ours for _, ours in found)) or sentences(*(f"Left out: {theirs}" for theirs, _ in found))
        return Paragraph(own or f"As {parent.name}, with no change.", analysis.name)

    def before(self, result: AnalysisResult) -> tuple[AnalysisResult, ...]:
        return self.record.analyses[: self.record.analyses.index(result)]

    def pictures(self, wanted: Iterable[Plot], result: AnalysisResult) -> Iterator[Picture]:
        for plot in (each for each in wanted if not self.drawn_before(each, result)):
            caption = plot.drawn.caption or sections.sentence(plot.drawn.name)
            yield Picture(plot.key, caption, partial(plot.figure, titled=False))

    def drawn_before(self, plot: Plot, result: AnalysisResult) -> str | None:
        """The first earlier analysis that has this plot just as it would be here."""
        own = plot.drawn
        for other in self.before(result) if own.content is not None else ():
            theirs = (drawn for each in findings_of(other) for drawn in each.plots(other))
            if any((each.name, each.content) == (own.name, own.content) for each in theirs):
                return other.name
        return None

    def observed(self, result: AnalysisResult, analysis: Analysis) -> Iterator[TextTable]:
        """Where the table of estimates does not already show it all."""
        main = self.pair(self.plan.main_analysis)[0]
        if result.intercurrent != main.intercurrent:
            yield from variants.events_tables(result)
        beside = any(map(any, arms.arm_cells(result.estimates, result, analysis)))
        adds = not beside or analysis.grouping or any(each.missing for each in result.observed)
        if result.observed and adds and not any(each.describes_outcomes for each in findings_of(result)):
            yield variants.after_events(tables.observed_table(result.observed), result)

    def absolute(self, result: AnalysisResult, analysis: Analysis) -> Iterator[TextTable]:
        known = {(row.outcome, row.group, row.arm, row.at): row for row in result.absolute}
        rows = [row for row in result.estimates if row.at is None and row.name is None]
        lines = [
            dict(summary.absolute_lines(row, known.get((row.outcome, row.group, row.arm, None)), result, analysis))
            for row in rows
        ]
        if headings := dict.fromkeys(key for each in lines for key in each):
            columns = (numerals(key, (each.get(key, "") for each in lines)) for key in headings)
            note = f"In brackets, {level_text(result.alpha)} confidence intervals, each for its row alone."
            found = table([*tables.row_labels(rows, analysis, "Term"), *columns], footnotes=[note])
            yield tables.for_a_page(found, "Absolute effects")

    def details(self, result: AnalysisResult, analysis: Analysis) -> Iterator[Block]:
        yield Paragraph(sections.method_line(result, analysis), "As run")
        if result.rows and result.rows.table:
            yield Paragraph(sections.accounting_text(result.rows), "Rows")


def _source(name: str, data: DataRecord) -> Iterator[Paragraph]:
    yield Paragraph(f"{data.name}, {counted(data.rows, 'row')}", sections.sentence(name))
    yield Paragraph(data.sha256, f"SHA-256 of the {name}", style="code")


def _provenance(record: RunRecord, plan: CompiledPlan) -> Section:
    head = record.registration and record.registration.head
    read = {"data": record.data} if MAIN_TABLE in plan.by_table() else {}
    read |= {f"table {name}": each for name, each in record.tables.items()}
    families = {name: headers for each in record.analyses for name, headers in each.columns.items()}
    names = [
        labels("Name in the plan", record.labels),
        labels("Label", (each.label for each in record.labels.values())),
        labels("Unit", (each.unit for each in record.labels.values())),
    ]
    columns = "; ".join(f"{name} is {', '.join(headers)}" for name, headers in families.items())
    return Section(
        "Provenance",
        (
            *(paragraph for name, data in read.items() for paragraph in _source(name, data)),
            *([Paragraph(columns, "Columns")] if columns else []),
            Paragraph(record.plan.digest, "Digest of the plan", style="code"),
            *([Paragraph(head, "Head of the lock", style="code")] if head else []),
            Paragraph(str(plan.settings.seed), "Seed"),
            Paragraph(", ".join(f"{name} {version}" for name, version in record.software.items()), "Software"),
            *([table(names, "The variables' names, which warnings use")] if record.labels else []),
        ),
    )
