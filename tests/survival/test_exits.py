"""People who leave the risk set because of their events, and what is said of medians and Fine-Gray models."""

import numpy as np
import pandas as pd
import pytest
from support import analyse

import causaldsl

HEAD = "design randomized\nperson id\nlet R = recurrent(start, stop, event == 1)\n"
COUNTS, RATES = "count_ratio(R, at = 0.9) ~ adjust()", "conditional(R, family = cox) ~ model(A)"


def intervals(gap=0.0):
    """A year of events, with `gap` not at risk after each."""
    rng, rows = np.random.default_rng(1), []
    for person in range(300):
        rate, start, x = rng.gamma(1, 2), 0.0, rng.normal()
        while start < 1:
            stop = start + rng.exponential(1 / rate)
            rows.append((person, person % 2, x, start, min(stop, 1), int(stop < 1)))
            start = stop + gap
    return pd.DataFrame(rows, columns=["id", "A", "X", "start", "stop", "event"])


def warns(plan, data, words):
    return any(words in each for each in analyse(HEAD + plan, data).warnings)


def test_gaps_after_events_inflate_the_mean_count_and_the_cure_removes_that():
    data = intervals(gap=0.08)
    had = data[(data.A == 0) & (data.stop <= 0.9)].event.sum() / 150
    assert analyse(HEAD + COUNTS, data).arm_estimates[0].estimate > 1.1 * had
    assert warns(COUNTS, data, "gaps follow events") and not warns(RATES, data, "gaps follow events")
    last = data.groupby("id").tail(1).query("stop < 1")
    closed = pd.concat([data, last.assign(stop=1.0, event=0)])
    cured = analyse(HEAD + COUNTS, closed.assign(start=closed.groupby("id").stop.shift().fillna(0).to_numpy()))
    assert cured.arm_estimates[0].estimate == pytest.approx(had) and not cured.warnings


def test_gaps_of_a_day_are_too_short_to_matter():
    assert not analyse(HEAD + COUNTS, intervals(gap=1 / 365)).warnings


@pytest.mark.parametrize("plan", [COUNTS, RATES])
def test_follow_up_that_stops_at_the_last_event(plan):
    data = intervals()
    assert not warns(plan, data, "their own events")
    assert warns(plan, data[(data.event == 1) | (data.start == 0)], "censored at one of their own events")


def test_events_at_the_last_of_a_few_visits_are_no_sign_of_that():
    rng = np.random.default_rng(2)
    person, visit = np.divmod(np.arange(4000), 4)
    data = pd.DataFrame({"id": person, "A": person % 2, "start": visit / 4, "stop": (visit + 1) / 4})
    data = data.assign(event=rng.binomial(1, rng.beta(1, 2, 1000)[person]))[rng.random(4000) < 0.8]
    assert not analyse(HEAD + COUNTS, data).warnings


def test_weighting_alone_warns_of_late_starts():
    data = intervals()
    data = data.assign(start=np.maximum(data.start, 0.4 * (data.X > 0))).query("start < stop")
    plan = "count_ratio(R, at = 0.9) ~ adjust(X) using "
    assert warns(plan + "ipw", data, "befall anyone") and not warns(plan + "aipw", data, "befall anyone")


def test_andersen_gill_doubts_its_error_where_few_people_have_events():
    data = intervals()
    assert warns(RATES, data[data.id < 44], "had any event") and not warns(RATES, data, "had any event")


def test_deaths_in_a_table_of_intervals():
    data = intervals()
    data["died"] = (data.event == 1) & (data.stop > 0.7)
    data = data[data.groupby("id").died.cumsum() - data.died == 0].astype({"died": int})
    head = HEAD + f"cluster id\n{COUNTS}\n"
    doubt = "counts each row as a person"
    assert doubt in str(causaldsl.run(head + "hazard_ratio(event(stop, died)) ~ adjust()", data).warnings)
    late = "incidence_difference(event(stop, died, entry = start), at = 0.9) ~ adjust"
    assert doubt not in str(causaldsl.run(head + late + "()", data).warnings)
    with pytest.raises(causaldsl.CausalDSLError, match="continue the same person's follow-up"):
        causaldsl.run(head + late + "(X) using gformula", data)
    cured = analyse(HEAD + "count_difference(recurrent(start, stop, died, terminal = died), at = 0.9) ~ adjust()", data)
    risks = (data.died * (data.stop <= 0.9)).groupby(data.A).sum() / 150
    assert cured.estimates[0].estimate == pytest.approx(risks[1] - risks[0])


def first_events(ratio):
    rng, arm = np.random.default_rng(3), np.arange(600) % 2
    time, end = rng.exponential(1 / ratio**arm), rng.uniform(0.5, 3.5, 600)
    status = (time < end) * rng.integers(1, 3, 600)
    return pd.DataFrame({"A": arm, "X": rng.normal(size=600), "time": np.minimum(time, end), "status": status})


def test_a_median_needs_people_to_be_followed_only_that_far():
    plan = "design randomized\nsurvival_time(event(time, status > 0), q = 0.5) ~ adjust(X)"
    data = first_events(1.0)
    data.loc[data.time > 1.1, ["time", "status"]] = 1.1, 0
    data.loc[:3, ["time", "status"]] = 3.0, 1
    assert not analyse(plan, data).warnings
    late = analyse("design randomized\nsurvival(event(time, status > 0), at = 2) ~ adjust(X)", data)
    assert any("chance of still being followed" in each for each in late.warnings)


def test_the_arm_that_reaches_its_median_shows_it():
    results = causaldsl.run(
        "design randomized\nmedian_time_difference(event(time, status > 0)) ~ adjust()", first_events(0.1)
    )
    control = results[0].arm_estimates[0]
    (line,) = (each for each in str(results).splitlines() if each.count("undefined") == 2)
    assert f"{control.estimate:.2f}"[:3] in line and "/300" not in line


def test_the_words_of_a_fine_gray_model():
    relapse = "event(time, status == 1, competing = status == 2)"
    plan = f"design randomized\nconditional({relapse}, family = fine_gray) ~ model(A)"
    text = " ".join(str(causaldsl.run(plan, first_events(1.0))).split())
    assert "robust (sandwich) standard errors" in text and "either event" in text
