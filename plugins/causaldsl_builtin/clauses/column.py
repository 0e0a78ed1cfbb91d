"""`column NAME (kind = ..., levels = ..., missing = ..., format = ..., ...)`: what a column is, and its labels."""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Self

from causaldsl._base.errors import PlanError, Problem
from causaldsl._base.results import ColumnLabel
from causaldsl._language.clause import Setting
from causaldsl._language.context import Context
from causaldsl._language.differences import option_changes
from causaldsl._language.options import arguments_of, keywords_of, read_record
from causaldsl._language.plan import Analysis, CompiledPlan, Settings
from causaldsl._language.printer import label, name_text, number_text, quoted, show
from causaldsl._language.records import Word, plain_value, value_text
from causaldsl._language.syntax import (
    Alias,
    Brackets,
    Chain,
    Name,
    Node,
    Number,
    Phrase,
    Text,
    Unary,
    folded,
    walk,
    with_derivations,
)
from causaldsl._language.wording import joined, sentences
from causaldsl_builtin.clauses.column_facts import ColumnFacts, LevelLabel

if TYPE_CHECKING:
    from causaldsl._data.table import Table
    from causaldsl._documents.prose import Prose


class ColumnStatement(Setting[ColumnFacts]):
    word, order, in_estimand, topic = "column", 22, True, "variables"

    @classmethod
    def read(cls, phrase: Phrase, context: Context) -> Self:
        name, call = label(phrase.items[0]), arguments_of(phrase)
        labelled = keywords_of(call, [*ColumnFacts.declared(), "labels"]).get("labels")
        call = replace(call, items=tuple(each for each in call.items if each is not labelled))
        facts = read_record(ColumnFacts, call, context.scope)
        facts = replace(facts, name=name, labels=_level_labels(labelled.value) if labelled else None)
        if not facts.options:
            raise PlanError(f"this says nothing about `{name}`", phrase.span, "add options, such as `kind = factor`")
        facts = replace(facts, levels=_codes(facts, "levels"), missing=_codes(facts, "missing"))
        for key, kind in (("levels", "factor"), ("format", "date")):
            if getattr(facts, key) is not None:
                if facts.kind not in (None, kind):
                    raise PlanError(f"`{key}` has no effect on a {facts.kind}", phrase.span, f"write `kind = {kind}`")
                facts = replace(facts, kind=Word(kind))
        if facts.format is not None and not _is_date_format(facts.format):
            cure = 'mark the day, month and year, as in `format = "%d/%m/%Y"`'
            raise PlanError(f"{quoted(facts.format)} is not the format of a date", phrase.span, cure)
        if facts.affects_cells and Name(name) in context.scope.names:
            cure = "give it only `label`, `labels` and `unit`, and describe the columns that it reads"
            raise PlanError(f"`{name}` is defined by `let`, so it has no cells to read", phrase.span, cure)
        return cls(facts, span=phrase.span)

    @classmethod
    def key_of(cls, phrase: Phrase) -> str:
        return f"column {name_text(label(phrase.items[0]))}"

    @property
    def key(self) -> str:
        return f"column {name_text(self.value.name)}"

    def doubts(self, plan: CompiledPlan) -> Iterator[Problem]:
        if not self._is_among(plan.expressions()):
            message = f"no analysis reads `{self.value.name}`, so its `column` statement has no effect"
            yield Problem(message, self.span, "check its spelling")

    def _is_among(self, expressions: list[Node]) -> bool:
        """Whether an expression could mean the column: by its name, as one of a family, or the other way about."""
        used = {
            folded(part.name)
            for node in with_derivations(*expressions)
            for part in walk(node)
            if isinstance(part, Name | Alias)
        }
        name = folded(self.value.name)
        return bool({name, name.rstrip("0123456789")} & used) or name in {each.rstrip("0123456789") for each in used}

    def text(self) -> str:
        return f"{self.key} {self.value.arguments}"

    @classmethod
    def changes(cls, old: Self | None, new: Self | None) -> Iterator[str]:
        key = next(each.key for each in (old, new) if each)
        return option_changes(f"{key}: ", old.value if old else None, new.value if new else None)

    def substance(self, later: Self | None) -> Self | None:
        return (
            self.holding(replace(self.value, label=None, unit=None, labels=None)) if self.value.affects_cells else None
        )

    def reaches(self, analysis: Analysis, settings: Settings) -> bool:
        return self._is_among([*analysis.expressions(), *settings.expressions()])

    def reshape(self, table: Table, settings: Settings) -> Table:
        from causaldsl_builtin.clauses.column_cells import with_facts

        is_only_table = not any(each.word == "table" for each in settings.clauses)
        return with_facts(table, self.value, is_only_table) if self.value.affects_cells else table

    def labels(self) -> dict[str, ColumnLabel]:
        facts = self.value
        found = ColumnLabel(facts.label, facts.unit, {each.name: each.words for each in facts.labels or ()})
        return {} if found == ColumnLabel() else {facts.name: found}

    def words(self, prose: Prose) -> str:
        facts = self.value
        if not self.reaches(prose.analysis, prose.settings):
            return ""
        name = prose.titles.of(facts.name)
        levels = f", with the levels {joined(map(value_text, facts.levels))}" if facts.levels else ""
        return sentences(
            facts.kind and f"The variable {name} is taken as a {facts.kind}{levels}.",
            facts.kind == "flag" and "A blank in it means no.",
            facts.missing and f"In {name}, a value of {joined(map(value_text, facts.missing), 'or')} is missing.",
        )


def _level_labels(node: Node) -> tuple[LevelLabel, ...]:
    found: dict[str, LevelLabel] = {}
    for item in node.items if isinstance(node, Brackets) else (node,):
        sign, pair = (-1, item.value) if isinstance(item, Unary) and item.operator == "-" else (1, item)
        match pair:
            case Chain(items=(Number(value=value), Text(value=words)), operators=(":",)):
                own = LevelLabel(number_text(sign * value), words=words)
            case Chain(
                items=(Text(value=text) | Name(name="true" | "false" as text), Text(value=words)), operators=(":",)
            ):
                own = LevelLabel(text, words=words, is_text=True)
            case _:
                cure = 'write each value with its label, as in `labels = (0: "Female", 1: "Male")`'
                raise PlanError(f"`{show(item)}` labels no value", item.span, cure)
        if own.name in found or not own.words.strip() or any(each.words == own.words for each in found.values()):
            raise PlanError("`labels` must give different values different labels", item.span, "correct this one")
        found[own.name] = own
    return tuple(found.values())


def _codes(facts: ColumnFacts, key: str) -> tuple[str | float, ...] | None:
    codes = plain_value(getattr(facts, key))
    if codes is None:
        return None
    if not codes or len(set(codes)) < len(codes) or any(each is None or isinstance(each, bool) for each in codes):
        raise PlanError(f"`{key}` must list different numbers or texts", facts.span, "put each text in quotes, once")
    return codes


def _is_date_format(spelling: str) -> bool:
    """Whether it gives back a day, month and year that it has written."""
    day = datetime.datetime(2021, 11, 23)
    try:
        return datetime.datetime.strptime(day.strftime(spelling), spelling) == day
    except (ValueError, re.error):
        return False
