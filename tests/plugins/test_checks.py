"""The built-ins pass `causaldsl.testing`, and each planted fault fails the check that is meant for it."""

import threading
from dataclasses import replace

import numpy as np
import pytest
from causaldsl_builtin.estimators import ESTIMATORS
from causaldsl_builtin.learners.categorical import Ordinal
from causaldsl_builtin.learners.glm import Glm
from causaldsl_builtin.learners.gpi import Gpi
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor

from causaldsl import CausalDSLError, Estimator, Learner
from causaldsl._plugins.registry import installed
from causaldsl.kit import Quantity
from causaldsl.testing import check_estimator, check_learner


def failures(check, plugin, **options):
    with pytest.raises(AssertionError) as raised:
        check(plugin, **options)
    assert isinstance(raised.value, CausalDSLError)
    return [each.message.partition("fails the check that ")[2] for each in raised.value.problems]


@pytest.mark.parametrize(
    "name", [each for each in installed().names("learner") if not installed().learner(each)._hazards]
)
def test_installed_learners_pass(name):
    check_learner(name)


@pytest.mark.parametrize("name", installed().names("estimator"))
def test_installed_estimators_pass(name):
    check_estimator(name)


def test_options_are_checked_and_passed_on():
    check_estimator("tmle", submodel="covariate")
    check_learner("gpi", link="probit", modifiers="X2")
    knn = Learner(KNeighborsRegressor, KNeighborsClassifier)
    check_learner(knn, n_neighbors=10, weights="distance")
    assert "n_neighbors = 5000" in failures(check_learner, knn, n_neighbors=5000)[0]
    with pytest.raises(CausalDSLError, match="did you mean `n_neighbors`"):
        check_learner(knn, n_neighbours=10)
    with pytest.raises(CausalDSLError, match="did you mean `tmle`"):
        check_estimator("tmel")
    with pytest.raises(CausalDSLError, match="cannot check a function"):
        check_estimator(lambda task: [])


class Unseeded(Ridge):
    def predict(self, X):
        return super().predict(X) + np.random.default_rng().normal(0, 1e-3, len(X))


class Unweighted(Ridge):
    def fit(self, X, y, sample_weight=None):
        return super().fit(X, y)


class Swapped(LogisticRegression):
    def predict_proba(self, X):
        return super().predict_proba(X)[:, ::-1]


class Scores(LogisticRegression):
    predict_proba = LogisticRegression.decision_function


class Mixing(Ridge):
    def fit(self, X, y, sample_weight=None):
        self.alpha = 100 if y.ndim > 1 else 1
        return super().fit(X, y, sample_weight)


class Shrunk(Glm):
    def fit(self, X, y, sample_weight=None):
        return super().fit(X, y / 2, sample_weight)


class HalfInfluence(Ordinal):
    def gradient(self, X, f):
        return super().gradient(X, f) / 2


class HalfPairInfluence(Gpi):
    def gradient(self, *arguments):
        return super().gradient(*arguments) / 2


@pytest.mark.parametrize(
    "learner, claim",
    [
        (Learner(), "it offers a model"),
        (Learner(lambda lock=threading.Lock(): Ridge(), options={}), "it can be sent to workers"),  # noqa: B008
        (Unseeded(), "its regressor model gives the same answer twice"),
        (Unweighted(), "its regressor model heeds sampling weights"),
        (Learner(classifier=Swapped, weights=False), "its classifier model learns a strong linear signal"),
        (Scores(), "its classifier model runs in a plan"),
        (Learner(Mixing, multi_output=True), "it fits several outcomes as it fits each alone"),
        (Learner(Ridge, parametric=True), "its regressor model runs in a plan"),
        (Learner(Shrunk, parametric=True), "its regressor model tells how it depends on each row"),
        (Learner(distribution=HalfInfluence, parametric=True), "its distribution model tells how it depends"),
        (Learner(pairs=HalfPairInfluence, parametric=True, options={}), "its pairs model tells how it depends"),
    ],
)
def test_a_broken_learner_fails_one_check(learner, claim):
    (failure,) = failures(check_learner, learner)
    assert failure.startswith(claim)


def scores(task):
    return task.weight * (task.y - task.prediction) + task.target * task.prediction


def each_group(values):
    return lambda task: [task.average(values(task), group) for group in task.groups]


def unweighted(task):
    means = [task.average(scores(task), group) for group in task.groups]
    inside = [task.mass(group) > 0 for group in task.groups]
    return [
        Quantity((rows * scores(task).value).sum() / (rows * task.target).sum(), mean.deviations)
        for mean, rows in zip(means, inside, strict=True)
    ]


@pytest.mark.parametrize(
    "estimator, word, count",
    [
        (Estimator(ESTIMATORS["gformula"].mean), "the outcome model is wrong", 5),
        (Estimator(ESTIMATORS["ipw"].mean), "the propensity model is wrong", 5),
        (Estimator(each_group(lambda task: task.weight * (task.y - task.prediction) + task.prediction)), "`att`", 6),
        (Estimator(lambda task: [task.average(scores(task)) for _ in task.groups]), "subgroups", 6),
        (Estimator(unweighted), "weight", 6),
        (
            Estimator(each_group(lambda task: task.target * task.prediction.value), nuisances=("outcome",)),
            "standard errors",
            2,
        ),
        (replace(ESTIMATORS["aipw"], linear=lambda share, weighted: (weighted / 2, 0 * share)), "median", 1),
        (Estimator(lambda task: [1.0]), "must return one Quantity", 19),
    ],
)
def test_a_broken_estimator_fails_the_checks_of_its_fault_and_no_others(estimator, word, count):
    found = failures(check_estimator, estimator)
    assert [each for each in found if not any(part in each for part in word.split("|"))] == []
    assert len(found) == count
