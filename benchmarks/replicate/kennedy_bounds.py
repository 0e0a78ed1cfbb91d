"""Why Kennedy's Table 1 differs from ours: `python -m benchmarks.replicate.kennedy_bounds`.

The paper's estimator is written out here in NumPy, with and without the bounds that its code gets from R's tmle
package. The first draws are also given to the plan, whose estimates must equal the unbounded ones.
"""

from __future__ import annotations

import itertools
import math

import numpy as np
import pandas as pd
from scipy import special

import causaldsl
from benchmarks.replicate.kennedy import ACCURACY, MEASURES, TABLE_1, accuracy_cells
from benchmarks.replicate.studies import ROOT, Figure
from benchmarks.replicate.tables import Table, write_region
from causaldsl._numerics.arrays import Array
from causaldsl._numerics.glm import fit_glm
from causaldsl._simulate.performance import accuracy
from causaldsl._simulate.truth import Truth
from causaldsl._workers import one_thread

_DRAWS = 1000
_K = np.arange(1, 5)
_SIGNS = np.array([[0, 1, -1, 1], [1, 0, 1, -1], [-1, 1, 0, 1], [1, -1, 1, 0]])


def draw(n: int, generator: np.random.Generator) -> tuple[Array, Array, Array, Array]:
    x = generator.normal(size=(n, 4))
    x1, x2, x3, x4 = x.T
    z = np.column_stack([np.exp(x1 / 2), 10 + x2 / (1 + np.exp(x1)), (0.6 + x1 * x3 / 25) ** 3, (x2 + x4 + 20) ** 2])
    a = (generator.random(n) < special.expit(x @ [2, -4, 2, -1] / 4)) * 1.0
    return x, z, a, _K * (x @ _SIGNS.T + generator.normal(size=(n, 4))) + 2 * np.outer(a, _K - 2)


def scores(x: Array, y: Array, arm: Array, chance: Array) -> Array:
    """The doubly robust scores of a mean, with free predictions and with bounded ones.

    The package widens each end of the arm's range by a tenth, as far as the range of all rows, and then stays 0.5% of
    the width inside.
    """
    seen = y[arm == 1]
    free = fit_glm(x[arm == 1], seen).predict(x)
    low, high = seen.min(axis=0), seen.max(axis=0)
    low, high = np.maximum(low - abs(low) / 10, y.min(axis=0)), np.minimum(high + abs(high) / 10, y.max(axis=0))
    margin = (high - low) / 200
    predictions = np.array([free, np.clip(free, low + margin, high - margin)])
    return (arm / chance)[:, None] * (y - predictions) + predictions


def scaled_effects(x: Array, a: Array, y: Array, chance: Array) -> tuple[Array, Array]:
    """Estimates and standard errors, by kind of prediction and outcome."""
    squares = np.column_stack([u * v for u, v in itertools.combinations_with_replacement(x.T, 2)])
    parts = scores(x, y, a, chance), scores(x, y, 1 - a, 1 - chance), scores(squares, y**2, 1 - a, 1 - chance)
    treated, control, second = (each.mean(axis=1, keepdims=True) for each in parts)
    variance = np.where(second > control**2, second - control**2, np.nan)
    effect = (treated - control) / np.sqrt(variance)
    influence = (parts[0] - parts[1]) / np.sqrt(variance) - effect * (parts[2] - 2 * control * parts[1]) / variance / 2
    return effect[:, 0], influence.std(axis=1, ddof=1) / math.sqrt(len(a))


def simulate(n: int) -> dict[str, Array]:
    plan, generator = causaldsl.compile(ROOT / "specs/papers/kennedy.cdsl"), np.random.default_rng(n)
    found: dict[str, list] = {"both": [], "trt": [], "out": [], "none": []}
    for number in range(_DRAWS):
        x, z, a, y = draw(n, generator)
        right, wrong = (fit_glm(each, a, "logistic").predict(each) for each in (x, z))
        for name, (terms, chance) in zip(found, ((x, right), (z, right), (x, wrong), (z, wrong)), strict=True):
            found[name].append(scaled_effects(terms, a, y, chance))
        if number < 3:
            frame = pd.DataFrame(np.hstack([x, z, y]), columns=[f"{letter}{k}" for letter in "XZY" for k in _K])
            results = plan.run(frame.assign(A=a))
            for name, own in found.items():
                rows = [(row.estimate, row.se) for row in results[f"aipw_{name}"].estimates]
                np.testing.assert_allclose(np.transpose(rows), np.array(own[-1])[:, 0], rtol=1e-6)
    return {name: np.array(each) for name, each in found.items()}


def main() -> None:
    rows = []
    for n, first in ((200, 0), (1000, 4)):
        with one_thread():
            found = simulate(n)
        for right, outcome, *published in map(str.split, TABLE_1.strip().splitlines()):
            k = int(outcome[1])
            estimate, se = found[right][:, :, 1, k - 1].T
            got = accuracy(estimate, se, estimate - 1.96 * se, estimate + 1.96 * se, Truth(1 - 2 / k, 0.0))
            lost = int(np.isnan(estimate).sum())
            figures = [Figure(got[key], got[f"{key}_mcse"], _DRAWS - lost, key == "coverage", lost) for key in MEASURES]
            rows.append([str(n), right, outcome, *accuracy_cells(figures, n, published[first : first + 4], 1000)])
    table = Table(ACCURACY, rows)
    print(table.markdown())
    write_region(ROOT / "docs/validation/kennedy.md", "bounded", table)


if __name__ == "__main__":
    main()
