"""The records that describe follow-up and composites beside the estimates."""

from __future__ import annotations

from dataclasses import dataclass, field

from causaldsl._base.results import ColumnLabel


def time_field() -> ColumnLabel:
    """The label and the unit of a record's times. The run's `labels` have them too, so the JSON does not."""
    return field(default=ColumnLabel(), compare=False, metadata={"json": False})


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
    median_lower: float | None = None
    median_upper: float | None = None
    """Brookmeyer and Crowley's limits. None where one is not reached, and under clusters or weights."""
    time: ColumnLabel = time_field()
    has_limits: bool = field(default=False, metadata={"json": False})


@dataclass(frozen=True)
class PeriodRatio:
    """A treated arm's hazard ratio after `start`, up to `stop`."""

    arm: str
    start: float
    stop: float
    estimate: float
    lower: float
    upper: float


@dataclass(frozen=True)
class Proportionality:
    """The score test that the treatment's hazard ratio does not change with time, for one outcome in one group."""

    outcome: str
    group: str | None
    statistic: float
    df: int
    p_value: float
    model_p_value: float | None
    """The same for all the model's terms together, where it has others."""
    robust: bool
    periods: tuple[PeriodRatio, ...] = ()
    """Only where the test rejects."""
    time: ColumnLabel = time_field()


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
