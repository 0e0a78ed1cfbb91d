import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def trial():
    rng = np.random.default_rng(5)
    n = 240
    frame = pd.DataFrame({"V": rng.normal(size=n), "W": rng.normal(size=n), "A": rng.integers(0, 2, n)})
    frame["site"] = rng.choice(["a", "b", "c"], n)
    frame["arm"] = rng.choice(["placebo", "low", "high"], n)
    frame["ward"] = rng.integers(0, 30, n)
    frame["w"] = rng.uniform(0.3, 3, n)
    eta = 0.4 * frame.A + 0.6 * frame.V - 0.3 * frame.A * frame.V
    frame["Y"] = eta + rng.normal(size=n) * (1 + frame.A)
    frame["event"] = (rng.uniform(size=n) < 1 / (1 + np.exp(-eta))).astype(int)
    frame["visits"] = rng.poisson(np.exp(eta))
    return frame
