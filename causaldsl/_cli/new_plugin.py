"""The command `new-plugin`."""

from __future__ import annotations

import argparse
import os
import re
from importlib import resources
from pathlib import Path
from typing import Any

from causaldsl._base.errors import CausalDSLError
from causaldsl._base.files import write_file
from causaldsl._cli import common

_FILES = {"pyproject.toml": "project", "causaldsl_{}.py": "learner", "test_{}.py": "test"}
"""Each with its template."""


def add_commands(commands: Any) -> None:
    summary = "write a package with one learner and its test"
    parser = commands.add_parser("new-plugin", help=summary, description=summary.capitalize() + ".")
    parser.add_argument("name", metavar="NAME", help="the learner's name in a plan")
    parser.add_argument("folder", nargs="?", type=Path, metavar="DIR", help="a new folder; default: causaldsl-NAME")
    parser.set_defaults(handler=_new_plugin)


def _new_plugin(arguments: argparse.Namespace) -> int:
    name = _learner_name(arguments.name)
    package = f"causaldsl-{name.replace('_', '-')}"
    folder = arguments.folder or Path(package)
    if os.path.lexists(folder) and not (folder.is_dir() and not any(folder.iterdir())):
        raise CausalDSLError(f"{folder} exists, and `new-plugin` replaces nothing", help="name a new or empty folder")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise CausalDSLError(f"cannot make the folder {folder}: {error.strerror}", help="name another") from None
    for file, template in _FILES.items():
        text = resources.files(__package__).joinpath(f"new_plugin.{template}.txt").read_text(encoding="utf-8")
        write_file(folder / file.format(name), text.replace("$name", name).replace("$package", package))
        common.say([f"wrote {folder / file.format(name)}"])
    common.say([f"next: cd {folder} && pip install -e . && pytest"])
    return 0


def _learner_name(given: str) -> str:
    """`causaldsl-my-model` and `my-model` both name the learner `my_model`."""
    from causaldsl._language.printer import name_text
    from causaldsl._plugins.registry import installed

    name = given.replace("-", "_").removeprefix("causaldsl_")
    if not re.fullmatch(r"[A-Za-z]\w*(?<!_)", name, re.ASCII) or name_text(name) != name:
        cure = "use letters, digits and underscores, start with a letter, and avoid the language's own words"
        raise CausalDSLError(f"`{given}` cannot be a learner's name", help=cure)
    if offers := installed().candidates(("learner",), name):
        raise CausalDSLError(f"{offers[0].package} already has a learner named `{name}`", help="choose another name")
    if name.lower() in ("builtin", "grammar", "specs"):
        raise CausalDSLError(f"`causaldsl_{name}` is one of causaldsl's own modules", help="choose another name")
    return name
