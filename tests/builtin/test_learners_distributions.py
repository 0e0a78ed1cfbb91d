"""The distribution and pair models against statsmodels, scipy and numerical derivatives."""

import copy

import numpy as np
import pytest
import statsmodels.api as sm
from causaldsl_builtin.learners import gpi
from causaldsl_builtin.learners.boxcox import BoxCox
from causaldsl_builtin.learners.categorical import Multinomial, Ordinal
from causaldsl_builtin.learners.gpi import Gpi
from scipy import optimize, stats
from statsmodels.miscmodels.ordinal_model import OrderedModel

MODELS = {"multinomial": Multinomial, "ordinal": Ordinal, "boxcox": BoxCox, "log": lambda: BoxCox(power=0)}
every_model = pytest.mark.parametrize("name", MODELS)
both_links = pytest.mark.parametrize("link", ["logit", "probit"])


def draw(name, rows=200, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(rows, 2))
    latent = x @ [1, -0.5] + rng.normal(size=rows)
    y = np.digitize(latent, [-1, 0, 1]) * 2.0 + 1 if name in ("multinomial", "ordinal") else (3 + latent / 5) ** 5
    return x, y, rng.uniform(0.5, 2, rows)


def derivative(model, measure, step):
    """The central difference of measure(model) in each parameter."""
    columns = []
    for change in step * np.eye(len(model.parameters_)):
        up, down = copy.copy(model), copy.copy(model)
        up.parameters_, down.parameters_ = model.parameters_ + change, model.parameters_ - change
        columns.append((measure(up) - measure(down)) / (2 * step))
    return np.array(columns).T


def nudged(weight, row, share):
    return weight * (1 + share * (np.arange(len(weight)) == row))


def test_multinomial_matches_statsmodels():
    x, y, _ = draw("multinomial")
    expected = sm.MNLogit(y, sm.add_constant(x)).fit(disp=0).predict()
    assert Multinomial().fit(x, y).predict_distribution(x) == pytest.approx(expected, abs=1e-9)


def test_ordinal_matches_statsmodels():
    x, y, _ = draw("ordinal")
    expected = OrderedModel(y, x, distr="logit").fit(method="newton", disp=0).predict()
    assert Ordinal().fit(x, y).predict_distribution(x) == pytest.approx(expected, abs=1e-6)


def test_boxcox_matches_the_likelihood_maximised_directly():
    x, y, _ = draw("boxcox")

    def regression(power):
        return sm.OLS(stats.boxcox(y, power), sm.add_constant(x)).fit()

    power = optimize.minimize_scalar(lambda p: -regression(p).llf - p * np.log(y).sum(), (0, 1)).x
    model, fit, values = BoxCox().fit(x, y), regression(power), stats.boxcox(np.sort(y), power)
    assert model.power_ == pytest.approx(power, abs=1e-6)
    for k in (10, 100, 180):
        expected = stats.norm.cdf((values[k] + values[k + 1]) / 2, fit.fittedvalues, np.sqrt(fit.ssr / 200))
        assert model.predict_distribution(x) @ (np.arange(200) <= k) == pytest.approx(expected, abs=5e-4)
    assert BoxCox().fit(x[:, :0], y).power_ == pytest.approx(stats.boxcox(y)[1], abs=1e-6)
    assert BoxCox().fit(x, y * 1e9).power_ == pytest.approx(model.power_, abs=1e-9)


def test_saturated_multinomial_reproduces_cell_frequencies_even_where_they_are_zero():
    counts = np.array([[500, 3, 0, 7], [0, 2, 2, 1], [1, 0, 0, 0], [40, 30, 20, 900]])
    cell, y = np.repeat(np.indices(counts.shape).reshape(2, -1), counts.ravel(), axis=1)
    dummies = np.eye(4)[:, 1:]
    found = Multinomial().fit(dummies[cell], y).predict_distribution(dummies)
    assert found == pytest.approx(counts / counts.sum(axis=1, keepdims=True), abs=1e-9)


@every_model
def test_weights_count_as_copies(name):
    x, y, weight = draw(name)
    copies = np.round(weight * 2 - 1).astype(int)
    weighted, repeated = (
        MODELS[name]().fit(x, y, copies * 1.0),
        MODELS[name]().fit(x.repeat(copies, 0), y.repeat(copies)),
    )
    assert np.ones(200) @ weighted.predict_distribution(x) == pytest.approx(
        np.ones(200) @ repeated.predict_distribution(x), abs=1e-7
    )


@every_model
def test_gradient_is_the_derivative_of_the_prediction(name):
    x, y, weight = draw(name)
    model = MODELS[name]().fit(x, y, weight)
    for f in (model.support_ <= np.median(y), np.linspace(0, 1, len(model.support_))):
        exact = name in ("multinomial", "ordinal")
        expected = derivative(model, lambda m, f=f: m.predict_distribution(x) @ f, 1e-5 if exact else 0.02)
        assert model.gradient(x, f) == pytest.approx(expected, abs=1e-8 if exact else 0.015)


@every_model
def test_influence_is_the_effect_of_a_rows_weight(name):
    x, y, weight = draw(name)
    model = MODELS[name]().fit(x, y, weight)
    f = model.support_ <= np.median(y)

    def prediction(fit):
        if not isinstance(fit, BoxCox):
            return fit.predict_distribution(x) @ f
        location, cuts, sigma, _ = fit._parts(fit._basis(x))
        return stats.norm.cdf(cuts[f.sum() - 1], location, sigma)

    for row in (0, 7, 50):
        up, down = (prediction(MODELS[name]().fit(x, y, nudged(weight, row, share))) for share in (1e-3, -1e-3))
        assert model.gradient(x, f) @ model.influence_[row] == pytest.approx((up - down) / 2e-3, rel=2e-3, abs=1e-5)


@pytest.mark.filterwarnings("error")
@every_model
def test_redundancy_separation_and_tiny_samples_give_finite_answers(name):
    x, y, _ = draw(name, 60)
    wide = np.column_stack([x + 1e6, x[:, 0] * 2, np.full(60, 0.1), y == y.max()])
    notes = [columns for _, columns in MODELS[name]().fit(wide, y).notes_]
    assert notes == [(2, 3), (4,)] if name in ("multinomial", "ordinal") else notes == [(2, 3)]
    cases = [(wide, y), (y[:, None], y), (x[:, :0], y), (x[:3], y[:3]), (x[:1], y[:1]), (x, np.ones(60)), (x, y + 1e9)]
    for columns, outcome in cases:
        model = MODELS[name]().fit(columns, outcome)
        f = np.arange(len(model.support_)) * 1.0
        assert model.predict_distribution(2 * columns) @ np.ones(len(f)) == pytest.approx(1)
        assert np.isfinite(model.gradient(columns, f) @ model.influence_.T).all()


@pytest.mark.parametrize("model", [Multinomial, Ordinal])
def test_too_many_levels_are_refused(model):
    with pytest.raises(ValueError, match="at most 50 levels.*has 51"):
        model().fit(np.zeros((51, 1)), np.arange(51.0))


def test_boxcox_refuses_an_outcome_that_is_not_positive():
    with pytest.raises(ValueError, match="positive outcome"):
        BoxCox().fit(np.zeros((3, 1)), np.arange(3.0))


def pairs():
    (x1, y1, weight1), (x0, y0, weight0) = draw("ordinal", 40, 1), draw("ordinal", 30, 2)
    return x1 + 0.5, x0, (1 + np.sign(y1[:, None] - y0)) / 2, weight1, weight0


@both_links
def test_gpi_matches_a_glm_on_the_table_of_pairs(link, monkeypatch):
    monkeypatch.setattr(gpi, "_BLOCK_PAIRS", 200)
    monkeypatch.setattr(gpi, "_KEPT_PAIRS", 200)
    x1, x0, table, weight1, weight0 = pairs()
    i, j = np.indices(table.shape).reshape(2, -1)
    family = sm.families.Binomial(getattr(sm.families.links, link.title())())
    terms = np.column_stack([np.ones(len(i)), x1[i] - x0[j], x1[i, 1]])
    expected = sm.GLM(table.ravel(), terms, family, var_weights=weight1[i] * weight0[j]).fit(tol=1e-13).predict()

    def target(rows):
        assert table[rows].size <= 200
        return table[rows]

    model = Gpi(link, (1,)).fit(x1 + 1e6, x0 + 1e6, target, weight1, weight0)
    assert model.predict_pairs(x1 + 1e6, x0 + 1e6).ravel() == pytest.approx(expected, abs=1e-7)


@both_links
def test_gpi_gradient_and_influence_are_derivatives(link, monkeypatch):
    monkeypatch.setattr(gpi, "_BLOCK_PAIRS", 200)
    x1, x0, table, *weights = pairs()
    new, a, b = draw("ordinal", 50, 3)[0], *np.random.default_rng(0).normal(size=(2, 50))

    def fit(weights):
        return Gpi(link, (0,)).fit(x1, x0, table.__getitem__, *weights)

    def total(model):
        return a @ model.predict_pairs(new, new) @ b

    model = fit(weights)
    gradient = model.gradient(new, new, a, b)
    assert gradient == pytest.approx(derivative(model, total, 1e-5), abs=1e-6)
    for arm in (0, 1):
        up, down = (
            total(fit([nudged(weight, 4, share * (k == arm)) for k, weight in enumerate(weights)]))
            for share in (1e-3, -1e-3)
        )
        assert gradient @ model.influence_[arm][4] == pytest.approx((up - down) / 2e-3, rel=1e-5)


@pytest.mark.filterwarnings("error")
@both_links
def test_gpi_with_no_columns_redundant_columns_or_separation(link):
    x1, x0, table, *_ = pairs()
    empty = Gpi(link).fit(x1[:, :0], x0[:, :0], table.__getitem__)
    assert empty.predict_pairs(x1[:, :0], x0[:, :0]) == pytest.approx(table.mean())

    wide1, wide0 = (np.column_stack([x, x[:, 0], np.full(len(x), 0.1)]) for x in (x1, x0))
    wide = Gpi(link).fit(wide1, wide0, table.__getitem__)
    assert [columns for _, columns in wide.notes_] == [(2, 3)]
    assert wide.predict_pairs(wide1, wide0) == pytest.approx(
        Gpi(link).fit(x1, x0, table.__getitem__).predict_pairs(x1, x0)
    )

    decided = (x1[:, :1] > x0[:, 0]) * 1.0
    separated = Gpi(link).fit(x1, x0, decided.__getitem__)
    assert [columns for _, columns in separated.notes_] == [(0,)]
    assert separated.predict_pairs(x1, x0) == pytest.approx(decided, abs=1e-6)
    assert np.isfinite(np.vstack(separated.influence_)).all()
