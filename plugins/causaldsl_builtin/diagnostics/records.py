"""The records of overlap, balance and the fit of the models."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field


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
