"""Typed records of a name and its options. Their text, differences and expressions follow from their fields."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, fields, is_dataclass, replace
from typing import Any, ClassVar, Self, TypeVar

from causaldsl._base.errors import Span
from causaldsl._language.printer import name_text, number_text, quoted, show, show_list
from causaldsl._language.syntax import Call, Node
from causaldsl._model.declarations import Option

_Found = TypeVar("_Found")


class Word(str):
    """An option's value that is written without quotes."""


class Real(float):
    """A plugin's option that is written with a decimal point. Libraries may read 1.0 and 1 differently."""


@dataclass(frozen=True)
class Terms:
    items: tuple[Node, ...]


def option(declared: Option | None = None, key: str | None = None) -> Any:
    """A field that a plan writes as `key = value`. It is None where the option has no effect.

    Without `declared`, the record's own reader fills it. `key` is by default the field's name.
    """
    return field(default=None, kw_only=True, metadata={"option": declared, "key": key})


@dataclass(frozen=True)
class Record:
    """What a plan writes as `name(members, key = value)`. A subclass has a typed field for each option."""

    name: str
    members: tuple[Any, ...] = ()
    """The positional arguments: records or expressions."""
    extra: tuple[tuple[str, Any], ...] = ()
    """The options that a plugin declares, sorted by key."""
    span: Span | None = field(default=None, compare=False, repr=False, kw_only=True)
    lists: ClassVar[bool] = False
    """A member may name a family of columns."""

    @classmethod
    def declared(cls) -> dict[str, Option]:
        return {key: declared for key, (_, declared) in _option_fields(cls).items() if declared}

    @classmethod
    def of(cls, call: Call, options: Mapping[str, Any], members: Iterable[Any] = (), **more: Any) -> Self:
        own = _option_fields(cls)
        typed = {own[key][0]: value for key, value in options.items() if key in own}
        extra = tuple(sorted((key, value) for key, value in options.items() if key not in own))
        return cls(call.name, tuple(members), extra, span=call.span, **typed, **more)

    @functools.cached_property
    def options(self) -> tuple[tuple[str, Any], ...]:
        """All that are set, sorted by key."""
        typed = {key: getattr(self, name) for key, (name, _) in _option_fields(type(self)).items()}
        return tuple(sorted([*(each for each in typed.items() if each[1] is not None), *self.extra]))

    @functools.cached_property
    def held(self) -> tuple[Any, ...]:
        """The `parts` of its members and options."""
        return tuple(part for each in (*self.members, *(value for _, value in self.options)) for part in parts(each))

    def keywords(self, declared: Iterable[str]) -> dict[str, Any]:
        """The declared options as a plugin receives them."""
        return {key: plain_value(value) for key, value in self.options if key in declared}

    @property
    def arguments(self) -> str:
        """The bracket that follows the name in plan text, or nothing."""
        written = [
            *map(value_text, self.members),
            *(f"{name_text(key)} = {value_text(value)}" for key, value in self.options),
        ]
        return f"({', '.join(written)})" if written else ""

    def __str__(self) -> str:
        return name_text(self.name) + self.arguments


def _for_each_class(find: Callable[[type], _Found]) -> Callable[[type], _Found]:
    return functools.cache(find)


@_for_each_class
def _option_fields(kind: type) -> dict[str, tuple[str, Option | None]]:
    declared = (each for each in fields(kind) if "option" in each.metadata)
    return {each.metadata["key"] or each.name: (each.name, each.metadata["option"]) for each in declared}


@_for_each_class
def _meaningful_fields(kind: type) -> tuple[str, ...]:
    return tuple(each.name for each in fields(kind) if each.compare) if is_dataclass(kind) else ()


def parts(value: Any) -> Iterator[Any]:
    """The value and all that it holds, at any depth. Expressions and lists of terms are not taken apart."""
    if isinstance(value, Record):
        yield from (value, *value.held)
        return
    yield value
    if isinstance(value, tuple):
        inner: Iterable[Any] = value
    elif isinstance(value, Node | Terms):
        return
    else:
        inner = (getattr(value, name) for name in _meaningful_fields(type(value)))
    for each in inner:
        yield from parts(each)


def expressions_in(value: Any) -> list[Node]:
    """Every expression and term that the value holds."""
    found: list[Node] = []
    for part in parts(value):
        if isinstance(part, Terms):
            found += part.items
        elif isinstance(part, Node):
            found.append(part)
    return found


def with_expressions(
    value: Any, one: Callable[[Node], Node], several: Callable[[Node], Iterable[Node]], listed: bool = False
) -> Any:
    """The value with each expression changed by `one`, or in a list that may name families, by `several`."""
    if isinstance(value, Node):
        return one(value)
    if isinstance(value, tuple):
        if listed and all(isinstance(each, Node) for each in value):
            return tuple(each for node in value for each in several(node))
        members = tuple(with_expressions(each, one, several) for each in value)
        return value if all(map(operator.is_, members, value)) else members
    names = () if isinstance(value, Terms) else _meaningful_fields(type(value))
    listed = getattr(value, "lists", False)
    changed = {name: with_expressions(getattr(value, name), one, several, listed) for name in names}
    return value if all(new is getattr(value, name) for name, new in changed.items()) else replace(value, **changed)


def plain_value(value: Any) -> Any:
    """An option's value as a plugin receives it."""
    if isinstance(value, tuple):
        return tuple(map(plain_value, value))
    return str(value) if isinstance(value, Word) else float(value) if isinstance(value, Real) else value


def value_text(value: Any) -> str:
    """An option's value as plan text."""
    match value:
        case None:
            return "none"
        case bool():
            return str(value).lower()
        case Word() | Real() | Record():
            return str(value)
        case str():
            return quoted(value)
        case Terms():
            return f"({show_list(value.items)})"
        case (only,):
            return value_text(only)
        case tuple():
            return f"({', '.join(map(value_text, value))})"
        case Node():
            return show(value)
    return number_text(value)
