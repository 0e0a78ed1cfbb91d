"""Correlated models whose numbers may be wrong say so."""

import numpy as np
import pandas as pd
import pytest
from support import analyse


@pytest.mark.parametrize(("shape", "covariance", "warned"), [(1, "model", 1), (1, "corrected", 0), (1e6, "model", 0)])
def test_counts_that_vary_more_than_a_poisson_mixed_model_allows(shape, covariance, warned):
    rng, site = np.random.default_rng(0), np.repeat(np.arange(6), 50)
    counts = rng.poisson(rng.gamma(shape, 3 / shape, 300) * np.exp(site / 5))
    data = pd.DataFrame({"site": site, "A": np.arange(300) % 2, "N": counts})
    result = analyse(f"conditional(N, family = poisson, covariance = {covariance}) ~ model(A + (1 | site))", data)
    assert sum("the counts vary" in each for each in result.warnings) == warned


def test_sampling_weights_do_not_hide_dropout_from_gee(visits):
    head = "visits week (person = id, order = (0, 1, 2, 3))\nweights 1.5 + B\n"
    result = analyse(head + "conditional(Y, correlation = ar1) ~ model(A + week)", visits)
    assert any("have no outcome" in each for each in result.warnings)
