"""Differences in differences beside DoubleML's, and how matching scales."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from benchmarks.speed.measuring import Comparison, first_estimate, gigabytes, seconds, study

_DID = "design panel(unit = id, time = year)\ndid(Y) ~ adjust(X)"


def panel(units: int = 10_000, periods: int = 10) -> pd.DataFrame:
    """Four covariates, and a cohort in each period but the first."""
    rng = np.random.default_rng(0)
    x = rng.standard_normal((units, 4))
    start = np.where(rng.random(units) < special.expit(x[:, 0] / 2 + 1), rng.integers(2, periods + 1, units), np.inf)
    rows = pd.DataFrame(x, columns=["X1", "X2", "X3", "X4"]).assign(id=range(units), start=start)
    rows = rows.merge(pd.DataFrame({"year": range(1, periods + 1)}), how="cross")
    rows["A"] = 1 * (rows.year >= rows.start)
    return rows.assign(Y=rows.X1 * rows.year / 4 + rows.X2 + rows.A + rng.standard_normal(len(rows)))


def did() -> Iterator[Comparison]:
    """Both fit every cohort and period, the earlier ones too, and give the overall effect and the event study."""
    import doubleml
    from sklearn.linear_model import LinearRegression, LogisticRegression

    frame, answers = panel(), []

    def theirs() -> None:
        data = doubleml.data.DoubleMLPanelData(frame, "Y", "start", "year", "id", ["X1", "X2", "X3", "X4"])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            model = doubleml.did.DoubleMLDIDMulti(data, LinearRegression(), LogisticRegression(C=np.inf)).fit()
        model.aggregate("eventstudy")
        answers.append(model.aggregate("group").overall_aggregated_framework.thetas[0])

    plain, folded = (functools.partial(first_estimate, _DID + tail, frame) for tail in ("", " using aipw(folds = 5)"))
    *ours, other = seconds(plain, folded, theirs, repeats=2)
    # The effect is constant, so the two ways of averaging the cohorts agree.
    assert abs(plain().estimate - answers[0]) < 2 * plain().se
    yield Comparison("`did`, 10,000 units in 10 periods, against DoubleML", ours[0], other, 5, faster=True)
    yield Comparison("the same, cross-fitted in 5 folds as DoubleML is", ours[1], other, 5, faster=True)


def matching() -> Iterator[Comparison]:
    plan = "att(Y1) ~ adjust(X) using matching"
    small, large = (functools.partial(first_estimate, plan, study(rows, 10)) for rows in (10_000, 100_000))
    # n log n would make it 12.5.
    yield Comparison("matching 100,000 rows against 10,000", *seconds(large, small), 15)
    yield Comparison("the same, memory against 1 GB", gigabytes(large), 1, 1, unit="GB")
