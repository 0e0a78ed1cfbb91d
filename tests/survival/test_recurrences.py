"""Recurrent events, against plain loops, real deletion, statsmodels and closed forms."""

import sys

import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.hazard_regression import PHReg
from support import ROOT, analyse, column, numbers, run

import causaldsl
from causaldsl._formula.averaging import Tracking

sys.path.append(str(ROOT))

from benchmarks.coverage import recurrences as drawn

HEAD = "design randomized\nperson id\nlet R = recurrent(start, stop, event == 1, terminal = died == 1)\n"
FROM_TABLE = 'design randomized\nperson id\ntable ae ""\nlet R = recurrent(ae, day, follow_up = end, terminal = died)\n'
COUNTS = "count_difference(R, at = 2) ~ adjust({})"
DATA = drawn.intervals(np.random.default_rng(1), 120).reset_index(drop=True)
GAPPY = drawn.intervals(np.random.default_rng(2), 80, step=0.25, gaps=True).query("start < stop or event == 0")
GAPPY = GAPPY[(GAPPY.start < GAPPY.stop) | (GAPPY.died == 0)].reset_index(drop=True)


def by_loop(rows, weights, horizon=2):
    """Ghosh and Lin's estimate."""
    total, alive, mass = 0.0, 1.0, weights[rows.id]
    for time in np.unique(rows.stop[rows.stop <= horizon]):
        at_risk, now = mass[(rows.start < time) & (rows.stop >= time)].sum(), rows.stop == time
        total += alive * (mass * rows.event)[now].sum() / at_risk
        alive *= 1 - (mass * rows.died)[now].sum() / at_risk
    return total


def two_tables(rows):
    people = rows.groupby("id").agg(X=("X", "first"), A=("A", "first"), end=("stop", "max"), died=("died", "max"))
    return people.reset_index(), rows[rows.event == 1].rename(columns={"stop": "day"})[["id", "day"]]


def test_the_mean_count_and_its_error_with_gaps_deaths_and_ties():
    rows = GAPPY[GAPPY.A == 0].to_records(index=False)
    ones, people = np.ones(80), np.unique(rows.id)
    slopes = [(by_loop(rows, ones + 1e-6 * (np.arange(80) == each)) - by_loop(rows, ones)) / 1e-6 for each in people]
    result = analyse(HEAD + "mean_count(R | control, at = 2) ~ adjust() inference influence", GAPPY)
    assert numbers(result)[0] == pytest.approx([by_loop(rows, ones), np.linalg.norm(slopes) * np.sqrt(80 / 79)], 1e-4)
    assert result.n == 80 and any("not at risk" in each for each in result.notes)
    assert result.recurrences[0].person_time == pytest.approx((rows.stop - rows.start).sum())


@pytest.mark.parametrize("data", [DATA, GAPPY])
@pytest.mark.parametrize(
    "using",
    [
        "aipw(outcome = kaplan_meier, censoring = kaplan_meier)",
        "ipw(censoring = kaplan_meier)",
        "gformula(outcome = kaplan_meier)",
    ],
)
def test_models_without_covariates_give_the_unadjusted_count(using, data):
    adjusted = analyse(f"{HEAD}{COUNTS.format('X')} using {using}", data)
    assert column(adjusted) == pytest.approx(column(analyse(HEAD + COUNTS.format(""), data)), abs=1e-9)


@pytest.mark.parametrize("using", ["aipw", "ipw", "gformula"])
def test_the_errors_follow_every_model(using, monkeypatch):
    """Each person's influence must be the estimate's derivative in their weight."""
    monkeypatch.setattr("causaldsl._formula.passes.tracking_for", lambda *_: Tracking.SANDWICH)
    data = drawn.intervals(np.random.default_rng(4), 150, confounded=True, dropout=0.3, step=0.25)
    plan = f"weights w\n{HEAD}{COUNTS.format('X')} using {using}"
    push = np.random.default_rng(0).normal(size=150)
    still, moved = (analyse(plan, data.assign(w=1 + size * push[data.id])) for size in (0, 1e-5))
    assert (column(moved) - column(still)) / 1e-5 == pytest.approx(push @ still.influence / 150, rel=1e-3)


@pytest.mark.parametrize(
    "using",
    [
        "aipw(outcome = kaplan_meier)",
        "tmle(propensity = mean, censoring = kaplan_meier)",
        "aipw(outcome = glm, propensity = mean, censoring = kaplan_meier, folds = 2)",
    ],
)
def test_either_the_rates_or_the_weights_suffice(using):
    data = drawn.intervals(np.random.default_rng(3), 6000, confounded=True, dropout=0.4, frail_die=False)
    truth = drawn.mean_count(1, frail_die=False) - drawn.mean_count(0, frail_die=False)
    head = HEAD.removeprefix("design randomized\n")
    row, crude = (
        analyse(head + each, data).estimates[0] for each in (f"{COUNTS.format('X')} using {using}", COUNTS.format(""))
    )
    assert abs(row.estimate - truth) < 3 * row.se < abs(crude.estimate - truth)


def test_andersen_gill_is_a_cox_model_of_the_intervals_with_errors_by_person():
    def fitted(rows):
        return PHReg(rows.stop, rows[["A", "X"]], rows.event, entry=rows.start + 1e-9).fit().params[0]

    result = analyse(HEAD + "conditional(R, family = cox) ~ model(A + X)", DATA)
    by_cluster = "cluster id\nconditional(event(stop, event == 1, entry = start), family = cox) ~ model(A + X)"
    assert np.log(column(result)[0]) == pytest.approx(fitted(DATA), abs=1e-6)
    assert column(result, "se") == pytest.approx(column(analyse(by_cluster, DATA), "se") * np.sqrt(119 / 120))
    assert result.inference == "sandwich" and result.proportional_hazards[0].robust


@pytest.mark.parametrize(
    "analysis",
    [
        COUNTS.format("X"),
        "conditional(R, family = cox) ~ model(A + X)",
        COUNTS.format("X") + " inference bootstrap(reps = 20)",
    ],
)
def test_the_layout_of_the_table_does_not_matter(analysis):
    (people, events), wanted = two_tables(DATA), numbers(analyse(HEAD + analysis, DATA))
    middle = (DATA.start + DATA.stop) / 2
    halves = pd.concat([DATA.assign(stop=middle, event=0, died=0), DATA.assign(start=middle)])
    assert numbers(analyse(HEAD + analysis, halves.sample(frac=1, random_state=0))) == pytest.approx(wanted)
    assert numbers(analyse(FROM_TABLE + analysis, people, tables={"ae": events[::-1]})) == pytest.approx(wanted)
    spells = {"spells": DATA[["id", "start", "stop", "event", "died"]]}
    found = analyse(f'table spells ""\n{HEAD}{analysis} from spells', people.drop(columns="died"), tables=spells)
    assert numbers(found) == pytest.approx(wanted)


def test_events_on_the_first_day_and_on_one_day_all_count():
    people = pd.DataFrame({"id": range(4), "A": [0, 0, 1, 1], "end": 3, "died": 0})
    events = pd.DataFrame({"id": [0, 0, 0, 1, 2], "day": [0, 1, 1, 3, 2]})
    result = analyse(FROM_TABLE + "mean_count(R, at = 2) ~ adjust()", people, tables={"ae": events})
    assert column(result) == pytest.approx([1.5, 0.5])


@pytest.mark.parametrize(("strategy", "died"), [("hypothetical", 0), ("while_on_treatment", 1)])
def test_an_intercurrent_event_ends_follow_up(strategy, died):
    people, events = two_tables(DATA)
    people["left"] = (people.end / 2).where(people.id % 3 == 0)
    event = f'intercurrent "stop" (when = not is_missing(left), at = left, strategy = {strategy})\n'
    by_hand = people.assign(end=people.left.fillna(people.end), died=people.died.where(people.left.isna(), died))
    kept = events[events.day.to_numpy() <= by_hand.end.to_numpy()[events.id]]
    assert numbers(analyse(event + FROM_TABLE + COUNTS.format("X"), people, tables={"ae": events})) == pytest.approx(
        numbers(analyse(FROM_TABLE + COUNTS.format("X"), by_hand, tables={"ae": kept}))
    )


SMALL = pd.DataFrame(
    {"id": [1, 1, 2, 3, 4], "A": [0, 0, 0, 1, 1], "start": [0, 2, 0, 0, 0], "stop": [2, 4, 3, 3, 3], "X": 1, "event": 1, "died": 0}
)  # fmt: skip


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"start": [0, 1, 0, 0, 0]}, r"1 to 4 \(row 2\) overlaps the same person's 0 to 2 \(row 1\)"),
        ({"start": [0, 5, 0, 0, 0]}, "ends before it starts in row 2"),
        ({"start": [0, 4, 0, 0, 0]}, r"4 to 4 \(row 2\) has an event, but"),
        ({"start": [0, 2, -1, 0, 0]}, "negative in row 3"),
        ({"died": [1, 0, 0, 0, 0]}, r"\(row 2\) follows the terminal event that ends 0 to 2 \(row 1\)"),
        ({"X": [1, 2, 1, 1, 1]}, "`X` differs between the intervals of `id` 1: `1` in row 1 and `2` in row 2"),
        ({"A": [0, 1, 0, 1, 1]}, "`A` differs between the intervals"),
        ({"stop": [2, None, 3, 3, 3]}, "missing values"),
        ({"id": [1, 1, None, 3, 4]}, "`id` is blank in row 3"),
    ],
)
def test_bad_intervals_are_errors_with_their_rows(changes, message):
    with pytest.raises(causaldsl.CausalDSLError, match=message):
        run(HEAD + COUNTS.format("X"), SMALL.assign(**changes))


def test_a_bad_interval_outside_the_population_is_no_error():
    data = pd.concat([DATA, DATA.assign(id=-1, X=9, A=0).head(30)])
    assert analyse("population X < 9\n" + HEAD + COUNTS.format(""), data).n == 120


def test_a_table_of_events_needs_one_row_for_each_person_even_in_clusters():
    people, events = two_tables(DATA)
    twice, plan = pd.concat([people.assign(copy=0), people.assign(copy=1)]), FROM_TABLE + COUNTS.format("")
    with pytest.raises(causaldsl.CausalDSLError, match="one row for each person"):
        run("cluster id\n" + plan, twice, tables={"ae": events})
    chosen = analyse("population copy == 0\n" + plan, twice, tables={"ae": events})
    assert column(chosen) == pytest.approx(column(analyse(HEAD + COUNTS.format(""), DATA)))


def test_an_event_after_the_end_of_follow_up_is_an_error_whose_cure_works():
    people, events = two_tables(DATA)
    tables = {"ae": pd.concat([events, pd.DataFrame({"id": [0], "day": [9]})])}
    with pytest.raises(causaldsl.CausalDSLError, match="follows the end of follow-up") as caught:
        run(FROM_TABLE + COUNTS.format(""), people, tables=tables)
    assert "`day <= end`" in caught.value.problems[0].help
    cured = analyse(FROM_TABLE.replace("day,", "day, day <= end,") + COUNTS.format(""), people, tables=tables)
    assert column(cured) == pytest.approx(column(analyse(HEAD + COUNTS.format(""), DATA)))


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        (HEAD.replace("person id\n", "") + COUNTS.format(""), "whose each"),
        (HEAD + "hazard_ratio(R) ~ adjust()", "cannot take"),
        (HEAD + "conditional(R, family = fine_gray) ~ model(A)", "first event"),
        (HEAD + "conditional(R, family = cox, covariance = model) ~ model(A)", "as independent"),
        (HEAD + COUNTS.format("") + " looks(n = (100, 200))", "independent increments"),
        (HEAD + "count_ratio(event(t, d), at = 2) ~ adjust()", "cannot take"),
        ('table ae ""\nperson id\ncount_ratio(recurrent(ae, day, bad), at = 2) ~ adjust()', "is a table"),
    ],
)
def test_what_has_no_meaning_is_refused(plan, message):
    with pytest.raises(causaldsl.CausalDSLError, match=message):
        causaldsl.compile(plan)


def test_a_horizon_beyond_follow_up_is_an_error():
    assert "followed only to 3" in run(HEAD + "count_ratio(R, at = 4) ~ adjust()", DATA)[0].error


@pytest.mark.parametrize("head", [HEAD, FROM_TABLE.replace("day,", "day, grade > 2,")])
def test_the_canonical_form_compiles_back(head):
    plan = causaldsl.compile(head + COUNTS.format("X"))
    assert causaldsl.compile(str(plan)).digest == plan.digest


@pytest.mark.parametrize("head", [HEAD, pytest.param(FROM_TABLE, marks=pytest.mark.slow)])
def test_a_simulation_knows_the_true_count(head):
    scenario = """
scenario s
    A ~ bernoulli(0.5)
    unobserved frailty ~ exponential(1)
    unobserved D ~ exponential(0.3)
    unobserved C ~ uniform(1, 4)
    start = 0
    stop, end = min(D, C)
    died = D <= C
    event, day ~ poisson_process(rate = frailty * (2 - A))
"""
    found = causaldsl.compile(head + COUNTS.format("") + scenario).simulate(n=400, reps=20).to_frame().iloc[0]
    assert found["truth"] == pytest.approx(np.expm1(-0.6) / 0.3, abs=0.01)
    assert abs(found["bias"]) < 3.5 * found["bias_mcse"]


def test_the_plot_has_the_time_s_label_and_unit():
    labels = 'column stop (label = "Time on study", unit = "years")\n'
    figure = run(labels + HEAD + COUNTS.format("X"), DATA).plot()["count_difference: mean count"]
    assert [each.get_xlabel() for each in figure.axes[::2]] == ["Time on study (years)"] * 2
