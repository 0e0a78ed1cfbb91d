"""The groups that a plan's variables form."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from causaldsl._base.errors import DataError
from causaldsl._bind.matrices import MISSING
from causaldsl._bind.sample import Sample, crossed
from causaldsl._language.clause import offering
from causaldsl._language.hooks import AddsTerms
from causaldsl._language.plan import Analysis
from causaldsl._language.printer import label
from causaldsl._language.syntax import Node
from causaldsl._language.terms import Term
from causaldsl._model.groups import Group

_MOST_LEVELS = 200


def group_terms(analysis: Analysis) -> tuple[Term, ...]:
    """The terms with which a model can tell the analysis's groups apart."""
    return tuple(dict.fromkeys(term for clause in offering(analysis.clauses, AddsTerms) for term in clause.terms()))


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
