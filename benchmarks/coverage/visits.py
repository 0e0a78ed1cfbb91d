"""Studies with four visits, which about 30% leave, for reasons that depend on the last outcome and the arm."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit, ndtr

_KEPT, _VISITS = 0.8, 4
SD = float(np.sqrt(0.25 + 1))
"""Of the outcome under control, at every visit."""
RISK_DIFFERENCE = float(ndtr(0.5 / SD) - 0.5)


def with_dropout(rng: Generator, n: int = 200, effect: float = 0.5, confounded: bool = False) -> pd.DataFrame:
    """The effect grows to `effect` at the last visit. Controls leave after low outcomes, and the treated after high."""
    x, noise = rng.normal(size=(2, n))
    a = rng.binomial(1, expit(0.7 * x)) if confounded else rng.permutation(n) % 2
    frame, seen = pd.DataFrame({"X": x, "A": a}), np.ones(n, dtype=bool)
    for k in range(1, _VISITS + 1):
        y = x / 2 + noise + effect * a * k / _VISITS
        frame[f"Y{k}"] = np.where(seen, y, np.nan)
        seen &= rng.random(n) > expit(-2.3 + np.where(a, 0.6, -0.8) * y)
        noise = _KEPT * noise + np.sqrt(1 - _KEPT**2) * rng.normal(size=n)
    return frame
