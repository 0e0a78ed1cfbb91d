"""Wald tests of the estimates."""

from __future__ import annotations

import itertools
from dataclasses import replace
from typing import TYPE_CHECKING

from causaldsl import CausalDSLError, Option, Test

if TYPE_CHECKING:
    from causaldsl.kit import Estimates, TestResult

_ACROSS = Option("word", "auto", choices=("auto", "outcomes", "groups", "arms", "all"))
_MOST_PAIRS = 2000
_CORRECTED = {
    "bonferroni": "adjusted by Bonferroni's method",
    "holm": "adjusted by Holm's method",
    "bh": "adjusted by the Benjamini–Hochberg method",
    "max_t": "adjusted through the largest statistic",
    "none": "not adjusted",
}


def homogeneity(estimates: Estimates, across: str) -> list[TestResult]:
    """The Wald test that the estimates are equal (Kennedy, Kangovi and Mitra 2019, section 3.3)."""
    across, parts = estimates.split(across)
    return [replace(part.wald(part.differences()), detail=f"across {across}") for part in parts]


def pairwise(estimates: Estimates, across: str, correction: str) -> list[TestResult]:
    """Each difference of two estimates. All the differences form one family."""
    across, parts = estimates.split(across)
    if sum(len(part) * (len(part) - 1) // 2 for part in parts) > _MOST_PAIRS:
        raise CausalDSLError(f"`pairwise` would make more than {_MOST_PAIRS:,} comparisons", help="use `homogeneity`")
    pairs = [pair for part in parts for pair in itertools.combinations(part.positions, 2)]
    return [replace(each, detail=f"across {across}, {correction}") for each in estimates.compare(pairs, correction)]


def no_effect(estimates: Estimates) -> TestResult:
    """The Wald test that every estimate is at its null value."""
    return replace(estimates.wald(), detail=f"all {len(estimates)} estimates jointly" if len(estimates) > 1 else None)


def _boundary(null: float, scale: str, margin: float, better: str) -> float:
    """For a ratio the margin is the boundary. For a difference it is the distance from no effect, on the worse side."""
    higher = better == "higher"
    if scale == "identity":
        boundary = null - abs(margin) if higher else null + abs(margin)
        valid, cure = margin > 0 or (margin < 0 and higher), "give a positive distance"
    else:
        boundary, is_worse = margin, (margin < null if higher else margin > null)
        valid = is_worse and margin > 0 and (scale == "log" or margin < 1)
        cure = f"give the boundary value, {'below' if higher else 'above'} {null:g}"
    if not valid:
        raise ValueError(f"a margin of {margin:g} is not on the worse side when {better} is better; {cure}")
    return boundary


def _margins(null: float, scale: str, margin: float, better: str) -> tuple[float]:
    return (_boundary(null, scale, margin, better),)


def noninferiority(estimates: Estimates, margin: float, better: str) -> list[TestResult]:
    """For each estimate, the one-sided test that it is no better than the margin allows."""
    boundary = _boundary(estimates.null or 0.0, estimates.scale, margin, better)
    detail = f"one-sided, against {boundary:g} or {'lower' if better == 'higher' else 'higher'}"
    return [replace(each, detail=detail) for each in estimates.one_sided(boundary, greater=better == "higher")]


def _across(across: str) -> str:
    return "" if across in ("auto", "all") else f" across {across}"


def _equal(measure: str, null: float | None, scale: str, across: str) -> str:
    return f"The null hypothesis of homogeneity is that all the effects{_across(across)} are equal."


def _each_pair(measure: str, null: float | None, scale: str, across: str, correction: str) -> str:
    how = f"Its p-value is {_CORRECTED[correction]} for the number of pairs."
    return f"For each pair of effects{_across(across)}, the null hypothesis is that the two are equal. {how}"


def _at_null(measure: str, null: float, scale: str) -> str:
    return f"The null hypothesis is that the {measure} is {null:g} for every estimate."


def _inferior(measure: str, null: float, scale: str, margin: float, better: str) -> str:
    boundary, worse = _boundary(null, scale, margin, better), "lower" if better == "higher" else "higher"
    return (
        f"The margin of non-inferiority is {margin:g}, and {better} values are better. The null hypothesis is that the "
        f"{measure} is {boundary:g} or {worse}, and the alternative that it is {better}."
    )


TESTS = {
    "homogeneity": Test(
        homogeneity,
        options={"across": _ACROSS},
        sides=2,
        compares=True,
        _hypothesis=_equal,
        description="a Wald test that the effects are equal",
        reference="Kennedy, Kangovi and Mitra (2019)",
    ),
    "pairwise": Test(
        pairwise,
        options={
            "across": _ACROSS,
            "correction": Option("word", "holm", choices=tuple(_CORRECTED)),
        },
        compares=True,
        sides=2,
        _hypothesis=_each_pair,
        description="a test of each difference between two effects",
        reference="Kennedy, Kangovi and Mitra (2019)",
    ),
    "no_effect": Test(
        no_effect, needs_null=True, sides=2, description="a Wald test that there is no effect", _hypothesis=_at_null
    ),
    "noninferiority": Test(
        noninferiority,
        options={
            "margin": Option("number", required=True),
            "better": Option("word", choices=("higher", "lower"), required=True),
        },
        needs_null=True,
        check=_boundary,
        sides=1,
        _margins=_margins,
        _framework="non-inferiority",
        _hypothesis=_inferior,
        description="a test of non-inferiority",
    ),
}
