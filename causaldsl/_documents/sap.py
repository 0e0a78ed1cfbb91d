"""The statistical analysis plan: what a plan will do, written for people who do not read its language."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from causaldsl._documents import attributes
from causaldsl._documents.naming import with_real_columns
from causaldsl._documents.prose import Prose
from causaldsl._language.canonical import canonical_text, digest, let_lines
from causaldsl._language.choices import MAIN_TABLE
from causaldsl._language.plan import CompiledPlan
from causaldsl._language.printer import label, show
from causaldsl._language.records import value_text
from causaldsl._language.scenarios import scenario_text
from causaldsl._language.wording import UNDECLARED, joined, named, sentences
from causaldsl._plugins.registry import Registry
from causaldsl._registration.standing import Standing
from causaldsl._render import variants
from causaldsl._render.blocks import Block, Paragraph, Section, labels, table
from causaldsl._software import software

_KIND = "Statistical analysis plan"
_SEEN = {True: "yes", False: "no", None: "not stated"}
_DECLARED_ONLY = (
    "are declarations. The software does nothing to carry them out: the outcomes and the population "
    "must be defined to reflect them."
)


def render_sap(plan: CompiledPlan, standing: Standing | None, registry: Registry, form: str) -> str | bytes:
    """The document as `markdown`, `html` or `docx`. With a lock, `plan` is the one with its frozen defaults."""
    title = plan.settings.title
    authors, entry = (title.authors, title.registry) if title else (None, None)
    byline = [line for line in (authors and joined(authors), entry and f"Registry: {entry}") if line]
    heading = (_KIND, title.name) if title and title.name else ("", _KIND)
    blocks = list(_blocks(plan, standing, registry))
    if form == "html":
        from causaldsl._documents.report_page import page

        return page(*heading, byline, blocks)
    if form == "docx":
        from causaldsl._documents.word import word_document

        return word_document(*heading, byline, blocks)
    from causaldsl._documents.markdown import markdown_document

    return markdown_document(*heading, byline, blocks)


def _blocks(plan: CompiledPlan, standing: Standing | None, registry: Registry) -> Iterator[Block]:
    fixed = (
        {name: each.names for name, each in standing.entries[-1].tables.items()}
        if standing and standing.entries
        else {}
    )
    columns = fixed.get(MAIN_TABLE, {})
    analyses = tuple(with_real_columns(each, fixed.get(plan.settings.under(each).table, {})) for each in plan.analyses)
    described = replace(plan, settings=with_real_columns(plan.settings, columns), analyses=analyses)
    prose = Prose(described, replace(analyses[0], clauses=()), registry)
    registered = standing if standing and standing.intact else None
    yield Section("Registration", tuple(_registration(plan, standing)))
    yield Section("Study", tuple(_study(prose, standing)))
    for analysis in analyses:
        status = standing.labels[analysis.name] if standing else None
        tags = tuple(filter(None, (analysis.role, status)))
        yield Section(f"Analysis: {analysis.name}", tuple(_analysis(replace(prose, analysis=analysis))), tags)
    yield Section("Multiplicity", tuple(_multiplicity(prose)))
    if plan.scenarios:
        lead = Paragraph("These scenarios generate data for simulations of power and error rates.")
        listings = (Paragraph(scenario_text(each), style="listing") for each in plan.scenarios)
        yield Section("Simulation scenarios", (lead, *listings))
    if standing and standing.record.digest:
        yield Section("Amendment history", tuple(_history(standing)))
    versions = joined(f"{name} {version}" for name, version in software(plan, registry).items())
    seed = f"All random steps use the seed {plan.settings.seed}."
    yield Section("Software", (Paragraph(f"This document was written with {versions}. {seed}"),))
    yield Section("References", (Paragraph("", items=tuple(prose.citations.listed())),))
    explanation = "This is the plan with every default spelled out. "
    explanation += "The digest is its SHA-256." if registered or not standing else "It is not the registered version."
    canonical = registered.entries[-1].canonical if registered else canonical_text(plan)
    yield Section("Appendix: the canonical form", (Paragraph(explanation), Paragraph(canonical, style="listing")))


def _registration(plan: CompiledPlan, standing: Standing | None) -> Iterator[Block]:
    if standing is None:
        yield Paragraph("This plan has not been frozen.", "Draft", style="warning")
        yield Paragraph(digest(plan), "Digest", style="code")
        return
    record = standing.record
    if not record.digest:
        yield Paragraph("The lock cannot be trusted.", "Not registered", record.changes, "alert")
        return
    if record.changes:
        text = f"This document describes a plan that differs from {record.lock}, with no amendment to say why."
        yield Paragraph(text, "Not the registered plan", record.changes, "alert")
    count = len(record.amendments)
    amended = {0: "has no amendments", 1: "has one amendment"}.get(count, f"has {count} amendments")
    yield Paragraph(
        f"According to {record.lock}, the plan was frozen on {_moment(record.frozen)} and {amended}. The digest "
        "identifies its content. The date is shown only by a timestamp in the lock, or by the registry or signed "
        "commit that holds the digest."
    )
    yield Paragraph(record.digest, "Digest" if standing.intact else "Registered digest", style="code")
    yield Paragraph(record.head, "Head of the lock", style="code")


def _study(prose: Prose, standing: Standing | None) -> Iterator[Block]:
    plan, settings = prose.plan, prose.plan.settings
    yield Paragraph(prose.on("design"), "Design")
    yield Paragraph(prose.on("treatment"), "Treatment")
    if settings.population:
        yield Paragraph(f"Participants with {show(settings.population)}.", "Population")
    used = plan.expressions()
    if derived := let_lines(used):
        yield Paragraph("", "Derived variables", tuple(line.removeprefix("let ") for line in derived.values()))
    for name, part in plan.by_table().items():
        options = joined(f"{key} = {value_text(value)}" for key, value in settings.options_of(name))
        if name != MAIN_TABLE:
            readers = joined(each.name for each in part.analyses)
            yield Paragraph(f"It is read for {readers}" + (f", with {options}." if options else "."), f"Table {name}")
        elif options:
            yield Paragraph(f"The table is read with {options}.", "Data")
    yield Paragraph(f"Estimands follow the five attributes of ICH E9(R1){prose.citations.cite('ICH (2019)')}.")
    columns = [
        labels("Analysis", (each.name for each in plan.analyses)),
        labels("Role", (each.role or "not declared" for each in plan.analyses)),
        labels("Estimand", (each.estimand.description or each.estimand.name for each in plan.analyses)),
        labels("Outcomes", (named(each.outcomes) for each in plan.analyses)),
        labels("Registration", (standing.labels[each.name] if standing else "" for each in plan.analyses)),
    ]
    yield table(columns)


def _analysis(prose: Prose) -> Iterator[Block]:
    if prose.analysis.note:
        yield Paragraph(prose.analysis.note)
    five, method = attributes.attributes(prose), prose.method
    estimand: list[Block] = [table([labels("Attribute", five), labels("Definition", five.values())])]
    yield from variants.compared(prose.analysis, prose.plan)
    if any(each.declared_only for each in prose.clauses):
        acting = any(each.topic == "events" and not each.declared_only for each in prose.clauses)
        lead = "The strategies of the events without a condition" if acting else "These strategies"
        estimand.append(Paragraph(f"{lead} {_DECLARED_ONLY}", "Intercurrent events", style="warning"))
    estimand += [
        Paragraph(method.formula_lead),
        Paragraph(method.formula, style="listing"),
        Paragraph(method.formula_key),
    ]
    yield Section("Estimand", tuple(estimand))
    yield Section("Assumptions", (Paragraph("", items=tuple(prose.assumptions())),))
    yield Section("Estimator", (Paragraph(method.estimation),))
    yield Section("Missing data", (Paragraph(prose.on("missing")),))
    yield Section("Inference", (Paragraph(sentences(method.inference, prose.on("tests"))),))
    if more := prose.on("more"):
        yield Section("Further steps", (Paragraph(more),))


def _multiplicity(prose: Prose) -> Iterator[Block]:
    plan = prose.plan
    analyses = {each.name: each for each in plan.analyses}
    for family in plan.multiplicity:
        members = (analyses[label(each)] for each in family.members)
        sources = (f"{each.name}: the test {each.tests[0].name if each.tests else 'of no effect'}" for each in members)
        yield Paragraph(
            f"{prose.family(family)} Each gives one p-value, the largest if its test has several:", items=tuple(sources)
        )
    covered = {label(each) for family in plan.multiplicity for each in family.members}
    rest = [name for name in analyses if name not in covered]
    if len(analyses) == 1:
        across = "The plan has one analysis."
    elif covered:
        across = f"No correction across analyses is made for {joined(rest)}." if rest else ""
    else:
        across = f"{UNDECLARED} No correction is made across the {len(analyses)} analyses."
    within = "Within an analysis, simultaneous intervals and adjusted p-values allow for all of its estimates."
    if text := sentences(across, any(each.procedure.gives_effects for each in plan.analyses) and within):
        yield Paragraph(text)


def _history(standing: Standing) -> Iterator[Block]:
    record = standing.record
    if not record.amendments:
        yield Paragraph("The plan has not been amended.")
        return
    yield Paragraph(standing.entries[0].digest, "Digest as first frozen", style="code")
    for number, amendment in enumerate(record.amendments, 1):
        yield Section(
            f"Amendment {number}, {_moment(amendment['time'])}",
            (
                Paragraph(amendment["reason"] or "", "Reason"),
                Paragraph(_SEEN[amendment["outcomes_seen"]], "Outcomes had been seen"),
                Paragraph("", "Changes", tuple(amendment["changes"])),
                Paragraph(amendment["digest"], "Digest", style="code"),
            ),
        )


def _moment(time: str) -> str:
    return time.replace("T", " at ").replace("Z", " UTC")
