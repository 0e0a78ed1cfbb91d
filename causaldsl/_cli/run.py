"""The command `run`."""

from __future__ import annotations

import argparse
import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from causaldsl._base.errors import CausalDSLError, printable
from causaldsl._base.files import check_outputs, write_file
from causaldsl._cli import common
from causaldsl._cli.locks import add_command

if TYPE_CHECKING:
    from causaldsl._api import Results, _Ready
    from causaldsl._base.occasions import Occasion


def add_commands(commands: Any) -> None:
    parser = add_command(commands, "run", _run, "run a plan, or the plan in a lock, on data")
    common.add_plan(parser)
    parser.add_argument("--data", metavar="FILE", help="the data, in place of the plan's file; - for standard input")
    common.add_tables(parser)
    common.add_results(parser)
    parser.add_argument("--report", type=Path, metavar="FILE", help="also write a report: .html, or .docx for Word")
    parser.add_argument("--brief", action="store_true", help="in the terminal, show only the main results")
    parser.add_argument("--blind", action="store_true", help="rehearse with the treatment shuffled")
    parser.add_argument("--locked", action="store_true", help="refuse to run if the plan differs from its lock")
    parser.add_argument("--after", type=Path, metavar="LOOK.json", help="the result of the interim look before this")
    parser.add_argument("--final", action="store_true", help="make this look the last, and spend all the alpha left")
    masks = parser.add_mutually_exclusive_group()
    masks.add_argument("--open", action="store_true", help="at a look, show only the arms pooled, and no effect")
    masks.add_argument("--coded", action="store_true", help="at a look, show and report the arms as A and B")
    common.add_workers(parser)
    common.add_force(parser)


def _run(arguments: argparse.Namespace) -> int:
    from causaldsl._api import compile
    from causaldsl._documents.paging import format_of
    from causaldsl._render.tabular import render_csv
    from causaldsl._render.terminal import render_text

    plan = compile(common.plan_source(arguments))
    tables = common.tables_given(arguments)
    inputs = (
        arguments.plan,
        arguments.plan and arguments.plan.with_suffix(".lock"),
        arguments.data,
        arguments.after,
        *tables.values(),
        *plan._files.values(),
    )
    check_outputs((arguments.out, arguments.report), arguments.force, inputs)
    form = format_of(arguments.report)
    with common.output_reserved():
        ready = plan._ready(arguments.data, tables, arguments.locked)
        occasion, look = ready.following(arguments.after, arguments.final, arguments.blind)
        if (arguments.open or arguments.coded) and not look:
            raise CausalDSLError("--open and --coded are for interim looks", help="add `looks` to an analysis")
        if arguments.open and (arguments.out or arguments.format in ("json", "csv")):
            raise CausalDSLError("--open computes no results to write", help="name its report with --report")
        run = partial(ready.run, arguments.jobs, arguments.scheduler, arguments.blind, occasion, look)
        results = None if arguments.open else run()
    if results is None or arguments.coded:
        return _masked(arguments, ready, occasion, results, form)
    record, compiled = results._record, results._plan._compiled
    common.warn(results.warnings)
    failed = [each for each in results if each.error]
    for each in failed:
        print(printable(f"error: {each.name}: {each.error}"), file=sys.stderr)
    common.emit_results(
        arguments,
        partial(render_text, record, compiled, brief=arguments.brief),
        lambda: render_csv(record),
        results.to_dict,
    )
    if arguments.report:
        results.report(arguments.report, force=True)
    return int(bool(failed))


def _masked(
    arguments: argparse.Namespace, ready: _Ready, occasion: Occasion, results: Results | None, form: str
) -> int:
    """The terminal and the report name no arm. Only a file after --out has the results as they are."""
    from causaldsl._documents.hooks import Masks
    from causaldsl._documents.paging import written
    from causaldsl._execution import prepare
    from causaldsl._language.clause import offering
    from causaldsl._render.tabular import render_csv
    from causaldsl._render.terminal import blocks_text, screen

    plan, record = ready.plan._compiled, results._record if results else None
    bound = prepare(plan, ready.tables, ready.plan._registry, arguments.blind)[0]
    document = offering(plan.clauses, Masks)[0].masked_report(plan, bound, occasion, record)
    common.warn(ready.lock.warnings if ready.lock else ())
    text = partial(blocks_text, document.blocks)
    if results and (arguments.out or arguments.format):
        common.emit_results(arguments, text, lambda: render_csv(results._record), results.to_dict)
        common.warn(["results in JSON or CSV name the arms; keep them from those who see only the coded report"])
    else:
        common.emit(text(screen()), None)
    if arguments.report:
        write_file(arguments.report, written(document, form))
    return int(any(each.error for each in results or ()))
