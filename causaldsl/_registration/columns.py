"""The columns that a plan's names stand for in a table, and how they differ from those that a lock fixed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

from causaldsl._base.errors import Collector, listing
from causaldsl._base.results import RunRecord
from causaldsl._language.choices import MAIN_TABLE
from causaldsl._language.clause import offering
from causaldsl._language.hooks import ReadsAfterBaseline
from causaldsl._language.plan import Analysis, CompiledPlan, Settings
from causaldsl._language.syntax import Derived, Name, Node, derived_in, names_in, with_derivations
from causaldsl._registration.basis import Columns, TableColumns

if TYPE_CHECKING:
    from causaldsl._data.table import Column, Table


def columns_in(plan: CompiledPlan, tables: Mapping[str, Table], collector: Collector | None = None) -> TableColumns:
    """No outcome's cells are looked at. What a table lacks or spoils is left out, and goes to the collector."""
    parts = plan.by_table()
    return {name: _columns_in(parts[name], name, table, collector or Collector()) for name, table in tables.items()}


def _columns_in(plan: CompiledPlan, key: str, table: Table, collector: Collector) -> Columns:
    from causaldsl._bind.names import Headers

    headers = Headers(table)
    names, kinds = {}, {}
    for name in _names_read(plan.reads(), key, plan):
        # Where tables are joined, a name may belong to any of them.
        with (Collector() if plan.settings.person and plan.settings.table_files else collector).step():
            names[name.name] = headers.headers_of(name)
    clauses = (clause for analysis in plan.analyses for clause in plan.settings.under(analysis).clauses)
    events = [node for clause in offering(clauses, ReadsAfterBaseline) for _, node in clause.after_baseline()]
    covariates = names_in(*(each for analysis in plan.analyses for each in analysis.covariates))
    outcomes = names_in(*with_derivations(*(each for analysis in plan.analyses for each in analysis.outcomes)))
    outcomes += [each for each in names_in(*with_derivations(*events)) if each not in covariates]
    unread = {header for each in outcomes for header in names.get(each.name, ())}
    for header in dict.fromkeys(each for found in names.values() for each in found if each not in unread):
        with collector.step():
            if kind := _kind(table.column(header)):
                kinds[header] = kind
    return Columns(names, kinds)


def _names_read(nodes: list[Node], table: str, plan: CompiledPlan) -> list[Name]:
    """Those that may be columns of this table."""
    is_own = table == MAIN_TABLE or any(plan.settings.under(each).table == table for each in plan.analyses)
    inner = (node for each in derived_in(*nodes) if table in (each.table, MAIN_TABLE) for node in each.reads)
    names = names_in(*(nodes if is_own else filter(None, [plan.settings.person])), *inner)
    return [each for each in names if not isinstance(each, Derived)]


def column_changes(analysis: Analysis, settings: Settings, registered: TableColumns, given: TableColumns) -> list[str]:
    """How the analysis's columns differ, among the names and kinds that both know."""
    names = _names(analysis, settings)
    return [
        in_table(table, change)
        for table in settings.under(analysis).tables_read(analysis)
        for change in _changes(names, registered.get(table, Columns()), given.get(table, Columns()))
    ]


def _changes(names: list[str], fixed: Columns, found: Columns) -> list[str]:
    changes = []
    for name in (each for each in names if each in fixed.names and each in found.names):
        then, now = fixed.names[name], found.names[name]
        if then != now:
            changes.append(f"`{name}` stands for {_all(now)}, and was registered as {_all(then)}")
        for header in (each for each in now if each in fixed.kinds and each in found.kinds):
            if fixed.kinds[header] != found.kinds[header]:
                kinds = f"from {fixed.kinds[header]} to {found.kinds[header]}"
                changes.append(f"the kind of the column `{header}` changed {kinds}")
    return changes


def in_table(table: str, statement: str) -> str:
    return statement if table == MAIN_TABLE else f"in the table `{table}`, {statement}"


def unfixed_families(fixed: TableColumns, found: TableColumns) -> list[str]:
    from causaldsl._bind.names import is_family

    return [
        in_table(table, f"the lock does not fix which columns `{name}` stands for")
        + f"; in this table they are {_all(headers)}"
        for table, columns in found.items()
        for name, headers in columns.names.items()
        if name not in fixed.get(table, Columns()).names and is_family(name, headers)
    ]


def with_columns(record: RunRecord, plan: CompiledPlan, found: TableColumns) -> RunRecord:
    """The record with each analysis's `columns`."""

    def columns(analysis: Analysis) -> dict[str, tuple[str, ...]]:
        known = found[plan.settings.under(analysis).table].names
        return {name: known[name] for name in _names(analysis, plan.settings) if known.get(name, (name,)) != (name,)}

    analyses = tuple(
        replace(result, columns=columns(analysis))
        for result, analysis in zip(record.analyses, plan.analyses, strict=True)
    )
    return replace(record, analyses=analyses)


def _names(analysis: Analysis, settings: Settings) -> list[str]:
    nodes = with_derivations(*analysis.expressions(), *settings.under(analysis).expressions())
    return [each.name for each in names_in(*nodes)]


def _all(headers: tuple[str, ...]) -> str:
    return listing(headers, most=len(headers))


def _kind(column: Column) -> str | None:
    """How a model takes the column. Numbers that all have labels are a factor, but true and false are 1 and 0."""
    if column.is_empty:
        return None
    if column.is_date:
        return "date"
    has_labels = bool(column.labels) and set(column.labels.values()) != {"false", "true"}
    if column.numeric and not (has_labels and all(each in column.labels for each in column.levels())):
        return "number"
    return "ordered factor" if column.ordered else "factor"
