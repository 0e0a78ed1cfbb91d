"""The regression tests' theorem, on whole populations: each cell of (A, V, W) is a row, weighted by its chance."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import causaldsl
from causaldsl._numerics.glm import fit_glm

FAMILIES = st.sampled_from(["linear", "logistic", "probit", "cloglog", "poisson"])
PIECES = ["V", "W", "V:W", "I(V^2)", "exp(W)", "I(V > 0)"]
SEEDS = st.integers(0, 2**32 - 1)
quick = settings(max_examples=40, deadline=None, derandomize=True)


def population(seed, arms=2):
    """Treatment is independent of (V, W), and E(Y | A, V, W) is an arbitrary function of V and W alone."""
    rng = np.random.default_rng(seed)
    cells = pd.DataFrame(itertools.product([-1.3, -0.4, 0.2, 0.9, 1.7], [-1, 0.1, 0.8]), columns=["V", "W"])
    cells["Y"], cells["chance"] = rng.uniform(0.05, 0.95, len(cells)), rng.uniform(0.2, 1, len(cells))
    shares = rng.uniform(0.2, 1, arms)
    return pd.concat(cells.assign(A=arm, chance=cells.chance * share) for arm, share in enumerate(shares))


def treatment_coefficients(frame, family, model):
    treated = ", ".join(map(str, range(1, frame.A.max() + 1)))
    plan = f"treatment A (treated = ({treated}), control = 0)\ndesign randomized\nweights chance\n"
    result = causaldsl.run(f"{plan}regression(Y, family = {family}) ~ model({model})", frame)[0]
    return {each.name: each.estimate for each in result.estimates if each.name.startswith("A=")}


@quick
@given(SEEDS, FAMILIES, st.integers(2, 4), st.dictionaries(st.sampled_from(PIECES), st.booleans()))
def test_under_the_null_the_treatment_coefficients_are_zero(seed, family, arms, pieces):
    model = " + ".join(["A", *pieces, *(f"A:{piece}" for piece, crossed in pieces.items() if crossed)])
    found = treatment_coefficients(population(seed, arms), family, model)
    assert list(found.values()) == pytest.approx([0] * (arms - 1) * (1 + sum(pieces.values())), abs=1e-6)


@quick
@given(SEEDS, st.floats(-3, 3))
def test_under_a_constant_effect_the_linear_products_are_zero(seed, effect):
    frame = population(seed)
    found = treatment_coefficients(frame.assign(Y=frame.Y + effect * frame.A), "linear", "A * (V + exp(W))")
    assert list(found.values()) == pytest.approx([effect, 0, 0], abs=1e-8)


@quick
@given(SEEDS, FAMILIES)
def test_outside_the_class_they_are_not_and_the_model_is_refused(seed, family):
    frame = population(seed)
    frame["Y"] = frame.Y / 10 + 0.45 + frame.V / 4
    fit = fit_glm(np.column_stack([frame.A, frame.A * frame.V]), frame.Y.to_numpy(), family, frame.chance.to_numpy())
    assert fit.coefficients[2] > 0.1
    with pytest.raises(causaldsl.CausalDSLError, match="no treatment-free partner"):
        treatment_coefficients(frame, family, "A + A:V")
