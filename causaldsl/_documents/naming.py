"""Putting a table's real columns in place of a plan's names, for the documents."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any, TypeVar

from causaldsl._language.choices import Treatment
from causaldsl._language.clause import Clause
from causaldsl._language.plan import Analysis, Settings
from causaldsl._language.records import Record, Terms
from causaldsl._language.syntax import Brackets, Name, Node

_Described = TypeVar("_Described", Analysis, Settings)


def with_real_columns(described: _Described, columns: Mapping[str, Sequence[str]]) -> _Described:
    """In a list, a family is written out. Inside a term it becomes a list in brackets: `A * (X1, X2)`."""

    def members(value: Any) -> list[Any]:
        if isinstance(value, Name):
            return [Name(each) for each in columns.get(value.name, [value.name])]
        return [renamed(value)]

    def renamed(value: Any) -> Any:
        match value:
            case Name():
                first, *others = members(value)
                return Brackets((first, *others)) if others else first
            case Node():
                return value.map(renamed)
            case tuple():
                return tuple(each for item in value for each in members(item))
            case Analysis() | Settings() | Clause() | Record() | Terms() | Treatment():
                held = (each.name for each in fields(value) if each.compare)
                return replace(value, **{name: renamed(getattr(value, name)) for name in held})
        return value

    return renamed(described)
