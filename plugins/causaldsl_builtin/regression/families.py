"""The families of `conditional`. A further one is an entry in `FAMILIES`, and a function that fits it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from causaldsl.kit import Study

_MOST_LEVELS = 500


def _anything(study: Study, robust: bool) -> None:
    pass


@dataclass(frozen=True)
class ModelFamily:
    noun: str
    measure: str
    """What the treatment's coefficient is, or for a ratio its exponential."""
    assumes: str
    fit: str
    """As `module:function`, so that only a run loads it. It takes `ModelRows` and gives a `TreatmentFit`."""
    check: Callable[[Study, bool], None] = _anything
    """Refuses an outcome that does not suit. The flag says whether the covariance is robust."""
    is_ratio: bool = True
    markers: tuple[str, ...] = ("offset",)
    """The terms that it takes which have no coefficient."""
    reference: str = ""
    outcome: str = "any"
    errors: str = ""
    """Where its own standard errors come from, if not from the information."""
    is_robust: bool = False
    """It has no errors but the sandwich's."""
    refuses: Mapping[str, str] = field(default_factory=dict)
    """For any of an outline's `features`, why it cannot be allowed for, and after a semicolon what to do."""
    becomes: Mapping[str, ModelFamily] = field(default_factory=dict)
    """The model that takes its place where an outline has a feature."""

    def under(self, features: frozenset[str]) -> ModelFamily:
        return next((each for feature, each in self.becomes.items() if feature in features), self)


def _events(study: Study, robust: bool) -> None:
    (outcome,) = study.outcomes
    if len(bad := outcome.values[outcome.present & (outcome.values != 0) & (outcome.values != 1)]):
        raise study.outline.refuse(
            f"a logistic model needs an outcome that is 0 or 1, but `{outcome.label}` can be {bad[0]:g}",
            "define the event, as in `let event = {event}`, or use `family = ordinal`",
        )


def _counts(study: Study, robust: bool) -> None:
    y, name = study.outcomes[0].values, study.outcomes[0].label
    if y.min() < 0:
        raise study.outline.refuse(
            f"a count is never negative, but `{name}` can be {y.min():g}", "use `family = linear`"
        )
    if not robust and (bad := y % 1 > 0).any():
        raise study.outline.refuse(
            f"the model's own errors hold only for counts, but `{name}` can be {y[bad][0]:g}",
            "give the count, with any follow-up time in `offset(log(time))`; or add `covariance = robust`",
        )


def _levels(study: Study, robust: bool) -> None:
    (outcome,) = study.outcomes
    if (count := len(set(outcome.values[outcome.present].tolist()))) > _MOST_LEVELS:
        message = f"`{outcome.label}` has {count:,} levels, and an ordinal model allows {_MOST_LEVELS}"
        raise study.outline.refuse(message, "group its values, or use `win_odds`")


_HERE = "causaldsl_builtin.regression"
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
        outcome="ordered",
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
        outcome="event",
        becomes={
            "recurrent": ModelFamily(
                "Andersen–Gill regression",
                "hazard ratio",
                "the treatment multiplies everyone's rate of events by the same factor, at all times",
                "causaldsl_builtin.survival.regression:cox",
                markers=("offset", "strata"),
                reference="Andersen and Gill (1982)",
                is_robust=True,
            )
        },
    ),
    "fine_gray": ModelFamily(
        "Fine–Gray regression",
        "subdistribution hazard ratio",
        "the treatment multiplies everyone's subdistribution hazard by the same factor, at all times",
        "causaldsl_builtin.survival.regression:fine_gray",
        markers=("offset", "strata"),
        reference="Fine and Gray (1999)",
        outcome="event",
        errors="come from the sandwich estimator, which allows for the estimated weights for censoring",
        refuses={
            "entry": "with late entry, those whose competing event came before they could enter are not there to "
            "stay in the risk set; use `incidence_ratio`, or `family = cox`",
            "recurrent": "a subdistribution hazard is of a first event; use `count_ratio`, or `family = cox`",
        },
    ),
}
