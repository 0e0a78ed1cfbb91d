"""Long tables, `repeated`, and `mmrm` as a plan meets them."""

import json

import numpy as np
import pandas as pd
import pytest
from support import SHARED, analyse, column, needs_shared, numbers, run
from visiting import LONG, WIDE, long, wide

import causaldsl
from causaldsl._language.layout import laid_out

TRIAL = "design randomized\n"
MMRM = TRIAL + LONG + "ate(Y) ~ adjust(X) using mmrm"
CASES = json.loads((SHARED / "reference" / "studies.json").read_text()) if SHARED.is_dir() else []


@needs_shared
@pytest.mark.parametrize("case", [each for each in CASES if each["id"].startswith("visits/")], ids=lambda c: c["id"])
def test_reference_case(case):
    analysis = run("\n".join(case["plan"]), SHARED / "data" / case["data"]).to_dict()["analyses"][0]
    for section in ("estimates", "sensitivity"):
        for wanted in case.get(section, ()):
            (row,) = [
                row for row in analysis[section] if all(row[k] == wanted.get(k, row[k]) for k in ("outcome", "name"))
            ]
            for key in wanted.keys() - {"outcome", "name"}:
                assert row[key] == pytest.approx(wanted[key], rel=case["tolerance"])


def spoiled(name, value):
    frame = long(wide(30)).sort_values(["ID", "VISIT"]).reset_index(drop=True)
    frame = frame[frame.groupby("ID").VISIT.transform("size") == 3].reset_index(drop=True).astype({name: float})
    frame.loc[1, name] = value
    return frame


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("VISIT", 1, r"`ID` \d+ has visit `1` more than once, in row 1.*, row 2"),
        ("VISIT", 9, "`VISIT` is `9` in row 2.*`order` does not list"),
        ("VISIT", np.nan, "`VISIT` is missing in row 2"),
        ("ID", np.nan, "`ID` is missing in row 2"),
        ("X", 7, r"`X` changes within `ID` \d+ .*row 1.*`7` in row 2"),
        ("A", 2, r"`A` changes within `ID` \d+ .*row 1.*`2` in row 2"),
    ],
)
def test_rows_that_do_not_fit_are_named(name, value, message):
    with pytest.raises(causaldsl.CausalDSLError, match=message):
        run(MMRM, spoiled(name, value))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LONG + "ate(Y[4]) ~ adjust(X)", r"`Y` has no visit `4`"),
        ("ate(Y[3]) ~ adjust(X)", "`Y` has no visits"),
        (LONG.replace("3)", "4)") + "ate(Y) ~ adjust(X)", "`VISIT` is never `4`"),
        (LONG.replace("3)", "2)") + "ate(Y) ~ adjust(X)", "different visits"),
        (LONG.replace("sequential", "error") + "ate(Y) ~ adjust(X)", r"missing\(outcome = sequential\)"),
        (LONG + "ate(Y[3]) ~ adjust(Y[3])", "not a baseline variable"),
        (LONG + "mann_whitney(Y[3]) ~ adjust(X)", "`using ipw`"),
        (LONG + "ate(Y[3]) ~ adjust(X) using aipw(outcome = boxcox)", "one visit after another"),
        (LONG + "risk_ratio(Y[3] > 0) ~ adjust(X) using mmrm", "differences in means"),
        (MMRM + "(dropout = copy_reference)", "two variances"),
        (MMRM + "(variance = anchored)", "no effect without `dropout`"),
        (MMRM + " inference jackknife", "not valid for a mixed model"),
        (MMRM + " along(X)", "a point on a curve has none"),
        (MMRM.replace("sequential", "weight"), "not by weights"),
        ("ate(Y) ~ adjust(X) using mmrm", "needs an outcome with visits"),
        ("let Z = Y1..Y3\nate(Z[1]) ~ adjust()", "`repeated`"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(causaldsl.CausalDSLError, match=message):
        run(text, long(wide(30)))


def test_a_population_chooses_rows_before_they_are_joined():
    frame = long(wide())
    extra = pd.concat([frame.assign(P="pain"), frame.assign(P="mood", Y=0.0), frame.assign(P="pain", VISIT=99)])
    result = analyse('population P == "pain" and VISIT < 99 and G == "f"\n' + MMRM, extra)
    assert numbers(result) == pytest.approx(numbers(analyse(MMRM, frame[frame.G == "f"])))
    assert result.rows.read == 120 and result.rows.excluded == {"outside the population": 120 - result.n}
    assert set(extra.G.iloc[result.positions]) == {"f"} and not result.warnings


def test_a_population_that_loses_those_who_left_is_warned_of():
    result = analyse(f"population VISIT == 3\n{LONG}ate(Y[3]) ~ adjust(X)".replace("(1, 2, 3)", "3"), long(wide()))
    assert any("if they left early" in each for each in result.warnings)


def test_a_baseline_row_labelled_visits_and_blank_covariates():
    frame, names = wide(), {0: "Day 0", 1: "Week 1", 2: "Week 2", 3: "End"}
    rows = long(frame.assign(Y0=frame.X))
    rows = rows.assign(G=rows.G.where(rows.VISIT == 0), VISIT=rows.VISIT.map(names))
    head = TRIAL + LONG.replace("1, 2, 3", '"Day 0", "Week 1", "Week 2", "End"') + 'let change = Y - Y["Day 0"]\n'
    for method in ("mmrm", "aipw"):
        expected = numbers(analyse(f"{TRIAL}{WIDE}ate(Y) ~ adjust(X, G) using {method}", frame))
        result = analyse(f'{head}ate(Y) ~ adjust(Y["Day 0"], G) using {method}', rows)
        assert numbers(result) == pytest.approx(expected) and result.estimates[2].outcome == "Y[End]"
        changes = analyse(f'{head}ate(change) ~ adjust(Y["Day 0"], G) using {method}', rows)
        assert numbers(changes)[1:] == pytest.approx(expected)
        assert (changes.estimates[0].estimate, changes.estimates[0].se) == (0, None)


def test_one_follow_up_visit_is_an_analysis_of_covariance():
    frame = wide(leaving=-99).assign(VISIT=8).rename(columns={"Y3": "Y"})
    result = analyse(MMRM.replace("(1, 2, 3)", "(8)"), frame)
    assert numbers(result) == pytest.approx(numbers(analyse("conditional(Y, family = linear) ~ model(A + X)", frame)))


def test_arms_groups_and_summaries_of_a_mixed_model():
    frame, arms = wide(150, arms=3, leaving=-99), "treatment A (treated = (1, 2), control = 0)\n"
    result = analyse(f"{arms}{TRIAL}{WIDE}ate(Y) ~ adjust(X) using mmrm summarize average", frame)
    ancova = analyse(f"{arms}let M = (Y1 + Y2 + Y3) / 3\nconditional(M, family = linear) ~ model(A + X)", frame)
    for row, wanted in zip(result.summaries, ancova.estimates, strict=False):
        assert (row.estimate, row.se, row.p_value) == pytest.approx((wanted.estimate, wanted.se, wanted.p_value))
    means = {(row.outcome, row.arm): row.estimate for row in result.summaries if row.name == "adjusted mean"}
    assert means["Y[3]", "2"] - means["Y[3]", "0"] == pytest.approx(column(result)[-1]) and len(means) == 9
    frame, line = wide(), f"{TRIAL}{WIDE}ate(Y[3]) ~ adjust(X) using mmrm"
    assert numbers(analyse(line + " by G", frame))[1] == pytest.approx(numbers(analyse(line, frame[frame.G == "m"]))[0])


def test_the_output_says_which_covariance_was_used_and_who_was_seen():
    frame = wide(leaving=-99)
    frame.loc[:59, "Y1"] = frame.loc[60:, "Y3"] = np.nan
    line = f"{TRIAL}{WIDE}ate(Y[3]) ~ adjust(X) using mmrm"
    results = run(line + "(covariance = (unstructured, ar1))", frame)
    assert results[0].covariance_structure == "ar1" and "nobody was seen at both" in " ".join(str(results).split())
    assert "mmrm (ar1 covariance" in str(results) and "Seen at each visit" in str(results)
    assert "weighted" not in str(results)
    assert "fall back on" in run(line, frame)[0].error


def test_the_text_of_a_plan_keeps_its_visits():
    text = 'visits V (person = ID, order = (-1, "a b"))\nlet Z = Y - Y[-1]\nate(Z["a b"]) ~ adjust(Y[-1])\n'
    assert laid_out(text.replace("[", " [ "), "plan") == text
    plan = causaldsl.compile(text + "    using mmrm")
    assert causaldsl.compile(str(plan)).digest == plan.digest


def rescued(frame):
    """Rescue follows a high outcome, and is recorded in both ways."""
    start = np.where(frame.Y1 > 1.2, 2, np.where(frame.Y2 > 1.2, 3, np.nan))
    return frame.assign(FROM=start, HAD=start > 0)


@pytest.mark.parametrize("line", ["ate(Y) ~ adjust(X) using mmrm", "ate(Y) ~ adjust(X)", "risk_ratio(high[3]) ~ adjust(X)", "risk_ratio(Y[3] > 0) ~ adjust(X)"])  # fmt: skip
def test_a_hypothetical_strategy_sets_aside_the_visits_from_the_event_on(line):
    frame, line = rescued(wide()), f"let high = Y > 0\n{line}"
    erased = frame.assign(Y2=frame.Y2.mask(frame.FROM <= 2), Y3=frame.Y3.mask(frame.FROM <= 3))
    expected, rows = numbers(analyse(TRIAL + WIDE + line, erased)), long(frame)
    event = 'intercurrent "rescue" (strategy = hypothetical, when = {})\n'
    for head, data, when in ((WIDE, frame, "HAD, at = FROM"), (LONG, rows, "HAD, at = FROM"), (LONG, rows.assign(ON=rows.VISIT == rows.FROM), "ON")):  # fmt: skip
        assert numbers(analyse(TRIAL + head + event.format(when) + line, data)) == pytest.approx(expected)
    with pytest.raises(causaldsl.CausalDSLError, match="does not say from which"):
        run(TRIAL + LONG + event.format("HAD") + line, rows)
    with pytest.raises(causaldsl.CausalDSLError, match="which is no visit"):
        run(TRIAL + LONG + event.format("HAD, at = FROM + 1") + line, rows)


def test_those_with_a_composite_outcome_do_not_stand_in_for_those_who_left():
    """Half die, and half of the rest leave. Weighting the dead as well would give 20 / 3."""
    frame = pd.DataFrame({"A": [0, 1] * 40, "DIED": [1] * 40 + [0] * 40, "Y1": 0.0, "Y2": 0.0})
    frame["Y3"] = [np.nan] * 60 + [-1, -1, 1, 1] * 5
    event = 'intercurrent "death" (strategy = composite, when = DIED == 1, at = 3, value = 10)\n'
    for method in ("aipw", "tmle", "ipw", "gformula"):
        result = analyse(f"{TRIAL}{WIDE}{event}mean(Y[3] | treated) ~ adjust() using {method}", frame)
        assert column(result) == pytest.approx(5, abs=1e-4)
        assert not any("over-represented" in each for each in result.warnings)


@pytest.mark.parametrize(("method", "warned"), [("gformula", True), ("aipw", False)])
def test_a_variance_under_a_composite_strategy_should_not_rest_on_the_outcome_models(method, warned):
    frame = wide().assign(DIED=lambda rows: 1 * (rows.index % 5 == 0))
    event = 'intercurrent "death" (strategy = composite, when = DIED == 1, at = 2, value = -3)\n'
    result = analyse(f"{TRIAL}{WIDE}{event}variance_ratio(Y[3]) ~ adjust(X) using {method}", frame)
    assert any("spread depend on the earlier visits" in each for each in result.warnings) == warned


def test_a_long_table_without_visits_does_not_claim_to_keep_those_who_left():
    result = analyse("population VISIT == 3\nmissing(outcome = weight)\nate(Y) ~ adjust(X)", long(wide()))
    assert any("they are not counted" in each for each in result.notes)


def test_visits_lost_to_a_blank_condition_are_warned_of():
    frame = long(wide(60)).reset_index(drop=True)
    first = frame.VISIT.min()
    frame["age"] = np.where((first == frame.VISIT) | (frame.ID % 3 > 0), 40, np.nan)

    def outcome(condition):
        result = analyse(f"population {condition}\n" + MMRM, frame)
        return column(result, "estimate"), sum("count as missed" in each for each in result.warnings)

    whole = column(analyse(MMRM, frame), "estimate")
    assert outcome("age > 18")[1] == 1
    assert outcome(f"age[{first}] > 18") == (pytest.approx(whole), 0)
    assert outcome("not is_missing(age) and age > 18")[1] == 0


def test_the_mixed_model_tests_against_the_estimands_own_null():
    own = "estimand gain(Y) = mean(Y | treated) - mean(Y | control) with(null = 1)\n"
    frame = long(wide(60))
    found = analyse(own + MMRM.replace("ate(", "gain(") + " summarize average", frame)
    wanted = analyse(MMRM + " summarize average", frame.assign(Y=frame.Y - frame.A))
    assert column(found, "p_value") == pytest.approx(column(wanted, "p_value"))
    assert found.summaries[0].p_value == pytest.approx(wanted.summaries[0].p_value)
