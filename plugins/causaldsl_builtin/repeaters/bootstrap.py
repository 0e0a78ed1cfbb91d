"""The bootstrap: resample as the study sampled, and refit everything."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from causaldsl._base.errors import AnalysisError
from causaldsl._bind.bound import Bound
from causaldsl._bind.hooks import Run
from causaldsl._bind.matrices import Matrix, model_matrix
from causaldsl._bind.runtime import Runtime
from causaldsl._formula.copies import Copies
from causaldsl._inference.contrasts import SCALES
from causaldsl._inference.joint import Joint
from causaldsl._inference.repeater import Repeater
from causaldsl._numerics.arrays import Array
from causaldsl._parallel.workers import Workers
from causaldsl._plugins.registry import Registry
from causaldsl._software import used_offers

_PER_TASK = 10
_STREAM = 0xB007


@dataclass(frozen=True, eq=False)
class _Resamples(Repeater[Bound]):
    run: Run
    bound: Bound
    registry: Registry
    rows: list[tuple[str | None, ...]]
    """The identity of each of the analysis's own rows."""
    copies: Copies | None

    def _drawn(self, number: int) -> tuple[Array, Array, Array | None]:
        return self.bound.sample.resample(np.random.default_rng([self.bound.settings.seed, _STREAM, number]))

    def together(self, numbers: range) -> Sequence[Array | None]:
        if self.copies is None:
            return super().together(numbers)
        counts = [np.bincount(self._drawn(each)[0], minlength=len(self.bound.sample)) for each in numbers]
        return [each.values if each else None for each in self.copies.estimates(counts=np.array(counts, dtype=float))]

    def copy(self, number: int) -> Bound:
        bound = self.bound
        rows, copy, factors = self._drawn(number)
        drawn = bound.take(rows, copy)
        if bound.analysis.estimator is None:
            # A coefficient means the same in every resample only if knots and first levels stay as they are.
            for terms in (bound.adjusted_terms, bound.terms[bound.analysis.covariates]):
                whole = model_matrix(bound.sample, terms)
                drawn.sample.cache.shelf(Matrix)[terms, None] = replace(whole, values=whole.values[rows], factors=())
        if factors is None:
            return drawn
        weights = factors if drawn.sample.weights is None else factors * drawn.sample.weights
        return replace(drawn, sample=replace(drawn.sample, weights=weights / weights.mean()))

    def statistic(self, copy: Bound) -> Array:
        joint = self.run(copy, Runtime(self.registry, Workers(), diagnostics=False), False)
        if len(joint.rows) == len(self.rows):
            return joint.values
        found = {row.identity: value for row, value in zip(joint.rows, joint.values, strict=True)}
        return np.array([found.get(each, np.nan) for each in self.rows])


def bootstrap(point: Joint, run: Run, bound: Bound, reps: int, runtime: Runtime) -> Joint:
    """The covariance of the resamples on each row's own scale, taken back to the natural one by the delta method."""
    registry = Registry(used_offers([bound.analysis], runtime.registry))
    copies = Copies.of(bound, registry, point, errors=False)
    resamples = _Resamples(run, bound, registry, [row.identity for row in point.rows], copies)
    results = resamples.results(
        reps, _PER_TASK * (5 if copies else 1), runtime.workers, f"bootstrap of {bound.analysis.name}"
    )
    failures = Counter(each for each in results if isinstance(each, str))
    warnings = []
    if failures:
        reason = failures.most_common(1)[0][0]
        warnings.append(f"{failures.total()} of {reps} resamples failed and are left out; most often, {reason}")
        if failures.total() > reps / 2:
            raise AnalysisError(warnings[0])
    draws = np.array([each for each in results if not isinstance(each, str)])
    scaled = np.empty_like(draws)
    with np.errstate(all="ignore"):
        for j, row in enumerate(point.rows):
            transform, _, slope = SCALES[row.scale]
            scaled[:, j] = transform(draws[:, j]) / slope(point.values[j])
        defined = np.isfinite(scaled)
        counts = defined.sum(axis=0)
        scaled = np.where(defined, scaled - np.where(defined, scaled, 0).sum(axis=0) / counts, 0) / np.sqrt(counts - 1)
    usable = (counts >= reps / 2) & np.isfinite(point.values)
    scaled[:, ~usable] = np.nan
    rows = list(point.rows)
    for j in np.flatnonzero((counts < len(draws)) & np.isfinite(point.values)).tolist():
        effect = "which are left out" if usable[j] else "so there is no standard error"
        rows[j] = replace(
            rows[j],
            cautions=(*rows[j].cautions, f"undefined in {len(draws) - counts[j]} of {reps} resamples, {effect}"),
        )
    units = bound.sample.units
    covariance = scaled.T @ scaled * (1 if bound.sample.survey else units / (units - 1))
    return replace(
        point, rows=rows, covariance=covariance, influence=None, other_test=None, warnings=(*point.warnings, *warnings)
    )
