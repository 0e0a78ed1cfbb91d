"""Expressions against numpy, and terms against patsy and statsmodels."""

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf
from scipy import special
from support import analyse, column, confounded, run

import causaldsl
from causaldsl._bind.binder import bind
from causaldsl._bind.matrices import model_matrix

NAN = np.nan
SMALL = pd.DataFrame(
    {
        "A": [0, 1, 0, 1],
        "x": [1.0, -2.0, NAN, 4.0],
        "z": [2.0, 2.0, 3.0, 0.0],
        "t": ["a", None, "b", "a"],
        "u": ["a", "c", "c", "b"],
        "ok": ["Yes", "no", "No", "yes"],
    }
)
FRAME = confounded(200).assign(sex=lambda f: np.where(f.index % 2, "f", "m"), X10=lambda f: f.X1 * f.X2)


def bound_of(text, frame):
    plan = causaldsl.compile(text)
    return bind(plan._compiled, plan._read(frame))[0][0]


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("1 + x * z ^ 2 / 4 - -1", [3, 0, NAN, 2]),
        ("-z ^ 2 + 2 ^ -1 + 2 ^ 3 ^ 2", [508.5, 508.5, 503.5, 512.5]),
        ("x ^ 0", [1, 1, NAN, 1]),
        ("x > 0", [1, 0, NAN, 1]),
        ("0 < x <= 1", [1, 0, NAN, 0]),
        ("x > 0 and z > 2", [0, 0, NAN, 0]),
        ("x > 0 or z > 2", [1, 0, 1, 1]),
        ("not is_missing(x) and x > 0", [1, 0, 0, 1]),
        ("x > 0 and log(x) > 1", [0, 0, NAN, 1]),
        ("x in (-2, 4)", [0, 1, NAN, 1]),
        ('t not in ("a")', [0, NAN, 1, 0]),
        ("t == u", [1, NAN, 0, 0]),
        ('if(z > 0, t, "c") == u', [1, NAN, 0, 0]),
        ("if(x > 0, log(x), 0)", [0, 0, NAN, np.log(4)]),
        ("min(x, z, 1.5) + max(x, z)", [3, 0, NAN, 4]),
        ("logit(expit(x)) + sqrt(abs(x)) * sign(x) + exp(0)", [3, -1 - 2**0.5, NAN, 7]),
        ('ordered(u, "c", "a", "unused", "b")', [2, 1, 1, 4]),
        ('ordered(u, "c", "a", "b") >= "a"', [1, 0, 0, 1]),
        ("ordered(z, 0, 2, 3) >= 2", [1, 1, 1, 0]),
        ("3 == ordered(z, 0, 2, 3)", [0, 0, 1, 0]),
        ("ok + 0", [1, 0, 0, 1]),
        ("(x ≥ 1) == true", [1, 0, NAN, 1]),
        ("(u == “a”) − 1", [0, -1, -1, -1]),
    ],
)
def test_expression(expression, expected):
    bound = bound_of(f"missing(outcome = weight)\nlet e = {expression}\nate(e) ~ adjust()", SMALL)
    np.testing.assert_allclose(bound.sample.numbers(bound.analysis.outcomes[0]), expected)


@pytest.mark.parametrize(
    ("expression", "reason"),
    [
        ("x / z", "row 4"),
        ('ordered(u, "a", "b")', "does not place `c`"),
        ('u < "b"', "no order"),
        ("x and z", "not a condition"),
        ("u + 1", "is text"),
    ],
)
def test_an_expression_with_no_value_is_refused(expression, reason):
    with pytest.raises(causaldsl.CausalDSLError, match=reason):
        bound_of(f"missing(outcome = drop)\nate({expression}) ~ adjust()", SMALL)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("X", "X1 + X2 + X10"),
        ("X1 * site", "X1 * site"),
        ("X1:site", "X1:site"),
        ("site:sex", "site:sex"),
        ("site + site:sex", "site + site:sex"),
        ("(X1 + X2 + sex)^2", "(X1 + X2 + sex)**2"),
        ("(X1..X2)^2 - X2", "X1 + X1:X2"),
        ("X1 + X1^2 + X2^3", "X1 + I(X1**2) + I(X2**3)"),
        ("poly(X1, 3)", "X1 + I(X1**2) + I(X1**3)"),
        ("spline(X1, df = 3)", "cr(X1, knots=np.quantile(X1, [1/3, 2/3]), constraints='center')"),
        ("factor(D), log(abs(X1)), I(X1 - X2 > 0)", "C(D) + np.log(abs(X1)) + I(X1 - X2 > 0)"),
    ],
)
def test_terms_span_what_they_do_in_r(ours, theirs):
    bound = bound_of(f"ate(Y1) ~ adjust({ours})", FRAME)
    matrix = np.column_stack([np.ones(200), model_matrix(bound.sample, bound.terms[bound.analysis.covariates]).values])
    expected = np.asarray(patsy.dmatrix(theirs, FRAME))
    assert matrix.shape == expected.shape
    assert (
        np.linalg.matrix_rank(matrix)
        == np.linalg.matrix_rank(np.hstack([matrix, expected]), tol=1e-8)
        == matrix.shape[1]
    )


def test_families_ranges_and_loose_headers():
    frame = FRAME.rename(columns={"Y1": "q01", "Y2": "q02", "site": " Study Site"})
    results = run("ate(q01..q02) ~ adjust(studysite)\nate(X) ~ adjust()", frame)
    assert [[row.outcome for row in each.estimates] for each in results] == [["q01", "q02"], ["X1", "X2", "X10"]]
    assert "`studysite` is taken to be the column `Study Site`" in results.warnings
    with pytest.raises(causaldsl.CausalDSLError, match="could be any of"):
        run("ate(Y1) ~ adjust(SEX)", FRAME.assign(Sex=1))


def test_a_summed_let_in_adjust_is_pointed_out():
    assert "is one covariate" in run("let Z = X1 + X2\nate(Y1) ~ adjust(Z)", FRAME).warnings[0]


def test_missing_indicators():
    frame = FRAME.assign(X1=FRAME.X1.where(FRAME.index % 7 > 0), site=FRAME.site.where(FRAME.index % 11 > 0))
    result = analyse(
        "missing(covariate = indicator)\nate(Y1) ~ adjust(X1, site) using gformula(outcome = glm(pooled = true))", frame
    )
    filled = frame.assign(gap=frame.X1.isna(), X1=frame.X1.fillna(0), site=frame.site.fillna("?"))
    assert column(result)[0] == pytest.approx(smf.ols("Y1 ~ A + X1 + gap + site", filled).fit().params["A"])


def test_every_row_is_accounted_for():
    frame = FRAME.assign(W=1.0, A=FRAME.A * 1.0, age=special.expit(FRAME.X2))
    frame.loc[:9, "age"], frame.loc[10:12, "age"] = 2, NAN
    frame.loc[8:16, "A"], frame.loc[15:21, "X1"], frame.loc[20:27, "Y1"], frame.loc[27:34, "W"] = NAN, NAN, NAN, 0
    plan = "population age < 1\nweights W\nmissing(outcome = drop, covariate = drop, treatment = drop)\nate(Y1) ~ adjust(X1)"
    rows = analyse(plan, frame).rows
    assert list(rows.excluded.values()) == [10, 3, 4, 5, 6, 7]
    assert rows.analysed == {"0": (FRAME.A[35:] == 0).sum(), "1": FRAME.A[35:].sum()}


def test_a_wrong_allocation_is_pointed_out():
    assert "probability of 0.2" in analyse("design randomized(p = 0.2)\nate(Y1) ~ adjust()", FRAME).warnings[0]


def test_a_blind_run_keeps_the_arms_sizes_and_whole_clusters():
    frame = FRAME.assign(school=FRAME.index // 5, A=FRAME.index // 5 % 2, Y1=FRAME.X1 + 50 * (FRAME.index // 5 % 2))
    plan = causaldsl.compile("cluster school\nate(Y1) ~ adjust()")
    sample = bind(plan._compiled, plan._read(frame), blind=True)[0][0].sample
    assert sample.arm.sum() == 100 and sample.of_clusters(sample.arm) is not None
    assert abs(column(plan.run(frame, blind=True)[0])[0]) < 30
