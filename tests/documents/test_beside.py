"""What stands beside an effect: the arms' results, the absolute effect, the number needed to treat, and the ICC."""

import re
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.stats.anova import anova_lm
from support import analyse, confounded, run

from causaldsl._base.results import Estimate
from causaldsl._numerics.intraclass import intraclass_correlation
from causaldsl._render.arms import number_needed


def test_the_terminal_shows_each_arm_within_subgroups():
    frame = confounded()
    lines = repr(run("risk_ratio(D) ~ adjust(X1) by site\nate(Y2) ~ adjust()", frame)).splitlines()
    east = next(below for line, below in pairwise(lines) if line.startswith("site=east") and "events/n" in below)
    cells = [frame.D[(frame.site == "east") & (arm == frame.A)] for arm in (1, 0)]
    treated, control = (f"{each.sum()}/{len(each)} ({each.mean():.1%})" for each in cells)
    assert east.index(treated) < east.index(control)
    y2 = frame.Y2[frame.A == 1]
    assert any(
        line.startswith("Y2") and f"{y2.mean():.2f} ({y2.std():.2f})" in below for line, below in pairwise(lines)
    )


@pytest.mark.parametrize(
    ("ratio", "difference", "rest"),
    [
        ("risk_ratio(D)", "risk_difference(D)", "adjust(X1) by site"),
        ("odds_ratio(D)", "risk_difference(D)", "adjust(X1) using tmle(folds = 2)"),
        ("risk_ratio(D)", "risk_difference(D)", "adjust() inference score"),
        ("rate_ratio(D, exp(X2))", "rate_difference(D, exp(X2))", "adjust(X1)"),
        ("win_odds(Y1)", "net_benefit(Y1)", "adjust()"),
        ("win_ratio(D)", "net_benefit(D)", "adjust()"),
    ],
)
def test_the_absolute_effect_is_that_of_the_same_analysis_of_the_difference(ratio, difference, rest):
    first, second = run(f"{ratio} ~ {rest}\n{difference} ~ {rest}", confounded())
    found, wanted = ([(row.estimate, row.lower, row.upper) for row in rows] for rows in (first.absolute, second.estimates))  # fmt: skip
    assert np.allclose(found, wanted) and second.absolute == ()


def test_a_difference_of_odds_is_not_held_within_one():
    frame = confounded()
    frame["D"] = (np.arange(len(frame)) % 10 < 5 + 4 * frame.A) * 1
    treated, control = (
        f"(mean(Y | {arm}, among = treated) / mean(1 - Y | {arm}, among = treated))" for arm in ("treated", "control")
    )
    text = f"estimand odds(Y) = {treated} / {control} with(scale = log, outcome = risk)\nodds(D) ~ adjust()"
    (row,) = analyse(text, frame).absolute
    risks = frame.groupby("A").D.mean()
    assert row.estimate == pytest.approx((risks / (1 - risks)).diff()[1])
    assert row.estimate > 1 and row.upper - row.estimate == pytest.approx(row.estimate - row.lower)


def test_a_ratio_in_per_cent_has_no_absolute_effect():
    text = "estimand q(Y) = 100 * mean(Y | treated) / mean(Y | control) with(scale = log)\nq(D) ~ adjust()"
    assert analyse(text, confounded()).absolute == ()


def test_a_quotient_of_two_effects_has_no_absolute_effect():
    text = "estimand q(Y, Z) = ate(Y) / ate(Z) with(scale = log)\nq(Y1, Y2) ~ adjust()"
    assert analyse(text, confounded()).absolute == ()


@pytest.mark.parametrize(
    ("numbers", "text"),
    [
        ((0.10, 0.05, 0.15), "10 for one more event (7 to 20)"),
        ((-0.08, -0.13, -0.025), "13 for one fewer event (8 to 40)"),
        ((0.10, -0.05, 0.25), "10 for one more event (4 to ∞ to 20 for one fewer event)"),
        ((0.0, -0.05, 0.25), "∞ (20 for one fewer event to ∞ to 4 for one more event)"),
    ],
)
def test_the_number_needed_to_treat_inverts_the_interval(numbers, text):
    assert number_needed(Estimate(estimate=numbers[0], lower=numbers[1], upper=numbers[2])) == text


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
@pytest.mark.parametrize("by_cluster", [True, False])
def test_the_intraclass_correlation_is_that_of_the_analysis_of_variance(by_cluster):
    rng = np.random.default_rng(3)
    cluster = rng.integers(12, size=150)
    arm = cluster % 2 if by_cluster else rng.integers(2, size=150)
    frame = pd.DataFrame({"c": cluster, "A": arm, "Y": 2 * arm + rng.normal(size=12)[cluster] + rng.normal(size=150)})
    small, full = (smf.ols(each, frame).fit() for each in ("Y ~ A", "Y ~ A + C(c)"))
    step, within = anova_lm(small, full).iloc[1], full.mse_resid
    indicators, x = pd.get_dummies(frame.c).to_numpy(float), small.model.exog
    trace = np.trace(indicators.T @ (indicators - x @ np.linalg.pinv(x) @ indicators))
    between = (step.ss_diff - step.df_diff * within) / trace
    result = analyse("cluster c\nate(Y) ~ adjust()", frame)
    assert result.intraclass["Y"] == pytest.approx(between / (between + within))
    assert result.rows.clusters_by_arm == {str(k): v for k, v in frame.groupby("A").c.nunique().items()}


def test_the_intraclass_correlation_is_undefined_without_repeats():
    assert intraclass_correlation(np.arange(6.0), np.arange(6), np.arange(6) % 2) is None


@pytest.mark.parametrize("estimand", ["rate_ratio", "rate_difference"])
def test_a_rate_has_each_arms_events_and_follow_up_beside_it(estimand):
    frame = confounded().assign(N=np.arange(400) % 5, T=lambda f: np.exp(f.X2))
    text = repr(run(f"{estimand}(N, T) ~ adjust() by site", frame))
    east = next(below for line, below in pairwise(text.splitlines()) if "site=east" in line and "events/time" in below)
    totals = frame[frame.site == "east"].groupby("A")[["N", "T"]].sum().loc[[1, 0]].to_numpy()
    shown = np.array(re.findall(r"([\d.]+)/([\d.]+) \(([\d.]+)\)", east), dtype=float)
    assert np.allclose(shown, np.c_[totals, totals[:, 0] / totals[:, 1]], rtol=0.005)
    assert "events/time (rate)" in text


def test_a_ranking_has_each_arms_wins_beside_it():
    frame = confounded().assign(Y=lambda f: f.Y1.round())
    treated, control = ((1000 * frame.D + frame.Y)[arm == frame.A].to_numpy() for arm in (1, 0))
    wins, losses = (treated[:, None] > control).mean(), (treated[:, None] < control).mean()
    text = repr(run("win_ratio(ranked(D, Y)) ~ adjust()", frame))
    assert re.search(rf"wins {wins:.1%} +wins {losses:.1%} +{wins / losses:.2f}", text)
    assert "The arms show" not in text
