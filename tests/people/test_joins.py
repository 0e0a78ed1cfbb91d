"""People across tables, against pandas."""

import json

import numpy as np
import pandas as pd
import pytest
from support import analyse, column, numbers, run

import causaldsl
from causaldsl._cli.main import main

TRIAL = "design randomized\n"
HEAD = TRIAL + 'table ae ""\nperson id\ncolumn related (kind = flag)\n'


def by_hand(people, events):
    own = events[events.related == "Y"].sort_values("day").groupby("id")
    late = events.merge(people).query("day >= 10 * start").groupby("id").size()
    return {
        "any(ae)": people.id.isin(events.id),
        'any(ae, related == "N")': people.id.isin(events.id[events.related.isna()]),
        "count(ae, related)": people.id.map(own.size()).fillna(0),
        "count(ae, day >= 10 * start)": people.id.map(late).fillna(0),
        "total(ae, cost, related)": people.id.map(own.cost.sum()).fillna(0),
        "first(ae, cost, related, order = day)": people.id.map(own.cost.first()),
        "last(ae, cost, related, order = day)": people.id.map(own.cost.last()),
    }


def test_each_function_gives_what_pandas_does_as_outcome_and_as_covariate(people, events):
    for text, values in by_hand(people, events).items():
        for form in ("ate({}) ~ adjust(age)", "ate(age) ~ adjust({})"):
            drop = "missing(outcome = drop, covariate = drop)\n"
            found = analyse(HEAD + drop + form.format(text), people, tables={"ae": events})
            wanted = analyse(TRIAL + drop + form.format("v"), people.assign(v=values * 1.0))
            assert numbers(found) == pytest.approx(numbers(wanted)), text


def test_derived_values_serve_as_times_populations_and_intercurrent_events(people, events):
    analyses = """
        t: hazard_ratio(event(if(had, day1 + 1, 400), had)) ~ adjust()
        p: ate(age) ~ adjust() population not had
        e: ate(age) ~ adjust() intercurrent "harm" (strategy = composite, when = had, value = 0)
    """.replace("        ", "")
    lets = "let had = any(ae, related)\nlet day1 = first(ae, day, related, order = day)"
    found = run(HEAD + lets + analyses, people, tables={"ae": events})
    first = people.id.map(events[events.related == "Y"].groupby("id").day.min())
    wanted = run(TRIAL + analyses, people.assign(had=first.notna(), day1=first))
    assert [column(each)[0] for each in found] == pytest.approx([column(each)[0] for each in wanted])
    plan = causaldsl.compile(HEAD + lets + analyses)
    assert str(causaldsl.compile(str(plan))) == str(plan)


def test_every_row_is_accounted_for(people, events):
    found = analyse(HEAD + "population site >= 5\nate(count(ae, related)) ~ adjust()", people, tables={"ae": events})
    related, inside = events.related == "Y", events.id >= "P020"
    assert f"uses {(related & inside).sum()} of the 300 rows" in found.notes[-1]
    assert f"{(~related).sum()} do not meet the condition; {(related & ~inside).sum()} belong" in found.notes[-1]


@pytest.mark.parametrize(
    ("analysis", "change", "message"),
    [
        ("ate(count(ae))", lambda e: e.assign(id=e.id.replace("P001", "X9")), r"no one in .*`X9` \(row"),
        ("ate(count(ae))", lambda e: e.assign(id=e.id.mask(e.index == 4)), "blank in 1 row .* first in row 5"),
        ("ate(first(ae, cost, order = day))", lambda e: e.assign(day=1), "two rows tie as the first and differ"),
        ("ate(first(ae, cost))", lambda e: e, "give `order` a date"),
        ("ate(last(ae, cost, order = day))", lambda e: e.assign(day=e.day.mask(e.index == 0)), "not known which"),
        ("ate(count(ae, related))", lambda e: e.assign(related="maybe"), "a flag is `Y`, `N` or blank"),
        ("ate(count(ea))", lambda e: e, "no further table named `ea`"),
        ("ate(count(ae, any(ae)))", lambda e: e, "not a value of one row"),
        ("ate(total(ae))", lambda e: e, "total\\(TABLE, X"),
    ],
)
def test_bad_tables_and_calls(analysis, change, message, people, events):
    with pytest.raises(causaldsl.CausalDSLError, match=message):
        run(f"{HEAD}{analysis} ~ adjust()", people, tables={"ae": change(events)})


def test_padding_is_matched_and_stated_unless_it_tells_people_apart(people, events):
    plan, short = HEAD + "ate(count(ae)) ~ adjust()", events.assign(id="P" + events.id.str[1:].astype(int).astype(str))
    results = run(plan, people, tables={"ae": short})
    assert column(results[0]) == column(analyse(plan, people, tables={"ae": events}))
    assert "without leading zeros" in repr(results)
    with pytest.raises(causaldsl.CausalDSLError, match="belong to no one"):
        run(plan, people.replace("P119", "P01"), tables={"ae": short})


def test_a_table_with_no_rows_has_no_events(people, events):
    found = run(HEAD + "harms(ae, terms = term, when = related) ~ adjust()", people, tables={"ae": events[:0]})[0]
    assert [(each.outcome, each.estimate) for each in found.estimates] == [("any", 0)]


def test_a_baseline_variable_from_a_table_of_outcomes_is_doubted(people, events):
    results = run(HEAD + "ate(count(ae, related)) ~ adjust(any(ae, day < 9))", people, tables={"ae": events})
    assert "only if its rows come before treatment" in repr(results)
    with pytest.raises(causaldsl.CausalDSLError, match="is the outcome"):
        causaldsl.compile(HEAD + "ate(count(ae)) ~ adjust(count(ae))")


def test_repeated_people_are_refused_or_warned_of(people, events):
    rows, analysis = events.merge(people), "ate(cost) ~ adjust()"
    assert "`id` has only 8" in analyse(TRIAL + analysis, rows).warnings[0]
    assert not analyse(TRIAL + "ate(age) ~ adjust()", people).warnings
    with pytest.raises(causaldsl.CausalDSLError, match=r"300 rows of `ate` are 8\d people: `id` repeats `P0"):
        run(TRIAL + "person id\n" + analysis, rows)
    with pytest.raises(causaldsl.CausalDSLError, match="lie in one cluster"):
        run(TRIAL + "person id\ncluster day\n" + analysis, rows)
    assert analyse(TRIAL + "person id\ncluster site\n" + analysis, rows).n == 300


@pytest.mark.parametrize("rule", ["error", "drop", "weight"])
def test_a_flag_s_blanks_are_never_taken_as_missing_outcomes(rule, people):
    data, analysis = people.assign(F=np.where(people.age > 60, "Y", None)), 'risk_difference(F == "Y") ~ adjust()'
    with pytest.raises(causaldsl.CausalDSLError, match=r"column F \(kind = flag\)"):
        run(f"{TRIAL}missing(outcome = {rule})\n{analysis}", data)
    wanted = np.diff((people.age > 60).groupby(people.A).mean())
    assert column(analyse(f"{TRIAL}column F (kind = flag)\n{analysis}", data)) == pytest.approx(wanted)


@pytest.fixture
def wide(people):
    """The last 10 people have no visit, and 30 more leave early."""
    rng, place = np.random.default_rng(3), people.index.to_numpy()
    y = people.age.to_numpy() / 9 + rng.normal(size=120) + rng.normal(size=(3, 120))
    y[place >= np.array([[110], [95], [80]])] = np.nan
    return people.assign(Y1=y[0], Y2=y[1], Y3=y[2], base=np.where(place < 110, rng.normal(size=120), np.nan))


def long_of(wide):
    return pd.wide_to_long(wide[["id", "base", "Y1", "Y2", "Y3"]], "Y", "id", "visit").dropna().reset_index()


@pytest.mark.parametrize(
    ("of_long", "of_wide"),
    [
        ("ate(Y) ~ adjust(age) population visit == 3 and site > 1", "ate(Y3) ~ adjust(age) population site > 1"),
        ("ate(Y) ~ adjust(base) population visit == 3 and base > 0", "ate(Y3) ~ adjust(base) population base > 0"),
        ("ate(Y[3]) ~ adjust(age) visits visit (person = id, order = (1, 2, 3))", "ate(y[3]) ~ adjust(age)"),
        (
            "ate(Y[2]) ~ adjust(age) visits visit (person = id, order = (1, 2)) population visit < 3",
            "ate(y[2]) ~ adjust(age)",
        ),
    ],
)
def test_those_with_no_row_in_a_further_table_have_missing_outcomes(of_long, of_wide, people, wide):
    head = TRIAL + "missing(outcome = sequential)\n"
    found = analyse(f'{head}table lab ""\nperson id\n{of_long} from lab', people, tables={"lab": long_of(wide)})
    wanted = analyse(f"{head}let y = repeated(Y1..Y3)\n{of_wide}", wide)
    assert found.n == wanted.n and numbers(found) == pytest.approx(numbers(wanted))


def test_a_column_of_both_tables_is_the_further_one_s_where_they_differ(people):
    later = people[["id", "A"]].assign(age=people.age + people.A)[:100]
    plan = TRIAL + 'missing(outcome = weight)\ntable lab ""\nperson id\nate(age) ~ adjust() from lab'
    results = run(plan, people, tables={"lab": later})
    assert column(results[0]) == pytest.approx(np.diff(later.groupby("A").age.mean()))
    assert results[0].n == 120 and "`age` is in both" in repr(results) and "`A` is in both" not in repr(results)


def test_the_last_observation_is_carried_forward(wide):
    head = TRIAL + "missing(outcome = drop)\n"
    found = analyse(head + "let y = repeated(Y1..Y3)\nate(carried(y)) ~ adjust(age)", wide)
    filled = wide.assign(**wide[["Y1", "Y2", "Y3"]].ffill(axis=1))
    assert numbers(found) == pytest.approx(numbers(analyse(head + "ate(Y1..Y3) ~ adjust(age)", filled)))
    assert "would have changed" in found.notes[0] and "15 in arm 0, 15 in arm 1" in found.notes[0]
    with pytest.raises(causaldsl.CausalDSLError, match="no visits"):
        run(head + "ate(carried(Y1)) ~ adjust()", wide)


@pytest.mark.parametrize("outcome", ["carried(y[3]) - age", "gap[3]"])
def test_under_a_hypothetical_strategy_the_value_before_the_event_is_carried(wide, outcome):
    frame = wide.assign(rescue=np.resize([2, 3, np.nan], len(wide)))
    head = TRIAL + "missing(outcome = drop)\n"
    plan = head + 'intercurrent "rescue" (strategy = hypothetical, when = not is_missing(rescue), at = rescue)\n'
    plan += f"let y = repeated(Y1..Y3)\nlet gap = carried(y) - age\nate({outcome}) ~ adjust(age)"
    before = pd.concat([frame[f"Y{k}"].mask(frame.rescue <= k) for k in (1, 2, 3)], axis=1)
    wanted = analyse(head + "ate(last - age) ~ adjust(age)", frame.assign(last=before.ffill(axis=1).Y3))
    assert numbers(analyse(plan, frame)) == pytest.approx(numbers(wanted))


def test_someone_whom_no_part_of_an_or_could_choose_is_not_kept_as_missing():
    rng = np.random.default_rng(0)
    people = pd.DataFrame({"id": range(120), "A": np.arange(120) % 2, "cohort": np.arange(120) % 3})
    rows = pd.DataFrame({"id": np.arange(120).repeat(2), "week": [4, 8] * 120, "y": rng.normal(size=240)})
    rows = rows[rng.random(240) < 0.7]
    plan = TRIAL + 'table v ""\nperson id\nate(if(is_missing(y), 0, y > 0)) ~ adjust()\n  from v\n'
    plan += "  population (cohort == 0 and week == 4) or (cohort == 1 and week == 8)"
    chosen = people.query("cohort < 2").assign(week=lambda each: 4 + 4 * each.cohort).merge(rows, how="left")
    wanted = analyse(TRIAL + "ate(responds) ~ adjust()", chosen.assign(responds=chosen.y > 0))
    assert numbers(analyse(plan, people, tables={"v": rows})) == pytest.approx(numbers(wanted))


def test_locks_reproduction_and_blinding_cover_the_further_table(people, events, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    people.to_csv("people.csv", index=False)
    events.to_csv("ae.csv", index=False)
    text = 'data "people.csv"\n' + HEAD.replace('""', '"ae.csv"') + "harms(ae, terms = term, when = related) ~ adjust()"
    (tmp_path / "plan.cdsl").write_text(text)
    assert main(["freeze", "plan.cdsl", "--data", "people.csv", "--table", "ae=ae.csv"]) == 0
    assert main(["run", "plan.cdsl", "--locked", "--format", "json", "--out", "result.json"]) == 0
    assert main(["reproduce", "result.json", "--lock", "plan.lock"]) == 0
    assert main(["run", "plan.cdsl", "--blind", "--format", "json", "--out", "blind.json"]) == 0
    real, blind = (
        json.loads((tmp_path / f"{each}.json").read_text())["analyses"][0]["harms"] for each in ("result", "blind")
    )
    by_arm = [[[own["events"] for own in row["arms"]] for row in each] for each in (real, blind)]
    assert by_arm[0] != by_arm[1] and np.sum(by_arm[0], axis=1).tolist() == np.sum(by_arm[1], axis=1).tolist()
    events[1:].to_csv("ae.csv", index=False)
    assert main(["reproduce", "result.json", "--lock", "plan.lock"]) != 0
    (tmp_path / "plan.cdsl").write_text(text.replace("when = related", "when = not related"))
    assert main(["run", "plan.cdsl", "--locked"]) != 0
