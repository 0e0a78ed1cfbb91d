"""Time to event, beside R's riskRegression, survival and cmprsk, and lifelines."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from benchmarks.speed.measuring import Comparison, Skipped, first_estimate, seconds
from benchmarks.speed.rsession import lacking_in_r, r_session

_RISK = "incidence_difference(event(time, status == 1), at = 2) ~ adjust(X)"
_RATIO = "design randomized\nhazard_ratio(event(time, status == 1)) ~ adjust({})"
# Our models: a logistic propensity, and in each arm Cox models of the event and of censoring. With `known.nuisance`
# R's standard error takes them as known, which is less work than ours does, and several times as fast as its default.
_RISK_IN_R = """
suppressMessages({library(survival); library(riskRegression)})
invisible(data.table::setDTthreads(1))
work <- function(d) {
    d$A <- factor(d$A)
    model <- function(text) as.formula(sprintf(text, paste0("X", 1:10, collapse = " + ")))
    event <- coxph(model("Surv(time, status) ~ strata(A) * (%s)"), d, ties = "breslow", x = TRUE)
    leaving <- coxph(model("Surv(time, status == 0) ~ strata(A) * (%s)"), d, ties = "breslow", x = TRUE)
    fit <- ate(event, treatment = glm(model("A ~ %s"), binomial, d), censor = leaving, data = d, times = 2,
               estimator = "AIPTW", known.nuisance = TRUE, verbose = FALSE)
    c(fit$diffRisk$estimate, fit$diffRisk$se)
}
"""


def followed(rows: int, randomised: bool = False) -> pd.DataFrame:
    """Ten normal covariates, on which the times of the event and of censoring depend. No two times are tied."""
    rng = np.random.default_rng(0)
    slopes = rng.standard_normal((10, 3)) / np.sqrt(10)
    x = rng.standard_normal((rows, 10))
    treating, failing, leaving = (x @ slopes).T / 2
    a = rng.binomial(1, 0.5 if randomised else special.expit(treating + failing / 2), rows)
    event, censoring = rng.exponential(4 * np.exp(a / 2 - failing)), rng.exponential(6 * np.exp(-leaving / 2))
    frame = pd.DataFrame(x, columns=[f"X{j + 1}" for j in range(10)])
    return frame.assign(A=a, time=np.minimum(event, censoring), status=1 * (event <= censoring))


def survival() -> Iterator[Comparison | Skipped]:
    work = "doubly robust `incidence_difference` at one time, n = 5,000, 10 covariates, against R's riskRegression"
    if reason := lacking_in_r("riskRegression"):
        yield Skipped(work, reason)
        return
    frame = followed(5000)
    ours = first_estimate(_RISK, frame)
    with r_session(_RISK_IN_R, frame) as r:
        times = seconds(functools.partial(first_estimate, _RISK, frame), r.work, repeats=4, clock=r.clock)
    estimate, se = r.answer
    np.testing.assert_allclose(ours.estimate, estimate, rtol=0, atol=0.01 * se)
    np.testing.assert_allclose(ours.se, se, rtol=0.01)
    yield Comparison(work, *times, 10, faster=True)


def survival_scaling() -> Iterator[Comparison]:
    works = (functools.partial(first_estimate, _RISK, followed(rows)) for rows in (100_000, 10_000))
    times = seconds(*works)
    yield Comparison("doubly robust `incidence_difference`, n = 100,000 against 10,000", *times, 15)


def hazard_ratio() -> Iterator[Comparison | Skipped]:
    """A Cox model with covariates has a conditional ratio, and ours is marginal. Without them the two are the same."""
    work = "adjusted `hazard_ratio`, n = 100,000, 10 covariates, against lifelines' Cox fit"
    try:
        from lifelines import CoxPHFitter
    except ImportError as error:
        yield Skipped(work, f"{error}; run `pip install --no-deps lifelines && pip install autograd-gamma formulaic`")
        return

    def cox(table: pd.DataFrame) -> CoxPHFitter:
        return CoxPHFitter().fit(table, "time", "status")

    frame = followed(100_000, randomised=True)
    crude, adjusted = (first_estimate(_RATIO.format(terms), frame) for terms in ("", "X"))
    peer = cox(frame[["time", "status", "A"]])
    np.testing.assert_allclose(crude.estimate, peer.hazard_ratios_["A"], rtol=1e-5)
    np.testing.assert_allclose(crude.se / crude.estimate, peer.standard_errors_["A"], rtol=1e-5)
    # Adjustment removes chance imbalance, whose variance is the variance that it saves.
    assert abs(adjusted.estimate - crude.estimate) < 4 * np.sqrt(crude.se**2 - adjusted.se**2)
    ours = functools.partial(first_estimate, _RATIO.format("X"), frame)
    yield Comparison(work, *seconds(ours, lambda: cox(frame), repeats=2), 5, faster=True)


_RATES = "person id\nconditional(recurrent(start, stop, event == 1), family = cox) ~ model(A + X)"
_RATES_IN_R = """
suppressMessages(library(survival))
work <- function(d) {
    fit <- coxph(Surv(start, stop, event) ~ A + X1 + X2 + X3 + X4 + X5, d, cluster = id)
    exp(coef(fit)[[1]]) * c(1, sqrt(fit$var[1, 1]))
}
"""
_COMPETING = "conditional(event(time, status == 1, competing = status == 2), family = fine_gray) ~ model(A + X)"
_COMPETING_IN_R = """
suppressMessages(library(cmprsk))
work <- function(d) {
    fit <- crr(d$time, d$status, as.matrix(d[c("A", paste0("X", 1:10))]))
    exp(fit$coef[[1]]) * c(1, sqrt(fit$var[1, 1]))
}
"""


def in_intervals(rows: int) -> pd.DataFrame:
    """People with five covariates and a frailty, who have about three intervals each. Times are whole days."""
    rng = np.random.default_rng(0)
    people = pd.DataFrame(rng.standard_normal((rows // 2, 5)), columns=[f"X{j + 1}" for j in range(5)])
    people = people.assign(
        id=people.index, A=rng.binomial(1, 0.5, len(people)), stop=rng.integers(200, 999, len(people))
    )
    rate = rng.exponential(size=len(people)) * np.exp(0.3 * people.X1 - 0.4 * people.A) / 250
    events = people.loc[people.index.repeat(rng.poisson(rate * people.stop))]
    events = events.assign(stop=rng.integers(1, events.stop + 1), event=1)
    frame = pd.concat([events, people.assign(event=0)]).drop_duplicates(["id", "stop"]).sort_values(["id", "stop"])
    return frame.assign(start=frame.groupby("id").stop.shift().fillna(0).to_numpy()).head(rows)


def _against_r(
    work: str, package: str, ours: str, theirs: str, frame: pd.DataFrame, target: float
) -> Iterator[Comparison | Skipped]:
    """The estimate and its standard error must agree to five digits."""
    if reason := lacking_in_r(package):
        yield Skipped(work, reason)
        return
    row = first_estimate(ours, frame)
    with r_session(theirs, frame) as r:
        times = seconds(functools.partial(first_estimate, ours, frame), r.work, repeats=2, clock=r.clock)
    np.testing.assert_allclose([row.estimate, row.se], r.answer, rtol=1e-5)
    yield Comparison(work, *times, target, faster=True)


def andersen_gill() -> Iterator[Comparison | Skipped]:
    work = "Andersen–Gill, 100,000 intervals, 5 covariates, against R's `coxph`"
    return _against_r(work, "survival", _RATES, _RATES_IN_R, in_intervals(100_000), 1)


def fine_gray() -> Iterator[Comparison | Skipped]:
    frame = followed(5000)
    frame["status"] *= np.random.default_rng(1).integers(1, 3, len(frame))
    work = "Fine–Gray, n = 5,000, 10 covariates, against R's `crr`"
    return _against_r(work, "cmprsk", _COMPETING, _COMPETING_IN_R, frame, 10)
