"""Anderson's index, the functions for skewed outcomes, negative controls and Lee's bounds."""

import numpy as np
import pandas as pd
import pytest
from support import analyse, column, run

import causaldsl

TRIAL = "design randomized\n"
INDEX = " summarize average(weights = inverse_covariance)"


def experiment(n=300, seed=1):
    rng = np.random.default_rng(seed)
    a, common, x = np.arange(n) % 2, *rng.normal(size=(2, n))
    noise = rng.normal(size=(3, n))
    return pd.DataFrame(
        {
            "A": a,
            "X": x,
            "V": rng.integers(2, size=n),
            "village": np.arange(n) // 10 * 2 + a,
            "Y1": 10 * (common + noise[0] + 1.5 * a),
            "Y2": common + noise[1],
            "Y3": x + noise[2] + 0.2 * a,
            "income": np.exp(x + a) * (noise[2] > -1),
        }
    )


def by_hand(data):
    """Anderson's own steps: standardise, weight, and compare the arms' means of the index."""
    y, treated = data[["Y1", "Y2", "Y3"]].to_numpy(), data.A.to_numpy() == 1
    z = (y - y.mean(axis=0)) / y[~treated].std(axis=0)
    weights = np.linalg.inv(np.cov(z.T)).sum(axis=1)
    index = z @ weights / weights.sum()
    return index[treated].mean() - index[~treated].mean()


def test_the_index_is_anderson_s_and_its_error_allows_for_its_weights():
    data = experiment()
    result = analyse(TRIAL + "scaled_mean(Y) ~ adjust() inference influence" + INDEX, data)
    deleted = np.array([by_hand(data.drop(row)) for row in data.index])
    assert result.summaries[0].estimate == pytest.approx(by_hand(data), rel=1e-9)
    assert result.summaries[0].se == pytest.approx(deleted.std() * np.sqrt(len(data) - 1), rel=0.02)
    assert any("weights are Y1" in each for each in result.notes)


def test_the_index_has_a_canonical_form_and_a_bootstrap():
    text = TRIAL + "scaled_mean(Y1, Y2) ~ adjust()" + INDEX
    assert causaldsl.compile(str(causaldsl.compile(text))).digest == causaldsl.compile(text).digest
    plain, resampled = (analyse(text + tail, experiment()) for tail in ("", " inference bootstrap(reps = 200)"))
    assert resampled.summaries[0].se == pytest.approx(plain.summaries[0].se, rel=0.15)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("risk_ratio(Y1, Y2) ~ adjust()" + INDEX, "differences in means"),
        ("ate(winsorize(Y)) ~ adjust()", "not the arguments"),
        ("ate(winsorize(Y, upper = 0.01)) ~ adjust()", "most of the rows"),
        ("ate(Y > percentile(Y, 50)) ~ adjust()", "at most 1"),
        ("missing(outcome = drop)\nate(Y) ~ adjust() sensitivity attrition", "not randomised"),
        (TRIAL + "missing(outcome = drop)\nrisk_ratio(Y) ~ adjust() sensitivity attrition", "difference in means"),
    ],
)
def test_refusals(text, words):
    with pytest.raises(causaldsl.CausalDSLError, match=words):
        causaldsl.compile(text)


def test_an_index_of_raw_or_repeated_outcomes_says_so():
    data = experiment()
    assert any("depends on their units" in each for each in analyse("ate(Y) ~ adjust()" + INDEX, data).warnings)
    twice = analyse("scaled_mean(Y1, 2 * Y1) ~ adjust()" + INDEX, data)
    assert "determined by the others" in twice.summaries[0].undefined


def test_cuts_come_from_all_arms_of_the_population_whatever_branch_they_stand_in():
    data = experiment()
    inside = data.income[data.V == 1]
    capped, median = data.income.clip(upper=inside.quantile(0.9)), inside.median()
    wanted = data.assign(Z1=np.arcsinh(data.income), Z2=capped, Z3=capped * (data.X > 0))
    wanted["Z4"] = (data.X > 0) & (data.income > median)
    outcomes = "asinh(income), w, if(X > 0, w, 0), X > 0 and income > percentile(income, 0.5)"
    head = "population V == 1\nlet w = winsorize(income, lower = 0, upper = 0.9)\n"
    found = analyse(f"{head}ate({outcomes}) ~ adjust()", data)
    assert column(found) == pytest.approx(column(analyse(f"{head}ate(Z) ~ adjust()", wanted)))


def test_true_values_take_their_cuts_from_the_study_as_it_would_be_run():
    from causaldsl._language.scenarios import resolve_scenario
    from causaldsl._simulate.truth import batch_values

    scenario = "\nscenario s\n    A ~ bernoulli(0.5)\n    Y ~ normal(2 * A, 1)"
    plan = causaldsl.compile(TRIAL + "ate(Y > percentile(Y, 0.5)) ~ adjust()" + scenario)._compiled
    assert batch_values(plan, resolve_scenario(plan.scenarios[0]), 100, 0)[0][0][-1] == pytest.approx(0.683, abs=0.01)


def test_a_negative_control_stands_beside_the_primary_analysis_and_warns_of_an_effect(tmp_path):
    from causaldsl._render.sections import headline

    text = "a: ate(Y1) ~ adjust(Y2) role primary\nb: ate(Y3) ~ adjust() role secondary\n"
    text += "c: ate(Y2) ~ adjust() role negative_control\nd: ate(income) ~ adjust() role negative_control"
    plan = causaldsl.compile(text)
    assert [each.name for each in headline(plan._compiled)] == ["a", "c", "d", "b"] and not plan._compiled.warnings
    assert [any("negative control" in w for w in each.warnings) for each in run(text, experiment())] == [0, 0, 0, 1]


def bounds_of(result):
    return {row.name: (row.lower, row.upper) for row in result.sensitivity}


LEE = TRIAL + "missing(outcome = drop)\nate(Y) ~ adjust() sensitivity attrition"


def test_bounds_trim_the_fuller_arm_in_part_at_a_tie():
    data = pd.DataFrame({"A": [1] * 4 + [0] * 8, "Y": [1, 2, 2, 7, 0, 0, 1, 1, 3, None, None, None]})
    # Five eighths of four rows is two and a half.
    lowest, highest = (1 + 2 + 1) / 2.5, (7 + 2 + 1) / 2.5
    assert bounds_of(analyse(LEE, data))["bounds"] == pytest.approx((lowest - 1, highest - 1))
    assert bounds_of(analyse(LEE, data.assign(A=1 - data.A)))["bounds"] == pytest.approx((1 - highest, 1 - lowest))


def test_bounds_follow_weights_groups_and_clusters_and_not_the_order_of_rows():
    data = experiment().assign(Y=lambda d: d.Y3.mask((d.A == 0) & (d.Y3 < -1)), w=lambda d: 1 + d.V)
    plain = bounds_of(analyse(LEE, data))
    assert plain == bounds_of(analyse(LEE, data.sample(frac=1, random_state=1)))
    assert plain["bounds_interval"][0] < plain["bounds"][0] < plain["bounds"][1] < plain["bounds_interval"][1]
    assert bounds_of(analyse(LEE.replace("drop", "weight"), data)) == plain
    copies = data.loc[data.index.repeat(data.w)]
    weighted = bounds_of(analyse("weights w\ncluster village\n" + LEE, data))
    assert weighted["bounds"] == pytest.approx(bounds_of(analyse(LEE, copies))["bounds"])
    last = [row for row in analyse(LEE + " by V", data).sensitivity if row.name == "bounds"][-1]
    assert (last.lower, last.upper) == pytest.approx(bounds_of(analyse(LEE, data[data.V == 1]))["bounds"])
