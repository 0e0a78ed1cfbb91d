"""What a procedure found, before any allowance for the study's design."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from causaldsl._base.results import TestResult
    from causaldsl._model.groups import Group
    from causaldsl._numerics.arrays import Array


class Undefined(Exception):
    """Raise it where the data give no estimate. The other outcomes and groups keep theirs.

    With `help`, the analysis fails with that cure if none of them has one.
    """

    def __init__(self, reason: str, help: str | None = None) -> None:
        super().__init__(reason)
        self.help = help


@dataclass(frozen=True)
class Row:
    """What one of a fit's values is."""

    arm: int | None = 1
    """The arm that it is about: from 1 the treated arms, each against control."""
    _: KW_ONLY
    outcome: int = 0
    """Its place among the study's outcomes."""
    name: str | None = None
    """For a value that is not the estimand's: a coefficient, or an arm's mean. Only an effect has a null value."""
    undefined: str | None = None
    """Why the value is NaN."""
    cautions: tuple[str, ...] = ()
    _group: Group | None = None
    """Where the procedure divides the study's rows itself, the part that the value is about."""
    _scale: str = "identity"
    """That of its interval, if it is not the estimand's value."""
    _df: float | None = None
    """Where a few units give much of its variance: its own degrees of freedom, if they are below the design's."""


@dataclass(frozen=True, eq=False)
class Fit:
    """Estimates on their natural scale, with what their covariance is to be made from.

    The model's own `covariance` stands where the rows are independent and have no weights. Otherwise, or if there is
    none, the design makes one from `influence`.
    """

    values: Sequence[float] | Array
    influence: Array | None = None
    """A row for each of the study's rows and a column for each value, with any weights in it. The estimate less the
    truth is about the mean of its column."""
    _: KW_ONLY
    covariance: Array | None = None
    df: float | Callable[[Array], float] | None = None
    """The model's degrees of freedom, or a function that gives those of any weighted sum of the values. Where the
    units are not rows, the design's take their place."""
    by_unit: bool = False
    """`influence` has a row for each of the design's units, and is already corrected for their number."""
    corrected: bool = False
    """`influence` allows for each unit's leverage, as a jackknife's does, so few units call for no further factor."""
    clustered: bool = False
    """The model's own `covariance` and `df` allow for the clusters, and so stand under them."""
    rows: Sequence[Row] | None = None
    """By default, one for each treated arm."""
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    _findings: Mapping[str, str] = field(default_factory=dict)
    """Keys of the result. `inference` names the model's own covariance."""
    _corrected: tuple[str, ...] = ()
    """The names of the `Correction`s that apply."""
    _tests: Callable[[Array | None], Iterable[TestResult | str]] | None = None
    """Its own tests and their warnings, given the covariance of its values where resampling has made that."""
    _of_arms: Fit | None = None
    """Each arm's own value of what the effects compare, on the same rows."""
    _slopes: Callable[[int], Fit] | None = None
    """Where it models missing outcomes: how far its values move when 1 is added to those of an arm."""
