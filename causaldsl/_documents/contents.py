"""What a plan itself can say under each heading of the written plan. Each thing is said once."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from causaldsl._documents import shells
from causaldsl._documents.attributes import attributes, population
from causaldsl._documents.bibliography import Citations
from causaldsl._documents.hooks import SetsLevel
from causaldsl._documents.hypotheses import framework
from causaldsl._documents.prose import FamilyWords, Prose, sentences_in, side_by_side
from causaldsl._language.absolute import absolute_estimand, takes_crude_difference
from causaldsl._language.choices import MAIN_TABLE
from causaldsl._language.clause import offering
from causaldsl._language.plan import MAIN_ROLES, CompiledPlan, role_words
from causaldsl._language.printer import label, number_text
from causaldsl._language.records import value_text
from causaldsl._language.syntax import Alias, walk
from causaldsl._language.wording import definition, joined, named, sentences
from causaldsl._plugins.registry import Registry
from causaldsl._registration.standing import Standing
from causaldsl._render.blocks import Block, Paragraph, Section, labels, split, table
from causaldsl._render.sections import measure, sentence
from causaldsl._render.titles import Titles

_DECLARED_ONLY = (
    "The software does nothing to carry out a strategy whose event has no condition: the outcomes and the population "
    "must be defined to reflect it."
)
_IF_IT_FAILS = (
    "An analysis that cannot be fitted is reported as failed, with the reason, and the other analyses stand. No method "
    "takes its place other than those that this plan names. An estimate that does not exist is reported as undefined."
)


@dataclass(frozen=True)
class PlanWords:
    written: CompiledPlan
    plan: CompiledPlan
    """The same, with labels in place of names."""
    standing: Standing | None
    registry: Registry
    titles: Titles
    citations: Citations

    @cached_property
    def proses(self) -> list[Prose]:
        """Primary analyses first."""
        order = {role: place for place, role in enumerate(MAIN_ROLES)}
        analyses = sorted(self.plan.analyses, key=lambda each: order.get(each.role or "", len(order)))
        found = [Prose(self.plan, each, self.registry, self.citations.anew(), self.titles) for each in analyses]
        for each in found:
            each.paragraph()  # This fixes where each work is cited.
        return found

    @cached_property
    def status(self) -> dict[str, str]:
        """How each analysis stands to the lock."""
        return (
            {self.titles.analysis(name): each for name, each in self.standing.labels.items()} if self.standing else {}
        )

    def shared(self, say: Callable[[Prose], Sequence[str]], listed: bool = False) -> Iterator[Block]:
        """Each statement once, with the analyses that it holds for."""
        holders: dict[str, list[str]] = {}
        for prose in self.proses:
            for statement in dict.fromkeys(filter(None, say(prose))):
                holders.setdefault(statement, []).append(prose.analysis.name)
        everyone = [each.analysis.name for each in self.proses]
        groups = sorted(split(holders, lambda each: tuple(holders[each])), key=lambda own: holders[own[0]] != everyone)
        for statements in groups:
            names = holders[statements[0]]
            rest = [each for each in everyone if each not in names]
            lead = f"All analyses but {joined(rest)}" if 2 * len(rest) < len(names) else f"For {joined(names)}"
            lead = lead if rest else "All analyses" if len(groups) > 1 else ""
            yield Paragraph("", lead, tuple(statements)) if listed else Paragraph(sentences(*statements), lead)

    def on(self, topic: str) -> Iterator[Block]:
        return self.shared(lambda prose: [prose.on(topic)])

    def objectives(self) -> Iterator[Block]:
        analyses = [each.analysis for each in self.proses]
        columns = [
            labels("Analysis", (each.name for each in analyses)),
            labels("Role", (role_words(each.role) for each in analyses)),
            labels("Outcome", (named(each.outcomes) for each in analyses)),
            labels("Measure of effect", (sentence(measure(each)) for each in analyses)),
            labels("Registration", (self.status.get(each.name) for each in analyses)),
        ]
        yield table(columns, "What each analysis estimates")

    def design(self) -> Iterator[Block]:
        return self.shared(lambda prose: [*sentences_in(prose.on("design")), prose.on("treatment")])

    def randomisation(self) -> Iterator[Block]:
        design = self.proses[0].settings.design
        if not (design.p or design.own_chances or design.strata):
            return
        shares = (*design.p, 1 - sum(design.p)) if design.p else ()
        ratio = ":".join(f"{each / min(shares):.3g}" for each in shares)
        yield Paragraph(
            sentences(
                ratio and f"The allocation ratio, with the control arm last, is {ratio}.",
                design.own_chances and f"Each participant's chance of treatment is {named(design.own_chances)}.",
                design.strata and f"The strata are formed by {named(design.strata)}.",
                f"The analyses take the allocation to be {'in blocks' if design.in_blocks else 'simple'}.",
            )
        )

    def framework(self) -> Iterator[Block]:
        return self.shared(lambda prose: [f"The framework is {framework(prose.analysis)}."])

    def significance(self) -> Iterator[Block]:
        def level(prose: Prose) -> list[str]:
            alpha, one_sided = prose.settings.alpha, any(each.test.sides == 1 for each in prose.analysis.tests)
            if offering(prose.analysis.clauses, SetsLevel):
                return [prose.coverage]
            return [
                f"The level of significance is {number_text(alpha)}, two-sided.",
                prose.coverage,
                f"A one-sided test is judged at {number_text(alpha / 2)}." if one_sided else "",
            ]

        yield from self.from_rules("significance")
        yield from self.shared(level)

    def from_rules(self, section: str) -> Iterator[Block]:
        for prose in self.proses:
            for clause in offering(prose.analysis.clauses, SetsLevel):
                yield from clause.under_heading(section, replace(prose, citations=self.citations.anew()))

    def multiplicity(self) -> Iterator[Block]:
        plan, analyses = self.plan, {each.name: each for each in self.plan.analyses}
        for family in offering(plan.multiplicity, FamilyWords):
            yield from family.blocks(replace(self.proses[0], citations=self.citations.anew()))
        covered = {label(each) for family in plan.multiplicity for each in family.members}
        rest = [name for name in analyses if name not in covered]
        if len(analyses) == 1:
            across = "The plan has one analysis."
        elif covered:
            across = f"No correction across analyses is made for {joined(rest)}." if rest else ""
        else:
            across = f"No correction is made across the {len(analyses)} analyses."
        within = "Where an analysis has several estimates, simultaneous intervals and adjusted p-values allow for all."
        if text := sentences(across, any(each.procedure.gives_effects for each in plan.analyses) and within):
            yield Paragraph(text)

    def events(self) -> Iterator[Block]:
        yield from self.shared(
            lambda prose: [prose.words(each) for each in prose.clauses if each.topic == "events"], True
        )
        if any(each.declared_only for each in self.proses):
            yield Paragraph(_DECLARED_ONLY, style="warning")

    def populations(self) -> Iterator[Block]:
        yield from self.shared(lambda prose: [population(prose)])
        yield Paragraph(f"Each {self.plan.settings.design.member} is analysed in the arm that the data record.")

    def recruitment(self) -> Iterator[Block]:
        cohort = shells.cohort_noun(self.plan)
        yield Paragraph(
            f"A flow diagram gives the numbers in each {cohort}, those excluded with the reasons, and those analysed."
        )

    def baseline(self) -> Iterator[Block]:
        if variables := shells.described(self.plan):
            cohort = shells.cohort_noun(self.plan)
            yield Paragraph(
                f"These are described by {cohort} and overall: {named(variables)}. A number is given by its mean, "
                "standard deviation, median and quartiles, and a factor by counts and percentages. Missing values are "
                f"counted. The {cohort}s are not compared by tests."
            )

    def outcomes(self) -> Iterator[Block]:
        plan, titles = self.plan, self.titles
        uses: dict[str, list[str]] = {}
        for analysis in (each.analysis for each in self.proses):
            for outcome in analysis.outcomes:
                uses.setdefault(titles.shown(outcome), []).append(analysis.name)
        yield table([labels("Outcome", uses), labels("Analyses", map(joined, uses.values()))], "The outcomes")
        derived = {part.name: part for node in plan.expressions() for part in walk(node) if isinstance(part, Alias)}
        if derived:
            yield Paragraph("", "Derived variables", tuple(f"{label(e)}: {definition(e)}" for e in derived.values()))
        if facts := dict.fromkeys(each for prose in self.proses for each in sentences_in(prose.on("variables"))):
            yield Paragraph(sentences(*facts))
        for name, part in plan.by_table().items():
            options = joined(f"{key} = {value_text(value)}" for key, value in plan.settings.options_of(name))
            if name != MAIN_TABLE:
                readers = joined(each.name for each in part.analyses)
                yield Paragraph(
                    f"It is read for {readers}" + (f", with {options}." if options else "."), f"Table {name}"
                )
            elif options:
                yield Paragraph(f"The table is read with {options}.", "Data")

    def methods(self) -> Iterator[Block]:
        yield Paragraph(f"Estimands follow the five attributes of ICH E9(R1){self.citations.cite('ICH (2019)')}.")
        yield from (self._analysis(each) for each in self.proses if each.analysis.role != "sensitivity")

    def inference(self) -> Iterator[Block]:
        return self.shared(lambda prose: sentences_in(prose.method.inference.replace(f" {prose.coverage}", "")))

    def assumptions(self) -> Iterator[Block]:
        yield from self.shared(Prose.assumptions, listed=True)
        yield from self.shared(lambda prose: [prose.method.checks])

    def alternatives(self) -> Iterator[Block]:
        in_family = "In a correction for multiplicity, a failed analysis counts as not rejecting."
        yield Paragraph(sentences(_IF_IT_FAILS, self.plan.multiplicity and in_family))
        yield from self.shared(lambda prose: sentences_in(prose.method.failure))

    def sensitivity(self) -> Iterator[Block]:
        yield from self.on("sensitivity")
        yield from (self._analysis(each) for each in self.proses if each.analysis.role == "sensitivity")

    def subgroups(self) -> Iterator[Block]:
        return self.on("groups")

    def missing(self) -> Iterator[Block]:
        return self.shared(lambda prose: sentences_in(prose.on("missing")))

    def apart(self, section: str) -> Iterator[Block]:
        for prose in (each for each in self.proses if each.analysis.procedure.declared._section == section):
            yield Paragraph(sentences(prose.method.estimand, prose.method.estimation), prose.analysis.name)

    def additional(self) -> Iterator[Block]:
        if names := [each.name for each in self.plan.analyses if each.role == "exploratory"]:
            yield Paragraph(f"These analyses, described above, are exploratory: {joined(names)}.")

    def _analysis(self, prose: Prose) -> Section:
        analysis = prose.analysis
        blocks = [*([Paragraph(analysis.note)] if analysis.note else []), *self._account(prose)]
        tags = tuple(
            filter(
                None,
                ("" if analysis.name == analysis.role else role_words(analysis.role), self.status.get(analysis.name)),
            )
        )
        return Section(f"Analysis: {analysis.name}", tuple(blocks), tags)

    def _account(self, prose: Prose) -> Iterator[Block]:
        analysis, earlier = prose.analysis, self.proses[: self.proses.index(prose)]
        if parent := next((each for each in self.proses if each.analysis.name == analysis.like), None):
            yield from side_by_side(prose, parent)
            if analysis.role != "primary":
                return
        five, first = attributes(prose), self.proses[0]
        same = [key for key, text in attributes(first).items() if earlier and five[key] == text and len(text) > 60]
        texts = (f"As for {first.analysis.name}." if key in same else text for key, text in five.items())
        yield table([labels("Attribute", five), labels("Definition", texts)])
        plain = Prose(self.written, self.written.analyses[self.plan.analyses.index(analysis)], self.registry)
        method = prose.method if analysis.estimand.formula is not None else plain.method
        if method.formula and all(each.method.formula != prose.method.formula for each in earlier):
            said = {line for each in earlier for line in sentences_in(each.method.formula_key)}
            yield Paragraph(method.formula_lead)
            yield Paragraph(method.formula, style="listing")
            if key := sentences(*(each for each in sentences_in(method.formula_key) if each not in said)):
                yield Paragraph(key)
        twin = next((each for each in earlier if each.method.estimation == prose.method.estimation), None)
        absolute = absolute_estimand(analysis.estimand) and "The absolute difference is estimated in the same way."
        if takes_crude_difference(analysis, prose.settings) and not absolute:
            when = " at the median follow-up" if analysis.compounds else ", if the outcome is 0 or 1,"
            absolute = f"The unadjusted difference in risk{when} is given too, as a description."
        estimation = f"As for {twin.analysis.name}." if twin else prose.method.estimation
        yield Paragraph(sentences(estimation, absolute), "Method")
        in_family = any(analysis.name in map(label, each.members) for each in self.plan.multiplicity)
        corrected = in_family and "The decision also allows for the other analyses, as set out under Multiplicity."
        yield Paragraph(sentences(prose.hypotheses, corrected), "Hypothesis and test")
        if more := prose.on("more"):
            yield Paragraph(more, "Further steps")
