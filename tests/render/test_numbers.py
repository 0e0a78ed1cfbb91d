import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from causaldsl._render.numbers import distinct_text, intervals_text, level_text, p_text, precisions


def shown(*rows):
    return [(show(value), show(se)) for show, (value, se) in zip(precisions(rows), rows, strict=True)]


@pytest.mark.parametrize(
    ("value", "se", "expected"),
    [
        (3.3733, 0.4871, ("3.37", "0.49")),
        (0.45214, 0.06621, ("0.452", "0.066")),
        (35.846, 48.23, ("35.8", "48.2")),
        (1e9 + 0.1234, 0.0456, ("1000000000.123", "0.046")),
        (1.0234e9, 1.2e7, ("1.023e+09", "0.012e+09")),
        (1.234e-6, 4.56e-7, ("1.23e-06", "0.46e-06")),
        (2.5, 1e-17, ("2.50", "0.00")),
        (-1e-18, 0.5, ("0.000", "0.500")),
        (0.0, 0.0, ("0.00", "0.00")),
        (None, None, ("", "")),
    ],
)
def test_digits_follow_the_standard_error(value, se, expected):
    assert shown((value, se)) == [expected]


def test_a_column_shares_its_decimals_unless_the_units_differ_widely():
    assert shown((12.3456, 1.234), (0.5, 0.0456)) == [("12.346", "1.234"), ("0.500", "0.046")]
    assert shown((3216.4, 25.2), (1.234e-6, 4.56e-7)) == [("3216", "25"), ("1.23e-06", "0.46e-06")]


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.lists(st.tuples(st.floats(-1e3, 1e3), st.integers(-30, 30)), min_size=1, max_size=4))
def test_rounding_moves_a_number_by_little_of_its_standard_error(draws):
    rows = [(z * 1.7 * 10.0**power, 1.7 * 10.0**power) for z, power in draws]
    for (value, se), (text, _) in zip(rows, shown(*rows), strict=True):
        assert abs(float(text) - value) <= 0.05 * se
        assert len(text) < 20


@pytest.mark.parametrize("value", [math.inf, -math.inf, math.nan, 1e308, 5e-324])
def test_extreme_values_stay_short(value):
    assert all(len(text) < 12 for text in shown((value, value))[0])


@pytest.mark.parametrize(
    ("p", "alpha", "expected"),
    [
        (0.00099, 0.05, "<0.001"),
        (0.0312, 0.05, "0.031"),
        (0.04962, 0.05, "0.0496"),
        (0.05004, 0.05, "0.05004"),
        (0.05, 0.05, "0.050"),
        (0.0004, 0.0001, "0.0004"),
        (1.0, 0.05, "1.000"),
        (None, 0.05, ""),
    ],
)
def test_a_p_value_shows_its_side_of_alpha(p, alpha, expected):
    assert p_text(p, alpha) == expected


def test_points_on_a_curve_are_told_apart():
    assert distinct_text([30.0, 40.0, None]) == ["30", "40", ""]
    assert distinct_text([0.5, 1.0]) == ["0.5", "1.0"]
    assert len(set(distinct_text([2019.001, 2019.002, 2020.0]))) == 3


def test_intervals_and_levels():
    assert intervals_text([("1.0", ""), ("", "")]) == ["1.0 to inf", ""]
    assert [level_text(0.05), level_text(0.025), level_text(0.001)] == ["95%", "97.5%", "99.9%"]
