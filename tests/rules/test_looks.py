"""Looks as a user takes them: in turn, under a lock, in a graph, in the documents and in a simulation."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import run

import causaldsl
from causaldsl._cli.main import main

RNG = np.random.default_rng(11)
ARM, X, NOISE = np.tile([0, 1], 160), RNG.normal(size=320), RNG.normal(size=(3, 320))
FRAME = pd.DataFrame(
    {
        "A": ARM,
        "X": X,
        "Y": X + 0.3 * ARM + NOISE[0],
        "Null": NOISE[1],
        "Strong": 2 * ARM + NOISE[2],
        "T": RNG.exponential(1 + ARM / 2),
        "D": RNG.binomial(1, 0.7 - 0.1 * ARM),
    }
)
RULE = "looks(n = (100, 200, 300), better = higher)"
PLAN = f"design randomized\nmain: ate(Null) ~ adjust(X) {RULE}\n"


def in_turn(plan, sizes, final=False):
    results = None
    for size in sizes:
        results = run(plan, FRAME[:size], after=results, final=final and size == sizes[-1])
    return results


@pytest.mark.parametrize(
    ("analysis", "sign"),
    [
        ("conditional(Y) ~ model(A + X) looks(n = (320, 640), better = higher)", 1),
        ("ate(Y) ~ adjust(X) looks(n = (320, 640), better = lower)", -1),
        ("risk_ratio(D) ~ adjust() inference score looks(events = (200, 400))", -1),
        ("hazard_ratio(event(T, D)) ~ adjust(X) test logrank looks(events = (200, 400), better = lower)", 1),
    ],
)
def test_z_has_the_p_value_of_the_test_and_the_side_of_the_effect(analysis, sign):
    result = run(f"design randomized\n{analysis}", FRAME)[0]
    (row,) = result.looks
    assert row.z == pytest.approx(sign * stats.norm.isf((result.tests or result.estimates)[0].p_value / 2))
    assert row.fraction == (FRAME.D.sum() / 400 if "events" in analysis else 0.5)


def test_a_first_look_that_stops_needs_no_correction_and_its_interval_is_the_boundarys():
    plan = "design randomized\nconditional(Y) ~ model(A + X) test noninferiority(margin = 0.5, better = higher) "
    result = run(plan + "looks(n = (100, 200), spending = pocock)", FRAME[:100])[0]
    (row,), own, stagewise = result.looks, result.estimates[0], result.summaries[-1]
    assert (row.decision, row.z) == ("efficacy", pytest.approx(stats.norm.isf(result.tests[0].p_value)))
    assert row.upper == pytest.approx(own.estimate + own.se * stats.t.isf(stats.norm.sf(row.efficacy), 97))
    for key in ("estimate", "lower", "upper"):
        assert getattr(stagewise, key) == pytest.approx(getattr(own, key))


@pytest.mark.parametrize(("sizes", "final"), [((90, 150, 230, 320), False), ((90, 250), True)])
def test_earlier_looks_stay_and_only_the_last_spends_the_rest(sizes, final):
    before, after = in_turn(PLAN, sizes[:-1])[0].looks, in_turn(PLAN, sizes, final)[0].looks
    assert after[:-1] == tuple(before) and before[-1].alpha_spent < 0.025 == after[-1].alpha_spent
    assert [each.decision for each in after] == ["continue"] * len(before) + ["not_rejected"]


def test_a_table_after_the_end_changes_no_decision():
    plan = PLAN.replace("Null", "Strong")
    first, later = in_turn(plan, [100])[0], in_turn(plan, [100, 300])[0]
    assert (later.looks, later.summaries) == (first.looks, first.summaries) and "ended" in later.warnings[0]


def test_a_late_first_look_warns():
    assert "--after" in in_turn(PLAN, [200]).warnings[0] and not in_turn(PLAN, [120]).warnings


def test_in_a_graph_a_member_spends_what_has_passed_to_it():
    plan = PLAN + f"other: ate(Strong) ~ adjust() {RULE}\nmultiplicity graph(other: 0.5 -> main, main: 0.5)"
    results = in_turn(plan, [100, 200])
    assert results["main"].looks == in_turn(PLAN, [100, 200])[0].looks
    assert [each["rejected"] for each in results.to_dict()["multiplicity"][0]["members"]] == [True, False]
    assert in_turn(plan.replace("0.5 -> main", "0.5"), [100])["main"].looks[0].level == 0.0125


def test_a_member_that_has_ended_is_judged_again_when_a_share_reaches_it():
    plan = "design randomized\nlate: ate(Y) ~ adjust(X) looks(n = 300, better = higher)\n"
    plan += "early: ate(Strong) ~ adjust() looks(n = 50, better = higher)\nmultiplicity sequence(late, early)"
    results = in_turn(plan, [50, 320])
    assert [(each.n, each.decision) for each in results["early"].looks] == [(50, "not_rejected"), (50, "efficacy")]
    assert all(each["adjusted_p_value"] < 0.05 for each in results.to_dict()["multiplicity"][0]["members"])


def test_what_after_refuses():
    first = run(PLAN, FRAME[:100]).to_dict()
    edited = json.loads(json.dumps(first))
    edited["analyses"][0]["looks"][0]["z"] += 0.01
    for plan, size, earlier, says in [
        (PLAN, 200, edited, "edited"),
        (PLAN, 80, first, "has fallen"),
        (PLAN, 100, first, "no new information"),
        (PLAN.replace("200", "250"), 200, first, "another rule"),
        (PLAN.replace("adjust(X)", "adjust()"), 200, first, "another analysis"),
        (PLAN.replace("higher", "lower"), 200, first, "another analysis"),
        (PLAN, 200, run(PLAN, FRAME[:100], blind=True), "blind"),
        (PLAN, 200, run(PLAN.replace(RULE, ""), FRAME), "not that of a look"),
        (PLAN.replace(RULE, ""), 200, first, "no looks"),
    ]:
        with pytest.raises(causaldsl.CausalDSLError, match=says):
            run(plan, FRAME[:size], after=earlier)


@pytest.fixture
def frozen(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for size in (100, 200, 300):
        FRAME[:size].assign(A=np.where(ARM[:size], "Verum", "Sham")).to_csv(f"{size}.csv", index=False)
    Path("p.cdsl").write_text(f'treatment A (treated = "Verum")\n{PLAN}')
    assert main(["freeze", "p.cdsl"]) == look(100, "--out", "1.json") == 0


def look(size, *options):
    return main(["run", "p.cdsl", "--locked", "--force", "--data", f"{size}.csv", *options])


def amend(old, new):
    Path("p.cdsl").write_text(Path("p.cdsl").read_text().replace(old, new))
    assert main(["amend", "p.cdsl", "--reason", "Recruitment is slow."]) == 0


def test_an_amendment_after_a_look_is_shown_and_every_look_reproduces(frozen, capsys):
    amend("200", "220")
    assert look(200, "--after", "1.json", "--out", "2.json") == look(300, "--after", "2.json", "--out", "3.json") == 0
    assert look(300, "--after", "2.json", "--report", "closed.html") == 0
    assert "AFTER LOOK 1" in capsys.readouterr().out and "Interim looks" in Path("closed.html").read_text()
    for k in (1, 2, 3):
        assert main(["reproduce", f"{k}.json", "--lock", "p.lock", "--data", f"{k}00.csv"]) == 0


def test_past_boundaries_and_the_lock_cannot_change(frozen, capsys):
    amend("300", "400")
    assert look(200, "--after", "1.json") == 2 and "past boundaries never move" in capsys.readouterr().err
    Path("p.lock").unlink()
    assert main(["freeze", "p.cdsl"]) == 0
    assert look(200, "--after", "1.json") == 2 and "another lock" in capsys.readouterr().err


def test_the_open_report_does_not_change_when_the_arms_are_shuffled(frozen, capsys):
    seen = []
    for _ in range(2):
        capsys.readouterr()
        assert look(200, "--after", "1.json", "--open", "--report", "open.html") == 0
        seen.append((capsys.readouterr(), Path("open.html").read_text()))
        table = pd.read_csv("200.csv")
        table.assign(A=np.random.default_rng(0).permutation(table.A)).to_csv("200.csv", index=False)
    assert seen[0] == seen[1] and "0.667" in seen[0][1]


def test_the_open_report_has_no_total_over_some_of_the_arms(tmp_path, capsys):
    plan, table, seen = tmp_path / "p.cdsl", tmp_path / "t.csv", []
    pairs = [
        f'{arm}: risk_ratio(D) ~ adjust() looks(events = (150, 300))\n  treatment A (treated = "{arm}", control = "none")'
        f'\n  population A != "{other}"'
        for arm, other in (("low", "high"), ("high", "low"))
    ]
    head = 'treatment A (treated = ("low", "high"), control = "none")\ndesign randomized\nevery: ate(D) ~ adjust()'
    plan.write_text("\n".join([head, *pairs]))
    for seed in range(2):
        FRAME.assign(A=np.random.default_rng(seed).permutation(np.resize(["none", "low", "high"], 320))).to_csv(table)
        assert main(["run", str(plan), "--data", str(table), "--open"]) == 0
        seen.append(capsys.readouterr().out)
    assert seen[0] == seen[1] and "low and high are withheld" in seen[0] and f"{FRAME.D.sum()} (" in seen[0]


def test_the_coded_report_names_no_arm(frozen, capsys):
    capsys.readouterr()
    assert look(200, "--after", "1.json", "--coded", "--report", "coded.html") == 0
    text = "".join(capsys.readouterr()) + Path("coded.html").read_text()
    assert "A (n = 100)" in text and "Efficacy" in text and "Verum" not in text and "Sham" not in text


def test_the_written_plan_states_the_rule(frozen, capsys):
    assert main(["sap", "p.cdsl"]) == 0
    text = capsys.readouterr().out
    assert "| 2 | 200 | 0.667 | 2.511 |" in text and "O'Brien–Fleming" in text and "at the 0.05 level" not in text


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("ate(Y) ~ adjust() looks(n = (200, 100))", "out of order"),
        ("ate(Y) ~ adjust()\nlooks(n = (100, 200))", "belongs to an analysis"),
        ("ate(Y) ~ adjust() looks(better = higher)", "either `n` or `events`"),
        ("ate(Y, X) ~ adjust() looks(n = (1, 2))", "has several"),
        ("ate(Y) ~ adjust() test equivalence(margin = 1) looks(n = (1, 2))", "signed z"),
        ("ate(Y) ~ adjust() test superiority(better = lower) looks(n = (1, 2), better = higher)", "the test has"),
        ("ate(Y) ~ adjust() looks(n = (1, 2), futility = pocock, power = 0.8)", "which side"),
        ("ate(Y) ~ adjust() looks(n = (1, 2), spending = obrien)", "no spending function"),
        ("ate(Y) ~ adjust() looks(events = (1, 2))", "no events"),
        (PLAN + "b: ate(Y) ~ adjust()\nmultiplicity holm(main, b)", "has no looks"),
        (PLAN + f"b: like(main) {RULE}\nmultiplicity hochberg(main, b)", "no level of their own"),
        (PLAN + f"b: like(main) {RULE}\nmultiplicity holm(main, b)\nmultiplicity sequence(b, main)", "only one family"),
    ],
)
def test_mistakes_have_a_place_and_a_cure(text, says):
    with pytest.raises(causaldsl.CausalDSLError, match=says) as caught:
        run(text, FRAME)
    assert all(each.span and each.help for each in caught.value.problems)


def test_looks_is_no_reserved_word():
    plan = "estimand looks(Y) = ate(Y) with(null = 0)\nlooks: looks(looks) ~ adjust(X) looks(n = 10)\nlooks(Y) ~ adjust(looks) by looks"
    assert causaldsl.compile(plan).analyses[0].name == "looks"


def test_a_simulation_stops_as_often_as_theory_says(tmp_path):
    plan = "design randomized\nate(Y) ~ adjust() looks(n = (100, 200), better = higher, spending = pocock)\n"
    plan += "scenario s\n    A ~ blocks(0.5)\n    Y ~ normal(0.4 * A, 1)"
    first, _, overall = causaldsl.simulate(plan, 200, 200, checkpoint=tmp_path / "c").to_dict()["looks"]
    assert first["efficacy"] == pytest.approx(stats.norm.sf(2.157 - 2), abs=3 * first["efficacy_mcse"])
    assert overall["mean_n"] == pytest.approx(200 - 100 * first["efficacy"])


def test_simulated_looks_can_slip(tmp_path):
    plan = "design randomized\nate(Y) ~ adjust() looks(n = (50, 100))\n"
    plan += "scenario s(slip = 0.3)\n    A ~ blocks(0.5)\n    Y ~ normal(0, 1)"
    first, *_, overall = causaldsl.simulate(plan, 140, 50, checkpoint=tmp_path / "c").to_dict()["looks"]
    assert first["mean_n_mcse"] * 50**0.5 == pytest.approx(30 / 12**0.5, rel=0.25)
    assert overall["efficacy"] + overall["not_rejected"] == pytest.approx(1)


def test_a_simulation_cuts_follow_up_at_the_events_and_finds_how_many_are_needed(tmp_path):
    plan = """design randomized
a: hazard_ratio(event(T, T > 0)) ~ adjust() test logrank looks(events = (30, 60), better = lower)
b: ate(Y) ~ adjust() looks(events = (30, 60), better = lower)
multiplicity sequence(a, b)
scenario s
    A ~ blocks(0.5)
    Y ~ bernoulli(0.3)
    unobserved entry ~ uniform(0, 3)
    T ~ exponential(0.5^A)"""
    found = causaldsl.simulate(plan, [30, 160], 20, power=0.8, checkpoint=tmp_path / "c").to_dict()
    first = next(each for each in found["looks"] if (each["n"], each["analysis"], each["look"]) == (160, "a", 1))
    assert first["mean_events"] == 80 and 100 < first["mean_n"] < 160
    size = next(each for each in found["sample_sizes"] if each["analysis"] == "a")
    assert size["events"] == size["n"] and any(each["name"] == "any true null" for each in found["tests"])
    with pytest.raises(causaldsl.CausalDSLError, match="when each participant enters"):
        causaldsl.simulate(plan.replace("entry", "other"), 60, 2, checkpoint=tmp_path / "d")


@pytest.mark.parametrize("responses", [0, 1, 8])
def test_a_single_arm_that_stops_at_once_has_the_exact_p_value(responses):
    plan = "design single_arm\nmean(R) ~ adjust() test superiority(better = higher, null = 0.2)"
    plan += " looks(n = (15, 30), spending = pocock, futility = pocock, power = 0.8)"
    result = run(plan, pd.DataFrame({"R": 1 * (np.arange(15) < responses)}))[0]
    tail = min(stats.binom.cdf(responses, 15, 0.2), stats.binom.sf(responses - 1, 15, 0.2))
    assert result.summaries[0].p_value == pytest.approx(2 * tail, rel=1e-4)
    assert abs(result.looks[0].z) == pytest.approx(stats.norm.isf(tail))
