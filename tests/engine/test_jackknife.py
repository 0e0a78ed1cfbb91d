"""The closed-form jackknife against refitting without each unit."""

import numpy as np
import pytest
from scipy import stats
from support import analyse, column, confounded, numbers, run

FRAME = confounded(160).assign(
    W=lambda f: np.exp(f.X2 / 3),
    school=np.repeat(np.arange(40), [2, 3, 5, 6] * 10),
    gappy=lambda f: f.Y1.where(np.random.default_rng(2).random(160) < 0.85 + 0.05 * f.X1),
    third=lambda f: np.where(f.index % 3 == 0, 2, f.A),
)


def refitted_se(text, units, scale):
    values = scale([column(analyse(text + " inference influence", FRAME[units != unit])) for unit in np.unique(units)])
    return np.sqrt((len(values) - 1) * np.var(values, axis=0))


@pytest.mark.parametrize(
    ("text", "tolerance"),
    [
        ("ate(Y1) ~ adjust(X) by site using gformula", 1e-9),
        ("ate(Y1) ~ adjust(X) using gformula(outcome = glm(pooled = true, terms = (A * X1, X2)))", 1e-9),
        ("cluster school\nweights W\nate(Y1) ~ adjust(X) using gformula", 1e-9),
        ("design randomized(p = 0.5)\ncluster school\nate(Y1) ~ adjust(X)", 1e-9),
        # The rest are not linear in the fitted models, which leaves a difference of the order of columns / rows.
        ("ate(Y1) ~ adjust()", 0.01),
        ("scaled_mean(Y1, Y2) ~ adjust(X)", 0.04),
        ("ate(Y1) ~ adjust(X) using aipw(outcome = mean)", 0.04),
        ("ate(Y1) ~ adjust(X) using aipw(outcome = mean(pooled = true))", 0.04),
        ("weights W\natt(Y1) ~ adjust(X)", 0.04),
        ("cluster school\nate(Y1) ~ adjust(X) using ipw", 0.04),
        ("missing(outcome = weight)\nate(gappy) ~ adjust(X)", 0.04),
        ("treatment third (treated = (1, 2), control = 0)\nate(Y1) ~ adjust(X)", 0.06),
        ("risk_ratio(D) ~ adjust(X) using tmle(propensity = mean)", 0.04),
        ("risk_difference(D) ~ adjust(X) within(a: X1 > -1, b: X2 < 1) using itmle", 0.04),
        ("sd_difference(Y2) ~ adjust(X) using tmle", 0.04),
        ("net_benefit(Y1) ~ adjust(X) using aipw(transform = none, propensity = mean)", 0.04),
        ("net_benefit(Y1) ~ adjust(X) using gformula(transform = none)", 0.06),
        ("net_benefit(Y1) ~ adjust(X) using aipw(outcome = gpi)", 0.06),
        ("net_benefit(Y1) ~ adjust(X) using gformula(outcome = gpi)", 0.06),
    ],
)
def test_standard_errors_match_refitting(text, tolerance):
    result = analyse(text, FRAME)
    units = FRAME.school if "cluster" in text else FRAME.index
    se = column(result, "se") / (column(result) if result.scale == "log" else 1)
    assert result.inference == "jackknife"
    assert result.df == len(np.unique(units)) - 1 or "sd_difference" in text  # Spreads take Satterthwaite's.
    np.testing.assert_allclose(
        se, refitted_se(text, units, np.log if result.scale == "log" else np.array), rtol=tolerance
    )


def test_references_are_t_and_f():
    result = analyse("cluster school\nate(Y1, Y2) ~ adjust(X) test no_effect", FRAME)
    row, test = result.estimates[1], result.tests[0]
    assert row.upper == pytest.approx(row.estimate + stats.t.ppf(0.975, 39) * row.se)
    assert row.p_value == pytest.approx(2 * stats.t.sf(abs(row.estimate / row.se), 39))
    wald = column(result) @ np.linalg.solve(result.covariance, column(result))
    assert (test.statistic, test.p_value) == pytest.approx((wald, stats.f.sf(wald * 38 / (39 * 2), 2, 38)))


@pytest.mark.parametrize("method", ["aipw(folds = 3)", "gformula(outcome = glm(pooled = true), folds = 3)"])
def test_analyses_that_share_fits_give_what_each_gives_alone(method):
    settings = "weights W\nmissing(outcome = weight)\n"
    lines = [
        f"{estimand}({outcome}) ~ adjust(X, site) by site using {method} inference jackknife"
        for estimand in ("ate", "att")
        for outcome in ("Y1", "Y2", "gappy")
    ]
    together = run(settings + "\n".join(f"a{k}: {line}" for k, line in enumerate(lines)), FRAME)
    for result, line in zip(together, lines, strict=True):
        assert numbers(result) == pytest.approx(numbers(analyse(settings + line, FRAME)), rel=1e-10)


def test_a_known_column_may_join_a_pooled_ensemble():
    plan = "ate(Y1) ~ adjust(X) using aipw(outcome = {})"
    found = analyse(plan.format("ensemble(known(X1), mean, pooled = true)"), FRAME)
    assert [each["member"] for each in found.learners] == ["known", "mean"]
    assert found.learners[0]["risk"] == pytest.approx(np.mean((FRAME.Y1 - FRAME.X1) ** 2))
