"""A reviewer confirms a published result, or learns what differs."""

import json
import os
import subprocess
import sys
import sysconfig

import pytest
from support import SHARED, confounded, needs_shared

import causaldsl
from causaldsl import _execution

PLAN = """data "d.csv"
main: ate(Y1, Y2) ~ adjust(X1, X2) using aipw(folds = 2) test homogeneity role primary
risk: risk_ratio(D) ~ adjust(X1) inference bootstrap(reps = 50)
multiplicity holm(main, risk)
"""
RELEASE = SHARED / "release-1"


class Paper:
    """A study's published result."""

    def __init__(self, study):
        self.study, self.path, self.data = study, study.plan.with_name("r.json"), study.plan.with_name("d.csv")
        confounded(120).to_csv(self.data, index=False)
        study.freeze(PLAN)
        self.result = study.result("--locked")

    def reproduce(self, *flags):
        self.path.write_text(json.dumps(self.result))
        return self.study.call("reproduce", self.path, "--lock", self.study.lock, *flags)


@pytest.fixture
def paper(study):
    return Paper(study)


def test_the_lock_the_data_and_the_result_are_enough(study, paper):
    study.plan.unlink()
    assert paper.reproduce("--data", paper.data.rename(paper.data.with_name("received.csv"))) == 0
    assert "has the published SHA-256" in study.out and "the same versions" in study.out
    assert study.out.splitlines()[-1].startswith("reproduced: ")


@pytest.mark.parametrize(
    ("path", "value", "said"),
    [
        (("analyses", 0, "estimates", 1, "p_value"), 0.049, "main: estimates[Y2]: p_value was published as 0.049"),
        (("analyses", 0, "tests", 0, "statistic"), None, "main: tests[homogeneity]: statistic was published as null"),
        (("analyses", 1, "role"), "primary", 'risk: role was published as "primary" and is now null'),
        (("analyses", 0, "registration"), "amended", 'registration was published as "amended"'),
        (("analyses", 0, "estimates"), [], "main: estimates was published as a list of 0 and is now a list of 2"),
        (("multiplicity", 0, "members", 1, "adjusted_p_value"), 0.001, "members[risk]: adjusted_p_value"),
        (("data", "rows"), 121, "data: rows was published as 121 and is now 120"),
    ],
)
def test_it_says_which_number_differs(study, paper, path, value, said):
    holder = paper.result
    for key in path[:-1]:
        holder = holder[key]
    holder[path[-1]] = value
    assert paper.reproduce() == 1
    assert said in study.out and "NOT REPRODUCED: 1 difference" in study.out


@pytest.mark.parametrize(("factor", "status"), [(1 + 1e-9, 0), (1 + 1e-5, 1)])
def test_only_rounding_is_allowed_for(paper, factor, status):
    paper.result["analyses"][0]["estimates"][0]["estimate"] *= factor
    assert paper.reproduce() == status


def test_it_says_that_the_table_differs(study, paper):
    confounded(120).assign(unused=1).to_csv(paper.data, index=False)
    assert paper.reproduce() == 1 and "the table is not the published one" in study.out
    confounded(120, seed=2).to_csv(paper.data, index=False)
    assert paper.reproduce() == 1
    assert "d.csv differs from the published" in study.out and "differs: main: estimates[Y1]: estimate" in study.out
    confounded(120).drop(columns="X1").to_csv(paper.data, index=False)
    assert paper.reproduce() == 1 and "does not run on this table" in study.out


def test_it_says_which_version_differs(study, paper):
    paper.result["software"]["numpy"] = "1.0"
    assert paper.reproduce() == 0 and "software: numpy was 1.0 and is now" in study.out


@pytest.mark.parametrize(
    ("key", "shift", "status"), [("adjusted_p_value", 0.004, 0), ("adjusted_p_value", 0.006, 1), ("p_value", 0.004, 1)]
)
def test_another_release_may_differ_only_within_a_simulations_error(study, paper, key, shift, status):
    paper.result["analyses"][0]["estimates"][0][key] += shift
    assert paper.reproduce() == 1
    paper.result["software"]["causaldsl"] = "0.1.9"
    assert paper.reproduce() == status
    assert f"{'differs' if status else 'may differ between releases'}: main: estimates[Y1]: {key}" in study.out


def test_a_result_is_reproduced_from_the_version_of_the_plan_that_made_it(study, paper):
    study.amend("adjust(X1, X2)", "adjust(X1)")
    assert paper.reproduce() == 0
    assert "the plan as first frozen" in study.out and "1 later amendment" in study.out
    study.amend("ate(Y1, Y2) ~ adjust(X1)", "ate(Y1, Y2) ~ adjust(X1, X2)")
    assert paper.reproduce() == 0 and "2 later amendments" in study.out
    paper.result = study.result()
    assert paper.reproduce() == 0 and "plan: amendment 2" in study.out


def test_a_result_of_another_plan_or_lock_is_refused(study, paper):
    study.lock.unlink()
    study.freeze(PLAN + "# frozen again\n")
    assert paper.reproduce() == 1 and "made under another lock" in study.err
    study.edit("folds = 2", "folds = 3")
    paper.result = study.result()
    assert paper.reproduce() == 1 and "no version in" in study.err


def test_results_from_a_frame_and_from_a_blind_run_are_reproduced(study, paper):
    paper.result = causaldsl.run(study.plan, confounded(120)).to_dict()
    assert paper.reproduce() == 0 and "came from a data frame" in study.out
    paper.result = study.result("--blind")
    assert paper.reproduce() == 0 and "BLIND RUN" in study.out


@pytest.mark.parametrize("locked", [True, False])
def test_only_a_result_made_without_a_lock_brings_its_releases_order_of_rows(study, paper, monkeypatch, locked):
    seen, execute = [], _execution.execute
    if not locked:
        paper.result = causaldsl.run(PLAN, paper.data).to_dict()
    paper.result["software"]["causaldsl"] = "0.1.0"
    monkeypatch.setattr(_execution, "execute", lambda plan, *rest: seen.append(plan) or execute(plan, *rest))
    paper.reproduce()
    assert [each.settings.by_position for each in seen] == [not locked]
    assert ("made without a lock" in study.out) != locked


@pytest.mark.parametrize("text", ["", "[]", "{}", '{"format": 1}', '{"format": 99}', "kind,analysis\n"])
def test_what_is_not_a_result_is_bad_input(study, text):
    study.freeze(PLAN)
    (path := study.plan.with_name("r.json")).write_text(text)
    assert study.call("reproduce", path, "--lock", study.lock) == 2
    assert "r.json" in study.err


@needs_shared
@pytest.mark.parametrize("name", ["trial", "smoking"])
def test_a_result_of_the_first_release_is_reproduced(study, name):
    assert study.call("reproduce", RELEASE / f"{name}.json", "--lock", RELEASE / f"{name}.lock") == 0, study.out
    assert "causaldsl was 0.1.0" in study.out


@needs_shared
def test_what_users_stored_with_the_first_release_still_works():
    environment = {**os.environ, "PATH": os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", "")])}
    done = subprocess.run([sys.executable, RELEASE / "check.py"], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
