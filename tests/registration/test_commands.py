import json
from pathlib import Path

import pytest

PLAN = "# the plan\nprimary: ate(Y) ~ adjust(age)\n"


def test_freeze_records_text_defaults_versions_and_time(study):
    digest = study.freeze('data "absent.csv"\n' + PLAN)
    (entry,) = json.loads(study.lock.read_text())["entries"]
    assert entry["digest"] == digest and "# the plan" in entry["text"] and "seed 0" in entry["canonical"]
    assert {"causaldsl", "numpy", "scikit-learn"} <= entry["software"].keys()
    assert entry["time"].endswith("Z") and "warning" not in study.err


def test_freeze_never_overwrites(study):
    study.freeze(PLAN)
    before = study.lock.read_bytes()
    study.edit("age", "sex")
    assert study.command("freeze") == 2
    assert "amend" in study.err and study.lock.read_bytes() == before


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("ate(Y) ~ adjust(X)", "family X1, X2"),
        ("scaled_mean(score) ~ adjust(X1..X3) test homogeneity", "family score1, score2"),
        ("ate(Y) ~ adjust(age) by site", "levels of `site`"),
    ],
)
def test_freeze_warns_of_what_only_data_settle(study, text, warning):
    study.freeze(text)
    assert warning in study.err and study.err.count("warning:") == 1


@pytest.mark.parametrize("text", ["ate(Y) ~ ajust(X)", "ate(Y) ~ adjust(LONG1..LONG4000)\n".replace("LONG", "v" * 60)])
def test_a_plan_that_cannot_be_frozen_leaves_no_lock(study, text):
    study.plan.write_text(text)
    assert study.command("freeze") == 2
    assert not study.lock.exists()


def test_a_failed_write_loses_nothing(study, monkeypatch):
    def fail(*_):
        raise OSError(28, "No space left on device")

    study.freeze(PLAN)
    before = study.lock.read_bytes()
    study.edit("age", "sex")
    monkeypatch.setattr(Path, "replace", fail)
    assert study.command("amend", "--reason", "why") == 2
    assert study.lock.read_bytes() == before
    study.lock.unlink()
    assert study.command("freeze") == 2
    assert list(study.plan.parent.iterdir()) == [study.plan]


def test_verify_follows_meaning(study):
    study.freeze(PLAN)
    study.edit("# the plan", "alpha 0.05")
    assert study.command("verify") == 0
    study.edit("age", "age, BMI")
    assert study.command("verify") == 1
    assert "primary: covariate BMI added" in study.out


def test_verify_says_which_version_the_registry_holds(study):
    first = study.freeze(PLAN)
    latest = study.amend("age", "sex")
    assert study.command("verify", "--digest", f" SHA256:{first.upper()} ") == 0
    assert "first frozen" in study.out and "does not cover the 1 later amendment" in study.out
    assert study.command("verify", "--digest", latest) == 0
    assert "amendment 1; it is the latest" in study.out
    for wrong in ("0" * 64, first[:12], ""):
        assert study.command("verify", "--digest", wrong) == 1


def test_verify_takes_the_head_which_also_covers_an_amendments_reason(study):
    study.freeze(PLAN)
    first, before = study.out.split()[-3], study.lock.read_bytes()
    study.amend("age", "sex")
    latest = json.loads(study.lock.read_text())["head"]
    assert study.command("verify", "--digest", first) == 0 and "head is that of the plan as first frozen" in study.out
    assert study.call("verify", study.lock, "--digest", latest) == 0 and "it is the latest" in study.out
    study.lock.write_bytes(before)
    assert study.command("amend", "--reason", "a better excuse") == 0
    assert study.command("verify", "--digest", latest) == 1


@pytest.mark.parametrize(
    ("flags", "seen"), [((), None), (("--outcomes-seen",), True), (("--outcomes-not-seen",), False)]
)
def test_amend_records_whether_outcomes_had_been_seen(study, flags, seen):
    study.freeze(PLAN)
    study.amend("age", "age, BMI", *flags)
    assert ("not stated" in study.err) == (seen is None)
    (amendment,) = study.standing().record.amendments
    assert (amendment["outcomes_seen"], amendment["changes"]) == (seen, ("primary: covariate BMI added",))


def test_amend_needs_a_lock_a_change_and_a_reason(study):
    study.plan.write_text(PLAN)
    assert study.command("amend", "--reason", "why") == 2
    study.freeze(PLAN)
    before = study.lock.read_bytes()
    assert study.command("amend", "--reason", "why") == 2
    study.edit("age", "sex")
    assert [study.command("amend"), study.command("amend", "--reason", " ")] == [2, 2]
    assert study.lock.read_bytes() == before


def test_diff_takes_plans_and_locks(study):
    study.freeze(PLAN)
    assert (study.command("diff"), study.out) == (0, "no differences\n")
    other = study.plan.with_name("y.cdsl")
    other.write_text(PLAN)
    study.edit("age", "age, BMI")
    assert (study.command("diff"), study.out) == (0, "primary: covariate BMI added\n")
    for newer in (other, study.lock):
        assert (study.command("diff", newer), study.out) == (0, "primary: covariate BMI removed\n")


def test_a_users_text_cannot_drive_the_terminal(study):
    study.freeze(PLAN)
    study.edit("adjust(age)", 'adjust(age) note "\x1b[2J"')
    study.command("diff")
    assert "note set to" in study.out and "\x1b" not in study.out


def test_fmt_prints_checks_and_writes(study):
    study.freeze("primary:ate(Y)~adjust(age)#why")
    tidy = "primary: ate(Y) ~ adjust(age)  #why\n"
    assert (study.command("fmt"), study.out) == (0, tidy)
    assert study.command("fmt", "--check") == 1
    assert (study.command("fmt", "--write"), study.plan.read_text()) == (0, tidy)
    assert [study.command("fmt", "--check"), study.command("verify")] == [0, 0]
