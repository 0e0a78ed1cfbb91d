"""Intercurrent events that act."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import analyse, confounded, numbers, run

import causaldsl
from causaldsl._documents.report import render_report
from causaldsl._documents.sap import render_sap


def table(seed=1):
    frame, rng = confounded(200, seed), np.random.default_rng(seed)
    return frame.assign(
        rescued=rng.binomial(1, 0.1 + 0.15 * frame.A),
        died=rng.binomial(1, 0.1, 200),
        Y1=frame.Y1.where(rng.random(200) > 0.1),
        grade=rng.choice(["poor", "fair", "good"], 200),
    )


def event(options, name="rescue", when="rescued == 1"):
    return f'intercurrent "{name}" (when = {when}, strategy = {options})\n'


EDITS = {
    "treatment_policy": lambda frame, y: frame[y],
    "hypothetical": lambda frame, y: np.nan,
    "composite, value = -2": lambda frame, y: -2.0,
    "composite, value = X1 - 1": lambda frame, y: frame.X1 - 1,
}
REQUESTS = [
    "ate(Y1, Y2) ~ adjust(X) by site",
    "scaled_mean(Y1) ~ adjust(X) using tmle(folds = 2)",
    "win_odds(Y1) ~ adjust(X)",
    "variance_ratio(Y2) ~ adjust(X) population X2 < 1",
]


@pytest.mark.parametrize("strategy", EDITS)
@settings(max_examples=6)
@given(seed=st.integers(0, 10**6), text=st.sampled_from(REQUESTS), rule=st.sampled_from(["drop", "weight"]))
def test_each_strategy_equals_editing_the_table(strategy, seed, text, rule):
    rule = "drop" if strategy.startswith("composite") else rule  # Weights tell the fixed from the seen.
    frame, text = table(seed), f"missing(outcome = {rule})\n{text}"
    edited = frame.assign(**{y: frame[y].mask(frame.rescued == 1, EDITS[strategy](frame, y)) for y in ("Y1", "Y2")})
    found, wanted = analyse(event(strategy) + text, frame), analyse(text, edited)
    assert (found.estimates, found.rows, found.observed) == (wanted.estimates, wanted.rows, wanted.observed)


@settings(max_examples=6)
@given(seed=st.integers(0, 10**6), low=st.floats(-1e6, -100), estimand=st.sampled_from(["win_odds", "win_ratio"]))
def test_the_worst_rank_equals_any_value_below_the_rest_and_prevails(seed, low, estimand):
    frame, text = table(seed), f"missing(outcome = drop)\n{estimand}(Y1) ~ adjust(X)"
    events = event("composite, value = worst", "death", "died") + event("composite, value = -50")
    events += event("hypothetical", "switch", "D")
    edited = frame.assign(Y1=frame.Y1.mask(frame.D == 1).mask(frame.rescued == 1, -50).mask(frame.died == 1, low))
    assert numbers(analyse(events + text, frame)) == pytest.approx(numbers(analyse(text, edited)), rel=1e-7)


def test_a_value_may_be_a_label_and_the_outcome_need_not_exist_after_the_event():
    frame = table()
    text = 'win_odds(ordered(grade, "poor", "fair", "good")) ~ adjust(X)'
    edited = frame.assign(grade=frame.grade.mask(frame.rescued == 1, "poor"))
    assert analyse(event('composite, value = "poor"') + text, frame).estimates == analyse(text, edited).estimates
    with pytest.raises(causaldsl.CausalDSLError, match="never `bad`"):
        run(event('composite, value = "bad"') + text, frame)
    frame["size"] = np.exp(frame.X1 + frame.Y2 / 10) * (1 - frame.rescued)
    found = analyse(event("composite, value = 0") + "ate(log(size)) ~ adjust()", frame)
    wanted = analyse("ate(log(size)) ~ adjust()", frame.assign(size=frame["size"] + frame.rescued))
    assert found.estimates == wanted.estimates


def test_events_are_counted_in_the_population_and_shown_everywhere():
    frame = table().assign(rescued=lambda f: f.rescued.mask(f.index < 12))
    text = event("hypothetical") + "missing(outcome = drop)\npopulation X1 > -1\nate(Y1) ~ adjust(X)"
    results, inside = run(text, frame), frame[frame.X1 > -1]
    arms = [each.rescued for _, each in inside.groupby("A")]
    assert [list(each.values()) for each in results.to_dict()["analyses"][0]["intercurrent"]] == [
        ["rescue", "hypothetical", str(arm), len(own), own.sum(), own.isna().sum()] for arm, own in enumerate(arms)
    ]
    assert f"is missing in {inside.rescued.isna().sum()} rows" in results.warnings[0]
    plan = results._plan
    report = render_report(results._record, plan._compiled, plan._registry, text)
    assert all(f"{own.sum():.0f} of {len(own)}" in shown for own in arms for shown in (repr(results), report))
    assert "as observed:" not in repr(results)
    written = render_sap(plan._compiled, None, plan._registry, "markdown")
    assert all("is set to missing, and is left out" in each for each in (written, report))
    assert "does nothing" not in written


def test_a_composite_beside_missing_outcomes_is_warned_of():
    text = event("composite, value = 0") + "missing(outcome = drop)\nate(Y1) ~ adjust(X)\nate(Y2) ~ adjust(X)"
    assert ["over-represented" in " ".join(each.warnings) for each in run(text, table())] == [True, False]


def test_two_values_for_one_row_are_refused():
    events = event("composite, value = 1") + event("composite, value = 0", "death", "died")
    with pytest.raises(causaldsl.CausalDSLError, match="different values"):
        run(events + "ate(Y2) ~ adjust(X)", table())


ATE = "ate(Y) ~ adjust(X)"


@pytest.mark.parametrize(
    ("text", "cause", "cure"),
    [
        (event("composite") + ATE, "needs a `value`", "value = 0"),
        (event("composite, value = worst") + ATE, "is a rank", "win_odds"),
        (event("hypothetical") + ATE, "does not say how", "outcome = weight"),
        (event("treatment_policy, value = 0") + ATE, "no effect", "composite"),
        (event("while_on_treatment") + ATE, "cannot act", "last value"),
        (event("principal_stratum") + ATE, "principal stratum", "late("),
        (event("treatment_policy", when="1") + ATE, "names no column", "condition"),
        ('intercurrent "x" (strategy = composite, value = 0)\n' + ATE, "without `when`", "when ="),
        (event("treatment_policy") + ATE + ' intercurrent "rescue" (strategy = hypothetical)', "nothing", "rescued"),
        (
            f'a: {ATE} {event("treatment_policy")}b: like(a) intercurrent "rescue" (strategy = composite)',
            "nothing",
            "when",
        ),
        (event("treatment_policy") + "ate(Y) ~ adjust(log(rescued + 1))", "not a baseline", "remove it"),
        (event("treatment_policy", when="died or rescued") + ATE + " by died", "not a baseline", "remove it"),
    ],
)
def test_a_bad_use_has_one_error_with_place_and_cure(text, cause, cure):
    with pytest.raises(causaldsl.CausalDSLError) as caught:
        causaldsl.compile(text)
    (problem,) = caught.value.problems
    assert problem.span and cause in problem.message and cure in problem.help


SIMULATED = """
design randomized
missing(outcome = weight)
policy: ate(Y) ~ adjust() intercurrent "rescue" (when = rescued == 1, strategy = treatment_policy)
without: like(policy) intercurrent "rescue" (when = rescued == 1, strategy = hypothetical) alpha 0.2
failure: like(policy) intercurrent "rescue" (when = rescued == 1, strategy = composite, value = -1)
unknown: like(policy) intercurrent "rescue" (when = Z > 1, strategy = hypothetical)
other: like(policy) treatment B population Z > 0
ranks: mann_whitney(Z) ~ adjust() intercurrent "rescue" (when = rescued == 1, strategy = composite, value = worst)
multiplicity holm(policy, failure)
scenario s
    A ~ bernoulli(0.5)
    B ~ bernoulli(0.5)
    Z ~ normal(0, 1)
    rescued ~ bernoulli(0.5 - 0.3 * A)
    Y ~ normal(A + 2 * rescued + B * (Z > 0), 1)
"""


def test_a_simulation_has_the_truth_under_each_strategy(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr("causaldsl._simulate.truth.BATCH", 4000)
    simulation = causaldsl.simulate(SIMULATED, n=100, reps=3)
    rows = {each["analysis"]: each for each in simulation.to_dict()["estimates"]}
    wanted = {
        "policy": 1 + 2 * (0.2 - 0.5),
        "without": 1,
        "failure": (0.8 * 1.25 - 0.2) - (0.5 * 0.25 - 0.5),
        "other": 1,
        "ranks": 0.8 * 0.5 + (0.8 * 0.5 + 0.2 * 0.5) / 2,
    }
    for name, value in wanted.items():
        assert abs(rows[name]["truth"] - value) <= 4 * rows[name]["truth_mcse"] + 1e-9 < 0.03, name
    assert rows["unknown"]["truth"] is None and "without `Z > 1`" in " ".join(simulation.warnings)
    assert (rows["without"]["level"], rows["policy"]["level"]) == (0.2, 0.05)
