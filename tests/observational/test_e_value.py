"""E-values, and the `sensitivity` clause that carries them."""

import csv
import io
import math

import pytest
from causaldsl_builtin.sensitivity.e_value import e_value
from support import analyse, confounded, run

import causaldsl
from causaldsl._render.tabular import render_csv

DATA = confounded(1500)


def bias_factor(x, y):
    return x * y / (x + y - 1)


def test_the_published_example():
    assert [round(e_value(each), 1) for each in (3.9, 1.8, 1 / 3.9)] == [7.3, 3.0, 7.3]


@pytest.mark.parametrize(
    ("analysis", "options", "as_ratio"),
    [
        ("risk_ratio(D)", "", lambda x: x),
        ("risk_ratio(1 - D)", "", lambda x: 1 / x),
        ("odds_ratio(D)", "", math.sqrt),
        ("odds_ratio(D)", "(rare = true)", lambda x: x),
        ("scaled_mean(Y1)", "", lambda d: math.exp(0.91 * d)),
    ],
)
def test_a_confounder_of_that_strength_gives_the_whole_ratio(analysis, options, as_ratio):
    result = analyse(f"{analysis} ~ adjust(X1, X2) sensitivity e_value{options}", DATA)
    (row,), (point, limit) = result.estimates, result.sensitivity
    assert (point.name, limit.name) == ("e_value", "e_value_interval")
    assert bias_factor(point.value, point.value) == pytest.approx(as_ratio(row.estimate))
    assert bias_factor(limit.value, limit.value) == pytest.approx(min(as_ratio(row.lower), as_ratio(row.upper)))


def test_an_interval_that_holds_no_effect_has_an_e_value_of_one():
    result = analyse("risk_ratio(X2 > 0) ~ adjust(X1) sensitivity e_value", DATA.assign(A=DATA.index % 2))
    assert result.estimates[0].lower < 1 < result.estimates[0].upper
    assert result.sensitivity[1].value == 1


def test_it_reaches_every_output():
    results = run("main: risk_ratio(D) ~ adjust(X1, X2) by site sensitivity e_value role sensitivity", DATA)
    rows = results.to_dict()["analyses"][0]["sensitivity"]
    assert [row["group"] for row in rows[::2]] == ["site=east", "site=north", "site=west"]
    assert f"site=east: {rows[0]['detail']}" in " ".join(repr(results).split())
    written = [row for row in csv.DictReader(io.StringIO(render_csv(results._record))) if row["kind"] == "sensitivity"]
    assert [float(row["estimate"]) for row in written] == list(results.to_frame("sensitivity")["value"])
    assert len(results.plot()["main: e_value"].axes) == 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ate(Y) ~ adjust(X) sensitivity e_value", "needs a ratio"),
        ("win_odds(Y) ~ adjust(X) sensitivity e_value", "needs a ratio"),
        ("risk_ratio(Y) ~ adjust(X) sensitivity e_value(rare = true)", "no effect here"),
        ("risk_ratio(Y) ~ adjust(X) sensitivity evalue", "no sensitivity analysis named"),
        ("risk_ratio(Y) ~ adjust(X) sensitivity e_value, e_value", "twice"),
    ],
)
def test_bad_uses(text, message):
    with pytest.raises(causaldsl.CausalDSLError, match=message):
        causaldsl.compile(text)


def test_the_word_is_not_reserved():
    data = DATA.assign(sensitivity=DATA.site)
    assert analyse("sensitivity: ate(Y1) ~ adjust(sensitivity) by sensitivity role sensitivity", data).estimates


def test_an_enormous_effect_has_one_e_value_in_either_direction():
    values = [
        analyse(f"scaled_mean(Y1 {sign} 9000 * A) ~ adjust() sensitivity e_value", DATA).sensitivity[0].value
        for sign in "+-"
    ]
    assert 1e100 < values[0] == pytest.approx(values[1])
