"""Noticing a flag that the plan has not declared."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from causaldsl._base.errors import Problem
from causaldsl._bind.names import Headers
from causaldsl._language.printer import name_text
from causaldsl._language.syntax import Derived, Node, VisitColumn, names_in


def unflagged(node: Node, headers: Headers) -> Iterator[Problem]:
    """A problem for each column of the expression that has only `Y` and blanks."""
    if headers.table.gathered:
        headers = Headers(headers.table.gathered[0])
        node = headers.resolve(node)
    for name in (each for each in names_in(node) if not isinstance(each, Derived)):
        column, header = headers.column(name), name.column if isinstance(name, VisitColumn) else name.name
        says_only_yes = not column.numeric and [each.casefold() for each in column.labels.values()] in (["y"], ["yes"])
        if says_only_yes and (blanks := int(np.isnan(column.values).sum())):
            yield Problem(
                f"`{header}` is `{column.label(0.0)}` or blank, like a flag, and its {blanks:,} blanks are taken as "
                "missing, which leaves no one with a no",
                name.span,
                f"if a blank means no, write `column {name_text(header)} (kind = flag)`",
            )
