"""The versions and the code that can change a plan's numbers."""

from __future__ import annotations

import functools
import hashlib
import platform
import sys
from collections.abc import Callable, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

from causaldsl._language.plan import Analysis, CompiledPlan
from causaldsl._language.records import Record, parts
from causaldsl._plugins.registry import CALLER, PRODUCT, Offer, Registry
from causaldsl._version import VERSION

_LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn")


def used_offers(analyses: Sequence[Analysis], registry: Registry) -> tuple[Offer, ...]:
    """What the analyses take from plugins, and the learners that the engine falls back on."""
    names = {"glm", "mean", "test", "no_effect"}
    names |= {each.head.name for one in analyses for each in one.estimand.definitions}
    names |= {call.name for analysis in analyses for call in analysis.estimand.primitives}
    names |= {part.name for analysis in analyses for part in parts(analysis.clauses) if isinstance(part, Record)}
    return tuple(offer for offer in registry.offers if offer.name in names)


def software(plan: CompiledPlan, registry: Registry) -> dict[str, str]:
    """The product, Python, the numerical libraries, and each plugin that the plan uses."""
    plugins = {each.package: each.version for each in used_offers(plan.analyses, registry)}
    return {"causaldsl": VERSION, "python": platform.python_version(), **_library_versions()} | {
        package: plugins[package] for package in sorted(plugins) if package not in (PRODUCT, CALLER)
    }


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
