"""Learners given in Python, well and badly behaved."""

from collections import Counter

import numpy as np
import pytest
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge, RidgeClassifier
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor
from support import analyse, confounded, numbers, run

import causaldsl
from causaldsl import CausalDSLError, Learner

OUTCOME = "ate(Y1) ~ adjust(X1, X2) using aipw(outcome = mine)"
PROPENSITY = "ate(Y1) ~ adjust(X1, X2) using aipw(propensity = mine)"


def test_a_pair_of_estimators_matches_glm_and_is_left_unfitted():
    pair, data = (LinearRegression(), LogisticRegression(C=np.inf, tol=1e-10)), confounded()
    data["w"] = np.exp(data.X1 / 3)
    plan = "weights w\nate(Y1, D) ~ adjust(X1, X2) using aipw(outcome = {0}, propensity = {0}, folds = 3) inference influence"
    mine = analyse(plan.format("mine"), data, learners={"mine": pair})
    assert numbers(mine) == pytest.approx(numbers(analyse(plan.format("glm"), data)), abs=1e-6)
    assert not any(hasattr(each, "coef_") for each in pair)


def test_the_plans_options_reach_into_a_pipeline():
    def estimate(model, options=""):
        return numbers(analyse(OUTCOME.replace("mine", f"mine({options})"), confounded(), learners={"mine": model}))

    weak, strong = (make_pipeline(StandardScaler(), Ridge(alpha)) for alpha in (1, 500))
    assert np.array_equal(estimate(weak, "ridge__alpha = 500"), estimate(strong))
    assert not np.allclose(estimate(weak), estimate(strong))


@pytest.mark.parametrize(
    "plan, given, message",
    [
        (OUTCOME, "ridge", "`mine` is not an estimator"),
        (OUTCOME, StandardScaler(), "`mine` is not an estimator"),
        (OUTCOME, Pipeline, "`mine` cannot be made"),
        (OUTCOME, (Ridge(), LinearRegression()), "several models of one kind"),
        (OUTCOME, Learner(Ridge()), "must be a class or function, not Ridge"),
        (OUTCOME.replace("mine", "mine(alpah = 2)"), Ridge(), "did you mean `alpha`"),
        (PROPENSITY, RidgeClassifier(), "classifies without probabilities"),
        (PROPENSITY, Ridge(), "`mine` cannot classify, which the propensity needs"),
        (f"weights w\n{OUTCOME}", make_pipeline(KNeighborsRegressor()), "`mine` cannot take the sampling weights"),
    ],
)
def test_refused_before_any_data(plan, given, message):
    with pytest.raises(CausalDSLError, match=message):
        causaldsl.compile(plan, learners={"mine": given})


def test_a_name_cannot_replace_an_installed_one():
    with pytest.raises(CausalDSLError, match="`glm` is offered more than once, by `causaldsl`, `the calling program`"):
        causaldsl.compile("ate(Y) ~ adjust(X)", learners={"glm": Ridge()})


def answering(answer):
    class Model:
        def fit(self, X, y):
            return self

        def predict(self, X):
            return answer(len(X))

        predict_proba = predict

    return Learner(Model, Model)


@pytest.mark.parametrize(
    "plan, answer, message",
    [
        (OUTCOME, lambda n: np.zeros(n + 1), "predict gave shape (81,), not (80,)"),
        (OUTCOME, lambda n: np.zeros((n, 2)), "predict gave shape (80, 2)"),
        (OUTCOME, lambda n: None, "predict gave shape ()"),
        (OUTCOME, lambda n: ["high"] * n, "could not convert string to float"),
        (OUTCOME, lambda n: np.full(n, np.nan), "not finite"),
        (OUTCOME, lambda n: 1 / 0, "ZeroDivisionError: division by zero"),
        (PROPENSITY, lambda n: np.full((n, 1), 0.5), "predict_proba gave shape (80, 1), not (80, 2)"),
        (PROPENSITY, lambda n: np.tile([-0.2, 1.2], (n, 1)), "not probabilities"),
        (PROPENSITY, lambda n: np.full((n, 2), 0.4), "not probabilities"),
        (PROPENSITY, lambda n: np.full((n, 2), np.nan), "not probabilities"),
    ],
)
def test_a_bad_answer_fails_its_analysis_and_names_the_plugin_the_nuisance_and_the_fold(plan, answer, message):
    bad, good = run(f"bad: {plan}\ngood: ate(Y1) ~ adjust(X1)", confounded(), learners={"mine": answering(answer)})
    nuisance = "the propensity model" if plan == PROPENSITY else "the model of `Y1` in arm"
    assert bad.error.startswith(f"the learner `mine` (from the calling program) failed on {nuisance}")
    assert "fold 1 of 5" in bad.error and message in bad.error
    assert good.error is None


def test_a_classifier_is_not_fitted_to_a_continuous_outcome():
    assert "can only classify" in run(OUTCOME, confounded(), learners={"mine": LogisticRegression()})[0].error


def test_weights_are_never_dropped_for_a_factory_that_hides_its_class():
    hidden = Learner(lambda: answering(np.zeros).regressor())
    result = run(f"weights w\n{OUTCOME}", confounded().assign(w=np.arange(1, 401)), learners={"mine": hidden})[0]
    assert "sample_weight" in result.error


def test_a_learner_that_overwrites_its_arguments_harms_nothing():
    class Careless(Ridge):
        def fit(self, X, y, sample_weight=None):
            super().fit(X, y, sample_weight)
            X[:], y[:], sample_weight[:] = 0, 0, 1
            return self

        def predict(self, X):
            fitted, X[:] = super().predict(X), 0
            return fitted

    data = confounded().assign(w=np.arange(1.0, 401))
    before = data.copy()
    for folds in (1, 2):
        plan = f"weights w\nate(Y1, Y2) ~ adjust(X1, X2) using aipw(outcome = mine, folds = {folds})"
        careless, careful = (analyse(plan, data, learners={"mine": each}) for each in (Careless(), Ridge()))
        assert np.array_equal(numbers(careless), numbers(careful))
    assert data.equals(before)


def test_the_plans_seed_drives_an_unseeded_forest():
    def estimate(seed):
        plan = f"seed {seed}\n{OUTCOME[:-1]}, folds = 1)"
        return analyse(plan, confounded(), learners={"mine": RandomForestRegressor(3)}).estimates[0].estimate

    assert estimate(1) == estimate(1) != estimate(2)


def test_each_distinct_nuisance_is_fitted_once_for_the_whole_plan():
    fits = Counter()

    def counting(kind):
        class Counting(kind):
            def fit(self, X, y):
                fits[X.tobytes(), y.tobytes()] += 1
                return super().fit(X, y)

        return Counting()

    models = "(outcome = mine, propensity = mine, folds = 3)"
    plan = f"""
a: ate(Y1, Y2) ~ adjust(X, site) using aipw{models}
b: att(Y1) ~ adjust(X, site) using tmle{models}
c: ate(Y2) ~ adjust(X, site) by site using itmle{models}
d: mean(Y1 | treated) ~ adjust(X, site) within(high: X1 > 0) using aipw{models}
"""
    results = run(plan, confounded(), learners={"mine": (counting(Ridge), counting(LogisticRegression))})
    assert [each.error for each in results] == [None] * 4
    folds, outcomes, arms = 3, 2, 2
    assert list(fits.values()) == [1] * (folds * (1 + outcomes * arms))


def test_lightgbm_removes_confounding_that_glm_leaves():
    pytest.importorskip("causaldsl_lightgbm")
    rng, data = np.random.default_rng(0), confounded(2000)
    data["A"] = rng.binomial(1, np.where(abs(data.X1) > 1, 0.75, 0.3))
    data["Y"] = 3 * (abs(data.X1) > 1) + data.A + rng.normal(size=len(data))
    plan = """
glm: ate(Y) ~ adjust(X1, X2)
trees: ate(Y) ~ adjust(X1, X2) using aipw(outcome = lightgbm(trees = 80), propensity = lightgbm(trees = 40), folds = 2)
"""
    results = run(plan, data)
    glm, trees = (each.estimates[0] for each in results)
    assert glm.lower > 1.5 and abs(trees.estimate - 1) < 3 * trees.se < 0.3
    assert "causaldsl-lightgbm" in results.to_dict()["software"]
    with pytest.raises(CausalDSLError, match="did you mean `leaves`"):
        causaldsl.compile("ate(Y) ~ adjust(X) using aipw(outcome = lightgbm(leavs = 4))")


def _with_options(options, learner, lets=""):
    plan = lets + OUTCOME.replace("mine", f"mine({options})")
    return numbers(analyse(plan, confounded(), learners={"mine": learner}))


def test_none_replaces_an_objects_own_value():
    stump, full = DecisionTreeRegressor(max_depth=1), DecisionTreeRegressor()
    assert np.array_equal(_with_options("max_depth = none", stump), _with_options("", full))
    assert not np.allclose(_with_options("", stump), _with_options("", full))


def test_none_replaces_a_default_that_plan_text_cannot_hold():
    def tree(depths=(1, 2)):
        return DecisionTreeRegressor(max_depth=depths and depths[0])

    assert np.array_equal(_with_options("depths = none", Learner(tree)), _with_options("", DecisionTreeRegressor()))


@pytest.mark.parametrize("learner", [DecisionTreeRegressor(), Learner(DecisionTreeRegressor)])
def test_none_that_changes_nothing_leaves_the_digest(learner):
    plans = (OUTCOME, OUTCOME.replace("mine", "mine(max_depth = none)"))
    assert len({causaldsl.compile(each, learners={"mine": learner}).digest for each in plans}) == 1


def test_a_number_keeps_its_decimal_point_through_a_let():
    """To a tree, `max_features = 1.0` is every covariate and `max_features = 1` is one."""
    lets = "let share = 1.0\nlet n.leaf = 5\n"
    found = _with_options("max_features = share, min_samples_leaf = n.leaf", DecisionTreeRegressor(), lets)
    assert np.array_equal(found, _with_options("", DecisionTreeRegressor(max_features=1.0, min_samples_leaf=5)))
