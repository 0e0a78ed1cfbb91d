"""The options of `imputation`."""

from __future__ import annotations

from dataclasses import dataclass

from causaldsl._language.choices import LearnerChoice
from causaldsl._language.records import Record, Word, option
from causaldsl._language.syntax import Node
from causaldsl._model.declarations import Option


@dataclass(frozen=True)
class ImputationChoice(Record):
    lists = True

    m: int = option(Option("integer", 50, minimum=2, maximum=10_000))
    method: Word | LearnerChoice = option()
    """`pmm`, `normal`, or a learner."""
    auxiliary: tuple[Node, ...] | None = option(Option("expression", many=True))
    by_arm: bool = option(Option("flag", True))
    iterations: int = option(Option("integer", 10, minimum=1, maximum=1_000))
