"""Studies of 300 with censored times. Hazards are Weibull and proportional, and the truths come by quadrature."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit

HORIZON = 2
_SHAPE, _RATE, _COMPETING, _LOG_RATIO = 1.3, 0.25, 0.1, -0.4
_SLOPES = np.array([0.6, -0.4, 0.3, 0.0])


def followed(
    rng: Generator, confounded: bool = True, competing: bool = False, effect: float = _LOG_RATIO, clusters: int = 300
) -> pd.DataFrame:
    """X1 raises the hazard, the chance of treatment, and dropout. Entry is staggered, and the study ends at 4."""
    x, site = rng.normal(size=(300, 4)), np.arange(300) % clusters
    x[:, 2] = rng.normal(size=clusters)[site]
    a = rng.binomial(1, expit(x[:, :2] @ [0.6, -0.3])) if confounded else rng.permutation(clusters)[site] % 2
    event, other, dropout = rng.exponential(size=(3, 300))
    event = (event / (_RATE * np.exp(x @ _SLOPES + effect * a))) ** (1 / _SHAPE)
    other = (other / _COMPETING) ** (1 / _SHAPE) if competing else np.full(300, np.inf)
    end = np.minimum(dropout / (0.15 * np.exp((0.5 * x[:, 0] + 0.3 * a) * confounded)), rng.uniform(3, 4, 300))
    times = np.array([end, event, other])
    frame = pd.DataFrame(x).rename(columns=lambda j: f"X{j + 1}")
    return frame.assign(A=a, site=site, time=times.min(axis=0), cause=times.argmin(axis=0))


def _incidence(arm: int, competing: bool = False) -> np.ndarray:
    """At 2,001 even times from 0 to the horizon."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    own = _RATE * np.exp(np.linalg.norm(_SLOPES) * nodes + _LOG_RATIO * arm)
    total, times = own + _COMPETING * competing, np.linspace(0, HORIZON, 2001)
    return -np.expm1(-np.outer(times**_SHAPE, total)) * own / total @ weights / weights.sum()


_TREATED, _CONTROL = _incidence(1), _incidence(0)
RMST_DIFFERENCE = float(np.trapezoid(_CONTROL - _TREATED, dx=HORIZON / 2000))
SURVIVAL_DIFFERENCE = float(_CONTROL[-1] - _TREATED[-1])
INCIDENCES = float(_incidence(1, True)[-1]), float(_incidence(0, True)[-1])
WIN_RATIO = float(np.trapezoid(1 - _TREATED, _CONTROL) / np.trapezoid(1 - _CONTROL, _TREATED))
