"""`test logrank`: stratified, and adjusted for the analysis's covariates. Its work is in `survival/comparing.py`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from causaldsl._base.results import TestResult
from causaldsl._model.declarations import Test
from causaldsl_builtin.tests.curves import refuse_curves

if TYPE_CHECKING:
    from causaldsl._formula.observations import Observations


def logrank(rows: Observations) -> list[TestResult]:
    from causaldsl_builtin.survival.comparing import logrank_tests

    return list(logrank_tests(rows))


LOGRANK = Test(
    logrank,
    reads="rows",
    allows=("arms", "groups"),
    stratified=True,
    sides=2,
    description="a log-rank test",
    _adjusts=True,
    reference="Ye, Shao and Yi (2024)",
    _check_analysis=refuse_curves,
    _outcome_types=("event",),
)
