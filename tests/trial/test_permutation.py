"""The permutation test: against enumeration by hand, and its level under blocks and clusters."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import analyse, confounded

from causaldsl._bind import matrices


def p_value(text, frame, **options):
    return analyse(text, frame, **options).tests[0].p_value


def test_a_small_trial_is_enumerated():
    y, a = np.random.default_rng(1).lognormal(size=9), np.arange(9) < 4
    test = analyse(
        "design randomized\nate(Y) ~ adjust() test permutation(statistic = estimate)", {"Y": y, "A": a}
    ).tests[0]
    gaps = np.array([abs(y[list(each)].mean() - y.mean()) for each in itertools.combinations(range(9), 4)])
    assert test.p_value == pytest.approx(np.mean(gaps >= gaps[0])) and "all 126 assignments" in test.detail


def test_pairs_flip_the_signs_of_the_paired_t():
    y = np.random.default_rng(2).normal(size=(7, 2)) + [0, 0.7]
    frame = {"Y": y.ravel(), "A": [0, 1] * 7, "pair": np.arange(14) // 2}
    test = analyse("design randomized(strata = pair)\nate(Y) ~ adjust() test permutation", frame).tests[0]
    wanted = stats.permutation_test(y.T, lambda a, b: stats.ttest_rel(a, b).statistic, permutation_type="samples")
    assert test.p_value == pytest.approx(wanted.pvalue)


def test_draws_agree_with_the_exact_test():
    frame = {"A": np.repeat([1, 0], 20), "D": np.repeat([1, 0, 1, 0], [12, 8, 7, 13])}
    found = p_value("design randomized\nate(D) ~ adjust() test permutation(reps = 999, statistic = estimate)", frame)
    wanted = stats.fisher_exact([[12, 8], [7, 13]]).pvalue
    assert abs(found - wanted) < 3.5 * np.sqrt(wanted * (1 - wanted) / 999)


@pytest.mark.parametrize(
    "analysis",
    ["ate(Y2) ~ adjust(X1, site)", "conditional(D, family = poisson) ~ model(A + offset(X2))",
     "ate(D) ~ adjust(X2) using aipw(folds = 2, outcome = glm(pooled = true))"],
)  # fmt: skip
def test_the_statistic_is_the_analysis_own_whatever_the_order_and_labels(analysis):
    frame, text = confounded(60), f"design randomized(strata = site)\n{analysis} test permutation(reps = 39)"
    result = analyse(text, frame)
    row, test = result.estimates[0], result.tests[0]
    z = np.log(row.estimate) * row.estimate / row.se if result.scale == "log" else row.estimate / row.se
    assert test.statistic == pytest.approx(z)
    moved = frame.sample(frac=1, random_state=0).replace({"site": {"east": "z", "west": "a"}})
    assert p_value(text, moved) == test.p_value


def test_jobs_change_nothing():
    text = "design randomized\nate(Y2, D) ~ adjust(X1) test permutation(reps = 59)"
    assert analyse(text, confounded(60), jobs=2).tests == analyse(text, confounded(60)).tests


def test_another_arms_effect_does_not_matter():
    frame = pd.DataFrame({"A": np.arange(12) % 3, "Y": np.random.default_rng(4).normal(size=12)})
    text = "design randomized\ntreatment A (treated = {}, control = 0)\nate(Y) ~ adjust() test permutation(statistic = estimate)"
    both = analyse(text.format("(1, 2)"), frame.assign(Y=frame.Y + 50 * (frame.A == 2))).tests
    assert [each.p_value for each in both] == [p_value(text.format(1), frame[frame.A < 2]), 2 / 70]


def test_rows_of_mixed_clusters_move_within_them():
    frame = {"id": np.arange(12) // 2, "A": [0, 1] * 6, "Y": np.random.default_rng(5).normal(size=12)}
    assert (
        "all 64 " in analyse("design randomized\ncluster id\nate(Y) ~ adjust() test permutation", frame).tests[0].detail
    )


def test_the_covariates_are_encoded_once(monkeypatch):
    calls, encode = [], matrices._Encoder.encode
    monkeypatch.setattr(matrices._Encoder, "encode", lambda self, terms: calls.append(terms) or encode(self, terms))
    analyse("design randomized\nate(Y1) ~ adjust(spline(X1), site) test permutation(reps = 40)", confounded(80))
    assert len(calls) < 6


def clusters_in_blocks(rng, blocks, size, rows):
    """No effect, with strong blocks and clusters of unequal size. The arms are left to be dealt."""
    cluster = np.repeat(np.arange(blocks * size), rng.integers(1, rows + 1, blocks * size))
    x = rng.normal(size=len(cluster))
    y = 3 * rng.normal(size=blocks)[cluster // size] + rng.lognormal(size=blocks * size)[cluster] + x
    return pd.DataFrame({"id": cluster, "block": cluster // size, "X": x, "Y": y + rng.normal(size=len(x)) / 2})


def test_the_level_is_exact_over_all_assignments_of_clusters_in_blocks():
    frame = clusters_in_blocks(np.random.default_rng(6), 2, 4, 5)
    text = "design randomized(strata = block)\ncluster id\nate(Y) ~ adjust(X) test permutation(statistic = estimate)"
    halves = [np.isin(range(4), each) for each in itertools.combinations(range(4), 2)]
    found = [p_value(text, frame.assign(A=np.append(*each)[frame.id])) for each in itertools.product(halves, halves)]
    assert sorted(found) == pytest.approx(np.repeat(np.arange(2, 37, 2), 2) / 36)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("blocks", "size", "rows", "analysis"),
    [
        (8, 4, 1, "ate(Y) ~ adjust(X)"),
        (1, 12, 12, "ate(Y) ~ adjust(X) inference influence"),
        (5, 4, 8, "conditional(Y) ~ model(A + X)"),
    ],
)
def test_level_under_blocks_and_clusters(blocks, size, rows, analysis):
    """With 19 re-randomisations, a valid test rejects at 5% in exactly 5% of trials."""
    text = "design randomized(strata = block)\n" + "cluster id\n" * (rows > 1)
    text, draws, found = f"{text}{analysis} test permutation(reps = 19)", 1000, []
    for rng in map(np.random.default_rng, range(draws)):
        frame = clusters_in_blocks(rng, blocks, size, rows)
        arms = rng.permuted(np.tile(np.arange(size) % 2, (blocks, 1)), axis=1).ravel()
        found.append(p_value(text, frame.assign(A=arms[frame.id])))
    level, half = np.mean(np.array(found) <= 0.05), np.mean(np.array(found) <= 0.5)
    print(f"\npermutation, {blocks} blocks of {size}, up to {rows} rows each: size {level:.3f}, {draws} draws", end="")
    assert abs(level - 0.05) < 3 * np.sqrt(0.05 * 0.95 / draws) and abs(half - 0.5) < 1.5 / np.sqrt(draws)
