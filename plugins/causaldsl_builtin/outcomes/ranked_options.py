"""What a `ranked` outcome says beside its components."""

from __future__ import annotations

from dataclasses import dataclass

from causaldsl._language.scope import constant
from causaldsl._language.syntax import (
    Compound,
    Node,
)


@dataclass(frozen=True)
class CensoringRule(Node):
    """The word after `censoring =`, which names no column."""

    word: str

    def __str__(self) -> str:
        return self.word


def horizon_of(node: Compound) -> float | None:
    """None where no component is a time to event."""
    return next((constant(each.value) for each in node.keywords if each.key == "until"), None)


def is_pairwise(node: Compound) -> bool:
    return any(each.value == CensoringRule("pairwise") for each in node.keywords)


def interruptions_of(node: Compound) -> list[tuple[Node, ...]]:
    """The condition and the time of each intercurrent event after which no measurement is used."""
    return [each.value.children for each in node.keywords if each.key == "without"]
