"""The data of the benchmarks, and how time and memory are taken."""

from __future__ import annotations

import gc
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import causaldsl

SCENARIO = """
scenario s
    X1..X4 ~ normal(0, 1)
    A ~ bernoulli(expit(X1 / 2 - X2))
    Y1..Y4 ~ normal(X1 + X3 + A, 1)
"""


@dataclass(frozen=True)
class Comparison:
    """With `faster`, other / ours must reach the target. Otherwise ours / other must stay within it."""

    work: str
    ours: float
    other: float
    target: float | None
    faster: bool = False
    unit: str = "s"


@dataclass(frozen=True)
class Skipped:
    """A comparison whose peer is absent. The reason includes the cure."""

    work: str
    reason: str


def first_estimate(text: str, frame: pd.DataFrame) -> causaldsl.Estimate:
    """From a whole run of the plan, with its compilation and diagnostics."""
    (result,) = causaldsl.run(text, frame).analyses
    assert result.error is None and result.estimates[0].se > 0, result
    return result.estimates[0]


def study(rows: int, covariates: int, outcomes: int = 1) -> pd.DataFrame:
    """Normal covariates X1.., a confounded treatment A, linear outcomes Y1.. and a 0/1 outcome D."""
    rng = np.random.default_rng(0)
    x = rng.standard_normal((covariates, rows)).T
    index = x @ (rng.standard_normal(covariates) / np.sqrt(covariates))
    a = rng.binomial(1, special.expit(index / 2))
    frame = pd.DataFrame(x, columns=[f"X{j + 1}" for j in range(covariates)], copy=False)
    rest = {f"Y{k + 1}": index * rng.normal() + a + rng.standard_normal(rows) for k in range(outcomes)}
    rest |= {"A": a, "D": rng.binomial(1, special.expit(index + a / 2 - 1))}
    return pd.concat([frame, pd.DataFrame(rest)], axis=1)


def seconds(*works: Callable[[], Any], repeats: int = 3, clock: Callable[[], float] = time.process_time) -> list[float]:
    """Each one's best time on the clock. They take turns, so that a busy moment does not favour one."""
    best = [np.inf] * len(works)
    for _ in range(repeats):
        for j, work in enumerate(works):
            gc.collect()
            start = clock()
            work()
            best[j] = min(best[j], clock() - start)
    return best


def gigabytes(work: Callable[[], Any]) -> float:
    """The most that the work has allocated at once."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e9
