"""What the commands share: naming a plan, and writing output without losing anything."""

from __future__ import annotations

import argparse
import json
import os
import re
import stat
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path

from causaldsl._base.errors import CausalDSLError, Problem, printable

_PROTECTED = {".cdsl": "plan", ".lock": "lock"}
_NOT_WRITTEN = "pdf xlsx xls ods png jpg svg doc rtf odt pptx parquet rds rdata dta sav xpt sas7bdat zip gz"
"""Endings that promise a format which no command writes."""
_LOCK_START = re.compile(rb'\{\s*"format": \d+,\s*"head": "')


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
    arguments: argparse.Namespace, table: Callable[[], str], csv: Callable[[], str], values: Callable[[], object]
) -> None:
    """Write the results in the format that was asked for."""
    chosen = arguments.format or (arguments.out and arguments.out.suffix.lower()[1:])
    if chosen == "json":
        emit(json.dumps(values(), indent=2, allow_nan=False) + "\n", arguments.out)
    else:
        emit(csv() if chosen == "csv" else table(), arguments.out)


def report_format(path: Path | None) -> str:
    """Word or HTML. A missing package is found before any work is done."""
    if path is None or path.suffix.lower() != ".docx":
        return "html"
    from causaldsl._documents.word import require_word

    require_word()
    return "docx"


def add_force(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--force", action="store_true", help="replace output files that exist")


def add_workers(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--jobs", type=int, metavar="N", help="processes to use; 0 for one a core (default: 1)")
    parser.add_argument("--scheduler", metavar="ADDR", help="run on the Dask scheduler at this address")


def check_outputs(
    paths: Iterable[Path | None], force: bool, inputs: Iterable[str | Path | None] = (), writes_plan: bool = False
) -> None:
    """Refuse, before any work is done, to write where something would be lost."""
    taken = {_identity(each) for each in inputs if each}
    for path in filter(None, paths):
        if _identity(path.absolute()) in taken:
            raise CausalDSLError(f"{path} is already an input or output of this command", help="choose another name")
        taken.add(_identity(path.absolute()))
        if (kind := _protected(path)) and not (writes_plan and kind == "plan"):
            raise CausalDSLError(f"{path} names a {kind}, which no output may replace", help="choose another name")
        if path.suffix.lower()[1:] in _NOT_WRITTEN.split():
            cure = "results are text, JSON or CSV, and a report is Word or HTML, which a browser prints as PDF"
            raise CausalDSLError(f"cannot write a {path.suffix} file", help=cure)
        if os.path.isdir(path) or not os.path.isdir(path.parent):
            raise CausalDSLError(f"cannot write {path}", help="name a file in a folder that exists")
        if os.path.isfile(path) and not force:
            raise CausalDSLError(f"{path} exists", help="add --force to replace it, or choose another name")
        _check_writable(path)


def _check_writable(path: Path) -> None:
    """By trying, since permissions do not tell of a read-only disk or of a name that is too long."""
    try:
        with suppress(FileNotFoundError):
            if not stat.S_ISREG(path.stat().st_mode):
                return
        draft = _draft_of(Path(os.path.realpath(path)))
        draft.touch()
        draft.unlink()
    except OSError as error:
        raise _unwritable(path, error) from None


def _draft_of(target: Path) -> Path:
    return target.with_name(f".{target.name[:50]}.{os.getpid()}.part")


def _unwritable(path: Path, error: OSError) -> CausalDSLError:
    cure = "check the folder, its permissions and its free space"
    return CausalDSLError(f"cannot write {path}: {error.strerror}", help=cure)


def _identity(name: str | Path) -> object:
    """The same for every name of one file: through links, in another case, or as standard input."""
    try:
        status = os.fstat(0) if str(name) == "-" else os.stat(name)
        if status.st_ino and stat.S_ISREG(status.st_mode):
            return status.st_dev, status.st_ino
    except OSError:
        pass
    except ValueError:  # The name has a zero byte.
        return name
    return os.path.realpath(name)


def _protected(path: Path) -> str | None:
    """Whether the path is a plan's or a lock's, of this command or any other. A lock is known under any name."""
    for name in (path, Path(os.path.realpath(path))):
        if kind := _PROTECTED.get(name.suffix.lower()):
            return kind
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return "lock" if _LOCK_START.search(file.read(256)) else None
    return None


def write_file(path: Path, content: str | bytes) -> None:
    """Replace the file whole or not at all."""
    data = content.encode("utf-8", "backslashreplace") if isinstance(content, str) else content
    target = Path(os.path.realpath(path))
    draft = _draft_of(target)
    try:
        if path.exists() and not path.is_file():
            path.write_bytes(data)
            return
        draft.write_bytes(data)
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        raise _unwritable(path, error) from None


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
