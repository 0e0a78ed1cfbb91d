"""Reading an expression at one visit, from a long table or from the columns that `repeated` lists."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Protocol

from causaldsl._base.errors import DataError, listing
from causaldsl._data.table import Table
from causaldsl._language.printer import label, show, visit_label
from causaldsl._language.repeats import REPEATED
from causaldsl._language.syntax import Alias, AtVisit, Measure, Name, Node, VisitColumn, is_call


class MatchedTable(Protocol):
    """A table whose names have been matched."""

    table: Table

    def varies(self, name: Name) -> bool: ...


def at_visit(node: AtVisit, headers: MatchedTable) -> Measure:
    """`x[visit]`, where the names in x are already matched."""
    series = _series(node.value, headers, whether_it_varies=False)
    if not series:
        raise DataError(
            f"`{label(node.value)}` has no visits",
            node.span,
            "for a row at each visit, write `visits VISIT (person = ID, order = (1, 2, 3))`; "
            "for a column at each, `let y = repeated(Y1..Y3)`",
        )
    for each in series:
        if visit_label(each.visit) == visit_label(node.visit):
            return replace(each, span=node.span)
    visits = listing((show(each) for each in series), 12)
    raise DataError(f"`{label(node.value)}` has no visit `{visit_label(node.visit)}`", node.span, f"it has {visits}")


def over_visits(outcome: Node, headers: MatchedTable) -> Sequence[Node]:
    """An outcome at each visit, or itself if it has one value for each person."""
    return _series(outcome, headers, whether_it_varies=True) or [outcome]


def _open_parts(node: Node) -> Iterator[Node]:
    """The names and `repeated` lists that are not yet at a visit."""
    if isinstance(node, Name) or is_call(node, REPEATED):
        yield node
    elif not isinstance(node, Measure):
        for child in node.children:
            yield from _open_parts(child)


def _series(node: Node, headers: MatchedTable, whether_it_varies: bool) -> tuple[Measure, ...]:
    parts, long = list(_open_parts(node)), headers.table.visits
    lists = [each for each in parts if not isinstance(each, Name)]
    names = [each for each in parts if isinstance(each, Name)] if long else []
    varying = [each for each in names if headers.varies(each)]
    if long and not lists and not varying and (not whether_it_varies or len(long.order) == 1):
        varying = names
    if len({len(each.children) for each in lists}) > 1 or (lists and varying):
        cure = "give each `repeated` the same number of columns, none of which varies over `visits`"
        raise DataError(f"the parts of `{label(node)}` do not have the same visits", node.span, cure)
    order: Sequence[float | str] = range(1, len(lists[0].children) + 1) if lists else long.order if long else ()
    if not lists and not varying:
        return ()
    made: dict[Node, tuple[Measure, ...]] = {}

    def series(part: Node) -> tuple[Measure, ...]:
        if part not in made:
            stem = label(part) if isinstance(part, Name | Alias) else f"({show(part)})"
            bare = tuple(
                Measure(value(part, k), f"{stem}[{visit_label(visit)}]", stem, visit, k, span=node.span)
                for k, visit in enumerate(order)
            )
            made[part] = tuple(replace(each, series=bare) for each in bare)
        return made[part]

    def value(part: Node, k: int) -> Node:
        if isinstance(part, Name):
            return VisitColumn(f"{part.name}[{visit_label(order[k])}]", part.name, k, span=part.span)
        if is_call(part, REPEATED):
            return part.children[k]
        if isinstance(part, Alias) and is_call(part.value, REPEATED):
            return part.value.children[k]
        if isinstance(part, Alias) and not isinstance(part.value, Name | Alias):
            return part.value.map(lambda child: inner(child, k))
        return part.map(lambda child: inner(child, k))

    def inner(part: Node, k: int) -> Node:
        if not any(each in lists or each in varying for each in _open_parts(part)):
            return part
        return series(part)[k] if isinstance(part, Name | Alias) or part in lists else value(part, k)

    return series(node)
