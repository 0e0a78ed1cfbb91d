"""The command `run`."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import Any

from causaldsl._base.errors import printable
from causaldsl._cli import common
from causaldsl._cli.locks import add_command


def add_commands(commands: Any) -> None:
    parser = add_command(commands, "run", _run, "run a plan, or the plan in a lock, on data")
    common.add_plan(parser)
    parser.add_argument("--data", metavar="FILE", help="the data, in place of the plan's file; - for standard input")
    common.add_tables(parser)
    common.add_results(parser)
    parser.add_argument("--report", type=Path, metavar="FILE", help="also write a report: .html, or .docx for Word")
    parser.add_argument("--blind", action="store_true", help="rehearse with the treatment shuffled")
    parser.add_argument("--locked", action="store_true", help="refuse to run if the plan differs from its lock")
    common.add_workers(parser)
    common.add_force(parser)


def _run(arguments: argparse.Namespace) -> int:
    from causaldsl._api import compile
    from causaldsl._render.tabular import render_csv
    from causaldsl._render.terminal import render_text

    plan = compile(common.plan_source(arguments))
    tables = common.tables_given(arguments)
    inputs = (
        arguments.plan,
        arguments.plan and arguments.plan.with_suffix(".lock"),
        arguments.data,
        *tables.values(),
        *plan._files.values(),
    )
    common.check_outputs((arguments.out, arguments.report), arguments.force, inputs)
    form = common.report_format(arguments.report)
    with common.output_reserved():
        results = plan._run(
            arguments.data, arguments.jobs, arguments.scheduler, arguments.blind, arguments.locked, tables
        )
    record, compiled = results._record, results._plan._compiled
    common.warn(results.warnings)
    failed = [each for each in results if each.error]
    for each in failed:
        print(printable(f"error: {each.name}: {each.error}"), file=sys.stderr)
    common.emit_results(arguments, lambda: render_text(record, compiled), lambda: render_csv(record), results.to_dict)
    if arguments.report:
        from causaldsl._documents.paging import written
        from causaldsl._documents.report import report

        common.write_file(arguments.report, written(report(record, compiled, results._plan._registry, plan.text), form))
    return int(bool(failed))
