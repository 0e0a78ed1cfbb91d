"""`population CONDITION`: who the analyses are about."""

from __future__ import annotations

from typing import TYPE_CHECKING, Self

from causaldsl._errors import DataError, Problem, counted
from causaldsl._language.analyses import Context
from causaldsl._language.clause import Setting
from causaldsl._language.options import read_variable
from causaldsl._language.printer import show
from causaldsl._language.syntax import Node, Phrase

if TYPE_CHECKING:
    from causaldsl._bind.ledger import Ledger
    from causaldsl._documents.prose import Prose


class Population(Setting[Node]):
    word, order, in_estimand, topic = "population", 50, True, "population"
    twice = "join the conditions with `and`"

    @classmethod
    def read(cls, phrase: Phrase, context: Context) -> Self:
        return cls(read_variable(phrase, context.scope))

    def select(self, ledger: Ledger) -> None:
        inside = ledger.truth(self.value)
        ledger.leave(inside == 0, "outside the population")
        unknown = ledger.leave(inside != 1, "population condition missing")
        if not ledger.kept.any():
            raise DataError("no row is in the population", self.value.span, "check the condition")
        if unknown:
            message = f"the population condition is missing in {counted(unknown, 'row')}, which are left out"
            ledger.doubts.append(Problem(message))

    def words(self, prose: Prose) -> str:
        return f"The analysis is restricted to participants with {show(self.value)}."
