"""Tipping points, and simulations of studies with visits."""

import numpy as np
import pytest
from support import analyse, run
from visiting import LONG, WIDE, wide

import causaldsl

TRIAL = "design randomized\n"
WEIGHT = TRIAL + "missing(outcome = weight)\n"


def found(result, name):
    return [row for row in result.sensitivity if row.name == name]


@pytest.mark.parametrize("arm", ["treated", "control"])
def test_a_shift_is_the_estimate_with_the_missing_outcomes_filled_in(arm):
    frame = wide(200)
    result = analyse(f"{WEIGHT}ate(Y3) ~ adjust() sensitivity tipping(arm = {arm}, delta = (0, 2))", frame)
    shift = 2 * ((arm == "treated") == frame.A)
    filled = frame.Y3.fillna(frame.groupby("A").Y3.transform("mean") + shift).groupby(frame.A).mean()
    none, two = found(result, "shifted")
    assert two.value == pytest.approx(filled[1] - filled[0])
    row = result.estimates[0]
    assert (none.value, none.lower, none.p_value) == pytest.approx((row.estimate, row.lower, row.p_value))
    seen, share = frame.Y3.notna().groupby(frame.A).sum(), frame.Y3.isna()[shift > 0].mean()
    variance = (frame.groupby("A").Y3.var() / seen).sum() + 4 * share * (1 - share) / 100
    assert (two.upper - two.value) / (none.upper - none.value) == pytest.approx(np.sqrt(variance) / row.se, rel=0.02)


@pytest.mark.parametrize(
    "line",
    ["ate(Y[3]) ~ adjust(X)", "scaled_mean(Y[3]) ~ adjust(X) using tmle", "risk_ratio(Y[3] > 0) ~ adjust(X)", "ate(Y) ~ adjust(X) by G using mmrm",
     "ate(Y[3]) ~ adjust(X) using mmrm(dropout = copy_increments, variance = anchored)"],
)  # fmt: skip
def test_at_the_tipping_point_the_p_value_is_alpha(line):
    frame, plan = wide(160), f"{TRIAL}{WIDE}{line} sensitivity tipping"
    point = found(analyse(plan, frame), "tipping_point")[-1].value
    results = run(f"{plan}(delta = {point!r})", frame)
    assert found(results[0], "shifted")[-1].p_value == pytest.approx(0.05)
    assert {"tipping", "visits"} <= {name.partition(": ")[2] for name in results.plot()}


def test_under_noninferiority_the_conclusion_is_the_margins():
    plan = f"{TRIAL}{WIDE}ate(Y[3]) ~ adjust(X) test noninferiority(margin = 0.5, better = lower) sensitivity tipping"
    point = found(analyse(plan, wide(160)), "tipping_point")[0].value
    assert found(analyse(f"{plan}(delta = {point!r})", wide(160)), "shifted")[0].upper == pytest.approx(0.5)


def test_where_there_is_no_tipping_point_it_says_why():
    frame = wide(200, leaving=-5)
    frame = frame.assign(D=(frame.Y3 > 3 * frame.A - 2).where(frame.Y3.notna()) * 1.0, Z=frame.X + frame.A)
    result = analyse(f"{WEIGHT}ate(D, Z) ~ adjust(G) sensitivity tipping(delta = 1.5)", frame)
    risk, complete = found(result, "tipping_point")
    assert (
        risk.value is None and "Whatever the outcomes" in risk.detail and "no outcome is missing" in complete.undefined
    )
    assert "from 0 to 1" in found(result, "shifted")[0].undefined


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TRIAL + "ate(Y3) ~ adjust(X)", "keeps none"),
        (WEIGHT + "win_odds(Y3) ~ adjust(X)", "effect on the mean"),
        (WEIGHT + "variance_ratio(Y3) ~ adjust(X)", "effect on the mean"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(causaldsl.CausalDSLError, match=message):
        causaldsl.compile(text + " sensitivity tipping")


SCENARIO = """
scenario leaving()
    A ~ bernoulli(0.5)
    Y1 ~ normal(A, 1)
    ON1 = 0
    ON2 ~ bernoulli(expit(Y1 - 2))
    ON3 = ON2
    unobserved R ~ bernoulli(expit(2 - Y1))
    Y2 ~ normal(Y1 + A - 3 * ON2, 1)
    Y2 = if(R == 1, Y2, missing)
    Y3 ~ normal(Y2 + A, 1)
"""


def test_a_simulation_knows_the_truth_at_each_visit(monkeypatch):
    monkeypatch.setattr("causaldsl._simulate.truth.BATCH", 2000)
    event = 'intercurrent "rescue" (strategy = hypothetical, when = ON == 1)\n'
    simulation = causaldsl.simulate(f"{TRIAL}{LONG}{event}ate(Y) ~ adjust() using mmrm\n{SCENARIO}", 100, 5)
    assert simulation.to_frame().truth.tolist() == pytest.approx([1, 2, 3])
