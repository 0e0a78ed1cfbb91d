"""A lock fixes who provides each part, the built-in formulas, and the defaults that plan text cannot hold."""

import json
import os
import subprocess
import sys
from dataclasses import replace

import pytest
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression, Ridge
from support import confounded, run

import causaldsl
from causaldsl import Learner, Option, _api
from causaldsl._plugins.registry import Offer, installed
from causaldsl._registration.standing import LockMismatch

PLAN = "main: ate(Y1) ~ adjust(X1, X2) using aipw(outcome = line, folds = 2)\nother: ate(Y2) ~ adjust(X1)\n"
PLUGIN = """import causaldsl

def line():
    from sklearn.linear_model import Ridge

    return Ridge(1)

@causaldsl.hookimpl
def causaldsl_learners():
    return {"line": causaldsl.Learner(line)}
"""


def offering(value=None, package="first", kind="learner", name="line", version="1.0"):
    offer = Offer(kind, name, value or Learner(LinearRegression), package, version)
    others = (each for each in installed().offers if (each.kind, each.name) != (kind, name))
    return replace(installed(), offers=(*others, offer))


@pytest.mark.parametrize("old_format", [True, False])
@pytest.mark.parametrize("package", ["second", "causaldsl"])
@pytest.mark.parametrize("model", [LinearRegression, DummyRegressor])
def test_another_provider_makes_the_analysis_unregistered(study, model, package, old_format):
    study.freeze_with(PLAN, offering(), old_format)
    assert study.standing(offering(), locked=True).labels["main"] == "pre-specified"
    other = offering(Learner(model), package)
    assert study.standing(other).labels == {"main": "unregistered", "other": "pre-specified"}
    with pytest.raises(LockMismatch, match=f"learner line is provided by {package}") as refusal:
        study.standing(other, locked=True)
    assert "added" not in str(refusal.value)


@pytest.mark.parametrize("old_format", [True, False])
def test_a_learner_from_the_calling_program_is_not_the_registered_one(study, old_format):
    study.freeze_with(PLAN, offering(), old_format)
    learners = {"line": DummyRegressor()}
    with pytest.warns(UserWarning, match="`main` is not the one that was registered"):
        results = causaldsl.run(study.plan, confounded(), learners=learners)
    assert [each.registration for each in results] == ["unregistered", "pre-specified"]
    for source in (study.plan, study.lock):
        with pytest.raises(LockMismatch, match="provided by the calling program"):
            causaldsl.run(source, confounded(), learners=learners, locked=True)


@pytest.mark.parametrize(("kind", "name"), [("estimator", "aipw"), ("test", "no_effect"), ("learner", "forest")])
def test_every_kind_of_part_has_a_provider(study, kind, name):
    study.freeze("ate(Y) ~ adjust(age) using aipw(outcome = ensemble(glm, forest)) test no_effect")
    other = offering(installed().offer(kind, name).value, "second", kind, name)
    assert study.standing(other).labels == {"ate": "unregistered"}


def test_another_version_or_spelling_of_the_provider_is_only_warned_of(study):
    study.freeze_with(PLAN, offering(package="my_models"))
    assert study.standing(offering(package="My-Models"), locked=True).labels["main"] == "pre-specified"
    state = study.standing(offering(package="my_models", version="2.0"), locked=True)
    assert state.labels["main"] == "pre-specified"
    assert state.record.software_changes == ("my_models was 1.0 and is now 2.0",)


def test_an_installed_plugin_whose_code_or_package_changes(tmp_path):
    def command(*arguments):
        path = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
        environment = {**os.environ, "PYTHONPATH": path, "PYTHONDONTWRITEBYTECODE": "1"}
        line = [sys.executable, "-m", "causaldsl", *arguments]
        return subprocess.run(line, cwd=tmp_path, env=environment, capture_output=True, text=True)

    (details := tmp_path / "models-1.0.dist-info").mkdir()
    (details / "METADATA").write_text("Metadata-Version: 2.1\nName: first\nVersion: 1.0\n")
    (details / "entry_points.txt").write_text("[causaldsl]\nmodels = models\n")
    (tmp_path / "models.py").write_bytes(PLUGIN.encode())
    (tmp_path / "x.cdsl").write_text(PLAN)
    assert command("freeze", "x.cdsl").returncode == 0
    (tmp_path / "models.py").write_bytes(PLUGIN.replace("\n", "\r\n").encode())
    done = command("verify", "x.cdsl")
    assert (done.returncode, done.stderr) == (0, "")
    (tmp_path / "models.py").write_text(PLUGIN.replace("Ridge(1)", "Ridge(1000)"))
    done = command("verify", "x.cdsl")
    assert done.returncode == 0 and "the code of first has changed though its version has not" in done.stderr
    (details / "METADATA").write_text("Metadata-Version: 2.1\nName: second\nVersion: 1.0\n")
    assert command("amend", "x.cdsl", "--reason", "the package moved").returncode == 0
    amendment = json.loads((tmp_path / "x.lock").read_text())["entries"][1]
    assert amendment["changes"] == ["main: learner line is provided by second, and was registered from first"]


@pytest.mark.parametrize("analysis", ["ate(Y1)", "twice(Y1)"])
def test_a_built_in_formula_that_changes_runs_as_it_was_frozen(study, monkeypatch, analysis):
    def estimate(source):
        return run(source, confounded())[0].estimates[0].estimate

    study.freeze(text := f"estimand twice(Y) = 2 * ate(Y) with(null = 0)\n{analysis} ~ adjust(X1)")
    frozen = estimate(study.plan)
    reversed_ate = "estimand ate(Y) = mean(Y | control) - mean(Y | treated) with(null = 0)"
    monkeypatch.setattr(_api, "installed", lambda: offering(reversed_ate, "causaldsl", "estimand", "ate"))
    assert estimate(text) == pytest.approx(-frozen)
    assert estimate(study.plan) == estimate(study.lock) == frozen
    results = run(study.plan, confounded(), locked=True)
    assert results[0].registration == "pre-specified"
    assert "the estimand `ate` has changed since the plan was frozen" in results.warnings[0]


def received(study, monkeypatch, registry, seen):
    """The values with which a locked run makes its learner."""
    monkeypatch.setattr(_api, "installed", lambda: registry)
    results = run(study.plan, confounded(), locked=True)
    assert results[0].error is None and results[0].registration == "pre-specified"
    assert any("the frozen one is used" in each for each in results.warnings)
    return set(map(repr, seen))


@pytest.mark.parametrize("default", [(100,), (1.0, 2.5), (), ((1, 2), (3, 4)), [1, 2], None])
def test_a_factorys_default_that_text_cannot_hold_is_frozen(study, monkeypatch, default):
    seen = []

    def learner(value):
        return Learner(lambda sizes=value: seen.append(sizes) or LinearRegression())

    study.freeze_with(PLAN, offering(learner(default)))
    assert received(study, monkeypatch, offering(learner((7, 7))), seen) == {repr(default)}


@pytest.mark.parametrize(
    "option",
    [
        *(Option("any", each) for each in [(100,), (1.0, 2.5), (), ((1, 2), (3, 4))]),
        Option("integer", (3,), many=True),
        Option("word", ("a", "b"), choices=("a", "b"), many=True),
    ],
    ids=lambda option: repr(option.default),
)
def test_a_declared_tuple_is_frozen_with_its_types(study, monkeypatch, option):
    seen = []

    def learner(sizes, rounds):
        options = {"sizes": sizes, "rounds": Option("integer", rounds)}
        return Learner(lambda sizes, rounds: seen.append((sizes, rounds)) or LinearRegression(), options=options)

    study.freeze_with(PLAN, offering(learner(option, 1)))
    later = learner(replace(option, default=("b",) if option.choices else (7, 7)), 2)
    assert received(study, monkeypatch, offering(later), seen) == {repr((option.default, 1))}


def test_a_frozen_default_reaches_other_processes(study, monkeypatch):
    def estimate(penalty, source, jobs):
        registry = offering(Learner(lambda penalties=(penalty,): Ridge(penalties[0])))
        monkeypatch.setattr(_api, "installed", lambda: registry)
        return run(source, confounded(), jobs=jobs)[0].estimates[0].estimate

    study.freeze_with(PLAN, offering(Learner(lambda penalties=(1,): Ridge(penalties[0]))))
    assert estimate(1000, study.plan, 2) == estimate(1, PLAN, 1) != estimate(1000, PLAN, 1)


def test_a_frozen_bare_ensemble_keeps_its_members(study):
    def earlier(offer):
        members = ("glm", "ridge")
        return replace(offer, value=replace(offer.value, members=members)) if offer.name == "ensemble" else offer

    confounded(80).to_csv(study.plan.with_name("d.csv"), index=False)
    registry = replace(installed(), offers=tuple(map(earlier, installed().offers)))
    study.freeze_with('data "d.csv"\nate(Y1) ~ adjust(X1) using aipw(outcome = ensemble, folds = 2)\n', registry)
    result = study.result("--locked")
    assert {each["member"] for each in result["analyses"][0]["learners"]} == {"glm", "ridge"}
    assert study.labels() == ["pre-specified"]
