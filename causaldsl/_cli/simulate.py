"""The command `simulate`."""

from __future__ import annotations

import argparse
import json
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from causaldsl._base.errors import CausalDSLError
from causaldsl._base.files import check_outputs, write_file
from causaldsl._cli import common

if TYPE_CHECKING:
    from causaldsl._simulate.simulation import Simulation


def add_commands(commands: Any) -> None:
    parser = commands.add_parser(
        "simulate",
        help="find a plan's power, bias and coverage under a scenario",
        description="Run a plan on many draws of one of its scenarios. An interrupted command resumes when repeated.",
    )
    common.add_plan(parser)
    parser.add_argument("--n", required=True, action="append", metavar="N,...", help="the sizes of the study")
    parser.add_argument("--reps", type=int, default=1000, metavar="R", help="draws at each size (default: 1000)")
    parser.add_argument("--scenario", metavar="NAME", help="which scenario, if the plan has several")
    parser.add_argument(
        "--set", action="append", default=[], metavar="NAME=V,...", help="a parameter's value, or several to sweep"
    )
    parser.add_argument("--power", type=float, metavar="P", help="also find the n that gives this power, such as 0.8")
    common.add_results(parser)
    parser.add_argument("--report", type=Path, metavar="FILE.html", help="also write a report with the power curves")
    parser.add_argument("--checkpoint", type=Path, metavar="FILE", help="keep the finished draws in this file")
    common.add_workers(parser)
    common.add_force(parser)
    parser.set_defaults(handler=_simulate)


def _numbers(text: str, read: Callable[[str], Any], flag: str, example: str) -> list:
    parts = text.split(",")
    try:
        if any(len(part) > 1 and part[0] == "0" and part.isdigit() for part in parts):
            raise ValueError
        return list(map(read, parts))
    except ValueError:
        cure = f"write `{flag}{example}`, with commas only between the numbers"
        raise CausalDSLError(f"cannot read `{flag}{text}`", help=cure) from None


def _parameters(settings: list[str]) -> dict[str, list[float]]:
    found: dict[str, list[float]] = {}
    for setting in settings:
        name, equals, values = (part.strip() for part in setting.partition("="))
        if not equals or name in found:
            cause = f"`{name}` is set twice" if equals else f"cannot read `--set {setting}`"
            raise CausalDSLError(cause, help="write `--set effect=0.3`, or `--set effect=0,0.3` to sweep")
        found[name] = _numbers(values, float, f"--set {name}=", "0,0.3")
    return found


def _simulate(arguments: argparse.Namespace) -> int:
    from causaldsl._api import compile
    from causaldsl._documents.paging import format_of

    plan = compile(common.plan_source(arguments))
    sizes, parameters = _numbers(",".join(arguments.n), int, "--n ", "200,1000"), _parameters(arguments.set)
    inputs = (arguments.plan, arguments.plan and arguments.plan.with_suffix(".lock"), *plan._files.values())
    check_outputs((arguments.checkpoint,), True, inputs)
    format_of(arguments.report)
    check_outputs((arguments.out, arguments.report), arguments.force, (*inputs, arguments.checkpoint))

    from causaldsl._simulate.study import simulate

    passed = {key: getattr(arguments, key) for key in ("reps", "scenario", "power", "jobs", "scheduler", "checkpoint")}
    with ExitStack() as writing:
        with common.output_reserved():
            simulation = simulate(plan._compiled, plan._registry, n=sizes, set=parameters, until=writing, **passed)
        common.warn(simulation.warnings)
        try:
            _write(arguments, simulation, plan.text)
        except CausalDSLError as error:
            if simulation._resumable:
                rescue = "the draws are kept: repeat the command, with this output or another, and none is run again"
            else:
                common.emit(json.dumps(simulation.to_dict(), indent=2, allow_nan=False) + "\n", None)
                rescue = "the draws could not be kept either, so the results went to standard output as JSON"
            raise CausalDSLError(replace(each, help=f"{each.help}; {rescue}") for each in error.problems) from None
    record = simulation._record
    return int(any(row.failed == record.reps for row in record.results))


def _write(arguments: argparse.Namespace, simulation: Simulation, plan_text: str) -> None:
    from causaldsl._documents.paging import format_of
    from causaldsl._render.terminal import blocks_text
    from causaldsl._simulate.tables import render_csv, simulation_blocks

    record = simulation._record
    common.emit_results(
        arguments,
        lambda room: blocks_text(simulation_blocks(record), room),
        lambda: render_csv(record),
        simulation.to_dict,
    )
    if arguments.report:
        from causaldsl._documents.paging import format_of, written
        from causaldsl._simulate.report import report

        write_file(arguments.report, written(report(record, plan_text), format_of(arguments.report)))
