"""`forest` and `boosting`: the confounding they leave, and the probabilities they give."""

import numpy as np
import pytest
from causaldsl_builtin.learners.boosting import Boosting
from causaldsl_builtin.learners.flexible import Training
from causaldsl_builtin.learners.forest import Forest, _largest_plausible_slope
from scipy.special import expit
from statsmodels.api import WLS

both_models = pytest.mark.parametrize("model", [Forest, Boosting])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def linear(x):
    return x.sum(axis=1)


def curved(x):
    return 2 * np.abs(x[:, 0]) - 1.6 + np.sin(2 * x[:, 1])


@both_models
@pytest.mark.parametrize(
    ("rows", "width", "signal", "slope", "share"),
    [(400, 5, linear, 0.4, 0.04), (160, 15, linear, 0.2, 0.04), (1600, 5, curved, 0.6, 0.1)],
)
def test_little_confounding_is_left(rng, model, rows, width, signal, slope, share):
    """Given the fitted p and m, the bias of AIPW for an arm's mean is E[(true p / p - 1)(true m - m)]."""
    left, crude = [], []
    for _ in range(3):
        x, new = rng.normal(size=(rows, width)), rng.normal(size=(2000, width))
        a, y = rng.binomial(1, expit(slope * signal(x))), signal(x) + rng.normal(size=rows)
        fitted, true = model(binary=True).fit(x, a).predict(new), expit(slope * signal(new))
        errors = [signal(new) - model().fit(x[a == arm], y[a == arm]).predict(new) for arm in (0, 1)]
        left.append(np.mean((true / fitted - 1) * errors[1] - ((1 - true) / (1 - fitted) - 1) * errors[0]))
        crude.append(y[a == 1].mean() - y[a == 0].mean())
    assert abs(np.mean(left)) < share * np.mean(crude)


@both_models
@pytest.mark.parametrize("binary", [False, True])
def test_the_trees_find_what_no_line_can(rng, model, binary):
    x = rng.normal(size=(4000, 3))
    truth = np.where(np.abs(x[:, 0]) > 0.7, 0.9, np.where(x[:, 1] > 0, 0.4, 0.1))
    y = rng.binomial(1, truth) if binary else truth + rng.normal(0, 0.4, 4000)
    found = model(binary=binary).fit(x[:3000], y[:3000]).predict(x[3000:])
    assert np.mean((found - truth[3000:]) ** 2) < 0.15 * truth.var()


@both_models
@pytest.mark.parametrize("leaf", [1, 5])
def test_a_region_without_events_keeps_a_chance_of_one(rng, model, leaf):
    x = rng.normal(size=(400, 2))
    found = model(binary=True, leaf=leaf).fit(x, np.abs(x[:, 0]) > 0.7).predict(x)
    assert 0.05 < found.min() < 0.2 and 0.8 < found.max() < 0.95


@both_models
def test_propensities_stay_near_a_half_in_a_randomised_sample(rng, model):
    for _ in range(5):
        x, treated = rng.normal(size=(600, 5)), rng.integers(0, 2, 300) * 1.0
        error = model(binary=True).fit(x[:300], treated).predict(x[300:]) - 0.5
        assert np.abs(error).max() < 0.4 and error.std() < 0.15


@both_models
def test_predictions_stay_level_beyond_the_training_rows(rng, model):
    x = rng.normal(size=(100, 1))
    found = model().fit(x, x[:, 0] + rng.normal(size=100)).predict(np.array([[x.max()], [1e9]]))
    assert found[1] == pytest.approx(found[0])


def test_the_forests_scale_is_a_slope_plus_three_cluster_robust_errors(rng):
    predicted, weight, group = rng.normal(size=300), rng.uniform(0.5, 2, 300), np.arange(300) // 3
    y = 0.4 * predicted + rng.normal(size=300)
    fit = WLS(y, predicted, weight).fit(cov_type="cluster", cov_kwds={"groups": group, "use_correction": False})
    found = _largest_plausible_slope(predicted, Training(predicted[:, None], y, weight, group))
    assert found == pytest.approx(fit.params[0] + 3 * fit.bse[0])
