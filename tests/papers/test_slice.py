"""A few seeded draws of every plan in specs/papers/. The full studies are run by `make replicate`."""

import functools

import pytest
from support import ROOT

import causaldsl
from causaldsl._simulate import truth

FOLDER = ROOT / "specs/papers"
STUDIES = [
    (path.stem, line.split()[1].partition("(")[0])
    for path in sorted(FOLDER.glob("*.cdsl"))
    for line in path.read_text(encoding="utf-8").splitlines()
    if line.startswith("scenario ")
]


@functools.cache
def simulated(plan, scenario, n=400, draws=1):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(truth, "BATCHES", 2)
        return causaldsl.simulate(FOLDER / f"{plan}.cdsl", n, draws, scenario=scenario).to_dict()


def test_every_plan_has_a_scenario():
    assert {plan for plan, _ in STUDIES} == {path.stem for path in FOLDER.glob("*.cdsl")} != set()


@pytest.mark.parametrize("plan, scenario", STUDIES)
def test_every_analysis_answers(plan, scenario):
    result = simulated(plan, scenario)
    rows = result["estimates"] + result["tests"]
    assert [row["reason"] for row in rows if row["failed"]] == []
    answered = {row["analysis"] for row in rows if row["draws"]}
    assert answered >= {each.name for each in causaldsl.compile(FOLDER / f"{plan}.cdsl").analyses}


@pytest.mark.parametrize(
    "plan, scenario, truths",
    [
        ("kennedy", "four_outcomes", [-1, 0, 1 / 3, 1 / 2]),
        ("kennedy-defaults", "four_outcomes", [-1, 0, 1 / 3, 1 / 2]),
        ("zhang-trial-discrete", "discrete", [0.267]),
        ("zhang-trial-continuous", "continuous", [0.330]),
        ("zhang-observational-discrete", "discrete", [0.267]),
        ("zhang-observational-continuous", "continuous", [0.330]),
    ],
)
def test_the_true_values_are_the_papers(plan, scenario, truths):
    rows = simulated(plan, scenario)["estimates"][: len(truths)]
    assert [row["truth"] for row in rows] == pytest.approx(truths, abs=0.012)


def test_kennedys_estimator_needs_one_right_model():
    rows = simulated("kennedy", "four_outcomes", 1000, 12)["estimates"]
    for row in (each for each in rows if each["outcome"] == "Y4"):
        assert row["bias"] == pytest.approx(0.38 if row["analysis"].endswith("none") else 0, abs=0.1), row["analysis"]


def test_zhangs_weights_remove_the_confounding():
    rows = simulated("zhang-observational-discrete", "discrete", 500, 10)["estimates"]
    bias = {row["analysis"]: row["bias"] for row in rows}
    published = {"emp": -0.207, "reg_or_right": 0.001, "ipw_right": -0.008, "dr1_right_right": 0, "dr2_right_right": 0}
    assert {name: bias[name] for name in published} == pytest.approx(published, abs=0.07)


def test_rosenblums_product_term_finds_what_main_terms_miss():
    rows = simulated("rosenblum-5-6", "logistic", 200, 100)["tests"]
    power = {row["analysis"]: row["rejection_rate"] for row in rows if not row["family"]}
    published = {"treatment_only": 0.83, "product_only": 0.88, "crossed": 0.93, "main_terms": 0.50}
    assert power == pytest.approx(published, abs=0.15)


def test_ranks_of_residuals_reject_a_true_null_of_equal_means():
    rates = {row["name"]: row["rejection_rate"] for row in simulated("rosenblum-f", "mirrored", 1000, 40)["tests"]}
    assert rates["residual_rank"] > 0.7 and rates["no_effect"] < 0.2
