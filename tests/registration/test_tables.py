"""Several tables, from the plan to the lock and back."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import analyse, confounded, run

import causaldsl
from causaldsl._cli.main import main

PLAN = """
data "people.csv"
table labs "labs.csv" (missing = -9)
main: ate(Y1) ~ adjust(X)
lab: ate(value) ~ adjust(X)
    from labs
    treatment arm
    population week == 4
    missing(outcome = drop)
"""
PEOPLE = confounded(80)
LABS = confounded(120, 2).rename(columns={"Y2": "value", "A": "arm"})
LABS = LABS.assign(week=[2, 4] * 60, X3=LABS.Y1, value=LABS.value.mask(LABS.index < 6, -9))


@pytest.fixture
def files(tmp_path):
    PEOPLE.to_csv(tmp_path / "people.csv", index=False)
    LABS.to_csv(tmp_path / "labs.csv", index=False)
    return tmp_path / "people.csv", tmp_path / "labs.csv"


def test_each_analysis_reads_its_table_and_accounts_for_its_rows():
    results = run(
        PLAN + "back: like(lab) from data treatment A", PEOPLE.assign(week=4, value=PEOPLE.Y1), tables={"labs": LABS}
    )
    alone = analyse("treatment arm\nate(value) ~ adjust(X)", LABS[(LABS.week == 4) & (LABS.value != -9)])
    rows = results["lab"].rows
    assert results["lab"].estimates == alone.estimates
    assert (rows.table, rows.read, rows.excluded) == ("labs", 120, {"outside the population": 60, "missing outcome": 3})
    assert (results["main"].columns["X"], results["lab"].columns["X"]) == (("X1", "X2"), ("X1", "X2", "X3"))
    assert results["back"].estimates[0].estimate == results["main"].estimates[0].estimate
    assert (results.to_dict()["data"]["rows"], results.to_dict()["tables"]["labs"]["rows"]) == (80, 120)
    assert "120 read from the table labs" in repr(results)


def test_a_table_that_nothing_reads_is_not_opened(study, files):
    text = PLAN.replace("main:", 'table spare "absent.csv"\n#').replace("people.csv", "absent.csv")
    study.freeze(text, "--table", f"labs={files[1]}")
    result = study.result()
    assert "`spare`, so it is not opened" in study.err and "main table was not opened" in study.err
    assert result["data"] == result["tables"]["labs"]


@pytest.mark.parametrize(
    ("text", "tables", "cause"),
    [
        (PLAN, {"lab": LABS}, "did you mean `labs`"),
        (PLAN, {"data": LABS}, "--data"),
        (PLAN, [LABS], "must be a dict"),
        (PLAN, {"labs": PEOPLE}, "no column named `arm` in the data frame `labs`"),
        (PLAN.replace("labs.csv", ""), {}, "--table labs=FILE"),
        (PLAN.replace("from labs", "from lbs"), {}, "no table named `lbs`"),
        (PLAN + 'table labs "x.csv"', {}, "already set"),
        (PLAN + 'table data "x.csv"', {}, "name of the main table"),
        (PLAN + "from labs", {}, "belongs to an analysis"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_bad_use_is_explained(text, tables, cause):
    with pytest.raises(causaldsl.CausalDSLError, match=cause):
        run(text, PEOPLE, tables=tables)


def test_check_takes_the_tables_that_exist(study, files):
    study.plan.write_text(PLAN)
    assert study.command("check") == 0 and "80 rows of `data` and 120 rows of `labs`" in study.out
    files[0].unlink()
    assert study.command("explain") == 0 and "120 read from labs" in study.out
    assert "people.csv does not exist" in study.err
    assert study.command("check", "--table", "labs") == 2 and "NAME=FILE" in study.err


def test_a_lock_fixes_each_table_s_columns(study, files, tmp_path):
    study.freeze(PLAN, "--data", files[0])
    assert "--table labs=FILE" in study.err
    assert study.command("amend", "--reason", "columns", "--table", f"labs={files[1]}") == 0
    assert study.labels("--locked") == ["pre-specified"] * 2
    LABS.drop(columns="X3").to_csv(other := tmp_path / "other.csv", index=False)
    assert study.labels("--table", f"labs={other}") == ["pre-specified", "unregistered"]
    assert "in the table `labs`, `X` stands for" in study.err
    assert study.command("run", "--locked", "--table", f"labs={other}") != 0
    assert study.command("sap") == 0 and "X1, X2 and X3" in study.out and "missing = -9" in study.out


def test_a_result_is_reproduced_only_from_the_same_tables(study, files, tmp_path):
    study.freeze(PLAN)
    result, report = tmp_path / "result.json", tmp_path / "report.html"
    assert study.call("run", study.lock, "--out", result, "--report", report) == 0
    assert json.loads(result.read_text())["tables"]["labs"]["sha256"] in report.read_text(encoding="utf-8")
    moved = files[1].rename(tmp_path / "moved.csv")
    command = "reproduce", result, "--lock", study.lock, "--table", f"labs={moved}"
    assert study.call(*command) == 0 and "table labs: moved.csv has the published SHA-256" in study.out
    LABS.assign(D=0).to_csv(moved, index=False)
    assert study.call(*command) == 1 and "not the published one" in study.out


def test_no_output_replaces_a_table(study, files, tmp_path):
    study.plan.write_text(PLAN)
    (given := tmp_path / "given.csv").write_bytes(before := files[1].read_bytes())
    for command in (
        ("run", "--out", files[1]),
        ("run", "--table", f"labs={given}", "--out", given),
        ("sap", "--format", "markdown", "--out", files[1]),
        ("simulate", "--n", 50, "--out", files[1]),
    ):
        assert study.command(*command, "--force") == 2 and "already an input" in study.err
    assert files[1].read_bytes() == given.read_bytes() == before


def test_a_simulation_draws_one_table_for_all(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr("causaldsl._simulate.truth.BATCH", 500)
    draws = [
        "X ~ normal(0, 1)",
        "A, arm ~ bernoulli(0.5)",
        "week = 4",
        "Y1 ~ normal(A, 1)",
        "value ~ normal(3 * arm, 1)",
    ]
    simulation = causaldsl.simulate(PLAN + "\n    ".join(["scenario s", *draws]), n=50, reps=2)
    assert [each["truth"] for each in simulation.to_dict()["estimates"]] == pytest.approx([1, 3])
    assert "draws one table" in " ".join(simulation.warnings)


def test_a_file_in_the_home_folder_is_found_from_a_plan_elsewhere(tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    PEOPLE.to_csv(tmp_path / "people.csv", index=False)
    plan = tmp_path / "plans" / "x.cdsl"
    plan.parent.mkdir()
    plan.write_text('data "~/people.csv"\nate(Y1) ~ adjust(X)\n')
    assert causaldsl.run(plan)[0].n == len(PEOPLE)


def test_results_take_a_numpy_position_and_a_slice():
    results = run("a: ate(Y1) ~ adjust()\nb: ate(Y2) ~ adjust()", PEOPLE)
    assert results[np.argmax([0, 1])].name == "b"
    assert [each.name for each in results[:1]] == ["a"]


def test_a_compiled_plan_finds_its_lock_and_data_from_another_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PEOPLE.to_csv("people.csv", index=False)
    Path("x.cdsl").write_text('data "people.csv"\nate(Y1) ~ adjust(X)\n')
    assert main(["freeze", "x.cdsl"]) == 0
    plan = causaldsl.compile(Path("x.cdsl"))
    monkeypatch.chdir(tmp_path.parent)
    assert plan.run()[0].registration == "pre-specified"
