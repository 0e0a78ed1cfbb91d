"""The adjusted log-rank score under clusters."""

import numpy as np
from causaldsl_builtin.survival.logrank import LogRank


def test_a_clusters_terms_use_the_slopes_fitted_without_it():
    rng = np.random.default_rng(0)
    cluster = np.arange(12).repeat(rng.integers(2, 15, 12))
    n, treated = len(cluster), cluster % 2 == 0
    x = np.column_stack([rng.normal(size=n), rng.normal(size=12)[cluster]])
    rows = rng.exponential(size=n), rng.random(n) < 0.7, treated
    signed = LogRank(*rows, x[:, :0]).test().terms
    derived, wanted = np.where(treated, signed, -signed), signed.copy()
    for each in range(12):
        own = cluster == each
        for arm in (treated, ~treated):
            others = arm & ~own
            slopes = np.linalg.lstsq(x[others] - x[arm].mean(axis=0), derived[others] - derived[arm].mean())[0]
            wanted[own] -= (treated[own] - treated.mean()) * ((x[own] - x.mean(axis=0)) @ slopes)
    np.testing.assert_allclose(LogRank(*rows, x, cluster=cluster).test().terms, wanted)
