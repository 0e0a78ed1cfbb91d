"""The commands `check` and `explain`."""

from __future__ import annotations

import argparse
import sys
from typing import TYPE_CHECKING, Any

from causaldsl._bind.bound import Bound
from causaldsl._cli import common
from causaldsl._errors import Collector, Problem, printable

if TYPE_CHECKING:
    from causaldsl._api import Plan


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
        parser.set_defaults(handler=handler)


def _examine(arguments: argparse.Namespace) -> tuple[Plan, list[Bound] | None]:
    """The plan, and its analyses with their data if there are any. The text's and the data's errors come together."""
    from causaldsl._api import Plan, source_of
    from causaldsl._language.compiler import compile_what_stands
    from causaldsl._plugins.registry import installed

    text, path = source_of(common.plan_source(arguments))
    collector, registry = Collector(), installed()
    plan = Plan(text, path, compile_what_stands(text, str(path or "plan"), registry, collector), registry)
    own_file = None if arguments.no_data else plan._data_file
    bound, warnings = None, list(plan._compiled.warnings)
    if arguments.data or (own_file and own_file.exists()):
        from causaldsl._engine.characteristics import baseline_table
        from causaldsl._execution import prepare

        if not _settings_at_fault(collector.problems):
            with collector.step():
                bound, warnings = prepare(plan._compiled, plan._read(arguments.data), registry)
                warnings += [Problem(f"{each.analysis.name}: {doubt}") for each in bound for doubt in each.warnings]
                if bound and plan._compiled.settings.described:
                    baseline_table(plan._compiled, bound)
    elif own_file:
        warnings.append(Problem(f"{own_file} does not exist, so only the text was checked"))
    warnings += [Problem(f"the plugin `{package}` failed to load: {reason}") for package, reason in registry.failures]
    common.warn(warnings)
    collector.finish()
    return plan, bound


def _settings_at_fault(problems: list[Problem]) -> bool:
    """Whether a setting or a `let` is wrong, which would make the data's errors misleading."""
    from causaldsl._language.syntax_errors import STATEMENTS

    lines = [each.span.source.text.split("\n")[each.span.line - 1] for each in problems if each.span]
    return any(line.lstrip().startswith(STATEMENTS) for line in lines)


def _check(arguments: argparse.Namespace) -> int:
    plan, bound = _examine(arguments)
    count = len(plan.analyses)
    scope = "without data" if bound is None else f"against {bound[0].rows.read:,} rows"
    print(printable(f"ok: {count} {'analysis' if count == 1 else 'analyses'}, checked {scope}"))
    return 0


def _explain(arguments: argparse.Namespace) -> int:
    from causaldsl._render.explanation import explanation

    plan, bound = _examine(arguments)
    sys.stdout.write(explanation(plan._compiled, plan._registry, bound))
    return 0
