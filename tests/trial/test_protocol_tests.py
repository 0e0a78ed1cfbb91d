"""Rates, `fisher`, `trend`, and the intervals of contrasts."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.stats.contingency_tables import StratifiedTable
from support import analyse, column, run

import causaldsl
from causaldsl._render.tabular import render_csv

TRIAL = "design randomized\n"
DOSES = "treatment dose (treated = (10, 40), control = 0)\n" + TRIAL


@pytest.fixture(scope="module")
def table():
    rng, n = np.random.default_rng(5), 210
    dose, x, time = rng.choice([0, 10, 40], n), rng.normal(size=n), rng.uniform(0.5, 2, n)
    grade = rng.choice(["low", "medium", "high"], n)
    return pd.DataFrame({"dose": dose, "A": 1 * (dose > 0), "X": x, "time": time, "grade": grade}).assign(
        Y=x + dose / 80 + rng.normal(size=n), D=rng.binomial(1, 0.3 + dose / 150), N=rng.poisson(time * (2 - dose / 40))
    )


def test_unadjusted_rates_are_events_over_time(table):
    totals = table.groupby("A")[["N", "time"]].sum()
    rate = totals.N / totals.time
    variance = ((table.N - table.A.map(rate) * table.time) ** 2).groupby(table.A).sum() / totals.time**2
    text = TRIAL + "{}(N, time) ~ adjust() inference influence"
    ratio, difference = (analyse(text.format(each), table).estimates[0] for each in ("rate_ratio", "rate_difference"))
    assert (ratio.estimate, difference.estimate) == pytest.approx((rate[1] / rate[0], rate[1] - rate[0]))
    assert difference.se**2 == pytest.approx(variance.sum() * 210 / 209)
    assert (ratio.se / ratio.estimate) ** 2 == pytest.approx((variance / rate**2).sum() * 210 / 209)


def test_a_time_without_its_count_is_warned_of(table):
    plan = TRIAL + "missing(outcome = weight)\nrate_ratio(N, time) ~ adjust(X)"
    stayed = table.time > table.time.quantile(0.2)
    left = table.assign(N=table.N.where(stayed))
    (warning,) = analyse(plan, left).warnings
    assert "only one of `N` and `time` is known in 42 rows" in warning
    assert analyse(plan, left.assign(time=table.time.where(stayed))).warnings == ()
    assert analyse(plan, left.assign(time=1)).warnings == ()


@pytest.mark.parametrize("estimand", ["rate_ratio", "rate_difference"])
def test_events_without_follow_up_are_warned_of(table, estimand):
    plan, brief = TRIAL + f"{estimand}(N, time) ~ adjust()", table.index.isin([4, 9])
    unseen = table.assign(time=table.time.mask(brief, 0), N=table.N.mask(brief, 0))
    assert column(analyse(plan, unseen), "estimate") == pytest.approx(column(analyse(plan, table[~brief]), "estimate"))
    (warning,) = analyse(plan, unseen.assign(N=table.N.mask(brief, 1))).warnings
    assert "`time` is 0, in 2 rows (first in row 5 " in warning


def test_a_fixed_follow_up_is_no_cause_for_warning(table):
    result = analyse(TRIAL + "rate_difference(N, time) ~ adjust(X)", table.assign(time=2))
    plain = analyse(TRIAL + "ate(N / 2) ~ adjust(X)", table)
    assert result.warnings == () and column(result, "lower") == pytest.approx(column(plain, "lower"))


def test_fisher_in_each_arm_and_group(table):
    tests = analyse(DOSES + "risk_difference(D) ~ adjust(X) by grade test fisher", table).tests
    assert len(tests) == 6
    for test in tests:
        rows = table[("grade=" + table.grade == test.group) & table.dose.isin([0, int(test.arm)])]
        assert test.p_value == pytest.approx(stats.fisher_exact(pd.crosstab(rows.dose, rows.D)).pvalue)


def test_trend_over_doses_is_the_linear_contrast(table):
    test = analyse(DOSES + "conditional(Y) ~ model(dose + X) test trend(scores = (0, 10, 40))", table).tests[0]
    centred = np.array([0, 10, 40]) - 50 / 3
    peer = smf.ols("Y ~ 0 + C(dose) + X", table).fit().t_test([*centred / (centred @ centred), 0])
    assert [test.estimate, test.lower, test.upper] == pytest.approx([*peer.effect, *peer.conf_int()[0]])
    assert test.p_value == pytest.approx(peer.pvalue)


@pytest.mark.parametrize(("contrast", "means"), [("ate(Y)", "mean(Y)"), ("risk_difference(D)", "mean(D)")])
def test_trend_of_contrasts_is_that_of_the_arms_means(table, contrast, means):
    one, other = (analyse(f"{DOSES}{each} ~ adjust(X) test trend", table).tests[0] for each in (contrast, means))
    assert (one.estimate, one.p_value) == pytest.approx((other.estimate, other.p_value))


def test_trend_follows_the_order_of_groups(table):
    text = (
        TRIAL
        + 'missing(covariate = indicator)\nate(Y) ~ adjust() by ordered(grade, "low", "medium", "high") test trend'
    )
    result = analyse(text, table.assign(grade=table.grade.where(table.index > 20)))
    effects, se = column(result), column(result, "se")
    assert len(effects) == 4 and result.tests[0].estimate == pytest.approx((effects[2] - effects[0]) / 2)
    assert result.tests[0].statistic == pytest.approx((effects[2] - effects[0]) / np.hypot(se[0], se[2]), rel=1e-3)


def test_trend_needs_every_estimate(table):
    text = DOSES + "conditional(D, family = logistic) ~ model(dose) test trend"
    test = analyse(text, table.assign(D=table.D * (table.dose != 10))).tests[0]
    assert test.p_value is None and "no estimate for `10`" in test.detail


@pytest.mark.parametrize("correction", ["bonferroni", "max_t"])
def test_pairwise_intervals_invert_their_tests(table, correction):
    text = f"{DOSES}mean(Y) ~ adjust(X) test pairwise(correction = {correction})"
    first = analyse(text, table).tests[1]
    for alpha, key in ((first.unadjusted_p_value, "upper"), (first.p_value, "simultaneous_upper")):
        assert getattr(analyse(f"alpha {alpha:.12f}\n{text}", table).tests[1], key) == pytest.approx(0, abs=1e-4)


def test_pairwise_intervals_are_in_every_output(table):
    results = run(DOSES + "risk_ratio(D) ~ adjust() by grade test pairwise", table)
    test = results[0].tests[0]
    assert test.lower * test.upper == pytest.approx(test.estimate**2) and test.simultaneous_lower < test.lower
    assert str(results).count("Simultaneous 95%") == 2 and repr(test.lower) in render_csv(results._record)
    assert results.to_dict()["analyses"][0]["tests"][0]["upper"] == test.upper


def test_intervals_of_the_common_odds_ratio(table):
    test = analyse(TRIAL + "ate(D) ~ adjust() test cmh(grade)", table).tests[0]
    peer = StratifiedTable([pd.crosstab(rows.A, rows.D).to_numpy() for _, rows in table.groupby("grade")])
    assert (test.lower, test.upper) == pytest.approx(peer.oddsratio_pooled_confint())


@pytest.mark.parametrize("counts", [(20, 30, 12, 40), (9, 3, 0, 11), (0, 12, 6, 6), (2800, 200, 300, 2700)])
def test_the_exact_interval_in_one_stratum(counts):
    frame = {"A": np.repeat([1, 1, 0, 0], counts), "D": np.repeat([1, 0, 1, 0], counts)}
    test = analyse(TRIAL + "ate(D) ~ adjust() test cmh(exact = true)", frame).tests[0]
    wanted = stats.contingency.odds_ratio(np.reshape(counts, (2, 2))).confidence_interval()
    assert (test.lower, test.upper or np.inf) == pytest.approx(tuple(wanted), rel=1e-6)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (TRIAL + "rate_ratio(N, X) ~ adjust()", "negative"),
        (TRIAL + "rate_ratio(N) ~ adjust()", "2 variables"),
        (TRIAL + "ate(Y) ~ adjust() test fisher", "0 or 1"),
        (TRIAL + "ate(D) ~ adjust() along(X) test fisher", "curve"),
        ("ate(D) ~ adjust() test fisher", "randomised"),
        (TRIAL + "ate(Y) ~ adjust() test trend", "three or more arms"),
        (TRIAL + "ate(Y) ~ adjust() by grade test trend", "no order"),
        (TRIAL + "ate(Y) ~ adjust() by D, grade test trend", "crossed"),
        (DOSES + "ate(Y) ~ adjust() test trend(scores = (1, 2))", "2 scores for 3 arms"),
        (DOSES + "ate(Y) ~ adjust() test trend(scores = (1, 1, 1))", "do not differ"),
        (DOSES + "ate(Y) ~ adjust() test trend(across = groups)", "no groups"),
        ("ate(Y) ~ adjust() test permutation", "randomised"),
        (TRIAL + "regression(Y) ~ model(A) test permutation", "comparison of the arms"),
        (TRIAL + "late(Y, D) ~ adjust() test permutation", "hold `D` fixed"),
        (TRIAL + "ate(Y) ~ adjust(X) using aipw(propensity = glm, trim = 0.1) test permutation", "remove `trim`"),
        (TRIAL + "mean(Y) ~ adjust() test permutation", "no null"),
        (TRIAL + "ate(Y) ~ adjust() along(age) test permutation", "no rows of its own"),
        (TRIAL + "ate(Y) ~ adjust() inference bootstrap test permutation", "statistic = estimate"),
        ("design randomized(strata = grade)\ncluster dose\nate(Y) ~ adjust() test permutation", "span the strata"),
    ],
)
def test_a_bad_use_has_a_place_and_a_cure(table, text, said):
    with pytest.raises(causaldsl.CausalDSLError, match=said) as caught:
        causaldsl.run(text, table)
    assert caught.value.problems[0].span and caught.value.problems[0].help
