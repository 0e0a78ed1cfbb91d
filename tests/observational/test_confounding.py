"""Bounds on omitted-variable bias, against the formulas worked directly and against a confounder that is known."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import special, stats
from support import analyse, confounded, run

import causaldsl

DATA = confounded(800)
MODEL = "~ adjust(X1, X2) using aipw(clip = 0)"


def findings(result, **labels):
    return {row.name: row for row in result.sensitivity if all(getattr(row, k) == v for k, v in labels.items())}


def by_hand(terms="X1 + X2", outcome="Y1", fit=smf.ols):
    """Each row's scores: of the two means, of sigma^2, and of the two nu^2."""
    a, y = DATA.A, DATA[outcome]
    p = smf.logit(f"A ~ {terms}", DATA).fit(disp=0).predict(DATA)
    m1, m0 = (fit(f"{outcome} ~ {terms}", DATA[a == k]).fit(disp=0).predict(DATA) for k in (1, 0))
    w1, w0 = a / p, (1 - a) / (1 - p)
    residual = y - np.where(a, m1, m0)
    return m1 + w1 * residual, m0 + w0 * residual, residual**2, 2 / p - w1**2, 2 / (1 - p) - w0**2


def test_a_difference_follows_the_formulas():
    mean1, mean0, squares, nu1, nu0 = by_hand()
    theta, nu = mean1 - mean0, nu1 + nu0
    s, c = np.sqrt(squares.mean() * nu.mean()), np.sqrt(0.1 * 0.2 / 0.8)
    s_scores = (squares * nu.mean() + nu * squares.mean()) / (2 * s)
    clause = "sensitivity confounding(outcome = 0.1, treatment = 0.2, benchmark = X1, times = 0.5)"
    found = findings(analyse(f"ate(Y1) {MODEL} inference influence {clause}", DATA))
    for side, end in ((-1, "lower"), (1, "upper")):
        bound = theta.mean() + side * c * s
        assert getattr(found["bounds"], end) == pytest.approx(bound)
        limit = bound + side * stats.norm.isf(0.025) * (theta + side * c * s_scores).sem()
        assert getattr(found["bounds_interval"], end) == pytest.approx(limit)
    f = theta.mean() / s
    assert found["robustness_value"].value == pytest.approx((np.sqrt(f**4 + 4 * f**2) - f**2) / 2)
    _, _, short_squares, short1, short0 = by_hand("X2")
    gains = short_squares.mean() / squares.mean() - 1, nu.mean() / (short1 + short0).mean() - 1
    assert (found["benchmark_outcome"].value, found["benchmark_treatment"].value) == pytest.approx(gains)
    assert found["benchmark"].lower == pytest.approx(
        theta.mean() - s * np.sqrt(np.prod(gains) / 4 / (1 - gains[1] / 2))
    )


def test_a_ratios_bounds_are_where_the_bounds_of_a_linear_contrast_reach_zero():
    mean1, mean0, squares, nu1, nu0 = (each.mean() for each in by_hand(outcome="D", fit=smf.logit))
    clause = "sensitivity confounding(outcome = 0.2, treatment = 0.2)"
    ratio, difference, odds = (
        findings(analyse(f"{each}(D) {MODEL} {clause}", DATA)) for each in ("risk_ratio", "ate", "odds_ratio")
    )
    for r in (ratio["bounds"].lower, ratio["bounds"].upper):
        assert (mean1 - r * mean0) ** 2 == pytest.approx(0.05 * squares * (nu1 + r**2 * nu0))
    for each in (ratio, odds):
        assert each["robustness_value"].value == pytest.approx(difference["robustness_value"].value, rel=1e-5)


def test_a_ratio_whose_risks_could_be_zero_has_no_bounds():
    found = findings(analyse(f"risk_ratio(D) {MODEL} sensitivity confounding(outcome = 0.9, treatment = 0.9)", DATA))
    assert (found["bounds"].lower, found["bounds"].upper) == (0, np.inf)


@pytest.mark.parametrize(
    "analysis",
    [
        f"att(Y1) {MODEL} by site",
        "ato(Y1, Y2) ~ adjust(X1, X2) using tmle",
        f"scaled_mean(Y1) {MODEL} inference bootstrap(reps = 20)",
        "risk_ratio(D) ~ adjust(X1, X2) using aipw(folds = 2, repeats = 3)",
        f"mean(Y1) {MODEL}",
    ],
)
def test_with_no_confounder_the_limits_are_the_confidence_interval(analysis):
    result = analyse(f"{analysis} sensitivity confounding(outcome = 1e-12, treatment = 1e-12)", DATA)
    limits = [(row.lower, row.upper) for row in result.sensitivity if row.name == "bounds_interval"]
    assert np.array(limits) == pytest.approx(np.array([(row.lower, row.upper) for row in result.estimates]))


def test_the_robustness_value_brings_the_limit_to_the_null():
    share = findings(analyse(f"att(-Y1) {MODEL} sensitivity confounding", DATA))["robustness_value_interval"].value
    found = findings(analyse(f"att(-Y1) {MODEL} sensitivity confounding(outcome = {share}, treatment = {share})", DATA))
    assert found["bounds_interval"].upper == pytest.approx(0, abs=1e-8)


def test_a_scaled_effect_keeps_its_scale():
    plain, scaled = (analyse(f"{each}(Y2) {MODEL} sensitivity confounding", DATA) for each in ("ate", "scaled_mean"))
    scale = plain.estimates[0].estimate / scaled.estimates[0].estimate
    assert findings(scaled)["bounds"].lower * scale == pytest.approx(findings(plain)["bounds"].lower)
    assert "The scale is held fixed" in findings(scaled)["robustness_value"].detail


def test_the_bound_is_reached_by_a_confounder_that_does_its_worst():
    """Its effect on the outcome is in proportion to the change that it makes in the weights."""
    rng, n = np.random.default_rng(0), 100_000
    p = special.expit(rng.choice([-0.8, 0.8], n))
    a = rng.binomial(1, p)
    long, short = a / p - (1 - a) / (1 - p), 4.0 * a - 2
    noise, hidden = rng.normal(size=n), -0.5 * (long - short)
    shares = float(hidden.var() / (hidden + noise).var()), float(1 - 4 / np.mean(long**2))
    data = pd.DataFrame({"A": a, "Y": a + hidden + noise})
    result = analyse("ate(Y) ~ adjust() sensitivity confounding(outcome = {}, treatment = {})".format(*shares), data)
    truth = 1 - 0.5 * np.mean(1 / p + 1 / (1 - p) - 4)
    assert findings(result)["bounds"].lower == pytest.approx(truth, abs=0.02)
    assert result.estimates[0].estimate - truth > 0.3


def test_the_plot_has_a_panel_for_each_estimate():
    results = run(f"a: risk_ratio(D) {MODEL} by X1 > 0 sensitivity confounding(benchmark = X2)", DATA)
    assert len(results.plot()["a: confounding"].axes) == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("quantile_effect(Y) ~ adjust(X)", "is not made of"),
        ("variance_ratio(Y) ~ adjust(X)", "is not made of"),
        ("late(Y, D) ~ adjust(X)", "is not made of"),
        ("conditional(Y) ~ model(A + X)", "is not made of"),
        ("ate(Y) ~ adjust(X) using ipw", "needs both"),
        ("ate(Y) ~ adjust(X) along(X)", "curve"),
        ("ate(Y) ~ adjust() by V", "within the groups"),
        ("design randomized\nate(Y) ~ adjust(X)", "randomised"),
    ],
)
def test_what_it_cannot_bound_is_refused(text, message):
    with pytest.raises(causaldsl.CausalDSLError, match=message):
        causaldsl.compile(f"{text} sensitivity confounding")


@pytest.mark.parametrize(
    ("options", "message"),
    [("benchmark = age", "not a covariate"), ("times = 2", "no effect"), ("outcome = 3", "be 3")],
)
def test_bad_options(options, message):
    with pytest.raises(causaldsl.CausalDSLError, match=message):
        causaldsl.compile(f"ate(Y) ~ adjust(X) sensitivity confounding({options})")
