"""The command `reproduce`."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from causaldsl._cli import common
from causaldsl._cli.locks import add_command


def add_commands(commands: Any) -> None:
    parser = add_command(commands, "reproduce", _reproduce, "run a published result again, and compare every number")
    parser.add_argument("results", type=Path, metavar="RESULTS.json", help="the JSON that `run` wrote")
    parser.add_argument("--lock", type=Path, required=True, metavar="X.lock", help="the study's lock")
    parser.add_argument("--data", metavar="FILE", help="the data; by default the file that the plan names")
    common.add_tables(parser)
    common.add_workers(parser)


def _reproduce(arguments: argparse.Namespace) -> int:
    from causaldsl._lifecycle.reproducing import reproduce

    options = {"tables": common.tables_given(arguments), "jobs": arguments.jobs, "scheduler": arguments.scheduler}
    with common.output_reserved():
        found = reproduce(arguments.results, arguments.lock, arguments.data, **options)
    common.told(found)
    return int(not found.ok)
