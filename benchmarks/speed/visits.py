"""The mixed model beside R's nlme, and the cost of imputation that is based on it."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from benchmarks.speed.measuring import Comparison, Skipped, first_estimate, seconds
from benchmarks.speed.rsession import lacking_in_r, r_session

PLAN = """
design randomized
visits visit (person = person, order = (1, 2, 3, 4))
missing(outcome = sequential)
ate(Y[4]) ~ adjust(baseline) using {}
"""
_MIXED_IN_R = """
library(nlme)
work <- function(d) {
    d$when <- factor(d$visit)
    fit <- gls(Y ~ 0 + when + when:(A + baseline), d, method = "REML",
               correlation = corSymm(form = ~ visit | person), weights = varIdent(form = ~ 1 | when))
    summary(fit)$tTable["when4:A", 1:2]
}
"""


def attended(people: int = 172) -> pd.DataFrame:
    """A row for each of up to four visits. About a quarter of the people leave, mostly after a high outcome."""
    rng, visit = np.random.default_rng(0), np.arange(1, 5)
    a, baseline = np.arange(people) % 2, rng.normal(18, 5, people)
    change = rng.normal(0, 3.5, (people, 4)).cumsum(axis=1) - np.outer(1.2 + 0.7 * a, visit)
    leaves = rng.random((people, 3)) < special.expit(change[:, :3] / 6 - 2)
    seen = np.column_stack([np.ones(people, dtype=bool), leaves.cumsum(axis=1) == 0])
    person, k = np.nonzero(seen)
    y = 0.7 * baseline[person] + change[seen]
    return pd.DataFrame({"person": person, "visit": visit[k], "A": a[person], "baseline": baseline[person], "Y": y})


def mmrm() -> Iterator[Comparison | Skipped]:
    work = "`mmrm`, 172 people at 4 visits, against R's `gls`"
    if reason := lacking_in_r("nlme"):
        yield Skipped(work, reason)
        return
    frame = attended()
    run = functools.partial(first_estimate, PLAN.format("mmrm"), frame)
    with r_session(_MIXED_IN_R, frame) as r:
        times = seconds(run, r.work, repeats=7, clock=r.clock)
    ours, (estimate, se) = run(), r.answer
    np.testing.assert_allclose(ours.estimate, estimate, rtol=0, atol=1e-4 * se)
    # Kenward and Roger's standard error adds the error of the covariance, which `gls` leaves out.
    assert se < ours.se < 1.01 * se, (ours.se, se)
    yield Comparison(work, *times, 20, faster=True)


def imputation() -> Iterator[Comparison]:
    """The two assume different things of those who leave, so their answers are not compared."""
    frame, methods = attended(), ("mmrm(dropout = jump_to_reference, variance = frequentist)", "mmrm")
    works = (functools.partial(first_estimate, PLAN.format(each), frame) for each in methods)
    times = seconds(*works, repeats=7)
    yield Comparison("`jump_to_reference` with its jackknife against `mmrm`, 172 people at 4 visits", *times, 60)
