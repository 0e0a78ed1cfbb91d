"""Late entry, quantiles of time, Fine and Gray's model, and the tests of Gray and of proportional hazards."""

import sys

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import SurvfuncRight
from support import ROOT, analyse, column, numbers, run

import causaldsl

sys.path.append(str(ROOT))

from benchmarks.coverage import recurrences as drawn

LATE = "design randomized\nlet T = event(time, cause == 1, entry = entry)\n"
PLAIN = "design randomized\nlet T = event(time, cause == 1)\n"
COMPETING = "design randomized\nlet T = event(time, cause == 1, competing = cause == 2)\n"
ENTERING = drawn.first_events(np.random.default_rng(1), late=True, step=0.125).reset_index(drop=True)
FIRST = drawn.first_events(np.random.default_rng(2))
RACES = drawn.competing(np.random.default_rng(3), dropout=0.5)


def test_the_curve_under_late_entry_is_the_product_limit():
    own = ENTERING[ENTERING.A == 0]
    times = np.unique(own.time[own.time <= 2])
    at_risk = np.array([((own.entry < each) & (own.time >= each)).sum() for each in times])
    events = np.array([own.cause[own.time == each].sum() for each in times])
    curve = np.cumprod(1 - events / at_risk)
    result = analyse(LATE + "survival(T | control, at = 2) ~ adjust() inference influence", ENTERING)
    assert column(result) == pytest.approx(curve[-1])
    area = np.diff([0, *times, 2]) @ np.append(1, curve)
    assert column(analyse(LATE + "rmst(T | control, until = 2) ~ adjust()", ENTERING)) == pytest.approx(area)
    assert result.follow_up[0].person_time == pytest.approx((own.time - own.entry).sum())


@pytest.mark.parametrize(
    ("analysis", "terms", "ties"),
    [
        ("hazard_ratio(T) ~ adjust()", ["A"], "breslow"),
        ("conditional(T, family = cox) ~ model(A + entry)", ["A", "entry"], "efron"),
    ],
)
def test_hazard_ratios_under_late_entry(analysis, terms, ties):
    theirs = PHReg(ENTERING.time, ENTERING[terms], ENTERING.cause, entry=ENTERING.entry + 1e-9, ties=ties).fit()
    wanted = np.exp(theirs.params[0]) * np.array([1, theirs.bse[0]])
    assert numbers(analyse(LATE + analysis, ENTERING))[0] == pytest.approx(wanted, rel=1e-5)


@pytest.mark.parametrize("tail", ["adjust() inference influence", "adjust(X) using gformula"])
def test_entry_at_0_changes_nothing(tail):
    analysis = f"rmst_difference(T, until = 2) ~ {tail}"
    assert numbers(analyse(LATE + analysis, FIRST)) == pytest.approx(numbers(analyse(PLAIN + analysis, FIRST)), 1e-3)


@pytest.mark.parametrize("tail", ["adjust()", "adjust(X) using gformula"])
def test_influence_under_late_entry_is_the_derivative_in_each_weight(tail):
    plan = f"weights w\n{LATE}rmst_difference(T, until = 2) ~ {tail} inference influence"
    push = np.random.default_rng(0).normal(size=300)
    still, moved = (analyse(plan, ENTERING.assign(w=1 + size * push)) for size in (0, 1e-5))
    assert (column(moved) - column(still)) / 1e-5 == pytest.approx(push @ still.influence / 300, rel=1e-3)


def test_the_adjusted_curve_is_of_the_population_and_not_of_those_who_enter():
    rng = np.random.default_rng(4)
    x, arm, entry = rng.binomial(1, 0.5, 12_000), rng.binomial(1, 0.5, 12_000), rng.uniform(-0.3, 1, 12_000).clip(0)
    data = pd.DataFrame({"X": x, "A": arm, "entry": entry, "time": rng.exponential(1 / (0.2 + 1.8 * x)), "cause": 1})
    row = analyse(
        LATE + "survival(T | control, at = 1) ~ adjust(X) using gformula", data.query("time > entry")
    ).estimates[0]
    assert abs(row.estimate - (np.exp(-0.2) + np.exp(-2)) / 2) < 3 * row.se < 0.04


def test_a_tiny_early_risk_set_is_warned_of():
    data = pd.concat(
        [
            ENTERING.assign(entry=ENTERING.entry + 1, time=ENTERING.time + 1),
            ENTERING.head(1).assign(entry=0, time=0.5, cause=1),
        ]
    )
    warnings = " ".join(analyse(LATE + "survival_difference(T, at = 3) ~ adjust()", data).warnings)
    assert "falls to 0" in warnings and "misses the events" in warnings


def test_a_horizon_before_anyone_enters_is_an_error():
    data = ENTERING.assign(entry=ENTERING.entry + 50, time=ENTERING.time + 50)
    assert "enters before 50" in run(LATE + "rmst_difference(T, until = 2) ~ adjust()", data)[0].error


def test_leaving_on_entry_is_counted_and_leaving_before_it_is_an_error():
    plan, more = LATE + "hazard_ratio(T) ~ adjust()", ENTERING.head(1).assign(entry=1, cause=1)
    result = analyse(plan, pd.concat([ENTERING, more.assign(time=1)]))
    assert column(result) == pytest.approx(column(analyse(plan, ENTERING))) and "never at risk" in " ".join(
        result.warnings
    )
    with pytest.raises(causaldsl.CausalDSLError, match="before the entry `entry` in row 301"):
        run(plan, pd.concat([ENTERING, more.assign(time=0.5)]))


@pytest.mark.parametrize(
    ("analysis", "message"),
    [
        ("rmst_difference(T, until = 2) ~ adjust(X)", "cannot adjust under late entry"),
        ("hazard_ratio(T) ~ adjust(X)", "by chance alone"),
        ("conditional(T, family = cox) ~ model(A + X) test logrank", "by chance alone"),
        ("conditional(T, family = fine_gray) ~ model(A)", "with late entry"),
        ("incidence_ratio(T, at = 2) ~ adjust() test gray", "at risk from the start"),
        ("incidence_ratio(T, at = 2) ~ adjust() inference score", "late entry"),
        ("conditional(T, family = cox, term = A:X) ~ model(A * X) test proportional_hazards", "no one hazard ratio"),
        ("win_ratio(ranked(T, until = 2)) ~ adjust()", "late entry"),
        (
            "a: hazard_ratio(T) ~ adjust() test proportional_hazards\nb: ate(Y) ~ adjust()\nmultiplicity holm(a, b)",
            "checks the model",
        ),
    ],
)
def test_what_would_be_wrong_is_refused(analysis, message):
    with pytest.raises(causaldsl.CausalDSLError, match=message):
        causaldsl.compile(LATE + analysis)


def test_true_values_are_of_everyone_whether_or_not_they_enter():
    scenario = """
scenario s
    A ~ bernoulli(0.5)
    unobserved D ~ exponential(1 - A / 2)
    unobserved delay ~ uniform(-0.5, 1)
    entry = max(delay, 0)
    time = min(D, entry + 3)
    cause = D == time
"""
    found = (
        causaldsl.compile(LATE + "median_time_difference(T) ~ adjust()" + scenario)
        .simulate(n=800, reps=30)
        .to_frame()
        .iloc[0]
    )
    assert found["truth"] == pytest.approx(np.log(2), abs=0.01) and abs(found["bias"]) < 3.5 * found["bias_mcse"]


def test_quantiles_and_the_median_s_interval_are_those_of_statsmodels():
    own = FIRST[FIRST.A == 0]
    theirs = SurvfuncRight(own.time, own.cause)
    result = analyse(PLAIN + "survival_time(T | control, q = (0.3, 0.5)) ~ adjust()", FIRST)
    arm = result.follow_up[0]
    assert column(result) == pytest.approx([theirs.quantile(0.3), theirs.quantile(0.5)])
    assert (arm.median_lower, arm.median_upper) == pytest.approx(theirs.quantile_ci(0.5, method="cloglog"))


def test_a_flat_stretch_gives_its_middle_and_a_quantile_not_reached_is_undefined():
    data = pd.DataFrame({"A": [0] * 4 + [1] * 4, "time": [1, 2, 4, 5] * 2, "cause": [1, 1, 1, 1, 1, 0, 0, 0]})
    control, treated = analyse(PLAIN + "survival_time(T) ~ adjust()", data).estimates
    assert control.estimate == 3 and "not reached" in treated.undefined


def test_an_adjusted_median_is_where_the_adjusted_curve_crosses_a_half():
    median = column(analyse(PLAIN + "survival_time(T | treated) ~ adjust(X)", FIRST))[0]
    before, at = column(
        analyse(PLAIN + f"survival(T | treated, at = ({median - 1e-9:.12f}, {median + 1e-9:.12f})) ~ adjust(X)", FIRST)
    )
    assert before > 0.5 >= at


def subdistribution_score(beta, data, weights):
    """With one weight for each row, from the whole table of people by events."""
    time, cause, x = data.time.to_numpy(), data.cause.to_numpy(), data[["A", "X"]].to_numpy()
    leaves = (cause == 0) * weights / ((time >= time[:, None]) @ weights)
    staying, stratum = np.prod(1 - leaves * (time < time[:, None]), axis=1), (data.X > 0).to_numpy()
    present = np.where(time >= time[:, None], 1, (cause == 2) * staying[:, None] / staying) * (
        stratum == stratum[:, None]
    )
    risk = present * weights * np.exp(x @ beta)
    return (weights * (cause == 1)) @ (x - risk @ x / risk.sum(axis=1, keepdims=True))


def test_fine_gray_solves_the_weighted_score_and_its_error_follows_the_weights():
    data = RACES.head(100)

    def solved(weights):
        return optimize.fsolve(subdistribution_score, [0, 0], (data, weights), xtol=1e-12)[0]

    beta = solved(np.ones(100))
    slopes = [(solved(1 + 1e-5 * each) - beta) / 1e-5 for each in np.eye(100)]
    result = analyse(COMPETING + "conditional(T, family = fine_gray) ~ model(A + X, strata(X > 0))", data)
    assert numbers(result)[0] == pytest.approx(np.exp(beta) * np.array([1, np.linalg.norm(slopes)]), rel=5e-4)


def test_fine_gray_warns_of_censoring_that_differs_by_arm():
    end = np.where(RACES.A == 1, np.random.default_rng(0).exponential(0.7, 300), np.inf)
    data = RACES.assign(time=np.minimum(RACES.time, end), cause=RACES.cause * (RACES.time < end))
    plan = COMPETING + "conditional(T, family = fine_gray) ~ model(A)"
    assert ["censoring depends" in " ".join(analyse(plan, each).warnings) for each in (RACES, data)] == [False, True]


def test_gray_s_test_with_ties_and_strata_is_that_of_cmprsk():
    k = np.arange(60)
    data = pd.DataFrame({"A": k % 2, "S": k % 5 > 1, "time": 1 + k * k % 7 + k % 2, "cause": k * k * k % 11 % 3})
    tests = [
        analyse(f"{COMPETING}incidence(T, at = 3) ~ adjust() test {each}", data).tests[0]
        for each in ("gray", "gray(S)")
    ]
    assert [each.statistic for each in tests] == pytest.approx([1.66935726, 1.72765912], rel=1e-6)


@pytest.mark.parametrize("tail", ["", "cluster site"])
@pytest.mark.parametrize(
    "analysis",
    [
        "hazard_ratio(T) ~ adjust(X)",
        "conditional(T, family = cox) ~ model(A + X)",
        "conditional(T, family = fine_gray) ~ model(A)",
    ],
)
def test_a_ratio_that_changes_is_found_and_drawn(analysis, tail):
    rng = np.random.default_rng(5)
    arm = np.arange(400) % 2
    data = pd.DataFrame(
        {"A": arm, "X": rng.normal(size=400), "time": rng.weibull(1 + arm), "cause": 1, "site": np.arange(400) // 4}
    )
    results = run(f"{PLAIN}only: {analysis} test proportional_hazards {tail}", data)
    (check,), (test,) = results[0].proportional_hazards, results[0].tests
    assert check.p_value == test.p_value < 1e-6 and "change with time" in " ".join(results[0].warnings)
    assert check.periods[0].upper < 1 < check.periods[-1].lower
    assert tail or "only: hazard ratio over time" in results.plot()


def test_a_constant_ratio_has_its_test_and_no_periods():
    (check,) = analyse(PLAIN + "conditional(T, family = cox) ~ model(A + X)", FIRST).proportional_hazards
    assert check.p_value > 0.05 and not check.periods


def test_the_absolute_difference_has_the_time_s_unit():
    (row,) = analyse('column time (unit = "years")\n' + PLAIN + "hazard_ratio(T) ~ adjust()", FIRST).absolute
    assert row.name.endswith(" years") and "time" not in row.name
