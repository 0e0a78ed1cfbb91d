"""The records that describe follow-up and composites beside the estimates."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class EventCurve:
    """Survival over time, or where events compete the cumulative incidence, with pointwise confidence limits."""

    times: tuple[float, ...]
    estimates: tuple[float, ...]
    lower: tuple[float | None, ...]
    upper: tuple[float | None, ...]


@dataclass(frozen=True)
class ArmFollowUp:
    """One time to event in one arm. The counts have no weights."""

    outcome: str
    arm: str
    n: int
    events: int
    competing: int | None
    """None where no event competes."""
    censored: int
    person_time: float
    median_follow_up: float | None = None
    """By the reverse Kaplan-Meier method."""
    median_time: float | None = None
    """To any event. None where fewer than half have one."""
    at_risk: tuple[tuple[float, int], ...] = ()
    """Times, each with the number still followed."""
    unadjusted: EventCurve | None = None
    adjusted: EventCurve | None = None


@dataclass(frozen=True)
class ComponentWins:
    """The pairs that one component of a ranked outcome decides."""

    outcome: str
    arm: str
    component: str
    wins: float
    losses: float
    """As shares of all pairs."""
    share_of_wins: float | None
