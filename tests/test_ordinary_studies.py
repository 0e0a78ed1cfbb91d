"""Small things that ordinary studies have."""

import numpy as np
import pandas as pd
import pytest
from support import analyse, confounded, numbers, run

import causaldsl
from causaldsl import CausalDSLError
from causaldsl._base.corrections import Correction

TRIAL = "design randomized(p = 0.5)\n"


def long_table(visits=(1, 2, 3), n=60):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"id": np.repeat(np.arange(n), len(visits)), "visit": np.tile(visits, n)})
    return frame.assign(A=frame.id % 2, y=rng.normal(size=n)[frame.id] + rng.normal(size=len(frame)))


@pytest.mark.parametrize("first", ["population visit == 3", "visits visit (person = id, order = (3, 2, 1))"])
def test_analyses_with_visits_of_their_own(first):
    second = "second: ate(y[3]) ~ adjust(y[1])\n    visits visit (person = id, order = (1, 2, 3))"
    both = run(f"{TRIAL}first: ate(y) ~ adjust()\n    {first}\n{second}", long_table())
    assert numbers(both[1]) == pytest.approx(numbers(analyse(TRIAL + second, long_table())))


def test_a_constant_treatment():
    with pytest.raises(CausalDSLError, match="two arms are needed"):
        run("let A = 1\nmean(y | treated) ~ adjust()", {"y": [1, 2, 3]})


@pytest.mark.parametrize("method", ["mmrm(covariance = ar1)", "aipw"])
def test_a_planned_visit_with_no_rows_is_one_that_everyone_missed(method):
    plan = f"{TRIAL}visits visit (person = id, order = (1, 2, 3))\nmissing(outcome = sequential)\n"
    plan, frame = f"{plan}ate(y[3]) ~ adjust() using {method}", long_table()
    absent = analyse(plan, frame[frame.visit != 2])
    assert numbers(absent) == pytest.approx(numbers(analyse(plan, frame.assign(y=frame.y.where(frame.visit != 2)))))
    assert any("no row has `visit` `2`" in each for each in absent.warnings)
    with pytest.raises(CausalDSLError, match="is never `2`"):
        run(plan, frame.replace({"visit": {2: 22}}))


@pytest.mark.parametrize("blank", ["Y1", "X1", "A"])
def test_a_row_of_weight_0_may_be_blank(blank):
    frame, plan = confounded(100).assign(w=np.arange(100) % 5 / 2), "weights w\nate(Y1) ~ adjust(X1)"
    found = analyse(plan, frame.assign(**{blank: frame[blank].where(frame.w > 0)}))
    assert numbers(found) == pytest.approx(numbers(analyse(plan, frame[frame.w > 0])))
    with pytest.raises(CausalDSLError, match=f"`{blank}` in 20"):
        run(plan, frame.assign(**{blank: frame[blank].where(frame.w > 0.5)}))


def test_a_curve_that_has_reached_0_needs_no_further_follow_up():
    frame = pd.DataFrame({"A": [0] * 4 + [1] * 4, "t": [2, 3, 4, 6, 2, 5, 12, 12], "e": [1, 0, 1, 1, 1, 0, 0, 0]})
    plan = TRIAL + "rmst_difference(event(t, e == 1), until = 10) ~ adjust()"
    assert analyse(plan, frame).estimates[0].estimate == pytest.approx((2 + 8 * 0.75) - (2 + 2 * 0.75 + 2 * 0.375))
    frame.loc[2, ["t", "e"]] = 6, 0
    assert "followed only to 6" in run(plan, frame)[0].error


@pytest.mark.parametrize(
    ("condition", "warns"),
    [("CNSR", True), ("CNSR == 1", True), ("os_censored", True), ("CNSR == 0", False), ("CNSR != 0", False)],
)
def test_a_flag_of_censoring_taken_for_the_event(condition, warns):
    warnings = causaldsl.compile(f"{TRIAL}hazard_ratio(event(AVAL, {condition})) ~ adjust()")._compiled.warnings
    assert any("censored" in each.message for each in warnings) == warns


@pytest.mark.parametrize("arms", ['treated = "Drug"', 'treated = "Drug", control = "Placebo"'])
def test_an_arm_in_two_spellings(arms):
    frame = {"A": ["Drug", "Placebo"] * 4 + ["DRUG"], "Y": np.arange(9.0)}
    with pytest.raises(CausalDSLError, match="several ways: `DRUG` in 1 row, `Drug` in 4 rows"):
        run(f"treatment A ({arms})\nate(Y) ~ adjust()", frame)


@pytest.mark.parametrize("estimand", ["incidence_difference", "incidence_ratio", "survival_difference"])
def test_few_events_by_a_horizon_are_scored_as_few_events_are(estimand):
    frame = pd.DataFrame({"A": np.arange(120) % 2, "t": [10, 100, 30] + [100] * 117})
    frame["e"], frame["spared"] = frame.t < 100, frame.t == 100
    test = f"~ adjust() test noninferiority(margin = {2 if 'ratio' in estimand else 0.05}, better = lower)"
    found = analyse(f"{TRIAL}{estimand}(event(t, e), at = 90) {test}", frame)
    binary = f"risk_{estimand.split('_')[1]}({'spared' if 'survival' in estimand else 'e'})"
    expected = analyse(f"{TRIAL}{binary} {test} inference score", frame)
    assert found.tests[0].p_value == pytest.approx(expected.tests[0].p_value)
    assert found.estimates[0].upper == pytest.approx(expected.estimates[0].upper)
    assert Correction.FEW_CENSORED_EVENTS in found._corrections


def test_scores_under_censoring_keep_the_product_limit_estimate():
    time = [1, 2, 2, 3, 4, 5, 5, 6, 9, 9] + [1, 2, 3] + [9] * 20
    frame = pd.DataFrame({"A": [0] * 10 + [1] * 23, "t": time, "c": [0, 1, 0, 2, 0, 1, 0, 0, 0, 0] + [0] * 23})
    found = analyse(TRIAL + "incidence(event(t, c == 1, competing = c == 2), at = (2, 5)) ~ adjust()", frame)
    rows = {(row.arm, row.outcome[-2]): row for row in found.estimates}
    assert [rows["0", at].estimate for at in "25"] == pytest.approx([1 / 9, 1 / 9 + 8 / 9 * 6 / 7 / 5])
    # Wilson's limit for no events in the 20 who reach the horizon.
    assert rows["1", "5"].upper == pytest.approx(1.959964**2 / (20 + 1.959964**2))


def test_a_site_that_has_left_by_the_last_visit_is_named():
    frame = long_table().assign(site=lambda frame: frame.id // 20)
    plan = f"{TRIAL}visits visit (person = id, order = (1, 2, 3))\nmissing(outcome = sequential)\n"
    found = analyse(plan + "ate(y[3]) ~ adjust(id, factor(site)) using mmrm", frame.query("site > 0 or visit < 3"))
    assert found.estimates[0].se and any(
        "`y[3]` nobody was seen with some values of `factor(site)`," in each for each in found.warnings
    )


@pytest.mark.parametrize(
    ("test", "warns"), [("noninferiority(margin = 1, better = higher)", True), ("no_effect", False)]
)
def test_a_family_says_that_it_takes_the_largest_p_value(test, warns):
    plan = f"a: ate(Y1, Y2) ~ adjust() test {test}\nb: ate(D) ~ adjust()\nmultiplicity holm(a, b)"
    said = [each for each in run(plan, confounded(100)).warnings if "largest of its 2 p-values" in each]
    assert [each[:3] for each in said] == ["`a`"] * warns


@pytest.mark.parametrize(
    ("sizes", "shift", "said"),
    [
        ((80, 40, 20), 0, "`mann_whitney`, or take logarithms"),
        ((80, 40, 20), -1, "`mann_whitney`"),
        ((40,) * 3, 0, None),
    ],
)
def test_skew_in_unequal_arms(sizes, shift, said):
    frame = {"A": np.repeat(range(3), sizes), "Y": np.random.default_rng(0).lognormal(size=sum(sizes)) + shift}
    found = analyse("treatment A (treated = (1, 2), control = 0)\nate(Y) ~ adjust() test trend", frame)
    assert [each.rpartition(" with ")[2] for each in found.warnings if "skewed" in each] == ([said] if said else [])


@pytest.mark.parametrize("shift", [0, -5])
def test_logarithms_are_advised_only_where_they_exist(shift):
    arm = np.arange(200) % 2
    frame = {"A": arm, "Y": np.random.default_rng(0).lognormal(size=200, sigma=1.3) + 4 * arm + shift}
    (said,) = (each for each in analyse("scaled_mean(Y) ~ adjust()", frame).warnings if "tails too heavy" in each)
    assert ("logarithms" in said) == (shift == 0)


@pytest.mark.parametrize(
    ("plan", "said"),
    [
        ("ate(Y) ~ adjust(X) using gformula(outcome = mean(pooled = true))", "same in every arm"),
        ("ate(Y) ~ adjust(X) using gformula(outcome = known(m))", "same in every arm"),
        ("ate(Y) ~ adjust(X) using aipw(outcome = mean(pooled = true))", None),
        ("estimand top(Y, q = 0.9) = quantile(Y | treated, q = 0.5)\ntop(Y) ~ adjust()", "does not use `q`"),
        ("estimand top(Y, Z) = mean(Y | treated)\ntop(Y, Z) ~ adjust()", "does not use `Z`"),
        ("estimand top(Y, q = 0.9) = quantile(Y | treated, q = q)\ntop(Y) ~ adjust()", None),
    ],
)
def test_what_can_have_no_effect_is_warned_of(plan, said):
    assert [said in each.message for each in causaldsl.compile(plan)._compiled.warnings] == [True] * bool(said)


@pytest.mark.parametrize("noise", [1, 1e-3])
def test_almost_perfectly_correlated_visits_are_a_correction(noise):
    frame = long_table()
    frame["y"] = frame.id % 7 + noise * frame.y
    found = analyse(TRIAL + "visits visit (person = id, order = (1, 2, 3))\nate(y[3]) ~ adjust() using mmrm", frame)
    assert (Correction.CORRELATED_VISITS in found._corrections) == (noise < 1)
