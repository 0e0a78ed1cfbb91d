"""Where the protocols' methods meet imputation, simulation, designs and the documents."""

import numpy as np
import pytest
from protocols import PANEL, TIMES, mediated, panel, sustained
from scipy.stats import norm
from support import analyse, run

import causaldsl

LEE = "design randomized\nmissing(outcome = {})\nate(Y) ~ adjust(X) sensitivity attrition"


def test_lee_s_bounds_use_no_imputed_outcome():
    data = mediated()
    data.loc[(data.A == 0) & (data.M < 0), "Y"] = np.nan
    dropped, imputed = (analyse(LEE.format(rule), data).sensitivity for rule in ("drop", "impute"))
    assert imputed == dropped and imputed[0].upper > imputed[0].lower + 0.5


def test_a_simulation_gives_the_true_bounds_and_the_coverage_of_their_interval():
    scenario = """
scenario lost
    A ~ bernoulli(0.5)
    X ~ normal(0, 1)
    unobserved Leaves ~ bernoulli(0.4 - 0.3 * A)
    Y ~ normal(A, 1)
    Y = if(Leaves == 1, missing, Y)
"""
    found = causaldsl.simulate(LEE.format("drop") + scenario, n=300, reps=10, jobs=1).to_dict()
    _, lower, upper, effect = found["estimates"]
    reach = norm.pdf(norm.ppf(2 / 3)) / (2 / 3)
    assert [row["truth"] for row in (lower, upper, effect)] == pytest.approx([1 - reach, 1 + reach, 1], abs=0.01)
    assert all(abs(row["bias"]) < 4 * row["bias_mcse"] for row in (lower, upper))
    assert (effect["mean"], effect["coverage"], effect["draws"]) == (None, 1, 10) and not found["warnings"]


def test_the_g_formula_warns_of_a_regime_that_stops_a_treatment_which_no_one_stops():
    data = sustained(1000)
    data["A2"] = np.maximum(data.A1, data.A2)
    plan = TIMES + "regime_effect(Y, treated = {}) ~ adjust() using gformula"
    assert "POOR OVERLAP" in analyse(plan.format("(1, L2 > -1)"), data).warnings[0]
    assert not analyse(plan.format("always"), data).warnings


def test_a_natural_effect_warns_of_strata_that_it_ignores_and_not_of_chances_that_it_allows_for():
    data = mediated(400).assign(A=np.arange(400) % 2, B=np.arange(400) // 200)
    plan = "design randomized(strata = B)\nnatural_direct(Y, M) ~ adjust({})"
    assert "ignores the strata" in str(run(plan.format("X"), data).warnings)
    assert "ignores the strata" not in str(run(plan.format("factor(B)"), data).warnings)
    data = mediated(400).assign(P=lambda rows: 1 / (1 + np.exp(-0.4 * rows.X)))
    assert "allocation" not in str(analyse("design randomized(p = P)\nnatural_direct(Y, M) ~ adjust()", data).warnings)


def test_a_panel_is_described_by_its_units_in_their_first_period(tmp_path):
    data = panel().assign(Z=lambda rows: rows.X + rows.year).sample(frac=1, random_state=1)
    results, first = run(PANEL + "did(Y) ~ adjust(Z)", data), data[data.year == 1].groupby("start").Z
    table, names = results.to_dict()["baseline"], {2: "Cohort 2", 3: "Cohort 3", 4: "Cohort 4", 99: "Never treated"}
    assert table["arms"] == first.size().rename(names).to_dict()
    means = {each["arm"]: each["mean"] for each in table["variables"][0]["arms"] if each["arm"]}
    assert means == pytest.approx(first.mean().rename(names).to_dict())
    results.report(tmp_path / "report.html")
    assert "participant" not in (str(results) + (tmp_path / "report.html").read_text()).lower()
    many = run(PANEL + "did(Y) ~ adjust(X)", panel(periods=7)).to_dict()["baseline"]
    assert list(many["arms"]) == ["Never treated", "Ever treated"]


def test_homogeneity_compares_a_panel_s_cohorts():
    result = analyse(PANEL + "did(Y, over = cohort) ~ adjust(X) test homogeneity", panel(600))
    assert result.tests[0].df == 2 and result.tests[0].p_value < 0.01


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("did(Y, over = event_time) ~ adjust() by V test homogeneity", "times before treatment"),
        ("did(Y, over = cohort) ~ adjust() by V test homogeneity", "cohorts as well as groups"),
        ("weights w (kind = frequency)\ndid(Y) ~ adjust()", "cannot stand for several units"),
    ],
)
def test_what_a_panel_refuses(text, words):
    with pytest.raises(causaldsl.CausalDSLError, match=words):
        causaldsl.compile(PANEL + text)


def test_a_regime_s_small_risk_has_an_interval_above_0():
    data = sustained(600).assign(Y=lambda rows: 1 * (rows.index % 75 == 0))
    result = analyse(TIMES + "regime_effect(Y) ~ adjust() using ipw", data)
    treated, control = result.arm_estimates
    assert treated.estimate - control.estimate == pytest.approx(result.estimates[0].estimate)
    assert all(0 < each.lower < each.estimate < 2 * each.se for each in (treated, control))
