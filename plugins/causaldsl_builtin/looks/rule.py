"""What `looks(...)` says."""

from __future__ import annotations

from dataclasses import dataclass, replace

from causaldsl._language.plan import Analysis
from causaldsl._language.records import Record, option
from causaldsl._model.declarations import Option

_COUNTS = Option("integer", minimum=1, many=True)


@dataclass(frozen=True)
class LookRule(Record):
    n: tuple[int, ...] | None = option(_COUNTS)
    events: tuple[int, ...] | None = option(_COUNTS)
    better: str | None = option(Option("word", choices=("higher", "lower")))
    """None for a symmetric, two-sided rule."""
    spending: Record = option()
    futility: Record | None = option()
    power: float | None = option(Option("number", minimum=0.5, maximum=1, exclusive=True))

    @property
    def counts(self) -> tuple[int, ...]:
        return self.n or self.events or ()

    @property
    def key(self) -> str:
        return "n" if self.n else "events"

    @property
    def unit(self) -> str:
        return "participants analysed" if self.n else "events"

    def ending_at(self, last: float) -> LookRule:
        """The same fractions of another last number."""
        counts = sorted({max(round(each * last / self.counts[-1]), 1) for each in self.counts})
        return replace(self, **{self.key: tuple(counts)})  # type: ignore[arg-type]


def rule_of(analysis: Analysis) -> LookRule | None:
    return next((each.value for each in analysis.clauses if isinstance(each.value, LookRule)), None)
