"""Allocation ratios that differ between rows."""

import numpy as np
import pandas as pd
import pytest
from support import analyse, column, run

import causaldsl


def two_ratios(strata=120, seed=0, treated=(4, 6)):
    """Strata of 12 in permuted blocks. Those that treat more do better."""
    rng, kind = np.random.default_rng(seed), np.arange(strata) % 2
    count = np.take(treated, kind)
    arm = rng.permuted(np.arange(12) < count[:, None], axis=1).ravel() * 1
    frame = pd.DataFrame({"S": np.arange(strata).repeat(12), "A": arm, "P": count.repeat(12) / 12})
    return frame.assign(Y=kind.repeat(12) * (2 + arm) + rng.normal(size=len(arm)), G=rng.integers(2, size=len(arm)))


def stratified_difference(frame, by):
    cells = frame.groupby([by, "A"]).Y
    share, variance = frame.groupby(by).size() / len(frame), (cells.var() / cells.size()).unstack().sum(axis=1)
    return share @ cells.mean().unstack().diff(axis=1)[1], np.sqrt(share**2 @ variance)


@pytest.mark.parametrize("method", ["aipw", "tmle", "ipw", "gformula", "aipw(propensity = glm)"])
@pytest.mark.parametrize("design", ["strata = S", "p = P", "p = P, strata = S"])
def test_the_estimate_is_the_stratified_difference(design, method):
    frame = two_ratios()
    result = analyse(f"design randomized({design})\nate(Y) ~ adjust() using {method}", frame)
    estimate, se = stratified_difference(frame, "S")
    assert column(result) == pytest.approx(estimate)
    assert any("differs between strata" in each for each in result.warnings) == (design == "strata = S")
    if "strata" in design:
        assert column(result, "se") == pytest.approx(se, rel=0.05)


@pytest.mark.parametrize(
    ("method", "warned"),
    [("gformula(outcome = mean)", True), ("ipw(propensity = mean)", True), ("aipw(outcome = mean)", False)],
)
def test_models_that_are_all_constants_are_warned_of(method, warned):
    result = analyse(f"design randomized(p = P)\nate(Y) ~ adjust(G) using {method}", two_ratios())
    assert any("`mean` cannot allow for that" in each for each in result.warnings) == warned


def test_subgroups_with_no_covariates_allow_for_it():
    frame = two_ratios(600)
    result = analyse("design randomized(p = P)\nate(Y) ~ adjust() by G", frame)
    assert (abs(column(result) - 0.5) < 3 * column(result, "se")).all()


def test_one_ratio_with_rows_missing_is_not_taken_for_two():
    plan = causaldsl.compile("design randomized(strata = S)\nate(Y) ~ adjust()")
    tables = (two_ratios(40, seed, (6, 6)).sample(frac=0.8, random_state=seed) for seed in range(40))
    assert not any("differs between strata" in text for each in tables for text in plan.run(each)[0].warnings)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("design randomized(p = 5/12, strata = S)\nate(Y) ~ adjust()", "`p = COLUMN`"),
        ("design randomized(p = 1 - P)\nate(Y) ~ adjust()", "but its shares differ"),
        ("design randomized(p = P)\nconditional(Y) ~ model(A)", "adjust for `?P`? as a factor"),
    ],
)
def test_what_cannot_be_right_is_warned_of(text, words):
    assert pd.Series(analyse(text, two_ratios()).warnings).str.contains(words).any()


def test_a_permutation_keeps_to_equal_chances():
    frame = two_ratios().assign(
        Y=lambda each: each.P * 40 - 0.3 * each.A + np.random.default_rng(1).normal(size=len(each))
    )
    text = "design randomized(p = P)\nconditional(Y) ~ model(A) test permutation(reps = 99, statistic = estimate)"
    result = analyse(text, frame)
    assert result.estimates[0].p_value < 1e-6 and result.tests[0].p_value > 0.5


def test_a_column_of_chances_is_checked_and_kept_in_the_canonical_form():
    with pytest.raises(causaldsl.CausalDSLError, match="leaves some arm no chance"):
        run("design randomized(p = 2 * P)\nate(Y) ~ adjust()", two_ratios())
    arms = "treatment A (treated = (1, 2), control = 0)\n"
    with pytest.raises(causaldsl.CausalDSLError, match="does not fit a trial with 3 arms"):
        causaldsl.compile(f"{arms}design randomized(p = (P, Q, R))\nate(Y) ~ adjust()")
    plan = causaldsl.compile(f"{arms}design randomized(p = (P, 0.25))\nate(Y) ~ adjust()")
    assert "p = (P, 0.25)" in str(plan) and causaldsl.compile(str(plan)).digest == plan.digest


def test_att_predicts_from_the_controls_alone_where_a_site_treats_one():
    frame = two_ratios(20, treated=(1, 6))
    result = analyse("att(Y) ~ adjust(factor(S)) using gformula", frame)
    effects = frame.groupby(["S", "A"]).Y.mean().unstack().diff(axis=1)[1]
    assert column(result) == pytest.approx(np.average(effects, weights=frame.groupby("S").A.sum()))
    uneven = analyse("ate(Y) ~ adjust(factor(S)) using gformula", two_ratios(200, treated=(1, 6)))
    assert any("leans towards" in each for each in uneven.warnings)


@pytest.mark.parametrize(
    ("design", "text", "is_warned"),
    [
        ("p = P, strata = S", "hazard_ratio(T) ~ adjust() test logrank", False),
        ("p = P", "hazard_ratio(T) ~ adjust(factor(P))", True),
        ("p = P", "hazard_ratio(T) ~ adjust() by P", False),
        ("p = P", "conditional(Y) ~ model(A + factor(S))", False),
        ("p = P", "conditional(T, family = cox) ~ model(A, strata(S))", False),
        ("strata = S", "conditional(Y) ~ model(A + S)", True),
        ("p = P", "rmst_difference(T, until = 1) ~ adjust(P) test logrank", True),
        ("p = P", "rmst_difference(T, until = 1) ~ adjust() test logrank(P)", False),
        ("p = P, strata = S", "ate(Y > 1) ~ adjust() test fisher", True),
        ("p = P", "ate(Y > 1) ~ adjust() test cmh(G)", True),
        ("p = P, strata = S", "ate(Y > 1) ~ adjust() test cmh", False),
    ],
)
def test_a_method_without_weights_must_compare_equal_chances(design, text, is_warned):
    result = analyse(f"design randomized({design})\nlet T = event(exp(Y), G == 1)\n{text}", two_ratios(40, 0, (3, 9)))
    assert any("the allocation ratio differs between" in each for each in result.warnings) == is_warned


def test_pairs_are_weighted_by_their_chances():
    frame = two_ratios(20, treated=(3, 9)).assign(time=lambda each: np.exp(each.Y))
    plan = (
        "design randomized(p = P)\nwin_ratio(ranked(event(time, G == 1), until = 5, censoring = pairwise)) ~ adjust()"
    )
    treated, control = frame[frame.A == 1], frame[frame.A == 0]
    weight, gap = (
        np.outer(1 / treated.P, 1 / (1 - control.P)),
        np.subtract.outer(treated.time.values, control.time.values),
    )
    wins = (gap > 0) * (control.G * (control.time <= 5)).values
    losses = (gap < 0) * (treated.G * (treated.time <= 5)).values[:, None]
    assert column(analyse(plan, frame)) == pytest.approx((weight * wins).sum() / (weight * losses).sum())
