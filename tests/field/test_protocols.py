"""Matching, differences in differences, natural effects and regimes, against plain implementations."""

import numpy as np
import pandas as pd
import pytest
from causaldsl_builtin.matching.nearest import nearest_controls
from protocols import PANEL, TIMES, mediated, panel, sustained
from support import analyse, column, numbers, run

import causaldsl

STUDIES = {
    "did": (PANEL + "did(Y, controls = not_yet) ~ adjust(X)", panel),
    "mediation": ("natural_indirect(Y, M) ~ adjust(X)", mediated),
    "regime": (TIMES + "regime_effect(Y, treated = (1, L2 > -1)) ~ adjust()", sustained),
    "matching": ("att(Y) ~ adjust(round(X)) using matching(ratio = 2, caliper = 0.5)", mediated),
}
LEARNED = ["did", "mediation", "regime"]


def says(result, words):
    return any(words in each for each in (*result.warnings, *result.notes))


@pytest.mark.parametrize("name", STUDIES)
def test_the_canonical_form_gives_the_same_plan_and_the_order_of_rows_does_not_matter(name):
    text, data = (
        STUDIES[name][0] + ("" if name == "matching" else " using aipw(folds = 2, repeats = 2)"),
        STUDIES[name][1](),
    )
    plan = causaldsl.compile(text)
    assert causaldsl.compile(str(plan)).digest == plan.digest
    assert numbers(analyse(text, data)) == pytest.approx(numbers(analyse(text, data.sample(frac=1, random_state=1))))


@pytest.mark.parametrize(
    ("name", "method"), [("did", "aipw"), ("mediation", "ipw"), ("mediation", "gformula"), ("regime", "tmle")]
)
def test_a_row_s_influence_is_the_slope_of_the_estimate_in_its_weight(name, method):
    text, data = f"weights w\n{STUDIES[name][0]} using {method} inference influence", STUDIES[name][1]()
    if name != "did":
        text, data = "missing(outcome = weight)\n" + text, data.assign(Y=data.Y.mask(data.index % 7 == 0))
    unit, step = data.get("id", data.index), 1e-4
    base = analyse(text, data.assign(w=1))
    for row in (1, 7):
        moved = analyse(text, data.assign(w=1 + step * (unit == row)))
        slope = (column(moved) - column(base))[0] / step * len(base.influence)
        assert base.influence[row, 0] == pytest.approx(slope, rel=0.012, abs=1e-4)


@pytest.mark.parametrize("name", LEARNED)
def test_the_jackknife_is_near_that_by_deleting_each_cluster(name):
    """One Newton step stands for each refit, so they agree only as the models come to have enough rows."""
    text, data = STUDIES[name][0], STUDIES[name][1](300)
    data["site"] = data.get("id", data.index) % 12
    deleted = [column(analyse(text + " inference influence", data[data.site != each]))[0] for each in range(12)]
    assert column(analyse("cluster site\n" + text, data), "se")[0] == pytest.approx(np.std(deleted) * 11**0.5, rel=0.06)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("natural_direct(Y, M) ~ adjust(X, M)", "`M` is the mediator"),
        ("natural_direct(Y, M) ~ adjust(X) by M > 0", "built on the mediator"),
        ("natural_direct(Y) ~ adjust(X)", "and then a mediator"),
        ("natural_direct(Y, M) ~ adjust(X) using ipw(propensity = forest) inference influence", "no formula"),
        (TIMES + "regime_effect(Y) ~ adjust(L2)", "after the first treatment"),
        (TIMES + "regime_effect(Y, treated = (L2 > 0, 1)) ~ adjust()", "not known until later"),
        (TIMES + "regime_effect(Y, treated = (Z > 0, 1)) ~ adjust()", "the models do not see"),
        (TIMES + "regime_effect(Y, treated = (1, 1, 1)) ~ adjust()", "3 rules for 2 times"),
        (TIMES + "regime_effect(L2) ~ adjust()", "is in the design"),
        (TIMES.replace("L1, L2", "L2, L1") + "regime_effect(Y) ~ adjust()", "measured after it"),
        (TIMES.replace("L1, L2", "L1 * A2, L2") + "regime_effect(Y) ~ adjust()", "not known before `A1`"),
        ("regime_effect(Y) ~ adjust()", "when each treatment was given"),
        ("did(Y) ~ adjust()", "unit and period"),
        ("ate(Y) ~ adjust(X) using matching", "estimates `att`"),
        ("att(Y) ~ adjust() using matching", "nothing to match on"),
    ],
)
def test_refusals_have_a_cure(text, words):
    with pytest.raises(causaldsl.CausalDSLError, match=words) as refusal:
        causaldsl.compile(text)
    assert refusal.value.problems[0].help


# Matching.


@pytest.mark.parametrize(("ratio", "reach"), [(1, np.inf), (3, 0.05), (2, np.inf)])
def test_matches_are_those_of_a_search_through_every_control(ratio, reach):
    rng = np.random.default_rng(ratio)
    treated = rng.random(200) < 0.4
    score, owner = rng.normal(size=200) + treated, np.full(200, -1)
    for turn in range(ratio):
        for row in sorted(np.flatnonzero(treated & ((owner >= 0) | (turn == 0))), key=lambda each: -score[each]):
            distance = np.where(treated | (owner >= 0), np.inf, abs(score - score[row]))
            if distance.min() <= min(reach, 1e9):
                owner[[row, distance.argmin()]] = row
    assert nearest_controls(score, treated, ratio, reach, np.arange(200)).tolist() == owner.tolist()


def test_matching_is_a_paired_test_and_says_who_was_left_out():
    data = pd.DataFrame({"X": [0, 0.1, 2, 2.2, 4, 4.1, 9, -5], "A": [1, 0] * 4, "Y": [3, 1, 5, 4, 9, 3, 50, 0]})
    result = analyse("att(Y) ~ adjust(X) using matching(caliper = 0.2)", data)
    assert numbers(result)[0] == pytest.approx([3, np.std([2, 1, 6], ddof=1) / 3**0.5]) and result.df == 2
    assert result.matching.sets[0].left_out_rows == (7,) and says(result, "changes the estimand")
    assert abs(result.diagnostics.balance[0].after) < 0.05 < result.diagnostics.balance[0].before


def test_ties_do_not_follow_the_outcome():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"X": rng.integers(2, size=3000), "A": rng.random(3000) < 0.1, "Y": rng.normal(size=3000)})
    assert analyse("att(Y) ~ adjust(X) using matching", data.sort_values("Y")).estimates[0].p_value > 0.01


# Differences in differences.


def cells_by_hand(data):
    wide, start = data.pivot(index="id", columns="year", values="Y"), data.groupby("id").start.first()
    for cohort in sorted(set(start) - {99}):
        base = max(each for each in wide if each < cohort)
        for year in (each for each in wide if each >= cohort):
            change = wide[year] - wide[base]
            yield change[start == cohort].mean() - change[start == 99].mean(), (start == cohort).sum()


def test_a_gap_year_and_missing_rows_use_the_units_that_have_both_periods():
    data = panel(periods=5).query("year != 3 and start != 3")
    data = data[(data.year < 5) | (data.id % 5 > 0) | (data.start == 5)]
    effects, sizes = zip(*cells_by_hand(data), strict=True)
    result = analyse(PANEL + "did(Y) ~ adjust()", data)
    assert column(result)[0] == pytest.approx(np.average(effects, weights=sizes)) and says(result, "unbalanced")


def test_units_with_no_untreated_period_just_before_their_start_are_counted_out():
    data = panel()
    late, never = (data.id == data.id[data.start == each].iloc[0] for each in (4, 99))
    data = data.assign(A=data.A | never)[~(late & (data.year == 3))]
    excluded = analyse(PANEL + "did(Y) ~ adjust()", data).rows.excluded
    assert excluded == {"treated from the start": 4, "treatment began in a gap": 3}


def test_faults_of_a_panel():
    data, text = panel(), PANEL + "did(Y) ~ adjust()"
    with pytest.raises(causaldsl.CausalDSLError, match="switches off"):
        run(text, data.assign(A=data.A * (data.year < 4)))
    with pytest.raises(causaldsl.CausalDSLError, match="more than once"):
        run(text, pd.concat([data, data.head(1)]))
    with pytest.raises(causaldsl.CausalDSLError, match="only some of their periods"):
        run(text + " by year > 2", data)
    assert "controls = not_yet" in run(text, data[data.start < 99])[0].error
    assert says(
        analyse(text.replace("(Y)", "(Y, controls = not_yet)"), data[data.start < 99]), "leave out 3 comparisons"
    )


def test_a_cohort_of_one_counts_in_the_whole_but_has_no_error_of_its_own():
    data = panel()
    data = data[(data.start != 2) | (data.id == data.id[data.start == 2].iloc[0])]
    result = analyse(PANEL + "did(Y, over = cohort) ~ adjust(X)", data)
    assert [row.group for row in result.estimates] == ["cohort=2", "cohort=3", "cohort=4"]
    assert np.isnan(column(result, "se")).tolist() == [True, False, False] and says(result, "over = all")


def test_the_event_study_has_a_band_and_warns_of_earlier_trends():
    data = panel(300)
    found = analyse(PANEL + "did(Y) ~ adjust(X)", data).event_study
    rows = analyse(PANEL + "did(Y, over = event_time) ~ adjust(X)", data).estimates
    assert [each.simultaneous_upper for each in found.effects] == pytest.approx([e.simultaneous_upper for e in rows])
    assert says(analyse(PANEL + "did(Y + year * (start < 99)) ~ adjust(X)", data), "trends differ")


# Natural effects.


def test_the_g_formula_is_the_product_of_slopes_and_the_parts_sum_to_the_total():
    data = mediated()
    result = analyse("natural_indirect(Y, M) ~ adjust() using gformula", data)
    treated = data[data.A == 1]
    assert column(result)[0] == pytest.approx(np.polyfit(treated.M, treated.Y, 1)[0] * np.polyfit(data.A, data.M, 1)[0])
    total, direct, indirect = analyse("natural_direct(Y, M) ~ adjust(X)", data).summaries
    assert direct.estimate + indirect.estimate == pytest.approx(total.estimate)
    assert total.estimate == pytest.approx(column(analyse("ate(Y) ~ adjust(X)", data))[0], abs=1e-3)


def test_a_weak_mediator_and_one_without_overlap_are_flagged():
    data = mediated(400).assign(noise=np.random.default_rng(5).normal(size=400))
    assert not analyse("natural_indirect(Y, M) ~ adjust(X)", data).warnings
    assert says(analyse("natural_indirect(Y, noise) ~ adjust(X)", data), "mediator is weak")
    assert says(analyse("natural_indirect(Y, M + 3 * A) ~ adjust(X)", data), "POOR OVERLAP")


# Regimes.


def test_followers_are_counted_and_few_are_flagged():
    data = sustained(200)
    result = analyse(TIMES + "regime_effect(Y, treated = (1, 0)) ~ adjust()", data)
    wanted = [data.A1.sum(), (data.A1 > data.A2).sum(), (data.A1 == 0).sum(), (data.A1 + data.A2 == 0).sum()]
    assert [each.following for each in result.regimes.followers] == wanted and says(result, "FEW FOLLOW")


def test_labels_and_a_treatment_that_never_stops():
    data = sustained(600).assign(A2=lambda d: d.A1 | d.A2)
    text = TIMES + "regime_effect(Y) ~ adjust()"
    named = data.replace({key: {0: "usual", 1: "drug"} for key in ("A1", "A2")})
    plain, result = analyse(text, data), analyse('treatment A1 (treated = "drug")\n' + text, named)
    assert numbers(result) == pytest.approx(numbers(plain)) and not result.warnings
    assert "no one follows" in run(text.replace("(Y)", "(Y, treated = (1, 0))"), data)[0].error


def test_an_event_that_ends_the_record_is_not_taken_for_dropout():
    data = sustained(3000).assign(died=lambda d: 1 * (d.L2 > 1), D=lambda d: 1 * ((d.L2 > 1) | (d.Y > 1)))
    ended = data.assign(L2=data.L2.mask(data.died == 1), A2=data.A2.mask(data.died == 1))
    text = "missing(outcome = sequential)\n" + TIMES + "regime_effect(D) ~ adjust()"
    with pytest.raises(causaldsl.CausalDSLError, match="records end early"):
        run(text, ended)
    found = analyse(text.replace("(D)", "(if(died == 1, 1, D))"), ended)
    assert column(found) == pytest.approx(column(analyse(text, data)), abs=0.01)


def test_a_row_for_each_visit_gives_the_same():
    data = sustained()
    rows = pd.wide_to_long(data.assign(id=data.index), ["A", "L"], "id", "k").reset_index()
    text = "visits k (person = id, order = (1, 2))\nlet first = A[1]\n"
    text += "design longitudinal(treatment = (first, A[2]), history = (L[1], L[2]))\n"
    found = analyse(str(causaldsl.compile(text + "regime_effect(Y, treated = (1, L[2] > -1)) ~ adjust()")), rows)
    assert numbers(found) == pytest.approx(numbers(analyse(STUDIES["regime"][0], data)))


def test_gaps_in_the_history_need_a_rule():
    data = sustained().assign(L2=lambda d: d.L2.mask(d.index < 9))
    text = TIMES + "regime_effect(Y) ~ adjust()"
    with pytest.raises(causaldsl.CausalDSLError, match="missing in 9 rows"):
        run(text, data)
    assert analyse("missing(covariate = drop)\n" + text, data).n == 291
    assert says(analyse("missing(outcome = sequential)\n" + text, data), "not used in 9 rows")


@pytest.mark.parametrize("name", ["did", "regime"])
def test_a_blind_run_hides_the_effect(name):
    text, data = STUDIES[name][0], STUDIES[name][1]()
    data["Y"] += 20 * data.get("A2", data.get("A"))
    assert abs(column(analyse(text, data, blind=True))[0]) < 6 < column(analyse(text, data))[0]


# Simulations and documents.

SCENARIOS = {
    "did": (
        PANEL + "did(Y, over = event_time) ~ adjust()",
        "id, year ~ periods(3); G ~ categorical(2, 1, 1) per id; A = G > 0 and year > G; Y ~ normal(G + A * (year - G))",
        [0, 1, 2],
    ),
    "mediation": (
        "natural_indirect(Y, M) ~ adjust()",
        "A ~ bernoulli(0.5); M ~ normal(0.5 * A); Y ~ normal(A + M + 2 * A * M)",
        [1.5],
    ),
    "regime": (
        "missing(outcome = sequential)\n" + TIMES + "regime_effect(Y, treated = (1, L2 > -1)) ~ adjust()",
        "L1 ~ normal(); A1 ~ bernoulli(0.5); L2 ~ normal(-A1); A2 ~ bernoulli(expit(L2)); Y ~ normal(L2 + 4 * A2); "
        "R ~ bernoulli(0.9); A2 = if(R == 1, A2, missing); Y = if(R == 1, Y, missing)",
        [1],
    ),
}


@pytest.mark.parametrize("name", SCENARIOS)
def test_true_values(name):
    from causaldsl._language.scenarios import resolve_scenario
    from causaldsl._simulate.truth import batch_values

    text, lines, wanted = SCENARIOS[name]
    plan = causaldsl.compile(f"{text}\nscenario s; {lines}".replace("; ", "\n    "))._compiled
    (rows,) = batch_values(plan, resolve_scenario(plan.scenarios[0]), 100, 0)
    assert sorted(row[-1] for row in rows) == pytest.approx(wanted, abs=0.03)


@pytest.mark.parametrize(
    ("name", "assumption", "plot"),
    [
        ("did", "Parallel trends", "event study"),
        ("mediation", "confounding of the mediator", "mediation"),
        ("regime", "Sequential exchangeability", "followers"),
        ("matching", "changes the estimand", "balance"),
    ],
)
def test_each_has_its_assumptions_and_its_plot(name, assumption, plot):
    from causaldsl._documents.sap import render_sap
    from causaldsl._plugins.registry import installed
    from causaldsl._render.figures import plots

    text, data = STUDIES[name]
    plan, results = causaldsl.compile(text)._compiled, run(text, data())
    assert assumption in render_sap(plan, None, installed(), "markdown")
    assert dict(plots(results._record, results[0], plan.analyses[0]))[plot].figure().axes
