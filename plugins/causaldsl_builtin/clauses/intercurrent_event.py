"""What an `intercurrent` statement says."""

from __future__ import annotations

from dataclasses import dataclass

from causaldsl._language.records import Record, Word, option
from causaldsl._language.syntax import (
    Node,
)
from causaldsl._model.declarations import Option

_STRATEGIES = ("treatment_policy", "composite", "hypothetical", "while_on_treatment", "principal_stratum")


@dataclass(frozen=True)
class IntercurrentEvent(Record):
    """Named by the event."""

    strategy: str = option(Option("word", choices=_STRATEGIES, required=True))
    when: Node | None = option(Option("expression"))
    """The condition that marks those who had it. Without one, the event is only declared."""
    value: Node | Word | None = option(Option("expression"))
    """The outcome after it, under `composite`: an expression, or WORST."""
    at: Node | None = option(Option("expression"))
    """When it happened. For a repeated outcome, the first visit that it affects."""
    starts: str | None = option(Option("word", choices=("same_visit", "next_visit")))
    """For a `when` that is recorded at each visit: whether that visit's outcome came after the event."""
    note: str | None = option(Option("text"))

    @property
    def acts(self) -> bool:
        return self.when is not None and self.strategy != "treatment_policy"

    @property
    def is_worst(self) -> bool:
        return isinstance(self.value, Word)
