"""The diagnostics of each nuisance model's fit."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit, logit
from sklearn.ensemble import GradientBoostingClassifier
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.metrics import log_loss, r2_score
from sklearn.model_selection import GridSearchCV, LeaveOneOut, cross_val_predict
from sklearn.tree import DecisionTreeRegressor
from support import analyse, confounded, run

from causaldsl._cli.main import main

OVERFITS = {"trees": GradientBoostingClassifier(learning_rate=1, max_depth=4, n_estimators=40)}


def fits(result):
    return {each.nuisance: each for each in result.diagnostics.fit}


def test_the_figures_are_those_of_the_cross_fitted_predictions():
    frame = confounded().assign(w=np.arange(400) % 3 + 1.0)
    plan = "weights w\nate(Y1) ~ adjust(X1, X2) using aipw(outcome = ridge, propensity = ridge, clip = 0)"
    results = run(plan, frame)
    found, predicted = fits(results[0]), results[0].nuisances
    treated, chance = frame[frame.A == 1], np.asarray(predicted["propensity[1]"])
    mean = np.asarray(predicted["outcome[Y1, 1]"])[frame.A == 1]
    outcome, propensity = found["model of Y1 in arm 1"], found["propensity model"]
    assert (outcome.n, outcome.held_out, outcome.log_loss) == (len(treated), True, None)
    assert outcome.r_squared == pytest.approx(r2_score(treated.Y1, mean, sample_weight=treated.w))
    assert outcome.calibration_slope == pytest.approx(np.polyfit(mean, treated.Y1, 1, w=treated.w**0.5)[0])
    assert propensity.log_loss == pytest.approx(log_loss(frame.A, chance, sample_weight=frame.w))
    constant = np.full(400, np.average(frame.A, weights=frame.w))
    assert propensity.constant_log_loss == pytest.approx(log_loss(frame.A, constant, sample_weight=frame.w))
    line = sm.GLM(frame.A, sm.add_constant(logit(chance)), sm.families.Binomial(), freq_weights=frame.w).fit()
    assert propensity.calibration_slope == pytest.approx(line.params.iloc[1])
    top = frame.iloc[np.argsort(chance)[-40:]]
    assert propensity.calibration[-1].observed == pytest.approx(np.average(top.A, weights=top.w))
    assert len(results.to_dict()["analyses"][0]["diagnostics"]["fit"][0]["chosen"]["penalty"]) == 5


@pytest.mark.parametrize("pooled", [False, True])
def test_a_parametric_model_is_judged_by_leaving_each_row_out(pooled):
    frame = confounded(80)
    found = fits(analyse(f"ate(Y1) ~ adjust(X1, X2) using aipw(outcome = glm(pooled = {pooled}))", frame))
    rows, own = (frame, found["model of Y1"]) if pooled else (frame[frame.A == 0], found["model of Y1 in arm 0"])
    predicted = cross_val_predict(LinearRegression(), rows[["X1", "X2", "A"]], rows.Y1, cv=LeaveOneOut())
    assert own.held_out and own.r_squared == pytest.approx(r2_score(rows.Y1, predicted))
    assert not fits(analyse("ate(Y1) ~ adjust(X1) inference influence", frame))["propensity model"].held_out


def test_a_searchs_choice_is_reported_for_each_fold():
    learners = {"mine": GridSearchCV(Ridge(), {"alpha": np.array([1e4, 1.0])})}
    result = analyse("ate(Y1) ~ adjust(X1, X2) using aipw(outcome = mine, folds = 2)", confounded(), learners=learners)
    assert fits(result)["model of Y1 in arm 0"].chosen == {"alpha": (1.0, 1.0)}


def test_a_model_of_noise_is_warned_of_only_where_it_is_worse_than_a_constant():
    frame = confounded().assign(Y=np.random.default_rng(0).normal(size=400))
    plan, learners = "ate(Y) ~ adjust(X1, X2) using aipw(outcome = {})", {"tree": DecisionTreeRegressor()}
    (warning,) = analyse(plan.format("tree"), frame, learners=learners).warnings
    assert "worse than a constant (held-out R² -" in warning and "`calibrated(tree)`" in warning
    for sound in ("glm", "mars", "calibrated(tree)"):
        assert not analyse(plan.format(sound), frame, learners=learners).warnings


@pytest.mark.parametrize("slope", [0.5, 6])
def test_an_overfitted_propensity_is_told_from_poor_overlap(slope):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.uniform(-2, 2, (500, 3))).add_prefix("X").assign(Y=rng.normal(size=500))
    frame["A"] = rng.binomial(1, expit(slope * frame.X0))
    plan = "ate(Y) ~ adjust(X0..X2) using aipw(propensity = {}, folds = 2)"
    result = analyse(plan.format("trees"), frame, learners=OVERFITS)
    assert result.diagnostics.poor_overlap == (slope > 1) == any("`ato`" in each for each in result.warnings)
    if slope < 1:
        assert "is overfitted" in result.warnings[0] and "`calibrated(trees)`" in result.warnings[0]
        cured = analyse(plan.format("calibrated(trees, folds = 3)"), frame, learners=OVERFITS)
        assert not any("overfitted" in each for each in cured.warnings)
        assert cured.estimates[0].se < result.estimates[0].se / 2


def test_the_terminal_the_report_and_a_plot_show_the_fit(tmp_path):
    confounded(200).to_csv(tmp_path / "d.csv", index=False)
    using = "using aipw(outcome = tune(ridge(penalty = (99, 0.01))), propensity = ensemble(glm, mean), folds = 2)"
    (plan := tmp_path / "p.cdsl").write_text(f'data "d.csv"\nmain: ate(Y1) ~ adjust(X1, X2) {using}\n')
    assert main(["run", str(plan), "--out", str(tmp_path / "o.txt"), "--report", str(tmp_path / "r.html")]) == 0
    results = run(plan, tmp_path / "d.csv")
    propensity = fits(results[0])["propensity model"]
    risk = results[0].learners[-1]["risk"]
    for text in ((tmp_path / each).read_text(encoding="utf-8") for each in ("o.txt", "r.html")):
        shown = (f"{propensity.log_loss:.3f}", f"{risk:#.4g}", "ridge(penalty = 0.01) in 2 of 2")
        assert all(each in " ".join(text.split()) for each in shown)
    assert "Calibration: what was observed" in text
    drawn = [list(each.lines[1].get_ydata()) for each in results.plot()["main: calibration"].axes]
    assert [each.observed for each in propensity.calibration] in drawn
