"""Sequential regression, against a plain version, real deletion and exact populations."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from support import analyse, column, numbers, run
from visiting import LONG, WIDE, long, wide

import causaldsl

TRIAL = "design randomized\n"
METHODS = ["aipw", "tmle", "ipw", "gformula", "aipw(outcome = ridge)", "aipw(outcome = glm(pooled = true))"]


def by_hand(frame, arm):
    own, seen = frame.A.to_numpy() == arm, [frame[f"Y{k}"].notna().to_numpy() for k in (1, 2, 3)]
    past = [sm.add_constant(frame[["X", "Y1", "Y2"][: k + 1]].fillna(0).to_numpy()) for k in range(3)]
    q = [frame.Y3.fillna(0).to_numpy()]
    for k in (2, 1, 0):
        q.insert(0, sm.OLS(q[0][own & seen[k]], past[k][own & seen[k]]).fit().predict(past[k]))
    weight, scores = own / own.mean(), q[0]
    for k in range(3):
        rows = own & (seen[k - 1] if k else True)
        weight = weight * seen[k] / sm.Logit(seen[k][rows], past[k][rows]).fit(disp=0).predict(past[k])
        scores = scores + weight * (q[k + 1] - q[k])
    return {"aipw": scores, "gformula": q[0], "ipw": weight * q[3] / weight.mean()}


def test_the_estimators_are_the_formulas():
    frame = wide(900)
    treated, control = by_hand(frame, 1), by_hand(frame, 0)
    for name in treated:
        result = analyse(f"{TRIAL}{WIDE}ate(Y[3]) ~ adjust(X) using {name} inference influence", frame)
        assert column(result)[0] == pytest.approx((treated[name] - control[name]).mean())
        if name == "aipw":
            assert column(result, "se")[0] == pytest.approx((treated[name] - control[name]).std(ddof=1) / 30)


@pytest.mark.parametrize(
    ("estimand", "method"),
    [("ate(Y[3])", "gformula"), ("ate(Y[3])", "gformula(outcome = glm(pooled = true))"), ("ate(Y[3])", "aipw")],
)  # fmt: skip
def test_the_closed_form_jackknife_is_near_real_deletion(estimand, method):
    frame, plan = wide(150, seed=3), causaldsl.compile(f"{TRIAL}{WIDE}{estimand} ~ adjust(X) using {method}")
    result = analyse(str(plan), frame)
    deleted = np.array([column(analyse(str(plan), frame.drop(index=i)))[0] for i in range(0, 150, 8)])
    real, closed = column(result)[0] - deleted, result.influence[::8, 0] / 149
    assert np.corrcoef(real, closed)[0, 1] > 0.97 and closed.std() == pytest.approx(real.std(), rel=0.08)


@pytest.mark.parametrize("outcome", ["glm", "glm(pooled = true)"])
def test_influence_values_follow_a_chain_of_models(outcome):
    frame = wide(150, seed=3).assign(W=1.0)
    plan = f"weights W\n{TRIAL}{WIDE}risk_difference(Y[3] > 0) ~ adjust(X) using gformula(outcome = {outcome}) inference influence"
    result = analyse(plan, frame)
    for i in (26, 72, 111):
        moved = analyse(plan, frame.assign(W=1 + 1e-3 * (frame.index == i)))
        assert (column(moved) - column(result))[0] * 1e3 == pytest.approx(result.influence[i, 0] / 150, rel=2e-3)


@settings(max_examples=6)
@given(seed=st.integers(0, 999), method=st.sampled_from([*METHODS, "mmrm", "mmrm(dropout = copy_reference, variance = anchored)"]))  # fmt: skip
def test_long_and_wide_tables_agree(seed, method):
    frame, line = wide(60, seed), f"ate(Y) ~ adjust(X, G) using {method}"
    one, other = analyse(TRIAL + WIDE + line, frame), analyse(TRIAL + LONG + line, long(frame, seed))
    assert numbers(one) == pytest.approx(numbers(other), rel=1e-5)
    assert [row.outcome for row in other.estimates] == ["Y[1]", "Y[2]", "Y[3]"]
    assert (other.n, [(row.n, row.missing) for row in other.visits]) == (60, [(r.n, r.missing) for r in one.visits])


@given(seed=st.integers(0, 999), method=st.sampled_from(METHODS), estimand=st.sampled_from(["ate", "scaled_mean", "att"]))  # fmt: skip
def test_with_no_dropout_they_are_the_plain_estimators(seed, method, estimand):
    frame = wide(50, seed, leaving=-99)
    plain = analyse(f"{estimand}(Y3) ~ adjust(X) using {method}", frame)
    assert numbers(analyse(f"{WIDE}{estimand}(Y[3]) ~ adjust(X) using {method}", frame)) == pytest.approx(
        numbers(plain)
    )


class Cells:
    """The weighted mean in each cell: right whatever the truth."""

    def fit(self, X, y, sample_weight=None):
        cells = np.unique(X, axis=0)
        self.means = {tuple(c): np.average(y[(c == X).all(1)], weights=sample_weight[(c == X).all(1)]) for c in cells}
        return self

    def predict(self, X):
        return np.array([self.means.get(tuple(row), 0.5) for row in X])

    def predict_proba(self, X):
        return np.column_stack([1 - self.predict(X), self.predict(X)])


class Wrong(Cells):
    def predict(self, X):
        return 0.5 + 0.3 * np.sin(X.sum(axis=1) + 1)


def population(seed):
    """Every path of outcomes and of dropout, weighted by its chance; and each arm's true risk."""
    rng, rows, risks = np.random.default_rng(seed), [], np.zeros(2)
    treated, up, stay = (rng.uniform(0.2, 0.8, shape) for shape in (2, (2, 2, 3, 2, 2), (2, 2, 3, 2, 2)))
    for x, a, *y in itertools.product((0, 1), repeat=5):
        at = [(x, a, k, y[0] * (k > 0), y[1] * (k > 1)) for k in range(3)]
        chance = np.prod([up[at[k]] if y[k] else 1 - up[at[k]] for k in range(3)]) / 2
        risks[a] += chance * y[2]
        for seen in range(4):
            path = np.prod([stay[each] for each in at[:seen]]) * (1 - stay[at[seen]] if seen < 3 else 1)
            rows.append(
                (x, a, *y[:seen], *[np.nan] * (3 - seen), chance * path * (treated[x] if a else 1 - treated[x]))
            )
    return pd.DataFrame(rows, columns=["X", "A", "Y1", "Y2", "Y3", "W"]), risks


@settings(max_examples=2)
@given(seed=st.integers(0, 999))
@pytest.mark.parametrize("estimator", ["aipw(", "tmle(", "tmle(submodel = covariate, "])
def test_either_set_of_models_being_right_gives_the_truth_exactly(estimator, seed):
    frame, (p0, p1) = population(seed)
    truths = {"ate": p1 - p0, "risk_ratio": p1 / p0, "scaled_mean": (p1 - p0) / np.sqrt(p0 * (1 - p0))}
    learners = {"right": causaldsl.Learner(Cells, Cells), "wrong": causaldsl.Learner(Wrong, Wrong)}
    for outcome, weights in itertools.product(learners, repeat=2):
        using = f"{estimator}outcome = {outcome}, propensity = {weights}, missingness = {weights}, folds = 1)"
        lines = "\n".join(f"{each}(Y[3]) ~ adjust(X) using {using}" for each in truths)
        found = [column(each)[0] for each in run(f"weights W\n{WIDE}{lines}", frame, learners=learners)]
        assert (found == pytest.approx(list(truths.values()), abs=1e-7)) == ("right" in (outcome, weights))


def test_someone_with_a_gap_is_cut_at_it_and_counted():
    frame, plan = wide(), f"{TRIAL}{WIDE}ate(Y[3]) ~ adjust(X)"
    who = frame.Y3.first_valid_index()
    frame.loc[who, "Y2"] = np.nan
    result = analyse(plan, frame)
    frame.loc[who, "Y3"] = np.nan
    assert numbers(result) == pytest.approx(numbers(analyse(plan, frame)))
    assert any("missed visit (1)" in each for each in result.warnings)
    assert sum(row.after_gap for row in result.visits) == 1


def test_groups_and_rare_events_are_not_complete_cases():
    frame = wide(200)
    plain = "design randomized\nmissing(outcome = weight)\n"
    for line in ("ate({}) ~ adjust() by G", "risk_difference({} > 2.5) ~ adjust()"):
        one, other = analyse(TRIAL + WIDE + line.format("Y[3]"), frame), analyse(plain + line.format("Y3"), frame)
        assert one.inference == "jackknife" and abs(column(one) - column(other)).min() > 1e-3


@pytest.mark.parametrize(
    ("analysis", "said"),
    [
        ("ate(Y3) ~ adjust(X)", "has no earlier visits"),
        ("win_odds(ranked(Y[3] > 0, Y[3])) ~ adjust(X) using ipw", "cannot use earlier visits"),
        ("ate(Y[3]) ~ adjust(X) using mmrm missing(outcome = drop)", "bias of complete cases"),
    ],
)
def test_an_analysis_that_ignores_earlier_visits_says_so(analysis, said):
    assert any(said in each for each in analyse("design randomized\n" + WIDE + analysis, wide()).warnings)


def test_a_baseline_visit_may_be_a_covariate_under_another_name():
    frame = wide(300).dropna(subset="Y1").assign(BASE=lambda rows: rows.Y1)
    named, copied = (analyse(f"design randomized\n{WIDE}ate(Y[3]) ~ adjust({x})", frame) for x in ("Y[1]", "BASE"))
    assert column(copied) == pytest.approx(column(named))
    assert copied.warnings == named.warnings == ()


def test_a_population_gives_what_the_cut_table_does():
    frame, line = wide(200), "ate(Y[3]) ~ adjust(X)"
    chosen, cut = analyse(f"{TRIAL}{WIDE}population X > -1\n{line}", frame), analyse(TRIAL + WIDE + line, frame[frame.X > -1])  # fmt: skip
    assert numbers(chosen) == pytest.approx(numbers(cut))


def test_large_clusters_are_really_deleted():
    frame, plan = wide(240).assign(school=np.arange(240) % 6), f"{TRIAL}{WIDE}ate(Y[3]) ~ adjust(X) using gformula"
    deleted = [column(analyse(plan, frame[frame.school != each]))[0] for each in range(6)]
    assert column(analyse("cluster school\n" + plan, frame), "se")[0] == pytest.approx(np.sqrt(5 * np.var(deleted)))


def test_the_strata_of_a_summary_are_not_complete_cases():
    frame = wide(300).assign(V=lambda rows: 1 + (rows.X > 0))
    bare, adjusted = (
        analyse(f"{TRIAL}{WIDE}ate(Y[2], Y[3]) ~ adjust({terms}) summarize selected(V)", frame).summaries[0]
        for terms in ("", "factor(V)")
    )
    assert (bare.estimate, bare.se) == pytest.approx((adjusted.estimate, adjusted.se))
