"""The commands and the Python interface, as a user meets them."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import SHARED, column, confounded, needs_shared, run

import causaldsl
from causaldsl._cli.main import main

FRAME = confounded(200)
PLAN = "scaled_mean(Y1..Y2 | control) ~ adjust(X) test homogeneity"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("sub").mkdir()
    FRAME.to_csv("sub/study.csv", index=False)
    Path("sub/study.cdsl").write_text(f'data "study.csv"\n{PLAN}\n')


def test_json_has_the_promised_keys_and_matches_python(capsys):
    assert main(["run", "sub/study.cdsl", "--format", "json"]) == 0
    result = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    analysis = result["analyses"][0]
    assert (
        result["format"] == 1
        and result["data"]["rows"] == 200
        and len(result["plan"]["digest"]) == len(result["data"]["sha256"]) == 64
    )
    assert {
        "name",
        "estimand",
        "estimator",
        "inference",
        "n",
        "warnings",
        "error",
        "estimates",
        "summaries",
        "tests",
    } <= analysis.keys()
    assert {
        "outcome",
        "group",
        "arm",
        "estimate",
        "se",
        "lower",
        "upper",
        "simultaneous_lower",
        "simultaneous_upper",
        "p_value",
    } <= analysis["estimates"][0].keys()
    assert {"name", "statistic", "df", "p_value"} <= analysis["tests"][0].keys()
    frame = causaldsl.run(PLAN, data=FRAME).to_frame()
    assert analysis["estimates"][0].keys() <= set(frame.columns)
    np.testing.assert_allclose(frame.se, [row["se"] for row in analysis["estimates"]])


def test_a_failed_analysis_exits_1_and_the_others_stand(capsys):
    plans = ["-e", "good: ate(Y1) ~ adjust(X)", "-e", "bad: ate(Y1) ~ adjust(X) using aipw(folds = 500)"]
    assert main(["run", *plans, "--data", "sub/study.csv", "--format", "json"]) == 1
    output = capsys.readouterr()
    good, bad = json.loads(output.out)["analyses"]
    assert good["estimates"] and "too few for 500 folds" in bad["error"] and "error: bad:" in output.err
    with pytest.warns(UserWarning, match="`bad` failed"):
        causaldsl.run("\n".join(plans[1::2]), FRAME)


@pytest.mark.parametrize(
    "arguments",
    [
        [],
        ["run"],
        ["run", "nowhere.cdsl"],
        ["run", "sub"],
        ["run", "-e", PLAN],
        ["run", "-e", PLAN, "--data", "none.csv"],
        ["run", "sub/study.csv"],
        ["run", "sub/study.cdsl", "-e", PLAN],
        ["run", "sub/study.cdsl", "--jobs", "-5"],
        ["run", "sub/study.cdsl", "--out", "no/such.csv"],
        ["example", "nhanes3"],
    ],
)
def test_bad_usage_exits_2_with_a_message(arguments, capsys):
    assert main(arguments) == 2
    output = capsys.readouterr()
    assert "error" in output.err and not output.out


def test_no_file_is_overwritten_in_silence():
    assert main(["run", "sub/study.cdsl", "--out", "r.json"]) == 0
    assert json.loads(Path("r.json").read_text())["format"] == 1
    assert main(["run", "sub/study.cdsl", "--out", "r.json", "--format", "csv"]) == 2
    assert main(["run", "sub/study.cdsl", "--out", "r.json", "--format", "csv", "--force"]) == 0
    before = Path("sub/study.csv").read_bytes()
    assert main(["run", "sub/study.cdsl", "--out", "sub/study.csv", "--force"]) == 2
    assert Path("sub/study.csv").read_bytes() == before


def test_explain_is_a_plan_with_the_same_digest_and_names_shared_fits(capsys):
    text = f"a: {PLAN}\nb: ate(Y1) ~ adjust(X) using tmle"
    assert main(["explain", "-e", text, "--data", "sub/study.csv"]) == 0
    output = capsys.readouterr().out
    assert causaldsl.compile(output) == causaldsl.compile(text)
    assert "clip = 0.01" in output and output.count("(shared with a)") == 2


@pytest.mark.parametrize(
    "arguments", [["--help"], ["check", "-e", PLAN + " using tmle(outcome = ensemble)"], ["plugins"]]
)
def test_light_commands_load_no_numerical_library(arguments):
    code = f"import sys; from causaldsl._cli.main import main; assert main({arguments!r}) == 0; assert 'numpy' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0


def test_data_on_standard_input():
    command = [sys.executable, "-m", "causaldsl", "run", "-e", PLAN, "--data", "-", "--format", "json"]
    done = subprocess.run(command, input=Path("sub/study.csv").read_bytes(), capture_output=True, check=True)
    assert json.loads(done.stdout)["analyses"][0]["n"] == 200


@pytest.mark.parametrize("name", ["trial", pytest.param("chosen_outcome", marks=pytest.mark.slow), "visits", "nhefs"])
def test_each_example_runs(name, capsys):
    if name == "nhefs":
        pytest.importorskip("causaldata")
    assert main(["example", name, "new"]) == 0
    assert main(["run", f"new/{name}.cdsl"]) == 0
    assert ("mmrm" if name == "visits" else "homogeneity") in capsys.readouterr().out
    assert main(["example", name, "new"]) == 2


def test_python_interface():
    plan = causaldsl.compile(Path("sub/study.cdsl"))
    with pytest.raises(AttributeError):
        plan.analyses[0].estimand.name = "other"
    results = plan.run()
    analysis = results["scaled_mean"]
    assert "scaled_mean" in results and analysis in results and "scaled" not in results
    np.testing.assert_allclose(np.cov(analysis.influence.T) / 200, analysis.covariance)
    assert "homogeneity" in repr(results) and "<table" in results._repr_html_() and "scaled_mean" in results.plot()
    with pytest.raises(KeyError, match="did you mean"):
        results["scaled"]
    with pytest.raises(causaldsl.CausalDSLError, match="Path"):
        causaldsl.run("sub/study.cdsl")


@pytest.mark.parametrize(("library", "maker"), [("polars", "DataFrame"), ("pyarrow", "table")])
def test_other_tables(library, maker):
    table = getattr(pytest.importorskip(library), maker)(FRAME.to_dict("list"))
    plan = "ate(Y1) ~ adjust(X, site)"
    np.testing.assert_allclose(column(run(plan, table)[0]), column(run(plan, FRAME)[0]))


@needs_shared
def test_a_full_plan_on_the_periodontal_trial():
    plan = """
        treatment Group (treated = "T", control = "C")
        design randomized(p = 0.5, strata = Clinic)
        population Age >= 18
        missing(outcome = weight, covariate = indicator)
        let X = Clinic, Age, Black, BL.PD.avg, spline(BMI, df = 4)
        let preterm = GA.at.outcome < 259
        scaled_mean(V5.PD.avg, `V5..BOP`, V5.GE) ~ adjust(X)
            using tmle(outcome = ensemble(glm, forest(trees = 10)), folds = 5) test homogeneity, pairwise
        risk_ratio(preterm) ~ adjust(X) within(young: Age < 25, black: Black == "Yes", deep: BL.PD.avg > 3) using itmle
    """
    gums, birth = run(plan, SHARED / "data" / "opt.csv")
    assert (column(gums, "upper") < -0.4).all() and gums.tests[0].p_value < 1e-6
    assert (column(birth, "lower") < 1).all() and (column(birth, "upper") > 1).all()


def test_what_a_library_prints_stays_out_of_the_results(capfd, monkeypatch):
    from causaldsl import _execution

    bind = _execution.bind
    monkeypatch.setattr(
        _execution, "bind", lambda *arguments: print("chatter") or os.write(1, b"noise") and bind(*arguments)
    )
    assert main(["run", "sub/study.cdsl", "--format", "json"]) == 0
    output = capfd.readouterr()
    assert json.loads(output.out)["format"] == 1 and "chatter" in output.err and "noise" in output.err
