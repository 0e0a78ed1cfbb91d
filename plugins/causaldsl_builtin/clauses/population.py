"""`population CONDITION`: who the analyses are about."""

from __future__ import annotations

from typing import TYPE_CHECKING, Self

from causaldsl._base.errors import DataError, Problem, counted
from causaldsl._language.clause import Setting
from causaldsl._language.context import Context
from causaldsl._language.options import read_variable
from causaldsl._language.printer import show
from causaldsl._language.syntax import Chain, Node, Phrase

if TYPE_CHECKING:
    from causaldsl._bind.ledger import Ledger
    from causaldsl._documents.prose import Prose


class Population(Setting[Node]):
    word, order, in_estimand, topic = "population", 50, True, "population"
    in_analysis = stacks = True
    twice = "join the conditions with `and`"

    @classmethod
    def read(cls, phrase: Phrase, context: Context) -> Self:
        return cls(read_variable(phrase, context.scope))

    def over(self, default: Self) -> Self:
        """Under an analysis, it narrows the population."""
        both = (default.value, self.value)
        joined = (each.items if isinstance(each, Chain) and each.operators[0] == "and" else (each,) for each in both)
        items = tuple(dict.fromkeys(item for each in joined for item in each))
        whole = Chain(items, ("and",) * (len(items) - 1), span=self.value.span)
        return self.holding(whole if len(items) > 1 else self.value)

    def select(self, ledger: Ledger) -> None:
        inside = ledger.holds(self.value)
        ledger.leave(inside == 0, "outside the population")
        unknown = ledger.leave(inside != 1, "population condition missing")
        if not ledger.kept.any():
            raise DataError("no row is in the population", self.value.span, f"check the condition `{show(self.value)}`")
        if unknown:
            message = f"the population condition is missing in {counted(unknown, 'row')}, which are left out"
            ledger.doubts.append(Problem(message))

    def words(self, prose: Prose) -> str:
        return f"The analysis is restricted to participants with {show(self.value)}."
