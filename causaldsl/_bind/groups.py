"""Whom each estimate is about, as weights over the rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from causaldsl._base.errors import DataError
from causaldsl._bind.matrices import MISSING
from causaldsl._bind.sample import Sample, crossed
from causaldsl._language.plan import Analysis
from causaldsl._language.printer import label
from causaldsl._language.syntax import Node
from causaldsl._language.terms import Term
from causaldsl._numerics.arrays import Array

_MOST_LEVELS = 200


@dataclass(frozen=True, eq=False)
class Group:
    """Whom an average is over. A point on a curve is the least-squares fit on `basis`, read off at `point`."""

    label: str | None = None
    rows: Array | None = None
    """Each row's membership or kernel weight. None is everyone."""
    basis: Array | None = None
    point: Array | None = None
    at: float | None = None
    implied: bool = False
    """Other groups determine this one, so a joint test learns nothing from it."""

    def take(self, rows: Array) -> Group:
        return replace(
            self,
            rows=None if self.rows is None else self.rows[rows],
            basis=None if self.basis is None else self.basis[rows],
        )


EVERYONE = Group()


@dataclass(frozen=True, eq=False)
class Summary:
    """The sum over outcomes k and groups v of P(v) w[k, v] effect(k, v), with the weights normalised."""

    name: str
    groups: tuple[Group, ...]
    weights: Array


def group_terms(analysis: Analysis) -> tuple[Term, ...]:
    """The terms with which a model can tell the analysis's groups apart."""
    return tuple(dict.fromkeys(term for clause in analysis.clauses for term in clause.terms()))


def by_level(sample: Sample, variables: Sequence[Node]) -> tuple[Group, ...]:
    columns = [sample.column(each) for each in variables]
    codes, combinations = crossed(columns)
    if len(combinations) > _MOST_LEVELS:
        message = (
            f"`{', '.join(map(label, variables))}` has {len(combinations):,} levels, and `by` allows {_MOST_LEVELS}"
        )
        raise DataError(message, variables[0].span, "for a continuous variable, use `along` or `within`")
    names = [
        ", ".join(
            f"{label(variable)}={MISSING if np.isnan(value) else column.label(value)}"
            for variable, column, value in zip(variables, columns, values, strict=True)
        )
        for values in combinations
    ]
    return tuple(Group(name, codes == code) for code, name in enumerate(names))
