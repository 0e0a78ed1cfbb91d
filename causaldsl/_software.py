"""The versions that can change a plan's numbers."""

from __future__ import annotations

import functools
import platform
from importlib import metadata

from causaldsl._language.plan import Choice, CompiledPlan
from causaldsl._plugins.registry import CALLER, Registry
from causaldsl._version import VERSION

_LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn")


def software(plan: CompiledPlan, registry: Registry) -> dict[str, str]:
    """The product, Python, the numerical libraries, and each plugin that the plan uses."""
    used = {each.head.name for analysis in plan.analyses for each in analysis.estimand.definitions}
    for choice in (choice for analysis in plan.analyses for choice in analysis.choices()):
        used |= {part.name for part in choice.parts() if isinstance(part, Choice)}
    plugins = {each.package: each.version for each in registry.offers if each.name in used and each.package != CALLER}
    return {"causaldsl": VERSION, "python": platform.python_version(), **_library_versions()} | {
        package: plugins[package] for package in sorted(plugins) if package != "causaldsl"
    }


@functools.cache
def _library_versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in _LIBRARIES}
