"""The versions and the code that can change a plan's numbers."""

from __future__ import annotations

import functools
import hashlib
import inspect
import platform
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

from causaldsl._language.plan import Analysis, CompiledPlan
from causaldsl._language.records import Record, parts
from causaldsl._plugins import nesting
from causaldsl._plugins.registry import CALLER, PRODUCT, Offer, Registry
from causaldsl._version import VERSION

_LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn")


def used_offers(analyses: Sequence[Analysis], registry: Registry) -> tuple[Offer, ...]:
    """What the analyses take from plugins, and the learners that the engine falls back on."""
    names = {"glm", "mean", "test", "no_effect"}
    names |= {each.head.name for one in analyses for each in one.estimand.definitions}
    names |= {analysis.procedure.name for analysis in analyses}
    names |= {call.name for analysis in analyses for call in analysis.estimand.primitives}
    names |= {part.name for analysis in analyses for part in parts(analysis.clauses) if isinstance(part, Record)}
    return tuple(offer for offer in registry.offers if offer.name in names)


def software(plan: CompiledPlan, registry: Registry) -> dict[str, str]:
    """The product, Python, the numerical libraries, each plugin that the plan uses, and the libraries behind those."""
    own = {"causaldsl": VERSION, "python": platform.python_version(), **_library_versions()}
    others: dict[str, str] = {}
    for offer in (each for each in used_offers(plan.analyses, registry) if each.package != PRODUCT):
        plugin = {} if offer.package == CALLER else {offer.package: offer.version}
        names = [*(name for each in plugin for name in _requirements(each)), *_packages_behind(offer.value)]
        others |= dict(filter(None, map(_installed, names))) | plugin
    return own | {name: others[name] for name in sorted(others) if name not in own}


@functools.cache
def _installed(name: str) -> tuple[str, str] | None:
    """A package's name, as it spells it, and its version."""
    try:
        details = metadata.metadata(name)
    except metadata.PackageNotFoundError:
        return None
    return details["Name"], details["Version"]


@functools.cache
def _requirements(package: str) -> tuple[str, ...]:
    """What a plugin declares that it needs, apart from its extras."""
    declared = metadata.requires(package) if _installed(package) else None
    needed = (each for each in declared or () if not re.search(r";.*\bextra\b", each))
    names = (re.split(r"[^\w.-]", each.strip())[0] for each in needed)
    return tuple(package for name in names for package in _packages_of(name))


def _packages_behind(declaration: object) -> list[str]:
    """The packages that define a declaration's classes, functions and models, whether or not it declares them."""
    things = (thing for function in functions_of(declaration).values() for thing in _made_of(function))
    modules = {str(getattr(each, "__module__", None) or getattr(each, "__name__", "")) for each in things}
    tops = {each.partition(".")[0] for each in modules} - {"", "__main__", "sklearn", *sys.stdlib_module_names}
    return [package for top in sorted(tops) for package in _packages_of(top)]


def _made_of(thing: Any) -> Iterator[Any]:
    """The classes, functions and modules that it is, holds or names."""
    if isinstance(thing, functools.partial):
        for each in (thing.func, *thing.args, *thing.keywords.values()):
            yield from _made_of(each)
    elif inspect.isclass(thing):
        yield from thing.__mro__
    elif inspect.isfunction(thing):
        named = (thing.__globals__.get(name) for name in thing.__code__.co_names)
        yield from (thing, *(each for each in named if inspect.isclass(each) or inspect.ismodule(each)))
    else:
        yield from (kind for model in nesting.every_model(thing) for kind in type(model).__mro__)


@functools.cache
def _packages_of(name: str) -> tuple[str, ...]:
    """The package of that name, or else those with a module of that name, as `xgboost-cpu` has `xgboost`."""
    return (name,) if _installed(name) else tuple(_by_module().get(name, ()))


_by_module = functools.cache(metadata.packages_distributions)


def functions_of(declaration: object) -> dict[str, Callable[..., Any]]:
    """The classes and functions that a plugin's declaration holds, by field."""
    return {key: value for key, value in getattr(declaration, "__dict__", {}).items() if callable(value)}


def code_digest(offer: Offer) -> str:
    """The SHA-256 of the Python files of the plugin, and of the modules that define what it offers.

    It depends on neither the files' folder nor their line ends.
    """
    files = set(_plugin_files(offer.package))
    for function in functions_of(offer.value).values():
        while isinstance(function, functools.partial):
            function = function.func
        module = sys.modules.get(getattr(function, "__module__", ""))
        if path := getattr(module, "__file__", None):
            files.add(Path(path).resolve())
    contents = (each.read_bytes().replace(b"\r\n", b"\n") for each in files if each.is_file())
    return hashlib.sha256(b"".join(sorted(hashlib.sha256(each).digest() for each in contents))).hexdigest()


@functools.cache
def _plugin_files(package: str) -> tuple[Path, ...]:
    files: list[Path] = []
    for entry in metadata.entry_points(group="causaldsl"):
        if (entry.dist.name if entry.dist else entry.name) == package:
            top = sys.modules.get(entry.module.partition(".")[0])
            files += [each for folder in getattr(top, "__path__", ()) for each in Path(folder).rglob("*.py")]
            files += map(Path, filter(None, [getattr(top, "__file__", None)]))
    return tuple(each.resolve() for each in files)


@functools.cache
def _library_versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in _LIBRARIES}
