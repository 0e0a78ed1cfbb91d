"""Field experiments, matching, panels, mediators and sustained treatments, with known effects."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit, ndtr, ndtri

_GRID = ndtri((np.arange(100_000) + 0.5) / 100_000)

# Field experiments.

_EFFECTS, _LOADINGS = np.array([0.8, 0, 0.3, 0]), np.array([0.8, 0.8, 0.5, 0])
_COVARIANCE = np.outer(_LOADINGS, _LOADINGS) + np.diag(1 - _LOADINGS**2) + np.outer(_EFFECTS, _EFFECTS) / 4
INDEX = float(np.average(_EFFECTS, weights=np.linalg.inv(_COVARIANCE).sum(axis=1)))


def several_outcomes(rng: Generator, n: int = 300) -> pd.DataFrame:
    a = rng.permutation(n) % 2
    y = np.outer(rng.normal(size=n), _LOADINGS) + rng.normal(size=(n, 4)) * np.sqrt(1 - _LOADINGS**2)
    return pd.DataFrame((y + np.outer(a, _EFFECTS)) * (1, 10, 100, 1), columns=["Y1", "Y2", "Y3", "Y4"]).assign(A=a)


def attrition(rng: Generator, extra: float) -> pd.DataFrame:
    """Treatment keeps an `extra` share in the study, who have the lowest outcomes: the truth is the upper bound."""
    a, rank, absent = rng.permutation(600) % 2, rng.random(600), rng.random(600) < 0.15
    return pd.DataFrame({"A": a, "Y": np.where(absent | (a == 0) & (rank < extra), np.nan, ndtri(rank) + 0.3 * a)})


def skewed(rng: Generator) -> pd.DataFrame:
    a = rng.permutation(500) % 2
    return pd.DataFrame({"A": a, "Y": np.exp(rng.normal(size=500) + 0.3 * a)})


_CUT = np.quantile(np.exp([_GRID, _GRID + 0.3]), 0.95)
WINSORISED = float(np.mean(np.minimum(np.exp(_GRID + 0.3), _CUT) - np.minimum(np.exp(_GRID), _CUT)))

# Matching. The effect is 1.


def to_match(rng: Generator, slope: float = 0.5, prognosis: float = 0.2, clusters: bool = False) -> pd.DataFrame:
    x, site = rng.normal(size=(1000, 3)), np.arange(1000) // 20
    shared = rng.normal(size=(2, 50))[:, site] * 0.5 * clusters
    a = rng.binomial(1, expit(slope * (x[:, 0] + x[:, 1] / 2) - 1.8 + shared[0]))
    y = prognosis * x.sum(axis=1) + a + shared[1] + rng.normal(size=1000)
    return pd.DataFrame(x, columns=["X1", "X2", "X3"]).assign(A=a, Y=y, site=site)


# Panels. The effect is 1 + the time since treatment began / 2.


def panel(
    rng: Generator,
    units: int = 300,
    periods: int = 5,
    slope: float = 0.5,
    lone: int = 0,
    lost: float = 0,
    states: int = 0,
) -> pd.DataFrame:
    """The trend depends on X, as treatment does. With `lone`, the first cohort has just so many units."""
    x, state = rng.normal(size=units), np.arange(units) % (states or units)
    treated = (rng.random(states or units)[state] < 0.5) if states else rng.random(units) < expit(slope * x)
    start = np.where(treated, rng.integers(3 if lone else 2, periods + 1, units)[state], 99)
    start[:lone] = 2
    year = np.arange(1, periods + 1)
    since = year - start[:, None]
    shocks = rng.normal(size=(units, periods)).cumsum(axis=1) / 2
    y = 2 * treated[:, None] + np.outer(x, year) / 2 + shocks + shocks[state[::-1]] * bool(states)
    y = y + (since >= 0) * (1 + since / 2) + rng.normal(size=y.shape)
    each = np.repeat(np.arange(units), periods)
    columns = {"id": each, "year": np.tile(year, units), "X": x[each], "state": state[each]}
    frame = pd.DataFrame({**columns, "A": 1 * (since >= 0).ravel(), "Y": y.ravel()})
    return frame.assign(Y=frame.Y.mask(rng.random(len(frame)) < lost))


def overall(periods: int, first: int = 2, lone: float = 0) -> float:
    """Where the cohorts from the `first` on are alike in size, and that of period 2 has `lone` times one's."""
    sizes = dict.fromkeys(range(first, periods + 1), 1.0) | ({2: lone} if lone else {})
    since, weights = np.array([(k, size) for start, size in sizes.items() for k in range(periods + 1 - start)]).T
    return float(np.average(1 + since / 2, weights=weights))


# Mediators. The indirect effect is the product of the paths, and the direct one 0.5.


def mediated(rng: Generator, first: float = 0.5, second: float = 0.5, n: int = 500, lost: bool = False) -> pd.DataFrame:
    x = rng.normal(size=n)
    a = rng.binomial(1, expit(x / 2))
    m = first * a + x / 2 + rng.normal(size=n)
    y = x + second * m + a / 2 + rng.normal(size=n)
    return pd.DataFrame({"X": x, "A": a, "M": m, "Y": np.where(lost & (rng.random(n) > expit(1.5 + m / 2)), np.nan, y)})


# Regimes. Each treatment lowers the next L by 0.5, and the outcome by 0.3 besides.


def sustained(
    rng: Generator, times: int = 3, n: int = 1000, slope: float = 0.5, habit: float = 0.7, leaves: bool = False
) -> pd.DataFrame:
    columns, level, a, total, gone = {}, np.zeros(n), np.full(n, 0.5), np.zeros(n), np.zeros(n, dtype=bool)
    for k in range(1, times + 1):
        level = level / 2 - (a - 0.5) / 2 + rng.normal(size=n)
        a = rng.binomial(1, expit(slope * level + habit * (2 * a - 1)))
        columns |= {f"L{k}": np.where(gone, np.nan, level), f"A{k}": np.where(gone, np.nan, a)}
        total, gone = total + a, gone | leaves & (rng.random(n) < expit(level / 2 - a / 2 - 2.2))
    return pd.DataFrame(columns).assign(Y=np.where(gone, np.nan, level - 0.3 * total + rng.normal(size=n)))


def always_against_never(times: int) -> float:
    return -0.3 * times - (1 - 0.5 ** (times - 1))


def risk_difference(times: int) -> float:
    """Of Y > 0."""
    spread, shift = np.sqrt(1 + sum(0.25**k for k in range(times))), (1 - 0.5 ** (times - 1)) / 2
    return float(ndtr((-0.3 * times - shift) / spread) - ndtr(shift / spread))


def _regime(label: str, times: int = 3, tail: str = "", outcome: str = "Y", warns: bool = False, **study) -> tuple:  # type: ignore[no-untyped-def]
    plan = f"design longitudinal(treatment = A1..A{times}, history = L1..L{times})\nmissing(outcome = sequential)\n"
    truth = always_against_never(times) if outcome == "Y" else risk_difference(times)
    draw = partial(sustained, times=times, **study)
    return label, draw, f"{plan}regime_effect({outcome}) ~ adjust() {tail}", truth, None, warns


_TRIAL = "design randomized\n"
_LEE = _TRIAL + "missing(outcome = drop)\nate(Y) ~ adjust() sensitivity attrition"
_MATCH = "att(Y) ~ adjust(X) using matching"
_PANEL = "design panel(unit = id, time = year)\n"
_DID = _PANEL + "did(Y) ~ adjust(X)"
_BY_TIME = _PANEL + "did(Y, over = event_time) ~ adjust(X)"
_INDIRECT = "natural_indirect(Y, M) ~ adjust(X)"
_WARNS = None, True
JUDGED: dict[str, list[tuple]] = {
    "field experiments": [
        (
            "Anderson's index of four outcomes with unequal effects, 300 people",
            several_outcomes,
            _TRIAL + "scaled_mean(Y) ~ adjust() summarize average(weights = inverse_covariance)",
            INDEX,
            "average",
        ),
        ("`winsorize` at 95%", skewed, _TRIAL + "ate(winsorize(Y, upper = 0.95)) ~ adjust()", WINSORISED),
        (
            "Lee's interval, 15% trimmed, the truth at a bound",
            partial(attrition, extra=0.15),
            _LEE,
            0.3,
            "bounds_interval",
        ),
        ("the same, 3% trimmed", partial(attrition, extra=0.03), _LEE, 0.3, "bounds_interval"),
        ("the same, with equal attrition", partial(attrition, extra=0), _LEE, 0.3, "bounds_interval"),
    ],
    "matching": [
        ("1,000 people, 15% treated", to_match, _MATCH, 1),
        ("three controls each, within a caliper", to_match, _MATCH + "(ratio = 3, caliper = 0.2)", 1),
        ("in 50 clusters", partial(to_match, clusters=True), "cluster site\n" + _MATCH, 1),
        ("very prognostic covariates", partial(to_match, prognosis=1), _MATCH, 1, *_WARNS),
        ("poor overlap, no caliper", partial(to_match, slope=1.5, prognosis=0.4), _MATCH, 1, *_WARNS),
    ],
    "differences in differences": [
        ("300 units, 5 periods", panel, _DID, overall(5)),
        ("the same, at each event time", panel, _BY_TIME, [0, 0, 0, 1, 1.5, 2, 2.5]),
        ("60 units", partial(panel, units=60), _DID, overall(5)),
        (
            "10 periods, `not_yet`",
            partial(panel, periods=10),
            _DID.replace("Y)", "Y, controls = not_yet)"),
            overall(10),
        ),
        ("15% of outcomes missing", partial(panel, lost=0.15), "missing(outcome = drop)\n" + _DID, overall(5)),
        ("treated by state, 30 states", partial(panel, states=30), "cluster state\n" + _DID, overall(5)),
        ("the outcome model wrong", panel, _DID + " using aipw(outcome = mean)", overall(5)),
        ("cross-fitted in 5 folds", partial(panel, units=600), _DID + " using aipw(folds = 5)", overall(5)),
        ("one unit in a cohort", partial(panel, lone=1), _DID, overall(5, 3, 1 / 49.8)),
        (
            "three units in a cohort, by cohort",
            partial(panel, lone=3),
            _DID.replace("Y)", "Y, over = cohort)"),
            [1.75, 1.5, 1.25, 1],
            *_WARNS,
        ),
        ("poor overlap", partial(panel, slope=2.5), _DID, overall(5), *_WARNS),
    ],
    "natural effects": [
        ("indirect, 500 people", mediated, _INDIRECT, 0.25),
        ("direct", mediated, "natural_direct(Y, M) ~ adjust(X)", 0.5),
        ("indirect, by `tmle`", mediated, _INDIRECT + " using tmle", 0.25),
        ("the outcome models wrong", mediated, _INDIRECT + " using aipw(outcome = mean)", 0.25),
        ("cross-fitted in 5 folds", mediated, _INDIRECT + " using aipw(folds = 5)", 0.25),
        (
            "outcomes missing by the mediator",
            partial(mediated, lost=True),
            "missing(outcome = weight)\n" + _INDIRECT,
            0.25,
        ),
        ("treatment does not move the mediator", partial(mediated, first=0), _INDIRECT, 0),
        ("the mediator does not move the outcome", partial(mediated, second=0), _INDIRECT, 0),
        ("a weak mediator: both paths 0.12", partial(mediated, first=0.12, second=0.12), _INDIRECT, 0.0144, *_WARNS),
        ("both paths 0.25", partial(mediated, first=0.25, second=0.25), _INDIRECT, 0.0625, *_WARNS),
        ("poor overlap: the mediator moves by 2 SD", partial(mediated, first=2), _INDIRECT, 1, *_WARNS),
    ],
    "regimes": [
        _regime("3 times, 1,000 people"),
        _regime("by `tmle`, a 0/1 outcome, a quarter drop out", tail="using tmle", outcome="Y > 0", leaves=True),
        _regime("by `ipw`", tail="using ipw"),
        _regime("by `gformula`", tail="using gformula"),
        _regime("cross-fitted in 5 folds", tail="using aipw(folds = 5)"),
        _regime("10 times, and few change treatment", times=10, habit=2.5),
        _regime("10 times, and many do", times=10, warns=True),
        _regime("poor overlap", slope=2, warns=True),
    ],
}
DRAWS = dict.fromkeys(JUDGED, 500) | dict.fromkeys(("differences in differences", "regimes"), 250)
"""Fewer than for the other tables, since each fits many models."""
