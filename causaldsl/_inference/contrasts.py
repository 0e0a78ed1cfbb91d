"""An analysis's estimates as a test sees them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from causaldsl._base.errors import AnalysisError
from causaldsl._base.results import TestResult
from causaldsl._inference.joint import JointTest
from causaldsl._inference.multiplicity import adjust
from causaldsl._model.outline import Outline
from causaldsl._numerics.arrays import Array
from causaldsl._numerics.maxima import LargestStatistic, critical_value, tail
from causaldsl._numerics.scores import Risks

_DIMENSIONS = ("outcomes", "groups", "arms")
SCALES: dict[str, tuple[Callable[[Any], Any], ...]] = {
    "identity": (np.asarray, np.asarray, np.ones_like),
    "log": (np.log, np.exp, np.reciprocal),
    "logit": (special.logit, special.expit, lambda x: 1 / (x * (1 - x))),
}
"""Each scale's transformation, its inverse and its derivative."""


def correlation_of(covariance: Array) -> Array:
    spread = np.sqrt(np.diag(covariance))
    return covariance / np.outer(spread, spread)


def wald_test(values: Array, covariance: Array, df: float | None, one_variance: bool = False) -> TestResult:
    """The test that `values` are all 0, on the rank of their covariance.

    The statistic W is referred to chi-square, or with `df` by Hotelling's rule: W (df - q + 1) / (df q) is F.
    Where only `one_variance` was estimated, W / q is F on all of `df`.
    """
    spread = np.sqrt(np.maximum(np.diag(covariance), 0))
    varies = spread > 0
    if not varies.any():
        return TestResult(detail="undefined: the contrasts have no variance")
    sizes, axes = np.linalg.eigh(correlation_of(covariance[np.ix_(varies, varies)]))
    kept = sizes > 1e-9 * sizes[-1]
    rank = int(kept.sum())
    if df is not None and rank >= df and varies.sum() > rank:
        return TestResult(detail=f"undefined: {df + 1:g} units are too few for {varies.sum()} contrasts")
    statistic = float(((axes[:, kept].T @ (values[varies] / spread[varies])) ** 2 / sizes[kept]).sum())
    if df is None:
        return TestResult(statistic, rank, float(special.chdtrc(rank, statistic)))
    rest = df if one_variance else max(df - rank + 1, 1)
    return TestResult(
        statistic, rank, float(special.fdtrc(rank, rest, statistic * rest / (df * rank))), denominator_df=rest
    )


@dataclass(frozen=True, eq=False)
class Interpretation:
    """What the plan says of how its estimates are to be read."""

    alpha: float
    null: float | None
    scale: str
    range: tuple[float, float] | None
    n: int
    free_order: bool
    """The estimates stand in the order of labels, on which no number may depend."""
    outline: Callable[[], Outline]


@dataclass(frozen=True, eq=False)
class Estimates:
    """The estimates that have a standard error. `values` and `covariance` are on the estimand's `scale`."""

    values: Array
    covariance: Array
    df: float | None
    """Of the t reference. None for the normal."""
    null: float | None
    """The value under no effect, on the natural scale."""
    scale: str
    labels: tuple[tuple[str | None, str | None, str | None], ...]
    """Each estimate's outcome, group and arm."""
    positions: tuple[int, ...]
    """Each estimate's position before any `split`."""
    _implied: Array
    _own_df: tuple[float | None, ...]
    _scores: tuple[Risks | None, ...]
    """The counts of each estimate that is tested by its score."""
    _reading: Interpretation
    _one_variance: bool = False
    _other_test: tuple[JointTest, Array] | None = None
    """With each estimate as a contrast of all the analysis's rows."""

    def __len__(self) -> int:
        return len(self.values)

    @property
    def outline(self) -> Outline:
        """What the plan says of the analysis."""
        return self._reading.outline()

    def split(self, across: str) -> tuple[str, list[Estimates]]:
        """Sets of estimates that differ only in their `outcomes`, `groups` or `arms`; or one set of `all`.

        `auto` is the first of groups, outcomes and arms that varies. The choice is returned too.
        """
        varying = [name for j, name in enumerate(_DIMENSIONS) if len({each[j] for each in self.labels}) > 1]
        if across == "auto" and varying:
            across = "groups" if "groups" in varying else varying[0]
        if not varying or across not in (*varying, "all"):
            what = "estimates" if across in ("auto", "all") else across
            raise AnalysisError(f"there are not two {what} to compare", help="list more outcomes, or add `by`")
        sets: dict[tuple, list[int]] = {}
        for position, labels in enumerate(self.labels):
            rest = tuple(each for name, each in zip(_DIMENSIONS, labels, strict=True) if across not in (name, "all"))
            sets.setdefault(rest, []).append(position)
        return across, [self._take(each) for each in sets.values()]

    def _take(self, rows: list[int]) -> Estimates:
        return replace(
            self,
            values=self.values[rows],
            covariance=self.covariance[np.ix_(rows, rows)],
            labels=tuple(self.labels[j] for j in rows),
            positions=tuple(self.positions[j] for j in rows),
            _implied=self._implied[rows],
            _own_df=tuple(self._own_df[j] for j in rows),
            _scores=tuple(self._scores[j] for j in rows),
            _other_test=self._other_test and (self._other_test[0], self._other_test[1][rows]),
        )

    def _moved(self, change: Array) -> Estimates:
        return replace(self, values=self.values + change, _scores=(None,) * len(self))

    def _independent(self) -> Array:
        """Rows of the identity matrix, without the groups that the others determine."""
        groups = {each[1] for each in self.labels}
        return np.eye(len(self))[~self._implied if len(groups) > 1 else slice(None)]

    def differences(self) -> Array:
        """The contrasts that are all 0 when the estimates are equal."""
        rows = self._independent()
        return rows[1:] - rows[:1]

    def wald(self, contrasts: Array | None = None) -> TestResult:
        """The joint test that each row of `contrasts` times the estimates is as it would be under no effect."""
        gaps = self.values - (0.0 if self.null is None else SCALES[self.scale][0](self.null))
        if contrasts is None and self.null is not None and any(self._scores):
            gaps = self._statistics(self.null) * np.sqrt(np.diag(self.covariance))
        contrasts = self._independent() if contrasts is None else np.atleast_2d(contrasts)
        covariance = contrasts @ self.covariance @ contrasts.T
        noise = np.diag(covariance) <= 1e-12 * (contrasts**2 @ np.diag(self.covariance))
        covariance[noise] = covariance[:, noise] = 0
        if self._other_test and not noise.all():
            test, rows = self._other_test
            return self._labelled(test(contrasts[~noise] @ rows, contrasts[~noise] @ gaps), range(len(self)))
        return self._labelled(wald_test(contrasts @ gaps, covariance, self.df, self._one_variance), range(len(self)))

    def compare(self, pairs: Sequence[tuple[int, int]], correction: str) -> list[TestResult]:
        """Two-sided tests of first less second, as one family under `bonferroni`, `holm`, `bh`, `max_t` or `none`.

        Under the first two the simultaneous intervals are Bonferroni's, and under the last two there are none.
        """
        first, second = np.array(pairs, dtype=np.intp).reshape(-1, 2).T
        half = self.covariance[first] - self.covariance[second]
        covariance = half[:, first] - half[:, second]
        variance = np.diag(covariance)
        usable = variance > 1e-12 * np.diag(self.covariance)[first]
        gaps = self.values[first] - self.values[second]
        z, raw, adjusted = np.full((3, len(pairs)), np.nan)
        z[usable] = gaps[usable] / np.sqrt(variance[usable])
        raw[usable] = 2 * tail(np.abs(z[usable]), self.df)
        alpha, widest = self._reading.alpha, None
        if correction in ("bonferroni", "holm") and usable.any():
            widest = critical_value(alpha / usable.sum(), self.df)
        if correction == "max_t" and usable.any():
            inside, signs = np.flatnonzero(usable), np.ones(len(z))
            if self._reading.free_order:
                inside, signs = inside[np.argsort(np.abs(z[inside]))], np.where(z < 0, -1, 1)
            correlation = correlation_of((covariance * np.outer(signs, signs))[np.ix_(inside, inside)])
            largest = LargestStatistic(correlation, self.df)
            adjusted[usable], widest = largest.p_value(z[usable]), largest.critical_value(alpha)
        else:
            adjusted[usable] = adjust(raw[usable], correction)
        results = []
        for j, pair in enumerate(pairs):
            a, b = (self.labels[each] for each in pair)
            sides = (
                ", ".join(str(x) for x, y in zip(one, other, strict=True) if x != y) for one, other in ((a, b), (b, a))
            )
            result = TestResult(estimate=self._natural(gaps[j]), denominator_df=self.df)
            if usable[j]:
                result = self._tested(gaps[j], np.sqrt(variance[j]), widest)
                result = replace(result, p_value=float(adjusted[j]), unadjusted_p_value=float(raw[j]))
            results.append(self._labelled(replace(result, contrast=" vs ".join(sides)), pair))
        return results

    def _contrast(self, weights: Array) -> TestResult:
        """The test and interval of a weighted sum of the estimates' distances from no effect."""
        gaps = self.values - (0.0 if self.null is None else SCALES[self.scale][0](self.null))
        variance = weights @ self.covariance @ weights
        if variance <= 1e-12 * (weights**2 @ np.diag(self.covariance)):
            return TestResult(detail="undefined: the contrast has no variance")
        return self._tested(float(weights @ gaps), np.sqrt(variance))

    def _tested(self, gap: float, spread: float, widest: float | None = None) -> TestResult:
        def limits(critical: float) -> tuple[float, float]:
            return self._natural(gap - critical * spread), self._natural(gap + critical * spread)

        z, (lower, upper) = float(gap / spread), limits(critical_value(self._reading.alpha, self.df))
        result = TestResult(z, None, float(2 * tail(abs(z), self.df)), denominator_df=self.df)
        result = replace(result, estimate=self._natural(gap), lower=lower, upper=upper)
        if widest is None:
            return result
        lower, upper = limits(widest)
        return replace(result, simultaneous_lower=lower, simultaneous_upper=upper)

    def _natural(self, gap: float) -> float:
        """A difference on the estimand's scale, as a difference or a ratio."""
        with np.errstate(over="ignore"):
            return float(gap if self.scale == "identity" else np.exp(gap))

    def one_sided(self, boundary: float, greater: bool) -> list[TestResult]:
        """For each estimate, the test against a value on the natural scale."""
        results = []
        for j, (z, df) in enumerate(zip(self._statistics(boundary, greater).tolist(), self._own_df, strict=True)):
            p = float(tail(z if greater else -z, df))
            results.append(self._labelled(TestResult(z, None, p, denominator_df=df), [j]))
        return results

    def _statistics(self, value: float, greater: bool | None = None) -> Array:
        """Each estimate's z against a value on the natural scale."""
        wald = (self.values - SCALES[self.scale][0](value)) / np.sqrt(np.diag(self.covariance))
        pairs = zip(wald, self._scores, strict=True)
        return np.array([z if risks is None else risks.z(value, greater) for z, risks in pairs])

    def _labelled(self, result: TestResult, rows: Sequence[int]) -> TestResult:
        """The result with the labels that all its rows share."""
        shared = [{self.labels[j][d] for j in rows} for d in range(3)]
        outcome, group, arm = (each.pop() if len(each) == 1 else None for each in shared)
        return replace(result, outcome=outcome, group=group, arm=arm)
