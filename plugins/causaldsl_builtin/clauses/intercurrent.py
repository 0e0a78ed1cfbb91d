"""`intercurrent "event" (strategy = ...)`: the strategies of ICH E9(R1)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

from causaldsl._language.analyses import Context
from causaldsl._language.clause import Setting
from causaldsl._language.differences import named_changes, option_changes
from causaldsl._language.options import arguments_of, read_record, title_of
from causaldsl._language.printer import quoted
from causaldsl._language.records import Record, option
from causaldsl._language.syntax import Phrase
from causaldsl._plugins.declarations import Option

if TYPE_CHECKING:
    from causaldsl._documents.prose import Prose

_STRATEGIES = ("treatment_policy", "composite", "hypothetical", "while_on_treatment", "principal_stratum")


@dataclass(frozen=True)
class IntercurrentEvent(Record):
    """Named by the event."""

    strategy: str = option(Option("word", choices=_STRATEGIES, required=True))
    note: str | None = option(Option("text"))


class Intercurrent(Setting[IntercurrentEvent]):
    word, order, topic = "intercurrent", 110, "events"

    @classmethod
    def read(cls, phrase: Phrase, context: Context) -> Self:
        return cls(replace(read_record(IntercurrentEvent, arguments_of(phrase), context.scope), name=title_of(phrase)))

    @classmethod
    def key_of(cls, phrase: Phrase) -> str:
        return f"intercurrent {quoted(title_of(phrase))}"

    @property
    def key(self) -> str:
        return f"intercurrent {quoted(self.value.name)}"

    def text(self) -> str:
        return f"{self.key} {self.value.arguments}"

    @classmethod
    def changes(cls, old: Self | None, new: Self | None) -> Iterator[str]:
        events = ({quoted(each.value.name): each.value} if each else {} for each in (old, new))
        return named_changes(
            "intercurrent event", events, lambda key, a, b: option_changes(f"intercurrent event {key}: ", a, b)
        )

    def substance(self, later: Self | None) -> Self:
        return self.holding(replace(self.value, note=None))

    def words(self, prose: Prose) -> str:
        event = self.value
        note = f" ({event.note})" if event.note else ""
        return f"{event.name[:1].upper()}{event.name[1:]}: {event.strategy.replace('_', ' ')} strategy{note}."
