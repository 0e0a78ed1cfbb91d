"""Multiple imputation: its coverage, and with `--speed` its time beside that of R's mice."""

import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import causaldsl

TRIAL = "design randomized\n"
IMPUTED = "missing(outcome = impute, covariate = impute)\nimputation(m = 20, auxiliary = Z)\n"
Draw = Callable[[np.random.Generator], pd.DataFrame]


def trial(rng: np.random.Generator, n: int = 200, kind: str = "normal", seen: float = 1.2) -> pd.DataFrame:
    """No effect. Controls leave when an early value Z is low."""
    x, (a, v), site = rng.normal(size=n), rng.integers(2, size=(2, n)), rng.integers(50, size=n)
    z = 0.6 * x + rng.normal(size=n)
    y = z + 0.7 * rng.normal(size=n)
    if kind == "skewed":
        y = np.exp(0.6 * y)
    elif kind == "rare":
        y = 1.0 * (rng.random(n) < expit(0.7 * z - 3.2))
    elif kind == "clusters":
        a, y = site % 2, y + 0.6 * rng.normal(size=50)[site]
    y[rng.random(n) > expit(seen + z * (1 - a))] = np.nan
    return pd.DataFrame({"A": a, "X": np.where(rng.random(n) < 0.1, np.nan, x), "V": v, "Z": z, "Y": y, "site": site})


def confounded(rng: np.random.Generator, n: int = 400) -> pd.DataFrame:
    """No effect. The confounder is missing more often where the outcome is high."""
    x, z = rng.normal(size=(2, n))
    a, y = 1 * (rng.random(n) < expit(0.8 * x)), x + z / 2 + rng.normal(size=n)
    return pd.DataFrame({"A": a, "X": np.where(rng.random(n) < expit(0.7 * y - 1), np.nan, x), "Z": z, "Y": y})


STUDIES: dict[str, tuple[str, Draw]] = {
    "a confounder missing in 30%": ("ate(Y) ~ adjust(X)", confounded),
    "a log-normal outcome": (TRIAL + "ate(Y) ~ adjust(X)", partial(trial, kind="skewed")),
    "a risk of 5%, n = 600": (TRIAL + "risk_difference(Y) ~ adjust(X)", partial(trial, n=600, kind="rare")),
    "half of the outcomes missing": (TRIAL + "ate(Y) ~ adjust(X)", partial(trial, seen=0)),
    "the same, `method = normal`": (TRIAL + "ate(Y) ~ adjust(X) imputation(method = normal)", partial(trial, seen=0)),
    "50 clusters, n = 500": (TRIAL + "cluster site\nate(Y) ~ adjust(X)", partial(trial, n=500, kind="clusters")),
    "subgroups, n = 400": (TRIAL + "ate(Y) ~ adjust(X) by V test homogeneity", partial(trial, n=400)),
}


def coverage(draws: int) -> None:
    print(
        "| study | bias / SD | SE / SD | coverage | warned of poor matches | homogeneity rejects |\n" + "|---" * 6 + "|"
    )
    for name, (text, draw) in STUDIES.items():
        plan = causaldsl.compile(IMPUTED + text)
        results = [plan.run(draw(np.random.default_rng([1, seed])))[0] for seed in range(draws)]
        estimate, se, p = np.array([(r.estimate, r.se, r.p_value) for each in results for r in each.estimates]).T
        tests = [test.p_value < 0.05 for each in results for test in each.tests if test.p_value is not None]
        sd, rejects = estimate.std(), f"{np.mean(tests):.1%}" if tests else ""
        figures = f"{estimate.mean() / sd:.2f} | {np.sqrt(np.mean(se**2)) / sd:.2f} | {np.mean(p > 0.05):.1%}"
        warned = np.mean([any("poor matches" in text for text in each.warnings) for each in results])
        print(f"| {name} | {figures} | {warned:.0%} | {rejects} |", flush=True)


def visits(rng: np.random.Generator) -> pd.DataFrame:
    """172 people at four visits. A quarter drop out, and one misses a visit and returns."""
    x = rng.normal(size=172)
    y = x + np.cumsum(rng.normal(size=(4, 172)), axis=0)
    y[rng.random(172) < np.array([[0], [0.08], [0.13], [0.25]])] = np.nan
    y[1, np.flatnonzero(~np.isnan(y[3]))[0]] = np.nan
    return pd.DataFrame({"A": np.arange(172) % 2, "X": x, "Y": y[3], **{f"Z{k + 1}": y[k] for k in range(3)}})


def wide(rng: np.random.Generator) -> pd.DataFrame:
    """20,000 rows, and 20 columns that each lack a tenth."""
    z = rng.normal(size=(20, 20_000)) + rng.normal(size=20_000)
    z[rng.random(z.shape) < 0.1] = np.nan
    return pd.DataFrame({"A": np.arange(20_000) % 2, "X": z[0], "Y": z[1], **{f"Z{k}": z[k] for k in range(2, 20)}})


MICE = """
suppressMessages(library(mice)); d <- read.csv("{path}"); start <- proc.time()
parts <- lapply(split(d[-1], d$A), mice, m = {m}, maxit = 10, printFlag = FALSE)
fits <- lapply(1:{m}, function(k) lm(Y ~ A + X, rbind(cbind(A = 0, complete(parts[[1]], k)), cbind(A = 1, complete(parts[[2]], k)))))
invisible(summary(pool(as.mira(fits)))); cat(sum((proc.time() - start)[1:2]))
"""  # noqa: E501


def speed() -> None:
    print("| table | m | causaldsl | mice | times as fast |\n|---|---|---|---|---|")
    for draw, m in ((visits, 200), (wide, 3)):
        data, times = draw(np.random.default_rng(0)), []
        plan = causaldsl.compile(f"{TRIAL}{IMPUTED}conditional(Y) ~ model(A + X) imputation(m = {m})")
        for _ in range(2):
            start = time.process_time()
            assert plan.run(data)[0].error is None
            times.append(time.process_time() - start)
        theirs = np.nan
        with tempfile.TemporaryDirectory() as folder:
            data.to_csv(path := Path(folder, "data.csv"), index=False)
            if shutil.which("Rscript"):
                command = ["Rscript", "-e", MICE.format(path=path.as_posix(), m=m)]
                theirs = float(subprocess.run(command, capture_output=True, text=True).stdout or "nan")
        print(
            f"| {len(data):,} rows | {m} | {min(times):.2f} s | {theirs:.1f} s | {theirs / min(times):.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    speed() if "--speed" in sys.argv else coverage(int(sys.argv[1]) if sys.argv[1:] else 300)
