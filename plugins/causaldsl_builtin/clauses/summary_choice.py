"""One item of `summarize`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from causaldsl._language.records import Record, option
from causaldsl._language.syntax import Node
from causaldsl._model.declarations import Option


@dataclass(frozen=True)
class SummaryChoice(Record):
    """Named `average`, or `selected` with the variable that names each row's outcome as its member."""

    weights: tuple[Node, ...] | None = option(Option("expression", many=True))

    @property
    def is_index(self) -> bool:
        """Its weights are `inverse_covariance`, which stands among the `extra` options."""
        return bool(self.extra)


def names_of(choices: Sequence[SummaryChoice]) -> dict[SummaryChoice, str]:
    """A summary's row has its bare name, unless another has that too."""
    names = [each.name for each in choices]
    return {each: each.name if names.count(each.name) == 1 else str(each) for each in choices}
