"""A run's place among several runs of one plan on a growing table."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Occasion:
    number: int = 1
    final: bool = False
    earlier: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """The JSON of each analysis in the run before, by its name."""
    simulated: bool = False


@dataclass(frozen=True)
class OccasionRecord:
    """What a result says of its place, so that the next run can follow it."""

    number: int
    final: bool
    after: str | None
    """The digest of the result before."""
    amendments: tuple[int, ...]
    """How many the lock had at each run so far."""
    analyses: Mapping[str, str]
    rules: Mapping[str, str]
    """For each analysis that is followed, a hash of what it computes, and one of the rule that judges it."""
    digest: str = ""
    """Of the whole result."""
