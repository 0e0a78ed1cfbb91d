"""Rubin's rules, on each estimate's working scale."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from causaldsl._base.results import TestResult
from causaldsl._inference.contrasts import wald_test
from causaldsl._numerics.arrays import Array


def degrees_of_freedom(share: float, m: int, complete: float) -> float:
    """Barnard and Rubin's, for a share of missing information and the df that complete data would have."""
    observed = 0.0 if complete == np.inf else (complete + 3) / ((complete + 1) * complete * max(1 - share, 1e-12))
    inverse = share**2 / (m - 1) + observed
    return complete if share < 1e-12 else 1 / inverse


@dataclass(frozen=True, eq=False)
class Pooled:
    m: int
    values: Array
    within: Array
    between: Array
    df: Array
    """Each estimate's with complete data, and then that of joint tests. The normal's is infinite."""
    one_variance: bool

    @property
    def total(self) -> Array:
        return self.within + (1 + 1 / self.m) * self.between

    @property
    def missing_information(self) -> Array:
        with np.errstate(invalid="ignore", divide="ignore"):
            return (1 + 1 / self.m) * self.between.diagonal() / self.total.diagonal()

    def __call__(self, contrasts: Array, gaps: Array) -> TestResult:
        """D1 (Li, Raghunathan and Rubin 1991): Wald's test, with one increase in variance for all the contrasts."""
        within, between = (contrasts @ np.nan_to_num(each) @ contrasts.T for each in (self.within, self.between))
        spread = np.sqrt(np.outer(within.diagonal(), within.diagonal()))
        inverse = np.linalg.pinv(within / spread, 1e-9, hermitian=True)
        rank = round(np.trace(inverse @ (within / spread)))
        increase = (1 + 1 / self.m) * np.trace(inverse @ (between / spread)) / rank
        share, t = increase / (1 + increase), rank * (self.m - 1)
        df = degrees_of_freedom(share, self.m, self.df[-1])
        if rank > 1 and share > 1e-12:
            large = 4 + (t - 4) * (1 + (1 - 2 / t) / increase) ** 2 if t > 4 else t * (1 + 1 / rank) / 2 / share**2
            df = 1 / (1 / df - share**2 / (self.m - 1) + 1 / large)
        is_f = self.one_variance or self.df[-1] == np.inf
        result = wald_test(gaps, (1 + increase) * within, None if df == np.inf else float(df), is_f)
        return replace(result, detail=result.detail or "D1") if rank > 1 else result
