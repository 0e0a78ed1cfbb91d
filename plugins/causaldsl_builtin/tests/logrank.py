"""`test logrank`: stratified, and adjusted for the analysis's covariates. Its work is in `survival/comparing.py`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from causaldsl._errors import PlanError
from causaldsl._language.choices import TestChoice
from causaldsl._language.plan import Analysis, Settings
from causaldsl._plugins.declarations import Test
from causaldsl._results import TestResult

if TYPE_CHECKING:
    from causaldsl._engine.observations import Observations


def logrank(rows: Observations) -> list[TestResult]:
    from causaldsl_builtin.survival.comparing import logrank_tests

    return list(logrank_tests(rows))


def _check(choice: TestChoice, analysis: Analysis, settings: Settings) -> None:
    if analysis.grouping and analysis.grouping.needs_model:
        raise PlanError("`logrank` cannot test the points of a curve", choice.span, "form subgroups with `within`")


LOGRANK = Test(
    logrank,
    reads="rows",
    allows=("arms", "groups"),
    stratified=True,
    sides=2,
    description="a log-rank test",
    _adjusts=True,
    reference="Ye, Shao and Yi (2024)",
    _check_analysis=_check,
    _outcome_types=("event",),
)
