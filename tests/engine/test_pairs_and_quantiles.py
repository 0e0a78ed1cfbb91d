"""The fast pair and quantile code against brute force."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from support import analyse, column, confounded, numbers, run

FRAME = confounded(240).assign(Y=lambda f: np.round(f.Y1 / 1.5).clip(-1, 2))
TREATED = FRAME.A.to_numpy() == 1
KERNELS = {
    "sign(y1 - y0)": lambda a, b: np.sign(a - b),
    "y0 >= y1": lambda a, b: 1.0 * (b >= a),
    "y1 > y0 + 1": lambda a, b: 1.0 * (a > b + 1),
    "min(y1 - y0, 1)": lambda a, b: np.minimum(a - b, 1),
}


@pytest.mark.parametrize("h", KERNELS)
@pytest.mark.parametrize("outcome", ["Y", "Y1", "D"])
@pytest.mark.parametrize("design", ["observational", "randomized"])
def test_unadjusted_is_the_u_statistic(h, outcome, design):
    y = FRAME[outcome].to_numpy(float)
    table = KERNELS[h](y[TREATED, None], y[~TREATED])
    se = np.sqrt((table.mean(1).var() / table.shape[0] + table.mean(0).var() / table.shape[1]) * 240 / 239)
    result = analyse(f"design {design}\npair_mean({outcome}, h = {h}) ~ adjust() inference influence", FRAME)
    np.testing.assert_allclose(numbers(result)[0], [table.mean(), se or np.nan], atol=1e-9)


@pytest.mark.parametrize("h", KERNELS)
def test_the_estimators_on_distributions(h):
    x, y, levels = sm.add_constant(FRAME[["X1"]].to_numpy()), FRAME.Y.to_numpy(), np.arange(-1.0, 3)
    p = sm.Logit(TREATED, x).fit(disp=False).predict(x)
    masses = {"aipw": [], "ipw": [], "gformula": []}
    for rows, w in ((TREATED, TREATED / p), (~TREATED, ~TREATED / (1 - p))):
        fitted, seen = sm.MNLogit(y[rows], x[rows]).fit(disp=False).predict(x), y[:, None] == levels
        masses["aipw"].append((w[:, None] * (seen - fitted) + fitted).mean(axis=0))
        masses["ipw"].append(w @ seen / w.sum())
        masses["gformula"].append(fitted.mean(axis=0))
    for name, (treated, control) in masses.items():
        result = analyse(
            f"pair_mean(Y, h = {h}) ~ adjust(X1) using {name}{'' if name == 'ipw' else '(outcome = multinomial)'}",
            FRAME,
        )
        assert column(result)[0] == pytest.approx(treated @ KERNELS[h](levels[:, None], levels) @ control, abs=1e-7)


def test_the_estimators_on_a_pair_model():
    x, y, n = FRAME[["X1", "X2"]].to_numpy(), FRAME.Y.to_numpy(), len(FRAME)
    terms = np.dstack([np.ones((n, n)), x[:, None] - x, np.broadcast_to(x[:, None, 1], (n, n))])
    h, seen, others = np.sign(y[:, None] - y), np.outer(TREATED, ~TREATED), ~np.eye(n, dtype=bool)
    fit = sm.GLM((h[seen] + 1) / 2, terms[seen], sm.families.Binomial()).fit()
    fitted = 2 * fit.predict(terms.reshape(n * n, -1)).reshape(n, n) - 1
    p = sm.Logit(TREATED, sm.add_constant(x)).fit(disp=False).predict()
    augmented = fitted + np.outer(TREATED / p, ~TREATED / (1 - p)) * (h - fitted)
    for using, table in (("gformula", fitted), ("aipw", augmented)):
        result = analyse(f"net_benefit(Y) ~ adjust(X) using {using}(outcome = gpi(modifiers = X2))", FRAME)
        assert column(result)[0] == pytest.approx(table[others].mean(), abs=1e-7)


def test_ordered_levels_and_a_composite_that_ranks_death_worst():
    frame = FRAME.assign(
        grade=np.array(["None", "mild", "bad", "awful"])[FRAME.Y.astype(int) + 1], score=FRAME.Y2.where(FRAME.D == 0)
    )
    plan = 'mann_whitney(ordered(grade, "None", "mild", "bad", "awful"), if(D == 1, -1000, score)) ~ adjust()'
    expected = [
        stats.mannwhitneyu(y[TREATED], y[~TREATED]).statistic / (TREATED.sum() * (~TREATED).sum())
        for y in (FRAME.Y, frame.score.fillna(-1000))
    ]
    np.testing.assert_allclose(column(analyse(plan, frame)), expected)


def test_an_estimate_is_kept_in_the_range_of_h():
    frame = pd.DataFrame(
        {"A": [1, 1, 1, 1, 0, 0, 0], "Y": [5, 6, 7, 0, 1, 2, 3], "P": [0.1, 0.1, 0.1, 0.9, 0.5, 0.5, 0.5]}
    )
    result = analyse("mann_whitney(Y) ~ adjust() using aipw(propensity = known(P))", frame)
    assert result.estimates[0].estimate == result.estimates[0].upper == 1
    assert "edge of its range" in " ".join(result.warnings)


def test_tables_of_pairs_are_refused_past_their_limit_and_ranks_are_not():
    frame = confounded(21_000)
    general, modelled, ranks = run(
        "pair_mean(Y1, h = y1 - y0 > 1) ~ adjust(X)\nwin_odds(Y1) ~ adjust(X) using aipw(outcome = gpi)\nwin_odds(Y1) ~ adjust(X)",
        frame,
    )
    assert "mann_whitney" in general.error and "default outcome model" in modelled.error
    assert ranks.estimates[0].lower > 1


@pytest.mark.parametrize("q", [0.1, 0.25, 0.5, 0.9])
@pytest.mark.parametrize("using", ["aipw", "tmle", "ipw", "gformula"])
def test_unadjusted_quantiles_are_sample_quantiles(q, using):
    result = analyse(f"quantile(Y1, q = {q}) ~ adjust() using {using}", FRAME)
    expected = [np.quantile(FRAME.Y1[rows], q, method="inverted_cdf") for rows in (~TREATED, TREATED)]
    np.testing.assert_array_equal(column(result), expected)


def test_a_quantiles_error_uses_the_density_of_the_potential_outcome():
    rng = np.random.default_rng(5)
    a = rng.binomial(1, 0.5, 40_000)
    frame = pd.DataFrame({"A": a, "Y": rng.normal(size=len(a)) * np.where(a, 5, 1)})
    expected = np.array([1, 5]) * 0.5 / stats.norm.pdf(0) / np.sqrt(20_000)
    np.testing.assert_allclose(column(analyse("median(Y) ~ adjust()", frame), "se"), expected, rtol=0.08)


def test_ties_are_warned_of():
    assert "no density" in " ".join(analyse("quantile_effect(Y) ~ adjust(X)", FRAME).warnings)
    flat = analyse("scaled_median(Y) ~ adjust(X)", FRAME.assign(Y=FRAME.Y1.where(FRAME.index % 9 == 0, 0)))
    assert "interquartile range, which is 0" in flat.estimates[0].undefined
