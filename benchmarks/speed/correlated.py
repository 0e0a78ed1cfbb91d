"""GEE beside R's geepack, mixed models beside lme4 with lmerTest, and how their time grows."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from benchmarks.speed.measuring import Comparison, Skipped, first_estimate, seconds
from benchmarks.speed.rsession import lacking_in_r, r_session

_GEE = "cluster site\nconditional(D, family = logistic, correlation = exchangeable) ~ model(A + X)"
_INTERCEPT, _SLOPE, _NESTED = "A + X + (1 | site)", "A + X + week + (1 + week | id)", "A + X + (1 | site) + (1 | id)"
_IN_R = "suppressMessages(library({}))\nwork <- function(d) unlist(summary({})$coefficients['A', 1:2])\n"


def trial(sites: int, size: int) -> pd.DataFrame:
    """Randomised sites of `size` rows, which are five visits of each person."""
    rng, row = np.random.default_rng(0), np.arange(sites * size)
    site, person, week, x = row // size, row // 5, row % 5, rng.normal(size=len(row))
    own = rng.normal(size=(2, len(row) // 5))[:, person]
    eta = 0.5 * rng.normal(size=sites)[site] + 0.6 * own[0] + 0.2 * own[1] * week + 0.3 * (site % 2) + x / 2
    outcomes = {"Y": eta + rng.normal(size=len(row)), "D": rng.binomial(1, special.expit(eta))}
    return pd.DataFrame({"site": site, "id": person, "week": week, "A": site % 2, "X": x, **outcomes})


def _run(analysis: str, frame: pd.DataFrame) -> functools.partial:
    return functools.partial(first_estimate, f"design randomized\n{analysis}", frame)


def _beside_r(name: str, analysis: str, package: str, call: str, sites: int, size: int) -> Comparison | Skipped:
    work = f"{name}, {sites:,} clusters of {size:,} rows, against R's `{call.partition('(')[0]}`"
    if reason := lacking_in_r(package):
        return Skipped(work, reason)
    run = _run(analysis, frame := trial(sites, size))
    with r_session(_IN_R.format(package, call), frame) as r:
        times = seconds(run, r.work, repeats=5 if len(frame) < 2000 else 2, clock=r.clock)
    ours, (estimate, se) = run(), r.answer
    own = (np.log(ours.estimate), ours.se / ours.estimate) if "logistic" in analysis else (ours.estimate, ours.se)
    # geepack's sandwich has no factor G / (G - 1).
    factor = np.sqrt(sites / (sites - 1)) if package == "geepack" else 1
    np.testing.assert_allclose(own, (estimate, se * factor), rtol=0, atol=2e-3 * se)
    return Comparison(work, *times, 2, faster=True)


def gee() -> Iterator[Comparison | Skipped]:
    call = "geeglm(D ~ A + X, binomial, d, id = site, corstr = 'exchangeable')"
    for sites, size in ((60, 20), (1000, 50)):
        yield _beside_r("GEE, logistic and exchangeable", _GEE, "geepack", call, sites, size)


def mixed() -> Iterator[Comparison | Skipped]:
    for name, terms in (("a random intercept", _INTERCEPT), ("random slopes", _SLOPE), ("nested effects", _NESTED)):
        for sites, size in ((40, 25), (1000, 100)):
            analysis, call = f"conditional(Y) ~ model({terms})", f"lmer(Y ~ {terms}, d)"
            yield _beside_r(f"Linear model with {name}", analysis, "lmerTest", call, sites, size)
    for name, terms, points in (("quadrature", _INTERCEPT, 25), ("Laplace", _NESTED, 1)):
        call = f"glmer(D ~ {terms}, d, binomial, nAGQ = {points}, control = glmerControl(tolPwrss = 1e-10))"
        for sites, size in ((40, 25), (200, 50)):
            analysis = f"conditional(D, family = logistic) ~ model({terms})"
            yield _beside_r(f"Logistic mixed model by {name}", analysis, "lme4", call, sites, size)


def correlated_scaling() -> Iterator[Comparison]:
    small, many, large = trial(100, 100), trial(1000, 100), trial(20, 5000)
    analyses = {
        "GEE": _GEE,
        "Nested linear mixed model": f"conditional(Y) ~ model({_NESTED})",
        "Nested logistic mixed model": f"conditional(D, family = logistic) ~ model({_NESTED})",
    }
    for name, analysis in analyses.items():
        few, more, larger = seconds(*(_run(analysis, each) for each in (small, many, large)), repeats=2)
        yield Comparison(f"{name}, 1,000 clusters of 100 rows against 100", more, few, 15)
        yield Comparison(f"{name}, 20 clusters of 5,000 rows against 1,000 of 100", larger, more, 2)
