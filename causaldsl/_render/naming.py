"""Putting a table's real columns, and their labels and units, in place of a plan's names."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any, TypeVar

from causaldsl._language.choices import Treatment
from causaldsl._language.clause import Clause
from causaldsl._language.plan import Analysis, CompiledPlan, Estimand, Settings
from causaldsl._language.printer import Titled, number_text
from causaldsl._language.records import Record, Terms, Word, value_text
from causaldsl._language.syntax import (
    Alias,
    Brackets,
    Call,
    Chain,
    Derived,
    Name,
    Node,
    Number,
    Text,
)
from causaldsl._language.wording import HORIZONS
from causaldsl._render.titles import Amount, Titles

_Described = TypeVar("_Described", Analysis, Settings)
_SIGNS = {"==": "=", "!=": "other than", "<=": "≤", ">=": "≥", "in": "one of"}
_COMPARISONS = (*_SIGNS, "<", ">")


def _with_unit(estimand: Estimand, unit: str) -> Estimand:
    """With its horizons in that unit."""

    def timed(value: Any) -> Any:
        return tuple(map(timed, value)) if isinstance(value, tuple) else Amount.of(value, unit)

    options = tuple((key, timed(value) if key in HORIZONS else value) for key, value in estimand.options)
    return replace(estimand, options=options, variants=tuple((x, _with_unit(e, unit)) for x, e in estimand.variants))


def for_readers(plan: CompiledPlan, columns: Mapping[str, Mapping[str, Sequence[str]]], titles: Titles) -> CompiledPlan:
    """The plan to put in words. It is not fit to run, or to print as plan text.

    `columns` has what the names stand for in each analysis, and under the empty name in the plan's settings.
    """

    def worded(analysis: Analysis) -> Analysis:
        unit, like = titles.time_unit(analysis), analysis.like and titles.analysis(analysis.like)
        estimand = _with_unit(analysis.estimand, unit) if unit else analysis.estimand
        own = with_real_columns(analysis, columns.get(analysis.name, {}), titles)
        return replace(own, name=titles.analysis(analysis.name), like=like, estimand=estimand)

    names = {each.name: titles.analysis(each.name) for each in plan.analyses}
    return replace(
        plan,
        settings=with_real_columns(plan.settings, columns.get("", {}), titles),
        analyses=tuple(map(worded, plan.analyses)),
        multiplicity=tuple(each.renamed(names) if titles.analyses else each for each in plan.multiplicity),
    )


def with_real_columns(
    described: _Described, columns: Mapping[str, Sequence[str]], titles: Titles | None = None
) -> _Described:
    """In a list, a family is written out. Inside a term it becomes a list in brackets: `A * (X1, X2)`.

    With `titles`, names print as their labels, and comparisons with the usual signs.
    """

    def shown(name: str) -> str:
        return Titled.of(name, titles.of(name)) if titles else name

    def members(value: Any) -> list[Any]:
        if isinstance(value, Name) and not isinstance(value, Derived):
            return [Name(shown(each)) for each in columns.get(value.name, [value.name])]
        return [renamed(value)]

    def renamed(value: Any) -> Any:
        match value:
            case Derived():
                return value
            case Name():
                first, *others = members(value)
                return Brackets((first, *others)) if others else first
            case Alias():
                return replace(value.map(renamed), name=shown(value.name))  # type: ignore[call-arg]
            case Call(name="date", items=(Text(value=day),)) if titles:
                return Name(Titled.of(day, day))
            case Chain() if titles:
                signs = tuple(_SIGNS.get(each, each) for each in value.operators)
                return _in_words(replace(value.map(renamed), operators=signs), value, titles)  # type: ignore[call-arg]
            case Treatment(column=Name(name=name) | Alias(name=name)) if titles:
                treated = tuple(_arm(each, name, titles) for each in value.treated)
                control = None if value.control is None else _arm(value.control, name, titles)
                return replace(value, column=renamed(value.column), treated=treated, control=control)
            case Node():
                return value.map(renamed)
            case tuple():
                return tuple(each for item in value for each in members(item))
            case Analysis() | Settings() | Clause() | Record() | Terms() | Treatment():
                held = (each.name for each in fields(value) if each.compare)
                return replace(value, **{name: renamed(getattr(value, name)) for name in held})
        return value

    return renamed(described)


def _in_words(worded: Node, written: Chain, titles: Titles) -> Node:
    variable = written.items[0]
    if not isinstance(variable, Name | Alias) or written.operators[0] not in _COMPARISONS:
        return worded
    return worded.map(lambda each: _compared_with(each, variable.name, titles))


def _compared_with(value: Node, name: str, titles: Titles) -> Node:
    """A value in a condition on the variable: its label without quotes, or a number with the variable's unit."""
    if isinstance(value, Brackets):
        return value.map(lambda each: _compared_with(each, name, titles))
    if not isinstance(value, Text | Number):
        return value
    text = value.value if isinstance(value, Text) else number_text(value.value)
    words, unit = titles.level(name, text), titles.unit(name)
    if isinstance(value, Number) and words == text:
        return Name(Titled.of(text, str(Amount.of(value.value, unit)))) if unit else value
    return Name(Titled.of(text, words)) if words.strip() else value


def _arm(value: Any, name: str, titles: Titles) -> Any:
    text = value if isinstance(value, str) else value_text(value)
    return value if (words := titles.level(name, text)) == text else Word(words)
