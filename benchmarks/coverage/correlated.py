"""Studies with correlated outcomes, and the plans that are judged on them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit, logit, ndtr

Judged = tuple[str, Callable[[Generator], pd.DataFrame], str, float]
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(60)


def _mean_risk(log_odds: float, sd: float) -> float:
    return float(expit(log_odds + sd * _NODES) @ _WEIGHTS / _WEIGHTS.sum())


def in_clusters(rng: Generator, count: int, base: float = -0.7) -> pd.DataFrame:
    """Clusters of about 25, whose sizes vary with a coefficient of 0.7. Y has an ICC of 0.08."""
    site = np.repeat(np.arange(count), np.maximum(rng.gamma(2, 12.5, count).round(), 2).astype(int))
    a, level, x = rng.permutation(count)[site] % 2, rng.normal(size=count)[site], rng.normal(size=len(site))
    y, d = 0.3 * level + 0.4 * a + x / 2 + rng.normal(size=len(a)), rng.binomial(1, expit(base + level / 2 + a / 2))
    return pd.DataFrame({"site": site, "A": a, "X": x, "Y": y, "D": d, "N": rng.poisson(np.exp(0.4 * level + 0.3 * a))})


def with_slopes(rng: Generator, n: int, at_random: bool = True) -> pd.DataFrame:
    """Five visits, with slopes that differ by 0.2. A third leave, `at_random` after high outcomes."""
    week, a = np.arange(5), rng.permutation(n) % 2
    y = rng.normal(size=(n, 1)) + np.outer(rng.normal(0.2 * a, 0.3), week) + rng.normal(0, 0.7, (n, 5))
    leaves = rng.random((n, 4)) < (expit(y[:, :4] - 3) if at_random else 0.1)
    who, when = np.nonzero(np.column_stack([np.ones(n, bool), leaves.cumsum(axis=1) == 0]))
    return pd.DataFrame({"id": who, "week": when, "A": a[who], "Y": y[who, when]})


def wedge(rng: Generator, count: int, steps: int = 4, base: float = -0.7) -> pd.DataFrame:
    """Clusters of unequal size that drift apart. Y has an effect of 0.3 and a trend, and D has neither."""
    cell = np.repeat(np.arange(count * (steps + 1)), rng.integers(4, 25, count).repeat(steps + 1))
    ward, period = np.divmod(cell, steps + 1)
    a = 1 * (period > rng.permutation(np.arange(count) % steps)[ward])
    level = 0.4 * rng.normal(size=count)[ward] + 0.2 * rng.normal(size=cell[-1] + 1)[cell]
    y, d = level + 0.3 * period + 0.3 * a + rng.normal(size=len(a)), rng.binomial(1, expit(base + level))
    return pd.DataFrame({"ward": ward, "period": period, "A": a, "Y": y, "D": d})


def crossover(rng: Generator, n: int, periods: int = 2, lost: float = 0.0, spread: float = 0.0) -> pd.DataFrame:
    """Unequal sequences, and a period effect. The effect is 0.3, and varies between people with SD `spread`."""
    who, period = np.divmod(np.arange(n * periods), periods)
    a = (period + rng.permutation(np.arange(n) % 5 < 2)[who]) % 2
    y = 0.8 * rng.normal(size=n)[who] + 0.4 * (period % 2) + rng.normal(0.3, spread, n)[who] * a
    frame = pd.DataFrame({"id": who, "period": period, "A": a, "Y": y + 0.6 * rng.normal(size=len(a))})
    return frame[(period == 0) | (rng.random(n) >= lost)[who]]


def _parallel() -> Iterator[Judged]:
    trial, gee = "design randomized\n", "design randomized\ncluster site\n"
    logistic = "conditional(D, family = logistic{}) ~ model(A{})"

    def odds_ratio(base: float) -> float:
        return float(np.exp(logit(_mean_risk(base + 0.5, 0.5)) - logit(_mean_risk(base, 0.5))))

    for count in (8, 16, 40):
        draw, of = partial(in_clusters, count=count), f"{count} clusters"
        yield f"GEE, linear, {of}", draw, gee + "conditional(Y, correlation = exchangeable) ~ model(A + X)", 0.4
        yield f"GEE, logistic, {of}", draw, gee + logistic.format(", correlation = exchangeable", ""), odds_ratio(-0.7)
        yield f"linear mixed, {of}", draw, trial + "conditional(Y) ~ model(A + X + (1 | site))", 0.4
        yield f"logistic mixed, {of}", draw, trial + logistic.format("", " + (1 | site)"), np.exp(0.5)
    few, mixed = partial(in_clusters, count=8), "~ model(A + X + (1 | site))"
    yield "linear mixed, Kenward–Roger, 8 clusters", few, f"{trial}conditional(Y, df = kenward_roger) {mixed}", 0.4
    yield "linear mixed, corrected sandwich, 8 clusters", few, f"{gee}conditional(Y) {mixed}", 0.4
    yield "Poisson mixed, 8 clusters", few, f"{trial}conditional(N, family = poisson) {mixed}", np.exp(0.3)
    yield "the same, corrected sandwich", few, f"{gee}conditional(N, family = poisson) {mixed}", np.exp(0.3)
    rare, of = partial(in_clusters, count=24, base=-3.5), "24 clusters, risks of 3% and 5%"
    yield f"GEE, logistic, {of}", rare, gee + logistic.format(", correlation = exchangeable", ""), odds_ratio(-3.5)
    yield f"logistic mixed, {of}", rare, trial + logistic.format("", " + (1 | site)"), np.exp(0.5)


def _longitudinal() -> Iterator[Judged]:
    visits = "design randomized\nvisits week (person = id, order = (0, 1, 2, 3, 4))\n"
    slope, leaving = "conditional(Y, term = A:week{}) ~ model(A * week{})", partial(with_slopes, n=40)
    yield "random slopes, 40 people, dropout at random", leaving, visits + slope.format("", " + (1 + week | id)"), 0.2
    draw, gee = partial(with_slopes, n=40, at_random=False), visits + slope.format(", correlation = ar1", "")
    yield "GEE, `ar1`, 40 people, dropout by chance", draw, gee, 0.2


def _sequences() -> Iterator[Judged]:
    head = "design stepped_wedge(period = period)\ncluster ward\n"
    for count, steps in ((8, 8), (12, 4), (40, 4)):
        draw = partial(wedge, count=count, steps=steps)
        yield f"stepped wedge, `ate`, {count} clusters in {steps} steps", draw, head + "ate(Y) ~ adjust()", 0.3
    draw, model = partial(wedge, count=12), "~ model(A + factor(period) + (1 | ward){})"
    yield "the same with 12, mixed model, corrected sandwich", draw, head + "conditional(Y) " + model.format(""), 0.3
    own = "conditional(Y, covariance = model) " + model.format(" + (1 | ward:period)")
    yield "the same with 12, an effect for each cluster and period", draw, head + own, 0.3
    rare = partial(wedge, count=24, base=-3)
    yield "stepped wedge, `risk_difference`, 24 clusters, a risk of 5%", rare, head + "risk_difference(D) ~ adjust()", 0
    head = "design crossover(person = id, period = period)\n"
    yield "crossover, `ate`, 12 people", partial(crossover, n=12), head + "ate(Y) ~ adjust()", 0.3
    draw, of = partial(crossover, n=30, lost=0.2), "30 people, a fifth lost"
    yield f"crossover, `ate`, {of}", draw, head + "ate(Y) ~ adjust()", 0.3
    yield f"crossover, `scaled_mean`, {of}", draw, head + "scaled_mean(Y) ~ adjust()", 0.3 / np.sqrt(1.04)
    risks = ndtr(np.array([[0.3, 0.7], [0, 0.4]]) - 0.5).mean(axis=1)
    yield f"crossover, `risk_difference`, {of}", draw, head + "risk_difference(Y > 0.5) ~ adjust()", risks[0] - risks[1]
    draw, of = partial(crossover, n=24, periods=4, spread=0.5), "four periods, 24 people whose effects differ"
    yield f"crossover, `ate` by least squares, {of}", draw, head + "ate(Y) ~ adjust()", 0.3
    yield "the same, `using aipw`", draw, head + "ate(Y) ~ adjust() using aipw", 0.3


JUDGED = {"GEE and mixed models": [*_parallel(), *_longitudinal()], "crossovers and stepped wedges": list(_sequences())}
