"""The versions that can change a plan's numbers."""

from __future__ import annotations

import functools
import platform
from collections.abc import Sequence
from importlib import metadata

from causaldsl._language.plan import Analysis, Choice, CompiledPlan
from causaldsl._plugins.registry import CALLER, Offer, Registry
from causaldsl._version import VERSION

_LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn")


def used_offers(analyses: Sequence[Analysis], registry: Registry) -> tuple[Offer, ...]:
    """What the analyses take from plugins, and the learners that the engine falls back on."""
    names = {"glm", "mean", "no_effect"} | {each.head.name for one in analyses for each in one.estimand.definitions}
    for choice in (choice for analysis in analyses for choice in analysis.choices()):
        names |= {part.name for part in choice.parts() if isinstance(part, Choice)}
    return tuple(offer for offer in registry.offers if offer.name in names)


def software(plan: CompiledPlan, registry: Registry) -> dict[str, str]:
    """The product, Python, the numerical libraries, and each plugin that the plan uses."""
    plugins = {each.package: each.version for each in used_offers(plan.analyses, registry)}
    return {"causaldsl": VERSION, "python": platform.python_version(), **_library_versions()} | {
        package: plugins[package] for package in sorted(plugins) if package not in ("causaldsl", CALLER)
    }


@functools.cache
def _library_versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in _LIBRARIES}
