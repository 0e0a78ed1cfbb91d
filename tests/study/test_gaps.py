"""What happened to each value of an outcome, and who stands for those who have none. Answers are by hand."""

import numpy as np
import pandas as pd
import pytest
from support import analyse, column, run
from visiting import wide

import causaldsl
from causaldsl._bind.binder import bind
from causaldsl.kit import Status

TRIAL = "design randomized\n"
WEIGHT = TRIAL + "missing(outcome = weight)\n"
VISITS = TRIAL + "missing(outcome = sequential)\nlet Y = repeated(Y1..Y3)\n"
METHODS = ["aipw", "tmle", "ipw", "gformula"]


def outcome_of(text, frame):
    plan = causaldsl.compile(text)
    (bound,), _ = bind(plan._compiled, plan._read(frame))
    return bound.sample.outcome(bound.analysis.outcomes[0])


def test_an_outcome_tells_the_lost_from_the_set_aside_and_the_fixed():
    frame = pd.DataFrame({"A": [0, 1] * 2, "Y1": [1.0, 2, 3, 4], "Y2": [1, None, 3, 4], "Y3": [1, None, 3, None]})
    events = 'intercurrent "rescue" (strategy = hypothetical, when = R == 1, at = 3)\n'
    events += 'intercurrent "death" (strategy = composite, when = D == 1, at = 2, value = 0)\n'
    text = f"{VISITS}{events}let well = Y > 2\nate(well[3]) ~ adjust()"
    outcome = outcome_of(text, frame.assign(R=[0, 0, 1, 0], D=[0, 0, 0, 1]))
    assert outcome.status.tolist() == [Status.SEEN, Status.LOST, Status.SET_ASIDE, Status.FIXED]
    assert [each.status[3] for each in outcome.earlier] == [Status.SEEN, Status.FIXED]
    assert [[each.label for each in visit] for visit in outcome.history] == [["Y[1]"], ["Y[2]"]]
    taken = outcome.take(np.array([3, 3, 0]))
    assert (taken.values.tolist(), taken.history[0][0].values.tolist()) == ([0, 0, 0], [4, 4, 1])


@pytest.mark.parametrize(
    ("definition", "first"),
    [
        ("log(Y + 20)", ["Z[1]"]),
        ("Y - X", ["Z[1]", "X"]),
        ("(Y - X) / X", ["Z[1]", "X"]),
        ("max(Y, 0)", ["Y[1]"]),
        ("if(Y > 0, 1, 0)", ["Y[1]"]),
    ],
)
def test_the_history_holds_all_that_was_measured(definition, first):
    outcome = outcome_of(f"{VISITS}let Z = {definition}\nate(Z[3]) ~ adjust()", wide())
    assert [each.label for each in outcome.history[0]] == first


def test_a_responder_is_the_same_however_it_is_written():
    forms = ["Y > 0", "if(Y > 0, 1, 0)", "(sign(Y) + 1) / 2", "1 * (Y > 0)"]
    found = [column(analyse(f"{VISITS}let R = {each}\nate(R[3]) ~ adjust(X)", wide(300)))[0] for each in forms]
    assert found == pytest.approx([found[0]] * len(forms))


def rows(*kinds):
    """A table with so many rows of each kind in each arm."""
    frame = pd.DataFrame([row for count, row in kinds for _ in range(count)])
    return pd.concat([frame.assign(A=0), frame.assign(A=1)], ignore_index=True)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("groups", ["", "by G"])
def test_the_dead_do_not_stand_for_the_lost(method, groups):
    """Half die, and half of the rest are lost. Weighting the dead as well would give 20 / 3."""
    frame = rows((40, {"D": 1}), (20, {"D": 0}), (10, {"D": 0, "Y": -1}), (10, {"D": 0, "Y": 1}))
    frame["G"] = np.arange(len(frame)) % 2
    event = 'intercurrent "death" (strategy = composite, when = D == 1, value = 10)\n'
    for text in (f"{event}mean(Y | treated)", "mean(if(D == 1, 10, Y) | treated)"):
        result = analyse(f"{WEIGHT}{text} ~ adjust() {groups} using {method}", frame)
        assert column(result) == pytest.approx(5, abs=1e-4)
        assert not any("over-represented" in each for each in result.warnings)


@pytest.mark.parametrize("method", METHODS)
def test_those_who_missed_a_visit_may_have_had_its_event(method):
    """Half of those who came to visit 2 had the event, and so had half of those who did not."""
    frame = rows((20, {"Y2": 0, "E2": 1}), (10, {"Y2": -1, "E2": 0}), (10, {"Y2": 1, "E2": 0}), (40, {}))
    text = "missing(outcome = sequential)\nlet Y = repeated(Y1, Y2)\nlet E = repeated(E1, E2)\n"
    text += 'intercurrent "death" (strategy = composite, when = E == 1, value = 10)\n'
    result = analyse(f"{TRIAL}{text}mean(Y[2] | treated) ~ adjust() using {method}", frame.assign(Y1=0, E1=0))
    assert column(result) == pytest.approx(5, abs=1e-4)
    for blank, warned in ((np.nan, False), (0, True)):
        results = run(f"{TRIAL}{text}ate(Y[2]) ~ adjust()", frame.assign(Y1=0, E1=0, E2=frame.E2.fillna(blank)))
        assert any("only noticed at a visit" in each for each in results.warnings) == warned


@pytest.mark.parametrize("method", METHODS)
def test_refusers_who_are_lost_are_like_the_refusers_who_stay(method):
    offered = rows((20, {"D": 1, "Y": 3}), (20, {"D": 1, "Y": 5}), (10, {"D": 0, "Y": 0}), (30, {"D": 0})).query(
        "A == 1"
    )
    frame = pd.concat([offered, pd.DataFrame({"A": 0, "D": 0, "Y": [0, 2] * 40})])
    assert column(analyse(f"{WEIGHT}late(Y, D) ~ adjust() using {method}", frame)) == pytest.approx(2, abs=1e-3)


def test_a_component_that_a_whole_level_lacks_does_not_exist_there():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"A": [0, 1] * 50, "alive": rng.binomial(1, 0.7, 100), "Y": rng.normal(size=100)})
    text = f"{TRIAL}win_ratio(ranked(alive, Y)) ~ adjust()"
    blank = analyse(text, frame.assign(Y=frame.Y.where(frame.alive == 1)))
    assert column(blank) == pytest.approx(column(analyse(text, frame.assign(Y=frame.Y * frame.alive))))
    assert any("taken not to exist" in each for each in blank.notes)
    with pytest.raises(causaldsl.CausalDSLError, match="missing values"):
        run(text, frame.assign(Y=frame.Y.where(frame.index % 9 > 0)))


def test_a_strategy_can_start_at_the_next_visit():
    frame = wide(300, leaving=-20)
    frame = frame.assign(E1=1 * (frame.Y1 > 1), E2=1 * (frame.Y2 > 1), E3=1 * (frame.Y3 > 1))

    def result(options):
        event = f'let E = repeated(E1..E3)\nintercurrent "rescue" (strategy = hypothetical, {options})\n'
        return analyse(f"{VISITS}{event}ate(Y[3]) ~ adjust(X) using gformula", frame)

    edited = frame.assign(Y2=frame.Y2.mask(frame.E1 == 1), Y3=frame.Y3.mask(frame.E1 + frame.E2 > 0))
    wanted = column(analyse(f"{VISITS}ate(Y[3]) ~ adjust(X) using gformula", edited))
    own, same = result("when = Y > 1"), result("when = Y > 1, starts = same_visit")
    assert column(own) == column(result("when = E == 1, starts = next_visit")) == pytest.approx(wanted)
    assert column(same) == column(result("when = E == 1")) != pytest.approx(wanted)
    assert "extrapolates" in " ".join(own.warnings) and "not at random" in " ".join(same.warnings)


@pytest.mark.parametrize(
    ("text", "warned"),
    [
        ("population Y[2] > 0\nate(Y[3]) ~ adjust()", True),
        ("let early = Y[2] > 0\npopulation early\nate(Y[3]) ~ adjust()", True),
        ("let base = Y[1]\npopulation base > 0\nate(Y) ~ adjust(base)", False),
        ("let base = Y[1]\nlet change = Y - base\nate(change[3]) ~ adjust(base)", False),
    ],
)
def test_only_a_later_visit_is_a_doubtful_baseline(text, warned):
    assert bool(run(VISITS + text, wide(leaving=-20)).warnings) == warned
