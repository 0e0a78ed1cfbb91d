"""Small things that ordinary studies have."""

import numpy as np
import pandas as pd
import pytest
from support import analyse, confounded, numbers, run

import causaldsl
from causaldsl import CausalDSLError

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


@pytest.mark.parametrize("method", ["mmrm(covariance = ar1)", "mmrm"])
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
