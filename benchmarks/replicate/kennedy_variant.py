"""Why Kennedy's Tables 1 and 2 differ from ours: `python -m benchmarks.replicate.kennedy_variant`.

The paper's estimator is written out here in NumPy, twice. The first form is the plan's, and the first draws check that
the two agree. The variant adds linear terms to the model of Y squared, and bounds predictions as R's tmle package does.
"""

from __future__ import annotations

import itertools
import math

import numpy as np
import pandas as pd
from scipy import special

import causaldsl
from benchmarks.replicate.kennedy import ACCURACY, MEASURES, TABLE_1, TABLE_2, accuracy_cells
from benchmarks.replicate.studies import ROOT, Figure
from benchmarks.replicate.tables import Table, beside, write_region
from causaldsl._numerics.arrays import Array
from causaldsl._numerics.glm import fit_glm
from causaldsl._parallel.workers import one_thread
from causaldsl._simulate.performance import accuracy, share_of
from causaldsl._simulate.truth import Truth

_DRAWS = 1000
_K = np.arange(1, 5)
_SIGNS = np.array([[0, 1, -1, 1], [1, 0, 1, -1], [-1, 1, 0, 1], [1, -1, 1, 0]])


def draw(n: int, shift: float, generator: np.random.Generator) -> tuple[Array, Array, Array, Array]:
    x = generator.normal(size=(n, 4))
    x1, x2, x3, x4 = x.T
    z = np.column_stack([np.exp(x1 / 2), 10 + x2 / (1 + np.exp(x1)), (0.6 + x1 * x3 / 25) ** 3, (x2 + x4 + 20) ** 2])
    a = (generator.random(n) < special.expit(x @ [2, -4, 2, -1] / 4)) * 1.0
    return x, z, a, _K * (x @ _SIGNS.T + generator.normal(size=(n, 4))) + 2 * np.outer(a, _K - shift)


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


def scaled_effects(x: Array, a: Array, y: Array, chance: Array) -> Array:
    """Estimates, standard errors and the homogeneity test's p-value, by form and outcome."""
    squares = np.column_stack([u * v for u, v in itertools.combinations_with_replacement(x.T, 2)])
    short, full = (scores(each, y**2, 1 - a, 1 - chance) for each in (squares, np.hstack([squares, x])))
    parts = scores(x, y, a, chance), scores(x, y, 1 - a, 1 - chance), np.array([short[0], full[1]])
    treated, control, second = (each.mean(axis=1, keepdims=True) for each in parts)
    variance = np.where(second > control**2, second - control**2, np.nan)
    effect = (treated - control) / np.sqrt(variance)
    influence = (parts[0] - parts[1]) / np.sqrt(variance) - effect * (parts[2] - 2 * control * parts[1]) / variance / 2
    p_values = [
        np.full(4, special.chdtrc(3, len(a) * gaps @ np.linalg.solve(np.cov(own.T), gaps)))
        for gaps, own in zip(np.diff(effect[:, 0]), np.diff(influence), strict=True)
    ]
    return np.array([effect[:, 0], influence.std(axis=1, ddof=1) / math.sqrt(len(a)), p_values])


def simulate(n: int, shift: float) -> dict[str, Array]:
    plan, generator = causaldsl.compile(ROOT / "specs/papers/kennedy.cdsl"), np.random.default_rng(n)
    found: dict[str, list] = {"both": [], "trt": [], "out": [], "none": []}
    for number in range(_DRAWS):
        x, z, a, y = draw(n, shift, generator)
        right, wrong = (fit_glm(each, a, "logistic").predict(each) for each in (x, z))
        for name, (terms, chance) in zip(found, ((x, right), (z, right), (x, wrong), (z, wrong)), strict=True):
            found[name].append(scaled_effects(terms, a, y, chance))
        if number < 3:
            frame = pd.DataFrame(np.hstack([x, z, y]), columns=[f"{letter}{k}" for letter in "XZY" for k in _K])
            results = plan.run(frame.assign(A=a))
            for name, own in found.items():
                result = results[f"aipw_{name}"]
                rows = [(row.estimate, row.se, result.tests[0].p_value) for row in result.estimates]
                np.testing.assert_allclose(np.transpose(rows), own[-1][:, 0], rtol=1e-6, atol=1e-12)
    return {name: np.array(each) for name, each in found.items()}


def accuracy_table() -> Table:
    rows = []
    for n, first in ((200, 0), (1000, 4)):
        found = simulate(n, 2)
        for right, outcome, *published in map(str.split, TABLE_1.strip().splitlines()):
            k = int(outcome[1])
            estimate, se = found[right][:, :2, 1, k - 1].T
            got = accuracy(estimate, se, estimate - 1.96 * se, estimate + 1.96 * se, Truth(1 - 2 / k, 0.0))
            lost = int(np.isnan(estimate).sum())
            figures = [Figure(got[key], got[f"{key}_mcse"], _DRAWS - lost, key == "coverage", lost) for key in MEASURES]
            rows.append([str(n), right, outcome, *accuracy_cells(figures, n, published[first : first + 4], 1000)])
    return Table(ACCURACY, rows)


def size_table() -> Table:
    found, rows = simulate(200, 0), []
    for right, published, *_ in map(str.split, TABLE_2.strip().splitlines()):
        rates = [share_of(p[~np.isnan(p)] <= 0.05) for p in found[right][:, 2, :, 0].T]
        rows.append([right, *(beside(Figure(*rate, _DRAWS, True), published, 1000) for rate in rates)])
    return Table(["right", "the plan's form, %", "the variant, %"], rows)


def main() -> None:
    for name, make in (("variant", accuracy_table), ("variant-size", size_table)):
        with one_thread():
            table = make()
        print(table.markdown(), end="\n\n")
        write_region(ROOT / "docs/validation/kennedy.md", name, table)


if __name__ == "__main__":
    main()
