"""Cox models that fail the test of proportional hazards."""

import numpy as np
import pandas as pd
import pytest
from support import analyse, column


def regions(n=3000, crossing=True):
    """The hazards of the event and of censoring fall in one region and rise in the other."""
    rng = np.random.default_rng(0)
    a, v = rng.integers(2, size=(2, n))
    shape = np.where(v, 3, 0.5) if crossing else 1
    death, end = (rng.exponential(size=n) ** (1 / shape) * scale for scale in (1 + 0.5 * a, 2))
    return pd.DataFrame({"A": a, "V": v, "time": np.minimum(death, end), "died": 1 * (death < end)})


@pytest.mark.parametrize("method", ["aipw", "ipw", "gformula"])
def test_each_stratum_has_its_own_product_limit_curve(method):
    text = "design randomized\nsurvival(event(time, died), at = 1) ~ adjust({}) by V using " + method
    mended, crude = analyse(text.format("V"), regions()), analyse(text.format(""), regions())
    assert column(mended) == pytest.approx(column(crude), abs=2e-3)
    assert column(mended, "se") == pytest.approx(column(crude, "se"), rel=0.06)
    assert any("fitted in strata" in each for each in mended.notes) and not mended.warnings
    assert not any("strata" in each for each in analyse(text.format("V"), regions(crossing=False)).notes)


def test_a_warning_says_where_a_stratum_would_not_reach_the_horizon():
    frame = regions()
    early = (frame.V == 1) & (frame.time > 0.9)
    frame = frame.assign(time=frame.time.mask(early, 0.9), died=frame.died.mask(early, 0))
    result = analyse("design randomized\nsurvival(event(time, died), at = 1) ~ adjust(V) using gformula", frame)
    assert any("strata cannot mend" in each for each in result.warnings)
