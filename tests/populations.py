"""Finite populations with a discrete covariate, and their estimands by brute force."""

import numpy as np
import pandas as pd
from hypothesis import strategies as st

import causaldsl

VALUES = np.array([0.0, 1.0, 2.5, 7.0])
STRATA = 3
PAIR_ESTIMANDS = ["mann_whitney(Y)", "net_benefit(Y)", "win_odds(Y)", "win_ratio(Y)"]


@st.composite
def populations(draw, null=False):
    """Rows with the stratum S, the arm A, an outcome Y, its event D, and an arbitrary propensity P."""
    counts = st.lists(st.integers(1, 4), min_size=len(VALUES), max_size=len(VALUES))
    rows = []
    for stratum in range(STRATA):
        wrong = draw(st.floats(0.1, 0.9))
        control = draw(counts)
        for arm, frequencies in enumerate([control, control if null else draw(counts)]):
            outcomes = np.repeat(VALUES, np.array(frequencies) * draw(st.integers(1, 3)))
            rows += [(stratum, arm, y, float(y > 2), wrong) for y in outcomes]
    return pd.DataFrame(rows, columns=["S", "A", "Y", "D", "P"])


def arbitrary_learner(table):
    """A learner that ignores its data, and predicts by the stratum's dummies."""

    class Arbitrary:
        def fit(self, x, y):
            return self

        def predict(self, x):
            return np.array(table)[(x @ np.arange(1, STRATA)).astype(int)]

        def predict_proba(self, x):
            chance = 1 / (1 + np.exp(-self.predict(x)))
            return np.column_stack([1 - chance, chance])

    return causaldsl.Learner(Arbitrary, Arbitrary)


def potential_masses(frame, rows=None):
    """P(Y(a) = value) among `rows`, for control and treated."""
    shares = (frame if rows is None else frame[rows]).S.value_counts(normalize=True)
    return [
        sum(
            share * (frame.Y[(s == frame.S) & (arm == frame.A)].to_numpy()[:, None] == VALUES).mean(axis=0)
            for s, share in shares.items()
        )
        for arm in (0, 1)
    ]


def truths(frame, rows=None):
    """Every estimand's value, by its text."""
    masses = potential_masses(frame, rows)
    mean = [mass @ VALUES for mass in masses]
    variance = [mass @ VALUES**2 - mu**2 for mass, mu in zip(masses, mean, strict=True)]
    risk = [mass @ (VALUES > 2) for mass in masses]
    treated = potential_masses(frame, (frame.A == 1) & (True if rows is None else rows))
    pairs, gaps = np.outer(masses[1], masses[0]), VALUES[:, None] - VALUES
    wins, losses = pairs[gaps > 0].sum(), pairs[gaps < 0].sum()

    def quantile(arm, q):
        return VALUES[np.argmax(np.cumsum(masses[arm]) >= q - 1e-12)]

    spread = quantile(0, 0.75) - quantile(0, 0.25)
    return {
        "mean(Y | treated)": mean[1],
        "variance(Y | control)": variance[0],
        "sd(Y | treated)": variance[1] ** 0.5,
        "ate(Y)": mean[1] - mean[0],
        "att(Y)": (treated[1] - treated[0]) @ VALUES,
        "risk_difference(D)": risk[1] - risk[0],
        "risk_ratio(D)": risk[1] / risk[0],
        "odds_ratio(D)": risk[1] / (1 - risk[1]) * (1 - risk[0]) / risk[0],
        "scaled_mean(Y)": (mean[1] - mean[0]) / variance[0] ** 0.5,
        "scaled_mean(Y | pooled)": (mean[1] - mean[0]) / (sum(variance) / 2) ** 0.5,
        "sd_difference(Y)": variance[1] ** 0.5 - variance[0] ** 0.5,
        "variance_ratio(Y)": variance[1] / variance[0],
        "median(Y | treated)": quantile(1, 0.5),
        "quantile_effect(Y, q = 0.7)": quantile(1, 0.7) - quantile(0, 0.7),
        "scaled_median(Y)": (quantile(1, 0.5) - quantile(0, 0.5)) / spread if spread else np.nan,
        "mann_whitney(Y)": (1 + wins - losses) / 2,
        "net_benefit(Y)": wins - losses,
        "win_odds(Y)": (1 + wins - losses) / (1 - wins + losses),
        "win_ratio(Y)": wins / losses,
        "pair_mean(Y, h = abs(y1 - y0))": (pairs * np.abs(gaps)).sum(),
    }


def right_outcome(estimand):
    """The options that make the outcome model saturated."""
    if any(word in estimand for word in ("median", "quantile", "whitney", "benefit", "win_", "pair_")):
        return "outcome = multinomial"
    return (
        "outcome = glm, second_moment = residual(glm)"
        if any(word in estimand for word in ("sd", "variance", "scaled"))
        else "outcome = glm"
    )
