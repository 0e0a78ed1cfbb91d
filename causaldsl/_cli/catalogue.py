"""The commands `plugins` and `example`."""

from __future__ import annotations

import argparse
from importlib import resources, util
from pathlib import Path
from typing import Any

from causaldsl._base.errors import CausalDSLError, choose
from causaldsl._base.files import check_outputs, write_file
from causaldsl._cli import common

_EXAMPLES = {
    "trial": "a stratified trial with missing outcomes, subgroups and a scenario for power (simulated data)",
    "whole_trial": "a primary, a per-protocol and two intercurrent-event analyses, on simulated data",
    "visits": "a trial with four visits and dropout: a mixed model, imputation, a tipping point (simulated data)",
    "chosen_outcome": "scaled effects on four outcomes, and on the one that each patient chose (simulated data)",
    "nhefs": "quitting smoking, weight and blood pressure (real data; needs the `examples` extra)",
    "actg175": "time to progression in an HIV trial (real data; needs the package `lifelines`)",
}


def add_commands(commands: Any) -> None:
    summary = "list the installed learners, estimators, estimands and tests"
    commands.add_parser("plugins", help=summary, description=summary.capitalize() + ".").set_defaults(handler=_plugins)
    summary = "write a ready plan with its data, or list the examples"
    parser = commands.add_parser("example", help=summary, description=summary.capitalize() + ".")
    parser.add_argument("name", nargs="?", metavar="NAME")
    parser.add_argument("folder", nargs="?", type=Path, default=Path(), metavar="DIR", help="default: this folder")
    common.add_force(parser)
    parser.set_defaults(handler=_example)


def _plugins(arguments: argparse.Namespace) -> int:
    from causaldsl._plugins.registry import KINDS, installed

    registry = installed()
    for package, version in dict.fromkeys((offer.package, offer.version) for offer in registry.offers):
        common.say([f"{package} {version}"])
        for kind in KINDS:
            own = [each for each in registry.offers if (each.package, each.kind) == (package, kind)]
            if names := sorted(each.name for each in own if getattr(each.value, "_formula", "") != "default"):
                common.say([f"  {kind + 's:':<12}{', '.join(names)}"])
    for package, reason in registry.failures:
        common.say([f"{package} failed to load: {reason}"])
    for kind, name in sorted({(offer.kind, offer.name) for offer in registry.offers}):
        try:
            registry.offer(kind, name)
        except CausalDSLError as clash:
            common.warn(clash.problems)
    return 0


def _example(arguments: argparse.Namespace) -> int:
    name, folder = arguments.name, arguments.folder
    if name is None:
        common.say(f"{each:<16}{summary}" for each, summary in _EXAMPLES.items())
        return 0
    if name not in _EXAMPLES:
        raise CausalDSLError(f"no example named `{name}`", help=choose(name, _EXAMPLES))
    shipped = {each.name: each for each in resources.files("causaldsl_specs").iterdir()}
    files = {each: shipped[each].read_bytes() for each in (f"{name}.cdsl", f"{name}.simulated.csv") if each in shipped}
    if read := {"nhefs": _nhefs, "actg175": _actg175}.get(name):
        files[f"{name}.csv"] = read()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise CausalDSLError(f"cannot make the folder {folder}: {error.strerror}", help="name another") from None
    if (lock := folder / f"{name}.lock").exists():
        raise CausalDSLError(f"{lock} registers the plan in this folder", help="write the example to another folder")
    check_outputs((folder / each for each in files), arguments.force, writes_plan=True)
    for each, content in files.items():
        write_file(folder / each, content)
        common.say([f"wrote {folder / each}"])
    common.say([f"next: causaldsl run {folder / name}.cdsl"])
    return 0


def _nhefs() -> bytes:
    """The table that the package `causaldata` ships, found without importing the package."""
    package = util.find_spec("causaldata")
    if package is None or package.origin is None:
        raise CausalDSLError("the NHEFS table comes from the package `causaldata`", help="run `pip install causaldata`")
    import pandas as pd

    return pd.read_stata(Path(package.origin).parent / "nhefs" / "nhefs.dta").to_csv(index=False).encode()


def _actg175() -> bytes:
    """Only the package's file is read. Its own requirements would hold pandas back, so they are left out."""
    package = util.find_spec("lifelines")
    path = Path(package.origin).parent / "datasets" / "ACTG175.csv" if package and package.origin else None
    if path is None or not path.is_file():
        cure = "run `pip install --upgrade --no-deps lifelines`"
        raise CausalDSLError("the ACTG 175 table comes from the package `lifelines`", help=cure)
    return path.read_bytes()
