"""scikit-learn's meta-estimators as learners: weights and clusters reach every model inside them."""

import numpy as np
import pytest
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.decomposition import PCA
from sklearn.ensemble import (
    AdaBoostRegressor,
    BaggingRegressor,
    RandomForestRegressor,
    StackingClassifier,
    StackingRegressor,
    VotingClassifier,
    VotingRegressor,
)
from sklearn.feature_selection import RFECV, SelectFromModel
from sklearn.linear_model import LassoCV, LinearRegression, LogisticRegression, LogisticRegressionCV, Ridge, RidgeCV
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, RandomizedSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import LinearSVC
from support import analyse, confounded, numbers, run

import causaldsl
from causaldsl import CausalDSLError, Learner
from causaldsl._formula.models import fit_model

ROWS = np.arange(120)
WEIGHTS, CLUSTERS = 1.0 + ROWS % 7, ROWS % 30
OUTCOME = "ate(Y1) ~ adjust(X1, X2) using aipw(outcome = mine, folds = 2)"
FITS = []


class Spy(BaseEstimator):
    """Records each fit. The first column of X is the row's number."""

    def __init__(self, knob=0):
        self.knob = knob

    def fit(self, X, y, sample_weight=None):
        FITS.append((X[:, 0].astype(int), sample_weight))
        self.classes_ = np.array([0.0, 1.0])
        return self

    def predict(self, X):
        return X[:, 0] % 2


class Regressor(RegressorMixin, Spy):
    pass


class Classifier(ClassifierMixin, Spy):
    def predict_proba(self, X):
        return np.column_stack([0.7 - 0.4 * self.predict(X), 0.3 + 0.4 * self.predict(X)])


def search(model, key="knob", **options):
    return GridSearchCV(model, {key: [0, 1]}, cv=3, error_score="raise", **options)


def piped(model):
    return Pipeline([("same", FunctionTransformer()), ("model", model)])


NESTED = {
    "search": search(Regressor()),
    "search of a pipeline": search(piped(Regressor()), "model__knob", scoring="neg_mean_squared_error"),
    "search among models": GridSearchCV(piped(Ridge()), [{"model": [Regressor(), search(Regressor())]}], cv=2),
    "random search": RandomizedSearchCV(Classifier(), {"knob": [0, 1]}, n_iter=2, cv=GroupKFold(3)),
    "pipeline of a search": piped(search(Regressor(), scoring=["r2", "neg_mean_squared_error"], refit="r2")),
    "stack": StackingRegressor([("a", piped(Regressor())), ("b", search(Regressor()))], RidgeCV(), cv=3),
    "search of a stack": search(StackingClassifier([("a", Classifier())], LogisticRegression(), cv=2), "a__knob"),
    "vote": VotingClassifier([("a", search(Classifier())), ("b", piped(Classifier()))], voting="soft"),
    "calibration": CalibratedClassifierCV(piped(search(Classifier())), cv=3),
    "transformed target": TransformedTargetRegressor(search(Regressor()), transformer=StandardScaler()),
}


@pytest.mark.parametrize("name", NESTED)
@pytest.mark.parametrize("weights", [WEIGHTS, None], ids=["weighted", "unweighted"])
def test_each_inner_fit_has_its_own_rows_weights_and_whole_clusters(name, weights):
    FITS.clear()
    fit_model(clone(NESTED[name]), ROWS[:, None] * 1.0, ROWS // 30 % 2 * 1.0, weights, CLUSTERS)
    assert any(len(rows) < len(ROWS) for rows, _ in FITS)
    for rows, given in FITS:
        assert given is None if weights is None else np.array_equal(given, WEIGHTS[rows])
        assert set(np.bincount(CLUSTERS[rows])) <= {0, 4}


@pytest.mark.parametrize("scoring", [None, "neg_mean_squared_error"])
def test_a_search_scores_with_the_weights(scoring):
    from sklearn.dummy import DummyRegressor

    y = (ROWS % 4 == 0) * 1.0
    for weights, best in ((np.ones(120), 0), (1 + 20 * y, 1)):
        model = GridSearchCV(piped(DummyRegressor(strategy="constant")), {"model__constant": [0, 1]}, scoring=scoring)
        assert fit_model(model, ROWS[:, None], y, weights, None).best_params_ == {"model__constant": best}


@pytest.fixture(scope="module")
def survey():
    return confounded().assign(w=lambda f: np.exp(f.X1 / 2), home=np.arange(400) // 4)


def test_wrapped_least_squares_is_weighted_least_squares(survey):
    plan = f"weights w\ncluster home\n{OUTCOME} inference influence"
    inner = make_pipeline(StandardScaler(), PCA(), LinearRegression())
    model = VotingRegressor([("a", GridSearchCV(inner, {"pca__whiten": [True, False]})), ("b", LinearRegression())])
    expected = numbers(analyse(plan.replace("mine", "glm"), survey))
    for given in (model, Learner(lambda: clone(model))):
        assert numbers(analyse(plan, survey, learners={"mine": given})) == pytest.approx(expected)


@pytest.mark.parametrize(
    "model",
    [
        StackingRegressor([("a", Ridge()), ("b", LassoCV(cv=2))], cv=2),
        StackingClassifier([("a", LogisticRegression()), ("b", LinearSVC())], cv=2, passthrough=True),
        CalibratedClassifierCV(cv=2),
        CalibratedClassifierCV(make_pipeline(StandardScaler(), LinearSVC()), cv=2, ensemble=False),
        LogisticRegressionCV(Cs=2, cv=2),
        make_pipeline(ColumnTransformer([("a", StandardScaler(), [0])], remainder="passthrough"), RidgeCV()),
        make_pipeline(
            SelectFromModel(LassoCV(cv=2), threshold=-np.inf, max_features=1), AdaBoostRegressor(n_estimators=3)
        ),
        make_pipeline(RFECV(Ridge(), cv=2), BaggingRegressor(Ridge(), n_estimators=2)),
    ],
    ids=lambda model: type(model).__name__,
)
@pytest.mark.parametrize("settings", ["", "weights w\ncluster home\n"], ids=["plain", "survey"])
def test_runs_in_a_plan(model, settings, survey):
    result = analyse(settings + OUTCOME.replace("Y1", "D"), survey, learners={"mine": model})
    assert 0 < result.estimates[0].se < 0.2
    assert not hasattr(model, "n_features_in_")


def test_a_stack_with_shuffled_folds_is_seeded(survey):
    members = [("a", RandomForestRegressor(3)), ("b", Ridge())]
    model = StackingRegressor(members, cv=KFold(2, shuffle=True), n_jobs=2)
    first, second = (numbers(analyse(OUTCOME, survey, learners={"mine": model})) for _ in range(2))
    assert np.array_equal(first, second) and model.cv.random_state is None


@pytest.mark.parametrize(
    "model",
    [
        StackingRegressor([("a", Ridge()), ("b", piped(KNeighborsRegressor()))]),
        GridSearchCV(piped(Ridge()), {"model": [Ridge(), KNeighborsRegressor()]}),
    ],
    ids=["stack", "grid"],
)
def test_a_model_that_weights_cannot_reach_is_an_error(model, survey):
    plan = f"weights w\n{OUTCOME}"
    with pytest.raises(CausalDSLError, match="cannot take the sampling weights"):
        causaldsl.compile(plan, learners={"mine": model})
    error = run(plan, survey, learners={"mine": Learner(lambda: clone(model))})[0].error
    assert "the sampling weights cannot reach KNeighborsRegressor" in error


def test_a_criterion_that_weights_cannot_reach_is_an_error(survey):
    model = GridSearchCV(Ridge(), {"alpha": [1, 2]}, scoring=lambda model, X, y: 0.0)
    assert "make_scorer" in run(f"weights w\n{OUTCOME}", survey, learners={"mine": model})[0].error


def test_folds_that_clusters_cannot_reach_give_a_warning(survey):
    model = BaggingRegressor(LassoCV(cv=2), n_estimators=2)
    result = analyse(f"cluster home\n{OUTCOME}", survey, learners={"mine": model})
    assert any("the folds inside BaggingRegressor may split a cluster" in each for each in result.warnings)


def test_a_vote_without_probabilities_is_not_taken_for_a_regressor():
    with pytest.raises(CausalDSLError, match="classifies without probabilities"):
        causaldsl.compile(OUTCOME, learners={"mine": VotingClassifier([("a", LogisticRegression())])})
