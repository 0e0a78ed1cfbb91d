"""The records that describe the data beside the estimates: outcomes, baseline, follow-up, overlap and balance."""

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


@dataclass(frozen=True)
class Attendance:
    """Who in one arm has a repeated outcome at one visit, and their unadjusted mean."""

    outcome: str
    visit: str
    arm: str
    n: int
    missing: int
    after_gap: int
    """Of the `n`, those who missed an earlier visit."""
    mean: float | None
    sd: float | None


@dataclass(frozen=True)
class ArmOverlap:
    arm: str
    n: int
    effective_n: float
    """Kish's (sum w)^2 / sum w^2 of the arm's weights."""
    min_propensity: float
    max_propensity: float
    """The range over all rows of the probability of this arm, before clipping."""
    histogram: tuple[int, ...]
    """This arm's rows in 20 equal bins, from 0 to 1, of the probability of not being a control."""


@dataclass(frozen=True)
class Balance:
    """A column's standardised difference between a treated arm and control."""

    term: str
    arm: str
    before: float | None
    after: float | None


@dataclass(frozen=True)
class GroupBalance(Balance):
    group: str


@dataclass(frozen=True)
class CalibrationBin:
    """Rows with like predictions: the mean prediction, and the mean of what was predicted."""

    n: int
    predicted: float
    observed: float


@dataclass(frozen=True)
class ModelFit:
    """How one nuisance model predicts. A 0/1 target has log losses, and any other has R². A hazard has neither."""

    nuisance: str
    learner: str
    n: int | None = None
    held_out: bool | None = None
    """Whether each row was predicted by a fit without it: across folds, or by deleting the row."""
    r_squared: float | None = None
    log_loss: float | None = None
    constant_log_loss: float | None = None
    calibration_slope: float | None = None
    calibration: tuple[CalibrationBin, ...] = ()
    chosen: Mapping[str, tuple[float | str | None, ...]] = field(default_factory=dict)
    """The options that the learner chose for itself, in each fold."""


@dataclass(frozen=True)
class Diagnostics:
    arms: tuple[ArmOverlap, ...]
    balance: tuple[Balance, ...]
    clipped: int
    poor_overlap: bool
    group_balance: tuple[GroupBalance, ...] = ()
    """The same within each group of `by` or `within`."""
    fit: tuple[ModelFit, ...] = ()
