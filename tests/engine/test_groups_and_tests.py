"""Groups, curves, summaries, tests and simultaneous intervals against direct formulas."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import integrate, optimize, stats
from statsmodels.stats.multitest import multipletests
from support import analyse, column, confounded, run

import causaldsl
from causaldsl._numerics.maxima import LargestStatistic

FRAME = confounded(600).assign(chosen=lambda f: np.where(f.X2 > 0.3, "Y1", "Y2"), W=1.0)
Z = " inference influence"


def scores(result, outcome, arm, power=1):
    m, w = result.nuisances[f"outcome[{outcome}, {arm}]"], (arm == FRAME.A) / result.nuisances[f"propensity[{arm}]"]
    fitted = m if power == 1 else m**2 + result.nuisances[f"variance[{outcome}, {arm}]"]
    return (w * (FRAME[outcome] ** power - fitted) + fitted).to_numpy()


@pytest.mark.parametrize(("size", "rho"), [(2, 0.0), (3, 0.9), (4, 0.5), (10, 0.3), (24, 0.6), (60, 0.2), (200, 0.4)])
def test_the_simultaneous_critical_value(size, rho):
    def inside(c):
        def given(z):
            low, high = ((edge - np.sqrt(rho) * z) / np.sqrt(1 - rho) for edge in (-c, c))
            return stats.norm.pdf(z) * (stats.norm.cdf(high) - stats.norm.cdf(low)) ** size

        return integrate.quad(given, -8, 8)[0] - 0.95

    correlation = np.full((size, size), rho) + (1 - rho) * np.eye(size)
    assert LargestStatistic(correlation, None).critical_value(0.05) == pytest.approx(
        optimize.brentq(inside, 1, 5), abs=0.005
    )


def test_identical_rows_need_no_widening():
    result = analyse("ate(Y1) ~ adjust(X) within(a: X1 > 0, b: X1 > 0) test no_effect", FRAME)
    assert column(result, "simultaneous_upper") == pytest.approx(column(result, "upper"), rel=1e-4)
    assert result.tests[0].df == 1


def test_collinear_subgroups_count_once_in_a_test():
    plan = "risk_ratio(D) ~ adjust(X) within(a: X1 > 0, b: X1 <= 0, c: X2 > 0, d: X2 <= 0) test homogeneity, no_effect"
    assert [test.df for test in analyse(plan, FRAME).tests] == [2, 3]


def test_an_empty_or_one_armed_subgroup_stands_alone():
    frame = FRAME.assign(A=np.where(FRAME.X1 > 2, 1, FRAME.A))
    for using in ("aipw", "itmle", "gformula"):
        result = analyse(
            f"ate(D) ~ adjust(X) within(no: X1 > 99, lopsided: X1 > 2, a: X1 < 0, b: X2 < 0) using {using} test homogeneity",
            frame,
        )
        assert [bool(row.undefined) for row in result.estimates] == [True, True, False, False]
        assert result.tests[0].df == 1 and "leave out 2 rows" in " ".join(result.warnings)


@pytest.mark.parametrize(("correction", "method"), [("bonferroni", "b"), ("holm", "holm"), ("bh", "fdr_bh")])
def test_pairwise(correction, method):
    result = analyse(f"scaled_mean(Y1, Y2, D) ~ adjust(X) test pairwise(correction = {correction})" + Z, FRAME)
    contrasts = np.array([[1, -1, 0], [1, 0, -1], [0, 1, -1]])
    z = contrasts @ column(result) / np.sqrt(np.diag(contrasts @ result.covariance @ contrasts.T))
    assert [test.contrast for test in result.tests] == ["Y1 vs Y2", "Y1 vs D", "Y2 vs D"]
    assert [test.p_value for test in result.tests] == pytest.approx(
        multipletests(2 * stats.norm.sf(abs(z)), method=method)[1]
    )


def test_max_t_against_simulation():
    result = analyse("scaled_mean(Y2) ~ adjust(X) by site test pairwise(correction = max_t)" + Z, FRAME)
    contrasts = np.array([[1, -1, 0], [1, 0, -1], [0, 1, -1]])
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(3), result.covariance, 200_000) @ contrasts.T
    largest = np.abs(draws / draws.std(axis=0)).max(axis=1)
    assert [t.p_value for t in result.tests] == pytest.approx(
        [(largest > abs(t.statistic)).mean() for t in result.tests], abs=0.005
    )


@pytest.mark.parametrize(
    ("across", "expected"),
    [
        ("auto", [("Y1", None, 2), ("Y2", None, 2)]),
        ("outcomes", [(None, f"site={s}", 1) for s in ("east", "north", "west")]),
        ("all", [(None, None, 5)]),
    ],
)
def test_homogeneity_says_across_what(across, expected):
    tests = analyse(f"scaled_mean(Y1, Y2) ~ adjust(X) by site test homogeneity(across = {across})", FRAME).tests
    assert [(test.outcome, test.group, test.df) for test in tests] == expected
    assert tests[0].detail == f"across {'groups' if across == 'auto' else across}"


@pytest.mark.parametrize(
    ("analysis", "options", "boundary", "sign"),
    [
        ("risk_difference(D)", "margin = 0.1, better = higher", -0.1, 1),
        ("risk_difference(D)", "margin = 0.2, better = lower", 0.2, -1),
        ("risk_ratio(D)", "margin = 1.5, better = lower", 1.5, -1),
    ],
)
def test_noninferiority(analysis, options, boundary, sign):
    result = analyse(f"{analysis} ~ adjust(X) test noninferiority({options})" + Z, FRAME)
    row = result.estimates[0]
    z = (
        np.log(row.estimate / boundary) * row.estimate / row.se
        if result.scale == "log"
        else (row.estimate - boundary) / row.se
    )
    assert result.tests[0].p_value == pytest.approx(stats.norm.sf(sign * z))


def test_a_margin_on_the_better_side_is_refused():
    with pytest.raises(causaldsl.CausalDSLError, match="not on the worse side"):
        causaldsl.compile("risk_ratio(D) ~ adjust(X) test noninferiority(margin = 0.1, better = lower)")


def test_summaries_weight_by_stratum_share():
    plan = 'scaled_mean(Y1, Y2) ~ adjust(X) by chosen summarize selected(chosen), average(weights = (1, if(chosen == "Y1", 3, 0)))'
    result = analyse(plan, FRAME)
    effects, share = column(result).reshape(2, 2), FRAME.chosen.value_counts(normalize=True).sort_index().to_numpy()
    weights = np.array([[1, 1], [3, 0]]) * share
    expected = {"average": (weights * effects).sum() / weights.sum(), "selected": share @ np.diag(effects)}
    assert {each.name: each.estimate for each in result.summaries} == pytest.approx(expected)
    alone = analyse('scaled_mean(Y1, Y2) ~ adjust(X) summarize selected(if(chosen == "Y1", 1, 2))', FRAME).summaries[0]
    assert (alone.estimate, alone.se) == pytest.approx((result.summaries[1].estimate, result.summaries[1].se))


def test_averaging_the_strata_of_a_mean_gives_the_whole_with_its_error():
    summary = analyse("ate(Y1) ~ adjust(X) by chosen summarize average" + Z, FRAME).summaries[0]
    whole = analyse("ate(Y1) ~ adjust(X, chosen)" + Z, FRAME).estimates[0]
    assert (summary.estimate, summary.se) == pytest.approx((whole.estimate, whole.se))


@pytest.mark.parametrize("sd", ["conditional", "marginal"])
def test_a_curve_regresses_the_scores(sd):
    result = analyse(f"scaled_mean(Y2) ~ adjust(X) along(X1, smoother = linear, at = (-1, 1), sd = {sd})", FRAME)
    one, zero, square = scores(result, "Y2", 1), scores(result, "Y2", 0), scores(result, "Y2", 0, 2)
    mean = np.polyval(np.polyfit(FRAME.X1, zero, 1), FRAME.X1)
    lines = [
        np.polyval(np.polyfit(FRAME.X1, each, 1), [-1, 1]) for each in (one - zero, square - 2 * mean * zero + mean**2)
    ]
    variance = lines[1] if sd == "conditional" else square.mean() - zero.mean() ** 2
    np.testing.assert_allclose(column(result), lines[0] / np.sqrt(variance))
    assert [(row.group, row.at) for row in result.estimates] == [("X1=-1", -1), ("X1=1", 1)]


def test_a_spline_curve_and_its_errors_match_least_squares():
    import patsy

    result = analyse("ate(Y1) ~ adjust(X) along(X1, df = 3, at = (-1, 0, 1))" + Z, FRAME)
    knots = np.quantile(FRAME.X1, [1 / 3, 2 / 3])
    basis = patsy.cr(np.append(FRAME.X1, [-1, 0, 1]), knots=knots)
    fit = sm.OLS(scores(result, "Y1", 1) - scores(result, "Y1", 0), basis[:-3]).fit(cov_type="HC0")
    np.testing.assert_allclose(column(result), basis[-3:] @ fit.params)
    np.testing.assert_allclose(result.covariance, basis[-3:] @ fit.cov_params() @ basis[-3:].T * 600 / 599)


def test_projecting_a_line_returns_it_and_a_local_curve_follows_the_truth():
    result = analyse("ate(Y1) ~ adjust(X) along(X1, smoother = linear, at = (0, 1), projection = X1)", FRAME)
    at_zero, at_one = result.estimates
    assert [each.estimate for each in result.summaries] == pytest.approx(
        [at_zero.estimate, at_one.estimate - at_zero.estimate]
    )
    assert result.summaries[0].se == pytest.approx(at_zero.se)
    for using in ("aipw", "tmle", "itmle", "ipw"):
        local = analyse(f"ate(Y1) ~ adjust(X) along(X1, smoother = local, points = 5) using {using}", confounded(5000))
        assert (np.abs(column(local) - 1 - 0.5 * column(local, "at")) < 3.5 * column(local, "se")).all()


@pytest.mark.parametrize("method", ["bonferroni", "holm", "bh", "sequence"])
def test_multiplicity(method):
    plan = f"multiplicity {method}(c, a, b)\na: ate(D) ~ adjust(X)\nb: ate(Y2) ~ adjust(X) by site test homogeneity\nc: ate(Y1, Y2) ~ adjust(X)"
    results = run(plan, FRAME)
    members = results.to_dict()["multiplicity"][0]["members"]
    p = [results[each["analysis"]].tests[0].p_value for each in members]
    expected = (
        np.maximum.accumulate(p)
        if method == "sequence"
        else multipletests(p, method={"bh": "fdr_bh"}.get(method, method))[1]
    )
    assert [each["adjusted_p_value"] for each in members] == pytest.approx(expected)
    assert results["a"].tests[0].p_value == pytest.approx(results["a"].estimates[0].p_value)


def steep(n=8000):
    """The effect and the conditional standard deviation are 1 everywhere."""
    rng = np.random.default_rng(0)
    v, a = rng.normal(size=n), rng.binomial(1, 0.5, n)
    return {"V": v, "A": a, "Y": 3 * v + a + rng.normal(size=n)}


@pytest.mark.parametrize("smoother", ["spline", "linear", "local"])
@pytest.mark.parametrize("using", ["aipw", "tmle", "gformula", "ipw"])
def test_a_slope_in_the_mean_is_not_taken_for_variance(smoother, using):
    result = analyse(f"sd(Y | control) ~ adjust(V) along(V, smoother = {smoother}, points = 4) using {using}", steep())
    assert (np.abs(column(result) - 1) < 3.5 * column(result, "se")).all() and (column(result, "se") < 0.06).all()


def test_quantiles_along_a_steep_curve_are_warned_of():
    assert "biases smoothed quantiles" in analyse("median(Y) ~ adjust(V) along(V, points = 2)", steep(500)).warnings[0]


@pytest.mark.parametrize(("options", "df"), [("", 4), (", smoother = linear", 1), (", smoother = local", 2)])
def test_a_curve_is_tested_on_its_smoothers_degrees_of_freedom(options, df):
    tests = analyse(f"scaled_mean(Y1) ~ adjust(X) along(X1{options}) test homogeneity, no_effect", FRAME).tests
    assert [test.df for test in tests] == [df, df + 1]


def test_treated_keeps_its_meaning_in_the_control_arms_row():
    each, one = run(
        "estimand z(Y | arm) = mean(Y | arm) / sd(Y | treated)\nz(Y1) ~ adjust(X)\nz(Y1 | control) ~ adjust(X)", FRAME
    )
    assert column(each)[0] == pytest.approx(column(one)[0])
    with pytest.raises(causaldsl.CausalDSLError, match="several treated arms"):
        causaldsl.compile("treatment A (treated = (1, 2), control = 0)\nmean(Y, among = treated) ~ adjust(X)")


def test_few_clusters_in_one_arm_are_warned_of():
    frame = FRAME.assign(school=FRAME.index // 15, A=(FRAME.index < 45) * 1)
    assert "in arm `1`: fewer than 10 clusters" in " ".join(
        analyse("cluster school\nate(Y1) ~ adjust()", frame).warnings
    )


def test_a_selector_joins_the_models():
    assert "`chosen`" in analyse("ate(Y1, Y2) ~ adjust(X) summarize selected(chosen)", FRAME).notes[0]


def test_let_constants_in_an_estimands_options():
    text = "let d = 1\nlet high = 0.9\npair_mean(Y, h = y1 - y0 > d) ~ adjust(X)\nquantile(Y, q = high) ~ adjust(X)"
    assert causaldsl.compile(text) == causaldsl.compile(text.replace("> d", "> 1").replace("= high", "= 0.9"))


@pytest.mark.parametrize("using", ["aipw", "tmle", "itmle", "ipw", "gformula"])
@pytest.mark.parametrize(
    "estimand", ["scaled_mean(Y1)", "att(Y1)", "risk_ratio(D)", "quantile_effect(Y1)", "win_odds(Y1)"]
)
def test_unadjusted_subgroups_are_crude(estimand, using):
    plan = f"{estimand} ~ adjust() using {using} inference influence"
    grouped = analyse(plan + " within(a: X1 > 0, b: X2 > -1)", FRAME)
    for row, inside in zip(grouped.estimates, (FRAME.X1 > 0, FRAME.X2 > -1), strict=True):
        alone = analyse(plan, FRAME[inside]).estimates[0]
        assert row.estimate == pytest.approx(alone.estimate)
        assert row.se == pytest.approx(alone.se, rel=0.005 if "quantile" not in estimand else 0.05)


@pytest.mark.parametrize("using", ["aipw", "tmle"])
def test_a_group_without_variation_has_its_raw_value_and_joins_no_test(using):
    frame = FRAME.assign(D=np.where(FRAME.site == "east", 1, FRAME.D))
    result = analyse(f"risk_difference(D) ~ adjust(X, site) by site using {using} test homogeneity", frame)
    assert (result.estimates[0].estimate, result.estimates[0].se, result.tests[0].df) == (0, None, 1)


def test_co_primary_outcomes_join_a_family_by_their_largest_p_value():
    results = run(
        "multiplicity sequence(a, b)\na: ate(Y1, D) ~ adjust(X) test noninferiority(margin = 0.01, better = higher)\nb: ate(Y2) ~ adjust(X)",
        FRAME,
    )
    first = results.to_dict()["multiplicity"][0]["members"][0]
    assert first["adjusted_p_value"] == pytest.approx(
        2 * results.to_frame("tests").query("analysis == 'a'").p_value.max()
    )


def test_a_row_that_decides_the_result_is_named():
    frame = FRAME.assign(Y1=FRAME.Y1.where(FRAME.index != 41, 500))
    assert "data row 42 gives" in " ".join(analyse("ate(Y1) ~ adjust(X)", frame).warnings)


def test_observed_outcomes_by_arm():
    frame = FRAME.assign(Y1=FRAME.Y1.where(FRAME.index % 9 > 0))
    observed = analyse("missing(outcome = weight)\nate(Y1, D) ~ adjust(X)", frame).observed
    treated = frame[frame.A == 1]
    assert (observed[1].missing, observed[1].mean, observed[1].sd) == pytest.approx(
        (treated.Y1.isna().sum(), treated.Y1.mean(), treated.Y1.std())
    )
    assert [each.events for each in observed] == [None, None, *frame.groupby("A").D.sum()]


def test_a_numbered_stratum_used_as_a_slope_is_pointed_out():
    frame = FRAME.assign(centre=FRAME.index % 5)
    assert "factor(centre)" in " ".join(
        analyse("design randomized(strata = centre)\nate(Y1) ~ adjust(centre)", frame).warnings
    )
