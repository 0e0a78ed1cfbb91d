"""Exact properties, on whole populations: a row for each history, weighted by its probability."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import analyse, column, numbers, run

QUICK = settings(max_examples=4, deadline=None, derandomize=True, database=None)
TIMES = (1.0, 2.5, 4.0)
steps = st.tuples(*[st.floats(0.05, 0.15)] * 3)
factors = st.floats(1.5, 2.5)
worlds = st.fixed_dictionaries(
    {
        "event": steps,
        "competing": steps,
        "leaving": steps,
        "risk": factors,
        "dropout": factors,
        "effect": st.floats(0.4, 1.2),
        "chance": st.floats(0.6, 0.85),
    }
)


def histories(world, x, a, censors=True):
    """Each (time, cause, probability). Hazards are proportional in x, and events come before censoring."""
    left = 1.0
    for k, time in enumerate(TIMES):
        first, second = (
            world["event"][k] * world["risk"] ** x * world["effect"] ** a,
            world["competing"][k] / world["risk"] ** x,
        )
        leaves = (1 - first - second) * world["leaving"][k] * world["dropout"] ** x * censors
        yield from ((time, 1, left * first), (time, 2, left * second), (time, 0, left * leaves))
        left *= 1 - first - second - leaves
    yield 5.0, 0, left


def population(world):
    rows = [
        (x, a, time, cause, p * (world["chance"] if a == x else 1 - world["chance"]))
        for x, a in itertools.product((0, 1), repeat=2)
        for time, cause, p in histories(world, x, a)
    ]
    return pd.DataFrame(rows, columns=["X", "A", "time", "cause", "w"])


ESTIMANDS = {
    "survival_difference(T, at = 4)": lambda time, cause: time > 4,
    "incidence_difference(T, at = 3)": lambda time, cause: time <= 3 and cause == 1,
    "rmst_difference(T, until = 4.5)": lambda time, cause: min(time, 4.5),
}
HEAD = "weights w\nlet T = event(time, cause == 1, competing = cause == 2)\n"


def estimates(world, using):
    plan = HEAD + "\n".join(f"{each} ~ adjust(X) using {using} inference influence" for each in ESTIMANDS)
    return [column(result)[0] for result in run(plan, population(world))]


def truths(world):
    cells = [(a - 0.5, *each) for x in (0, 1) for a in (0, 1) for each in histories(world, x, a, censors=False)]
    return [sum(sign * p * payoff(time, cause) for sign, time, cause, p in cells) for payoff in ESTIMANDS.values()]


@pytest.mark.parametrize(
    "using",
    [
        "aipw(outcome = cox, censoring = kaplan_meier, propensity = mean)",
        "aipw(outcome = kaplan_meier, censoring = cox, propensity = glm)",
        "tmle(outcome = cox, censoring = kaplan_meier, propensity = mean)",
        "tmle(outcome = kaplan_meier, censoring = cox, propensity = glm)",
        "ipw",
        "gformula",
    ],
)
@QUICK
@given(worlds)
def test_one_right_set_of_models_gives_the_truth_exactly(using, world):
    assert estimates(world, using) == pytest.approx(truths(world), abs=1e-7)


@pytest.mark.parametrize("censoring", ["cox", "kaplan_meier"])
@QUICK
@given(worlds)
def test_with_the_hazards_and_a_weight_wrong_it_is_biased(censoring, world):
    found = estimates(world, f"aipw(outcome = kaplan_meier, censoring = {censoring}, propensity = mean)")
    assert abs(found[1] - truths(world)[1]) > 0.005


@QUICK
@given(worlds)
def test_with_no_effect_every_contrast_is_its_null(world):
    others = (
        "rmst_ratio(T, until = 3)",
        "incidence_ratio(T, at = 4)",
        "win_ratio(ranked(event(time, cause > 0), until = 4))",
    )
    plan = HEAD + "\n".join(f"{each} ~ adjust(X)" for each in (*ESTIMANDS, *others))
    assert [column(each)[0] for each in run(plan, population({**world, "effect": 1.0}))] == pytest.approx(
        [0, 0, 0, 1, 1, 1], abs=1e-7
    )


@QUICK
@given(st.integers(0, 1000), st.floats(0.001, 1000))
def test_the_unit_of_time_and_the_order_of_rows_change_nothing(seed, unit):
    generator = np.random.default_rng(seed)
    x, a = generator.normal(size=400), generator.integers(2, size=400)
    event, leaving = generator.exponential(size=(2, 400)) * np.exp([0.5 * x + 0.3 * a, 1 - 0.3 * x])
    data = pd.DataFrame({"X": x, "A": a, "time": np.minimum(event, leaving), "died": event <= leaving})
    for estimand, scale in (
        ("survival_difference(T, at = {})", 1),
        ("rmst_difference(T, until = {})", unit),
        ("hazard_ratio(T)", 1),
    ):
        plan = f"design randomized\nlet T = event(time, died)\n{estimand} ~ adjust(X)"
        rescaled = analyse(plan.format(unit), data.assign(time=data.time * unit)[::-1])
        assert numbers(rescaled) == pytest.approx(numbers(analyse(plan.format(1), data)) * scale, rel=1e-7)
