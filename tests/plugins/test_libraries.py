"""Other libraries' models, as a plugin's author would first try them."""

import subprocess
import sys
from dataclasses import replace
from importlib import metadata

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.ensemble import ExtraTreesClassifier, ExtraTreesRegressor
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from support import analyse, confounded, numbers, run

import causaldsl
from causaldsl import Learner
from causaldsl._cli.main import main
from causaldsl._language.compiler import compile_plan
from causaldsl._plugins.registry import Offer, installed
from causaldsl._software import software
from causaldsl.testing import check_learner

xgboost = pytest.importorskip("xgboost")
XGBClassifier, XGBRegressor = xgboost.XGBClassifier, xgboost.XGBRegressor

OUTCOME = "ate(Y1) ~ adjust(X1, X2) using aipw(outcome = {}, folds = 2)"
XGBOOST = {"xgb": Learner(XGBRegressor, XGBClassifier)}


def test_options_reach_a_model_through_kwargs_and_leave_other_digests_alone():
    through = analyse(OUTCOME.format("xgb(max_depth = 1, n_estimators = 9)"), confounded(), learners=XGBOOST)
    direct = analyse(OUTCOME.format("xgb"), confounded(), learners={"xgb": XGBRegressor(max_depth=1, n_estimators=9)})
    assert np.array_equal(numbers(through), numbers(direct))
    assert "xgb(pooled = false)" in str(causaldsl.compile(OUTCOME.format("xgb"), learners=XGBOOST))
    with pytest.raises(causaldsl.CausalDSLError, match="did you mean `max_depth`"):
        causaldsl.compile(OUTCOME.format("xgb(max_dept = 2)"), learners=XGBOOST)
    unknown = analyse(OUTCOME.format("xgb(colour = 2, n_estimators = 2)"), confounded(), learners=XGBOOST)
    assert any("colour" in each for each in unknown.warnings)


def test_early_stopping_gets_whole_clusters_with_their_weights(capfd):
    rounds = []

    class Watched(XGBRegressor):
        def fit(self, X, y, sample_weight=None, eval_set=None, sample_weight_eval_set=None, verbose=True):
            ((held, _),), (weights,) = eval_set, sample_weight_eval_set
            assert not set(X[:, 0]) & set(held[:, 0]) and np.allclose(weights * 50.5, 1 + held[:, 0])
            assert len(held) / (len(X) + len(held)) == pytest.approx(0.2, abs=0.05)
            super().fit(X, y, sample_weight=sample_weight, eval_set=eval_set, verbose=verbose)
            rounds.append(self.best_iteration)

    frame = confounded().assign(X1=np.arange(400) // 4, C=np.arange(400) // 4, w=1 + np.arange(400) // 4)
    plan = "weights w\ncluster C\n" + OUTCOME.format("mine(early_stopping_rounds = 3)")
    analyse(plan, frame, learners={"mine": Learner(Watched)})
    assert len(rounds) == 4 and max(rounds) < 30 and capfd.readouterr() == ("", "")


def test_a_declared_validation_set_needs_a_fit_that_takes_it():
    result = run(OUTCOME.format("mine"), confounded(), learners={"mine": Learner(Ridge, validation=0.2)})[0]
    assert "neither `eval_set` nor `X_val`" in result.error


@pytest.mark.parametrize("call", ["mine", "mine(pooled = true)", "ensemble(glm(terms = X2), mine)"])
def test_a_frame_has_the_tables_own_names_categories_and_gaps(call):
    frames = []

    class Reader:
        def fit(self, X, y):
            frames.append(X)

        def predict(self, X):
            frames.append(X)
            return X.X2.to_numpy()

    table = confounded(100).assign(
        X1=lambda d: d.X1.mask(d.index % 7 == 0), site=lambda d: d.site.mask(d.index % 9 == 0)
    )
    plan = f"missing(covariate = indicator)\nate(Y1) ~ adjust(X1, X2, site) using aipw(outcome = {call})"
    analyse(plan, table, learners={"mine": Learner(Reader, frame=True)})
    for frame in frames:
        assert list(frame) == ["A"] * ("pooled" in call) + ["X1", "X2", "site"]
        assert sorted(frame.site.cat.categories) == ["east", "north", "west"]
        rows = table.set_index("X2").loc[frame.X2]
        assert np.array_equal(frame.X1, rows.X1, equal_nan=True)
        assert list(frame.site.astype(object).fillna("")) == list(rows.site.fillna(""))


def test_xgboost_takes_a_frame_in_every_role():
    learners = {"xgb": Learner(XGBRegressor, XGBClassifier, frame=True)}
    model, table = (
        "xgb(enable_categorical = true, n_estimators = 5, max_depth = 2)",
        confounded().assign(T=lambda d: d.Y2.abs()),
    )
    plan = f"rmst_difference(event(T, D == 1), until = 9) ~ adjust(spline(X1), X2 * site) using aipw(outcome = {model}, propensity = {model}, folds = 2)"
    assert np.isfinite(numbers(analyse(plan, table, learners=learners))).all()


def test_probabilities_are_read_in_the_order_of_classes():
    class Backwards:
        classes_ = [1, 0]

        def fit(self, X, y):
            self.model = LogisticRegression().fit(X, y)

        def predict_proba(self, X):
            return self.model.predict_proba(X)[:, ::-1]

    class OneColumn(Backwards):
        def predict_proba(self, X):
            return self.model.predict_proba(X)[:, 1]

    plan = "ate(Y1) ~ adjust(X1, X2) using aipw(outcome = mean, propensity = mine)"
    models = LogisticRegression(), Backwards(), OneColumn()
    plain, backwards, single = (analyse(plan, confounded(), learners={"mine": each}) for each in models)
    assert np.array_equal(numbers(plain), numbers(backwards)) and np.array_equal(numbers(plain), numbers(single))
    assert [each.name for each in backwards._corrections] == ["CLASS_ORDER"] and not plain._corrections


class Unweighing(RegressorMixin, BaseEstimator):
    def __init__(self, alpha=1.0):
        self.alpha = alpha

    def fit(self, X, y, sample_weight=None):
        self.model_ = Ridge(self.alpha).fit(X, y, sample_weight)
        return self

    def predict(self, X):
        return self.model_.predict(X)

    def score(self, X, y):
        return self.model_.score(X, y)


@pytest.mark.parametrize("grid", [[1e5, 1], [1, 1e5]])
@pytest.mark.parametrize("piped", [False, True])
def test_a_search_is_scored_with_weights_where_the_models_own_score_takes_none(grid, piped):
    frame, plan = confounded().assign(w=np.arange(400) % 5 + 1), "weights w\n" + OUTCOME.format("mine")
    model, key = (make_pipeline(Unweighing()), "unweighing__alpha") if piped else (Unweighing(), "alpha")
    found = analyse(plan, frame, learners={"mine": GridSearchCV(model, {key: grid})})
    wanted = analyse(plan, frame, learners={"mine": Ridge(1)})
    assert numbers(found) == pytest.approx(numbers(wanted))
    assert [each.name for each in found._corrections] == ["WEIGHTED_SEARCH"]


def test_a_search_that_can_score_nothing_is_an_error():
    model = GridSearchCV(Ridge(), {"alpha": [1, 2]}, scoring=lambda model, X, y: np.nan)
    assert "could score none" in run(OUTCOME.format("mine"), confounded(), learners={"mine": model})[0].error


def test_sound_trees_pass_the_checks_which_say_so(capsys):
    check_learner((ExtraTreesRegressor(10), ExtraTreesClassifier(10)))
    check_learner(XGBRegressor(n_estimators=30))
    assert capsys.readouterr().out.count("regressor model heeds sampling weights") == 2


def test_the_library_that_does_the_fitting_is_recorded():
    (package,) = metadata.packages_distributions()["xgboost"]
    wanted = (metadata.metadata(package)["Name"], metadata.version(package))
    for given in (
        XGBRegressor(),
        make_pipeline(XGBRegressor()),
        Learner(XGBRegressor),
        Learner(lambda: XGBRegressor()),
    ):
        plan = causaldsl.compile(OUTCOME.format("mine"), learners={"mine": given})
        assert wanted in software(plan._compiled, plan._registry).items()
    plan = causaldsl.compile(OUTCOME.format("glm"), learners=XGBOOST)
    assert wanted not in software(plan._compiled, plan._registry).items()


def test_a_plugins_declared_dependencies_are_in_its_lock_and_written_plan(tmp_path, capsys):
    pytest.importorskip("causaldsl_lightgbm")
    (path := tmp_path / "p.cdsl").write_text(OUTCOME.format("lightgbm"))
    assert main(["freeze", str(path)]) == 0 and main(["sap", str(path)]) == 0
    assert f'"lightgbm": "{metadata.version("lightgbm")}"' in path.with_suffix(".lock").read_text()
    assert f"lightgbm {metadata.version('lightgbm')}" in " ".join(capsys.readouterr().out.split())


def test_a_plugins_mars_wins_but_does_not_enter_the_bare_ensemble():
    theirs = Offer("learner", "mars", Learner(Ridge), "theirs", "1")
    registry = replace(installed(), offers=(*installed().offers, theirs))
    members = compile_plan(OUTCOME.format("ensemble"), "", registry).analyses[0].estimator.outcome.members
    assert [each.name for each in members] == ["glm", "gam", "forest", "boosting"]


def test_catboost_takes_its_options_quietly_and_leaves_no_folder(tmp_path, monkeypatch, capfd):
    catboost = pytest.importorskip("catboost")
    monkeypatch.chdir(tmp_path)
    plan = OUTCOME.format("mine(depth = 2, iterations = 5)")
    given = catboost.CatBoostRegressor(), Learner(catboost.CatBoostRegressor)
    assert np.array_equal(*(numbers(analyse(plan, confounded(), learners={"mine": each})) for each in given))
    assert capfd.readouterr() == ("", "") and not list(tmp_path.iterdir())


def test_a_new_plugin_passes_its_own_test(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["new-plugin", "my-trees"]) == 0
    code = "import test_my_trees as t; t.test_the_learner_keeps_its_promises()"
    done = subprocess.run([sys.executable, "-c", code], cwd="causaldsl-my-trees", capture_output=True, text=True)
    assert "passes 10 checks" in done.stdout, done.stderr
    for name, cause in (
        ("my_trees", "exists"),
        ("../up", "cannot be"),
        ("forest", "already has"),
        ("9lives", "cannot be"),
    ):
        assert main(["new-plugin", name]) == 2 and cause in capsys.readouterr().err
    assert [each.name for each in tmp_path.iterdir()] == ["causaldsl-my-trees"]


@pytest.mark.parametrize("form", [lambda v: np.array(v, np.int32), lambda v: pd.array(v, "Int64"), list])
def test_rs_integer_na_is_missing_and_its_jobs_are_whole(form):
    table, plan = confounded(), "missing(covariate = drop)\nate(Y1) ~ adjust(X1, age)"
    age, gaps = np.arange(400) % 50, np.arange(400) % 13 == 0
    from_r = {**table, "age": form(np.where(gaps, -(2**31), age).tolist())}
    wanted = analyse(plan, table.assign(age=np.where(gaps, np.nan, age)))
    assert np.array_equal(numbers(analyse(plan, from_r, jobs=1.0)), numbers(wanted))
    with pytest.raises(causaldsl.CausalDSLError, match="cannot run 1.5 jobs"):
        run(plan, from_r, jobs=1.5)
