"""From estimates with a covariance to a result's intervals and tests, whatever procedure made them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from causaldsl._base.errors import AnalysisError, CausalDSLError, counted
from causaldsl._base.results import AnalysisResult, Estimate, TestResult
from causaldsl._bind.bound import Bound
from causaldsl._bind.studies import bound_outline
from causaldsl._formula.cautions import skewed_arms
from causaldsl._formula.models import blamed
from causaldsl._inference.contrasts import Estimates, Interpretation
from causaldsl._inference.intervals import estimates_for_tests, has_error, intervals
from causaldsl._inference.joint import Joint
from causaldsl._language.choices import TestChoice
from causaldsl._plugins.registry import PRODUCT, Registry

_FAR = 50
_MOST_ROW_WARNINGS = 12


def interpretation_of(bound: Bound) -> Interpretation:
    estimand, grouping = bound.analysis.estimand, bound.analysis.grouping
    free_order = grouping is not None and grouping.by_level and not bound.settings.by_position
    outline = partial(bound_outline, bound)
    return Interpretation(
        bound.settings.alpha, estimand.null, estimand.scale, estimand.range, len(bound.sample), free_order, outline
    )


def reported(joint: Joint, bound: Bound, blank: AnalysisResult, registry: Registry) -> AnalysisResult:
    """`blank` with the intervals, and the tests that need only the estimates."""
    count, reading, effects = joint.count, interpretation_of(bound), bound.analysis.procedure.gives_effects
    main, extra = list(range(count)), list(range(count, len(joint.rows)))
    warnings = [*blank.warnings, *joint.warnings, *(_row_warnings(joint) if effects else ()), *skewed_arms(bound)]
    own = bound.analysis.procedure.tests
    tests = [each for each in bound.analysis.tests if each.test.reads == "estimates" and each.name not in own]
    results = []
    if tests:
        estimates = estimates_for_tests(joint, main, reading)
        results = [result for each in tests for result in run_test(each, estimates, len(estimates) == count, registry)]
        if 0 < len(estimates) < count:
            warnings.append(f"the tests leave out {counted(count - len(estimates), 'row')} without a standard error")
    summaries = intervals(joint, extra, reading, simultaneous=False) if extra else ()
    of_arms = [each for each in summaries if not each._is_effect and each.arm is not None]
    return replace(
        blank,
        arm_estimates=tuple(_arm_estimates(joint.of_arms, reading) if joint.of_arms else of_arms),
        warnings=tuple(warnings),
        estimates=intervals(joint, main, reading, simultaneous=effects),
        summaries=summaries,
        tests=(*blank.tests, *results),
        df=joint.df,
        covariance=joint.covariance[:count, :count],
        influence=None if joint.influence is None else joint.influence[:, :count],
    )


def _arm_estimates(joint: Joint, reading: Interpretation) -> Iterator[Estimate]:
    """They have no p-values, and `n` is left to the counts."""
    with np.errstate(all="ignore"):
        found = intervals(joint, range(len(joint.rows)), reading, simultaneous=False)
    return (replace(each, n=None) for each in found)


def _row_warnings(joint: Joint) -> list[str]:
    warnings, usable = [], has_error(joint)
    for j, row in enumerate(joint.rows):
        where = ", ".join(filter(None, (row.name, row.outcome, row.group.label, row.arm)))
        warnings += [f"{where}: {caution}" for caution in row.cautions]
        if row.undefined:
            warnings.append(f"{where} is undefined: {row.undefined}")
        elif not usable[j] and not row.cautions:
            warnings.append(f"{where} has no standard error")
    if (rest := len(warnings) - _MOST_ROW_WARNINGS) > 0:
        return [*warnings[:_MOST_ROW_WARNINGS], f"{counted(rest, 'more warning')} of this kind, about other rows"]
    return warnings


def run_test(choice: TestChoice, estimates: Estimates, complete: bool, registry: Registry) -> list[TestResult]:
    """A test of the estimates. One that cannot be made because rows are undefined is itself undefined."""
    try:
        if not len(estimates):
            raise AnalysisError("no estimate has a standard error")
        results = results_of(choice, estimates, "these estimates", registry)
    except AnalysisError as error:
        if complete:
            raise
        return [TestResult(name=choice.name, detail=f"undefined: {error.problems[0].message}")]
    if choice.test.sides is None and _is_one_sided(choice, estimates, registry):
        return [replace(each, sides=1) for each in results]
    return results


def results_of(choice: TestChoice, given: object, about: str, registry: Registry) -> list[TestResult]:
    """What a plugin's test gives, checked and named."""
    test, offers = choice.test, registry.candidates(("test",), choice.name)
    with blamed("test", choice.name, offers[0].package if offers else PRODUCT, about):
        answer = test.run(given, **choice.keywords(test.options))
        results = [answer] if isinstance(answer, TestResult) else list(answer)
        if not all(
            isinstance(each, TestResult) and (each.p_value is None or 0 <= each.p_value <= 1) for each in results
        ):
            raise ValueError("it must return TestResults with p-values from 0 to 1")
    return [replace(each, name=choice.name, sides=test.sides or each.sides) for each in results]


def _is_one_sided(choice: TestChoice, estimates: Estimates, registry: Registry) -> bool:
    """Whether the test rejects far out in one direction, and not at all far out in the opposite one.

    The estimates are moved all together, and then by different amounts, for tests that compare them.
    """
    step = _FAR * (np.sqrt(np.diag(estimates.covariance)).max() + np.abs(estimates.values).max())
    for direction in (np.ones(len(estimates)), np.arange(len(estimates)) - (len(estimates) - 1) / 2):
        try:
            with np.errstate(all="ignore"):
                moved = (estimates._moved(sign * step * direction) for sign in (1, -1))
                up, down = (results_of(choice, each, "far estimates", registry) for each in moved)
        except CausalDSLError:
            continue
        ends = [(a.p_value, b.p_value) for a, b in zip(up, down, strict=False)]
        if any(a is not None and b is not None and abs(a - b) > 0.9 for a, b in ends):
            return True
    return False
