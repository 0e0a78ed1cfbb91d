"""Cox's model, product-limit curves, the log-rank test and composites, against statsmodels and plain loops."""

import numpy as np
import pytest
from causaldsl_builtin.survival.cox import fit_cox, proportionality, time_scale
from causaldsl_builtin.survival.logrank import LogRank
from causaldsl_builtin.survival.productlimit import ProductLimit
from causaldsl_builtin.survival.ranking import Component, Tournament, decided_by_rank, ranks
from causaldsl_builtin.survival.risksets import RiskSets
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import CumIncidenceRight, SurvfuncRight, survdiff


@pytest.fixture
def tied():
    generator = np.random.default_rng(0)
    x = np.column_stack([generator.random(150) < 0.5, generator.normal(size=(150, 2))])
    time = np.floor(8 * generator.exponential(size=150) / np.exp(x @ [0.5, 0.7, 0]))
    return time, generator.random(150) < 0.75, x, generator.integers(3, size=150)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_cox_agrees_with_statsmodels_with_strata_ties_and_an_offset(tied, ties):
    time, event, x, stratum = tied
    offset = np.sin(np.arange(150))
    theirs = PHReg(time, x, event, strata=stratum, ties=ties, offset=offset).fit()
    ours = fit_cox(RiskSets(time, event, stratum), x + 1e6, efron=ties == "efron", offset=offset)
    assert ours.coefficients == pytest.approx(theirs.params, rel=1e-6)
    assert ours.covariance == pytest.approx(theirs.cov_params(), rel=1e-6)


@pytest.mark.parametrize("efron", [False, True])
def test_a_rows_influence_is_the_derivative_in_its_weight(tied, efron):
    time, event, x, stratum = tied
    sets = RiskSets(time, event, stratum)
    fit = fit_cox(sets, x, efron=efron)
    assert fit.influence().sum(axis=0) == pytest.approx(0, abs=1e-7)
    for row in np.flatnonzero(~event)[:3] if efron else range(5):
        up, down = (fit_cox(sets, x, 1 + step * (np.arange(150) == row), efron=efron) for step in (0.01, -0.01))
        assert fit.influence()[row] == pytest.approx((up.coefficients - down.coefficients) / 0.02, abs=1e-5)


def test_redundant_and_separating_columns_are_named(tied):
    time, event, x, stratum = tied
    fit = fit_cox(RiskSets(time, event, stratum), np.column_stack([x, x[:, 1] * 2, stratum, ~event]))
    assert (fit.redundant, fit.diverging) == ((3, 4), (5,))


def test_the_check_of_proportionality_is_the_score_test_of_a_changing_coefficient(tied):
    time, event, x, _ = tied
    fit = fit_cox(RiskSets(time, event), x)
    score, information, curve = np.zeros(4), np.zeros((4, 4)), 1.0
    for now in np.unique(time[event]):
        z, dying = np.column_stack([x, x[:, 0] * curve]), event & (time == now)
        risk = np.exp(x @ fit.coefficients) * (time >= now)
        score += (z[dying] - risk @ z / risk.sum()).sum(axis=0)
        information += dying.sum() * np.cov(z.T, aweights=risk, ddof=0)
        curve *= 1 - dying.sum() / (time >= now).sum()
    assert proportionality(fit, time_scale(time, fit.likelihood.sets.event), [0]) == pytest.approx(
        (score @ np.linalg.solve(information, score), 1), rel=1e-6
    )


def test_product_limit_curves_agree_with_statsmodels(tied):
    time, event, _, stratum = tied
    event = event & (time < time.max())
    theirs, ours = SurvfuncRight(time, event), ProductLimit.of(time, event * 1)
    assert ours.survival() == pytest.approx(theirs.surv_prob)
    assert ours.incidence()[1] == pytest.approx(theirs.surv_prob_se)
    assert ours.median() == theirs.quantile(0.5)
    cause = event * (1 + (stratum == 0))
    theirs, ours = CumIncidenceRight(time, cause), ProductLimit.of(time, cause)
    steps = np.isin(theirs.times, ours.times)
    assert ours.incidence()[0] == pytest.approx(theirs.cinc[0][steps])
    assert ours.incidence()[1] == pytest.approx(theirs.cinc_se[0][steps])


def test_without_covariates_the_log_rank_test_and_ratio_are_the_usual_ones(tied):
    time, event, x, stratum = tied
    ours = LogRank(time, event, x[:, 0] > 0, x[:, :0], stratum)
    assert ours.test().value ** 2 / ours.test().variance == pytest.approx(
        survdiff(time, event, x[:, 0], strata=stratum)[0]
    )
    theirs = PHReg(time, x[:, :1], event, strata=stratum).fit()
    assert (ours.estimate().value, ours.estimate().variance) == pytest.approx((theirs.params[0], theirs.bse[0] ** 2))
    assert LogRank(time, event & (x[:, 0] > 0), x[:, 0] > 0, x[:, :0]).estimate() is None


def test_the_adjusted_log_rank_test_holds_its_level_and_is_sharper():
    generator, scores = np.random.default_rng(1), []
    for _ in range(400):
        x, treated = generator.normal(size=(300, 2)), generator.random(300) < 0.5
        time = generator.exponential(size=300) / np.exp(1.5 * x[:, 0])
        scores.append([LogRank(np.minimum(time, 2), time < 2, treated, each).test() for each in (x, x[:, :0])])
    adjusted, crude = (np.var([each.value for each in column]) for column in zip(*scores, strict=True))
    assert adjusted / np.mean([each.variance for each, _ in scores]) == pytest.approx(1, abs=0.2)
    assert adjusted < 0.65 * crude


def test_pairs_are_decided_by_the_first_component_that_differs_over_shared_follow_up(tied):
    time, event, x, stratum = tied
    treated, value = x[:, 0] > 0, np.where(x[:, 2] > 1, np.nan, stratum)
    masses = treated / treated.sum(), ~treated / (~treated).sum()

    def beats(i, j):
        return event[j] and time[j] <= 6 and (time[i] > time[j] or (time[i] == time[j] and not event[i]))

    counts = np.zeros((2, 2))
    for i in np.flatnonzero(treated):
        for j in np.flatnonzero(~treated):
            first = beats(i, j), beats(j, i)
            counts += [first, (0, 0)] if any(first) else [(0, 0), (value[i] > value[j], value[i] < value[j])]
    played = Tournament.of([Component.of_event(time, event, 6), Component.of_values(value)], *masses)
    assert played.decided == pytest.approx(counts / treated.sum() / (~treated).sum())
    assert played.by_row @ masses[1] == pytest.approx(played.decided.sum(axis=0))
    complete = [Component.of_event(time, np.ones(150, bool), 6), Component.of_values(stratum * 1.0)]
    assert decided_by_rank(ranks(complete), *masses) == pytest.approx(Tournament.of(complete, *masses).decided)


def test_the_log_rank_variance_allows_for_slopes_from_a_small_arm():
    """Without that allowance the statistic's variance is about 1.7."""
    generator, treated, statistics = np.random.default_rng(0), np.arange(100) < 80, []
    for _ in range(400):
        x = generator.normal(size=(100, 5))
        time = generator.exponential(np.exp(0.6 * x[:, 0]))
        score = LogRank(np.minimum(time, 2), time < 2, treated, x).test()
        statistics.append(score.value**2 / score.variance)
    assert np.mean(statistics) == pytest.approx(1, abs=0.25)
