"""Studies with known effects. Each is a function of a random generator that gives one table."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit


def in_blocks(rng: Generator, sizes: Sequence[int], block: Sequence[int], effect: float = 0.5) -> pd.DataFrame:
    """Prognostic strata of these sizes, each filled from permuted blocks. Treated outcomes vary more."""
    site = np.repeat(np.arange(len(sizes)), sizes)
    a = np.concatenate([rng.permuted(np.tile(block, (size, 1)), axis=1).ravel()[:size] for size in sizes])
    x = rng.normal(size=len(a))
    y = 1.5 * rng.normal(size=len(sizes))[site] + x / 2 + effect * (a > 0) + rng.normal(size=len(a)) * (1 + (a > 0) / 2)
    return pd.DataFrame({"site": site, "X": x, "A": a, "Y": y})


def in_small_sites(rng: Generator, binary: bool = False) -> pd.DataFrame:
    """150 people under simple randomisation, in 30 sites of very unequal size. There is no effect."""
    site = rng.choice(30, 150, p=rng.dirichlet(np.ones(30)))
    y = rng.normal(size=30)[site] + rng.logistic(size=150)
    return pd.DataFrame({"site": site, "A": rng.binomial(1, 0.6, 150), "Y": (y > 0) * 1 if binary else y})


def in_clusters(rng: Generator, count: int, spread: float = 0.0) -> pd.DataFrame:
    """Schools of about 20, randomised within pairs, with a covariate V of the school. The effect is 1."""
    school = np.repeat(np.arange(count), np.ceil(20 * rng.lognormal(0, spread, count)).astype(int))
    a = rng.permuted(np.tile([0, 1], (count // 2, 1)), axis=1).ravel()[school]
    x, v = rng.normal(size=len(a)), rng.uniform(-1, 1, count)[school]
    y = x + v / 2 + a + 0.5 * rng.normal(size=count)[school] + rng.normal(size=len(a))
    return pd.DataFrame({"school": school, "pair": school // 2, "X": x, "V": v, "A": a, "Y": y})


def confounded_by_clinic(rng: Generator) -> pd.DataFrame:
    """30 clinics that differ both in whom they treat and in outcomes. The effect is 1."""
    clinic, x = np.repeat(np.arange(30), 30), rng.normal(size=900)
    level = rng.uniform(-1, 1, 30)[clinic]
    a = rng.binomial(1, expit(level + x / 3))
    return pd.DataFrame({"clinic": clinic, "X": x, "A": a, "Y": 2 * level + x + a + rng.normal(size=900)})


def with_groups(rng: Generator, lost: float = 0.0) -> pd.DataFrame:
    """A trial whose effects in three groups V are 0, 1 and 2. A share `lost` of the treated drop out."""
    x, v, a = rng.normal(size=450), rng.integers(3, size=450), rng.integers(2, size=450)
    y = x + 2 * v + a * v + rng.normal(size=450)
    return pd.DataFrame({"X": x, "V": v, "A": a, "Y": np.where(rng.random(450) < lost * a, np.nan, y)})


def sampled_unequally(rng: Generator) -> pd.DataFrame:
    """A survey that favours those with large effects. The population's effect is 1."""
    x = rng.normal(size=2000)
    chance, a = 0.1 + 0.6 * expit(2 * x), rng.binomial(1, expit(x / 2))
    frame = pd.DataFrame({"X": x, "A": a, "W": 1 / chance, "Y": x + a * (1 + x) + rng.normal(size=2000)})
    return frame[rng.random(2000) < chance]


def with_missing_outcomes(rng: Generator, n: int, log_odds: float, width: int = 1) -> pd.DataFrame:
    """Outcomes are missing at random, with these odds of being observed at X1 = 0. The effect is 1."""
    x = rng.normal(size=(n, width))
    a = rng.binomial(1, expit(x[:, 0] / 2))
    y = x.sum(axis=1) + a * (1 + x[:, 0]) + rng.normal(size=n)
    y[rng.random(n) > expit(log_odds + 0.8 * x[:, 0])] = np.nan
    return pd.DataFrame(x).rename(columns=lambda j: f"X{j + 1}").assign(A=a, Y=y)


def rarely_treated(rng: Generator) -> pd.DataFrame:
    """About 40 of 4,000 are treated. The effect is 1."""
    x = rng.normal(size=4000)
    a = rng.binomial(1, expit(0.7 * x - 4.8))
    return pd.DataFrame({"X": x, "A": a, "Y": x + a + rng.normal(size=4000)})


def skewed_costs(rng: Generator) -> pd.DataFrame:
    """A trial of 240 with gamma outcomes of skewness 2.8, and no effect."""
    x = rng.normal(size=240)
    return pd.DataFrame({"X": x, "A": rng.permutation(np.arange(240) % 2), "Y": rng.gamma(0.5, np.exp(x / 4))})


def confounded_and_lognormal(rng: Generator) -> pd.DataFrame:
    """The logarithm of a potential outcome is normal, with variance 0.7 and a mean of 0.4 under treatment."""
    x = rng.normal(size=(1000, 2))
    a = rng.binomial(1, expit(x @ [0.7, -0.3]))
    y = np.exp(x @ [0.5, 0.3] + 0.4 * a + 0.6 * rng.normal(size=1000))
    return pd.DataFrame({"X1": x[:, 0], "X2": x[:, 1], "A": a, "Y": y})


def with_rare_events(rng: Generator) -> pd.DataFrame:
    """Risks of 3% in 60 controls and 6% in 90 treated."""
    a = np.repeat([0, 1], [60, 90])
    return pd.DataFrame({"A": a, "Y": rng.binomial(1, 0.03 * (1 + a))})


def with_barren_sites(rng: Generator) -> pd.DataFrame:
    """Three large sites and five of three people, which often have no event. There is no effect."""
    site = np.repeat(np.arange(8), [120, 120, 120, 3, 3, 3, 3, 3])
    return pd.DataFrame({"site": site, "A": rng.integers(2, size=375), "Y": rng.binomial(1, 0.25, 375)})
