"""The columns that a plan's names stand for in a table, and how they differ from those that a lock fixed."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from causaldsl._errors import Collector, listing
from causaldsl._language.plan import Analysis, CompiledPlan, Settings
from causaldsl._language.syntax import names_in
from causaldsl._registration.basis import Columns
from causaldsl._results import RunRecord

if TYPE_CHECKING:
    from causaldsl._data.table import Column, Table


def columns_in(plan: CompiledPlan, table: Table, collector: Collector | None = None) -> Columns:
    """No outcome's cells are looked at. What the table lacks or spoils is left out, and goes to the collector."""
    from causaldsl._bind.names import Headers

    headers, collector = Headers(table), collector or Collector()
    names, kinds = {}, {}
    for name in names_in(*plan.reads()):
        with collector.step():
            names[name.name] = headers.headers_of(name)
    outcomes = names_in(*(each for analysis in plan.analyses for each in analysis.outcomes))
    unread = {header for each in outcomes for header in names.get(each.name, ())}
    for header in dict.fromkeys(each for found in names.values() for each in found if each not in unread):
        with collector.step():
            if kind := _kind(table.column(header)):
                kinds[header] = kind
    return Columns(names, kinds)


def column_changes(analysis: Analysis, settings: Settings, fixed: Columns, found: Columns) -> list[str]:
    """How the analysis's columns differ, among the names and kinds that both know."""
    changes = []
    for name in (each for each in _names(analysis, settings) if each in fixed.names and each in found.names):
        then, now = fixed.names[name], found.names[name]
        if then != now:
            changes.append(f"`{name}` stands for {_all(now)}, and was registered as {_all(then)}")
        for header in (each for each in now if each in fixed.kinds and each in found.kinds):
            if fixed.kinds[header] != found.kinds[header]:
                kinds = f"from {fixed.kinds[header]} to {found.kinds[header]}"
                changes.append(f"the kind of the column `{header}` changed {kinds}")
    return changes


def unfixed_families(fixed: Columns, found: Columns) -> list[str]:
    from causaldsl._bind.names import is_family

    return [
        f"the lock does not fix which columns `{name}` stands for; in this table they are {_all(headers)}"
        for name, headers in found.names.items()
        if name not in fixed.names and is_family(name, headers)
    ]


def with_columns(record: RunRecord, plan: CompiledPlan, found: Columns) -> RunRecord:
    """The record with each analysis's `columns`."""
    others = {name: headers for name, headers in found.names.items() if headers != (name,)}
    analyses = tuple(
        replace(result, columns={name: others[name] for name in _names(analysis, plan.settings) if name in others})
        for result, analysis in zip(record.analyses, plan.analyses, strict=True)
    )
    return replace(record, analyses=analyses)


def _names(analysis: Analysis, settings: Settings) -> list[str]:
    return [each.name for each in names_in(*analysis.expressions(), *settings.under(analysis).expressions())]


def _all(headers: tuple[str, ...]) -> str:
    return listing(headers, most=len(headers))


def _kind(column: Column) -> str | None:
    """How a model takes the column. Numbers that all have labels are a factor, but true and false are 1 and 0."""
    levels = column.levels()
    if not len(levels):
        return None
    if column.is_date:
        return "date"
    labelled = all(each in column.labels for each in levels) and set(column.labels.values()) != {"false", "true"}
    if column.numeric and not labelled:
        return "number"
    return "ordered factor" if column.ordered else "factor"
