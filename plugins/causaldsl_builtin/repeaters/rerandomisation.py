"""Running `test permutation`: the assignments that the design could have made, and the statistic under each."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from causaldsl._base.errors import AnalysisError, DataError, counted
from causaldsl._base.results import Estimate, TestResult
from causaldsl._bind.bound import Bound
from causaldsl._bind.cache import Cache
from causaldsl._bind.design import fit_to_design, in_order_of_values
from causaldsl._bind.matrices import Matrix, model_matrix
from causaldsl._bind.runtime import Runtime
from causaldsl._formula.copies import Copies
from causaldsl._inference.contrasts import SCALES
from causaldsl._inference.intervals import has_error, statistic_of
from causaldsl._inference.joint import Joint
from causaldsl._inference.repeater import Repeater
from causaldsl._language.baseline import holds_treatment
from causaldsl._model.assignments import Assignments
from causaldsl._numerics.arrays import Array
from causaldsl._parallel.workers import Workers
from causaldsl._plugins.registry import Registry
from causaldsl._running.analysis import estimate_jointly
from causaldsl._running.observations import Observations
from causaldsl._software import used_offers

_STREAM = 0x9E21
_TASKS, _MOST_PER_TASK = 50, 100
_TIE = 1e-7


@dataclass(frozen=True, eq=False)
class _Rerandomisations(Repeater[Array]):
    """A copy is each row's arm."""

    bound: Bound
    registry: Registry
    count: int
    """Of the analysis's estimates."""
    studentized: bool
    assignments: Assignments
    seed: tuple[int, ...] | None
    """None where every assignment is tried."""
    copies: Copies | None

    def copy(self, number: int) -> Array:
        if self.seed is None:
            return self.assignments.numbered(number)
        return self.assignments.drawn(np.random.default_rng([*self.seed, number]))

    def together(self, numbers: range) -> Sequence[Array | None]:
        if self.copies is None:
            return super().together(numbers)
        return [
            self._of(each) if each else None for each in self.copies.estimates(np.array(list(map(self.copy, numbers))))
        ]

    def statistic(self, copy: Array) -> Array:
        """Each row's statistic, had these been the arms. The matrices that hold no treatment are built once."""
        sample, cache = self.bound.sample, Cache()
        model_matrix(sample, self.bound.adjusted_terms)
        cache.shelf(Matrix).update(sample.cache.shelf(Matrix))
        try:
            bound = fit_to_design(replace(self.bound, sample=replace(sample, arm=copy, cache=cache)), self.registry)
            with np.errstate(all="ignore"):
                found = self._of(_estimated(bound, self.registry, self.studentized))
        except (AnalysisError, DataError):
            return np.full(self.count, np.nan)
        for key, matrix in cache.shelf(Matrix).items():
            terms, forced = key  # type: ignore[misc]
            if forced is not None or not any(holds_treatment(each, sample.treatment) for each in terms):  # type: ignore[has-type]
                sample.cache.shelf(Matrix)[key] = matrix
        return found

    def _of(self, joint: Joint) -> Array:
        if not self.studentized:
            transform = SCALES[self.bound.analysis.estimand.scale][0]
            return transform(joint.values[: self.count]) - transform(self.bound.analysis.estimand.null)
        usable = has_error(joint)
        return np.array(
            [statistic_of(joint, j) if usable[j] or j in joint.scores else np.nan for j in range(self.count)]
        )


def _estimated(bound: Bound, registry: Registry, errors: bool) -> Joint:
    return estimate_jointly(bound, Runtime(registry, Workers(), diagnostics=False), errors)


def _copies(bound: Bound, registry: Registry, errors: bool) -> Copies | None:
    try:
        fitted = fit_to_design(bound, registry)
        return Copies.of(fitted, registry, _estimated(fitted, registry, errors), errors)
    except (AnalysisError, DataError):
        return None


def permutation_tests(rows: Observations, reps: int, studentized: bool) -> list[TestResult]:
    """A test for each estimate.

    Each treated arm is dealt against control alone, and within one group at a time, so
    that no other effect matters.
    """
    bound, result, runtime = in_order_of_values(rows._bound), rows._result, rows._runtime
    analysis = replace(bound.analysis, clauses=tuple(each for each in bound.analysis.clauses if each.word != "test"))
    bound, sample = replace(bound, analysis=analysis, summaries=()), bound.sample
    registry = Registry(used_offers([analysis], runtime.registry))
    if bound.settings.strata and bound.settings.design.scheme == "simple":
        rows.warn("`permutation` deals the arms within the strata, which only approximates minimisation")
    try:
        sample.assignments(1)
    except DataError as error:
        rows.warn(f"`permutation` deals the arms within each cluster, as when it was registered, though {error.brief}")
    # With the seed alone, every table of one size would share one Monte Carlo error.
    ranks = np.argsort(sample.column(analysis.outcomes[0]).values, kind="stable")
    salt = zlib.crc32(np.append(ranks, sample.arm).astype("<i8").tobytes())
    tests: dict[int, TestResult] = {}
    copies = _copies(bound, registry, studentized) if analysis.estimator else None
    for (arm, name), (place, group) in product(list(enumerate(sample.arm_labels))[1:], enumerate(bound.groups)):
        assignments = sample.assignments(arm, bound.settings.guesses_assignment).among(group.rows)
        count = assignments.count(reps)
        seed = None if count else (bound.settings.seed, _STREAM, salt, arm, *([place] if group.label else []))
        repeater = _Rerandomisations(bound, registry, len(result.estimates), studentized, assignments, seed, copies)
        seen, total = repeater.statistic(sample.arm), count or reps
        size, title = min(_MOST_PER_TASK, 1 + total // _TASKS), f"permutations of {result.name}"
        found = repeater.results(total, size, runtime.workers, title)
        others = np.array([seen * np.nan if isinstance(each, str) else each for each in found])
        if count and count * bound.settings.alpha < 2:
            allowed = counted(count, "assignment") + (f" in {group.label}" if group.label else "")
            rows.warn(f"the design allows only {allowed}, too few for `permutation` to have power")
        for j, row in enumerate(result.estimates):
            if row.arm in (None, name) and row.group == group.label:
                tests[j] = _test(rows, row, float(seen[j]), others[:, j], studentized, exact=bool(count))
    return [tests[j] for j in sorted(tests)]


def _test(rows: Observations, row: Estimate, seen: float, others: Array, studentized: bool, exact: bool) -> TestResult:
    """An assignment that gives no statistic counts as extreme, which keeps the level."""
    labelled = TestResult(outcome=row.outcome, group=row.group, arm=row.arm)
    if np.isnan(seen):
        lacking = "estimate" if row.estimate is None or not studentized else "standard error"
        return replace(labelled, detail=f"undefined: there is no {lacking}")
    sizes, failed = np.abs(others), int(np.isnan(others).sum())
    typical = float(np.median(finite)) if len(finite := sizes[np.isfinite(sizes)]) else 0.0
    extreme = np.count_nonzero(~(sizes < abs(seen) * (1 - _TIE) - _TIE * typical))
    if failed > extreme / 10:
        rows.warn(
            f"{row.outcome}: {failed:,} of the {len(others):,} assignments of `permutation` give no statistic and "
            "count as extreme, which raises the p-value; a difference with `statistic = estimate` rarely fails so"
        )
    own = 0 if exact else 1  # Random draws leave out the assignment that was made, which counts too.
    return replace(
        labelled,
        statistic=seen if studentized and np.isfinite(seen) else None,
        p_value=float((extreme + own) / (len(others) + own)),
        detail=f"exact, all {counted(len(others), 'assignment')}" if exact else f"{len(others):,} re-randomisations",
    )
