"""Arithmetic on decimals gives what the same arithmetic gives on whole numbers."""

from decimal import ROUND_HALF_UP, Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from support import analyse, numbers

import causaldsl
from causaldsl._base.corrections import Correction
from causaldsl._bind.decimals import rounded
from causaldsl._bind.expressions import Evaluator
from causaldsl._data.table import Column

RNG = np.random.default_rng(0)
WHOLE = pd.DataFrame({"a": RNG.integers(40, 70, 600), "A": np.arange(600) % 2, "e": RNG.integers(0, 2, 600)})
WHOLE["b"] = WHOLE.a + RNG.integers(-12, 13, 600)
TENTHS = WHOLE.assign(a=WHOLE.a / 10, b=WHOLE.b / 10)
TRIAL = "design randomized(p = 0.5)\n"


def values(expression, frame):
    (node,) = causaldsl.compile(f"ate({expression}) ~ adjust()")._compiled.analyses[0].outcomes
    return Evaluator(lambda name: Column(frame[name.name].to_numpy(float)), len(frame), str)(node).values


@pytest.mark.parametrize(
    "formula", ["b - a", "(b - a) / a", "100 * b / a - 100", "0.7 * a", "b / 3 - a / 3", "(b + 1000) - (a + 1000)"]
)
def test_ties_and_thresholds_are_those_of_exact_fractions(formula):
    code = compile(formula.replace("0.7", "seven"), "", "eval")
    exact = [
        eval(code, {"a": Fraction(a, 10), "b": Fraction(b, 10), "seven": Fraction(7, 10)})
        for a, b in zip(WHOLE.a.tolist(), WHOLE.b.tolist(), strict=True)
    ]
    found = values(formula, TENTHS)
    assert found == pytest.approx(list(map(float, exact)), abs=1e-11)
    assert (np.unique(found, return_inverse=True)[1] == np.unique(exact, return_inverse=True)[1]).all()
    for cut in exact[:15]:
        holds = values(f"{formula} <= {cut.numerator} / {cut.denominator}", TENTHS)
        assert holds.tolist() == [each <= cut for each in exact]


def test_no_precision_is_lost():
    frame = pd.DataFrame({"a": 1e9 + RNG.normal(size=5000), "b": 2.0**52 + np.arange(5000), "c": 1e-15})
    assert values("a - 1e9", frame) == pytest.approx(frame.a - 1e9, abs=1e-6, rel=0)
    assert values("b - 1", frame).tolist() == (frame.b - 1).tolist()
    assert values("b - 1 < b", frame).all() and values("2 * c > c", frame).all()


@pytest.mark.parametrize("stored", [False, True], ids=["in the plan", "in the file"])
@pytest.mark.parametrize(
    "analysis",
    [
        "risk_difference(d <= -3 / {0}) ~ adjust()",
        "mann_whitney(d) ~ adjust()",
        "ate(e) ~ adjust() population d >= -3 / {0}",
        "hazard_ratio(event(abs(d), e == 1)) ~ adjust()",
        "survival_difference(event(abs(d), e == 1), at = 7 / {0}) ~ adjust()",
    ],
)
def test_tenths_give_what_whole_numbers_give(analysis, stored):
    plan = TRIAL + "let d = b - a\n" * (not stored) + analysis
    found = analyse(plan.format(10), TENTHS.assign(d=TENTHS.b - TENTHS.a) if stored else TENTHS)
    expected = analyse(plan.format(1), WHOLE.assign(d=WHOLE.b - WHOLE.a) if stored else WHOLE)
    assert numbers(found) == pytest.approx(numbers(expected))
    assert Correction.DECIMALS in found._corrections and Correction.DECIMALS not in expected._corrections


def test_a_mean_change_keeps_its_folds_and_is_no_correction():
    plan = TRIAL + "ate({}) ~ adjust() using aipw(folds = 3)"
    change = TENTHS.b - TENTHS.a
    found, in_order = analyse(plan.format("b - a"), TENTHS), analyse(plan.format("r"), TENTHS.assign(r=change.rank()))
    assert (found.folds == in_order.folds).all() and not found._corrections


@pytest.mark.parametrize("digits", [-1, 0, 1, 2])
def test_round_takes_halves_away_from_zero(digits):
    thousandths = np.r_[np.arange(-3000, 3000, 5), 15_000, -25_000]
    step = Decimal(10) ** -digits
    expected = [float((Decimal(int(k)) / 1000 / step).quantize(1, ROUND_HALF_UP) * step) for k in thousandths]
    assert values(f"round(a, {digits})", pd.DataFrame({"a": thousandths / 1000})).tolist() == expected


def test_round_of_the_missing_and_the_huge():
    assert np.array_equal(rounded(np.array([np.nan, 1e300, 2.5]), np.zeros(3)), [np.nan, 1e300, 3], equal_nan=True)
    assert values("round(a)", pd.DataFrame({"a": [0.5, 1.49]})).tolist() == [1, 1]


@pytest.mark.parametrize("call", ["round(Y, 0.5)", "round(Y, X)", "round(Y, digits = 1)", "round(Y, 1, 2)"])
def test_round_refuses_other_arguments(call):
    with pytest.raises(causaldsl.CausalDSLError, match="`round`"):
        causaldsl.compile(f"ate({call}) ~ adjust()")
