"""The commands `check` and `explain`."""

from __future__ import annotations

import argparse
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from causaldsl._base.errors import Collector, Problem, listing
from causaldsl._cli import common
from causaldsl._language.printer import name_text
from causaldsl._language.wording import joined
from causaldsl._sources import given_sources, read_tables

if TYPE_CHECKING:
    from causaldsl._api import Plan
    from causaldsl._bind.bound import Bound


def add_commands(commands: Any) -> None:
    for name, summary, handler in (
        ("check", "find every error in a plan, with or without data", _check),
        ("explain", "show a plan with all its defaults, and the fits to be made", _explain),
    ):
        parser = commands.add_parser(name, help=summary, description=summary.capitalize() + ".")
        common.add_plan(parser)
        source = parser.add_mutually_exclusive_group()
        source.add_argument("--data", metavar="FILE", help="the data; by default the plan's file, if it exists yet")
        source.add_argument("--no-data", action="store_true", help="do not open the plan's data file")
        common.add_tables(parser)
        parser.set_defaults(handler=handler)


def _examine(arguments: argparse.Namespace) -> tuple[Plan, list[Bound] | None]:
    """The plan, and its analyses with their data if there are any. The text's and the data's errors come together."""
    from causaldsl._api import Plan, source_of
    from causaldsl._language.compiler import compile_what_stands
    from causaldsl._plugins.registry import installed

    text, path = source_of(common.plan_source(arguments))
    collector, registry = Collector(), installed()
    plan = Plan(text, path, compile_what_stands(text, str(path or "plan"), registry, collector), registry)
    bound, warnings = None, list(plan._compiled.warnings)
    sources: dict[str, Any] = {}
    absent: dict[str, Path] = {}
    with collector.step():
        sources, absent = _sources(plan, arguments)
    whole = plan._compiled
    ready = (each for each in whole.analyses if {*whole.settings.under(each).tables_read(each)} <= sources.keys())
    part = replace(whole, analyses=tuple(ready))
    if part.analyses:
        from causaldsl._execution import prepare
        from causaldsl._running.characteristics import baseline_table

        if not _settings_at_fault(collector.problems):
            with collector.step():
                bound, warnings = prepare(part, read_tables(part, sources), registry)
                warnings += [Problem(f"{each.analysis.name}: {doubt}") for each in bound for doubt in each.warnings]
                if whole.settings.described and whole.main_analysis in part.analyses:
                    baseline_table(whole, bound)
    for name in (each for each in whole.by_table() if each not in sources and (sources or each in absent)):
        reason = f"{absent[name]} does not exist" if name in absent else f"the table `{name}` has no file"
        which = " of the analyses that read it" if part.analyses else ""
        warnings.append(Problem(f"{reason}, so only the text{which} was checked"))
    warnings += [Problem(f"the plugin `{package}` failed to load: {reason}") for package, reason in registry.failures]
    common.warn(warnings)
    collector.finish()
    return plan, bound


def _sources(plan: Plan, arguments: argparse.Namespace) -> tuple[dict[str, Any], dict[str, Path]]:
    """By table: the files to open, and those that the plan names but do not exist yet."""
    own = {} if arguments.no_data else plan._files
    absent = {name: file for name, file in own.items() if not file.exists()}
    given = given_sources(plan._compiled, arguments.data, common.tables_given(arguments))
    return {name: file for name, file in own.items() if name not in absent} | given, absent


def _settings_at_fault(problems: list[Problem]) -> bool:
    """Whether a setting or a `let` is wrong, which would make the data's errors misleading."""
    from causaldsl._language.syntax_errors import STATEMENTS

    lines = [each.span.source.text.split("\n")[each.span.line - 1] for each in problems if each.span]
    return any(line.lstrip().startswith(STATEMENTS) for line in lines)


def _check(arguments: argparse.Namespace) -> int:
    plan, bound = _examine(arguments)
    count = len(plan.analyses)
    sizes = {each.settings.table: each.rows.read for each in bound or ()}
    several = bool(plan._compiled.settings.table_files)
    read = joined(f"{rows:,} rows" + (f" of `{name}`" if several else "") for name, rows in sizes.items())
    scope = f"against {read}" if sizes else "without data"
    common.say([f"ok: {count} {'analysis' if count == 1 else 'analyses'}, checked {scope}"])
    common.say(_labels_wanted(bound) if bound else ())
    return 0


def _labels_wanted(bound: Sequence[Bound]) -> Iterator[str]:
    """With data, since a file may have labels of its own."""
    from causaldsl._render.titles import unlabelled

    if names := unlabelled(bound):
        yield f"note: reports will show {listing(names, 6)} by name; to label one, write"
        yield f'  column {name_text(names[0])} (label = "...", unit = "...", labels = (0: "No", 1: "Yes"))'


def _explain(arguments: argparse.Namespace) -> int:
    from causaldsl._render.explanation import explanation

    plan, bound = _examine(arguments)
    common.emit(explanation(plan._compiled, plan._registry, bound), None)
    return 0
