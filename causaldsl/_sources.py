"""Where each of a plan's tables comes from, and reading them."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from causaldsl._base.errors import Collector, DataError, choose
from causaldsl._language.choices import MAIN_TABLE
from causaldsl._language.plan import CompiledPlan
from causaldsl._language.printer import name_text

if TYPE_CHECKING:
    from causaldsl._data.table import Table


def files_of(plan: CompiledPlan, path: Path | None) -> dict[str, Path]:
    """The file that the plan at `path` names for each table."""
    named = {name: file for name, file in plan.settings.files.items() if file}
    return {name: Path(file) if path is None else _beside(path, file) for name, file in named.items()}


def _beside(plan_path: Path, file: str) -> Path:
    """Standard input and the home folder are the same wherever the plan is."""
    return Path(file) if file == "-" or file.startswith(("~/", "~\\")) else plan_path.parent / file


def given_sources(plan: CompiledPlan, data: Any, tables: Mapping[str, Any] | None) -> dict[str, Any]:
    """What the caller gives in place of the plan's files, by the table's name."""
    if not isinstance(tables, Mapping | None):
        raise DataError("`tables` must be a dict", help='give each table by its name, as in tables={"labs": frame}')
    known = plan.settings.table_files
    for name in (each for each in tables or () if each not in known):
        cure = choose(str(name), known) if known else f'declare it in the plan: `table {name_text(str(name))} "file"`'
        cure = "give the main table with --data (in Python, `data=`)" if name == MAIN_TABLE else cure
        raise DataError(f"the plan has no further table named `{name}`", help=cure)
    return {name: each for name, each in {MAIN_TABLE: data, **(tables or {})}.items() if each is not None}


def read_tables(plan: CompiledPlan, sources: Mapping[str, Any], only_given: bool = False) -> dict[str, Table]:
    """Each table that an analysis reads, by its name. Raises one DataError for all that cannot be read."""
    parts = {name: part for name, part in plan.by_table().items() if name in sources or not only_given}
    collector, tables = Collector(), {}
    files = [str(each) for each in map(sources.get, parts) if isinstance(each, str | Path)]
    if files.count("-") > 1:
        raise DataError("only one table can come from standard input", help="name a file for each of the others")
    for name, part in parts.items():
        with collector.step():
            tables[name] = _read(part, name, sources.get(name))
    collector.finish()
    if MAIN_TABLE in sources and MAIN_TABLE not in parts and tables:
        next(iter(tables.values())).notes.append("every analysis has a `from`, so the main table was not opened")
    return tables


def _read(plan: CompiledPlan, name: str, source: Any) -> Table:
    from causaldsl._bind.names import may_use
    from causaldsl._data.read import read_table
    from causaldsl._data.table import Table

    if isinstance(source, Table):
        return source
    if source is None and name == MAIN_TABLE:
        cure = 'add a line `data "file.csv"` to the plan, or give --data (in Python, `data=`)'
        raise DataError("there are no data", help=cure)
    if source is None:
        cure = f"name it in the plan, or give --table {name}=FILE (in Python, `tables=`)"
        raise DataError(f"the table `{name}` has no file", help=cure)
    options = dict(plan.settings.options_of(name))
    further = None if name == MAIN_TABLE else name
    return read_table(source, options, may_use(plan), plan.settings.files.get(name), further)
