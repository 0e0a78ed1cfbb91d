"""A compiled `multiplicity` statement: its text, its words, and the way to its decisions."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Self

from causaldsl._base.errors import DataError
from causaldsl._base.occasions import Occasion
from causaldsl._base.results import AnalysisResult, FamilyResult
from causaldsl._language.choices import Multiplicity
from causaldsl._language.plan import Analysis
from causaldsl._language.printer import number_text
from causaldsl._language.syntax import Name
from causaldsl._language.wording import joined, sentences
from causaldsl_builtin.families.members import Member, null_holds, share_text
from causaldsl_builtin.families.methods import METHODS, FamilyMethod

if TYPE_CHECKING:
    from causaldsl._bind.bound import Bound
    from causaldsl._documents.prose import Prose
    from causaldsl._render.blocks import Block

_REPEATED = "Each p is a repeated p-value: the least level at which the member's latest look reaches its boundary."
_PASSES = (
    "Each hypothesis starts with its share of that level, and is rejected if its p-value is at most what it holds. "
    "What it held then passes along its arrows, and the arrows that led to it lead on to where it led."
)


@dataclass(frozen=True)
class HypothesisFamily(Multiplicity):
    hypotheses: tuple[Member, ...] = field(kw_only=True)
    shares: tuple[float, ...] = field(default=(), kw_only=True)
    """In a graph, each member's share of alpha."""
    arrows: tuple[tuple[float, ...], ...] = field(default=(), kw_only=True)
    """In a graph, the part of its level that each member passes to each."""
    has_looks: bool = field(default=False, kw_only=True, compare=False)

    @property
    def method(self) -> FamilyMethod:
        return METHODS[self.name]

    def tests_whole(self, analysis: str) -> bool:
        return Member(analysis) in self.hypotheses and not self.has_looks

    def first_share(self, analysis: str) -> float:
        """Of an analysis that is one member, under a weighted Bonferroni procedure."""
        j = [each.analysis for each in self.hypotheses].index(analysis)
        return self.shares[j] if self.shares else float(j == 0) if self.method.ordered else 1 / len(self.hypotheses)

    def null_holds(self, analysis: Analysis, truths: Sequence[tuple[float, float]]) -> bool | None:
        return null_holds(analysis, truths)

    def listing(self, hypotheses: Sequence[Member]) -> Self:
        """The family of these members, in their canonical order."""
        if not self.method.ordered:
            hypotheses = sorted(hypotheses, key=lambda each: (each.analysis, each.row, each.each))
        analyses = tuple(map(Name, dict.fromkeys(each.analysis for each in hypotheses)))
        return replace(self, members=analyses, hypotheses=tuple(hypotheses))

    def renamed(self, names: Mapping[str, str]) -> Self:
        return self.listing([replace(each, analysis=names[each.analysis]) for each in self.hypotheses])

    def passes(self, position: int) -> list[tuple[Member, float]]:
        return [each for each in zip(self.hypotheses, self.arrows[position], strict=True) if each[1]]

    def __str__(self) -> str:
        entries = list(map(str, self.hypotheses))
        for j, share in enumerate(self.shares):
            targets = ", ".join(f"{member}: {share_text(part)}" for member, part in self.passes(j))
            entries[j] += f": {share_text(share)}" + (f" -> ({targets})" if targets else "")
        return f"{self.name}({', '.join(entries)})"

    def check_members(self, bound: Mapping[str, Bound]) -> None:
        from causaldsl_builtin.families.rows import rows_of, written_out

        for each in written_out(self.hypotheses, bound):
            if self.name == "max_t" and each.is_whole and len(rows_of(bound[each.analysis])) > 1:
                message = f"`max_t` compares single estimates, and `{each}` has several"
                raise DataError(message, each.span, f"write `each({each})`")

    def decide(
        self, results: Mapping[str, AnalysisResult], bound: Mapping[str, Bound], occasion: Occasion
    ) -> tuple[FamilyResult, list[AnalysisResult]]:
        from causaldsl_builtin.families.adjusting import Graph
        from causaldsl_builtin.families.deciding import decide, decide_by_looks
        from causaldsl_builtin.families.rows import written_out

        members = written_out(self.hypotheses, bound)
        graph = Graph.of(self.name, len(members), self.shares, self.arrows) if self.method.is_graph else None
        monitored: list[AnalysisResult] = []
        warnings: list[str] = []
        if graph and self.has_looks:
            rows, monitored = decide_by_looks(members, graph, results, bound, occasion)
        else:
            rows, warnings = decide(self.name, members, graph, results, bound)
        if self.shares:
            rows = [replace(each, share=share) for each, share in zip(rows, self.shares, strict=True)]
        alpha = results[members[0].analysis].alpha
        about = self.method.title, self.method.rate, tuple(warnings), (_REPEATED,) * self.has_looks
        return FamilyResult(self.name, tuple(rows), alpha, *about), monitored

    def words(self, prose: Prose) -> str:
        method, first = self.method, next(e for e in prose.plan.analyses if e.name == self.hypotheses[0].analysis)
        noun = "the analyses" if all(each.is_whole for each in self.hypotheses) else "the hypotheses of"
        return sentences(
            f"Across {noun} {joined(each.title for each in self.hypotheses)}, the {method.rate} is held at "
            f"{number_text(prose.plan.settings.under(first).alpha)} by {method.words}"
            f"{prose.citations.cite(method.reference)}.",
            method.assumes,
            self.has_looks and "The level that a member holds is what its looks spend.",
        )

    def blocks(self, prose: Prose) -> Iterator[Block]:
        from causaldsl._documents.hypotheses import test_title
        from causaldsl._render.blocks import Paragraph, labels, numerals, table

        analyses = {each.name: each for each in prose.plan.analyses}
        members = [analyses[each.analysis] for each in self.hypotheses]
        tests = [test_title(each.tests[0].name if each.tests else "", each) for each in members]
        halved = any(test.test.sides == 1 for each in members for test in each.tests)
        lead = sentences(self.words(prose), halved and "A one-sided test is judged at half of the level that it has.")
        if not self.shares:
            items = tuple(f"{each.title}: {test}" for each, test in zip(self.hypotheses, tests, strict=True))
            yield Paragraph(f"{lead} Each gives one p-value, the largest if its test has several:", items=items)
            return
        yield Paragraph(sentences(lead, _PASSES))
        passes = (joined(f"{share_text(g)} to {to.title}" for to, g in self.passes(j)) for j in range(len(tests)))
        columns = [
            labels("Hypothesis", (each.title for each in self.hypotheses)),
            labels("Test", tests),
            numerals("Share of the level", map(share_text, self.shares)),
            labels("Once rejected, it passes", passes),
        ]
        yield table(columns, "The graph")
        yield from self.pictures()

    def pictures(self, result: FamilyResult | None = None) -> Iterator[Block]:
        from causaldsl._render.blocks import Picture

        if self.shares:
            from causaldsl_builtin.families.drawing import draw_graph

            caption = "The graph: each hypothesis with its first share of the level, and where that passes"
            rejected = [each.rejected for each in result.members] if result else []
            titles = [each.title for each in self.hypotheses]
            yield Picture(str(self), caption, partial(draw_graph, titles, self.shares, self.arrows, rejected))
