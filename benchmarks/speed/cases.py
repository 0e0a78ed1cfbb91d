"""The cases. Each returns its comparisons."""

from __future__ import annotations

import functools
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd

import causaldsl
from benchmarks.speed import correlated, earlier, floor
from benchmarks.speed.editing import editing
from benchmarks.speed.events import andersen_gill, fine_gray, hazard_ratio, survival, survival_scaling
from benchmarks.speed.measuring import SCENARIO, Comparison, gigabytes, seconds, study
from benchmarks.speed.protocols import did, matching
from benchmarks.speed.visits import imputation, mmrm

SUBGROUPS = {"a": "X1 > 0", "b": "X1 <= 0", "c": "X2 > 0.5", "d": "X3 > -1", "e": "X4 < 0", "f": "X2 + X5 > 0"}
WITHIN = f"within({', '.join(f'{name}: {condition}' for name, condition in SUBGROUPS.items())})"


def _runner(text: str, frame: pd.DataFrame, **options: Any) -> Callable[[], np.ndarray]:
    def work() -> np.ndarray:
        estimates = causaldsl.run(text, frame, **options).to_frame().estimate.to_numpy(float)
        assert np.isfinite(estimates).all()
        return estimates

    return work


def _doubleml(
    frame: pd.DataFrame, folds: np.ndarray, learners: tuple[Any, Any] | None = None
) -> Callable[[], np.ndarray]:
    """One IRM fit for each outcome, on our folds."""
    import doubleml
    from sklearn.linear_model import LinearRegression, LogisticRegression

    splits = [(np.flatnonzero(folds != k), np.flatnonzero(folds == k)) for k in range(folds.max() + 1)]
    x, a = frame.filter(regex="^X").to_numpy(), frame.A.to_numpy()

    def fit(y: np.ndarray) -> float:
        data = doubleml.DoubleMLData.from_arrays(x, y, a)
        model = doubleml.DoubleMLIRM(
            data, *(learners or (LinearRegression(), LogisticRegression(C=np.inf))), draw_sample_splitting=False
        )
        return model.set_sample_splitting(splits).fit().coef[0]

    return lambda: np.array([fit(y) for y in frame.filter(regex="^Y").to_numpy().T])


def _beside(
    work: str, text: str, frame: pd.DataFrame, target: float | None, learners: Any = None, repeats: int = 3
) -> Comparison:
    options = {"learners": {"boost": learners}} if learners else {}
    first = causaldsl.run(text, frame, **options)
    peer, answers = _doubleml(frame, first[0].folds, learners), []
    times = seconds(_runner(text, frame, **options), lambda: answers.append(peer()), repeats=repeats)
    np.testing.assert_allclose(first.to_frame().estimate, answers[0], atol=1e-4)
    return Comparison(work, *times, target, faster=True)


def linear() -> Iterator[Comparison]:
    text = "ate(Y) ~ adjust(X) using aipw(folds = 5)"
    for outcomes, title in ((1, "`ate`, n = 100,000, 20 covariates, 5 folds"), (20, "the same with 20 outcomes")):
        frame = study(100_000, 20, outcomes)
        x, y = (np.ascontiguousarray(frame.filter(regex=f"^{stem}")) for stem in "XY")
        bare = functools.partial(floor.standard_errors, x, frame.A.to_numpy(), y)
        np.testing.assert_allclose(causaldsl.run(text, frame).to_frame().se, bare(), rtol=0.01)
        yield Comparison(f"{title}, against the bare arithmetic", *seconds(_runner(text, frame), bare, repeats=5), 1.8)
        yield _beside(f"{title}, against DoubleML", text, frame, None, repeats=3 if outcomes == 1 else 1)


def boosting() -> Iterator[Comparison]:
    from sklearn import ensemble

    fixed = {"early_stopping": False, "max_iter": 50, "random_state": 0}
    learners = ensemble.HistGradientBoostingRegressor(**fixed), ensemble.HistGradientBoostingClassifier(**fixed)
    text = "ate(Y) ~ adjust(X) using aipw(outcome = boost, propensity = boost)"
    yield _beside(
        "4 outcomes, n = 10,000, scikit-learn's boosting, against DoubleML",
        text,
        study(10_000, 10, 4),
        1.3,
        learners,
        2,
    )


def draw() -> Iterator[Comparison]:
    """A draw's cost is the difference between two runs, which leaves out the one computation of the true values."""
    peer = _doubleml(study(1000, 4, 4), np.arange(1000) % 5)
    for name, analysis, target in (("ate", "", None), ("scaled_mean", "test homogeneity", 25)):
        plan = causaldsl.compile(f"{name}(Y1..Y4) ~ adjust(X) {analysis}{SCENARIO}")
        # The peer runs 20 times, so that both sides are timed over several seconds.
        runs = (functools.partial(plan.simulate, 1000, reps) for reps in (20, 520))
        few, many, twenty = seconds(*runs, lambda: [peer() for _ in range(20)], repeats=4)
        work = f"one `simulate` draw of `{name}`, n = 1000, 4 outcomes, against DoubleML's `ate`"
        yield Comparison(work, (many - few) / 500, twenty / 20, target, faster=True)


def jackknife() -> Iterator[Comparison]:
    for outcomes in (1, 4):
        frame, text = study(100_000, 20, outcomes), "scaled_mean(Y) ~ adjust(X) inference "
        times = seconds(*(_runner(text + how, frame) for how in ("jackknife", "influence")), repeats=5)
        yield Comparison(f"`jackknife` against `influence`, n = 100,000, {outcomes} scaled", *times, 2.5)


def ranks() -> Iterator[Comparison]:
    frame, names = study(1_000_000, 5), ("mann_whitney", "scaled_median")
    mean, *times = seconds(*(_runner(f"{name}(Y1) ~ adjust(X)", frame) for name in ("ate", *names)), repeats=2)
    for name, time in zip(names, times, strict=True):
        yield Comparison(f"`{name}` against `ate`, n = 1,000,000", time, mean, 6)


def subgroups() -> Iterator[Comparison]:
    frame, text = study(100_000, 50), "risk_ratio(D) ~ adjust(X) {} using {}"
    apart = [_runner(text.format(f"within(g: {each})", "tmle"), frame) for each in SUBGROUPS.values()]
    together = _runner(text.format(WITHIN, "itmle"), frame)
    np.testing.assert_allclose(together(), np.concatenate([work() for work in apart]), rtol=0.01)
    times = seconds(together, lambda: [work() for work in apart], repeats=2)
    yield Comparison("`itmle` on 6 subgroups against 6 runs of `tmle`, n = 100,000", *times, 2, faster=True)


def biobank() -> Iterator[Comparison]:
    frame = study(294_000, 387)
    size = 294_000 * 387 * 8 / 1e9
    peak = size + gigabytes(_runner(f"risk_ratio(D) ~ adjust(X) {WITHIN} using itmle", frame))
    yield Comparison(
        "294,000 × 387, 6 subgroups: memory, with the table, against the covariates", peak, size, 4, unit="GB"
    )


def pairs() -> Iterator[Comparison]:
    work = _runner("net_benefit(Y1) ~ adjust(X) using aipw(outcome = gpi)", study(4060, 5))
    yield Comparison("`gpi`, n = 4,060: memory against 1 GB", gigabytes(work), 1, 1, unit="GB")


def scaling() -> Iterator[Comparison]:
    for what, shapes in (
        ("rows (to 1,000,000)", ((1_000_000, 1), (100_000, 1))),
        ("outcomes (to 1,000)", ((20_000, 1000), (20_000, 100))),
    ):
        works = [_runner("scaled_mean(Y) ~ adjust(X)", study(rows, 20, outcomes)) for rows, outcomes in shapes]
        yield Comparison(f"10× the {what}: time", *seconds(*works), 13)
        yield Comparison(f"10× the {what}: memory", *map(gigabytes, works), 11, unit="GB")


def startup() -> Iterator[Comparison]:
    program = str(Path(sys.executable).with_name("causaldsl"))
    commands = {
        "`--help`": [program, "--help"],
        "`check` without data": [program, "check", "specs/trial.cdsl", "--no-data"],
    }
    every = [[sys.executable, "-c", "import pandas"], *commands.values()]
    # pip compiles pandas to bytecode. A checkout must be allowed to keep its own, or it is compiled at every start.
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
    start = functools.partial(subprocess.run, check=True, capture_output=True, env=environment)
    pandas, *times = seconds(*(functools.partial(start, each) for each in every), repeats=7, clock=perf_counter)
    for name, time in zip(commands, times, strict=True):
        yield Comparison(f"{name} against `import pandas`", time, pandas, 1)


CASES = {
    each.__name__: each
    for each in (
        *(linear, boosting, draw, jackknife, ranks, subgroups, biobank, pairs, scaling, startup, editing),
        *(survival, survival_scaling, hazard_ratio, andersen_gill, fine_gray, mmrm, imputation),
        *(correlated.gee, correlated.mixed, correlated.correlated_scaling),
        *(did, matching),
        *(earlier.repeats, earlier.large_trial, earlier.long_trial, earlier.many_levels, earlier.everyday),
    )
}
