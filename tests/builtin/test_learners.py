"""What every learner of a mean promises, and the declarations."""

import pickle
import subprocess
import sys
from functools import partial
from importlib import metadata

import numpy as np
import pytest
from causaldsl_builtin.learners import LEARNERS
from causaldsl_builtin.learners.flexible import held_out
from scipy.special import expit

TUNED = ["lasso", "ridge", "gam", "mars", "hal", "forest", "boosting"]
EVERY = ["glm", *TUNED, "ensemble", "tune", "calibrated", "lightgbm"]
both_tasks = pytest.mark.parametrize("binary", [False, True])


def declared(name):
    if name == "lightgbm":
        return pytest.importorskip("causaldsl_lightgbm").causaldsl_learners()[name]
    return LEARNERS[name]


def make(name, binary=False, **options):
    learner = declared(name)
    given = {key: option.default for key, option in learner.options.items() if option.default is not None} | options
    if learner._has_members:
        members = ("gam",) if name == "calibrated" else ("ridge", "gam")
        given["members"] = {member: partial(make, member, binary) for member in members}
    return (learner.classifier if binary else learner.regressor)(**given)


def predictions(model, x, binary):
    return model.predict_proba(x)[:, 1] if binary else model.predict(x)


def draw(rows, binary, seed=0):
    rng = np.random.default_rng(seed)
    x = np.column_stack([rng.normal(size=(rows, 3)), rng.integers(0, 2, rows), rng.integers(0, 9, rows)])
    signal = x[:, 0] + np.sin(2 * x[:, 1]) + x[:, 3] - 0.5
    if binary:
        return x, (rng.random(rows) < expit(signal)).astype(float), expit(signal)
    return x, signal + rng.normal(size=rows), signal


def test_declarations_load_no_numerical_library():
    code = "import sys, causaldsl_builtin.learners; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_lightgbm_is_found_by_its_entry_point_and_loads_lazily():
    declared("lightgbm")
    assert metadata.entry_points(group="causaldsl")["lightgbm"].value == "causaldsl_lightgbm"
    code = "import sys, causaldsl_lightgbm as p; p.causaldsl_learners(); sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("name", [*(name for name, each in LEARNERS.items() if not each._hazards), "lightgbm"])
def test_declared_defaults_are_the_models_defaults(name):
    learner = pickle.loads(pickle.dumps(declared(name)))
    model = (learner.regressor or learner.distribution or learner.pairs)(
        **{"members": {}} if learner._has_members else {}
    )
    assert learner.description and learner.weights
    for key, option in learner.options.items():
        assert (getattr(model, key) or None) == option.default


@both_tasks
@pytest.mark.parametrize("name", EVERY)
def test_learns_repeatably_and_quietly_without_changing_its_input(name, binary, capfd):
    x, y, _ = draw(400, binary)
    new, _, truth = draw(500, binary, seed=1)
    x.flags.writeable = y.flags.writeable = new.flags.writeable = False
    model = make(name, binary).fit(x, y)
    found = predictions(model, new, binary)
    assert np.mean((found - truth) ** 2) < 0.45 * truth.var()
    assert np.array_equal(found, predictions(make(name, binary).fit(x, y), new, binary))
    assert np.array_equal(found, predictions(pickle.loads(pickle.dumps(model)), new, binary))
    assert len(predictions(model, new[:0], binary)) == 0
    assert capfd.readouterr() == ("", "")


@both_tasks
@pytest.mark.parametrize("name", EVERY)
def test_units_and_origins_do_not_matter(name, binary):
    x, y, _ = draw(150, binary)
    new, weight = draw(200, binary, seed=1)[0], np.random.default_rng(2).uniform(0.5, 2, 150)
    scale, shift = np.array([1e-5, 1, 3e4, 7, 0.1]), np.array([0, 1e6, 5, -2, 1e3])
    unit, origin = (1, 0) if binary else (1e-7, 1e-3)
    plain = make(name, binary).fit(x, y, sample_weight=weight)
    moved = make(name, binary).fit(x * scale + shift, y * unit + origin, sample_weight=weight * 300)
    found = (predictions(moved, new * scale + shift, binary) - origin) / unit
    assert found == pytest.approx(predictions(plain, new, binary), abs=1e-6)


@pytest.mark.filterwarnings("error")
@both_tasks
@pytest.mark.parametrize("name", EVERY)
def test_awkward_samples_give_finite_predictions(name, binary):
    rng = np.random.default_rng(3)
    x, y, _ = draw(200, binary)
    cases = [
        (x[:20], y[:20]),
        (x[:2], np.array([0.0, 1.0])),
        (x, (np.arange(200) < 3) * 1.0),
        (x[:30], (np.arange(30) < 1) * 1.0),
        (x[:60], (x[:60, 0] > 0) * 1.0),
        (np.column_stack([x, x, np.full(200, 0.1), x[:, 0] - x[:, 1], np.arange(200) == 0]), y),
        (np.exp(4 * x[:80]), y[:80]),
        (rng.normal(size=(20, 30)), y[:20]),
    ]
    for columns, target in cases:
        found = predictions(make(name, binary).fit(columns, target), np.vstack([columns, 3 * columns]), binary)
        assert np.isfinite(found).all()
        assert not binary or 0 <= found.min() <= found.max() <= 1


@both_tasks
@pytest.mark.parametrize("name", [*EVERY, "mean"])
def test_without_information_the_prediction_is_the_weighted_mean(name, binary):
    _, y, _ = draw(50, binary)
    weight = np.arange(50.0)
    for x in (np.empty((50, 0)), np.full((50, 2), 0.1)):
        model = make(name, binary).fit(x, y, sample_weight=weight)
        assert predictions(model, x, binary) == pytest.approx(np.average(y, weights=weight))


@both_tasks
@pytest.mark.parametrize("name", EVERY)
def test_weights_decide_between_conflicting_rows(name, binary):
    x = draw(400, binary)[0]
    trusted = np.arange(400) % 2 == 0
    y = ((x[:, 3] == 1) == trusted) * 1.0
    found = predictions(make(name, binary).fit(x, y, sample_weight=np.where(trusted, 19.0, 1.0)), x, binary)
    assert found[x[:, 3] == 1].mean() - found[x[:, 3] == 0].mean() == pytest.approx(0.9, abs=0.15)


@pytest.mark.parametrize("name", TUNED)
def test_copies_of_noise_are_not_taken_for_signal(name):
    rng = np.random.default_rng(4)
    ids, x, y = np.repeat(np.arange(100) * 7, 8), rng.normal(size=(100, 8)), rng.integers(0, 2, 100) * 1.0
    x, y, new = x[ids // 7], y[ids // 7], rng.normal(size=(300, 8))
    grouped, naive = (make(name, True).fit(x, y, groups=groups).predict(new).std() for groups in (ids, None))
    # Boosting keeps the rounds that it grew past its best, which add some noise.
    assert grouped < (naive / 2 if name == "boosting" else min(0.1, naive))


@pytest.mark.parametrize("name", TUNED)
def test_one_cluster_is_refused(name):
    with pytest.raises(ValueError, match="at least 2 clusters"):
        make(name).fit(*draw(30, False)[:2], groups=np.full(30, 5))


@pytest.mark.parametrize(
    ("name", "key"), [(name, key) for name in [*TUNED, "ensemble"] for key in LEARNERS[name].options if key != "screen"]
)
def test_every_option_changes_the_fit(name, key):
    other = {"penalty": 0.3, "folds": 2, "knots": 4, "trees": 3, "rate": 0.5, "subsample": 1, "smoothness": 0}.get(
        key, 1
    )
    samples = (draw(60, False, seed)[:2] for seed in range(3))
    samples = ((x, y + 2 * x[:, 0] * x[:, 2] * (key == "degree")) for x, y in samples)
    assert any(
        not np.allclose(make(name).fit(x, y).predict(x), make(name, **{key: other}).fit(x, y).predict(x))
        for x, y in samples
    )


def test_inner_folds_keep_clusters_whole_and_spread_events():
    group = np.repeat(np.arange(100), 2)
    held = held_out(np.isin(np.arange(200), [0, 10, 20]) * 1.0, group, 5, True, np.random.default_rng(0))
    assert (held.sum(axis=0) == 1).all() and (held.sum(axis=1) == 40).all()
    assert np.array_equal(held[:, ::2], held[:, 1::2])
    assert held[:, [0, 10, 20]].sum(axis=1).max() == 1
