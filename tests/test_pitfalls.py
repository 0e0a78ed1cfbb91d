"""Small inputs that have broken comparable tools."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import special
from sklearn.ensemble import RandomForestRegressor
from support import analyse, column, confounded, numbers, run

from causaldsl import CausalDSLError

FRAME = confounded(300)
PLAN = "scaled_mean(Y1, Y2) ~ adjust(X, site)"
EXPECTED = numbers(analyse(PLAN, FRAME))


def refusal(text, frame):
    with pytest.raises(CausalDSLError) as caught:
        run(text, frame)
    return str(caught.value)


@pytest.mark.parametrize(("control", "treated"), [("Placebo", "Drug"), ("a", "B"), (2, 1)])
def test_control_is_never_guessed_from_sort_order(control, treated):
    frame = FRAME.assign(A=np.where(FRAME.A, treated, control))
    assert "treated =" in refusal(PLAN, frame)
    for arms in (f"treated = {treated!r}, control = {control!r}", f"control = {control!r}"):
        np.testing.assert_allclose(numbers(analyse(f"treatment A ({arms})\n{PLAN}", frame)), EXPECTED)


@pytest.mark.parametrize(
    "arms",
    [
        ["No", "Yes"],
        [False, True],
        ["FALSE", "TRUE"],
        pd.Categorical([0, 1], [1, 0]),
        pd.Categorical(["no", "yes"], ["yes", "no"], True),
    ],
)
def test_arms_that_need_no_labels(arms):
    frame = FRAME.assign(A=pd.Series(arms).iloc[FRAME.A].reset_index(drop=True))
    np.testing.assert_allclose(numbers(analyse(PLAN, frame)), EXPECTED)


@pytest.mark.parametrize("index", [np.random.default_rng(0).permutation(300), [7] * 300, [f"p{i}" for i in range(300)]])
def test_the_index_is_ignored(index):
    np.testing.assert_array_equal(numbers(analyse(PLAN, FRAME.set_axis(index))), EXPECTED)


@pytest.mark.parametrize("using", ["aipw", "aipw(folds = 5)", "tmle", "aipw(outcome = forest(trees = 5))"])
@pytest.mark.parametrize("site", ["aaa", "zzz"])
@pytest.mark.parametrize("rows", [1, 6])
def test_a_site_in_one_row_or_one_arm(using, site, rows):
    frame = FRAME.copy()
    frame.loc[frame.index[frame.A == 1][:rows], "site"] = site
    result = analyse(f"ate(Y1, D) ~ adjust(X, site) using {using}", frame)
    assert (column(result, "se") < 0.3).all() and np.isfinite(column(result)).all()
    assert f"site={site}" in " ".join(result.warnings)


def test_one_column_in_both_adjust_and_by():
    result = analyse(PLAN + " by site", FRAME.astype({"site": "category"}))
    assert np.isfinite(numbers(result)).all() and len(result.estimates) == 6 and not result.warnings


@pytest.mark.parametrize(
    "names",
    [
        ("group", "control", "test", "estimate", "`blood pressure`", "größe"),
        ("treatment", "outcome", "data", "by", "weights", "वज़न"),
    ],
)
def test_awkward_column_names(names):
    frame = FRAME[["A", "Y1", "Y2", "X1", "X2", "site"]].set_axis([each.strip("`") for each in names], axis=1)
    plan = "treatment {}\ndata: scaled_mean({}, {} | control) ~ adjust({}, {}, {}) test homogeneity".format(*names)
    np.testing.assert_allclose(numbers(analyse(plan, frame)), EXPECTED)


def test_one_outcome_missing():
    frame = FRAME.assign(Y2=FRAME.Y2.where(FRAME.index % 10 > 0))
    assert all(part in refusal(PLAN, frame) for part in ("`Y2` in 30", "300 rows", "missing(outcome = weight)"))
    weighted, dropped = (analyse(f"missing(outcome = {how})\n{PLAN}", frame) for how in ("weight", "drop"))
    np.testing.assert_allclose(numbers(weighted)[0], EXPECTED[0])
    assert (weighted.n, weighted.rows.missing_outcomes) == (300, {"Y2": 30})
    assert (dropped.n, dropped.rows.excluded) == (270, {"missing outcome": 30})


@pytest.mark.parametrize(
    "using",
    [
        "aipw",
        "tmle",
        "ipw",
        "gformula",
        "aipw(propensity = forest)",
        "aipw(clip = 0)",
        "ipw(propensity = glm(terms = X))",
        "gformula(outcome = glm(terms = X))",
    ],
)
def test_no_overlap_is_hard_to_miss(using):
    result = analyse(
        f"ate(Y1) ~ adjust({'' if 'terms' in using else 'X'}) using {using}", FRAME.assign(A=(FRAME.X1 > 0) * 1)
    )
    assert result.diagnostics.poor_overlap and result.warnings[0].startswith("POOR OVERLAP")
    assert using != "aipw" or f"clipped to [0.01, 0.99] in {result.diagnostics.clipped} rows" in result.warnings[1]


@pytest.mark.parametrize(
    ("estimand", "using"),
    list(itertools.product(["risk_ratio", "odds_ratio"], ["aipw", "tmle", "itmle", "ipw", "gformula"])),
)
def test_no_events_in_one_arm_of_one_subgroup(estimand, using):
    frame = FRAME.assign(D=np.where((FRAME.site == "east") & (FRAME.A == 1), 0, FRAME.D))
    east, *others = analyse(f"{estimand}(D) ~ adjust(X) by site using {using}", frame).estimates
    assert east.estimate is None and "no events" in east.undefined
    assert all(0 < row.lower < row.estimate < row.upper < 50 for row in others)


@pytest.mark.parametrize("learner", ["glm", "forest(trees = 5)", "ensemble(glm, lasso)"])
def test_three_events_in_five_folds(learner):
    frame = FRAME[:200].assign(D=0)
    events = [*frame.index[frame.A == 1][:2], frame.index[frame.A == 0][0]]
    frame.loc[events, "D"] = 1
    result = analyse(f"risk_difference(D) ~ adjust(X) using aipw(outcome = {learner}, folds = 5)", frame)
    assert "fewer than 5 events" in " ".join(result.warnings)
    assert len(set(result.folds[events])) == 3 and abs(column(result)[0]) < 0.1


def test_one_treated_cluster():
    frame = FRAME.assign(school=FRAME.index // 30, A=(FRAME.index < 30) * 1)
    assert "has 1 cluster, which is too few" in run(f"cluster school\n{PLAN}", frame)[0].error


def test_an_unseeded_forest_repeats():
    plan, learners = "ate(Y1) ~ adjust(X) using aipw(outcome = trees, folds = 2)", {"trees": RandomForestRegressor(5)}
    np.testing.assert_array_equal(*(numbers(analyse(plan, FRAME, learners=learners, jobs=jobs)) for jobs in (1, 2)))


def test_a_risk_ratio_with_a_very_prognostic_covariate():
    frame = FRAME.assign(D=np.random.default_rng(3).binomial(1, special.expit(5 * FRAME.X2 + FRAME.A)))
    plan = "risk_ratio(D) ~ adjust(X) inference "
    closed, resampled = (column(analyse(plan + how, frame), "se") for how in ("jackknife", "bootstrap(reps = 300)"))
    assert closed == pytest.approx(resampled, rel=0.15)


@pytest.mark.parametrize(
    "analysis",
    [
        PLAN,
        "risk_ratio(D) ~ adjust(X) by site using tmle",
        "net_benefit(Y1) ~ adjust(X)",
        "scaled_median(Y1) ~ adjust(X)",
        "att(Y1) ~ adjust(X) using ipw",
    ],
)
@pytest.mark.parametrize("inference", ["influence", "jackknife"])
def test_copies_under_one_cluster_id_add_nothing(analysis, inference):
    plan = f"{analysis} inference {'influence' if 'median' in analysis else inference}"
    copies = FRAME.loc[FRAME.index.repeat(5)].assign(person=lambda f: f.index)
    np.testing.assert_allclose(
        numbers(analyse("cluster person\n" + plan, copies)), numbers(analyse(plan, FRAME)), rtol=1e-6
    )


@pytest.mark.parametrize(
    ("analysis", "variants"),
    [
        ("scaled_mean(Y1) ~ adjust(X) using {}", ["aipw", "tmle", "tmle(submodel = covariate)", "ipw", "gformula", "aipw(clip = 0.3)", "aipw(folds = 2)", "aipw(folds = 3)", "aipw(folds = 2, repeats = 2)", "aipw(outcome = glm(pooled = true))", "aipw(outcome = glm(terms = X1))", "aipw(propensity = mean)", "aipw(propensity = glm(family = probit))", "aipw(second_moment = residual(glm))", "aipw(second_moment = direct(glm))"]),
        ("net_benefit(Y2) ~ adjust(X) using aipw({})", ["", "transform = none", "outcome = gpi", "outcome = gpi(link = probit)", "outcome = gpi(modifiers = X1)"]),
        ("scaled_mean(Y1 | {}) ~ adjust(X)", ["control", "treated", "pooled"]),
        ("scaled_mean(Y1) ~ adjust(X) along(X1, {})", ["df = 4", "df = 2", "smoother = linear", "smoother = local", "smoother = local, span = 0.8", "points = 5", "sd = marginal"]),
        ("{}\nate(Y1) ~ adjust(X) using aipw(folds = 2)", ["", "seed 1", "alpha 0.1", "cluster site", "weights exp(X1)", "design randomized", "design randomized(p = 0.4)", "design randomized(scheme = blocks)", "design randomized(strata = site)"]),
    ],
)  # fmt: skip
def test_every_option_changes_the_output(analysis, variants):
    results = [analyse(analysis.format(each), FRAME) for each in variants]
    outputs = {(*np.round(column(each, "upper"), 10), *each.warnings) for each in results}
    assert len(outputs) == len(variants)


@pytest.mark.parametrize(
    "using",
    [
        "gformula(clip = 0.1)",
        "gformula(propensity = glm)",
        "ipw(outcome = glm)",
        "aipw(submodel = covariate)",
        "aipw(repeats = 3)",
        "aipw(second_moment = direct(glm))",
        "aipw(transform = ranks)",
        "aipw(missingness = glm)",
    ],
)
def test_an_option_with_no_effect_is_refused(using):
    assert using.partition("(")[2].split()[0] in refusal(f"ate(Y1) ~ adjust(X) using {using}", FRAME)


def test_nothing_is_reused_between_runs_and_the_frame_is_unchanged():
    frame = FRAME.copy()
    analyse(PLAN, frame)
    pd.testing.assert_frame_equal(frame, FRAME)
    frame["A"] = np.random.default_rng(0).permutation(frame.A)
    shuffled = numbers(analyse(PLAN, frame))
    np.testing.assert_array_equal(shuffled, numbers(analyse(PLAN, frame.copy())))
    assert not np.allclose(shuffled, EXPECTED)


@pytest.mark.parametrize(
    "plan",
    [
        "ate(Y1) ~ adjust(X, Y1)", "ate(Y1) ~ adjust(X * A)", "ate(Y) ~ adjust(Y2)", "ate(Y1) ~ adjust(Y)", "ate(Y1) ~ adjust(y1)",
        "let z = Y1 / 2\nate(Y1) ~ adjust(z)", "let z = A * X1\nate(Y1) ~ adjust(spline(z))", "let e = Y1 > 0\nate(e) ~ adjust(Y1)",
        "ate(Y1) ~ adjust(X) within(high: Y1 > 0)", "ate(Y1) ~ adjust(X) by A", "ate(Y1) ~ adjust(X) along(Y1)",
        "ate(Y1) ~ adjust(X) using aipw(propensity = glm(terms = Y1))", "ate(Y1) ~ adjust(X) using aipw(outcome = glm(terms = A))",
    ],
)  # fmt: skip
def test_only_baseline_variables_adjust_or_define_groups(plan):
    assert "not a baseline variable" in refusal(plan, FRAME)


def test_a_change_score_may_adjust_for_its_baseline():
    results = run("let change = Y1 - X1\nate(change) ~ adjust(X)\nate(Y1) ~ adjust(X)", FRAME)
    assert column(results[0]) == pytest.approx(column(results[1]))
    assert "measured before treatment" in results.warnings[0]


def test_padding_blanks_and_dots(tmp_path):
    frame = FRAME.astype({"X1": object}).assign(site=FRAME.site + np.where(FRAME.index % 2, " ", ""))
    frame.loc[0, "site"], frame.loc[1, "X1"] = "", "."
    frame.to_csv(tmp_path / "d.csv", index=False)
    result = analyse(f"missing(covariate = drop)\n{PLAN}", tmp_path / "d.csv")
    np.testing.assert_allclose(numbers(result), numbers(analyse(PLAN, FRAME[2:])))


def test_a_level_spelled_none(tmp_path):
    FRAME.replace("east", "None").to_csv(tmp_path / "d.csv", index=False)
    np.testing.assert_allclose(numbers(analyse(PLAN, tmp_path / "d.csv")), EXPECTED)


@pytest.mark.parametrize("cell", ["<0.5", "12 kg"])
def test_text_among_numbers(cell, tmp_path):
    frame = FRAME.astype({"X1": object})
    frame.loc[40, "X1"] = cell
    frame.to_csv(tmp_path / "d.csv", index=False)
    assert all(part in refusal(PLAN, tmp_path / "d.csv") for part in (cell, "42"))


@pytest.mark.parametrize("condition", ['site == "East"', '"East" != site', 'site in ("west", "East")', "site == 1"])
def test_a_label_that_never_occurs(condition):
    assert "`east`, `north`, `west`" in refusal(f"population {condition}\n{PLAN}", FRAME)


@pytest.mark.parametrize("using", ["aipw", "tmle", "ipw", "gformula", "aipw(outcome = gam)"])
def test_huge_origins(using):
    far = FRAME.assign(Y1=FRAME.Y1 + 1e9, X1=FRAME.X1 + 1e6, X2=FRAME.X2 - 1e6)
    plan = f"scaled_mean(Y1) ~ adjust(X1, poly(X2, 2)) using {using}"
    np.testing.assert_allclose(numbers(analyse(plan, far)), numbers(analyse(plan, FRAME)), rtol=1e-5)
