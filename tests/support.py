"""What many test files share."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special

import causaldsl

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"

needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the reference tables are not beside this checkout")


def analyse(text, data, **options):
    """The first analysis of a plan, which must not fail."""
    result = run(text, data, **options)[0]
    assert result.error is None, result.error
    return result


def run(text, data, **options):
    """A plan's results, without the Python warnings that repeat them."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        warnings.simplefilter("error", RuntimeWarning)
        return causaldsl.run(text, data, **options)


def column(result, key="estimate"):
    return np.array([getattr(row, key) for row in result.estimates], dtype=float)


def numbers(result):
    """Each row's estimate and standard error."""
    return np.column_stack([column(result), column(result, "se")])


def confounded(n=400, seed=1):
    """A study with two confounders, a site, two continuous outcomes and a 0/1 one."""
    rng = np.random.default_rng(seed)
    x1, x2 = rng.normal(size=(2, n))
    a = rng.binomial(1, special.expit(0.6 * x1 - 0.4 * x2))
    return pd.DataFrame(
        {
            "X1": x1,
            "X2": x2,
            "site": rng.choice(["east", "north", "west"], n),
            "A": a,
            "Y1": x1 + 0.5 * x2 + a * (1 + 0.5 * x1) + rng.normal(size=n),
            "Y2": 10 + 3 * x2 + a + rng.normal(size=n) * (2 + a),
            "D": rng.binomial(1, special.expit(x1 + 0.5 * a - 0.5)),
        }
    )
