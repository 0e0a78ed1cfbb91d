"""What must not change a result."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from populations import PAIR_ESTIMANDS, populations, right_outcome, truths
from support import analyse, column, confounded, numbers, run

seeds = st.integers(0, 10**6)
EVERY_KIND = """
    scaled_mean(Y1, Y2) ~ adjust(X, site) by site
    att(Y1) ~ adjust(X) using ipw
    odds_ratio(D) ~ adjust(X, site) using tmle
    variance_ratio(Y2) ~ adjust(X) using gformula
    risk_ratio(D) ~ adjust(X) within(low: X1 < 0.5, high: X2 > 0) using itmle
    scaled_median(Y1) ~ adjust(X)
    win_ratio(Y2) ~ adjust(X)
    ate(Y1) ~ adjust(X) along(X1, points = 3)
"""


def all_numbers(text, frame):
    found = np.vstack([numbers(each) for each in run(text, frame)])
    assert len(found) == 16 and np.isfinite(found).all()
    return found


@pytest.mark.parametrize("estimator", ["aipw", "tmle", "itmle", "ipw", "gformula"])
@settings(max_examples=6)
@given(frame=populations(null=True))
def test_every_contrast_is_null_whatever_the_confounding(estimator, frame):
    contrasts = [each for each in truths(frame) if "|" not in each and "pair_mean" not in each]
    using = {each: f"gformula({right_outcome(each)})" if estimator == "gformula" else estimator for each in contrasts}
    for result in run("\n".join(f"{each} ~ adjust(factor(S)) using {using[each]}" for each in contrasts), frame):
        if "interquartile" not in (result.estimates[0].undefined or ""):
            assert result.estimates[0].estimate == pytest.approx(result.null, abs=1e-7), result.name


@given(frame=populations(), seed=seeds)
def test_equal_scaled_effects_give_a_homogeneity_statistic_of_zero(frame, seed):
    """Z has the distribution of 3 Y + 5 in every cell, but in other rows."""
    rng = np.random.default_rng(seed)
    frame["Z"] = 3 * frame.groupby(["S", "A"]).Y.transform(lambda y: rng.permutation(y.to_numpy())) + 5
    test = analyse("scaled_mean(Y, Z) ~ adjust(factor(S)) test homogeneity", frame).tests[0]
    assert (test.statistic, test.df, test.p_value) == (pytest.approx(0, abs=1e-12), 1, pytest.approx(1, abs=1e-5))


@pytest.mark.parametrize("using", ["aipw", "tmle", "aipw inference influence"])
@settings(max_examples=8)
@given(seed=seeds, units=st.floats(1e-4, 1e4), origin=st.floats(-1e4, 1e4), order=st.permutations(["Y1", "Y2", "Y3"]))
def test_homogeneity_ignores_order_units_and_origin(using, seed, units, origin, order):
    frame = confounded(200, seed).assign(Y3=lambda f: f.Y1**2 + f.X2)
    changed = frame.assign(Y1=units * frame.Y1 + origin, Y3=frame.Y3 / units - origin)
    statistics = [
        analyse(f"scaled_mean({', '.join(outcomes)}) ~ adjust(X) test homogeneity using {using}", data)
        .tests[0]
        .statistic
        for outcomes, data in ((sorted(order), frame), (order, changed))
    ]
    assert statistics[0] == pytest.approx(statistics[1], rel=1e-5)


@settings(max_examples=5)
@given(seed=seeds)
def test_row_order_changes_nothing(seed):
    frame = confounded(300, seed)
    np.testing.assert_allclose(
        all_numbers(EVERY_KIND, frame.sample(frac=1, random_state=seed)), all_numbers(EVERY_KIND, frame), rtol=1e-6
    )


@settings(max_examples=5)
@given(
    labels=st.lists(st.text("aBcZ", min_size=1, max_size=3), min_size=2, max_size=2, unique=True),
    backwards=st.booleans(),
)
def test_arm_labels_change_nothing(labels, backwards):
    frame = confounded(300)
    arms = pd.Categorical(np.array(labels)[frame.A], categories=labels[::-1] if backwards else labels)
    heading = f'    treatment A (treated = "{labels[1]}", control = "{labels[0]}")'
    np.testing.assert_allclose(
        all_numbers(heading + EVERY_KIND, frame.assign(A=arms)), all_numbers(EVERY_KIND, frame), rtol=1e-12
    )


@pytest.mark.parametrize("using", ["aipw", "aipw(folds = 3)", "tmle", "ipw", "aipw(outcome = gpi)"])
@settings(max_examples=4)
@given(seed=seeds, tied=st.booleans())
def test_rank_estimands_ignore_increasing_transformations(using, seed, tied):
    frame = confounded(120, seed)
    frame["Y"] = frame.Y1.round(0 if tied else 9)
    text = "\n".join(f"{each} ~ adjust(X) using {using}" for each in PAIR_ESTIMANDS)
    plain, bent = (run(text, data) for data in (frame, frame.assign(Y=np.exp(frame.Y) + frame.Y**3)))
    for one, other in zip(plain, bent, strict=True):
        assert np.isfinite(column(one, "se")).all()
        np.testing.assert_array_equal(numbers(one), numbers(other))
