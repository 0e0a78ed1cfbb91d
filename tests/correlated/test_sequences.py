"""Crossovers and stepped wedges, in every part that knows the design."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import analyse, column, numbers, run

import causaldsl
from causaldsl._language.scenarios import resolve_scenario
from causaldsl._model.design import Design
from causaldsl._simulate.drawing import Drawing
from causaldsl._simulate.truth import batch_values

WEDGE = "design stepped_wedge(period = period)\ncluster ward\n"
CROSSOVER = "design crossover(person = id, period = period)\n"
CRUDE = "ate(Y) ~ adjust()"


def within_periods(data):
    means = data.groupby(["period", "A"]).Y.mean().unstack().dropna()
    return np.average(means[1] - means[0], weights=data.period.value_counts()[means.index])


@pytest.mark.parametrize("estimator", ["aipw", "ipw", "gformula", "tmle"])
@pytest.mark.parametrize("wards", [6, 4])
def test_a_wedge_compares_within_periods_and_deletes_whole_clusters(wedge, estimator, wards):
    """With four wards, deleting one can leave a period with one arm."""
    data = wedge[wedge.ward < wards]
    result = analyse(f"{WEDGE}{CRUDE} using {estimator}", data)
    without = [within_periods(data[data.ward != each]) for each in range(wards)]
    assert numbers(result)[0] == pytest.approx([within_periods(data), np.std(without) * np.sqrt(wards - 1)])
    assert result.rows.excluded == {"in a period with one arm": data.period.isin([0, 3]).sum()}
    assert result.df == wards - 1 and "marginal" in result.notes[-1]


def test_a_group_that_lacks_an_arm_in_a_period_is_warned_of(wedge):
    warnings = analyse(f"{WEDGE}{CRUDE} within(late: ward > 0 and ward != 3, all: ward >= 0)", wedge).warnings
    assert [each.split()[0] for each in warnings if "lacks an arm" in each] == ["late"]


def test_a_permutation_deals_the_clusters_sequences(wedge):
    orders = set(permutations([0, 1, 2] * 2))
    others = [within_periods(wedge.assign(A=1 * (wedge.period > np.array(each)[wedge.ward]))) for each in orders]
    (test,) = analyse(f"{WEDGE}{CRUDE} test permutation(statistic = estimate)", wedge).tests
    assert test.p_value == pytest.approx(np.mean(np.abs(others) >= abs(within_periods(wedge)) - 1e-9))
    assert test.detail == "exact, all 90 assignments"


def test_sequences_change_places_only_within_strata_and_patterns(crossover):
    person, period, arm = (crossover[each].to_numpy() for each in ("id", "period", "A"))
    design = Design(
        arm=arm, arm_labels=("0", "1"), cluster=person, period=period, stratum=person // 6, randomized=True
    ).assignments(1)
    dealt = np.array([design.numbered(each) for each in range(design.count(1000))])
    assert len(np.unique(dealt, axis=0)) == len(dealt) == 15 * 10
    assert (dealt[:, 0:22:2] + dealt[:, 1:22:2] == 1).all() and (dealt[:, 22] == arm[22]).all()


def test_a_model_is_warned_of_what_it_leaves_out(wedge):
    results = run(WEDGE + "conditional(Y, covariance = model) ~ model(A + (1 | ward))", wedge)
    assert "no term for the period" in results.to_dict()["warnings"][0]
    assert "factor(period)" in results[0].warnings[0] and "(1 | ward:period)" in results[0].warnings[1]
    assert not analyse(WEDGE + "conditional(Y) ~ model(A + factor(period) + (1 | ward))", wedge).rows.excluded


def test_a_crossover_is_the_t_test_of_half_the_differences_between_periods(crossover):
    wide = crossover.pivot(index="id", columns="period").dropna()
    half, later = np.log(wide.Y[1] / wide.Y[0]) / 2, wide.A[1] == 1
    wanted = stats.ttest_ind(half[later], half[~later])
    result = analyse(CROSSOVER + "geometric_mean_ratio(Y) ~ adjust()", crossover)
    (row,) = result.estimates
    assert [row.lower, row.upper] == pytest.approx(np.exp(wanted.confidence_interval()))
    assert (result.n, result.rows.people, result.rows.excluded) == (11, 11, {"the person's only period": 1})
    marginal = analyse(CROSSOVER + "geometric_mean_ratio(Y) ~ adjust() using aipw", crossover)
    assert column(marginal) == pytest.approx(column(result)) and (result.df, marginal.df) == (9, 10)


def test_three_arms_and_a_covariate_against_a_factor_for_each_person():
    rng, (person, period) = np.random.default_rng(0), np.divmod(np.arange(36), 3)
    data = pd.DataFrame({"id": person, "period": period, "A": (person + period) % 3, "X": rng.normal(size=36)})
    data = data.assign(Y=rng.normal(size=36) + person, V=person % 2).drop(index=[4, 20])
    arms = "treatment A (treated = (1, 2), control = 0)\n"
    result = analyse(arms + CROSSOVER + "ate(Y) ~ adjust(X, V)", data)
    wanted = analyse(arms + "conditional(Y) ~ model(A + X + factor(period) + factor(id))", data)
    assert numbers(result) == pytest.approx(numbers(wanted)) and result.df == wanted.df
    assert "already adjusts for `V`" in result.notes[-1]


@pytest.fixture
def replicated():
    """Twenty people in four periods, whose effects differ. Seven have the treatment first."""
    rng, (person, period) = np.random.default_rng(0), np.divmod(np.arange(80), 4)
    a = (period + (person < 7)) % 2
    y = rng.normal(size=80) + 3 * rng.normal(size=20)[person] * a
    return pd.DataFrame({"id": person, "period": period, "A": a, "Y": y})


def test_people_who_repeat_an_arm_get_the_error_of_their_own_contrasts(replicated):
    own = replicated.Y.to_numpy().reshape(20, 4) @ [1, -1, 1, -1] / 4
    result = analyse(CROSSOVER + CRUDE, replicated.sample(frac=1, random_state=0))
    wanted = own[:7].mean() - own[7:].mean(), np.hypot(stats.sem(own[:7]), stats.sem(own[7:]))
    assert numbers(result)[0] == pytest.approx(wanted) and not result.warnings
    assert result.df == pytest.approx((1 / 7 + 1 / 13) ** 2 / (1 / (7**2 * 6) + 1 / (13**2 * 12)))


def test_the_analysis_of_variance_can_be_asked_for_and_is_warned_of(replicated):
    result = analyse(f"{CROSSOVER}{CRUDE} using within_person(covariance = model)", replicated)
    wanted = analyse("conditional(Y) ~ model(A + factor(period) + factor(id))", replicated)
    assert numbers(result) == pytest.approx(numbers(wanted)) and result.df == wanted.df
    assert "covariance = robust" in result.warnings[0]
    ratio = analyse(CROSSOVER + "geometric_mean_ratio(exp(Y)) ~ adjust()", replicated)
    assert np.log(column(ratio, "lower")) == pytest.approx(column(result, "lower")) and ratio.warnings


def test_a_sequence_of_one_person_still_has_its_error(replicated):
    data = replicated[replicated.id >= 6]
    others = stats.sem(data.Y.to_numpy().reshape(14, 4)[1:] @ [1, -1, 1, -1] / 4)
    usual = column(analyse(f"{CROSSOVER}{CRUDE} using within_person(covariance = model)", data), "se")
    assert column(analyse(CROSSOVER + CRUDE, data), "se") ** 2 == pytest.approx(others**2 + usual**2 * 13 / 14)


@pytest.mark.parametrize("estimator", ["ipw", "ipw(propensity = mean)", "gformula(outcome = mean)"])
def test_every_estimator_takes_out_the_periods(estimator):
    rng, (person, period) = np.random.default_rng(0), np.divmod(np.arange(400), 2)
    data = pd.DataFrame({"id": person, "period": period, "A": (period + (person < 60)) % 2})
    data["Y"] = 5 * period + rng.normal(size=400)
    found, wanted = (numbers(analyse(f"{CROSSOVER}{CRUDE} using {each}", data)) for each in (estimator, "aipw"))
    assert found == pytest.approx(wanted, rel=0.01)


def test_each_period_has_its_own_variance(wedge):
    found, wanted = (analyse(f"{WEDGE}variance_ratio(Y) ~ adjust() using {e}", wedge) for e in ("gformula", "aipw"))
    assert column(found) == pytest.approx(column(wanted))


def test_a_product_is_no_term_for_the_period(crossover):
    assert "by itself" in analyse(CROSSOVER + "conditional(Y) ~ model(A + X:period)", crossover).warnings[0]


def test_people_are_counted_by_sequence(crossover):
    results = run(CROSSOVER + "describe X\n" + CRUDE, crossover)
    record, people = results.to_dict(), results[0].rows._of_people
    assert record["baseline"]["arms"] == {"1 then 0": 8, "0 then 1": 4}
    assert (people.read, people.analysed) == (12, {"1 then 0": 7, "0 then 1": 4})
    assert people.excluded_by_arm["1 then 0"] == {"the person's only period": 1}
    first = record["analyses"][0]["sequences"]["sequences"][0]
    assert first == {"arms": ["1", "0"], "allocated": 8, "analysed": 7, "rows": [7, 7], "clusters": []}


def test_the_written_plan_goes_by_sequence_as_the_report_does(tmp_path):
    (tmp_path / "plan.cdsl").write_text(CROSSOVER + "describe X\n" + CRUDE, encoding="utf-8")
    causaldsl.sap(tmp_path / "plan.cdsl", tmp_path / "plan.md")
    text = (tmp_path / "plan.md").read_text(encoding="utf-8")
    assert "numbers in each sequence" in text and "by sequence and overall" in text and "| Sequence 1 (n = xx)" in text


def test_a_blind_run_keeps_the_steps_and_moves_the_clusters(wedge):
    blind, seen = (run(WEDGE + CRUDE, wedge, blind=each)[0] for each in (True, False))
    assert [each.arms for each in blind.sequences.sequences] == [each.arms for each in seen.sequences.sequences]
    assert column(blind) != pytest.approx(column(seen))


def test_the_report_has_the_diagram_and_the_design_s_words(wedge, tmp_path):
    run(WEDGE + CRUDE, wedge).report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "The stepped wedge: each cluster" in page and "Pale: not analysed" in page and "does not go back" in page


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.assign(A=d.A.mask((d.ward == 0) & (d.period == 3), 0)), r"`ward` 0 goes back.*\(row \d+\)"),
        (lambda d: d.assign(A=d.A.mask(d.index == 1, 1)), "has two arms in `period` 0, in row"),
        (lambda d: d.assign(period=d.period.map(dict(enumerate("abcd")))), "have no order"),
        (lambda d: d.assign(A=d.ward % 2), "nothing crosses over"),
        (lambda d: d.assign(A=1 * (d.period > 1)), "cannot be told from the periods"),
    ],
)
def test_a_table_that_is_no_wedge(wedge, change, message):
    with pytest.raises(causaldsl.CausalDSLError, match=message):
        run(WEDGE + CRUDE, change(wedge))


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ("design stepped_wedge(period = period)\n" + CRUDE, "names none"),
        ("design crossover(person = id, period = A * 0)\n" + CRUDE, "more than once in .* in row 1 and row 2"),
        (CROSSOVER + "cluster period\n" + CRUDE, "in more than one cluster"),
        (CROSSOVER + "regression(Y) ~ model(A)", "take time for treatment"),
        (CROSSOVER + "weights exp(X)\n" + CRUDE, "weights differ"),
        (CROSSOVER + "geometric_mean_ratio(X) ~ adjust()", "values above 0"),
        (CROSSOVER + "missing(outcome = drop)\n" + CRUDE + " sensitivity attrition", "time for attrition"),
        (
            CROSSOVER + "rmst_difference(event(Y, X > 0), until = 1) ~ adjust() using gformula(outcome = kaplan_meier)",
            "one curve for all periods",
        ),
        (CROSSOVER + "let k = 2 + 0 * X\nweights k (kind = frequency)\n" + CRUDE, "stands for several people"),
        (CROSSOVER + "weights id + 1\n" + CRUDE + " using within_person(covariance = model)", "cannot allow"),
        ("design randomized\n" + CRUDE + " using within_person", "each arm in turn"),
    ],
)
def test_refusals(crossover, plan, message):
    with pytest.raises(causaldsl.CausalDSLError, match=message):
        run(plan, crossover)


def scenario(plan):
    compiled = causaldsl.compile(plan)._compiled
    return compiled, resolve_scenario(compiled.scenarios[0])


def test_a_scenario_s_size_counts_people():
    lines = "scenario s\n id, period ~ periods(3)\n site ~ clusters(2)\n step ~ periods(2, within = site)\n A = 1"
    table = Drawing(scenario(f"{CRUDE}\n{lines}")[1], 4, 0).table()
    drawn = np.array([table.column(each).values for each in ("site", "step", "id", "period")]).T
    assert drawn.tolist() == [[1 + j // 2, 1 + j % 2, 1 + j, k] for j in range(4) for k in (1, 2, 3)]


def test_a_cluster_s_own_odds_ratio_is_not_the_population_s():
    lines = """scenario s
    site ~ clusters(10)
    A ~ bernoulli(0.5)
    unobserved U ~ normal(0, 2) per site
    D ~ bernoulli(expit(U + A))"""
    own = "a: conditional(D, family = logistic) ~ model(A + (1 | site))"
    average = "b: conditional(D, family = logistic, correlation = independence) ~ model(A) cluster site"
    mixed, gee = batch_values(*scenario(f"design randomized\n{own}\n{average}\n{lines}"), 100, 0)
    assert (mixed[0][-1], gee[0][-1]) == pytest.approx((1, 0.6), abs=0.08)
