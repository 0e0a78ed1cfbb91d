"""`population CONDITION`: who the analyses are about."""

from __future__ import annotations

from typing import TYPE_CHECKING, Self

from causaldsl._base.errors import DataError, Problem, counted
from causaldsl._language.clause import Setting
from causaldsl._language.context import Context
from causaldsl._language.options import read_variable
from causaldsl._language.printer import show
from causaldsl._language.syntax import Chain, Node, Phrase, alternatives

if TYPE_CHECKING:
    from causaldsl._bind.ledger import Ledger
    from causaldsl._data.table import AddedRows
    from causaldsl._documents.prose import Prose
    from causaldsl._numerics.arrays import Array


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
        import numpy as np

        inside = ledger.holds(self.value)
        if (added := ledger.headers.table.added) and added.met:
            inside = np.where(added.rows, self._of_added_rows(ledger, added), inside)
        ledger.leave(inside == 0, "outside the population")
        unknown = ledger.leave(inside != 1, "population condition missing")
        if not ledger.kept.any():
            raise DataError("no row is in the population", self.value.span, f"check the condition `{show(self.value)}`")
        if unknown:
            message = f"the population condition is missing in {counted(unknown, 'row')}, which are left out"
            ledger.doubts.append(Problem(message))

    def _of_added_rows(self, ledger: Ledger, added: AddedRows) -> Array:
        """Those rows have no cells of the further table, so the parts that read it were settled in advance."""
        import numpy as np

        parts = alternatives(self.value, ("and",))
        truths = np.array(
            [
                np.where(added.met[k], 1, np.nan) if k in added.met else ledger.holds(each)
                for k, each in enumerate(parts)
            ]
        )
        return np.where((truths == 0).any(axis=0), 0, truths.min(axis=0))

    def words(self, prose: Prose) -> str:
        return f"The analysis is restricted to {prose.settings.design.member}s with {show(self.value)}."
