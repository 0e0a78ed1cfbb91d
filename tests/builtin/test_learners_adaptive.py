"""`mars`, `hal`, the refitted lasso, `tune` and `calibrated`."""

import numpy as np
import pandas as pd
import pytest
from causaldsl_builtin.learners.calibrated import Calibrated
from causaldsl_builtin.learners.flexible import Training
from causaldsl_builtin.learners.hal import Hal, _Basis, _Path
from causaldsl_builtin.learners.mars import Mars, _Forward
from causaldsl_builtin.learners.penalised import Lasso
from causaldsl_builtin.learners.splines import Unexplained
from scipy.special import expit, logit
from sklearn import linear_model
from support import analyse, confounded, numbers, run

import causaldsl
from causaldsl.kit import OtherArms


def bent(rows, seed=0, width=4):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(rows, width))
    signal = x[:, 0] * x[:, 1] + (x[:, 2] > 0) - 0.5
    return x, signal + rng.normal(size=rows), signal


def unexplained(x, y):
    weight = np.random.default_rng(1).uniform(0.5, 1.5, len(y))
    z = np.column_stack([np.ones(len(y)), x])
    return z, Unexplained.by(z, Training(x, y, weight, np.arange(len(y))), False)


def test_the_forward_pass_keeps_each_candidates_exact_fall_in_the_sum_of_squares():
    x, y, _ = bent(150)
    z, left = unexplained(x, y)
    shapes = Mars()._shapes(x, np.arange(4))
    search = _Forward(left, shapes, 2, 1.0)
    for _ in range(3):
        search.add_best()

    def squares(terms):
        columns = np.column_stack([z, shapes.products(x, terms).T]) * left.root[:, None]
        return np.linalg.lstsq(columns, y * left.root)[1][0]

    for parent, shape in np.argwhere(search._sizes > 1)[::97]:
        fall = squares([*search.terms]) - squares([*search.terms, (*search._parents[parent], shape)])
        assert search._scores[parent, shape] ** 2 / search._sizes[parent, shape] == pytest.approx(fall, abs=1e-7)


def test_the_working_set_solves_the_lasso_on_the_whole_basis():
    x, y, _ = bent(200, width=3)
    left, model = unexplained(x, y)[1], Hal(smoothness=0)
    basis = _Basis(left, model._shapes(x, np.arange(3)), model._grids)
    path = _Path(basis, np.ones(200, dtype=bool))
    path.solve(2.5)
    whole = basis.values(np.arange(len(basis._parts))).T
    peer = linear_model.Lasso(2.5 * path._unit / 200, fit_intercept=False, tol=1e-9, max_iter=10**5)
    fitted = peer.fit(whole, left.residual).predict(whole)
    assert np.std(path._beta @ basis.values(path._numbers) - fitted) < 0.02 * fitted.std()


@pytest.mark.parametrize("kind", [Mars, Hal])
def test_a_product_is_found_among_many_columns_and_three_factors_need_degree_3(kind):
    (x, y, _), (new, _, truth) = bent(600, width=40), bent(500, 1, width=40)
    assert np.mean((kind().fit(x[:, ::-1], y).predict(new[:, ::-1]) - truth) ** 2) < 0.25
    x, new = x[:, :4], new[:, :4]
    y, truth = y - bent(600, width=40)[2] + x[:, :3].prod(axis=1), new[:, :3].prod(axis=1)
    two, three = (np.mean((kind(degree=each).fit(x, y).predict(new) - truth) ** 2) for each in (2, 3))
    assert three < 0.2 < 0.7 < two


@pytest.mark.parametrize("kind", [Mars, Hal])
def test_the_other_arms_help_to_find_terms_but_lend_no_coefficient(kind):
    (x, y, signal), (more, others, _), (new, _, truth) = bent(200), bent(2000, 1), bent(500, 2)
    helped = kind().fit(x, y - signal, other_arms=OtherArms(more, 50 + 3 * others, np.ones(2000)))
    assert {(0, 1), (2,)} <= {tuple(helped._offered.column[list(each)]) for each in helped._products}
    assert np.polyfit(truth, helped.predict(new), 1) == pytest.approx([0, 0], abs=0.25)


@pytest.mark.parametrize("learner", ["mars", "hal", "ensemble"])
def test_a_product_among_the_confounders_is_adjusted_for(learner):
    x, y, signal = bent(1500)
    frame = pd.DataFrame(x).add_prefix("X").assign(Y=y, A=np.random.default_rng(1).binomial(1, expit(0.6 * signal)))
    plan = "ate(Y) ~ adjust(X0..X3) using aipw(outcome = {0}, propensity = {0}, folds = 3)"
    (estimate, se), (biased, _) = (numbers(analyse(plan.format(each), frame))[0] for each in (learner, "glm"))
    assert abs(estimate) < 2.5 * se < biased / 2


@pytest.mark.parametrize("binary", [False, True])
def test_the_refit_is_the_unpenalised_fit_of_what_the_lasso_kept(binary):
    rng = np.random.default_rng(0)
    x, weight = rng.normal(size=(300, 12)), rng.uniform(0.5, 2, 300)
    y = x[:, 0] - x[:, 5] + rng.normal(size=300)
    y = (y > 0) * 1.0 if binary else y
    kept = Lasso(binary=binary, penalty=0.08).fit(x, y, weight).kept()
    assert {0, 5} <= set(kept) and len(kept) < 5
    peer = linear_model.LogisticRegression(C=np.inf, tol=1e-9) if binary else linear_model.LinearRegression()
    peer.fit(x[:, kept], y, weight)
    wanted = peer.predict_proba(x[:, kept])[:, 1] if binary else peer.predict(x[:, kept])
    assert Lasso(binary=binary, penalty=0.08, refit=True).fit(x, y, weight).predict(x) == pytest.approx(
        wanted, abs=2e-3
    )


def test_double_selection_keeps_what_predicts_the_treatment():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(400, 20))
    own, y = rng.random(400) < expit(1.5 * x[:, 7]), 2 * x[:, 0] + rng.normal(size=400)
    alone = Lasso(refit=True).fit(x[own], y[own])
    double = Lasso(refit=True).fit(x[own], y[own], other_arms=OtherArms(x[~own], y[~own], np.zeros((~own).sum())))
    assert 7 not in alone.kept() and {0, 7} <= set(double.kept())


def test_no_held_out_row_or_cluster_reaches_a_model_through_the_other_arms():
    seen = []

    class Spy:
        def fit(self, X, y, groups=None, other_arms=None):
            assert not set(X[:, 0]) & set(other_arms.X[:, 0]) and np.array_equal(other_arms.y, other_arms.X[:, 0] ** 2)
            self.clusters = {*groups, *other_arms.groups}
            self.rows = {*X[:, 0], *other_arms.X[:, 0]}

        def predict(self, X):
            seen.append(self.rows & set(X[:, 0]))
            return X[:, 0]

    rows = np.arange(120.0)
    frame = {"X": rows, "Y": rows**2, "A": rows % 2, "C": rows // 6}
    plan = "cluster C\nate(Y) ~ adjust(X) using aipw(outcome = ensemble(spy, glm))"
    analyse(plan, frame, learners={"spy": causaldsl.Learner(Spy)})
    assert len(seen) > 50 and not any(seen)


def test_screening_gives_no_weight_to_a_member_that_misses_a_term():
    x, y, _ = bent(200)
    frame = pd.DataFrame(x).add_prefix("X").assign(Y=y, A=np.arange(200) % 2)
    plan = "design randomized\nate(Y) ~ adjust(X0..X3) using aipw(outcome = ensemble(glm, glm(terms = X0 * X1){}))"
    plain, screened = (analyse(plan.format(each), frame).learners[0]["weight"] for each in ("", ", screen = true"))
    assert screened == 0 < plain
    bare = "ate(Y) ~ adjust(X) using aipw(outcome = ensemble{})"
    assert "screen = true" in str(causaldsl.compile(bare.format("")))
    assert "screen = true" not in str(causaldsl.compile(bare.format("(screen = false)")))


def test_calibration_undoes_overconfidence_and_never_inverts():
    class Scaled:
        def __init__(self, slope):
            self.slope = slope

        def fit(self, X, y):
            return self

        def predict_proba(self, X):
            return expit(self.slope * X * [-1, 1] + [-1, 1])

    rng = np.random.default_rng(0)
    x = rng.uniform(-1.5, 1.5, size=(5000, 1))
    y = rng.binomial(1, expit(x[:, 0])) * 1.0
    sharp, wrong = (Calibrated(members={"m": lambda b=b: Scaled(b)}, binary=True).fit(x, y) for b in (4, -1))
    peer = linear_model.LogisticRegression(C=np.inf, tol=1e-9).fit(x, y)
    assert logit(sharp.predict(x)) == pytest.approx(peer.decision_function(x), abs=1e-3)
    assert wrong.predict(x) == pytest.approx(y.mean())


def test_tune_gives_the_numbers_of_the_candidate_that_it_chose():
    frame, plan = confounded(), "ate(Y1) ~ adjust(X1, X2) using aipw(outcome = {})"
    tuned = analyse(plan.format("tune(ridge(penalty = (50, 0.001, 5)))"), frame)
    assert numbers(tuned) == pytest.approx(numbers(analyse(plan.format("ridge(penalty = 0.001)"), frame)))
    assert {each["member"] for each in tuned.learners if each["weight"] == 1} == {"ridge(penalty = 0.001)"}


def test_tune_crosses_the_lists_at_any_depth_and_keeps_them_in_the_canonical_form():
    text = "ate(Y1) ~ adjust(X1, X2) using aipw(outcome = tune(calibrated(forest(trees = (2, 3), leaf = (9, 30)), folds = 2), glm, folds = 2), folds = 2)"
    plan = causaldsl.compile(text)
    assert "leaf = (9, 30), trees = (2, 3)" in str(plan) and causaldsl.compile(str(plan)) == plan
    grid = {f"calibrated(leaf = {leaf}, trees = {trees})" for leaf in (9, 30) for trees in (2, 3)}
    assert {each["member"] for each in analyse(text, confounded()).learners} == grid | {"glm"}


@pytest.mark.parametrize(
    ("learner", "message"),
    [
        ("tune(forest)", "nothing to choose among"),
        ("tune", "needs a learner"),
        ("tune(forest(leaf = (5, 0)))", "`leaf` cannot be 0"),
        ("tune(forest(leaf = (5, 5)))", "different candidates"),
        ("forest(leaf = (5, 10))", "`leaf` cannot be"),
        ("calibrated(forest, gam)", "does not expect `gam`"),
        ("hal(smoothness = 2)", "at most 1"),
    ],
)
def test_mistakes_are_refused_when_the_plan_is_compiled(learner, message):
    with pytest.raises(causaldsl.CausalDSLError, match=message):
        causaldsl.compile(f"ate(Y) ~ adjust(X) using aipw(outcome = {learner})")


@pytest.mark.parametrize(
    "learner",
    [
        "mars",
        "hal(folds = 2)",
        "lasso(refit = true, folds = 2)",
        "tune(mars(degree = (1, 2)), folds = 2)",
        "calibrated(gam, folds = 2)",
    ],
)
def test_every_role_is_served_under_weights_and_clusters(learner):
    rng = np.random.default_rng(0)
    frame = confounded(300).assign(w=rng.uniform(0.5, 2, 300), C=np.arange(300) // 3, T=rng.exponential(size=300))
    frame["Y2"] = frame.Y2.mask(rng.random(300) < 0.2)
    plan = """weights w\ncluster C\nmissing(outcome = weight)
a: sd_difference(Y2) ~ adjust(X1, X2, site) using aipw(outcome = {0}, propensity = {0}, missingness = {0}, folds = 2)
b: rmst_difference(event(T, D == 1), until = 1) ~ adjust(X1, X2) using aipw(outcome = {0}, censoring = {0}, folds = 2)
c: risk_ratio(D) ~ adjust(X1, X2) using tmle(outcome = {1}, folds = 2)"""
    pooled = f"{learner[:-1]}, pooled = true)" if "(" in learner else f"{learner}(pooled = true)"
    flexible = run(plan.format(learner, pooled), frame)
    for found, plain in zip(flexible, run(plan.format("ridge", "glm"), frame), strict=True):
        (estimate, se), (wanted, usual) = numbers(found)[0], numbers(plain)[0]
        assert abs(estimate - wanted) < 1.5 * usual and se < 1.5 * usual
