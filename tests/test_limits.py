"""Past a stated limit a plan is refused before anything is fitted, and just within it the plan is accepted."""

import gc
from dataclasses import replace

import numpy as np
import pandas as pd
import psutil
import pytest
from support import confounded

import causaldsl
from causaldsl import CausalDSLError
from causaldsl._bind import width
from causaldsl._bind.binder import bind
from causaldsl._bind.matrices import model_matrix
from causaldsl._language import limits
from causaldsl._language.scenarios import resolve_scenario
from causaldsl._simulate import truth

ROWS = np.arange(9800)
WIDE = pd.DataFrame({"A": ROWS % 2, "Y": np.sin(ROWS), "pair": ROWS // 2, "town": ROWS % 2001, "age": ROWS % 61})
SCENARIO = "ate(Y) ~ adjust()\nscenario s\n  A ~ bernoulli(0.5)\n  Y ~ normal(A, 1)\n"


def bound_to(text, frame):
    plan = causaldsl.compile(text)
    return bind(plan._compiled, plan._read(frame))[0][0]


@pytest.mark.parametrize(
    "plan, reason",
    [
        ("ate(Y) ~ adjust(factor(pair))", "4,899 columns from factors, and the limit is 2,000"),
        ("ate(Y) ~ adjust(factor(town), factor(age))", r"with `factor\(town\)` the model has 2,060"),
        ("ate(Y) ~ adjust(age) using aipw(outcome = forest(terms = factor(pair)))", "from factors"),
        ("design randomized\nregression(Y) ~ model(A * factor(town))", "4,000 columns from factors"),
        ("design randomized(strata = age)\nate(Y) ~ adjust(factor(pair))", "from factors"),
        ("design randomized(strata = pair)\nate(Y) ~ adjust(factor(pair) * age)", "more than 5,000 columns"),
    ],
)
def test_a_model_that_is_too_wide(plan, reason):
    with pytest.raises(CausalDSLError, match=reason):
        causaldsl.run(plan, WIDE)


def test_matched_pairs_and_old_locks_are_not_too_wide():
    width.check_width(bound_to("ate(Y) ~ adjust(factor(town), age)", WIDE))
    width.check_width(bound_to("design randomized(strata = pair)\nate(Y) ~ adjust(factor(pair), factor(age))", WIDE))
    bound = bound_to("ate(Y) ~ adjust(factor(pair))", WIDE)
    width.check_width(replace(bound, settings=replace(bound.settings, by_position=True)))


@pytest.mark.parametrize("terms", ["site", "site * factor(D)", "site:X1", "site:spline(X1, df = 3)"])
def test_the_count_is_that_of_the_matrix(terms, monkeypatch):
    bound = bound_to(f"ate(Y1) ~ adjust({terms})", confounded())
    columns = len(model_matrix(bound.sample, bound.adjusted_terms).names)
    monkeypatch.setattr(limits, "LEVELS", 1)
    with pytest.raises(CausalDSLError, match=f"has {columns} columns"):
        width.check_width(bound)


def test_a_matrix_larger_than_the_machines_memory(monkeypatch):
    small = psutil.virtual_memory()._replace(total=10**8)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: small)
    with pytest.raises(CausalDSLError, match="not enough memory: a model of 98,000 rows and 2,000 columns takes 2 GB"):
        causaldsl.run("ate(Y) ~ adjust(factor(town))", pd.concat([WIDE] * 10))


@pytest.mark.parametrize(
    "plan, within, past, reason",
    [
        ("ate(Y) ~ adjust(X) using aipw(outcome = forest(trees = {}))", 100_000, 10**9, "at most 100000"),
        ("ate(Y) ~ adjust(X) using aipw(folds = {})", 1000, 1001, "at most 1000"),
        (
            "ate(Y) ~ adjust(X) using aipw(folds = 1000, repeats = 100) inference bootstrap(reps = {})",
            1000,
            1001,
            "times",
        ),
        (
            "ate(Y) ~ adjust(X) using aipw(outcome = ensemble(glm, ensemble(lasso(folds = {0}), glm, folds = {0}), folds = {0}))",
            20,
            1000,
            "times",
        ),
        ("ate(Y) ~ adjust(X) along(X, at = {})", tuple(range(500)), tuple(range(501)), "more than 500 points"),
        (SCENARIO + "  X1..X{} ~ normal(0, 1)", 1998, 1999, "more than 2,000 variables"),
        (SCENARIO + "{}", "  Y = Y\n" * 1998, "  Y = Y\n" * 1999, "more than 2,000 lines"),
        (SCENARIO + "  G ~ categorical{}", (1,) * 2000, (1,) * 2001, "more than 2,000 values"),
    ],
    ids=lambda each: str(each)[-12:],
)
def test_options_and_scenarios(plan, within, past, reason):
    assert causaldsl.compile(plan.format(within)).analyses
    with pytest.raises(CausalDSLError, match=reason):
        causaldsl.compile(plan.format(past))


@pytest.mark.parametrize("n, reps, reason", [(10**7, 1, "cells"), ([10, 20, 30], 10**7, "30,000,000 draws")])
def test_a_simulation_that_is_too_large(n, reps, reason):
    with pytest.raises(CausalDSLError, match=reason):
        causaldsl.simulate(SCENARIO + "  X1..X200 ~ normal(0, 1)", n, reps)


def test_a_batch_of_the_population_is_freed_before_the_next():
    plan = causaldsl.compile(SCENARIO)._compiled
    gc.collect()
    gc.disable()
    try:
        truth.batch_values(plan, resolve_scenario(plan.scenarios[0]), 20, 0)
        assert not [each for each in gc.get_objects() if type(each) is truth.Batch]
    finally:
        gc.enable()
