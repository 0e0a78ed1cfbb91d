"""The families of `conditional`. A further one is an entry in `FAMILIES`, and a function that fits it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from causaldsl._base.errors import DataError
from causaldsl._language.printer import label
from causaldsl._language.syntax import Node

if TYPE_CHECKING:
    from causaldsl._bind.bound import Bound

_MOST_LEVELS = 500


def _anything(bound: Bound, outcome: Node, robust: bool) -> None:
    pass


@dataclass(frozen=True)
class ModelFamily:
    noun: str
    measure: str
    """What the treatment's coefficient is, or for a ratio its exponential."""
    assumes: str
    fit: str
    """As `module:function`, so that only a run loads it. It takes `ModelRows` and gives a `TreatmentFit`."""
    check: Callable[[Bound, Node, bool], None] = _anything
    """Raises DataError for an outcome that does not suit. The flag says whether the covariance is robust."""
    is_ratio: bool = True
    of_ranks: bool = False
    markers: tuple[str, ...] = ("offset",)
    """The terms that it takes which have no coefficient."""
    reference: str = ""
    outcome_type: str = ""


def _events(bound: Bound, outcome: Node, robust: bool) -> None:
    from causaldsl._bind.expressions import event_of

    y = bound.sample.numbers(outcome)
    if (bad := (y != 0) & (y != 1)).any():
        raise DataError(
            f"a logistic model needs an outcome that is 0 or 1, but `{label(outcome)}` can be {y[bad][0]:g}",
            outcome.span,
            f"define the event, as in `let event = {event_of(outcome, y)}`, or use `family = ordinal`",
        )


def _counts(bound: Bound, outcome: Node, robust: bool) -> None:
    y = bound.sample.numbers(outcome)
    if y.min() < 0:
        message = f"a count is never negative, but `{label(outcome)}` can be {y.min():g}"
        raise DataError(message, outcome.span, "use `family = linear`")
    if not robust and (bad := y % 1 != 0).any():
        raise DataError(
            f"the model's own errors hold only for counts, but `{label(outcome)}` can be {y[bad][0]:g}",
            outcome.span,
            "give the count, with any follow-up time in `offset(log(time))`; or add `covariance = robust`",
        )


def _levels(bound: Bound, outcome: Node, robust: bool) -> None:
    if (count := len(bound.sample.column(outcome).levels())) > _MOST_LEVELS:
        message = f"`{label(outcome)}` has {count:,} levels, and an ordinal model allows {_MOST_LEVELS}"
        raise DataError(message, outcome.span, "group its values, or use `win_odds`")


_HERE = "causaldsl_builtin.procedures"
_GLM = "Nelder and Wedderburn (1972)"
_SAME_RATE = "the treatment multiplies everyone's rate by the same factor"

FAMILIES = {
    "linear": ModelFamily(
        "linear regression",
        "difference in means",
        "the treatment adds the same amount to everyone's mean",
        f"{_HERE}.exponential:linear",
        is_ratio=False,
    ),
    "logistic": ModelFamily(
        "logistic regression",
        "odds ratio",
        "the treatment multiplies everyone's odds by the same factor",
        f"{_HERE}.exponential:logistic",
        _events,
        reference=_GLM,
    ),
    "ordinal": ModelFamily(
        "ordinal logistic regression",
        "odds ratio of a higher level",
        "the treatment multiplies everyone's odds of a higher level by the same factor, at every cut",
        f"{_HERE}.proportional_odds:ordinal",
        _levels,
        of_ranks=True,
        reference="McCullagh (1980)",
    ),
    "poisson": ModelFamily(
        "Poisson regression", "rate ratio", _SAME_RATE, f"{_HERE}.exponential:poisson", _counts, reference=_GLM
    ),
    "negative_binomial": ModelFamily(
        "negative binomial regression", "rate ratio", _SAME_RATE, f"{_HERE}.exponential:negative_binomial", _counts
    ),
    "cox": ModelFamily(
        "Cox regression",
        "hazard ratio",
        "the treatment multiplies everyone's hazard by the same factor, at all times",
        "causaldsl_builtin.survival.regression:cox",
        markers=("offset", "strata"),
        reference="Cox (1972)",
        outcome_type="event",
    ),
}
