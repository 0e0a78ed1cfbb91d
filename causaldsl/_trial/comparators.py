"""The tests that read a trial's rows themselves."""

from __future__ import annotations

from causaldsl._bind.binder import Bound
from causaldsl._errors import AnalysisError
from causaldsl._language.trials import COMPARATORS
from causaldsl._results import AnalysisResult


def comparator_tests(bound: Bound, result: AnalysisResult) -> AnalysisResult:
    if any(test.name in COMPARATORS for test in bound.analysis.tests):
        raise AnalysisError("this test is not available yet")
    return result
