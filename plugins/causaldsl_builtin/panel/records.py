"""The records of an event study."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Cell:
    """One cohort in one period."""

    outcome: str
    group: str | None
    cohort: str
    time: str
    event_time: float
    estimate: float
    treated: int
    controls: int
    effective_controls: float


@dataclass(frozen=True)
class EventTime:
    outcome: str
    group: str | None
    event_time: float
    estimate: float | None
    se: float | None
    lower: float | None
    upper: float | None
    simultaneous_lower: float | None
    simultaneous_upper: float | None


@dataclass(frozen=True)
class EarlierTrends:
    """The test that every effect before treatment is 0, by the largest of their statistics."""

    outcome: str
    group: str | None
    periods: int
    p_value: float | None
