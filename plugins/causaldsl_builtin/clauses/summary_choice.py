"""One item of `summarize`."""

from __future__ import annotations

from dataclasses import dataclass

from causaldsl._language.records import Record, option
from causaldsl._language.syntax import Node
from causaldsl._model.declarations import Option


@dataclass(frozen=True)
class SummaryChoice(Record):
    """Named `average`, or `selected` with the variable that names each row's outcome as its member."""

    weights: tuple[Node, ...] | None = option(Option("expression", many=True))
