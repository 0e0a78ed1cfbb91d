"""Predictions and corrected values: against the martingale formula, finite differences and the exact sum."""

import numpy as np
import pytest
from causaldsl_builtin.survival import scores as summed
from causaldsl_builtin.survival.cox import fit_cox
from causaldsl_builtin.survival.follow_up import FollowUp
from causaldsl_builtin.survival.grid import TimeGrid
from causaldsl_builtin.survival.hazards import CoxDeletion, CoxHazard, DiscreteHazard, Periods
from causaldsl_builtin.survival.productlimit import ProductLimit
from causaldsl_builtin.survival.risksets import RiskSets
from causaldsl_builtin.survival.scores import Censoring, Payoff

PAYOFFS = [Payoff(10, 1, (0, 0)), Payoff(10, 0, (1, 0)), Payoff(10, 10, None)]


def draw(n, rounded=True):
    generator = np.random.default_rng(2)
    x = generator.normal(size=(n, 2))
    times = generator.exponential([20, 15, 30], size=(n, 3)) * np.exp(x @ [[0.3, 0.5, 0], [0.3, 0, -0.4]])
    return FollowUp(np.floor(times.min(axis=1)) if rounded else times.min(axis=1), times.argmin(axis=1)), x


def fitted(follow, x, weights=None):
    sets = (RiskSets(follow.time, follow.cause == c, early=follow.cause > 0 if c == 0 else None) for c in range(3))
    leaving, *hazards = (CoxHazard(fit_cox(each, x, weights), x) for each in sets)
    return hazards, Censoring(leaving, leaving.sets.times, 1e-6, 10**9)


def scored(follow, x, payoff, weights=None, most=None):
    grid = TimeGrid.of(follow.event_times(10), most)
    return summed.scores(follow, np.ones(len(x), bool), grid, payoff, *fitted(follow, x, weights))


def test_the_scores_are_those_of_the_martingale_formula():
    follow, x = draw(80)
    hazards, censoring = fitted(follow, x)
    days, rows = np.arange(11.0), np.arange(80)
    first, second, leaving = (each.over(days)(rows) for each in (*hazards, censoring.hazard))
    first[:, (ended := (first + second >= 1).any(axis=0))] = np.nan  # The formula is 0 / 0 where a step is bounded.
    assert ended.sum() == 1
    curve, staying = np.cumprod(1 - first - second, axis=0), np.cumprod(1 - leaving, axis=0) / (1 - leaving)
    at_risk, now = days[:, None] <= follow.time, days[:, None] == follow.time
    own, any_ = now * (follow.cause == 1) - at_risk * first, now * (follow.cause > 0) - at_risk * (first + second)
    survival = curve * (1 - np.cumsum(any_ / curve / staying, axis=0))
    risk = np.cumsum(first * curve / (1 - first - second), axis=0)
    incidence = risk[-1] + ((own - (risk[-1] - risk) / curve * any_) / staying).sum(axis=0)
    for payoff, wanted in zip(PAYOFFS, (survival[-1], incidence, survival[:-1].sum(axis=0)), strict=True):
        assert scored(follow, x, payoff).corrected[~ended] == pytest.approx(wanted[~ended])


def test_without_covariates_every_estimator_is_the_product_limit():
    follow, x = draw(200)
    curve = ProductLimit.of(follow.time, follow.cause)
    value, error = (each[curve.times <= 10][-1] for each in curve.incidence())
    found = scored(follow, x[:, :0], PAYOFFS[1])
    assert (found.prediction[0], found.corrected.mean(), found.corrected.std() / 200**0.5) == pytest.approx(
        (value, value, error), rel=1e-11
    )
    known = follow.known(10)
    chance = summed.chance_known(follow, known, TimeGrid.of(follow.event_times(10)), 10, fitted(follow, x[:, :0])[1])
    assert np.mean(known / chance * PAYOFFS[1].observed(follow)) == pytest.approx(value, rel=1e-11)


@pytest.mark.parametrize("payoff", PAYOFFS)
@pytest.mark.parametrize("part", ["prediction", "corrected", "chance"])
def test_a_units_effect_is_the_derivative_in_its_weight(payoff, part):
    follow, x = draw(90)
    grid, seen, unit = TimeGrid.of(follow.event_times(10)), np.ones(90, bool), np.arange(90) // 3

    def values(weights):
        if part == "chance":
            return summed.chance_known(follow, seen, grid, 10, fitted(follow, x, weights)[1])
        return getattr(scored(follow, x, payoff, weights), part)

    hazards, censoring = fitted(follow, x)
    slopes = {
        "prediction": summed.prediction_slopes(90, grid, payoff, hazards),
        "corrected": summed.corrected_slopes(follow, seen, grid, payoff, hazards, censoring),
        "chance": [summed.chance_known_slopes(follow, seen, grid, 10, censoring, values(None))],
    }[part]
    sensitivity, effect, own = np.cos(np.arange(90)), 0, 0
    for each in slopes:
        deletion, chained = CoxDeletion(each.hazard, False), each.values * each.hazard.slopes(each.edges, each.rows)
        effect += np.bincount(unit, deletion.effect(each.edges, each.rows, chained, sensitivity))
        own += deletion.own_change(each.edges, each.rows, chained, unit, unit)
    for g in (0, 7):
        change = (values(1 + 0.01 * (unit == g)) - values(1 - 0.01 * (unit == g))) / 0.02
        assert effect[g] == pytest.approx(sensitivity @ change, rel=0.01, abs=1e-4)
        assert own[unit == g] == pytest.approx(change[unit == g], rel=0.01, abs=1e-4)


@pytest.mark.parametrize("payoff", PAYOFFS)
def test_the_grid_moves_an_estimate_by_under_a_hundredth_of_its_error(payoff):
    follow, x = draw(3000, rounded=False)
    exact, coarse = scored(follow, x, payoff), scored(follow, x, payoff, most=summed.CELLS)
    error = exact.corrected.std() / 3000**0.5
    assert 0 < abs(coarse.corrected.mean() - exact.corrected.mean()) < error / 100
    assert abs(coarse.prediction.mean() - exact.prediction.mean()) < error / 100


def test_discrete_hazards_of_few_times_are_the_life_table():
    follow, _ = draw(200)
    time, event = np.minimum(follow.time, 7), follow.cause > 0
    periods = Periods.of(time, event)
    chances = np.bincount(periods.period, periods.event) / np.bincount(periods.period)
    curve = ProductLimit.of(time, event * 1)
    assert DiscreteHazard(periods, -np.log1p(-chances[:, None])).over(curve.times)([0])[:, 0] == pytest.approx(
        curve.hazard
    )
