"""The built-in learners beside scikit-learn's: bias and coverage under confounding, and time.

python -m benchmarks.learners [--draws N]
"""

from __future__ import annotations

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from causaldsl_builtin.learners import LEARNERS
from scipy.special import expit
from sklearn import ensemble, linear_model
from threadpoolctl import threadpool_limits

import causaldsl
from benchmarks.replicate.studies import ROOT, Figure
from benchmarks.replicate.tables import Cell, Table, ours, write_region

_DRAWS, _ROWS, _TIMED_ROWS = 40, 500, (500, 20_000)

Design = Callable[[np.random.Generator, int], pd.DataFrame]


def linear(rng: np.random.Generator, rows: int) -> pd.DataFrame:
    x = rng.normal(size=(rows, 5))
    return _confounded(rng, x, x.sum(axis=1), 0.4)


def curved(rng: np.random.Generator, rows: int) -> pd.DataFrame:
    x = rng.uniform(-2, 2, size=(rows, 5))
    return _confounded(rng, x, x[:, 0] ** 2 - 4 / 3 + np.sin(2 * x[:, 1]), 0.6)


def product(rng: np.random.Generator, rows: int) -> pd.DataFrame:
    x = rng.normal(size=(rows, 5))
    return _confounded(rng, x, x[:, 0] * x[:, 1] + (x[:, 2] > 0) - 0.5, 0.6)


def _confounded(rng: np.random.Generator, x: np.ndarray, signal: np.ndarray, slope: float) -> pd.DataFrame:
    """The treatment has no effect."""
    frame = pd.DataFrame(x, columns=[f"X{j + 1}" for j in range(x.shape[1])])
    return frame.assign(A=rng.binomial(1, expit(slope * signal)), Y=signal + rng.normal(size=len(x)))


def peers() -> Iterator[tuple[str, str, tuple[Any, Any], tuple[Design, ...]]]:
    """Our learner; the name, regressor and classifier of scikit-learn's with like settings; and the designs."""
    forest = {"n_estimators": 50, "min_samples_leaf": 5}
    pair = ensemble.RandomForestRegressor(**forest), ensemble.RandomForestClassifier(**forest)
    yield "forest", "RandomForest", pair, (linear, curved, product)

    boosting = {"max_iter": 500, "max_depth": 3, "learning_rate": 0.15, "min_samples_leaf": 5}
    boosting |= {"max_features": 0.7, "early_stopping": True, "validation_fraction": 0.2}
    pair = ensemble.HistGradientBoostingRegressor(**boosting), ensemble.HistGradientBoostingClassifier(**boosting)
    yield "boosting", "HistGradientBoosting", pair, (linear, curved, product)

    logistic = linear_model.LogisticRegressionCV
    sparse = logistic(Cs=30, l1_ratios=(1,), solver="liblinear", scoring="neg_log_loss")
    yield "lasso", "LassoCV", (linear_model.LassoCV(alphas=30), sparse), (linear,)
    dense = logistic(Cs=25, l1_ratios=(0,), scoring="neg_log_loss")
    yield "ridge", "RidgeCV", (linear_model.RidgeCV(np.geomspace(1e5, 0.01, 25)), dense), (linear,)


def operating(plan: causaldsl.Plan, design: Design, draws: int) -> list[Cell]:
    """Bias, standard deviation and coverage. Every plan sees the same tables."""
    rng = np.random.default_rng(0)
    rows = [plan.run(design(rng, _ROWS)).analyses[0].estimates[0] for _ in range(draws)]
    estimates = np.array([row.estimate for row in rows])
    spread, covered = estimates.std(ddof=1), np.mean([row.lower <= 0 <= row.upper for row in rows])
    return [
        ours(Figure(estimates.mean(), spread / np.sqrt(draws), draws), 2, False),
        ours(Figure(spread, spread / np.sqrt(2 * draws - 2), draws), 2, False),
        ours(Figure(covered, np.sqrt(covered * (1 - covered) / draws), draws), 0),
    ]


def seconds(models: tuple[Any, Any], design: Design, rows: int) -> str:
    """Processor time to fit one outcome model and one propensity model: the best of three on a small table."""
    frame = design(np.random.default_rng(0), rows)
    x, times = frame.filter(like="X").to_numpy(), []
    for _ in range(3 if rows <= _ROWS else 1):
        start = time.process_time()
        for model, target in zip(models, ("Y", "A"), strict=True):
            model.fit(x, frame[target].to_numpy())
        times.append(time.process_time() - start)
    return f"{min(times):.2g}"


def tables(draws: int) -> Iterator[tuple[str, Table]]:
    accuracy, speed = [], []
    for name, other, pair, designs in peers():
        sides = {
            f"`{name}`": (name, (LEARNERS[name].regressor(), LEARNERS[name].classifier())),
            other: ("peer", pair),
        }
        for design in designs:
            for label, (learner, _) in sides.items():
                text = f"ate(Y) ~ adjust(X) using aipw(outcome = {learner}, propensity = {learner}, folds = 3)"
                plan = causaldsl.compile(text, learners={"peer": pair})
                accuracy.append([design.__name__, label, *operating(plan, design, draws)])
        timed = curved if curved in designs else linear
        for label, (_, models) in sides.items():
            speed.append([label, *(seconds(models, timed, rows) for rows in _TIMED_ROWS)])
    accuracy.sort(key=lambda row: ("linear", "curved", "product").index(str(row[0])))
    yield "accuracy", Table(["confounding", "learner", "bias", "SD", "coverage, %"], accuracy)
    yield "time", Table(["learner", *(f"seconds, n = {rows:,}" for rows in _TIMED_ROWS)], speed)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.learners", description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, default=_DRAWS, help=f"{_DRAWS} or more rewrite docs/learners.md")
    draws = parser.parse_args().draws
    if draws < 2:
        parser.error("give at least 2 draws")
    warnings.simplefilter("ignore", FutureWarning)
    with threadpool_limits(1):
        for name, table in tables(draws):
            print(f"{table.markdown()}\n")
            if draws >= _DRAWS:
                write_region(ROOT / "docs/learners.md", name, table)


if __name__ == "__main__":
    main()
