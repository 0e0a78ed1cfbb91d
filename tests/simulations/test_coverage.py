"""Seeded simulations with flexible models. Each prints its figures: run them with `make simulations`."""

import numpy as np
import pandas as pd
import pytest
from scipy import special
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
