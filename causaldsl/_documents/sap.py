"""The statistical analysis plan, for people who do not read its language, in the order of Gamble et al. (2017)."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from causaldsl._documents import administration
from causaldsl._documents.bibliography import Citations
from causaldsl._documents.contents import PlanWords
from causaldsl._documents.document import Document
from causaldsl._documents.paging import written
from causaldsl._documents.shells import shells
from causaldsl._language.canonical import canonical_text
from causaldsl._language.choices import MAIN_TABLE, SECTIONS
from causaldsl._language.plan import CompiledPlan
from causaldsl._language.scenarios import scenario_text
from causaldsl._language.wording import joined
from causaldsl._plugins.registry import Registry
from causaldsl._registration.standing import Standing
from causaldsl._render.blocks import Block, Contents, Paragraph, Section, labels, table
from causaldsl._render.naming import for_readers
from causaldsl._render.sections import sentence
from causaldsl._render.titles import Titles
from causaldsl._software import software

_KIND = "Statistical analysis plan"
_OF_TRIALS = (
    "randomisation", "interim_analyses", "adherence", "deviations", "screening", "harms", "master_file",
)  # fmt: skip
_PART_OF_INTERIM = ("interim_adjustment", "stopping_rules")
"""The section on interim analyses may cover these, so they are never asked for apart."""


@dataclass(frozen=True)
class _Part:
    """One heading: the prose of the `section` of that name, and then what the plan itself knows."""

    name: str
    heading: str
    known: Iterable[Block] = ()
    wants_prose: bool = False
    """What the plan knows is not all that the guideline asks for."""


def render_sap(
    plan: CompiledPlan, standing: Standing | None, registry: Registry, form: str, sample_size: Sequence[Block] = ()
) -> str | bytes:
    """The document as `markdown`, `html` or `docx`. With a lock, `plan` is the one with its frozen defaults."""
    title = plan.settings.title
    entry = title and title.registry and f"Registry: {title.registry}"
    byline = [each for each in (title and joined(title.authors or ()), entry, administration.version(standing)) if each]
    kind, name = (_KIND, title.name) if title and title.name else ("", _KIND)
    fixed = standing.entries[-1].tables if standing and standing.entries else {}
    columns = {key: each.names for key, each in fixed.items()}
    own = {each.name: columns.get(plan.settings.under(each).table, {}) for each in plan.analyses}
    titles = Titles.in_plan(plan, plan.settings.labels)
    worded = for_readers(plan, {**own, "": columns.get(MAIN_TABLE, {})}, titles)
    words = PlanWords(plan, worded, standing, registry, titles, Citations())
    return written(Document(kind, name, byline, list(_blocks(words, sample_size))), form)


def _outline(words: PlanWords, sample_size: Sequence[Block]) -> dict[str, list[_Part]]:
    plan, standing = words.written, words.standing
    versions = joined(f"{name} {version}" for name, version in software(plan, words.registry).items())
    programs = Paragraph(f"This document was written with {versions}. Random steps use the seed {plan.settings.seed}.")
    return {
        "Administrative information": [
            _Part("version", "Registration and version", administration.registration(plan, standing)),
            _Part("protocol", "Protocol version"),
            _Part("revisions", "Amendment history", administration.history(standing)),
            _Part("roles", "Roles and responsibilities"),
            _Part("signatures", "Signatures", administration.signatures()),
        ],
        "Introduction": [
            _Part("background", "Background and rationale"),
            _Part("objectives", "Objectives", words.objectives(), wants_prose=True),
        ],
        "Study methods": [
            _Part("design", "Design", words.design()),
            _Part("randomisation", "Randomisation", words.randomisation()),
            _Part("sample_size", "Sample size", sample_size),
            _Part("framework", "Framework", words.framework()),
            _Part("interim_analyses", "Interim analyses", words.from_rules("interim_analyses")),
            _Part("interim_adjustment", "Allowance for interim analyses", words.from_rules("interim_adjustment")),
            _Part("stopping_rules", "Stopping rules", words.from_rules("stopping_rules")),
            _Part("final_analysis", "Timing of the final analysis", words.from_rules("final_analysis")),
            _Part("outcome_timing", "Timing of outcome assessments", words.on("visits")),
        ],
        "Statistical principles": [
            _Part("significance", "Significance and confidence intervals", words.significance()),
            _Part("multiplicity", "Multiplicity", words.multiplicity()),
            _Part("adherence", "Adherence"),
            _Part("deviations", "Protocol deviations"),
            _Part("", "Intercurrent events", words.events()),
            _Part("populations", "Analysis populations", words.populations()),
        ],
        "Study population": [
            _Part("screening", "Screening"),
            _Part("eligibility", "Eligibility"),
            _Part("recruitment", "Recruitment and flow", words.recruitment()),
            _Part("withdrawal", "Withdrawal and loss to follow-up"),
            _Part("baseline", "Baseline characteristics", words.baseline()),
        ],
        "Analysis": [
            _Part("outcomes", "Outcomes and variables", words.outcomes()),
            _Part("methods", "Estimands and methods", words.methods()),
            _Part("", "Standard errors and intervals", words.inference()),
            _Part("assumptions", "Assumptions and their checks", words.assumptions()),
            _Part("alternatives", "If a fit fails", words.alternatives()),
            _Part("sensitivity", "Sensitivity analyses", words.sensitivity()),
            _Part("subgroups", "Subgroup analyses", words.subgroups()),
            _Part("missing_data", "Missing data", words.missing()),
            _Part("additional_analyses", "Additional analyses", words.additional()),
            _Part("harms", "Harms", words.apart("harms")),
            _Part("software", "Software", [programs]),
            _Part("data_management", "Data management plan"),
            _Part("master_file", "Trial and statistical master files"),
            _Part("procedures", "Standard operating procedures"),
        ],
    }


def _blocks(words: PlanWords, sample_size: Sequence[Block]) -> Iterator[Block]:
    plan, passages = words.written, words.written.settings.passages
    is_trial = plan.settings.under(plan.main_analysis).randomized
    outline, lacking = _outline(words, sample_size), _undeclared(plan)
    outline["Further sections"] = [
        _Part(name, sentence(name.replace("_", " "))) for name in passages if name not in SECTIONS
    ]
    chapters: list[Section] = []
    for chapter, parts in outline.items():
        written: list[Block] = []
        for part in parts:
            blocks = (*_prose(passages.get(part.name, ())), *part.known)
            if blocks:
                written.append(Section(f"{len(chapters) + 1}.{len(written) + 1} {part.heading}", blocks))
            is_wanted = part.name not in ("", *passages, *_PART_OF_INTERIM) and (
                is_trial or part.name not in _OF_TRIALS
            )
            if is_wanted and (part.wants_prose or not blocks):
                lacking[part.heading] = f"section {part.name}"
        if written:
            chapters.append(Section(f"{len(chapters) + 1} {chapter}", tuple(written)))
    if words.standing and words.standing.record.changes:
        yield Paragraph("see Registration and version.", "This is not a registered version", style="alert")
    yield Paragraph("The sections follow the guideline of Gamble et al. (2017).")
    yield Contents(2)
    yield from chapters
    words.citations.cite("Gamble et al. (2017)")
    cited = (*_prose(passages.get("references", ())), Paragraph("", items=tuple(words.citations.listed())))
    yield Section("References", cited)
    if lacking:
        lead = Paragraph("the guideline or ICH E9(R1) asks for these items:", "NOT DECLARED")
        items = table([labels("Item", lacking), labels("Statement that fills it", lacking.values())])
        yield Section("Still to be declared", (lead, items))
    yield Section("Appendix: shells of the tables", tuple(shells(words.proses)))
    if plan.scenarios:
        lead = Paragraph("These scenarios generate data for simulations of power and error rates.")
        listings = (Paragraph(scenario_text(each), style="listing") for each in plan.scenarios)
        yield Section("Appendix: simulation scenarios", (lead, *listings))
    registered = words.standing if words.standing and words.standing.intact else None
    explanation = "This is the plan with every default spelled out. "
    explanation += (
        "The digest is its SHA-256." if registered or not words.standing else "It is not the registered version."
    )
    canonical = registered.entries[-1].canonical if registered else canonical_text(plan)
    yield Section("Appendix: the canonical form", (Paragraph(explanation), Paragraph(canonical, style="listing")))


def _undeclared(plan: CompiledPlan) -> dict[str, str]:
    """What other statements than `section` would fill, each with its statement."""
    title, passages = plan.settings.title, plan.settings.passages
    every = [plan.settings.under(each) for each in plan.analyses]
    several = len([each for each in plan.analyses if each.role not in ("sensitivity", "negative_control")]) > 1
    checks = (
        (title and title.name, "Title", "plan"),
        (title and title.registry, "Registration number", "plan, with its option registry"),
        (any(each.role == "primary" for each in plan.analyses), "The primary analysis", "role primary"),
        (any(each.population for each in every) or "populations" in passages, "Analysis population", "population"),
        (any(c.topic == "events" for each in every for c in each.clauses), "Intercurrent events", "intercurrent"),
        (plan.multiplicity or not several or "multiplicity" in passages, "Multiplicity", "multiplicity"),
    )
    return {item: statement for declared, item, statement in checks if not declared}


def _prose(paragraphs: Sequence[str]) -> Iterator[Paragraph]:
    items: list[str] = []
    for paragraph in (*paragraphs, ""):
        if paragraph.startswith("- "):
            items.append(paragraph[2:])
            continue
        if items:
            yield Paragraph("", items=tuple(items))
        items = []
        if paragraph:
            yield Paragraph(paragraph)
