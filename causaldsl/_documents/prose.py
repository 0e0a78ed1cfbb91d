"""An analysis's methods in a journal's words. The analysis plan and the report say the same sentences.

Each clause and procedure has its own words. This puts them in order.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

from causaldsl._documents.bibliography import Citations
from causaldsl._language.choices import Multiplicity
from causaldsl._language.clause import Clause
from causaldsl._language.plan import Analysis, CompiledPlan, Settings
from causaldsl._language.printer import label, number_text
from causaldsl._language.procedure import Wording
from causaldsl._language.wording import named, sentences
from causaldsl._plugins.registry import Registry

_CORRECTIONS = {
    "bonferroni": ("the Bonferroni correction", ""),
    "holm": ("Holm's step-down procedure", "Holm (1979)"),
    "bh": ("the Benjamini–Hochberg procedure", "Benjamini and Hochberg (1995)"),
    "sequence": ("testing in that fixed order, stopping at the first hypothesis that is not rejected", ""),
}


def methods_paragraph(analysis: Analysis, plan: CompiledPlan, registry: Registry) -> str:
    """One analysis's methods, as plain text that stands alone."""
    return Prose(plan, analysis, registry).paragraph()


def references(plan: CompiledPlan, registry: Registry) -> list[str]:
    """The works that the plan's methods paragraphs cite."""
    citations = Citations()
    for analysis in plan.analyses:
        Prose(plan, analysis, registry, citations).paragraph()
    return citations.listed()


@dataclass(frozen=True)
class Prose:
    """The sentences about one analysis. A topic that does not apply gives none."""

    plan: CompiledPlan
    analysis: Analysis
    registry: Registry
    citations: Citations = field(default_factory=Citations)

    @cached_property
    def settings(self) -> Settings:
        return self.plan.settings.under(self.analysis)

    @cached_property
    def clauses(self) -> list[Clause]:
        """The analysis's settings, then its own clauses."""
        return [*self.settings.clauses, *(each for each in self.analysis.clauses if not each.in_plan)]

    @cached_property
    def method(self) -> Wording:
        return self.analysis.procedure.wording(self)

    def on(self, topic: str) -> str:
        return sentences(*(clause.words(self) for clause in self.clauses if clause.topic == topic))

    def assumptions(self) -> list[str]:
        found = [each for clause in self.clauses for each in clause.assumptions(self)]
        found += dict.fromkeys(
            text for each in self.analysis.compounds for text in each.type.assumptions(each, self.analysis)
        )
        return [*found, self.method.models] if self.method.models else found

    def paragraph(self) -> str:
        families = (each for each in self.plan.multiplicity if self.analysis.name in map(label, each.members))
        return sentences(
            self.on("design"),
            self.on("population"),
            self.method.estimand,
            *(each.words(self) for each in self.clauses if each.topic == "events" and not each.declared_only),
            self.on("groups"),
            self.method.estimation,
            self.on("missing"),
            self.method.inference,
            self.on("tests"),
            self.on("more"),
            *map(self.family, families),
        )

    def level(self) -> str:
        scale = self.analysis.estimand.scale
        return f"Confidence intervals are two-sided at {100 * (1 - self.settings.alpha):.6g}%" + (
            "." if scale == "identity" else f" and, like the tests, are formed on the {scale} scale."
        )

    def family(self, family: Multiplicity) -> str:
        method, reference = _CORRECTIONS[family.name]
        rate = "false discovery rate" if family.name == "bh" else "family-wise error rate"
        member = next(each for each in self.plan.analyses if each.name == label(family.members[0]))
        return (
            f"Across the analyses {named(family.members)}, the {rate} is held at "
            f"{number_text(self.plan.settings.under(member).alpha)} by {method}{self.citations.cite(reference)}."
        )
