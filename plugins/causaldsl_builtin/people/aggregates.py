"""`any`, `count`, `total`, `first` and `last`: one value from each person's rows in a further table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from causaldsl._base.errors import PlanError
from causaldsl._language.options import keywords_of
from causaldsl._language.printer import show
from causaldsl._language.scope import Scope
from causaldsl._language.syntax import Alias, Applied, AtVisit, Call, Compound, Derived, Keyword, Name, Node, walk

_FORMS = {
    "any": "any(TABLE, CONDITION)",
    "count": "count(TABLE, CONDITION)",
    "total": "total(TABLE, X, CONDITION)",
    "first": "first(TABLE, X, CONDITION, order = DATE)",
    "last": "last(TABLE, X, CONDITION, order = DATE)",
}


@dataclass(frozen=True)
class Aggregate(Derived):
    function: str
    condition: Node | None = None
    value: Node | None = None
    order: Node | None = None

    @staticmethod
    def of(function: str, table: Name, condition: Node | None, value: Node | None, order: Node | None) -> Aggregate:
        items = (table, value, condition, order and Keyword(order, "order"))
        text = show(Call(tuple(filter(None, items)), function))
        reads = tuple(filter(None, (value, condition, order)))
        return Aggregate(text, table.name, reads, text, function, condition, value, order)


@dataclass(frozen=True)
class EventRows(Aggregate):
    """A person's events, as the first arguments of `recurrent`. Its column counts them, and its `source` has them."""

    @staticmethod
    def at(table: Name, time: Node, condition: Node | None = None) -> EventRows:
        reads = tuple(filter(None, (time, condition)))
        text = ", ".join(map(show, (table, *reads)))
        return EventRows(f"recurrent({text})", table.name, reads, text, "count", condition)


def of_a_row(node: Node) -> Node:
    """A resolved expression over a further table's rows, with each `let` name written out."""
    for part in walk(node):
        if isinstance(part, Derived | AtVisit | Compound | Applied):
            cure = "use the table's own columns, or the main table's"
            raise PlanError(f"`{show(part)}` is not a value of one row of that table", part.span, cure)
    return of_a_row(node.value) if isinstance(node, Alias) else node.map(of_a_row)


def table_named(call: Call, counts: Sequence[int], form: str) -> Name:
    """The first argument, where there are as many as one of `counts`."""
    if len(call.positional) not in counts or not isinstance(table := call.positional[0], Name):
        raise PlanError(f"these are not the arguments of `{call.name}`", call.span, f"it reads `{form}`")
    return table


@dataclass(frozen=True)
class OverRows:
    def read(self, call: Call, scope: Scope) -> Node:
        form = _FORMS[call.name]
        options = keywords_of(call, ["order"] if "order" in form else [], None)
        table = table_named(call, (2, 3) if ", X" in form else (1, 2), form)
        rest = [of_a_row(scope.value(each)) for each in call.positional[1:]]
        value = rest.pop(0) if ", X" in form else None
        order = of_a_row(scope.value(options["order"].value)) if options else None
        return replace(Aggregate.of(call.name, table, rest[0] if rest else None, value, order), span=call.span)
