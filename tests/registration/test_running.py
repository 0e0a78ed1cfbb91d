"""What `run` does beside a lock."""

import io
import json
import socket

import numpy as np
import pandas as pd
import pytest

import causaldsl
from causaldsl import _execution
from causaldsl._language.choices import EstimatorChoice
from causaldsl._plugins.registry import installed

PLAN = 'data "d.csv"\nmain: ate(Y) ~ adjust(age)\nother: ate(Z) ~ adjust(age)\nlast: att(Y) ~ adjust(age)\n'


@pytest.fixture(autouse=True)
def data(tmp_path):
    generator = np.random.default_rng(0)
    frame = pd.DataFrame(generator.normal(size=(120, 3)), columns=["age", "Y", "Z"])
    frame.assign(A=generator.integers(2, size=120)).to_csv(tmp_path / "d.csv", index=False)


WIDER_CLIP = {**EstimatorChoice.declared(), "clip": causaldsl.Option("number", 0.49)}


def test_a_run_labels_its_analyses_and_locked_refuses_a_difference(study):
    study.freeze(PLAN)
    study.amend("ate(Z)", "att(Z)")
    assert study.command("run", "--locked") == 0
    study.edit("last:", "extra:")
    study.edit("att(Y)", "sd_difference(Y)")
    assert study.command("run", "--format", "json") == 0
    result = json.loads(study.out)
    assert [each["registration"] for each in result["analyses"]] == ["pre-specified", "amended", "unregistered"]
    assert result["registration"]["omitted"] == ["last"]
    assert (study.command("run", "--locked"), study.out) == (1, "")


def test_a_changed_default_leaves_a_frozen_plans_numbers_alone(study, monkeypatch):
    def estimate():
        return causaldsl.run(study.plan).to_frame()["estimate"].tolist()

    study.freeze(PLAN)
    frozen = estimate()
    monkeypatch.setattr(EstimatorChoice, "declared", lambda: WIDER_CLIP)
    assert estimate() == frozen
    study.lock.unlink()
    assert estimate() != frozen


def test_an_analysis_that_an_amendment_removed_stays_in_every_output(study):
    study.freeze(PLAN)
    study.amend("last:", "# last:")
    assert study.result()["registration"]["removed"] == [
        {"analysis": "last", "estimand": "att", "role": None, "amendment": 1}
    ]
    assert study.command("run") == 0 and "last (amendment 1)" in study.out
    assert study.command("run", "--format", "csv") == 0
    row = pd.read_csv(io.StringIO(study.out)).iloc[-1]
    assert list(row[["kind", "analysis", "detail"]]) == ["removed", "last", "removed by amendment 1: a reason"]
    study.amend("# last:", "last:")
    assert study.result()["registration"]["removed"] == []


def test_frames_carry_the_labels(study):
    study.freeze(PLAN)
    study.amend("ate(Z)", "att(Z)")
    results = causaldsl.run(study.plan)
    assert results.to_frame()["registration"].tolist() == ["pre-specified", "amended", "pre-specified"]
    assert results["other"].to_frame()["registration"].tolist() == ["amended"]


def test_a_lock_runs_its_own_plan_whatever_lies_beside_it(study):
    study.freeze(PLAN)
    digest = study.amend("ate(Z)", "att(Z)")
    expected = study.result("--locked")
    study.edit("adjust(age)", "adjust()")
    assert study.call("run", study.lock, "--format", "json") == 0
    assert json.loads(study.out) == expected
    study.plan.unlink()
    plan = causaldsl.compile(study.lock)
    assert (plan.digest, plan.run().to_dict()) == (digest, expected)
    assert study.call("check", study.lock) == 2 and "is a lock, not a plan" in study.err
    assert study.call("run", study.lock, "--out", study.lock, "--force") == 2


def test_a_lock_runs_with_its_frozen_defaults(study, monkeypatch):
    digest = study.freeze(PLAN)
    frozen = causaldsl.run(study.plan).to_frame()
    monkeypatch.setattr(EstimatorChoice, "declared", lambda: WIDER_CLIP)
    plan = causaldsl.compile(study.lock)
    results = plan.run()
    assert plan.digest == digest and "0.49" not in str(plan)
    assert results.to_frame().equals(frozen) and "the frozen one is used" in results.warnings[0]


def test_an_edited_lock_does_not_run(study):
    study.freeze(PLAN)
    study.lock.write_text(study.lock.read_text().replace("att(Y)", "ate(Y)"))
    assert (study.call("run", study.lock), study.out) == (1, "")
    assert "edited or damaged" in study.err


@pytest.mark.parametrize("old_format", [True, False])
def test_a_lock_keeps_the_rule_for_the_order_of_rows_that_it_was_frozen_with(study, monkeypatch, old_format):
    def watched(plan, *others):
        seen.append(plan.settings.by_position)
        return execute(plan, *others)

    seen, execute, results = [], _execution.execute, study.plan.with_name("results.json")
    monkeypatch.setattr(_execution, "execute", watched)
    study.freeze_with(PLAN, installed(), old_format)
    assert study.command("run", "--locked", "--out", results) == 0
    study.edit("ate(Z)", "att(Z)")
    assert study.command("run") == 0
    assert study.command("amend", "--reason", "why") == 0
    assert study.command("run", "--locked") == study.call("run", study.lock) == 0
    assert study.call("reproduce", results, "--lock", study.lock) == 0
    assert seen == [old_format] * 5
    rule = json.loads(study.lock.read_text())["entries"][-1]["basis"]["row_order"]
    assert rule == ("position" if old_format else "value")


@pytest.mark.parametrize("old_format", [True, False])
def test_a_run_knows_the_release_that_first_froze_its_lock(study, old_format):
    study.freeze_with(PLAN, installed(), old_format)
    study.amend("ate(Z)", "att(Z)")
    assert study.result()["registration"]["release"] == ("0.1.0" if old_format else causaldsl.__version__)
    state = study.standing()
    assert [state.frozen_before(each) for each in ("0.1.0", "0.2.0", "0.100.0")] == [False, old_format, True]


def test_a_blind_regression_withholds_coefficients_that_would_reveal_the_effect(study, tmp_path):
    generator = np.random.default_rng(1)
    arm = generator.integers(2, size=400)
    tablets = np.where(generator.random(400) < 0.98, arm, 1 - arm)
    frame = pd.DataFrame({"A": arm, "tablets": tablets, "Y": 77 * arm + generator.normal(size=400)})
    frame.to_csv(tmp_path / "d.csv", index=False)
    study.plan.write_text('data "d.csv"\ndesign randomized\nregression(Y) ~ model(A + tablets)\n')
    assert np.polyfit(frame.tablets, frame.Y, 1)[0] == pytest.approx(77, rel=0.1)
    results = causaldsl.run(study.plan, blind=True)
    rows = results.to_frame()
    assert rows["name"].tolist() == ["(intercept)", "A=1", "tablets"]
    assert rows[["estimate", "se", "lower", "upper", "p_value"]].isna().all(axis=None)
    assert results[0].covariance is results[0].influence is None
    assert 0 < results[0].tests[0].p_value < 1
    assert study.command("run", "--blind", "--report", tmp_path / "r.html") == 0
    assert "withheld in a blind run" in study.out and "withheld in a blind run" in (tmp_path / "r.html").read_text()
    assert results.plot().keys() <= {"regression"}
    assert causaldsl.run(study.plan).to_frame()["estimate"][1] == pytest.approx(77, rel=0.05)


def test_no_command_but_stamp_opens_a_connection(study, tmp_path, monkeypatch):
    attempts = []

    def refuse(*arguments, **_):
        attempts.append(arguments)
        raise OSError("no network in this test")

    for holder, name in ((socket.socket, "connect"), (socket.socket, "connect_ex"), (socket, "getaddrinfo")):
        monkeypatch.setattr(holder, name, refuse)
    study.freeze(PLAN, "--data", tmp_path / "d.csv")
    study.amend("ate(Z)", "att(Z)")
    assert study.command("verify") == study.command("diff") == study.command("sap") == 0
    assert study.command("run", "--out", tmp_path / "r.json", "--report", tmp_path / "r.html") == 0
    assert study.call("reproduce", tmp_path / "r.json", "--lock", study.lock) == 0
    assert study.command("stamp") == 2 and "--authority" in study.err
    assert attempts == []
