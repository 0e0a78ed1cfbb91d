"""`conditional`, against statsmodels' formulas, closed forms and limits that are known."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import special
from statsmodels.miscmodels.ordinal_model import OrderedModel
from support import analyse, column, numbers

import causaldsl

ARMS = "treatment A (treated = (1, 2), control = 0)\n"


@pytest.fixture(scope="module")
def table():
    rng, n = np.random.default_rng(3), 240
    a, x, time = rng.integers(0, 3, n), rng.normal(size=n), rng.uniform(0.5, 2, n)
    eta = 0.4 * a + 0.6 * x
    return pd.DataFrame(
        {
            "A": a,
            "X": x,
            "time": time,
            "site": rng.choice(list("pqr"), n),
            "school": rng.integers(0, 40, n),
            "w": rng.integers(1, 4, n),
            "Y": eta + rng.normal(size=n),
            "D": rng.binomial(1, special.expit(eta - 0.5)),
            "N": rng.poisson(time * np.exp(eta) * rng.gamma(2, 0.5, n)),
            "L": np.digitize(eta + rng.logistic(size=n), [-1, 0.3, 1.5]),
        }
    )


def on_link_scale(result):
    values, se = numbers(result).T
    return np.column_stack([np.log(values), se / values] if result.scale == "log" else [values, se])


def arms_in(fit):
    return np.column_stack([each.filter(like="C(A)") for each in (fit.params, fit.bse)])


def test_linear_is_the_analysis_of_covariance(table):
    result = analyse(ARMS + "conditional(Y) ~ model(A + X + site) test no_effect", table)
    fit = smf.ols("Y ~ C(A) + X + site", table).fit()
    assert numbers(result) == pytest.approx(arms_in(fit))
    assert column(result, "p_value") == pytest.approx(fit.pvalues[1:3].to_numpy())
    assert result.tests[0].p_value == pytest.approx(sm.stats.anova_lm(fit, typ=2)["PR(>F)"]["C(A)"])


@pytest.mark.parametrize(
    ("setting", "option", "kind"),
    [("", "", "nonrobust"), ("", ", covariance = robust", "HC0"), ("cluster school", "", "")],
)
@pytest.mark.parametrize(("outcome", "family", "peer"), [("D", "logistic", smf.logit), ("N", "poisson", smf.poisson)])
def test_errors_of_the_model_and_of_the_sandwich(table, outcome, family, peer, setting, option, kind):
    text = f"{ARMS}{setting}\nconditional({outcome}, family = {family}{option}) ~ model(A + X + offset(log(time)))"
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": table.school, "use_correction": False}}
    model = peer(f"{outcome} ~ C(A) + X", table, offset=np.log(table.time))
    wanted = arms_in(model.fit(disp=0, **({"cov_type": kind} if kind else clustered)))
    schools = table.school.nunique()
    wanted[:, 1] *= 1 if kind else np.sqrt(schools / (schools - 1))
    result = analyse(text, table)
    assert on_link_scale(result) == pytest.approx(wanted, rel=1e-6)
    assert result.df == (None if kind else schools - 1)


def test_negative_binomial_is_the_joint_maximum(table):
    result = analyse(ARMS + "conditional(N, family = negative_binomial) ~ model(A + X, offset(log(time)))", table)
    offset = np.log(table.time)
    joint = smf.negativebinomial("N ~ C(A) + X", table, offset=offset).fit(disp=0, gtol=1e-9, maxiter=500)
    held = smf.glm("N ~ C(A) + X", table, offset=offset, family=sm.families.NegativeBinomial(alpha=joint.params.alpha))
    assert on_link_scale(result) == pytest.approx(arms_in(held.fit(tol=1e-12)), rel=1e-5)
    assert f"k = {joint.params.alpha:.3g}" in result.notes[-1]


def test_counts_that_are_not_overdispersed_give_the_poisson_fit(table):
    both = [
        analyse(f"{ARMS}conditional(D, family = {each}) ~ model(A + X)", table)
        for each in ("poisson", "negative_binomial")
    ]
    assert numbers(both[1]) == pytest.approx(numbers(both[0])) and "Poisson" in both[1].notes[-1]


def test_overdispersion_is_named(table):
    assert "times as much" in analyse(ARMS + "conditional(N, family = poisson) ~ model(A)", table).warnings[0]


def test_ordinal(table):
    result = analyse(ARMS + "conditional(L, family = ordinal) ~ model(A + X)", table)
    x = np.column_stack([table.A == 1, table.A == 2, table.X])
    fit = OrderedModel(table.L.to_numpy(), x, distr="logit").fit(method="bfgs", gtol=1e-8, disp=0)
    assert on_link_scale(result) == pytest.approx(np.column_stack([fit.params, fit.bse])[:2], rel=1e-4)


def test_two_ordered_levels_are_logistic(table):
    text = ARMS + "cluster school\nweights w\nconditional(D, family = {}) ~ model(A + X + offset(time))"
    assert numbers(analyse(text.format("ordinal"), table)) == pytest.approx(
        numbers(analyse(text.format("logistic"), table))
    )


@pytest.mark.parametrize("what", ["Y", "D, family = logistic", "L, family = ordinal", "N, family = negative_binomial"])
def test_weights_are_copies_within_a_cluster(table, what):
    table, model = table.assign(id=range(len(table))), f"\nconditional({what}) ~ model(A + X)"
    copies = table.loc[table.index.repeat(table.w)].assign(X=lambda each: each.X + 1e6)
    weighted = analyse(ARMS + "weights w\ncluster id" + model, table)
    assert numbers(weighted) == pytest.approx(numbers(analyse(ARMS + "cluster id" + model, copies)), rel=1e-6)


@pytest.mark.parametrize("what", ["D, family = logistic", "L, family = ordinal", "N, family = poisson", "N, family = negative_binomial"])  # fmt: skip
def test_separation(table, what):
    text, outcome = f"{ARMS}conditional({what}) ~ model(A + X + site)", what[0]
    in_site = analyse(text, table.assign(**{outcome: table[outcome] * (table.site != "p")}))
    assert numbers(in_site) == pytest.approx(numbers(analyse(text, table[table.site != "p"])), rel=1e-6)
    assert any("finite limit" in each for each in in_site.warnings)
    in_arm = analyse(text, table.assign(**{outcome: table[outcome] * (table.A != 2)}))
    assert numbers(in_arm)[0] == pytest.approx(numbers(analyse(text.replace("(1, 2)", "1"), table[table.A != 2]))[0])
    lost = in_arm.estimates[1]
    assert (lost.estimate, lost.se, lost.p_value) == (None, None, None) and "separation" in lost.undefined


@pytest.mark.parametrize("family", ["logistic", "ordinal"])
def test_complete_separation(table, family):
    result = analyse(ARMS + f"conditional(D, family = {family}) ~ model(A + X)", table.assign(D=1 * (table.X > 0)))
    assert all(row.estimate is None and "complete separation" in row.undefined for row in result.estimates)


def test_a_redundant_term_changes_nothing(table):
    twice = analyse(ARMS + "conditional(Y) ~ model(A + X + I(2 * X))", table)
    assert numbers(twice) == pytest.approx(numbers(analyse(ARMS + "conditional(Y) ~ model(A + X)", table)))


def test_groups_are_fitted_apart(table):
    text = ARMS + "conditional(D, family = logistic) ~ model(A + X + site)"
    result = analyse(text + " by site test homogeneity", table)
    assert numbers(result) == pytest.approx(
        np.vstack([numbers(analyse(text, table[table.site == each])) for each in "pqr"])
    )
    assert result.covariance[:2, 2:] == pytest.approx(0, abs=1e-12)


def test_a_simulation_gives_power_and_the_true_coefficient():
    text = "conditional(Y) ~ model(A)\nscenario s\n    A ~ bernoulli(0.5)\n    Y ~ normal(3 * A, 1)"
    found = causaldsl.compile(text).simulate(n=40, reps=5).to_dict()
    assert (found["estimates"][0]["rejection_rate"], found["estimates"][0]["truth"]) == pytest.approx((1, 3), abs=0.01)


def test_the_canonical_form_keeps_the_offset():
    text = str(causaldsl.compile("let t = d / 7\nconditional(N, family = poisson) ~ model(offset(log(t)) + A + X)"))
    assert "model(A, X, offset(log(t)))" in text and "let t" in text and str(causaldsl.compile(text)) == text


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("conditional(Y) ~ model(X)", "no term for the treatment"),
        ("conditional(Y) ~ model(A * X)", "no single coefficient"),
        ("conditional(Y) ~ model(A + I(A * X))", "not a baseline variable"),
        ("conditional(Y) ~ model(A + X:offset(time))", "term of its own"),
        ("conditional(Y) ~ model(A + offset(Y))", "not a baseline variable"),
        ("conditional(Y) ~ model(A + offset(2))", "needs a variable"),
        ("conditional(Y) ~ model(A + offset(site))", "site"),
        ("conditional(Y) ~ model(A + offset(log(D)))", "log"),
        ("ate(Y) ~ adjust(offset(time))", "takes no `offset`"),
        ("cluster school\nconditional(Y, covariance = model) ~ model(A)", "covariance = robust"),
        ("conditional(L, family = logistic) ~ model(A)", "0 or 1"),
        ("conditional(Y, family = poisson) ~ model(A)", "never negative"),
        ("conditional(time, family = poisson) ~ model(A)", "only for counts"),
        ("regression(Y) ~ model(A)", "`conditional`"),
    ],
)
def test_a_bad_use_has_a_place_and_a_cure(table, text, said):
    with pytest.raises(causaldsl.CausalDSLError, match=said) as caught:
        causaldsl.run(ARMS + text, table)
    assert caught.value.problems[0].span and caught.value.problems[0].help


@pytest.mark.parametrize("request_", ["L, family = ordinal", "N, family = negative_binomial", "Y, covariance = robust"])
def test_many_small_sites_are_warned_of(table, request_):
    plan = ARMS + f"conditional({request_}) ~ model(A + factor(centre))"
    small, large = (analyse(plan, table.assign(centre=np.arange(240) // size)).warnings for size in (4, 20))
    assert any("240 rows for 61 coefficients" in each for each in small) and large == ()


def test_the_sandwich_warns_of_unequal_units_and_not_of_pairs(table):
    model, row = "conditional(Y) ~ model(A)", np.arange(240)
    data = table.assign(A=row % 2, school=np.where(row < 120, row % 2, row), w=np.where(row < 4, 50.5, 1))
    for setting, units in (("cluster school", "61 clusters"), ("weights w", "120 rows")):
        (warning,) = analyse(f"{setting}\n{model}", data).warnings
        assert f"{units} weigh so unequally" in warning
    paired = "cluster pair\nconditional(Y) ~ model(A + factor(pair))"
    assert analyse(paired, data.assign(pair=row // 2)).warnings == ()


def test_those_whose_outcome_a_strategy_fixed_do_not_stand_for_the_missing():
    """A quarter of each arm is rescued and scores 0. Half of the other treated are lost."""
    a, rescued = np.repeat([1, 0], 80), np.tile([1, 1, 0, 0, 0, 0, 0, 0], 20)
    lost = (rescued == 0) & (np.arange(160) % 2 == 0) & (a == 1)
    data = pd.DataFrame({"A": a, "E": rescued, "Y": np.where(lost, np.nan, 3 + 3 * a)})
    head = "design randomized\nmissing(outcome = weight)\n"
    head += 'intercurrent "rescue" (strategy = composite, when = E == 1, value = 0)'
    found = causaldsl.run(head + "\nconditional(Y) ~ model(A)", data)[0]
    assert found.estimates[0].estimate == pytest.approx(0.75 * 3) and not found.warnings
