"""An analysis's methods in a journal's words. The analysis plan and the report say the same sentences.

Each clause and procedure has its own words. This puts them in order.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

from causaldsl._base.results import FamilyResult
from causaldsl._documents.bibliography import Citations
from causaldsl._documents.hooks import SetsLevel
from causaldsl._documents.hypotheses import hypotheses
from causaldsl._documents.procedures import declared_wording
from causaldsl._language.clause import Clause, offering
from causaldsl._language.outcomes import type_of
from causaldsl._language.plan import Analysis, CompiledPlan, Settings
from causaldsl._language.printer import label
from causaldsl._language.records import expressions_in
from causaldsl._language.repeats import is_sequential
from causaldsl._language.syntax import functions_in, names_in
from causaldsl._language.wording import joined, sentences
from causaldsl._model.outline import Wording
from causaldsl._plugins.registry import Registry
from causaldsl._render.blocks import Block, Paragraph, labels, table
from causaldsl._render.naming import for_readers
from causaldsl._render.titles import Titles

_SENTENCE_END = re.compile(r"(?<=[^\s.]\.) (?=[A-Z])")


def methods_paragraph(analysis: Analysis, plan: CompiledPlan, registry: Registry) -> str:
    """One analysis's methods, as plain text that stands alone."""
    titles = Titles.in_plan(plan, plan.settings.labels)
    worded = for_readers(plan, {}, titles)
    return Prose(worded, worded.analyses[plan.analyses.index(analysis)], registry, titles=titles).paragraph()


def references(plan: CompiledPlan, registry: Registry) -> list[str]:
    """The works that the plan's methods paragraphs cite."""
    citations = Citations()
    for analysis in plan.analyses:
        Prose(plan, analysis, registry, citations).paragraph()
    return citations.listed()


def sentences_in(text: str) -> list[str]:
    return _SENTENCE_END.split(text) if text else []


def differences(prose: Prose, other: Prose) -> list[tuple[str, str]]:
    """On each topic where they differ, the sentences that only `other` has, and those that only `prose` has."""

    def only(text: str, rest: str) -> str:
        return sentences(*(each for each in sentences_in(text) if each not in sentences_in(rest)))

    topics = zip(*([each.on("treatment"), *each.topics] for each in (other, prose)), strict=True)
    return [pair for theirs, ours in topics if any(pair := (only(theirs, ours), only(ours, theirs)))]


def side_by_side(prose: Prose, other: Prose) -> Iterator[Block]:
    """How an analysis differs from the one that it varies."""
    found, names = differences(prose, other), (other.analysis.name, prose.analysis.name)
    yield Paragraph(f"This repeats the analysis {names[0]}{', with these differences:' if found else '.'}")
    if found:
        yield table(labels(name, (each[j] or "—" for each in found)) for j, name in enumerate(names))


class HasWords(Protocol):
    def words(self, prose: Prose) -> str:
        """A clause's sentences for the written plan and the report, under its `topic`."""


class FamilyWords(HasWords, Protocol):
    """Every multiplicity family has this."""

    def blocks(self, prose: Prose) -> Iterator[Block]:
        """Its rule in full, for the written plan."""

    def pictures(self, result: FamilyResult | None = None) -> Iterator[Block]: ...


class WordsItself(Protocol):
    """The procedure of formulas has this. Any other's words come from its declaration."""

    def wording(self, prose: Prose) -> Wording: ...


class Assumes(Protocol):
    def assumptions(self, prose: Prose) -> Iterator[str]: ...


class MayOnlyDeclare(Protocol):
    @property
    def declared_only(self) -> bool:
        """The documents state it, and nothing carries it out."""


@dataclass(frozen=True)
class Prose:
    """The sentences about one analysis. A topic that does not apply gives none."""

    plan: CompiledPlan
    analysis: Analysis
    registry: Registry
    citations: Citations = field(default_factory=Citations)
    titles: Titles = field(default_factory=Titles)
    binary: bool | None = None
    """Whether the outcomes are 0 or 1, where the data have settled that."""

    @cached_property
    def settings(self) -> Settings:
        return self.plan.settings.under(self.analysis)

    @cached_property
    def clauses(self) -> list[Clause]:
        """The analysis's settings, then its own clauses."""
        return [*self.settings.clauses, *(each for each in self.analysis.clauses if not each.in_plan)]

    @cached_property
    def method(self) -> Wording:
        own = offering([self.analysis.procedure.declared], WordsItself)
        return (
            own[0].wording(self)
            if own
            else declared_wording(self.analysis, self.settings, self.citations, self.level())
        )

    @cached_property
    def hypotheses(self) -> str:
        for own in offering(self.analysis.clauses, SetsLevel):
            return own.hypothesis(self)
        return hypotheses(self.analysis, self.settings, self.citations, self.is_adjusted)

    @property
    def has_covariates(self) -> bool:
        """Whether it reads any variable that the rule for missing covariates covers."""
        analysis, settings = self.analysis, self.settings
        return bool(self.is_adjusted or analysis.grouping or settings.strata or settings.cluster or settings.weights)

    @property
    def is_adjusted(self) -> bool:
        terms = (*self.analysis.covariates, *expressions_in(self.analysis.learning))
        return bool(set(names_in(*terms)) - set(names_in(self.settings.treatment.column)))

    @property
    def given(self) -> str:
        """What the analysis conditions on."""
        earlier = "the earlier visits" if is_sequential(self.analysis, self.settings) else ""
        earlier = self.analysis.procedure.declared._models_missing or earlier
        return joined(filter(None, ("the arm", earlier, "the covariates" if self.is_adjusted else "")))

    @cached_property
    def _said(self) -> dict[str, str]:
        """A work is cited at its first mention, so each topic is put in words only once."""
        return {}

    @cached_property
    def declared_only(self) -> list[object]:
        return [each for each in offering(self.clauses, MayOnlyDeclare) if each.declared_only]

    def words(self, clause: Clause) -> str:
        own = offering([clause], HasWords)
        return own[0].words(self) if own else f"The plan also says: {clause.text()}."

    def on(self, topic: str) -> str:
        if topic not in self._said:
            self._said[topic] = sentences(*(self.words(each) for each in self.clauses if each.topic == topic))
        return self._said[topic]

    def assumptions(self) -> list[str]:
        parts = (*self.clauses, *functions_in(*self.analysis.outcomes))
        found = [each for clause in offering(parts, Assumes) for each in clause.assumptions(self)]
        found += dict.fromkeys(
            text for each in self.analysis.compounds for text in type_of(each).assumptions(each, self.analysis)
        )
        return [*found, self.method.models] if self.method.models else found

    @cached_property
    def topics(self) -> list[str]:
        return [
            self.on("design"),
            self.on("visits"),
            self.on("population"),
            self.method.estimand or "",
            sentences(
                *(
                    self.words(each)
                    for each in self.clauses
                    if each.topic == "events" and each not in self.declared_only
                )
            ),
            self.on("groups"),
            self.method.estimation,
            self.on("variables"),
            self.on("missing"),
            self.method.inference,
            self.hypotheses,
            self.on("more"),
            self.on("sensitivity"),
        ]

    def paragraph(self) -> str:
        families = (each for each in self.plan.multiplicity if self.analysis.name in map(label, each.members))
        return sentences(*self.topics, *(each.words(self) for each in offering(families, FamilyWords)))

    def level(self) -> str:
        scale = self.analysis.estimand.scale
        return sentences(self.coverage, scale != "identity" and f"Intervals and tests are formed on the {scale} scale.")

    @property
    def coverage(self) -> str:
        return f"Confidence intervals are two-sided at {100 * (1 - self.settings.alpha):.6g}%."
