"""Superiority, equivalence, geometric means and single-arm studies, against SciPy."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import analyse, confounded, run

import causaldsl
from causaldsl._cli.main import main

FRAME = confounded(120).assign(AUC=lambda frame: np.exp(frame.Y1 / 4))
MODEL = "design randomized\nconditional(Y1) ~ model(A)"


def t_test(value, alternative):
    treated, control = (FRAME.Y1[arm == FRAME.A] for arm in (1, 0))
    return stats.ttest_ind(treated - value, control, alternative=alternative).pvalue


@pytest.mark.parametrize(
    ("options", "value", "side"),
    [("higher", 0, "greater"), ("lower", 0, "less"), ("higher, null = 1.2", 1.2, "greater")],
)
def test_superiority_is_the_one_sided_t_test(options, value, side):
    (test,) = analyse(f"{MODEL} test superiority(better = {options})", FRAME).tests
    assert (test.p_value, test.sides) == (pytest.approx(t_test(value, side)), 1)


@pytest.mark.parametrize(("options", "lower", "upper"), [("margin = 2", -2, 2), ("lower = 1, upper = 3", 1, 3)])
def test_equivalence_takes_the_larger_p_value(options, lower, upper):
    (test,) = analyse(f"{MODEL} test equivalence({options})", FRAME).tests
    assert test.p_value == pytest.approx(max(t_test(lower, "greater"), t_test(upper, "less")))


def test_a_ratio_of_geometric_means_is_a_difference_of_logarithms():
    limits = np.log(1.6)
    ratio, logs = run(
        f"geometric_mean_ratio(AUC) ~ adjust(X) test equivalence(margin = 1.6)\n"
        f"ate(log(AUC)) ~ adjust(X) test equivalence(margin = {limits})",
        FRAME,
    )
    for key in ("estimate", "lower", "upper"):
        assert np.log(getattr(ratio.estimates[0], key)) == pytest.approx(getattr(logs.estimates[0], key))
    assert ratio.tests[0].p_value == pytest.approx(logs.tests[0].p_value)


@pytest.mark.parametrize("events", [0, 3, 8, 14, 40])
@pytest.mark.parametrize(("better", "side"), [("higher", "greater"), ("lower", "less")])
def test_a_single_risk_is_exact(events, better, side):
    plan = f"design single_arm\nmean(R) ~ adjust() test superiority(better = {better}, null = 0.2)"
    result = analyse(plan, pd.DataFrame({"R": np.arange(40) < events}))
    row = result.estimates[0]
    assert (row.lower, row.upper) == pytest.approx(tuple(stats.binomtest(events, 40).proportion_ci()), abs=1e-9)
    assert result.tests[0].p_value == pytest.approx(stats.binomtest(events, 40, 0.2, side).pvalue)
    assert result.inference == "exact"


def test_a_single_mean_and_a_single_curve():
    plan = "design single_arm\nmean(Y1) ~ adjust() test superiority(better = higher, null = 0.5)\n"
    mean, survival = run(plan + "survival(event(AUC, D), at = 1.2) ~ adjust()", FRAME.drop(columns="A"))
    assert mean.tests[0].p_value == pytest.approx(stats.ttest_1samp(FRAME.Y1, 0.5, alternative="greater").pvalue)
    curve = stats.ecdf(stats.CensoredData.right_censored(FRAME.AUC, FRAME.D == 0)).sf
    assert survival.estimates[0].estimate == pytest.approx(curve.evaluate(1.2))


def test_every_command_takes_a_single_arm(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    FRAME.drop(columns="A").to_csv("d.csv", index=False)
    (tmp_path / "p.cdsl").write_text(
        'data "d.csv"\ndesign single_arm\nmean(D) ~ adjust() test superiority(better = higher, null = 0.2)\n'
        "mean(Y1) ~ adjust(X1) by site\nscenario s\n    X1 ~ normal(0, 1)\n    Y1 ~ normal(X1, 1)\n"
        "    site ~ bernoulli(0.5)\n    D ~ bernoulli(0.4)\n"
    )
    for command in (["freeze"], ["sap"], ["explain"], ["run", "--locked", "--report", "r.html"]):
        assert main([command[0], "p.cdsl", *command[1:]]) == 0
    assert "control" not in capsys.readouterr().out.lower()
    assert main(["run", "p.cdsl", "--blind"]) == 2
    found = causaldsl.simulate(tmp_path / "p.cdsl", 40, 5, checkpoint=tmp_path / "draws").to_frame()
    assert found.truth[0] == pytest.approx(0.4, abs=0.003)


@pytest.mark.parametrize(
    ("plan", "says"),
    [
        ("design single_arm\nate(Y) ~ adjust()", "only one"),
        ("design single_arm\nconditional(Y) ~ model(X)", "only one"),
        ("design single_arm\ntreatment A\nmean(Y) ~ adjust()", "no treatment column"),
        ("mean(Y) ~ adjust() design single_arm", "every analysis"),
        ("design single_arm\nmean(Y) ~ adjust() test superiority(better = higher)", "no null value"),
        ("ate(Y) ~ adjust() test equivalence(lower = 1)", "needs its limits"),
        ("risk_ratio(Y) ~ adjust() test equivalence(lower = -0.2, upper = 0.2)", "has no log"),
        (
            "ate(Y) ~ adjust() test equivalence(margin = 1) missing(outcome = weight) sensitivity tipping",
            "rests on both",
        ),
    ],
)
def test_refusals(plan, says):
    with pytest.raises(causaldsl.CausalDSLError, match=says):
        causaldsl.compile(plan)
