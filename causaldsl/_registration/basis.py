"""What a lock fixes besides the plan's text. The digest does not cover it; the entry's hash does."""

from __future__ import annotations

import ast
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

BY_POSITION, BY_VALUE = "position", "value"
MAIN_TABLE = "data"
"""The key of the table that the plan's `data` statement reads."""

_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Part:
    """A learner, estimator or test. The provider's version is in the entry's `software`."""

    provider: str
    code: str
    """The SHA-256 of the provider's source files."""
    defaults: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """For each of a learner's factories, the defaults that the canonical form lacks, as Python literals."""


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


@dataclass(frozen=True)
class Basis:
    row_order: str
    """Whether folds, seeds and resamples follow the rows' `position` or their `value`."""
    parts: Mapping[str, Part]
    """By kind and name: `learner forest`."""
    estimands: Mapping[str, str]
    """The statement of each built-in estimand in use."""
    tables: Mapping[str, Columns]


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


def read_basis(record: dict[str, Any]) -> Basis:
    """From its JSON. Any other form raises one of the errors of a failed conversion."""
    if record["row_order"] not in (BY_POSITION, BY_VALUE):
        raise ValueError
    return Basis(
        record["row_order"],
        _each(record["parts"], _part),
        _each(record["estimands"], _text),
        _each(record["tables"], _columns),
    )


def _part(record: dict[str, Any]) -> Part:
    defaults = _each(record["defaults"], lambda options: _each(options, _literal))
    return Part(_text(record["provider"]), _text(record["code"]), defaults)


def _columns(record: dict[str, Any]) -> Columns:
    return Columns(_each(record["names"], lambda names: tuple(map(_text, names))), _each(record["kinds"], _text))


def _each(record: dict[str, Any], read: Callable[[Any], _Value]) -> dict[str, _Value]:
    return {key: read(value) for key, value in record.items()}


def _text(value: object) -> str:
    if not isinstance(value, str):
        raise TypeError
    return value


def _literal(value: object) -> str:
    ast.literal_eval(text := _text(value))
    return text
