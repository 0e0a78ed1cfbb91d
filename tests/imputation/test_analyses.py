"""Imputation around whole analyses. The table before its gaps were made gives the right answers."""

import functools

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from support import analyse, column, numbers, run

import causaldsl
from causaldsl._documents.report import render_report
from causaldsl._documents.sap import render_sap

TRIAL = "design randomized\n"
BOTH = "missing(outcome = impute, covariate = impute)\n"
HEAD = TRIAL + BOTH + "imputation(m = 10, auxiliary = Y1, iterations = 4)\n"


@functools.cache
def study(n=3000):
    """Whole, and with gaps. Controls leave when their first value is low, so complete cases are biased."""
    rng = np.random.default_rng(1)
    x, a, v = rng.normal(size=n), np.arange(n) % 2, rng.integers(2, size=n)
    first = x + rng.normal(size=n)
    y = first + a * (0.2 + 0.6 * v) + rng.normal(size=n) / 2
    whole = pd.DataFrame({"id": range(n), "A": a, "X": x, "V": v, "Y1": first, "Y2": y, "w": 1 + v + rng.random(n)})
    whole = whole.assign(
        D=1 * (y + rng.logistic(size=n) > 1),
        N=rng.poisson(np.exp(y / 3)),
        F=np.array(["a", "b", "c"])[np.digitize(x + rng.normal(size=n), [-0.5, 0.5])],
        took=a * (rng.random(n) < 0.8),
        time=rng.exponential(np.exp(x + a / 2)),
        died=1 * (rng.random(n) < 0.8),
        E=1 * (rng.random(n) < expit(first - 2)),
        site=np.arange(n) // 60 * 2 + a,
    )
    gappy, left = whole.copy(), rng.random(n) < expit(-0.7 - 1.2 * first * (1 - a))
    gappy.loc[left, ["Y2", "D", "N"]] = np.nan
    for name in ("X", "F"):
        gappy.loc[rng.random(n) < expit(first - 1.5), name] = np.nan
    return whole, gappy


@pytest.mark.parametrize(
    "analysis",
    [
        "ate(Y2) ~ adjust(X, F) by V",
        "ate(Y2) ~ adjust(X * F, spline(X)) weights w",
        "ate(Y2) ~ adjust() cluster site",
        "risk_ratio(Y2 > 0.5) ~ adjust()",
        "risk_difference(D) ~ adjust(X)",
        "quantile_effect(Y2, q = 0.5) ~ adjust()",
        "mann_whitney(Y2) ~ adjust()",
        "conditional(N, family = poisson) ~ model(A + X)",
        "conditional(event(time, died == 1), family = cox) ~ model(A + X)",
        "hazard_ratio(event(time, died == 1)) ~ adjust(X)",
        "late(Y2, took) ~ adjust(X)",
        "let y = repeated(Y1, Y2)\nate(y[2]) ~ adjust(X) using mmrm",
    ],
)
def test_the_whole_table_s_estimate_is_recovered(analysis):
    whole, gappy = study()
    found, wanted = analyse(HEAD + analysis, gappy), analyse(TRIAL + analysis, whole)
    assert found.n == len(whole) and found.imputation.m == 10
    # The two differ by about the part of the error that the gaps add.
    added = column(found, "se") * np.sqrt(column(found, "missing_information")) + 3 * column(found, "monte_carlo_error")
    assert (np.abs(column(found) - column(wanted)) < 3 * added).all()


def test_complete_cases_are_biased_here():
    whole, gappy = study()
    found = analyse(TRIAL + "missing(outcome = drop)\nate(Y2) ~ adjust()", gappy)
    assert column(analyse(TRIAL + "ate(Y2) ~ adjust()", whole)) - column(found) > 5 * column(found, "se")


@pytest.mark.parametrize("method", ["normal", "forest(trees = 30)", "gam"])
def test_other_methods(method):
    whole, gappy = study(1000)
    plan = f"{HEAD}ate(Y2) ~ adjust() imputation(method = {method}, by_arm = false)"
    found, wanted = analyse(plan, gappy), analyse(TRIAL + "ate(Y2) ~ adjust()", whole)
    assert abs(column(found) - column(wanted)) < 1.5 * column(found, "se")
    assert str(causaldsl.compile(str(causaldsl.compile(plan)))) == str(causaldsl.compile(plan))


def test_a_confounder_is_imputed():
    rng = np.random.default_rng(2)
    x = rng.normal(size=4000)
    a = 1 * (rng.random(4000) < expit(x))
    y = 2 * x + a + rng.normal(size=4000)
    data = pd.DataFrame({"A": a, "Y": y, "X": np.where(rng.random(4000) < expit(y * a / 2 - 1), np.nan, x)})
    found = analyse("missing(covariate = impute)\nimputation(m = 10, method = normal)\nate(Y) ~ adjust(X)", data)
    assert abs(column(found) - 1) < 3 * column(found, "se") and not found.warnings[1:]


def test_without_gaps_nothing_changes():
    whole, analysis = study(200)[0], "ate(Y2) ~ adjust(X)"
    assert numbers(analyse(HEAD + analysis, whole)) == pytest.approx(numbers(analyse(TRIAL + analysis, whole)))


def test_neither_the_order_of_rows_nor_the_workers_matter():
    gappy, plan = study(200)[1], HEAD + "ate(Y2) ~ adjust(X, F) by V imputation(m = 30) cluster site"
    found = numbers(analyse(plan, gappy))
    assert numbers(analyse(plan, gappy.sample(frac=1, random_state=0), jobs=2)) == pytest.approx(found)
    assert numbers(analyse("seed 1\n" + plan, gappy)) != pytest.approx(found)


def test_a_long_table_gives_what_a_wide_one_does():
    gappy = study(200)[1]
    long = pd.wide_to_long(gappy[["id", "A", "X", "Y1", "Y2"]], "Y", "id", "visit").dropna(subset="Y").reset_index()
    head = TRIAL + BOTH + "imputation(m = 5)\n"
    found = analyse(head + "visits visit (person = id, order = (1, 2))\nate(Y[2]) ~ adjust(X)", long)
    wanted = analyse(head + "let y = repeated(Y1, Y2)\nate(y[2]) ~ adjust(X)", gappy)
    assert numbers(found) == pytest.approx(numbers(wanted))


@pytest.mark.parametrize(
    "analysis",
    [
        'ate(Y2) ~ adjust() intercurrent "death" (strategy = composite, when = E == 1, value = -3)',
        "ate(if(E == 1, -3, Y2)) ~ adjust()",
        'ate(Y2) ~ adjust() intercurrent "rescue" (strategy = hypothetical, when = E == 1)',
    ],
)
def test_what_a_strategy_replaces_is_neither_used_nor_imputed_in_its_place(analysis):
    whole, gappy = study()
    found = analyse(HEAD + analysis, gappy.assign(Y2=gappy.Y2.mask(gappy.E == 1, 100)))
    is_fixed = "-3" in analysis
    wanted = whole.Y2.mask((whole.E == 1) & is_fixed, -3).groupby(whole.A).mean().diff()[1]
    assert abs(column(found) - wanted) < 1.5 * column(found, "se")
    gaps = gappy.Y2.isna() & (gappy.E == 0) if is_fixed else gappy.Y2.isna() | (gappy.E == 1)
    assert [each.missing for each in found.imputation.variables] == [gaps.sum()]


def test_the_bootstrap_imputes_each_resample_anew():
    gappy, analysis = study(300)[1], "ate(Y2) ~ adjust() imputation(m = 5)"
    own, resampled = (analyse(HEAD + analysis + each, gappy) for each in ("", " inference bootstrap(reps = 100)"))
    assert column(resampled) == column(own) and column(resampled, "se") == pytest.approx(column(own, "se"), rel=0.3)


@pytest.mark.parametrize(("outcome", "delta", "tolerance"), [("Y2", -0.5, 1e-8), ("D", -0.2, 0.01)])
def test_a_shift_moves_the_mean_by_the_share_imputed(outcome, delta, tolerance):
    gappy = study(1000)[1]
    found = analyse(f"{HEAD}ate({outcome}) ~ adjust() sensitivity tipping(delta = {delta})", gappy)
    point, shifted = found.sensitivity
    share = gappy[outcome][gappy.A == 1].isna().mean()
    assert shifted.value == pytest.approx(column(found)[0] + delta * share, abs=tolerance)
    if outcome == "Y2":
        again = analyse(f"{HEAD}ate(Y2) ~ adjust() sensitivity tipping(delta = {point.value})", gappy)
        assert again.sensitivity[1].p_value == pytest.approx(0.05)


@pytest.mark.parametrize(
    ("analysis", "change", "message"),
    [
        ("ate(Y2) ~ adjust(X)", lambda d: d.assign(X=d.X.mask(d.A == 1)), "`X` cannot be imputed in arm `1`"),
        ("ate(Y2) ~ adjust(X)", lambda d: d.assign(X=np.nan), "`X`"),
        ("ate(Y2) ~ adjust() by F", lambda d: d, "`F` cannot be imputed: it forms the groups"),
        ("rmst(event(Y2^2, died == 1), until = 1) ~ adjust()", lambda d: d, "it has several parts"),
        ("ate(if(E == 1, 0, Y2)) ~ adjust()", lambda d: d.assign(E=d.E + 0 * d.Y2), "not known whether the event"),
        ("ate(Y2) ~ adjust() test permutation", lambda d: d, "no estimate and variance to pool"),
        (
            "let y = repeated(Y1, Y2)\nate(y) ~ adjust() using mmrm(dropout = copy_reference, variance = anchored)",
            lambda d: d,
            "leaves `copy_reference` none to fill",
        ),
        ("regression(Y2) ~ model(A)", lambda d: d, "keep their level with no model"),
    ],
)
def test_what_cannot_be_imputed_is_named(analysis, change, message):
    with pytest.raises(causaldsl.CausalDSLError, match=message):
        raise causaldsl.CausalDSLError(run(HEAD + analysis, change(study(200)[1]))[0].error or "")


def test_collinear_columns_are_imputed():
    gappy = study(200)[1]
    found = analyse(HEAD + "ate(Y2) ~ adjust(X, twice, sum)", gappy.assign(twice=2 * gappy.X, sum=gappy.Y1 + gappy.X))
    assert column(found, "se") < 0.3


def test_too_few_imputations_are_warned_of():
    found = analyse(HEAD + "ate(Y2) ~ adjust(X) imputation(m = 2, auxiliary = V)", study(200)[1])
    assert any("use more" in each for each in found.warnings)


def test_the_results_and_the_documents_say_what_was_done():
    gappy, plan = study(200)[1], causaldsl.compile(HEAD + "ate(Y2) ~ adjust(X, F) by V test homogeneity")
    results = plan.run(gappy)
    assert sum(each.missing for each in results[0].observed) == gappy.Y2.isna().sum()
    assert sum(each.n for each in results[0].imputation.patterns) == 200 and "ate: imputation" in results.plot()
    assert "patterns of missing" in render_report(results._record, plan._compiled, plan._registry, plan.text)
    assert "10 imputations, by up to 4 rounds" in render_sap(plan._compiled, None, plan._registry, "markdown")


@pytest.mark.parametrize(("method", "is_warned"), [("pmm", True), ("normal", False)])
def test_matching_beyond_the_observed_range_is_warned_of(method, is_warned):
    whole = study(1000)[0]
    found = analyse(f"{HEAD}ate(Y2) ~ adjust() imputation(method = {method})", whole.assign(Y2=whole.Y2[whole.Y1 > -1]))
    assert any("poor matches" in each for each in found.warnings) == is_warned


def test_what_says_who_is_missing_does_not_predict_their_values():
    whole = study(1000)[0]
    gappy, head = whole.assign(Y2=whole.Y2.mask(whole.E == 1)), HEAD.replace("m = 10", "m = 10, method = normal")
    plain = analyse(f"{head}ate(Y2) ~ adjust()", gappy)
    aside = analyse(f'{head}ate(Y2) ~ adjust() intercurrent "rescue" (strategy = hypothetical, when = E == 1)', whole)
    assert column(aside) == pytest.approx(column(plain)) and column(aside, "se") == pytest.approx(column(plain, "se"))
    flagged = analyse(f"{head}ate(Y2) ~ adjust() imputation(auxiliary = E)", gappy)
    assert "a value of `E` that no one observed" in " ".join(flagged.warnings)
    assert "no one observed" not in " ".join(plain.warnings)


def test_a_change_that_lacks_only_its_baseline_is_not_shifted():
    gappy = study(1000)[1]
    level, change = (
        analyse(f"{HEAD}ate({outcome}) ~ adjust(X) sensitivity tipping(delta = -1)", gappy)
        for outcome in ("Y2", "Y2 - X")
    )
    assert change.sensitivity[1].value == pytest.approx(level.sensitivity[1].value)


@pytest.mark.parametrize(("rule", "analysis"), [("sequential", "ate(y[2])"), ("weight", "win_ratio(ranked(E, Y2))")])
def test_imputed_covariates_reach_the_models_of_later_stages(rule, analysis):
    whole, gappy = study(1000)
    plan = f"{TRIAL}missing(outcome = {rule}, covariate = impute)\nimputation(m = 5)\nlet y = repeated(Y1, Y2)\n"
    found, wanted = (analyse(f"{plan}{analysis} ~ adjust(X)", each) for each in (gappy, gappy.assign(X=whole.X)))
    assert abs(column(found) - column(wanted)) < column(found, "se")
