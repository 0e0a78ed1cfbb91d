"""True values against closed forms."""

import numpy as np
import pytest
from scipy import stats

import causaldsl
from causaldsl._simulate import truth


@pytest.fixture
def truths(simulate, monkeypatch):
    monkeypatch.setattr(truth, "BATCH", 10_000)

    def check(text, expected, n=200):
        rows = simulate(text, n=n, reps=1).to_dict()["estimates"]
        assert len(rows) == len(expected)
        for row, value in zip(rows, expected, strict=True):
            assert row["truth_mcse"] < 0.02 * max(1, value)
            assert row["truth"] == pytest.approx(value, abs=4 * row["truth_mcse"] + 1e-9), row
            assert row["draws"] == 1, row

    return check


def test_every_kind_of_primitive(truths):
    plan = """
mean(Y) ~ adjust()
sd_difference(Y) ~ adjust()
variance_ratio(Y) ~ adjust()
scaled_mean(Y | treated) ~ adjust()
quantile_effect(Y, q = 0.9) ~ adjust()
mann_whitney(Y) ~ adjust()
pair_mean(Y, h = (y1 - y0)^2) ~ adjust()
odds_ratio(Y > 1) ~ adjust()
estimand square(Y) = mean(Y^2 | treated) / mean(Y^2 | control)
square(Y) ~ adjust()
scenario s
    A ~ bernoulli(0.5)
    Y ~ normal(A, 1 + A)
"""
    odds = stats.norm.cdf(1) / stats.norm.sf(1)
    truths(plan, [0, 1, 1, 4, 0.5, 1 + stats.norm.ppf(0.9), stats.norm.cdf(5**-0.5), 6, odds, 5])


def test_groups_summaries_and_the_treated(truths):
    plan = """
ate(Y) ~ adjust(V)
att(Y) ~ adjust(V)
ate(Y) ~ adjust(V) by V summarize average
ate(Y) ~ adjust(V) within(all: V >= 0, top: V == 1)
scenario s
    V ~ bernoulli(0.25)
    A ~ bernoulli(0.2 + 0.4 * V)
    Y ~ poisson(1 + 5 * V + A * (1 + 2 * V))
"""
    truths(plan, [1.5, 2, 1, 3, 1.5, 1.5, 3])


def test_a_curve_is_the_conditional_effect_and_not_its_smoothed_form(truths, simulate):
    scenario = "\nscenario s\n    X ~ uniform(-2, 2)\n    A ~ bernoulli(0.5)\n    Y ~ normal(A * X^2, 1)"
    truths("ate(Y) ~ adjust(X) along(X, at = (-1, 0, 1.5), df = 1)" + scenario, [1, 0, 2.25])
    found = simulate("ate(Y) ~ adjust(X) along(X, points = 3)" + scenario, n=[300, 400], reps=2)
    rows = found.to_frame()
    assert rows["at"].tolist() == pytest.approx([-1.8, 0, 1.8] * 2, abs=0.11)
    assert rows["truth"].tolist() == pytest.approx(rows["at"] ** 2)
    assert (rows["draws"] == 2).all()
    assert "same points" in found.warnings[0]


def test_arms_population_and_weights(truths):
    plan = """
treatment group (treated = ("high", "low"), control = "none")
population sampled == 1 and Group != "other"
weights 1 / (0.2 + 0.6 * V)
ate(Y) ~ adjust(V)
scenario s
    V ~ bernoulli(0.5)
    sampled ~ bernoulli(0.2 + 0.6 * V)
    Group ~ categorical(1, 1, 1, 1, labels = ("none", "low", "high", "other"))
    Y ~ normal(V * (2 * (Group == "low") + 6 * (Group == "high")), 1)
"""
    truths(plan, [3, 1])


def test_missingness_is_switched_off_unless_the_plan_asks_about_it(truths):
    plan = """
missing(outcome = drop, covariate = drop)
mean(Y | treated) ~ adjust()
mean(Z | treated) ~ adjust() by B
mean(if(is_missing(Y), 0, Y) | treated) ~ adjust()
scenario s
    A ~ bernoulli(0.5)
    unobserved U, V ~ uniform(0, 1)
    Y ~ uniform(0, 1 + A)
    Y = if(Y < 1, Y, missing)
    Z ~ normal(Y + V, 1)
    W = if(U < V, missing, V)
    B = W > 0.5
"""
    truths(plan, [1, 1.25, 1.75, 0.25])


def test_the_population_has_many_clusters_however_few_the_study_has(truths):
    plan = """
cluster site
sd(Y | control) ~ adjust()
ate(Y) ~ adjust()
scenario s
    site ~ clusters(8)
    unobserved U ~ normal(0, 1) per site
    A ~ blocks(0.5) per site
    Y ~ normal(U + A * (1 + U), 1)
"""
    truths(plan, [np.sqrt(2), 1])


def test_a_truth_may_depend_on_n_through_the_clusters_numbers(simulate, small_population):
    plan = "ate(Y) ~ adjust()\nscenario s\n  site ~ clusters(size = 10)\n  A ~ blocks()\n  Y ~ normal(A * site, 1)"
    assert simulate(plan, n=[20, 50], reps=1).to_frame()["truth"].tolist() == pytest.approx([1.5, 3])


def test_analyses_and_sizes_share_one_population(simulate, small_population, monkeypatch):
    asked, original = [], truth.Batch.rows
    monkeypatch.setattr(truth.Batch, "rows", lambda self, bound: asked.append(1) or original(self, bound))
    plan = "ate(Y) ~ adjust(X)\nate(Y) ~ adjust() using ipw\nscenario s\n  X, A ~ bernoulli(0.5)\n  Y ~ normal(A, 1)"
    assert simulate(plan, n=[50, 60], reps=1).to_frame()["truth"].tolist() == pytest.approx([1] * 4)
    assert len(asked) == truth.BATCHES


def test_what_cannot_be_forced_or_has_no_truth_is_said(simulate, small_population):
    start = "missing(outcome = drop)\nate(Y) ~ adjust()\nscenario s\n  Z ~ bernoulli(0.5)\n  "
    with pytest.raises(causaldsl.CausalDSLError, match="before line 7 settles the treatment"):
        simulate(start + "A = Z\n  Y ~ normal(A, 1)\n  A = 1 - A", n=50, reps=1)
    assert "no later line" in simulate(start + "A = Z\n  Y ~ normal(Z, 1)", n=50, reps=1).warnings[0]
    found = simulate(start + "A ~ bernoulli(0.5)\n  Y ~ normal(A, 1)\n  Y = if(Y > 0, log(Y), missing)", n=50, reps=1)
    assert found.to_dict()["estimates"][0]["truth"] is None
    assert "has no value for some people" in found.warnings[0]


def test_populations_that_rest_on_the_propensity_and_compliers(truths):
    plan = """
ato(Y) ~ adjust(V)
ate(Y) ~ adjust(V) using aipw(trim = 0.2)
atc(Y) ~ adjust(V)
late(Z, D) ~ adjust(V)
scenario s
    V ~ bernoulli(0.5)
    A ~ bernoulli(0.5 + 0.4 * V)
    Y ~ normal(A * (1 + V), 1)
    D = A * V
    Z ~ normal(D * (1 + V), 1)
"""
    truths(plan, [1 + 0.09 / 0.34, 1, 1 + 0.1 / 0.6, 2])
