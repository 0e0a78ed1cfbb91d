"""The records that describe the data beside the estimates: the outcomes and the baseline."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Observed:
    """One outcome in one arm, as it was seen. `events` is for 0/1 outcomes."""

    outcome: str
    arm: str
    n: int
    missing: int
    mean: float | None
    sd: float | None
    events: int | None
    time: float | None = field(default=None, kw_only=True)
    """The total of the time in a model's offset."""


@dataclass(frozen=True)
class GroupObserved(Observed):
    group: str


@dataclass(frozen=True)
class ArmSummary:
    """A variable in one arm, or where `arm` is None in all. A factor or a 0/1 variable has only `counts`."""

    arm: str | None
    n: int
    missing: int
    mean: float | None = None
    sd: float | None = None
    median: float | None = None
    lower_quartile: float | None = None
    upper_quartile: float | None = None
    counts: Mapping[str, int] | None = None


@dataclass(frozen=True)
class Characteristic:
    name: str
    arms: tuple[ArmSummary, ...]


@dataclass(frozen=True)
class Baseline:
    """The population of one analysis, before any row is left out for a missing value."""

    analysis: str
    arms: Mapping[str, int]
    variables: tuple[Characteristic, ...]
    omitted: int = 0
    """Covariates beyond those that are described by default."""
