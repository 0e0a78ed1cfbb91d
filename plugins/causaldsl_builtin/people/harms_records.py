"""The records of a table of harms."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

ANY = "any"


@dataclass(frozen=True)
class ArmHarm:
    """The counts have no weights. A treated arm has its difference in risk from control."""

    arm: str
    n: int
    people: int
    """Those with at least one event."""
    events: int
    risk: float
    worst: Mapping[str, int]
    """The people by their worst severity, from the mildest."""
    difference: float | None = None
    lower: float | None = None
    upper: float | None = None


@dataclass(frozen=True)
class Harm:
    """One row of the table. Control is the first of its arms."""

    outcome: str
    path: tuple[str, ...]
    """Its class, and so on down to itself. It is empty for any event."""
    arms: tuple[ArmHarm, ...]

    @property
    def title(self) -> str:
        return self.path[-1] if self.path else "Any event"
