"""Studies of 300 with recurrent events, late entry or competing events. The truths come by quadrature."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import optimize
from scipy.special import expit

HORIZON, LOG_RATIO = 2, -0.4
_X, _MASS = np.polynomial.hermite_e.hermegauss(40)
_MASS = _MASS / _MASS.sum()


def _rounded_up(times: np.ndarray, step: float) -> np.ndarray:
    return np.ceil(times / step) * step if step else times


def _death_rate(x: np.ndarray, arm: np.ndarray | int, frailty: np.ndarray | float) -> np.ndarray:
    return 0.15 * np.exp(0.3 * x - 0.2 * arm) * np.sqrt(frailty)


def intervals(
    rng: Generator,
    people: int = 300,
    confounded: bool = False,
    dropout: float = 0.15,
    step: float = 0.0,
    frail_die: bool = True,
    gaps: bool = False,
) -> pd.DataFrame:
    """A row for each interval. A frailty of variance 1 multiplies the rate, and with `frail_die` it hastens death.

    Where `confounded`, X raises the chance of treatment and of dropout. With `gaps`, a third are away for a while.
    """
    x, frailty = rng.normal(size=people), rng.exponential(size=people)
    arm = rng.binomial(1, expit(0.6 * x * confounded))
    death = _rounded_up(rng.exponential(1 / _death_rate(x, arm, frailty if frail_die else 1)), step)
    leaving = _rounded_up(np.minimum(rng.exponential(np.exp(-0.4 * x * confounded) / dropout), 3), step)
    end = np.minimum(death, leaving)
    who = np.repeat(np.arange(people), rng.poisson(frailty * np.exp(0.5 * x + LOG_RATIO * arm) * end))
    events = pd.DataFrame({"id": who, "stop": _rounded_up(rng.random(len(who)) * end[who], step), "event": 1})
    ends = pd.DataFrame({"id": np.arange(people), "stop": end, "event": 0, "died": 1 * (death <= leaving)})
    away = np.where(gaps & (rng.random(people) < 1 / 3), rng.uniform(0.2, 1.5, people), np.inf)
    breaks = pd.DataFrame({"id": np.arange(people), "stop": away, "event": 0})[away < end]
    rows = pd.concat([events, breaks, ends], ignore_index=True).fillna(0).sort_values(["id", "stop"], kind="stable")
    rows["start"], left = rows.groupby("id").stop.shift().fillna(0), away[rows.id]
    rows["start"] = np.where(rows.start >= left, np.maximum(rows.start, left + 0.5), rows.start)
    return rows[rows.stop >= rows.start].assign(X=lambda own: x[own.id], A=lambda own: arm[own.id])


def mean_count(arm: int, step: float = 0.0, frail_die: bool = True) -> float:
    frailty, mass = np.polynomial.laguerre.laggauss(120)
    rate = _death_rate(_X[:, None], arm, frailty if frail_die else 1)
    alive = -np.expm1(-rate * HORIZON) / (-np.expm1(-rate * step) / step if step else rate)
    return float((_MASS * np.exp(0.5 * _X + LOG_RATIO * arm)) @ (alive * frailty) @ mass)


def _hazard(x: np.ndarray, arm: np.ndarray | int) -> np.ndarray:
    return 0.5 * np.exp(0.5 * x + LOG_RATIO * arm)


def first_events(
    rng: Generator, late: bool = False, confounded: bool = False, dropout: float = 0.15, step: float = 0.0
) -> pd.DataFrame:
    """Exponential times. If `late`, 70% would enter between 0 and 1.5, and the first 300 who last so long are seen."""
    x = rng.normal(size=900)
    arm = rng.binomial(1, expit(0.6 * x * confounded))
    entry = _rounded_up(late * (rng.random(900) < 0.7) * rng.uniform(0, 1.5, 900), step)
    event, leaving = (_rounded_up(rng.exponential(1 / each, 900), step) for each in (_hazard(x, arm), dropout))
    time = np.minimum(event, entry + leaving)
    frame = pd.DataFrame({"X": x, "A": arm, "entry": entry, "time": time, "cause": 1 * (event == time)})
    return frame[time > entry].head(300)


def survival(arm: int, time: float = HORIZON) -> float:
    return float(_MASS @ np.exp(-_hazard(_X, arm) * time))


def rmst(arm: int) -> float:
    return float(_MASS @ (-np.expm1(-_hazard(_X, arm) * HORIZON) / _hazard(_X, arm)))


def median(arm: int, step: float = 0.0) -> float:
    return float(_rounded_up(optimize.brentq(lambda time: survival(arm, time) - 0.5, 0, 20), step))


def competing(rng: Generator, effect: float = LOG_RATIO, dropout: float = 0.15, step: float = 0.0) -> pd.DataFrame:
    """Fine and Gray's (1999) own design, in which the subdistribution hazards are proportional."""
    x, arm, u = rng.normal(size=300), rng.binomial(1, 0.5, 300), rng.random(300)
    risk = np.exp(0.5 * x + effect * arm)
    share = -np.expm1(np.log1p(-u) / risk) / 0.5
    event = np.where(share < 1, -np.log1p(-np.minimum(share, 1 - 1e-16)), rng.exponential(np.exp(0.3 * arm)))
    event, leaving = _rounded_up(event, step), _rounded_up(rng.exponential(1 / dropout, 300), step)
    cause = np.where(event <= leaving, np.where(share < 1, 1, 2), 0)
    return pd.DataFrame({"X": x, "A": arm, "time": np.minimum(event, leaving), "cause": cause})
