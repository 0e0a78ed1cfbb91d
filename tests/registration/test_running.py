"""What `run` does beside a lock."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import causaldsl
from causaldsl._language import methods

PLAN = 'data "d.csv"\nmain: ate(Y) ~ adjust(age)\nother: ate(Z) ~ adjust(age)\nlast: att(Y) ~ adjust(age)\n'


@pytest.fixture(autouse=True)
def data(tmp_path):
    generator = np.random.default_rng(0)
    frame = pd.DataFrame(generator.normal(size=(120, 3)), columns=["age", "Y", "Z"])
    frame.assign(A=generator.integers(2, size=120)).to_csv(tmp_path / "d.csv", index=False)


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
    monkeypatch.setitem(methods._NUMBERS, "clip", replace(methods._NUMBERS["clip"], default=0.49))
    assert estimate() == frozen
    study.lock.unlink()
    assert estimate() != frozen
