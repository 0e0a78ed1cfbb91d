"""Plans with censored outcomes, against statsmodels, real deletion and data changed by hand."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from scipy import special
from sklearn.linear_model import LogisticRegression
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import SurvfuncRight, survdiff
from support import analyse, column, numbers, run

import causaldsl
from causaldsl._bind.binder import bind
from causaldsl._data.table import Column, table_of
from causaldsl._formula.averaging import Tracking
from causaldsl._formula.estimation import estimate
from causaldsl._parallel.workers import Workers
from causaldsl._plugins.registry import installed

HEAD = "let T = event(time, died)\nlet R = event(relapse_time, relapsed)\n"
TRIAL = "design randomized\n" + HEAD


def study(n=240, seed=3):
    generator = np.random.default_rng(seed)
    x, z = generator.normal(size=(2, n))
    a = generator.binomial(1, special.expit(0.4 * x))
    event, leaving, relapse, rescue = np.ceil(
        generator.exponential(size=(4, n)) * np.exp([3 - 0.6 * x + 0.4 * a, 3.8 + 0.4 * x, 3 + 0.5 * a, 4 - a])
    )
    time = np.minimum(event, leaving)
    return pd.DataFrame(
        {
            "X": x, "Z": z, "V": z > 0, "A": a, "time": time, "died": event <= leaving, "site": np.arange(n) // 3,
            "relapse_time": np.minimum(relapse, time), "relapsed": relapse <= time,
            "rescued": rescue <= time, "rescue_time": np.where(rescue <= time, rescue, np.nan),
        }
    )  # fmt: skip


DATA = study()


def kaplan_meier(rows, at):
    curve = SurvfuncRight(rows.time, rows.died)
    return curve.surv_prob[curve.surv_times <= at][-1], curve.surv_prob_se[curve.surv_times <= at][-1]


@pytest.mark.parametrize("estimator", ["aipw", "tmle", "ipw", "gformula"])
def test_without_covariates_each_arm_and_subgroup_has_its_kaplan_meier_curve(estimator):
    plan = TRIAL + f"survival(T, at = (5, 12)) ~ adjust() using {estimator} inference influence"
    result = analyse(plan, DATA)
    assert [row.outcome for row in result.estimates[::2]] == ["T (at = 5)", "T (at = 12)"]
    wanted = [kaplan_meier(rows, at) for at in (5, 12) for _, rows in DATA.groupby("A")]
    assert numbers(result) == pytest.approx(np.array(wanted) * [1, (240 / 239) ** 0.5], rel=1e-5)
    wanted = [kaplan_meier(rows, at)[0] for at in (5, 12) for _, rows in DATA.groupby(["V", "A"])]
    assert column(analyse(plan + " by V", DATA)) == pytest.approx(wanted)


@pytest.mark.parametrize(
    "analysis",
    [
        "rmst_difference(T, until = 20) ~ adjust(X, Z)",
        "rmst_difference(T, until = 20) ~ adjust(X, Z) using tmle(outcome = kaplan_meier)",
        "survival_difference(T, at = 20) ~ adjust(X, Z) using ipw",
        "incidence_ratio(event(relapse_time, relapsed, competing = died and not relapsed), at = 15) ~ adjust(X) using gformula",
        "net_benefit(ranked(T, R, until = 20)) ~ adjust(X) using ipw",
    ],
)
def test_the_closed_form_jackknife_is_near_real_deletion(analysis):
    plan = "cluster site\n" + HEAD + analysis
    data = DATA.assign(site=np.arange(240) // 8)
    quick = causaldsl.compile(HEAD + analysis + " inference influence")._compiled
    (bound,), _ = bind(quick, table_of("data", {name: Column(values.to_numpy(float)) for name, values in data.items()}))
    rests = (bound.take(np.flatnonzero(data.site != each)) for each in range(30))
    without = np.array(
        [estimate(each, installed(), Workers(), Tracking.VALUES).rows[0].quantity.value for each in rests]
    )
    assert column(run(plan, data)[0], "se")[0] == pytest.approx(np.sqrt(29 * without.var()), rel=0.08)


def test_any_classifier_fits_cross_fitted_discrete_hazards():
    data, plan = study(900), HEAD + "rmst_difference(T, until = 20) ~ adjust(X, Z) using aipw({})"
    value, error = numbers(analyse(plan.format("folds = 3"), data))[0]
    for using in (
        "outcome = glm, censoring = glm",
        "outcome = theirs",
        "outcome = ensemble(glm, mean, folds = 2), folds = 2",
    ):
        result = analyse(plan.format(using), data, learners={"theirs": LogisticRegression()})
        assert result.inference == "influence" and result.folds.max() > 0
        assert numbers(result)[0] == pytest.approx([value, error], abs=0.3 * error)


def test_hazard_ratios_and_log_rank_tests_by_subgroup():
    result = analyse(TRIAL + "hazard_ratio(T) ~ adjust() by V test logrank, homogeneity", DATA)
    parts = [rows for _, rows in DATA.groupby("V")]
    assert np.log(column(result)) == pytest.approx(
        [PHReg(each.time, each[["A"]], each.died).fit().params[0] for each in parts]
    )
    assert [each.p_value for each in result.tests if each.name == "logrank"] == pytest.approx(
        [survdiff(each.time, each.died, each.A)[1] for each in parts]
    )


def test_a_conditional_cox_model_with_strata():
    result = analyse(HEAD + "conditional(T, family = cox) ~ model(A + X, strata(V))", DATA)
    theirs = PHReg(DATA.time, DATA[["A", "X"]], DATA.died, strata=DATA.V, ties="efron").fit()
    assert numbers(result)[0] == pytest.approx(np.exp(theirs.params[0]) * np.array([1, theirs.bse[0]]))
    assert 0 < result.proportional_hazards[0].model_p_value < 1


@pytest.mark.parametrize("rule", ["weight", "pairwise"])
def test_a_composite_without_censoring_is_a_plain_ranking(rule):
    data = DATA.assign(died=True, order=np.minimum(DATA.time, 20.5) * 100 + DATA.Z)
    result = analyse(TRIAL + f"win_ratio(ranked(T, Z, until = 20, censoring = {rule})) ~ adjust()", data)
    assert numbers(result) == pytest.approx(numbers(analyse(TRIAL + "win_ratio(order) ~ adjust()", data)), rel=0.005)
    first, second = result.components
    assert first.wins == pytest.approx(
        column(analyse(TRIAL + "pair_mean(min(time, 21), h = y1 > y0) ~ adjust()", data))[0]
    )
    assert (first.wins + second.wins) / (first.losses + second.losses) == pytest.approx(column(result)[0])


def test_an_unadjusted_subgroups_composite_is_that_of_its_rows_alone():
    plan = TRIAL + "net_benefit(ranked(T, R, until = 15)) ~ adjust() inference influence"
    assert numbers(analyse(plan + " by V", DATA))[1] == pytest.approx(
        numbers(analyse(plan, DATA[DATA.V]))[0], rel=0.005
    )


@pytest.mark.parametrize(("strategy", "cause"), [("hypothetical", 0), ("composite", 1), ("while_on_treatment", 2)])
def test_an_intercurrent_event_ends_follow_up_at_its_time(strategy, cause):
    analysis = "incidence_difference(T, at = (10, 15)) ~ adjust(X)"
    found = analyse(
        f'{HEAD}intercurrent "rescue" (when = rescued, at = rescue_time, strategy = {strategy})\n{analysis}', DATA
    )
    first = DATA.rescued & ~(DATA.died & (DATA.rescue_time == DATA.time))
    by_hand = DATA.assign(time=DATA.time.mask(first, DATA.rescue_time), cause=(DATA.died * 1).mask(first, cause))
    assert numbers(found) == pytest.approx(
        numbers(analyse(f"let T = event(time, cause == 1, competing = cause == 2)\n{analysis}", by_hand))
    )


def test_follow_up_and_curves_are_reported_and_drawn():
    results = run(HEAD + "a: survival(T, at = 20) ~ adjust(X)", DATA)
    control, rows = results[0].follow_up[0], DATA[DATA.A == 0]
    assert (control.n, control.events, control.person_time) == (len(rows), rows.died.sum(), rows.time.sum())
    assert all(count == (rows.time >= time).sum() for time, count in control.at_risk)
    assert control.unadjusted.estimates[5] == pytest.approx(kaplan_meier(rows, control.unadjusted.times[5])[0])
    assert control.adjusted.estimates[-1] == pytest.approx(column(results[0])[0], abs=1e-3)
    assert "a: survival" in results.plot() and "Median follow-up" in str(results)


@pytest.mark.parametrize(
    ("text", "change", "said"),
    [
        ("ate(T) ~ adjust()", {}, "is a time to event, which `ate` cannot take"),
        ("rmst(time, until = 3) ~ adjust()", {}, "needs a time to event"),
        ("survival_difference(T) ~ adjust()", {}, "needs the option `at`"),
        ("ate(Z) ~ adjust(T)", {}, "only as a whole outcome"),
        ("describe T\nate(Z) ~ adjust()", {}, "only as a whole outcome"),
        ("rmst(T, until = 3) ~ adjust()", {"died": DATA.died + 1}, "say which is the event, as in `died == 2`"),
        (
            "missing(outcome = weight)\nestimand f(Y, k = 1) = k * ate(Y) with(null = 0)\nf(Z, k = (1, 2)) ~ adjust(X) sensitivity tipping(arm = treated)",
            {},
            "lists several values",
        ),
        ("ate(T + 1) ~ adjust()", {}, "only as a whole outcome"),
        ("rmst(T, until = 3) ~ adjust(died)", {}, "not a baseline variable"),
        ("ate(Z) ~ adjust(X) using aipw(outcome = cox)", {}, "models the hazard"),
        ("ate(Z) ~ adjust(X) using aipw(censoring = cox)", {}, "`censoring` has no effect"),
        ("rmst(T, until = 3) ~ adjust(X) using gformula(outcome = glm) inference influence", {}, "not valid here"),
        ("hazard_ratio(T) ~ adjust()", {}, "only where treatment was randomised"),
        ("design randomized\nrmst(T, until = 3) ~ adjust() test cmh", {}, "cannot test `T`"),
        ("win_odds(ranked(T, until = 3)) ~ adjust(X) using gformula", {}, "has no weights"),
        ("win_odds(ranked(T, until = 3, censoring = pairwise)) ~ adjust(X)", {}, "cannot adjust"),
        (
            'intercurrent "r" (when = rescued, strategy = composite)\nrmst(T, until = 3) ~ adjust()',
            {},
            "needs its own time",
        ),
        ("rmst(T, until = 3) ~ adjust()", {"time": DATA.time - 2}, "the time `time` is negative in"),
        ("rmst(T, until = 3) ~ adjust()", {"time": DATA.time.mask(DATA.X > 2)}, "missing values"),
        ("rmst(event(time, died, competing = V), until = 3) ~ adjust()", {}, "both hold"),
        ("design randomized\nrmst(T, until = 9) ~ adjust() along(X) test logrank", {}, "points of a curve"),
    ],
)
def test_refusals(text, change, said):
    with pytest.raises(causaldsl.CausalDSLError, match=said):
        run(HEAD + text, DATA.assign(**change))


def test_thin_data_are_named():
    assert "is followed only to" in run(HEAD + "rmst(T, until = 9000) ~ adjust()", DATA)[0].error
    spared = DATA.assign(died=DATA.died & (DATA.A == 0))
    for analysis in ("incidence_ratio(T, at = 9)", "hazard_ratio(T)"):
        assert "no events" in analyse(TRIAL + analysis + " ~ adjust(X)", spared).estimates[0].undefined
    lost = DATA.assign(died=DATA.died & (DATA.X < 0.5), time=DATA.time.mask(DATA.X >= 0.5, 1 / (1 + DATA.X)))
    assert any(
        "chance of still being followed" in each
        for each in analyse(HEAD + "rmst(T, until = 9) ~ adjust(X)", lost).warnings
    )


SCENARIO = """
design randomized
let T = event(time, cause == 1, competing = cause == 2)
risk: incidence(T | treated, at = 3) ~ adjust()
mean: rmst(T | control, until = 3) ~ adjust()
ratio: hazard_ratio(T) ~ adjust() test logrank
scenario trial
    A ~ bernoulli(0.5)
    unobserved first ~ piecewise(rates = (0.2 * 0.5^A, 0.2 * 0.5^A), breaks = 1)
    unobserved second ~ weibull(1, 10)
    unobserved entry ~ uniform(0, 4)
    time = min(first, second, 5 - entry)
    cause = if(time == first, 1, if(time == second, 2, 0))
"""


def test_a_simulation_knows_the_truths_and_counts_events(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr("causaldsl._simulate.truth.BATCHES", 4)
    found = causaldsl.simulate(SCENARIO, n=300, reps=20).to_dict()
    assert [row["truth"] for row in found["estimates"]] == pytest.approx(
        [(1 - np.exp(-0.6)) / 2, (1 - np.exp(-0.9)) / 0.3, 0.5], rel=0.025
    )
    chance = np.mean(
        [own / rate * (1 - (np.exp(-rate) - np.exp(-5 * rate)) / (4 * rate)) for own, rate in ((0.1, 0.2), (0.2, 0.3))]
    )
    assert found["events"][0]["mean"] == pytest.approx(300 * chance, abs=3 * found["events"][0]["mean_mcse"])


def test_targeting_stays_in_range_where_a_subgroup_has_no_events():
    spared = DATA.assign(died=DATA.died & ~(DATA.X > 0.8))
    for using in ("tmle", "itmle"):
        plan = (
            HEAD + f"incidence(T, at = 20) ~ adjust(X) within(all: Z < 9, some: X > 0.7, none: X > 0.8) using {using}"
        )
        found = column(analyse(plan, spared))
        assert (found >= 0).all() and found[:2].all() and not found[4:].any()


@pytest.mark.parametrize("by", ["", " by V"])
def test_only_survivors_stand_for_survivors_who_were_not_measured(by):
    """Each survivor has a twin who was not measured, so the weights must give back the full table."""
    lived = DATA[(DATA.time > 12) | (~DATA.died & (DATA.time == 12))]
    plan = TRIAL + "win_ratio(ranked(T, Z, until = 12)) ~ adjust()" + by
    full, gaps = (pd.concat([DATA, each], ignore_index=True) for each in (lived, lived.assign(Z=np.nan)))
    assert column(analyse(plan + " missing(outcome = weight)", gaps)) == pytest.approx(column(analyse(plan, full)))
    assert any("count for too much" in each for each in analyse(plan + " missing(outcome = drop)", gaps).warnings)


def test_pairs_are_not_decided_by_values_that_a_hypothetical_strategy_sets_aside():
    rescue = 'intercurrent "rescue" (when = rescued, at = rescue_time, strategy = hypothetical)\n'
    with pytest.raises(causaldsl.CausalDSLError, match="would still decide pairs"):
        run(TRIAL + rescue + "win_ratio(ranked(T, Z, until = 12, censoring = pairwise)) ~ adjust()", DATA)


def test_heavy_ties_are_named_beside_a_hazard_ratio():
    plan, coarse = TRIAL + "hazard_ratio(T) ~ adjust()", DATA.assign(time=np.ceil(DATA.time / 12))
    assert any("towards 1" in each for each in analyse(plan, coarse).warnings)
    assert not analyse(plan, DATA).warnings


THREE_ARMS = "treatment K (treated = (1, 2), control = 0)\n" + HEAD
ARM = np.arange(len(DATA)) % 3


@pytest.mark.parametrize(
    ("terms", "change", "said"),
    [
        ("K + X", {"died": DATA.died & (ARM > 0)}, "no finite estimate"),
        ("K + own", {}, "determine the treatment"),
        ("K + X, strata(own)", {}, "determine the treatment"),
    ],
)
def test_in_a_cox_model_no_arm_stands_in_for_control(terms, change, said):
    table = DATA.assign(K=ARM, own=ARM == 0, **change)
    result = analyse(THREE_ARMS + f"conditional(T, family = cox) ~ model({terms})", table)
    assert [said in (row.undefined or "") for row in result.estimates] == [True, True]


@pytest.mark.parametrize("lost", [1, 2])
def test_in_a_cox_model_an_arm_without_events_spares_the_other(lost):
    table = DATA.assign(K=ARM, died=DATA.died & (lost != ARM))
    rows = analyse(THREE_ARMS + "conditional(T, family = cox) ~ model(K + X)", table).estimates
    rest = table[lost != table.K]
    peer = PHReg(rest.time, np.column_stack([rest.K > 0, rest.X]), rest.died, ties="efron").fit()
    assert "no finite estimate" in rows[lost - 1].undefined
    assert rows[2 - lost].estimate == pytest.approx(np.exp(peer.params[0]))


ALL_DIE = DATA.assign(died=True, other=DATA.Z > 0.5)


@pytest.mark.parametrize("estimator", ["aipw", "tmle", "ipw", "gformula"])
def test_once_everyone_has_had_the_event_the_curve_is_0(estimator):
    def rows(estimand, model="adjust(X)"):
        return analyse(HEAD + f"{estimand} ~ {model} using {estimator}", ALL_DIE).estimates

    assert [row.estimate for row in rows("survival(T, at = 9000)")] == [0, 0]
    assert [row.estimate for row in rows("incidence(T, at = 9000)")] == [1, 1]
    for model in ("adjust()", "adjust() by V"):
        for own, plain in zip(rows("rmst(T, until = 9000)", model), rows("mean(time)", model), strict=True):
            assert (own.estimate, own.se) == pytest.approx((plain.estimate, plain.se), rel=0.02)
            assert own.estimate == pytest.approx(plain.estimate)
    for arm, last in ALL_DIE.groupby("A").time.max().items():
        (late,), (exact,) = (
            rows(f"rmst(T | {'treated' if arm else 'control'}, until = {each})") for each in (9000, last)
        )
        assert (late.estimate, late.se) == pytest.approx((exact.estimate, exact.se))
    causes = (
        f"incidence(event(time, {a}, competing = {b}), at = 9000)" for a, b in permutations(("other", "not other"))
    )
    assert sum(np.array([row.estimate for row in rows(each)]) for each in causes) == pytest.approx([1, 1], abs=1e-3)


def test_one_arm_may_end_before_the_horizon():
    table = DATA.assign(died=DATA.died | (DATA.A == 0), time=DATA.time.mask(DATA.A == 0, DATA.time / 100))
    found = analyse(TRIAL + "survival_difference(T, at = 20) ~ adjust()", table)
    assert found.estimates[0].estimate == pytest.approx(kaplan_meier(table[table.A == 1], 20)[0])
    assert found.inference == "score"
    table.loc[table[table.A == 0].time.idxmax(), "died"] = False
    assert "is followed only to" in run(TRIAL + "survival_difference(T, at = 20) ~ adjust()", table)[0].error


def test_a_ranking_in_which_everyone_has_the_event_needs_no_horizon():
    wanted = analyse(TRIAL + "win_ratio(time) ~ adjust()", ALL_DIE)
    for rule in ("weight", "pairwise"):
        found = analyse(TRIAL + f"win_ratio(ranked(T, until = 9000, censoring = {rule})) ~ adjust()", ALL_DIE)
        assert column(found, "estimate") == pytest.approx(column(wanted, "estimate"))
