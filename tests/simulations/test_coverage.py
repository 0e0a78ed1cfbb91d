"""Seeded simulations of coverage. Each prints its figures: run them with `make simulations`."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import run

pytestmark = pytest.mark.slow


def study(draw, plans, truth, reps):
    """Each plan's coverage and bias over the same draws."""
    rows = [
        [run(plan, frame)[0].estimates[0] for plan in plans.values()]
        for frame in map(draw, map(np.random.default_rng, range(reps)))
    ]
    found = {}
    for name, own in zip(plans, zip(*rows, strict=True), strict=True):
        found[name] = (
            np.mean([row.lower <= truth <= row.upper for row in own]),
            np.mean([row.estimate for row in own]) - truth,
        )
        print(
            f"\n{draw.__name__}, {name}: coverage {found[name][0]:.3f}, bias {found[name][1]:+.3f}, {reps} draws",
            end="",
        )
    return found


def assert_design_matters(draw, setting, ignoring, truth, analysis="ate(Y) ~ adjust(X)"):
    plans = {how: f"{setting}\n{analysis} inference {how}" for how in ("jackknife", "influence")}
    found = study(draw, {**plans, "ignored": f"{ignoring}\n{analysis}"}, truth, 1500)
    assert 0.93 <= found["jackknife"][0] <= 0.97
    assert 0.93 <= found["influence"][0] <= 0.97
    assert not 0.92 <= found["ignored"][0] <= 0.98


def test_forty_clusters():
    def clusters(rng):
        school, x = np.repeat(np.arange(40), 20), rng.normal(size=800)
        a = rng.permutation(np.arange(40) % 2)[school]
        return pd.DataFrame(
            {"school": school, "X": x, "A": a, "Y": x + a + 0.5 * rng.normal(size=40)[school] + rng.normal(size=800)}
        )

    assert_design_matters(clusters, "design randomized\ncluster school", "design randomized", 1)


def test_stratified_blocks():
    def blocks(rng):
        site, x = np.sort(rng.integers(6, size=300)), rng.normal(size=300)
        a = np.concatenate(
            [rng.permuted(np.tile([0, 0, 1], (100, 1)), axis=1).ravel()[:size] for size in np.bincount(site)]
        )
        return pd.DataFrame({"site": site, "X": x, "A": a, "Y": x + site + a * (site + 1.5) / 4 + rng.normal(size=300)})

    assert_design_matters(
        blocks, "design randomized(p = 1/3, strata = site, scheme = blocks)", "design randomized(p = 1/3)", 1
    )


def test_sampling_weights():
    def weighted(rng):
        x = rng.normal(size=2000)
        chance = 0.1 + 0.6 * special.expit(2 * x)
        a = rng.binomial(1, special.expit(x / 2))
        frame = pd.DataFrame({"X": x, "A": a, "W": 1 / chance, "Y": x + a * (1 + x) + rng.normal(size=2000)})
        return frame[rng.random(2000) < chance]

    assert_design_matters(weighted, "weights W", "", 1)


def test_thirty_percent_of_outcomes_missing_at_random():
    def missing(rng):
        x = rng.normal(size=800)
        a = rng.binomial(1, special.expit(x / 2))
        y = x + a * (1 + x) + rng.normal(size=800)
        return pd.DataFrame({"X": x, "A": a, "Y": np.where(rng.random(800) < special.expit(0.96 + 0.8 * x), y, np.nan)})

    assert_design_matters(missing, "missing(outcome = weight)", "missing(outcome = drop)", 1)


@pytest.mark.parametrize("kind", ["lognormal", "additive"])
def test_scaled_median_of_a_skewed_outcome(kind):
    def outcome(rng, x, a):
        location = x @ [0.5, 0.3] + 0.4 * a
        return (
            np.exp(location + 0.6 * rng.normal(size=len(x)))
            if kind == "lognormal"
            else location + rng.exponential(size=len(x))
        )

    def skewed(rng):
        x = rng.normal(size=(1000, 2))
        a = rng.binomial(1, special.expit(x @ [0.7, -0.3]))
        return pd.DataFrame({"X1": x[:, 0], "X2": x[:, 1], "A": a, "Y": outcome(rng, x, a)})

    rng = np.random.default_rng(10**6)
    control, treated = (outcome(rng, rng.normal(size=(4_000_000, 2)), arm) for arm in (0, 1))
    options = {
        "both right": "",
        "outcome wrong": "outcome = glm(terms = X2)",
        "propensity wrong": "propensity = glm(terms = X2)",
    }
    options["both wrong"] = f"{options['outcome wrong']}, {options['propensity wrong']}"
    plans = {f"{kind}, {name}": f"scaled_median(Y) ~ adjust(X) using aipw({each})" for name, each in options.items()}
    *robust, wrong = study(skewed, plans, (np.median(treated) - np.median(control)) / stats.iqr(control), 800).values()
    assert all(0.92 <= coverage <= 0.97 and abs(bias) < 0.015 for coverage, bias in robust)
    assert wrong[1] > 0.15


def test_an_ensemble_where_linear_models_fail():
    def nonlinear(rng):
        x = rng.uniform(-2, 2, size=(1000, 3))
        bend = x[:, 0] ** 2 - 4 / 3 + np.sin(2 * x[:, 1])
        a = rng.binomial(1, special.expit(0.6 * bend))
        return pd.DataFrame(x, columns=["X1", "X2", "X3"]).assign(
            A=a, Y=a + bend + 0.5 * x[:, 1] * x[:, 2] + rng.normal(size=1000)
        )

    learner = "ensemble(glm, gam, boosting, folds = 3)"
    plans = {
        "glm": "ate(Y) ~ adjust(X)",
        "ensemble": f"ate(Y) ~ adjust(X) using aipw(outcome = {learner}, propensity = {learner}, folds = 3)",
    }
    found = study(nonlinear, plans, 1, 300)
    assert found["glm"][1] > 0.5
    assert 0.92 <= found["ensemble"][0] <= 0.97 and abs(found["ensemble"][1]) < 0.03


def test_size_of_the_test_that_a_scaled_curve_is_flat():
    def p_value(seed):
        rng = np.random.default_rng(seed)
        v, a = rng.uniform(-1, 1, 800), rng.binomial(1, 0.5, 800)
        frame = {"V": v, "A": a, "Y": 2 * v + a + rng.normal(size=800)}
        return run("scaled_mean(Y) ~ adjust(V) along(V, points = 9) test homogeneity", frame)[0].tests[0].p_value

    size = np.mean([p_value(seed) < 0.05 for seed in range(600)])
    print(f"\nflat curve: size {size:.3f}, 600 draws", end="")
    assert 0.025 <= size <= 0.075
