"""Matching a plan's names with a table's headers."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace

from causaldsl._base.errors import Collector, DataError, Problem, listing, suggest
from causaldsl._base.results import ColumnLabel
from causaldsl._bind.repeats import at_visit
from causaldsl._data.table import Column, Table
from causaldsl._language.plan import CompiledPlan
from causaldsl._language.printer import quoted, visit_label
from causaldsl._language.repeats import REPEATED
from causaldsl._language.syntax import (
    AtVisit,
    Call,
    Derived,
    Name,
    Node,
    VisitColumn,
    folded,
    is_call,
    names_in,
    walk,
    with_derivations,
)

_NUMBERED = re.compile(r"(?<![0-9])[0-9]+$")


def may_use(plan: CompiledPlan) -> Callable[[str], bool]:
    """Whether the plan could mean a header, by name or as one of a family."""
    names = {folded(each.name) for each in names_in(*with_derivations(*plan.expressions()))}
    return lambda header: folded(header) in names or _NUMBERED.sub("", folded(header)) in names


def is_family(name: str, headers: Sequence[str]) -> bool:
    """Whether the headers that a name stands for are numbered columns, and not the name in another spelling."""
    return [folded(each) for each in headers] != [folded(name)]


class Headers:
    """A table's columns by the plan's names. Names that mean one column are given one spelling."""

    def __init__(self, table: Table, lets: Sequence[str] = ()) -> None:
        self.table = table
        self.warnings: list[Problem] = []
        self._known = [*table.names, *lets]
        self._spelling: dict[str, str] = {}
        self._header: dict[str, str] = {}
        self._matches: dict[tuple[bool, bool, str], list[str]] = {}
        for header in dict.fromkeys(table.names):
            for exact, text in ((True, header), (False, folded(header))):
                self._matches.setdefault((exact, False, text), []).append(header)
                if (stem := _NUMBERED.sub("", text)) != text:
                    self._matches.setdefault((exact, True, stem), []).append(header)

    def headers_of(self, name: Name) -> tuple[str, ...]:
        """The headers that a name in a list stands for, as the table spells them."""
        return tuple(self._header[each.name] for each in self._find(name, family=True))

    def labels(self, declared: Mapping[str, ColumnLabel]) -> dict[str, ColumnLabel]:
        """For each name matched so far, the plan's label and unit; failing that, the file's label."""
        by_fold, found = {folded(name): each for name, each in declared.items()}, dict(declared)
        for name, header in self._header.items():
            own = declared.get(name) or by_fold.get(folded(header)) or ColumnLabel()
            if (own := replace(own, label=own.label or self.table.labels.get(header))) != ColumnLabel():
                found[name] = own
        return found

    def column(self, name: Name) -> Column:
        """The column that a resolved name means."""
        with self._blaming(name):
            if isinstance(name, VisitColumn):
                order = self.table.visits.order[name.position :] if self.table.visits else ()
                if not (self.table.visits and order and name.name.endswith(f"[{visit_label(order[0])}]")):
                    raise DataError(f"`{name.name}` belongs to another analysis's visits", help="name one of these")
                return self.table.visits.at(
                    self._header[self._find(Name(name.column), family=False)[0].name], name.position
                )
            return self.table.column(self._header[name.name])

    def first_row(self, name: Name) -> Column:
        """As `column`, but where a person has several rows, the value in their first."""
        if self.table.visits is None or isinstance(name, VisitColumn):
            return self.column(name)
        with self._blaming(name):
            return self.table.visits.at_first_row(self._header[name.name])

    def varies(self, name: Name) -> bool:
        """Whether a resolved name's column differs between the visits of some person."""
        with self._blaming(name):
            return self.table.visits is not None and self.table.visits.varies(self._header[name.name])

    @contextmanager
    def _blaming(self, name: Name) -> Iterator[None]:
        try:
            yield
        except DataError as error:
            raise DataError(
                Problem(each.message, each.span or name.span, each.help) for each in error.problems
            ) from None

    def name_of(self, name: Name) -> Name:
        return self._find(name, family=False)[0]

    def resolve(self, node: Node) -> Node:
        """The expression with each name matched to one column."""
        if isinstance(node, Name):
            return self._find(node, family=False)[0]
        collector = Collector()
        listed = {id(item) for part in walk(node) if is_call(part, REPEATED) for item in part.children}
        for name in names_in(node):
            with collector.step():
                self._find(name, family=id(name) in listed)
        collector.finish()
        return self._respell(node)

    def members(self, node: Node) -> Sequence[Node]:
        """In a list, a name is a column, or else the family of that name followed by digits."""
        return self._find(node, family=True) if isinstance(node, Name) else [self.resolve(node)]

    def listed(self, nodes: Sequence[Node]) -> tuple[Node, ...]:
        return tuple(each for node in nodes for each in self.members(node))

    def _respell(self, node: Node) -> Node:
        if isinstance(node, Name):
            return self._find(node, family=False)[0]
        if isinstance(node, Call) and node.name == REPEATED:
            return replace(node, items=self.listed(node.items))
        node = node.map(self._respell)
        return at_visit(node, self) if isinstance(node, AtVisit) else node

    def _find(self, name: Name, family: bool) -> list[Name]:
        if isinstance(name, Derived):
            self._header[name.name] = name.name
        if isinstance(name, VisitColumn | Derived):
            return [name]
        for exact, text in ((True, name.name), (False, folded(name.name))):
            if headers := self._matches.get((exact, False, text)):
                if len(headers) > 1:
                    raise DataError(f"`{name.name}` could be any of {listing(headers)}", name.span, "spell it exactly")
                return [self._named(headers[0], name.name, name)]
            if family and (headers := self._matches.get((exact, True, text))):
                numbers = {header: _NUMBERED.findall(header)[0] for header in headers}
                ordered = sorted(headers, key=lambda header: (int(numbers[header]), header))
                clash = len(set(numbers.values())) < len(numbers)
                return [self._named(each, each if clash else name.name + numbers[each], name) for each in ordered]
        if (True, True, name.name) in self._matches:
            cure = f"`{name.name}` stands for several columns only in a list; name one of them"
        elif name.span and name.span.source.text[: name.span.start].rstrip().endswith(("==", "!=")):
            cure = f"a label goes in quotes: {quoted(name.name)}"
        else:
            cure = suggest(name.name, self._known) or f"the columns are {listing(self.table.names, 12)}"
        raise DataError(f"no column named `{name.name}` in {self.table.name}", name.span, cure)

    def _named(self, header: str, spelling: str, written: Name) -> Name:
        if header not in self._spelling:
            if spelling != header and (spelling in self._header or spelling in self.table.names):
                spelling = header
            self._spelling[header], self._header[spelling] = spelling, header
            if spelling != header:
                self.warnings.append(Problem(f"`{spelling}` is taken to be the column `{header}`"))
        return Name(self._spelling[header], span=written.span)
