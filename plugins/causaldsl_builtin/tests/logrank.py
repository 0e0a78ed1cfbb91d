"""`test logrank`: stratified, and adjusted for the analysis's covariates. Its work is in `survival/comparing.py`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from causaldsl import Test
from causaldsl.kit import Outline, TestResult
from causaldsl_builtin.survival.hazard_ratio import refuse_adjusting_late_entry
from causaldsl_builtin.tests.subgroups import refuse_curves

if TYPE_CHECKING:
    from causaldsl.kit import Observations


def logrank(rows: Observations) -> list[TestResult]:
    from causaldsl_builtin.survival.comparing import logrank_tests

    return list(logrank_tests(rows))


def _check(outline: Outline) -> None:
    refuse_curves(outline)
    refuse_adjusting_late_entry(outline)


LOGRANK = Test(
    logrank,
    reads="rows",
    allows=("arms", "groups", "clusters", "weights", "entry"),
    stratified=True,
    sides=2,
    description="a log-rank test",
    _adjusts=True,
    reference="Ye, Shao and Yi (2024)",
    _check_plan=_check,
    _outcome_types=("event",),
)
