import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

import causaldsl

LINKS = sm.families.links
FAMILIES = {
    "linear": ("Y", sm.families.Gaussian()),
    "logistic": ("event", sm.families.Binomial()),
    "probit": ("event", sm.families.Binomial(LINKS.Probit())),
    "cloglog": ("event", sm.families.Binomial(LINKS.CLogLog())),
    "poisson": ("visits", sm.families.Poisson()),
}


def run(text, frame):
    return causaldsl.run(f"design randomized\n{text}", frame)[0]


def design(frame):
    return np.column_stack([np.ones(len(frame)), frame.A, frame.V, frame.A * frame.V])


def column(result, key):
    return np.array([getattr(each, key) for each in result.estimates], dtype=float)


def wald(values, covariance, chosen):
    return values[chosen] @ np.linalg.solve(covariance[np.ix_(chosen, chosen)], values[chosen])


@pytest.mark.parametrize("covariance", ["HC0", "HC1", "HC2", "HC3"])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("family", FAMILIES)
def test_equals_the_sandwich_of_the_last_least_squares_step(trial, family, weighted, covariance):
    outcome, theirs = FAMILIES[family]
    x, y, w = design(trial), trial[outcome].to_numpy(), trial.w.to_numpy() ** weighted
    glm = sm.GLM(y, x, theirs, var_weights=w).fit(tol=1e-13)
    working = x @ glm.params + (y - glm.mu) * theirs.link.deriv(glm.mu)
    expected = sm.WLS(working, x, w * theirs.weights(glm.mu)).fit(cov_type=covariance)
    text = f"regression({outcome}, family = {family}, covariance = {covariance}) ~ model(A * V)"
    result = run("weights w\n" * weighted + text, trial)
    assert [each.name for each in result.estimates] == ["(intercept)", "A=1", "V", "A=1:V"]
    assert column(result, "estimate") == pytest.approx(glm.params, rel=1e-5)
    assert result.covariance == pytest.approx(expected.cov_params(), rel=1e-4, abs=1e-8)
    assert column(result, "lower") == pytest.approx(expected.conf_int()[:, 0], abs=1e-5)
    assert column(result, "p_value") == pytest.approx(expected.pvalues, abs=1e-5)
    statistic = wald(glm.params, expected.cov_params(), [1, 3])
    (test,) = result.tests
    assert (test.statistic, test.df, test.p_value) == pytest.approx((statistic, 2, stats.chi2.sf(statistic, 2)), 1e-4)


def test_a_subset_and_effect_modification_test_their_own_terms(trial):
    result = run(
        "regression(Y) ~ model(A * V) test no_effect(terms = A), no_effect(terms = V:A), effect_modification", trial
    )
    expected = sm.OLS(trial.Y.to_numpy(), design(trial)).fit(cov_type="HC3").pvalues
    found = {(each.name, each.detail): each.p_value for each in result.tests}
    assert found == pytest.approx(
        {
            ("no_effect", "of A"): expected[1],
            ("no_effect", "of V:A"): expected[3],
            ("effect_modification", "of A:V"): expected[3],
        }
    )


def test_three_arms_and_a_factor(trial):
    plan = 'treatment arm (treated = ("low", "high"), control = "placebo")\nregression(Y) ~ model(arm * site + V)'
    arms = [trial.arm == each for each in ("low", "high")]
    sites = [trial.site == each for each in "bc"]
    x = np.column_stack([*arms, *(a & s for a in arms for s in sites), *sites, trial.V, np.ones(len(trial))])
    expected = sm.OLS(trial.Y.to_numpy(), x).fit(cov_type="HC3")
    (test,) = run(plan, trial).tests
    assert (test.statistic, test.df) == pytest.approx((wald(expected.params, expected.cov_params(), range(6)), 6))


def test_each_outcome_has_its_own_fit_and_test(trial):
    both = run("regression(Y, visits) ~ model(A * V)", trial)
    alone = run("regression(visits) ~ model(A * V)", trial)
    assert [each.outcome for each in both.tests] == ["Y", "visits"]
    assert (both.tests[1], both.estimates[4:]) == (alone.tests[0], alone.estimates)
    assert both.covariance[4:, 4:] == pytest.approx(alone.covariance)


def test_clusters_are_deleted_in_turn_and_referred_to_f(trial):
    x, y = design(trial), trial.Y.to_numpy()
    whole = np.linalg.lstsq(x, y)[0]
    changes = np.array([whole - np.linalg.lstsq(x[trial.ward != g], y[trial.ward != g])[0] for g in range(30)])
    result = run("cluster ward\nregression(Y) ~ model(A * V)", trial)
    assert result.covariance == pytest.approx(changes.T @ changes)
    statistic = wald(whole, changes.T @ changes, [1, 3])
    assert result.tests[0].p_value == pytest.approx(stats.f.sf(statistic * 28 / (29 * 2), 2, 28))


@pytest.mark.parametrize("covariance", ["HC0", "HC1"])
def test_cluster_sums_agree_with_statsmodels(trial, covariance):
    options = {"groups": trial.ward, "use_correction": covariance == "HC1"}
    expected = sm.OLS(trial.Y.to_numpy(), design(trial)).fit(cov_type="cluster", cov_kwds=options)
    result = run(f"cluster ward\nregression(Y, covariance = {covariance}) ~ model(A * V)", trial)
    assert result.covariance == pytest.approx(expected.cov_params())


def test_copies_within_a_cluster_add_nothing(trial):
    text = "regression(event, family = logistic) ~ model(A * V)"
    copies = trial.assign(id=trial.index).loc[trial.index.repeat(5)]
    assert run(f"cluster id\n{text}", copies).covariance == pytest.approx(run(text, trial).covariance)


@pytest.mark.parametrize("text", ["regression(Y)", "regression(event, family = logistic)"])
def test_the_origin_of_a_variable_does_not_matter(trial, text):
    moved = trial.assign(V=trial.V + 1e6, Y=trial.Y + 1e9)
    near, far = (run(f"{text} ~ model(A * V)", each).tests[0] for each in (trial, moved))
    assert (far.statistic, far.df) == pytest.approx((near.statistic, 2), rel=1e-5)


@pytest.mark.parametrize(
    "text, reason",
    [
        ("regression(Y) ~ model(A + V + I(2 * V))", "rank deficient: the other columns determine `I(2 * V)`"),
        ("regression(sure, family = logistic) ~ model(A + V)", "does not converge: `V` can predict"),
        ("regression(never, family = probit) ~ model(A + V)", "the outcome never varies"),
        ("regression(never, family = poisson) ~ model(A + V)", "the outcome never varies"),
        ("regression(never) ~ model(A + V)", "no variance"),
        ("regression(line) ~ model(A + V)", "no variance"),
        ("regression(some) ~ model(A * site)", "no variance"),
        ("regression(Y) ~ model(A * rare)", "a single row determines"),
        ("cluster lump\nregression(Y) ~ model(A + V)", "a single cluster determines"),
        ("cluster site\nregression(Y) ~ model(A * (V + W))", "3 clusters are too few for 3 coefficients"),
    ],
)
def test_without_a_usable_fit_it_fails_to_reject_and_says_why(trial, text, reason):
    frame = trial.assign(
        sure=trial.V > 0,
        never=0,
        line=3 * trial.V + 0.1,
        some=trial.event * (trial.site != "a"),
        rare=(trial.index == trial.A.idxmax()) | ((trial.A == 0) & (trial.W > 1)),
        lump=np.where(trial.A, -1, trial.ward),
    )
    result = run(text, frame)
    assert (result.error, result.tests[0].p_value, result.tests[0].statistic) == (None, 1, None)
    assert reason in result.tests[0].detail
    assert any(reason in each for each in result.warnings)


def test_a_site_of_one_row_is_named_and_leaves_the_test_alone(trial):
    text = "regression(Y) ~ model(A + site)"
    result = run(text, trial.assign(site=trial.site.mask(trial.index == 0, "z")))
    assert result.tests[0].statistic == pytest.approx(run(text, trial[1:]).tests[0].statistic)
    assert result.estimates[-1].se is None
    assert "`site=z`" in result.warnings[0]


def test_an_outcome_must_suit_the_family(trial):
    with pytest.raises(causaldsl.CausalDSLError, match="from 0 to 1"):
        run("regression(visits, family = logistic) ~ model(A)", trial)
    with pytest.warns(UserWarning, match="never negative"):
        assert run("regression(Y, family = poisson) ~ model(A)", trial).error


def test_bonferroni_combines_two_working_models(trial):
    both = "a: regression(Y) ~ model(A + V)\nb: regression(Y) ~ model(A * V)"
    results = causaldsl.run(f"design randomized\n{both}\nmultiplicity bonferroni(a, b)", trial)
    adjusted = [each["adjusted_p_value"] for each in results.to_dict()["multiplicity"][0]["members"]]
    assert adjusted == pytest.approx([min(1, 2 * each.tests[0].p_value) for each in results])
