"""The plain statements: `plan`, `data`, `alpha` and `seed`, and an analysis's `role`, `title` and `note`."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

from causaldsl._language.choices import MAIN_TABLE, Title
from causaldsl._language.clause import Clause, Setting
from causaldsl._language.context import Context
from causaldsl._language.differences import option_changes, value_changes
from causaldsl._language.options import arguments_of, only_item, read_options, read_record, read_value, title_of
from causaldsl._language.plan import Analysis, Settings
from causaldsl._language.printer import quoted
from causaldsl._language.records import Record, plain_value
from causaldsl._language.syntax import Phrase, Text
from causaldsl._model.declarations import Option

if TYPE_CHECKING:
    from causaldsl._base.results import AnalysisResult
    from causaldsl._bind.bound import Bound
    from causaldsl._bind.runtime import Runtime
    from causaldsl._documents.prose import Prose

_LAYOUT = ("sheet", "header", "separator", "encoding")
"""The options of `data` that find the cells. The others can change what a cell's value is."""
DATA_OPTIONS = {
    "sheet": Option("any"),
    "header": Option("integer", minimum=1),
    "missing": Option("any", many=True),
    "skip": Option("integer", minimum=0),
    **dict.fromkeys(("encoding", "separator", "decimal", "thousands", "dataset"), Option("text")),
    **dict.fromkeys(("row_names", "multiline"), Option("flag")),
}


class PlanTitle(Setting[Title]):
    word, order = "plan", 10

    @classmethod
    def read(cls, phrase: Phrase, context: Context) -> Self:
        return cls(replace(read_record(Title, arguments_of(phrase), context.scope), name=title_of(phrase)))

    def text(self) -> str:
        return f"plan {quoted(self.value.name)} {self.value.arguments}".strip()

    @classmethod
    def changes(cls, old: Self | None, new: Self | None) -> Iterator[str]:
        yield from value_changes("title", old and old.value.name, new and new.value.name)
        if old and new:
            yield from option_changes("", old.value, new.value)

    def substance(self, later: Self | None) -> None:
        return None


class DataFile(Setting[Record]):
    """Its value is named by the file. Where the file lies is no part of the plan's meaning."""

    word, order = "data", 20

    @classmethod
    def read(cls, phrase: Phrase, context: Context) -> Self:
        options = read_options(call := arguments_of(phrase), DATA_OPTIONS, context.scope)
        return cls(replace(Record.of(call, dict(plain_value(tuple(options.items())))), name=file_of(phrase)))

    def added_to(self, settings: Settings) -> Settings:
        settings = replace(settings, data_file=self.value.name or None)
        return settings.having(self.holding(replace(self.value, name=""))) if self.value.options else settings

    def text(self) -> str:
        return f'data "" {self.value.arguments}'

    @classmethod
    def changes(cls, old: Self | None, new: Self | None) -> Iterator[str]:
        return option_changes("data option ", old.value if old else None, new.value if new else None)

    def substance(self, later: Self | None) -> Self | None:
        return self.holding(options) if (options := cell_options(self.value)).options else None

    def reaches(self, analysis: Analysis, settings: Settings) -> bool:
        return MAIN_TABLE in settings.tables_read(analysis)


def cell_options(options: Record) -> Record:
    """Those of a table's options that can change a cell's value."""
    return replace(options, extra=tuple(each for each in options.extra if each[0] not in _LAYOUT))


def file_of(phrase: Phrase) -> str:
    """A Windows network path, pasted as it is, keeps both of its first backslashes."""
    span = next(each for each in phrase.items if isinstance(each, Text)).span
    is_network = span and re.match(r'"\\\\[^\\]+\\[^\\]', span.source.text[span.start : span.end])
    return "\\" + title_of(phrase) if is_network else title_of(phrase)


class _OneValue(Clause[Any]):
    declared: ClassVar[Option]

    @classmethod
    def read(cls, phrase: Phrase, context: Context) -> Self | None:
        value = read_value(only_item(phrase), cls.declared, cls.word, context.scope)
        return None if value == "" else cls(value)

    @classmethod
    def default(cls, context: Context) -> Self | None:
        return None if cls.declared.default is None else cls(cls.declared.default)


class Alpha(_OneValue, Setting[float]):
    word, order, declared = "alpha", 90, Option("number", 0.05, minimum=0, maximum=0.5, exclusive=True)
    in_analysis = True


class Seed(_OneValue, Setting[int]):
    word, order, declared = "seed", 100, Option("integer", 0, minimum=0)


class Role(_OneValue):
    word, order, topic = "role", 900, None
    inherited = False
    declared = Option("word", choices=("primary", "secondary", "sensitivity", "exploratory", "negative_control"))

    def assumptions(self, prose: Prose) -> Iterator[str]:
        if self.value == "negative_control":
            yield (
                f"This is a negative control{prose.citations.cite('Lipsitch, Tchetgen Tchetgen and Cohen (2010)')}: "
                "its true effect is taken to be nil, and its sources of bias to be those of the primary analysis. An "
                "interval that excludes no effect is a sign of bias, and one that includes it does not rule bias out."
            )

    def after(self, result: AnalysisResult, bound: Bound, runtime: Runtime) -> AnalysisResult:
        if self.value != "negative_control":
            return result
        note = "This is a negative control: it should find no effect. Its interval shows how much bias it could miss."
        found = [row for row in result.estimates if (p := row.adjusted_p_value) is not None and p < result.alpha]
        doubts = [
            f"the negative control finds an effect on `{row.outcome}`{f' in {row.group}' if row.group else ''}, where "
            "there should be none, so the other analyses may be biased too; look for a confounder that `adjust` "
            "lacks, or for selection into the study"
            for row in found[:1]
        ]
        return replace(result, notes=(*result.notes, note), warnings=(*result.warnings, *doubts))


class Note(_OneValue):
    word, order, topic, declared = "note", 910, None, Option("text")
    inherited = False

    def substance(self, later: Self | None) -> None:
        return None


class AnalysisTitle(Note):
    word, order = "title", 905
