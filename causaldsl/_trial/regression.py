"""The robust Wald test of a working model's treatment terms."""

from __future__ import annotations

from causaldsl._bind.binder import Bound
from causaldsl._errors import AnalysisError
from causaldsl._results import AnalysisResult


def regression(bound: Bound, blank: AnalysisResult) -> AnalysisResult:
    raise AnalysisError("regression tests are not available yet")
