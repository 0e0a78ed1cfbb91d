"""`test residual_rank`: a rank test on the residuals of a model without the treatment."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from causaldsl import Test
from causaldsl.kit import TestResult

if TYPE_CHECKING:
    from causaldsl.kit import Array, Observations


def residual_rank(rows: Observations) -> TestResult:
    """The rank-sum test on the Pearson residuals of a model without the treatment (Rosenbaum 2002)."""
    from causaldsl.kit import fit_glm, is_binary

    outline, y, x = rows.study.outline, rows.y, rows.covariates
    if not (binary := is_binary(y)):
        rows.warn(
            f"`{rows.outcome}` is not binary, so `residual_rank` tests that treatment changes nothing at all; "
            "it can reject far too often where only the means are equal"
        )
    own_family = outline._options["family"] if outline.estimand == "regression" else None
    family = own_family or ("logistic" if binary else "linear")
    y = y - y[0] if family == "linear" else y
    fit = fit_glm(x, y, family)
    if not fit.converged:
        rows.warn(f"the model of `{rows.outcome}` for `residual_rank` separates, which can cost it power")
    mean = fit.predict(x)
    residuals = (y - mean) / fit.family.variance(mean) ** 0.5
    z = _rank_sum(residuals, rows.arm == 1, 1e-10 * (float(y.std()) if family == "linear" else 1.0))
    if z is None:
        return TestResult(p_value=1.0, detail="fails to reject: the residuals are all equal")
    return TestResult(z, None, math.erfc(abs(z) / math.sqrt(2)), detail=f"of a {family} model")


def _rank_sum(values: Array, treated: Array, rounding: float) -> float | None:
    """Wilcoxon's z, corrected for continuity and for ties. Values within `rounding` of each other tie."""
    import numpy as np

    order = np.argsort(values)
    run = np.append(0, np.cumsum(np.diff(values[order]) > rounding))
    ties = np.bincount(run)
    n, m = len(values), int(treated.sum())
    centred = (np.cumsum(ties) - (ties + n) / 2)[run]
    variance = m * (n - m) / (n * (n - 1)) * float(centred @ centred)
    if variance == 0:
        return None
    gap = float(centred[treated[order]].sum())
    return math.copysign(max(abs(gap) - 0.5, 0), gap) / math.sqrt(variance)


RESIDUAL_RANK = Test(residual_rank, reads="rows", sides=2, description="a rank test on the model's residuals")
