"""`table NAME "file" (options)` and `from NAME`: a further table, and the analyses that read it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Self

from causaldsl._base.errors import PlanError, Problem, choose
from causaldsl._language.choices import MAIN_TABLE
from causaldsl._language.clause import Setting
from causaldsl._language.context import Context
from causaldsl._language.differences import named_changes, option_changes, value_changes
from causaldsl._language.plan import Analysis, CompiledPlan, Settings
from causaldsl._language.printer import label, name_text
from causaldsl._language.records import Record, Word
from causaldsl._language.syntax import Phrase
from causaldsl_builtin.clauses.heading import DataFile, cell_options, file_of

if TYPE_CHECKING:
    from causaldsl._documents.prose import Prose


@dataclass(frozen=True)
class FurtherTable(Setting[Record]):
    """Its value is named by the table, and has the options of `data`. Where the file lies is no part of the plan."""

    file: str = field(default="", compare=False, kw_only=True)

    word, order = "table", 21

    @classmethod
    def read(cls, phrase: Phrase, context: Context) -> Self:
        if (name := label(phrase.items[0])) == MAIN_TABLE:
            raise PlanError("`data` is the name of the main table", phrase.items[0].span, "choose another name")
        options = DataFile.read(phrase, context).value
        return cls(replace(options, name=name), span=phrase.span, file=file_of(phrase))

    @classmethod
    def key_of(cls, phrase: Phrase) -> str:
        return f"table {name_text(label(phrase.items[0]))}"

    @property
    def key(self) -> str:
        return f"table {name_text(self.value.name)}"

    def added_to(self, settings: Settings) -> Settings:
        return replace(settings.having(self), table_files={**settings.table_files, self.value.name: self.file or None})

    def doubts(self, plan: CompiledPlan) -> Iterator[Problem]:
        if self.value.name not in plan.by_table():
            cure = f"write `from {name_text(self.value.name)}` under an analysis, or remove this"
            yield Problem(f"no analysis reads the table `{self.value.name}`, so it is not opened", self.span, cure)

    def text(self) -> str:
        return f'{self.key} "" {self.value.arguments}'.strip()

    @classmethod
    def changes(cls, old: Self | None, new: Self | None) -> Iterator[str]:
        tables = ({name_text(each.value.name): each.value} if each else {} for each in (old, new))
        return named_changes("table", tables, lambda name, a, b: option_changes(f"table {name}: option ", a, b))

    def substance(self, later: Self | None) -> Self:
        return self.holding(cell_options(self.value))

    def reaches(self, analysis: Analysis, settings: Settings) -> bool:
        return self.value.name in settings.tables_read(analysis)


class From(Setting[str]):
    """It stands only under an analysis. `from data` is the main table, as if nothing were said."""

    word, order, topic = "from", 25, "population"
    in_analysis = True

    @classmethod
    def read(cls, phrase: Phrase, context: Context) -> Self | None:
        name, known = label(phrase.items[0]), context.settings.table_files
        if name != MAIN_TABLE and name not in known:
            cure = choose(name, known) if known else f'declare it: `table {name_text(name)} "file.csv"`'
            raise PlanError(f"no table named `{name}`", phrase.items[0].span, cure)
        return None if name == MAIN_TABLE else cls(name)

    def text(self) -> str:
        return f"from {name_text(self.value)}"

    @classmethod
    def changes(cls, old: Self | None, new: Self | None) -> Iterator[str]:
        return value_changes("table", *(Word(each.value if each else MAIN_TABLE) for each in (old, new)))

    def words(self, prose: Prose) -> str:
        return f"The analysis reads the table {self.value}."
