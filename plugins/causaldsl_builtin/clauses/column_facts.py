"""What a `column` statement says."""

from __future__ import annotations

from dataclasses import dataclass

from causaldsl._language.printer import quoted
from causaldsl._language.records import Record, option
from causaldsl._model.declarations import Option


@dataclass(frozen=True)
class LevelLabel(Record):
    """`1: "Male"`. It is named by the value as results spell it."""

    words: str = ""
    is_text: bool = False

    def __str__(self) -> str:
        return f"{quoted(self.name) if self.is_text else self.name}: {quoted(self.words)}"


@dataclass(frozen=True)
class ColumnFacts(Record):
    """Named by the column, or by a family of columns."""

    kind: str | None = option(Option("word", choices=("number", "factor", "date", "flag")))
    levels: tuple[str | float, ...] | None = option(Option("any", many=True))
    missing: tuple[str | float, ...] | None = option(Option("any", many=True))
    format: str | None = option(Option("text"))
    label: str | None = option(Option("text"))
    unit: str | None = option(Option("text"))
    labels: tuple[LevelLabel, ...] | None = option()

    @property
    def affects_cells(self) -> bool:
        return bool(self.kind or self.missing)
