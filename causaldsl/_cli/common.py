"""What the commands share: naming a plan, and where output goes."""

from __future__ import annotations

import argparse
import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

from causaldsl._base.errors import CausalDSLError, Problem, printable
from causaldsl._base.files import write_file


def add_plan(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("plan", nargs="?", type=Path, metavar="PLAN", help="a .cdsl file")
    parser.add_argument(
        "-e", dest="text", action="append", metavar="TEXT", help="plan text in place of PLAN; repeat it for more lines"
    )


def plan_source(arguments: argparse.Namespace) -> str | Path:
    """The text after `-e`, or the plan's path."""
    if (arguments.plan is None) == (arguments.text is None):
        raise CausalDSLError("give one plan", help='name a file, or write its text: -e "ate(Y) ~ adjust(X)"')
    return arguments.plan or "\n".join(arguments.text)


def add_tables(parser: argparse.ArgumentParser, purpose: str = "a further table, in place of the plan's file") -> None:
    parser.add_argument(
        "--table", action="append", default=[], metavar="NAME=FILE", help=f"{purpose}; repeat it for more"
    )


def tables_given(arguments: argparse.Namespace) -> dict[str, str]:
    files: dict[str, str] = {}
    for each in arguments.table:
        name, _, file = each.partition("=")
        if not name or not file:
            raise CausalDSLError(f"--table {each} does not name a table and its file", help="write --table NAME=FILE")
        if name in files:
            raise CausalDSLError(f"--table gives `{name}` twice", help="remove one")
        files[name] = file
    return files


def add_results(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--format", choices=("table", "json", "csv"), help="default: by the ending of --out, or else table"
    )
    parser.add_argument(
        "--out", type=_results_file, metavar="FILE", help="write the results here, not to standard output"
    )


def _results_file(name: str) -> Path:
    if (path := Path(name)).suffix.lower() in (".docx", ".html", ".htm"):
        raise CausalDSLError(f"--out writes text, JSON or CSV, which {path} is not", help=f"write --report {path}")
    return path


def emit_results(
    arguments: argparse.Namespace, table: Callable[[int], str], csv: Callable[[], str], values: Callable[[], object]
) -> None:
    """Write the results in the format that was asked for. `table` is told how many columns it may fill."""
    from causaldsl._render.terminal import PIPE, screen

    chosen = arguments.format or (arguments.out and arguments.out.suffix.lower()[1:])
    if chosen == "json":
        emit(json.dumps(values(), indent=2, allow_nan=False) + "\n", arguments.out)
    else:
        emit(csv() if chosen == "csv" else table(PIPE if arguments.out else screen()), arguments.out)


def add_force(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--force", action="store_true", help="replace output files that exist")


def add_workers(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--jobs", type=int, metavar="N", help="processes to use; 0 for one a core (default: 1)")
    parser.add_argument("--scheduler", metavar="ADDR", help="run on the Dask scheduler at this address")


@contextmanager
def output_reserved() -> Iterator[None]:
    """Send whatever a plugin or its library prints to standard error, so that standard output holds only results."""
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)


def emit(text: str, path: Path | None) -> None:
    """Results go to the file, or to standard output."""
    if path is not None:
        write_file(path, text)
        return
    try:
        sys.stdout.write(text)
        sys.stdout.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python would try again as it exits.
        raise CausalDSLError(f"cannot write the output: {error.strerror}", help="check where it is sent") from None


def say(lines: Iterable[str]) -> None:
    emit("".join(f"{printable(line)}\n" for line in lines), None)


def warn(warnings: Iterable[Problem | str]) -> None:
    for each in warnings:
        print(each.render("warning") if isinstance(each, Problem) else f"warning: {printable(each)}", file=sys.stderr)


def told(account: Any) -> None:
    """What a step of the life cycle gave back."""
    warn(account._doubts)
    say(account._lines)
