"""The commands `init` and `lsp`."""

from __future__ import annotations

import argparse
import os
import sys
from importlib import util
from pathlib import Path
from typing import Any

from causaldsl._base.errors import CausalDSLError
from causaldsl._cli import common


def add_commands(commands: Any) -> None:
    summary = "draft a commented plan from a table's columns"
    parser = commands.add_parser("init", help=summary, description=summary.capitalize() + ".")
    parser.add_argument("data", metavar="DATA", help="a data file")
    parser.add_argument(
        "--out", type=Path, metavar="PLAN", help="a new .cdsl file, or - to print; default: DATA's name, in this folder"
    )
    parser.add_argument("--options", metavar="TEXT", help="options of the `data` statement, such as 'sheet = 2'")
    parser.set_defaults(handler=_init)
    summary = "serve an editor over standard input and output"
    parser = commands.add_parser("lsp", help=summary, description=summary.capitalize() + ".")
    parser.add_argument("--stdio", action="store_true", help="accepted for the editors that pass it")
    parser.set_defaults(handler=_lsp)


def _init(arguments: argparse.Namespace) -> int:
    from causaldsl._api import compile
    from causaldsl._data.read import read_table
    from causaldsl._editor.draft import draft
    from causaldsl._language.printer import quoted

    if arguments.data == "-":
        raise CausalDSLError("a draft names its data file, so it cannot come from standard input", help="name the file")
    data = Path(os.path.expanduser(arguments.data))
    path = arguments.out or Path(f"{data.name.lstrip('.').partition('.')[0] or 'plan'}.cdsl")
    if str(path) != "-":
        _check_new(path)
    named = _as_seen_from(path.parent, data)
    statement = f"data {quoted(named)}" + (f" ({arguments.options})" if arguments.options else "")
    options = compile(f"{statement}\nate(Y) ~ adjust()")._compiled.settings.data_options
    try:
        text = draft(read_table(arguments.data, dict(options), written=named), statement)
    except CausalDSLError as error:
        if "`data " not in error.brief:
            raise
        cure = "`init` takes what is in those brackets as --options '...'"
        raise CausalDSLError(error.problems[0].message, help=f"{error.problems[0].help}; {cure}") from None
    if str(path) == "-":
        common.emit(text, None)
        return 0
    try:
        with path.open("x", encoding="utf-8", errors="backslashreplace") as file:
            file.write(text)
    except OSError as error:
        raise CausalDSLError(f"cannot write {path}: {error.strerror}", help="name another with --out") from None
    common.say([f"wrote {path}"])
    common.say([f"next: make the choices marked CHOOSE, then: causaldsl check {path}"])
    return 0


def _check_new(path: Path) -> None:
    if path.suffix != ".cdsl":
        raise CausalDSLError(f"{path} is not a plan's name", help="end it with .cdsl")
    if os.path.lexists(path):
        raise CausalDSLError(f"{path} exists, and `init` never replaces a file", help="name another with --out")
    if os.path.lexists(lock := path.with_suffix(".lock")):
        raise CausalDSLError(f"{lock} registers a plan of that name", help="name another with --out")


def _as_seen_from(folder: Path, data: Path) -> str:
    """A plan names its data relative to itself, unless the user gave a whole path to somewhere else."""
    try:
        relative = Path(os.path.relpath(data.parent.resolve(), folder.resolve()), data.name)
    except ValueError:  # They are on different drives.
        return data.absolute().as_posix()
    return (data if data.is_absolute() and ".." in relative.parts else relative).as_posix()


def _lsp(arguments: argparse.Namespace) -> int:
    if util.find_spec("pygls") is None:
        cure = 'run `pip install ".[editor]"` in the causaldsl checkout'
        raise CausalDSLError("the language server needs pygls, which is not installed", help=cure)
    with os.fdopen(os.dup(1), "wb") as outgoing, common.output_reserved():
        from causaldsl._editor.server import serve

        serve(sys.stdin.buffer, outgoing)
    return 0
