"""This code beside an earlier commit's, which is taken from git and run in a second process."""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.speed import timed
from benchmarks.speed.measuring import SCENARIO, Comparison, Skipped, study
from benchmarks.speed.visits import PLAN, attended

_RELEASE = "509095e"
"""0.2.0. The environment variable BENCH_AGAINST names another commit."""
_NO_SLOWER = 0.9
"""Equal times differ by about a tenth."""
_JUMP = "mmrm(dropout = jump_to_reference, variance = frequentist)"


@dataclass(frozen=True)
class _Work:
    title: str
    text: str
    data: pd.DataFrame | tuple[int, int]
    target: float
    repeats: int = 5


def _beside_earlier(works: Sequence[_Work]) -> Iterator[Comparison | Skipped]:
    """The two take turns, and must give the same estimates, standard errors and p-values."""
    commit = os.environ.get("BENCH_AGAINST", _RELEASE)
    name = "0.2.0" if commit == _RELEASE else commit
    with tempfile.TemporaryDirectory() as folder:
        try:
            command = ["git", "archive", commit, "causaldsl", "plugins"]
            tree = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, check=True).stdout
        except (OSError, subprocess.CalledProcessError):
            yield from (Skipped(each.title, f"needs a git clone that has commit {commit}") for each in works)
            return
        subprocess.run(["tar", "-x", "-C", folder], input=tree, check=True)
        environment = os.environ | {"PYTHONPATH": os.pathsep.join([folder, str(Path(folder, "plugins"))])}
        command = [sys.executable, "-P", timed.__file__]
        with subprocess.Popen(command, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as peer:

            def theirs(text: str, data: object) -> tuple[float, list[float]]:
                pickle.dump((text, data), peer.stdin)
                peer.stdin.flush()
                return pickle.load(peer.stdout)

            for side in (timed.timed, theirs):
                side("ate(Y) ~ adjust(X)", study(100, 2))
            for work in works:
                turns = [[side(work.text, work.data) for side in (timed.timed, theirs)] for _ in range(work.repeats)]
                np.testing.assert_allclose(turns[0][0][1], turns[0][1][1], rtol=1e-6)
                times = (min(taken for taken, _ in side) for side in zip(*turns, strict=True))
                yield Comparison(f"{work.title}, against {name}", *times, work.target, faster=True)


def repeats() -> Iterator[Comparison | Skipped]:
    frame, text = study(2000, 5), "ate(Y) ~ adjust(X) "
    return _beside_earlier(
        [
            _Work("5,000 permutations of `ate`, n = 2,000", f"design randomized\n{text}test permutation", frame, 5, 1),
            _Work("1,000 resamples of `ate`, n = 2,000", text + "inference bootstrap(reps = 1000)", frame, 5, 2),
        ]
    )


def large_trial() -> Iterator[Comparison | Skipped]:
    title = "`jump_to_reference` with its jackknife, 20,000 people at 4 visits"
    return _beside_earlier([_Work(title, PLAN.format(_JUMP), attended(20_000), 3, 1)])


def long_trial() -> Iterator[Comparison]:
    rng, people, visits = np.random.default_rng(0), 500, 40
    a, baseline = np.arange(people) % 2, rng.standard_normal(people)
    y = (baseline + a / 3 + rng.standard_normal(people))[:, None] + rng.standard_normal((people, visits))
    y[(rng.random(y.shape) < 0.01).cumsum(axis=1) > 0] = np.nan
    frame = pd.DataFrame(y, columns=[f"Y{k + 1}" for k in range(visits)]).assign(A=a, X=baseline)
    text = "design randomized\nmissing(outcome = sequential)\nlet y = repeated(Y1..Y40)\nate(y[40]) ~ adjust(X) using "
    taken, _ = timed.timed(text + _JUMP, frame)
    yield Comparison("`jump_to_reference` with its jackknife, 500 people at 40 visits, against a minute", taken, 60, 1)


def many_levels() -> Iterator[Comparison | Skipped]:
    frame = study(10_000, 1).assign(site=[f"s{each}" for each in np.random.default_rng(1).integers(2000, size=10_000)])
    text = "ate(Y) ~ adjust(X, site)"
    return _beside_earlier([_Work("`ate` with a factor of 2,000 levels, n = 10,000", text, frame, 10, 1)])


def everyday() -> Iterator[Comparison | Skipped]:
    small, large = study(1000, 5), study(100_000, 20, 4)
    followed = large.iloc[:5000].assign(time=np.exp(large.Y1.iloc[:5000] / 3))
    events = "design randomized\nlet T = event(time, D == 1)\n"
    works = {
        "`ate`, n = 1,000": ("ate(Y) ~ adjust(X)", small),
        "`scaled_mean`, n = 100,000, 4 outcomes": ("scaled_mean(Y) ~ adjust(X)", large),
        "`mann_whitney`, n = 100,000": ("mann_whitney(Y1) ~ adjust(X)", large),
        "`hazard_ratio`, n = 5,000": (events + "hazard_ratio(T) ~ adjust(X)", followed),
        "`mmrm`, 172 people at 4 visits": (PLAN.format("mmrm"), attended()),
        "a simulation of 100 draws, n = 200": ("ate(Y1) ~ adjust(X)" + SCENARIO, (200, 100)),
    }
    return _beside_earlier([_Work(title, *work, _NO_SLOWER) for title, work in works.items()])
