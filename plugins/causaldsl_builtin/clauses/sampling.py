"""How the study sampled its participants: `cluster`, with a survey's strata, and `weights`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self, TypeVar

from causaldsl._base.errors import DataError, PlanError, Problem
from causaldsl._base.results import AnalysisResult
from causaldsl._language.choices import ClusterChoice, WeightsChoice
from causaldsl._language.clause import Setting
from causaldsl._language.context import Context
from causaldsl._language.differences import option_changes, value_changes
from causaldsl._language.options import read_options, read_variable
from causaldsl._language.plan import Analysis, Settings
from causaldsl._language.printer import label, show
from causaldsl._language.records import Word
from causaldsl._language.syntax import Alias, Call, Name, Node, Phrase, names_in
from causaldsl._language.wording import named

if TYPE_CHECKING:
    from causaldsl._bind.bound import Bound
    from causaldsl._bind.ledger import Ledger, Needs
    from causaldsl._bind.runtime import Runtime
    from causaldsl._data.table import Table
    from causaldsl._documents.prose import Prose

_Choice = TypeVar("_Choice", ClusterChoice, WeightsChoice)


@dataclass(frozen=True)
class _OfVariable(Setting[_Choice]):
    """`WORD EXPRESSION`, or `WORD NAME (options)`, which the parser takes for a call."""

    in_analysis, topic = True, "design"

    @classmethod
    def _read(cls, kind: type[_Choice], phrase: Phrase, context: Context) -> _Choice:
        written, call = phrase.items[0], Call((), cls.word, span=phrase.span)
        if isinstance(written, Call) and not written.positional:
            call, written = replace(call, items=written.items), Name(written.name, span=written.name_span)
        variable = read_variable(replace(phrase, items=(written,)), context.scope)
        return kind.of(call, read_options(call, kind.declared(), context.scope), [variable])

    def text(self) -> str:
        return f"{self.word} {show(self.value.variable)} {replace(self.value, members=()).arguments}".rstrip()

    @classmethod
    def changes(cls, old: Self | None, new: Self | None) -> Iterator[str]:
        before, after = (each.value if each else None for each in (old, new))
        yield from value_changes(cls.word, before and before.variable, after and after.variable)
        yield from option_changes(f"{cls.word}: ", before, after)


class Clustering(_OfVariable[ClusterChoice]):
    word, order = "cluster", 70

    @classmethod
    def read(cls, phrase: Phrase, context: Context) -> Self:
        chosen = cls._read(ClusterChoice, phrase, context)
        for each in (each for each in chosen.strata or () if not names_in(each)):
            raise PlanError("`strata` names no column", each.span, "write the column without quotes")
        return cls(replace(chosen, strata=chosen.strata or None))

    def check(self, analysis: Analysis, settings: Settings) -> Iterable[Problem]:
        if self.value.strata and settings.design.in_blocks:
            raise PlanError(
                "the variance cannot take credit both for a survey's strata and for blocks of randomisation",
                self.value.span,
                "keep `strata` in `design` if clusters were randomised within them, and otherwise only here",
            )
        return ()

    def words(self, prose: Prose) -> str:
        if not self.value.strata:
            return f"{prose.settings.design.member.title()}s are clustered by {label(self.value.variable)}."
        return (
            f"The survey drew its primary sampling units ({label(self.value.variable)}) within strata of "
            f"{named(self.value.strata)}. Units count in the design even if none of their members is analysed."
        )


class Weights(_OfVariable[WeightsChoice]):
    word, order, in_estimand = "weights", 80, True

    @classmethod
    def read(cls, phrase: Phrase, context: Context) -> Self:
        return cls(cls._read(WeightsChoice, phrase, context))

    def check(self, analysis: Analysis, settings: Settings) -> Iterable[Problem]:
        if self.value.counts and any(each.word == "visits" for each in settings.clauses):
            message = "with `visits` each person has rows of their own, so a row cannot stand for several people"
            raise PlanError(message, self.value.span, "write the rows out, or remove `kind = frequency`")
        return ()

    def asked(self) -> Self:
        """In a population, counts weigh as sampling weights do."""
        return self.holding(replace(self.value, kind=Word("sampling")))

    def reshape(self, table: Table, settings: Settings) -> Table:
        if not self.value.counts:
            return table
        from causaldsl_builtin.clauses.frequencies import written_out

        return written_out(table, self.value.variable)

    def keep(self, ledger: Ledger, needs: Needs) -> None:
        if self.value.counts:
            return
        variable = self.value.variable
        weights = ledger.numbers(variable)
        if (negative := ledger.kept & (weights < 0)).any():
            message = f"the weight `{label(variable)}` is negative in {ledger.place(negative)}"
            raise DataError(message, variable.span, "sampling weights cannot be below 0")
        ledger.leave(weights == 0, "zero weight")
        used = weights[ledger.kept]
        if self.value.kind is None and (used > 1).any() and (used == used.round()).all():
            ledger.doubts.append(_like_counts(variable))

    def after(self, result: AnalysisResult, bound: Bound, runtime: Runtime) -> AnalysisResult:
        if not self.value.counts:
            return result
        note = f"Each row of the table stands for {label(self.value.variable)} people, and is counted that many times."
        return replace(result, notes=(*result.notes, note))

    def words(self, prose: Prose) -> str:
        if self.value.counts:
            return f"Each row of the data stands for the number of participants given by {label(self.value.variable)}."
        return f"Estimates use the sampling weights {label(self.value.variable)}."


def _like_counts(variable: Node) -> Problem:
    name, first = show(variable), ""
    if not isinstance(variable, Name | Alias):
        name, first = "N", "name them N with `let`; then "
    return Problem(
        f"the weights `{label(variable)}` look like counts, but are taken as sampling weights, which would make the "
        "standard errors far too large",
        variable.span,
        f"{first}if a row stands for that many people, write `weights {name} (kind = frequency)`, and if not, "
        f"`weights {name} (kind = sampling)`",
    )
