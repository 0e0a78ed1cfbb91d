"""Putting a table's real columns in place of a plan's names, for the documents."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any, TypeVar

from causaldsl._language.plan import Analysis, Choice, Settings, Terms, Treatment
from causaldsl._language.syntax import Group, Name, Node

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
                return Group((first, *others)) if others else first
            case Node():
                return value.map(renamed)
            case tuple():
                return tuple(each for item in value for each in members(item))
            case Choice():
                options = tuple((key, renamed(option)) for key, option in value.options)
                return replace(value, options=options, members=renamed(value.members))
            case Analysis() | Settings() | Terms() | Treatment():
                return replace(value, **{each.name: renamed(getattr(value, each.name)) for each in fields(value)})
        return value

    return renamed(described)
