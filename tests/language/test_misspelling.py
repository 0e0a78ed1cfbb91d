"""A suggestion mends a slip of the hand, and never changes the question."""

import pickle

import pytest

import causaldsl
from causaldsl._language.misspelling import choose_estimand

KNOWN = dict.fromkeys(
    ["ate", "att", "late", "mean", "median", "sd", "variance", "rmst", "risk_ratio", "rate_ratio", "odds_ratio", "win_ratio",
     "risk_difference", "sd_difference", "rmst_difference", "quantile_effect", "scaled_mean", "mann_whitney", "top_25"]
)  # fmt: skip
OTHERS = """aet atc ato atu atet cate sate pate gate rate itt ite se mad mode medan rmtl covariance sd_ratio mean_ratio hazard_ratio
median_ratio ate_ratio log_odds_ratio rate_difference se_difference smd_difference rmtl_difference quartile_effect
scaled_median scaled_mode top_75 top_52 win_difference"""


def help_for(text):
    with pytest.raises(causaldsl.CausalDSLError) as caught:
        causaldsl.compile(text)
    return caught.value.problems[0].help


@pytest.mark.parametrize("name", OTHERS.split())
def test_another_estimand_is_not_a_misspelling(name):
    cure = choose_estimand(name, KNOWN)
    assert cure.repair is None and "did you mean" not in cure and all(f"`{each}`" in cure for each in KNOWN)


@pytest.mark.parametrize(
    "pair",
    ["ATE ate", "maen mean", "riskratio risk_ratio", "Risk.Ratio risk_ratio", "rsik_ratio risk_ratio", "odd_ratio odds_ratio",
     "risk_differance risk_difference", "risk_ration risk_ratio", "scaled_means scaled_mean", "mann_whitny mann_whitney"],
)  # fmt: skip
def test_a_slip_is_mended(pair):
    written, meant = pair.split()
    assert choose_estimand(written, KNOWN).repair == (written, meant)


@pytest.mark.parametrize(
    "text",
    [
        "cate(Y) ~ adjust(X)",
        "estimand mine(Y) = cate(Y) / 2\nmine(Y) ~ adjust(X)",
        "estimand gain1(Y) = ate(Y)\ngain2(Y) ~ adjust(X)",
        "mean(Y | untreated) ~ adjust(X)",
        "mean(Y | control, among = untreated) ~ adjust(X)",
        "design nonrandomised\nate(Y) ~ adjust(X)",
    ],
)
def test_the_compiler_lists_the_choices_instead(text):
    assert "choose from" in help_for(text)


def test_advice_survives_the_way_back_from_a_worker():
    cure = pickle.loads(pickle.dumps(help_for("ate(Y) ~ adjust(X) using aipw(flods = 2)")))
    assert (cure, cure.repair) == ("did you mean `folds`?", ("flods", "folds"))
