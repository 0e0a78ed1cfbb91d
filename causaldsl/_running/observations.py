"""Tests that read the rows themselves."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from causaldsl._base.errors import DataError
from causaldsl._base.results import AnalysisResult
from causaldsl._bind.allocation import compares_like_with_like
from causaldsl._bind.bound import Bound
from causaldsl._bind.expressions import event_of
from causaldsl._bind.runtime import Runtime
from causaldsl._bind.sample import crossed
from causaldsl._bind.studies import bound_outline, study_of
from causaldsl._language.choices import TestChoice
from causaldsl._language.outlines import refusing
from causaldsl._language.printer import label
from causaldsl._language.syntax import Node
from causaldsl._model.study import Study
from causaldsl._numerics.arrays import Array, is_binary
from causaldsl._running.reporting import results_of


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

    @cached_property
    def study(self) -> Study:
        """The same rows as a procedure is given them, but with all the groups."""
        return study_of(self._bound, [self._node])

    @property
    def covariates(self) -> Array:
        """The columns of the analysis's terms that do not hold the treatment, with no intercept."""
        return self.study.covariates

    @property
    def alpha(self) -> float:
        return self._bound.settings.alpha

    @property
    def _variables(self) -> list[tuple[Array, bool]]:
        """Those of a `stratified` test, each with whether it is a number."""
        return [(each.values, each.numeric) for each in map(self._bound.sample.column, self._choice.members)]

    def _require_binary(self) -> None:
        _require_binary(self._choice, self._node, self.y)

    def warn(self, sentence: str) -> None:
        self._warnings.append(sentence)


def _require_binary(choice: TestChoice, outcome: Node, y: Array) -> None:
    if not is_binary(y):
        message = f"`{choice.name}` needs an outcome that is 0 or 1, which `{label(outcome)}` is not"
        cure = f"define the event, as in `let event = {event_of(outcome, y)}`, or use `mann_whitney`"
        raise DataError(message, choice.span, cure)


def check_test(choice: TestChoice, bound: Bound) -> None:
    """Refuse data that the test cannot take, before anything is fitted."""
    for outcome in bound.analysis.outcomes if choice.test._binary else ():
        _require_binary(choice, outcome, bound.sample.numbers(outcome))
    if choice.test._check_plan:
        with refusing(DataError, choice.span):
            choice.test._check_plan(bound_outline(bound), **choice.keywords(choice.test.options))


def with_tests_of_rows(result: AnalysisResult, bound: Bound, runtime: Runtime) -> AnalysisResult:
    """The result with the analysis's tests that read rows, each made once for each outcome."""
    sample, tests, warnings = bound.sample, list(result.tests), list(result.warnings)
    for choice in (each for each in bound.analysis.tests if each.test.reads == "rows"):
        stratum = crossed(list(map(sample.column, choice.members)))[0] if choice.members else sample.stratum
        if not choice.reruns and not compares_like_with_like(bound, stratum if choice.test.stratified else None):
            cure = f"give `{choice.name}` strata that each have one ratio" if choice.test.stratified else None
            warnings.append(
                f"the allocation ratio differs between the rows that `{choice.name}` compares, so its p-value may be "
                f"far too small; {cure or 'use a stratified test, or `test permutation`'}"
            )
        for node in bound.analysis.outcomes[: 1 if choice.reruns else None]:
            arrays = (sample.numbers(node), sample.arm, stratum, sample.cluster, sample.weights)
            copies: list[Any] = [None if each is None else np.array(each) for each in arrays]
            given = Observations(label(node), *copies, node, choice, bound, result, runtime, warnings)  # type: ignore[call-arg]
            found = results_of(choice, given, "these rows", runtime.registry)
            tests += (each if choice.reruns else replace(each, outcome=label(node)) for each in found)
    return replace(result, tests=tuple(tests), warnings=tuple(dict.fromkeys(warnings)))
