"""Small studies with correlated rows."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit


@pytest.fixture(scope="session")
def visits():
    """Four visits of 60 people in 10 sites, with a sixth missed. A is given to sites, and B to people."""
    rng = np.random.default_rng(4)
    person, week = np.divmod(np.arange(240), 4)
    site = np.sort(np.append(np.arange(10), rng.integers(10, size=50)))[person]
    data = pd.DataFrame({"id": person, "week": week, "site": site, "A": site % 2, "B": person % 2})
    data = data.assign(X=rng.normal(size=240), rater=rng.integers(5, size=240))
    eta = 0.7 * rng.normal(size=10)[site] + rng.normal(size=60)[person] + 0.4 * rng.normal(size=60)[person] * week
    eta += 0.6 * rng.normal(size=5)[data.rater] + 0.3 * data.X + 0.2 * data.B * week
    data = data.assign(Y=eta + rng.normal(size=240), D=rng.binomial(1, expit(eta)), N=rng.poisson(np.exp(eta / 3)))
    return data[rng.random(240) > 1 / 6].reset_index(drop=True)


@pytest.fixture(scope="session")
def wedge():
    """Six wards that start in three steps, over four periods."""
    rng = np.random.default_rng(2)
    ward, period = np.divmod(np.repeat(np.arange(24), rng.integers(3, 9, 24)), 4)
    a = 1 * (period > ward % 3)
    y = rng.normal(0, 0.5, 6)[ward] + period + 0.5 * a + rng.normal(size=len(a))
    return pd.DataFrame({"ward": ward, "period": period, "A": a, "Y": y})


@pytest.fixture(scope="session")
def crossover():
    """Twelve people in two periods, of whom eight have the treatment first. The last has no second period."""
    rng = np.random.default_rng(3)
    person, period = np.divmod(np.arange(23), 2)
    a = (period + (person % 3 > 0)) % 2
    y = np.exp(rng.normal(size=12)[person] + period / 2 + 0.2 * a + rng.normal(0, 0.3, 23))
    return pd.DataFrame({"id": person, "period": period, "A": a, "Y": y, "X": rng.normal(size=23)})
