"""Small studies with known effects."""

import numpy as np
import pandas as pd
from scipy.special import expit

PANEL = "design panel(unit = id, time = year)\n"
TIMES = "design longitudinal(treatment = (A1, A2), history = (L1, L2))\n"


def panel(units=90, periods=4, seed=1):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=units)
    start = np.where(rng.random(units) < expit(0.5 * x + 0.3), rng.integers(2, periods + 1, units), 99)
    rows = pd.DataFrame({"id": range(units), "X": x, "start": start, "level": rng.normal(size=units)})
    rows = rows.merge(pd.DataFrame({"year": range(1, periods + 1)}), how="cross")
    rows["A"] = 1 * (rows.year >= rows.start)
    effect = rows.A * (1 + rows.year - rows.start)
    return rows.assign(Y=rows.level + rows.X * rows.year / 2 + effect + rng.normal(size=len(rows)), state=rows.id // 3)


def mediated(n=150, seed=1):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    a = rng.binomial(1, expit(0.4 * x))
    m = 0.6 * a + 0.5 * x + rng.normal(size=n)
    return pd.DataFrame({"X": x, "A": a, "M": m, "Y": a + m + x + rng.normal(size=n), "site": np.arange(n) // 5})


def sustained(n=300, seed=1):
    """Treatment lowers L2, which raises both the next treatment and the outcome."""
    rng = np.random.default_rng(seed)
    l1 = rng.normal(size=n)
    a1 = rng.binomial(1, expit(0.5 * l1))
    l2 = 0.5 * l1 - a1 + rng.normal(size=n)
    a2 = rng.binomial(1, expit(0.5 * l2 + a1 - 0.3))
    y = l1 + l2 - 0.5 * (a1 + a2) + rng.normal(size=n)
    return pd.DataFrame({"L1": l1, "A1": a1, "L2": l2, "A2": a2, "Y": y, "site": np.arange(n) // 10})
