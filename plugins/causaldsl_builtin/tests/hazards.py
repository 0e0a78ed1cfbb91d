"""`test gray` and `test proportional_hazards`. Their work is in `survival/`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from causaldsl import Test
from causaldsl.kit import Outline, TestResult
from causaldsl_builtin.tests.subgroups import refuse_curves

if TYPE_CHECKING:
    from causaldsl.kit import Observations


def gray(rows: Observations) -> list[TestResult]:
    from causaldsl_builtin.survival.gray import gray_tests

    return list(gray_tests(rows))


def proportional_hazards(rows: Observations) -> list[TestResult]:
    from causaldsl_builtin.survival.proportional import proportional_hazards_tests

    return list(proportional_hazards_tests(rows))


def _check_gray(outline: Outline) -> None:
    refuse_curves(outline)
    if "entry" in outline.features:
        cause = "the variance of Gray's test holds only where everyone is at risk from the start"
        raise outline.refuse(cause, "use `incidence_difference` with `test no_effect`")


def _check_ratio(outline: Outline) -> None:
    refuse_curves(outline)
    if any(each.has_treatment and len(each.parts) > 1 for each in outline.terms):
        cause = "with a product in the model, the treatment has no one hazard ratio to check"
        raise outline.refuse(cause, "remove the product, and check each subgroup with `by`")


def _same_incidence(measure: str, null: float | None, scale: str) -> str:
    return "The null hypothesis is that the arms have the same cumulative incidence at all times."


def _constant_ratio(measure: str, null: float | None, scale: str) -> str:
    return (
        "The null hypothesis is that the treatment's hazard ratio does not change with time. "
        "It checks the model, and is no test of the treatment's effect."
    )


GRAY = Test(
    gray,
    reads="rows",
    allows=("arms", "groups"),
    stratified=True,
    sides=2,
    description="Gray's test",
    reference="Gray (1988)",
    _check_plan=_check_gray,
    _hypothesis=_same_incidence,
    _outcome_types=("event",),
)
PROPORTIONAL_HAZARDS = Test(
    proportional_hazards,
    reads="rows",
    allows=("observational", "arms", "groups", "clusters", "weights", "entry"),
    sides=2,
    description="a score test of proportional hazards",
    reference="Grambsch and Therneau (1994)",
    _check_plan=_check_ratio,
    _hypothesis=_constant_ratio,
    _checks_model=True,
    _outcome_types=("event", "recurrent"),
)
