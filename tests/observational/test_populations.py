"""`atc`, `ato`, `trim` and `late`, against direct computations."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import special, stats
from support import analyse, confounded, numbers

import causaldsl

DATA = confounded(150)


def propensity(data):
    return smf.logit("A ~ X1 + X2", data).fit(disp=0).predict(data)


def test_atc_is_att_with_the_arms_swapped():
    swapped = numbers(analyse("att(Y1) ~ adjust(X1, X2)", DATA.assign(A=1 - DATA.A)))
    assert numbers(analyse("atc(Y1) ~ adjust(X1, X2)", DATA)) == pytest.approx(swapped * [-1, 1])


def test_overlap_weights_balance_the_covariates_exactly():
    result, p = analyse("ato(Y1) ~ adjust(X1, X2) using ipw", DATA), propensity(DATA)
    wanted = np.average(DATA.Y1, weights=DATA.A * (1 - p)) - np.average(DATA.Y1, weights=(1 - DATA.A) * p)
    assert result.estimates[0].estimate == pytest.approx(wanted)
    assert [each.after for each in result.diagnostics.balance] == pytest.approx([0, 0], abs=1e-7)


def slopes_of_ato(estimator, rows):
    """The analysis, and the derivative of its estimate in the weight of each of the first rows."""
    plan = causaldsl.compile(f"weights w\nato(Y1) ~ adjust(X1, X2) using {estimator} inference influence")
    data = DATA.assign(Y1=DATA.Y1 + 5 * DATA.A * DATA.X1)
    first, *moved = (plan.run(data.assign(w=0.5 + 5e-5 * (data.index == i)))[0] for i in range(-1, rows))
    return first, np.array([each.estimates[0].estimate - first.estimates[0].estimate for each in moved]) * 1e4


@pytest.mark.parametrize("estimator", ["aipw", "ipw"])
def test_the_influence_of_a_row_on_ato_follows_the_fitted_population(estimator):
    result, slopes = slopes_of_ato(estimator, 6)
    assert result.influence[:6, 0] == pytest.approx(slopes * len(DATA), abs=0.002)


def test_so_does_the_standard_error_of_tmle():
    result, slopes = slopes_of_ato("tmle", len(DATA))
    assert result.estimates[0].se == pytest.approx(np.linalg.norm(slopes), rel=0.02)


def test_with_a_flexible_propensity_ato_uses_its_orthogonal_score():
    result = analyse("ato(Y1) ~ adjust(X1, X2) using aipw(propensity = ridge, folds = 2)", DATA)
    a, p = DATA.A, result.nuisances["propensity[1]"]
    m1, m0 = (result.nuisances[f"outcome[Y1, {arm}]"] for arm in (1, 0))
    scores = (a - p) * (DATA.Y1 - np.where(a, m1, m0)) + (a - p) ** 2 * (m1 - m0)
    assert result.estimates[0].estimate == pytest.approx(scores.sum() / ((a - p) ** 2).sum())


def test_in_a_trial_ato_is_ate():
    ato, ate = (numbers(analyse(f"design randomized\n{each}(Y1) ~ adjust(X1)", DATA)) for each in ("ato", "ate"))
    assert ato == pytest.approx(ate, rel=1e-3)


def test_trimming_is_the_analysis_of_the_other_rows():
    kept = propensity(DATA).between(0.3, 0.7)
    result = analyse("ate(Y1) ~ adjust(X1, X2) by X1 > 0 using aipw(trim = 0.3)", DATA)
    assert numbers(result) == pytest.approx(numbers(analyse("ate(Y1) ~ adjust(X1, X2) by X1 > 0", DATA[kept])))
    assert (result.n, result.rows.excluded) == (kept.sum(), {"extreme propensity": (~kept).sum()})
    assert list(result.positions) == list(np.flatnonzero(kept))
    assert any("population has changed" in each for each in result.notes)


def test_trimming_does_not_depend_on_the_order_of_rows():
    plan = "ate(Y1) ~ adjust(X1, X2) using aipw(trim = 0.3, folds = 2)"
    assert numbers(analyse(plan, DATA)) == pytest.approx(numbers(analyse(plan, DATA[::-1])))


def test_the_cures_for_poor_overlap_work_where_the_arms_overlap_at_all():
    data = confounded(1000)
    data["A"] = np.random.default_rng(0).binomial(1, special.expit(4 * data.X1))
    (warning,) = [each for each in analyse("ate(Y1) ~ adjust(X1)", data).warnings if "POOR OVERLAP" in each]
    assert "`ato`" in warning and "`trim = 0.1`" in warning
    for plan in ("ato(Y1) ~ adjust(X1)", "ate(Y1) ~ adjust(X1) using aipw(trim = 0.1)"):
        assert not analyse(plan, data).diagnostics.poor_overlap
    assert analyse("ato(Y1) ~ adjust(X1)", data.assign(A=(data.X1 > 0) * 1)).diagnostics.poor_overlap


def encouraged(compliers, n=600):
    rng = np.random.default_rng(2)
    a, u = rng.integers(2, size=n), rng.random(n)
    d = np.where(u < compliers, a, u > 0.8 if compliers < 0.5 else 0)
    return pd.DataFrame({"A": a, "D": d, "X": rng.normal(size=n), "Y": 2 * d + 3 * u + rng.normal(size=n)})


def test_late_is_the_ratio_of_two_effects_and_one_sided_noncompliance_is_no_cause_for_warning():
    data = encouraged(0.6)
    result, means = analyse("late(Y, D) ~ adjust()", data), data.groupby("A").mean().diff().iloc[1]
    assert result.estimates[0].estimate == pytest.approx(means.Y / means.D)
    assert (result.sensitivity[0].name, result.sensitivity[0].value) == ("compliers", pytest.approx(means.D))
    assert result.warnings == analyse("late(Y, D) ~ adjust(X) using tmle", data).warnings == ()


@pytest.mark.parametrize("compliers", [0.6, 0.12])
def test_the_set_ends_where_the_test_of_the_outcome_less_the_effect_rejects(compliers):
    data = encouraged(compliers)
    (piece,) = analyse("late(Y, D) ~ adjust() inference influence", data).sensitivity[1:]
    for end in (piece.lower, piece.upper):
        (row,) = analyse("ate(Z) ~ adjust() inference influence", data.assign(Z=data.Y - end * data.D)).estimates
        assert abs(row.estimate / row.se) == pytest.approx(stats.norm.isf(0.025))


def test_with_no_compliers_the_set_is_unbounded():
    result = analyse("late(Y, D) ~ adjust(X)", encouraged(0))
    assert (result.sensitivity[1].lower, result.sensitivity[-1].upper) == (-np.inf, np.inf)
    assert any("instrument is weak" in each for each in result.warnings)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ato(Y1) ~ adjust(X1) using gformula", "come from the propensity"),
        ("ato(Y1) ~ adjust(X1) using aipw(clip = 0.1)", "never above 1"),
        ("ate(Y1) ~ adjust(X1) using gformula(trim = 0.1)", "no propensity is fitted"),
        ("ate(Y1) ~ adjust(X1) using aipw(trim = 0.5)", "below 0.5"),
        ("late(Y1) ~ adjust(X1)", "takes 2 variables"),
        ("late(D, Y1) ~ adjust(X1)", "as 0 or 1"),
    ],
)
def test_bad_uses(text, message):
    with pytest.raises(causaldsl.CausalDSLError, match=message):
        causaldsl.run(text, DATA)
