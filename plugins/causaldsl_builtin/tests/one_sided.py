"""Tests of superiority and of equivalence, for each estimate."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from causaldsl import Option, Test

if TYPE_CHECKING:
    from causaldsl.kit import Estimates, TestResult

_WORSE = {"higher": "lower", "lower": "higher"}


def _on_scale(value: float, scale: str) -> float:
    if scale != "identity" and (value <= 0 or (scale == "logit" and value >= 1)):
        raise ValueError(f"{value:g} has no {scale}; give the value itself, such as a ratio of 1.25")
    return value


def _null(no_effect: float | None, scale: str, /, better: str, null: float | None = None) -> float:
    if (value := no_effect if null is None else null) is None:
        raise ValueError("this estimand has no null value of its own; give the value to beat, as in `null = 0.2`")
    return _on_scale(value, scale)


def _other_null(no_effect: float | None, scale: str, /, better: str, null: float | None = None) -> tuple[float, ...]:
    return () if null is None or null == no_effect else (null,)


def superiority(estimates: Estimates, better: str, null: float | None = None) -> list[TestResult]:
    boundary = _null(estimates.null, estimates.scale, better, null)
    detail = f"one-sided, against {boundary:g} or {_WORSE[better]}"
    return [replace(each, detail=detail) for each in estimates.one_sided(boundary, greater=better == "higher")]


def _not_better(measure: str, no_effect: float | None, scale: str, /, better: str, null: float | None = None) -> str:
    return (
        f"{better.capitalize()} values are better. The null hypothesis is that the {measure} is "
        f"{_null(no_effect, scale, better, null):g} or {_WORSE[better]}, and the alternative that it is {better}."
    )


def _limits(
    null: float | None, scale: str, margin: float | None = None, lower: float | None = None, upper: float | None = None
) -> tuple[float, float]:
    """A difference's margin is a distance from no effect. A ratio's is one limit, and its inverse the other."""
    if margin is None and lower is not None and upper is not None:
        if lower >= upper:
            raise ValueError(f"`lower` is {lower:g}, which is not below `upper`; swap them")
        return _on_scale(lower, scale), _on_scale(upper, scale)
    if margin is None or lower is not None or upper is not None:
        raise ValueError("`equivalence` needs its limits; give either `margin`, or both `lower` and `upper`")
    if null is None or scale == "logit":
        raise ValueError("a margin has no one meaning for this estimand; give `lower` and `upper`")
    if margin <= 0 or (scale == "log" and margin == null):
        wanted = "a positive distance" if scale == "identity" else "a ratio such as 1.25, which means 0.8 to 1.25"
        raise ValueError(f"a margin of {margin:g} leaves no values equivalent; give {wanted}")
    ends = (null - margin, null + margin) if scale == "identity" else (margin, null**2 / margin)
    return min(ends), max(ends)


def equivalence(estimates: Estimates, **limits: float) -> list[TestResult]:
    """Two one-sided tests, of which the one with the larger p-value decides."""
    lower, upper = _limits(estimates.null, estimates.scale, **limits)
    pairs = zip(estimates.one_sided(lower, greater=True), estimates.one_sided(upper, greater=False), strict=True)
    detail = f"two one-sided, {lower:g} to {upper:g}"
    return [replace(max(pair, key=lambda each: each.p_value or 0), detail=detail) for pair in pairs]


def _not_equivalent(measure: str, null: float | None, scale: str, **limits: float) -> str:
    lower, upper = _limits(null, scale, **limits)
    return (
        f"The null hypothesis is that the {measure} is at most {lower:g} or at least {upper:g}, and the alternative "
        "that it lies between. Each limit is tested, and the larger p-value decides."
    )


TESTS = {
    "superiority": Test(
        superiority,
        options={"better": Option("word", choices=("higher", "lower"), required=True), "null": Option("number")},
        check=_null,
        sides=1,
        description="a test of superiority",
        _margins=_other_null,
        _hypothesis=_not_better,
    ),
    "equivalence": Test(
        equivalence,
        options=dict.fromkeys(("margin", "lower", "upper"), Option("number")),
        check=_limits,
        sides=1,
        description="a test of equivalence",
        reference="Schuirmann (1987)",
        _margins=_limits,
        _framework="equivalence",
        _hypothesis=_not_equivalent,
    ),
}
