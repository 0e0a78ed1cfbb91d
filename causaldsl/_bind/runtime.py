"""What a run lends to its parts."""

from __future__ import annotations

from dataclasses import dataclass

from causaldsl._parallel.workers import Workers
from causaldsl._plugins.registry import Registry


@dataclass(frozen=True, eq=False)
class Runtime:
    registry: Registry
    workers: Workers
    diagnostics: bool = True
    """False in a simulation, which has no use for them."""
