"""What the commands share: naming a plan, and writing output without losing anything."""

from __future__ import annotations

import argparse
import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path

from causaldsl._errors import CausalDSLError, Problem, printable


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


def add_results(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--format", choices=("table", "json", "csv"), help="default: by the ending of --out, or else table"
    )
    parser.add_argument("--out", type=Path, metavar="FILE", help="write the results here, not to standard output")


def emit_results(
    arguments: argparse.Namespace, table: Callable[[], str], csv: Callable[[], str], values: Callable[[], object]
) -> None:
    """Write the results in the format that was asked for."""
    chosen = arguments.format or (arguments.out and arguments.out.suffix.lower()[1:])
    if chosen == "json":
        emit(json.dumps(values(), indent=2, allow_nan=False) + "\n", arguments.out)
    else:
        emit(csv() if chosen == "csv" else table(), arguments.out)


def add_force(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--force", action="store_true", help="replace output files that exist")


def add_workers(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--jobs", type=int, metavar="N", help="processes to use; 0 for one a core (default: 1)")
    parser.add_argument("--scheduler", metavar="ADDR", help="run on the Dask scheduler at this address")


def check_outputs(paths: Iterable[Path | None], force: bool, inputs: Iterable[str | Path | None] = ()) -> None:
    """Refuse, before any work is done, to write where something would be lost."""
    taken = {Path(each).resolve() for each in inputs if each}
    for path in filter(None, paths):
        if path.resolve() in taken:
            raise CausalDSLError(f"{path} is already an input or output of this command", help="choose another name")
        taken.add(path.resolve())
        if path.suffix.lower() in (".pdf", ".xlsx", ".xls", ".png"):
            cure = "results are text, JSON or CSV, and a report is HTML, which a browser prints as PDF"
            raise CausalDSLError(f"cannot write a {path.suffix} file", help=cure)
        if path.is_dir() or not path.parent.is_dir():
            raise CausalDSLError(f"cannot write {path}", help="name a file in a folder that exists")
        if path.is_file() and not force:
            raise CausalDSLError(f"{path} exists", help="add --force to replace it, or choose another name")


def write_file(path: Path, content: str | bytes) -> None:
    """Replace the file whole or not at all."""
    data = content.encode("utf-8", "backslashreplace") if isinstance(content, str) else content
    target = path.resolve()
    draft = target.with_name(f".{target.name}.{os.getpid()}.part")
    try:
        if path.exists() and not path.is_file():
            path.write_bytes(data)
            return
        draft.write_bytes(data)
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise CausalDSLError(
            f"cannot write {path}: {error.strerror}", help="check the folder and its permissions"
        ) from None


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
    if path is None:
        sys.stdout.write(text)
    else:
        write_file(path, text)


def warn(warnings: Iterable[Problem | str]) -> None:
    for each in warnings:
        print(each.render("warning") if isinstance(each, Problem) else f"warning: {printable(each)}", file=sys.stderr)
