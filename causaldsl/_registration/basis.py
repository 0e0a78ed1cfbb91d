"""What a lock fixes besides the plan's text. The digest does not cover it; the entry's hash does."""

from __future__ import annotations

import ast
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any, TypeVar

BY_POSITION, BY_VALUE = "position", "value"

_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Part:
    """A learner, estimator or test. The provider's version is in the entry's `software`."""

    provider: str
    code: str
    """The SHA-256 of the provider's source files."""
    defaults: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """The defaults that the canonical form cannot hold, as Python literals: under `options`, or a factory's name."""


@dataclass(frozen=True)
class Columns:
    """What a plan's names mean in one table."""

    names: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The columns that each name stands for."""
    kinds: Mapping[str, str] = field(default_factory=dict)
    """By column. An outcome, and a column with no values, has none."""

    def updated(self, found: Columns) -> Columns:
        return Columns({**self.names, **found.names}, {**self.kinds, **found.kinds})

    def lacks(self, found: Columns) -> list[str]:
        """The names for which `found` settles columns or kinds that these leave open."""
        kinds = found.kinds.keys() - self.kinds.keys()
        return [name for name, headers in found.names.items() if name not in self.names or kinds.intersection(headers)]


TableColumns = Mapping[str, Columns]
"""By the table's name in the plan."""


@dataclass(frozen=True)
class Basis:
    """Every setting, the plan's or one analysis's, is in the canonical form and needs no place here."""

    row_order: str
    """Whether folds, seeds and resamples follow the rows' `position` or their `value`."""
    parts: Mapping[str, Part]
    """By kind and name: `learner forest`."""
    estimands: Mapping[str, str]
    """The statement of each built-in estimand in use."""
    tables: TableColumns


def basis_changes(old: Basis, new: Basis) -> list[str]:
    """What two locks both fix, and fix differently."""
    before, after = _facts(old), _facts(new)
    return [f"{key} changed from {before[key]} to {now}" for key, now in after.items() if before.get(key, now) != now]


def _facts(basis: Basis) -> dict[str, str]:
    facts = {"the rule for the order of rows": basis.row_order}
    facts |= {f"the provider of {key}": part.provider for key, part in basis.parts.items()}
    facts |= {f"the estimand {name}": statement for name, statement in basis.estimands.items()}
    for table, columns in basis.tables.items():
        facts |= {f"{table}: the columns of {name}": ", ".join(headers) for name, headers in columns.names.items()}
        facts |= {f"{table}: the kind of {header}": kind for header, kind in columns.kinds.items()}
    return facts


def basis_record(value: Any) -> Any:
    """As JSON values. An empty field is left out, so that a field added later changes no stored entry's hash."""
    if is_dataclass(value):
        return {each.name: basis_record(held) for each in fields(value) if (held := getattr(value, each.name))}
    if isinstance(value, Mapping):
        return {key: basis_record(each) for key, each in value.items()}
    return value


def read_basis(record: dict[str, Any]) -> Basis:
    """From its JSON. Any other form raises one of the errors of a failed conversion."""
    if record["row_order"] not in (BY_POSITION, BY_VALUE):
        raise ValueError
    return Basis(
        record["row_order"],
        _each(record.get("parts", {}), _part),
        _each(record.get("estimands", {}), _text),
        _each(record.get("tables", {}), _columns),
    )


def _part(record: dict[str, Any]) -> Part:
    defaults = _each(record.get("defaults", {}), lambda options: _each(options, _literal))
    return Part(_text(record["provider"]), _text(record["code"]), defaults)


def _columns(record: dict[str, Any]) -> Columns:
    names = _each(record["names"], lambda headers: tuple(map(_text, headers)))
    return Columns(names, _each(record.get("kinds", {}), _text))


def _each(record: dict[str, Any], read: Callable[[Any], _Value]) -> dict[str, _Value]:
    return {key: read(value) for key, value in record.items()}


def _text(value: object) -> str:
    if not isinstance(value, str):
        raise TypeError
    return value


def _literal(value: object) -> str:
    ast.literal_eval(text := _text(value))
    return text
