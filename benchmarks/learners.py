"""The built-in learners under confounding: bias, coverage, time and memory, some beside scikit-learn's.

python -m benchmarks.learners [--scale S] [TABLE ...]
"""

from __future__ import annotations

import argparse
import itertools
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn import ensemble
from threadpoolctl import threadpool_limits

import causaldsl
from benchmarks.replicate.studies import ROOT, Figure
from benchmarks.replicate.tables import Cell, Table, ours, write_region

_ROWS, _LARGE = 500, (20_000, 20)
_DRAWS = {"glm": 300, "mars": 300}
_USUAL_DRAWS = 100

Design = Callable[[np.random.Generator, int], pd.DataFrame]


def linear(rng: np.random.Generator, rows: int) -> pd.DataFrame:
    x = rng.normal(size=(rows, 5))
    return _confounded(rng, x, x.sum(axis=1), 0.4)


def curved(rng: np.random.Generator, rows: int) -> pd.DataFrame:
    x = rng.uniform(-2, 2, size=(rows, 5))
    return _confounded(rng, x, x[:, 0] ** 2 - 4 / 3 + np.sin(2 * x[:, 1]), 0.6)


def product(rng: np.random.Generator, rows: int, width: int = 5) -> pd.DataFrame:
    x = rng.normal(size=(rows, width))
    return _confounded(rng, x, x[:, 0] * x[:, 1] + (x[:, 2] > 0) - 0.5, 0.6)


def threshold(rng: np.random.Generator, rows: int) -> pd.DataFrame:
    x = rng.normal(size=(rows, 5))
    return _confounded(rng, x, 1.5 * (x[:, 0] > 0.5) * x[:, 1] + np.abs(x[:, 2]) - 0.8, 0.6)


def skewed(rng: np.random.Generator, rows: int) -> pd.DataFrame:
    x = rng.exponential(size=(rows, 5))
    return _confounded(rng, x, 3 / (1 + x[:, 0]) + np.log1p(x[:, 1] * x[:, 2]) - 2.3, 0.6)


def wave(rng: np.random.Generator, rows: int) -> pd.DataFrame:
    x = 0.3**0.5 * rng.normal(size=(rows, 1)) + 0.7**0.5 * rng.normal(size=(rows, 5))
    return _confounded(rng, x, np.cos(1.5 * x[:, 0]) + 0.7 * x[:, 1] * np.exp(x[:, 2] / 2) - 0.4, 0.6)


def _confounded(rng: np.random.Generator, x: np.ndarray, signal: np.ndarray, slope: float) -> pd.DataFrame:
    """The treatment has no effect."""
    frame = pd.DataFrame(x, columns=[f"X{j + 1}" for j in range(x.shape[1])])
    return frame.assign(A=rng.binomial(1, expit(slope * signal)), Y=signal + rng.normal(size=len(x)))


def peers() -> dict[str, tuple[Any, Any]]:
    """scikit-learn's regressors and classifiers, with settings like ours."""
    boosting = {"max_iter": 500, "max_depth": 3, "learning_rate": 0.15, "min_samples_leaf": 5}
    boosting |= {"max_features": 0.7, "early_stopping": True, "validation_fraction": 0.2}
    return {
        "HistGradientBoosting": (
            ensemble.HistGradientBoostingRegressor(**boosting),
            ensemble.HistGradientBoostingClassifier(**boosting),
        ),
    }


def plan_of(learner: str, folds: int = 5) -> causaldsl.Plan:
    text = f"ate(Y) ~ adjust(X) using aipw(outcome = {learner}, propensity = {learner}, folds = {folds})"
    return causaldsl.compile(text, learners=peers())


def label(learner: str) -> str:
    return learner if learner in peers() else f"`{learner}`"


def operating(learner: str, design: Design, folds: int, draws: int) -> list[Cell]:
    """Bias, standard deviation and coverage. Every learner sees the same tables."""
    rng, plan = np.random.default_rng(0), plan_of(learner, folds)
    rows = [plan.run(design(rng, _ROWS)).analyses[0].estimates[0] for _ in range(draws)]
    estimates = np.array([row.estimate for row in rows])
    spread, covered = estimates.std(ddof=1), np.mean([row.lower <= 0 <= row.upper for row in rows])
    return [
        ours(Figure(estimates.mean(), spread / np.sqrt(draws), draws), 2, False),
        ours(Figure(spread, spread / np.sqrt(2 * draws - 2), draws), 2, False),
        ours(Figure(covered, np.sqrt(covered * (1 - covered) / draws), draws), 0),
    ]


def accuracy(designs: Sequence[Design], learners: Sequence[str], folds: int, scale: float) -> Table:
    rows = []
    for design, learner in itertools.product(designs, learners):
        draws = max(2, round(scale * _DRAWS.get(learner, _USUAL_DRAWS)))
        rows.append([design.__name__, label(learner), f"{draws:,}", *operating(learner, design, folds, draws)])
    return Table(["confounding", "learner", "draws", "bias", "SD", "coverage, %"], rows)


def seconds(learner: str) -> float:
    """The processor time of a whole run on a small table: the median of five, after one that loads the libraries."""
    plan, rng, times = plan_of(learner), np.random.default_rng(0), []
    for frame in (product(rng, _ROWS) for _ in range(6)):
        start = time.process_time()
        plan.run(frame)
        times.append(time.process_time() - start)
    return float(np.median(times[1:]))


def large_run(learner: str) -> None:
    """Print the seconds and the peak megabytes of one run. It needs a process of its own, on Linux."""
    import resource

    plan, frame, start = plan_of(learner), product(np.random.default_rng(0), *_LARGE), time.process_time()
    plan.run(frame)
    print(f"{time.process_time() - start:.0f} {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024}")


def speed() -> Table:
    rows: list[list[Cell]] = []
    trees = "ensemble(glm, gam, forest, boosting)"
    for learner in ("mars", "hal", "ensemble", trees, "forest", "boosting", "lasso"):
        large = ["", ""]
        if learner == "hal":
            code = f"from benchmarks.learners import large_run; large_run({learner!r})"
            done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True, cwd=ROOT)
            large = done.stdout.split()
        rows.append([label(learner), f"{seconds(learner):.2g}", *large])
    return Table(["learner", f"seconds, n = {_ROWS}", f"seconds, n = {_LARGE[0]:,}", "peak MB there"], rows)


TABLES: dict[str, Callable[[float], Table]] = {
    "adaptive": partial(
        accuracy, (linear, curved, product, threshold, skewed, wave), ("glm", "mars", "hal", "ensemble"), 5
    ),
    "trees": partial(accuracy, (linear, curved, product), ("forest", "boosting", "HistGradientBoosting"), 3),
    "time": lambda scale: speed(),
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.learners", description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"any of {', '.join(TABLES)}; by default all")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the draws; 1 or more rewrites the page")
    given = parser.parse_args()
    if not set(given.tables) <= set(TABLES):
        parser.error(f"choose tables from {', '.join(TABLES)}")
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        for name in given.tables or TABLES:
            table = TABLES[name](given.scale)
            print(f"{table.markdown()}\n", flush=True)
            if given.scale >= 1:
                write_region(
                    ROOT / "docs" / ("performance.md" if name == "time" else "learners-compared.md"), name, table
                )


if __name__ == "__main__":
    main()
