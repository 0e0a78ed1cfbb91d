"""A primitive, tests and names from other packages."""

import importlib.util
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support import ROOT, analyse, column, confounded, run

import causaldsl
from causaldsl import testing
from causaldsl._cli.main import main
from causaldsl._plugins.registry import installed
from causaldsl.kit import Quantity, TestResult

spec = importlib.util.spec_from_file_location(
    "trimmed", ROOT / "plugins" / "causaldsl-trimmed" / "causaldsl_trimmed.py"
)
trimmed = importlib.util.module_from_spec(spec)
spec.loader.exec_module(trimmed)
TRIMMED = trimmed.causaldsl_primitives()["trimmed_mean"]
FRAME = confounded(400).assign(school=np.arange(400) // 5)


@pytest.fixture
def install(install):
    install("primitive", trimmed.causaldsl_primitives())
    install("estimand", trimmed.causaldsl_estimands())
    return install


def test_the_trimmed_mean_by_group_is_scipys(install):
    frame = FRAME.assign(A=np.arange(400) % 2, V=np.arange(400) // 200)
    result = analyse("design randomized\ntrimmed_mean(Y2 | treated, trim = 0.2) ~ adjust() by V", frame)
    assert column(result) == pytest.approx(frame[frame.A == 1].groupby("V").Y2.apply(stats.trim_mean, 0.2).tolist())


def test_it_allows_for_clusters(install):
    plan, copies = "trimmed_effect(Y2) ~ adjust(X) inference influence", FRAME.loc[FRAME.index.repeat(3)]
    once, clustered = analyse(plan, FRAME), analyse("cluster person\n" + plan, copies.assign(person=copies.index))
    assert column(clustered, "se") == pytest.approx(column(once, "se"), rel=0.01)


def test_it_is_simulated_frozen_and_written_out(install, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("causaldsl._simulate.truth.BATCH", 5000)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    text = "design randomized\ntrimmed_effect(Y, trim = 0.2) ~ adjust()\nscenario s\n  A ~ bernoulli(0.5)\n  Y ~ normal(A, 1 + A)\n"
    row = causaldsl.simulate(text, n=100, reps=40).to_frame().iloc[0]
    assert row.truth == pytest.approx(1, abs=0.03) and row.coverage > 0.85
    (plan := tmp_path / "p.cdsl").write_text(text)
    assert main(["freeze", str(plan)]) == main(["sap", str(plan)]) == 0
    assert "T(0.2)[Y(1)] - T(0.2)[Y(0)]" in capsys.readouterr().out
    assert "primitive trimmed_mean" in plan.with_suffix(".lock").read_text()


def test_the_checks_pass_what_is_right(install):
    testing.check_primitive(TRIMMED, trim=0.2)
    testing.check_estimand("trimmed_effect")
    testing.check_test("cmh")


@pytest.mark.parametrize(
    ("check", "faulty", "said"),
    [
        (testing.check_primitive, replace(TRIMMED, truth=lambda values, mass, trim: mass @ values), "its `truth`"),
        (
            testing.check_primitive,
            replace(TRIMMED, estimate=lambda y, group, trim: Quantity(1.0)),
            "no influence values",
        ),
        (testing.check_estimand, "estimand fold(Y) = mean(Y | treated) / mean(Y | control) with(null = 0)", "`null`"),
        (testing.check_test, causaldsl.Test(lambda e: TestResult(p_value=e.wald().p_value / 6), sides=2), "its level"),
    ],
)
def test_the_checks_find_what_is_wrong(check, faulty, said):
    with pytest.raises(AssertionError, match=said):
        check(faulty)


def test_a_test_can_read_rows(install):
    def welch(rows):
        return TestResult(p_value=stats.ttest_ind(rows.y[rows.arm == 1], rows.y[rows.arm == 0], equal_var=False).pvalue)

    install("test", {"welch": causaldsl.Test(welch, reads="rows")})
    tests = analyse("design randomized\nate(Y1, Y2) ~ adjust() test welch", FRAME).tests
    wanted = stats.ttest_ind(FRAME.Y2[FRAME.A == 1], FRAME.Y2[FRAME.A == 0], equal_var=False).pvalue
    assert (tests[1].outcome, tests[1].p_value) == ("Y2", pytest.approx(wanted))
    with pytest.raises(causaldsl.CausalDSLError, match="cannot allow for clusters"):
        causaldsl.compile("design randomized\ncluster school\nate(Y1) ~ adjust() test welch")


@pytest.mark.parametrize(
    ("test", "factor"),
    [
        (lambda e: e.one_sided(0, greater=True), 2),
        (lambda e: TestResult(p_value=stats.norm.sf(e.values[0] / e.covariance[0, 0] ** 0.5)), 2),
        (lambda e: TestResult(p_value=2 * min(e.one_sided(0, side)[0].p_value for side in (True, False))), 1),
    ],
)
def test_any_one_sided_test_is_doubled_in_a_family(install, test, factor):
    install("test", {"own": causaldsl.Test(test)})
    plan = "a: ate(D) ~ adjust(X) test own\nb: ate(Y1) ~ adjust(X)\nmultiplicity sequence(a, b)"
    member = run(plan, FRAME).to_dict()["multiplicity"][0]["members"][0]
    assert member["adjusted_p_value"] == pytest.approx(factor * member["p_value"])


def test_an_estimator_that_ignores_the_weights_is_not_taken_as_doubly_robust(install):
    def plug_in(task):
        return [task.average(task.target * task.prediction, group) for group in task.groups]

    install("estimator", {"plug_in": causaldsl.Estimator(plug_in)})
    found, wanted = (
        analyse(f"ate(Y2) ~ adjust(X) using {each} inference influence", FRAME) for each in ("plug_in", "gformula")
    )
    assert column(found, "se") == pytest.approx(column(wanted, "se"))
    assert "inference bootstrap" in run("ate(Y2) ~ adjust(X) using plug_in(outcome = ridge)", FRAME)[0].error


@pytest.mark.parametrize("per", [2, 2.0])
def test_an_average_may_be_per_any_number(install, per):
    def doubled(task):
        return [task.average(2 * task.prediction, group, per=per) for group in task.groups]

    install("estimator", {"doubled": causaldsl.Estimator(doubled, nuisances=("outcome",))})
    found, wanted = (analyse(f"ate(Y2) ~ adjust(X) using {each}", FRAME) for each in ("doubled", "gformula"))
    assert column(found) == pytest.approx(column(wanted))
    assert column(found, "se") == pytest.approx(column(wanted, "se"))


def test_a_newer_built_in_gives_way_to_a_plan_and_to_a_third_party(install):
    install(
        "estimand", {"newer": "estimand newer(Y) = 2 * ate(Y)", "newest": "estimand newest(Y) = newer(Y)"}, "causaldsl"
    )
    ate = column(analyse("ate(Y1) ~ adjust()", FRAME))
    assert column(analyse("estimand newer(Y) = 3 * ate(Y)\nnewer(Y1) ~ adjust()", FRAME)) == pytest.approx(3 * ate)
    install("estimand", {"newer": "estimand newer(Y) = 4 * ate(Y)"})
    assert column(analyse("newer(Y1) ~ adjust()", FRAME)) == pytest.approx(4 * ate)
    assert column(analyse("newest(Y1) ~ adjust()", FRAME)) == pytest.approx(2 * ate)


def test_an_estimator_keeps_its_own_option_named_censoring(install):
    aipw, received = installed().estimator("aipw"), set()

    def mean(task, censoring):
        received.add(censoring)
        return aipw.mean(task)

    install("estimator", {"mine": causaldsl.Estimator(mean, options={"censoring": causaldsl.Option("number", 0.5)})})
    found = analyse("ate(Y1) ~ adjust(X) using mine(censoring = 0.2)", FRAME)
    assert column(found) == pytest.approx(column(analyse("ate(Y1) ~ adjust(X)", FRAME)))
    assert received == {0.2}
