"""A third party's procedure gets the rest of the language, and is refused what it does not declare."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from installing import installed
from support import analyse, column, run

import causaldsl
from causaldsl import Procedure, kit, testing

PACKAGE = """
import causaldsl

def fit(study):
    y, treated, w = study.outcomes[0].values, study.arm == 1, study.weights
    estimate = influence = 0
    for sign, rows in ((1, treated), (-1, ~treated)):
        share = w * rows / (w * rows).mean()
        mean = (share * y).mean()
        estimate, influence = estimate + sign * mean, influence + sign * share * (y - mean)
    return causaldsl.kit.Fit(values=[estimate], influence=influence[:, None])

@causaldsl.hookimpl
def causaldsl_procedures():
    return {"my_effect": causaldsl.Procedure(fit, allows={"clusters", "weights"})}
"""
exec(PACKAGE, THEIRS := {})
MINE = THEIRS["causaldsl_procedures"]()["my_effect"]
TRIAL = "design randomized\n"


def clustered():
    rng, site = np.random.default_rng(1), np.arange(400) // 10
    columns = {"site": site, "A": site % 2, "B": site % 3, "sex": rng.integers(0, 2, 400), "w": rng.uniform(1, 3, 400)}
    return pd.DataFrame({**columns, "Y": rng.normal(size=40)[site] + rng.normal(size=400) / 2 + 0.4 * columns["A"]})


DATA = clustered()


@pytest.fixture(autouse=True)
def mine(install):
    install("procedure", {"my_effect": MINE, "bare": Procedure(MINE.fit)})


def least_squares(data, model="A", term="A"):
    fit = smf.wls(f"Y ~ {model}", data, weights=data.w).fit(
        cov_type="cluster", cov_kwds={"groups": data.site, "use_correction": False}
    )
    return fit.params[term], fit.bse[term] * np.sqrt(40 / 39)


def test_clusters_weights_and_subgroups_are_those_of_least_squares():
    found = analyse(TRIAL + "cluster site\nweights w\nmy_effect(Y) ~ adjust() by sex test homogeneity", DATA)
    wanted = [least_squares(part) for _, part in DATA.groupby("sex")]
    assert np.column_stack([column(found), column(found, "se")]) == pytest.approx(np.array(wanted))
    # The sexes share their sites, so their effects are correlated.
    gap, error = least_squares(DATA, "A * sex", "A:sex")
    assert found.df == 39 and found.tests[0].statistic == pytest.approx((gap / error) ** 2)


def test_the_bootstrap_and_permutation_keep_clusters_whole():
    plan = TRIAL + "cluster site\nmy_effect(Y) ~ adjust()"
    own = analyse(plan + " test permutation(reps = 399)", DATA)
    assert own.tests[0].p_value == pytest.approx(own.estimates[0].p_value, abs=0.07)
    resampled = analyse(plan + " inference bootstrap(reps = 300)", DATA)
    assert column(resampled, "se") == pytest.approx(column(own, "se"), rel=0.15)


@pytest.mark.parametrize(
    ("head", "what"),
    [
        ("cluster site", "clusters"),
        ("weights w", "sampling weights"),
        ("treatment B (treated = (1, 2), control = 0)", "two arms"),
    ],
)
def test_what_it_does_not_declare_is_refused(head, what):
    with pytest.raises(causaldsl.CausalDSLError, match=f"cannot allow for .*{what}"):
        run(f"{TRIAL}{head}\nbare(Y) ~ adjust()", DATA)


def test_outside_a_trial_it_is_not_taken_to_remove_confounding():
    results = run("my_effect(Y) ~ adjust(sex)", DATA)
    assert "does not declare that it removes confounding" in repr(results)


def test_a_procedure_that_fails_is_named(install):
    install("procedure", {"broken": Procedure(lambda study: kit.Fit([1.0], np.zeros((3, 1))))})
    assert "`broken`" in run(TRIAL + "broken(Y) ~ adjust()", DATA)[0].error


def test_an_installed_one_has_families_locks_and_documents(tmp_path):
    command = installed(tmp_path, {"theirs": PACKAGE})
    DATA.to_csv(tmp_path / "study.csv", index=False)
    analyses = "a: my_effect(Y) ~ adjust()\nb: my_effect(w) ~ adjust()\nmultiplicity holm(a, b)\n"
    (tmp_path / "plan.cdsl").write_text(f'data "study.csv"\n{TRIAL}cluster site\n{analyses}')
    assert command("freeze", "plan.cdsl").returncode == 0
    assert "my_effect" in command("sap", "plan.cdsl").stdout
    result = json.loads(command("run", "plan.cdsl", "--locked", "--format", "json", "--report", "out.html").stdout)
    assert [each["registration"] for each in result["analyses"]] == ["pre-specified"] * 2
    assert len(result["multiplicity"][0]["members"]) == 2 and "theirs" in result["software"]
    assert "my_effect" in (tmp_path / "out.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("procedure", "options"),
    [(MINE, {}), ("hazard_ratio", {}), ("mmrm", {}), ("conditional", {"family": "logistic"}), ("regression", {})],
)
def test_sound_procedures_pass_their_checks(procedure, options, capsys):
    testing.check_procedure(procedure, **options)
    assert "copies of a row within its cluster" in capsys.readouterr().out


def halved(study):
    fit = MINE.fit(study)
    return replace(fit, influence=fit.influence / 2)


def unweighted(study):
    return MINE.fit(replace(study, design=replace(study.design, weights=None)))


@pytest.mark.parametrize(
    ("procedure", "claim"),
    [
        (Procedure(halved), "agrees with the bootstrap"),
        (Procedure(unweighted, allows={"weights"}), "counts as two rows"),
        (Procedure(MINE.fit, null=1), "`null` value"),
        (Procedure(MINE.fit, allows={"observational"}), "finds no effect"),
        (Procedure(MINE.fit, allows={"arms"}), "several arms"),
    ],
)
def test_the_checks_find_faults(procedure, claim):
    with pytest.raises(AssertionError, match=claim):
        testing.check_procedure(procedure)
