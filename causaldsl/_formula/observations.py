"""Tests that read the rows themselves."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from causaldsl._base.results import AnalysisResult
from causaldsl._bind.bound import Bound
from causaldsl._bind.matrices import model_matrix
from causaldsl._bind.runtime import Runtime
from causaldsl._bind.sample import crossed
from causaldsl._formula.inference import results_of
from causaldsl._language.baseline import holds_treatment
from causaldsl._language.choices import TestChoice
from causaldsl._language.printer import label
from causaldsl._language.syntax import Node
from causaldsl._numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Observations:
    """One outcome over an analysis's rows. What the design lacks is None."""

    outcome: str
    """Its name."""
    y: Array
    """NaN where it is missing, which only a test that allows `missing` sees."""
    arm: Array
    """0 for control, and from 1 the treated arms."""
    stratum: Array | None
    """Codes from 0 for the crossed variables of a `stratified` test, and otherwise for the design's strata."""
    cluster: Array | None
    weights: Array | None
    _node: Node
    _choice: TestChoice
    _bound: Bound
    _result: AnalysisResult
    _runtime: Runtime
    _warnings: list[str]

    @property
    def covariates(self) -> Array:
        """The columns of the analysis's terms that do not hold the treatment, with no intercept."""
        sample, terms = self._bound.sample, self._bound.terms[self._bound.analysis.covariates]
        return model_matrix(sample, tuple(each for each in terms if not holds_treatment(each, sample.treatment))).values

    def warn(self, sentence: str) -> None:
        self._warnings.append(sentence)


def with_tests_of_rows(result: AnalysisResult, bound: Bound, runtime: Runtime) -> AnalysisResult:
    """The result with the analysis's tests that read rows, each made once for each outcome."""
    sample, tests, warnings = bound.sample, list(result.tests), list(result.warnings)
    for choice in (each for each in bound.analysis.tests if each.test.reads == "rows"):
        stratum = crossed(list(map(sample.column, choice.members)))[0] if choice.members else sample.stratum
        for node in bound.analysis.outcomes[: 1 if choice.reruns else None]:
            arrays = (sample.numbers(node), sample.arm, stratum, sample.cluster, sample.weights)
            copies: list[Any] = [None if each is None else np.array(each) for each in arrays]
            given = Observations(label(node), *copies, node, choice, bound, result, runtime, warnings)  # type: ignore[call-arg]
            found = results_of(choice, given, "these rows", runtime.registry)
            tests += (each if choice.reruns else replace(each, outcome=label(node)) for each in found)
    return replace(result, tests=tuple(tests), warnings=tuple(dict.fromkeys(warnings)))
