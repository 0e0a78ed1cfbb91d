"""Which columns a plan's names stand for: in documents, and in the lock."""

import json
import re

import numpy as np
import pandas as pd
import pytest

PLAN = 'data "d.csv"\nmain: ate(pain) ~ adjust(baseline, site)\nother: ate(sleep) ~ adjust(age)\n'
FAMILIES = {"pain": "pain12", "baseline": "baseline1", "spare": "baseline2"}


@pytest.fixture
def table(tmp_path):
    """Writes the plan's table, with some columns replaced or renamed."""
    generator = np.random.default_rng(0)
    frame = pd.DataFrame(generator.normal(size=(90, 5)), columns=["pain", "baseline", "spare", "sleep", "age"])
    frame = frame.assign(A=generator.integers(2, size=90), site=generator.integers(1, 4, size=90))

    def write(names=None, **columns):
        frame.assign(**columns).rename(columns=names or {}).to_csv(tmp_path / "d.csv", index=False)
        return tmp_path / "d.csv"

    return write


def test_documents_name_the_real_columns(study, table, tmp_path):
    table(FAMILIES)
    study.plan.write_text(PLAN)
    assert study.command("run", "--report", tmp_path / "r.html") == 0
    assert "pain is pain12; baseline is baseline1, baseline2" in study.out
    paragraphs = re.findall(r"<p[ >].*?</p>", (tmp_path / "r.html").read_text(), re.DOTALL)
    methods = next(each for each in paragraphs if "augmented" in each)
    assert re.findall(r"pain\d*|baseline\d", methods)[:3] == ["pain12", "baseline1", "baseline2"]
    assert not re.search(r"\bpain\b", methods)
    main, other = study.result()["analyses"]
    assert (main["columns"], other["columns"]) == ({"pain": ["pain12"], "baseline": ["baseline1", "baseline2"]}, {})


def test_the_written_plan_names_the_columns_that_were_fixed(study, table):
    study.freeze(PLAN, "--data", table(FAMILIES))
    assert "baseline: baseline1 (number), baseline2 (number)" in study.out
    assert study.command("sap") == 0
    assert "pain12" in study.out and "baseline2" in study.out


def test_a_locked_run_warns_of_a_family_that_the_lock_did_not_fix(study, table):
    study.freeze(PLAN)
    table()
    assert study.result("--locked")["warnings"] == []
    data = table(FAMILIES)
    warnings = study.result("--locked")["warnings"]
    assert "does not fix which columns `pain` stands for; in this table they are `pain12`" in warnings[0]
    assert "`baseline1`, `baseline2`" in warnings[1]
    assert study.command("amend", "--reason", "the data have come", "--data", data) == 0
    assert study.result("--locked")["warnings"] == []
    assert study.labels() == ["pre-specified", "pre-specified"]


@pytest.mark.parametrize(
    ("before", "after", "columns", "said"),
    [
        ({}, {"pain": "pain12"}, {}, "`pain` stands for `pain12`, and was registered as `pain`"),
        (FAMILIES, {**FAMILIES, "spare": "unused"}, {}, "was registered as `baseline1`, `baseline2`"),
        (FAMILIES, FAMILIES, {"baseline3": np.arange(90)}, "stands for `baseline1`, `baseline2`, `baseline3`"),
        ({}, {}, {"site": ["north", "south", "west"] * 30}, "`site` changed from number to factor"),
    ],
)
def test_a_departure_from_fixed_columns_is_refused_until_it_is_recorded(study, table, before, after, columns, said):
    study.freeze(PLAN, "--data", table(before))
    assert study.labels("--locked") == ["pre-specified", "pre-specified"]
    data = table(after, **columns)
    for line in (("run", study.plan, "--locked"), ("run", study.lock)):
        assert (study.call(*line), study.out) == (1, "")
        assert said in study.err
    assert study.labels() == ["unregistered", "pre-specified"]
    assert study.command("amend", "--reason", "the table changed", "--data", data) == 0
    assert study.labels("--locked") == ["amended", "pre-specified"]


def test_an_amendment_without_data_keeps_the_columns_fixed(study, table):
    study.freeze(PLAN, "--data", table())
    study.amend("ate(sleep)", "att(sleep)")
    table(FAMILIES)
    assert study.command("run", "--locked") == 1


def test_freezing_needs_no_outcome_and_keeps_no_value(study, table):
    digest = study.freeze(PLAN, "--data", table(pain=None, sleep="sealed"))
    fixed = json.loads(study.lock.read_text())["entries"][0]["basis"]["tables"]["data"]
    assert fixed["kinds"] == dict.fromkeys(["A", "baseline", "site", "age"], "number")
    assert fixed["names"] == {name: [name] for name in [*fixed["kinds"], "pain", "sleep"]}
    table()
    assert study.labels("--locked") == ["pre-specified", "pre-specified"]
    study.lock.unlink()
    assert study.freeze(PLAN) == digest


def test_a_table_that_lacks_a_column_freezes_nothing(study, table):
    study.plan.write_text(PLAN)
    assert study.command("freeze", "--data", table({"site": "centre"})) == 2
    assert "no column named `site`" in study.err and not study.lock.exists()
