"""Observational studies with known effects: poor overlap, an instrument, a survey and a hidden confounder."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit, ndtri


def _chance(x: np.ndarray) -> np.ndarray:
    return expit(2 * x - 1)


def poor_overlap(rng: Generator) -> pd.DataFrame:
    """Two in five have a chance below 0.1 of some arm. The effect is 1 + X1."""
    x = rng.normal(size=(500, 2))
    a = rng.binomial(1, _chance(x[:, 0]))
    y = x.sum(axis=1) + a * (1 + x[:, 0]) + rng.normal(size=500)
    return pd.DataFrame({"X1": x[:, 0], "X2": x[:, 1], "A": a, "Y": y})


_GRID = ndtri((np.arange(100_000) + 0.5) / 100_000)
OVERLAP_EFFECT = float(np.average(1 + _GRID, weights=_chance(_GRID) * (1 - _chance(_GRID))))
TRIMMED_EFFECT = float(np.average(1 + _GRID, weights=np.abs(_chance(_GRID) - 0.5) <= 0.4))


def encouraged(rng: Generator, compliers: float = 0.4, always: float = 0.2) -> pd.DataFrame:
    """600 people, whose encouragement depends on X. The effect is 1 in compliers, and 3 in those who always take it."""
    x, kind = rng.normal(size=600), rng.random(600)
    a, takes_anyway = rng.binomial(1, expit(x / 2)), kind > 1 - always
    d = np.where(kind < compliers, a, takes_anyway)
    return pd.DataFrame({"X": x, "A": a, "D": d, "Y": x + 2 * kind + d * (1 + 2 * takes_anyway) + rng.normal(size=600)})


def survey(rng: Generator, strata: int = 15, units: int = 2) -> pd.DataFrame:
    """Units of about 40 people, with unequal weights. Effects differ by stratum and by unit, and average 1."""
    count = strata * units
    unit = np.repeat(np.arange(count), rng.poisson(40, count))
    stratum, n = unit // units, len(unit)
    x = rng.normal(size=n) + 0.3 * rng.normal(size=count)[unit]
    a = rng.binomial(1, expit(x / 2))
    effect = np.linspace(0, 2, strata)[stratum] + 0.3 * rng.normal(size=count)[unit]
    y = x + a * effect + 0.5 * rng.normal(size=count)[unit] + rng.normal(size=n)
    old = (rng.random(count) < 0.75)[unit] & (rng.random(n) < 0.6)
    columns = {"stratum": stratum, "unit": unit % units, "W": rng.lognormal(0, 0.5, n), "old": old}
    return pd.DataFrame({**columns, "X": x, "A": a, "Y": y})


@dataclass(frozen=True)
class Hidden:
    """A measured X and a hidden U, both 0 or 1, so that U's strength is a sum over the eight cells of X, U and A.

    With `worst`, U shifts the risk in proportion to the change that it makes in the weights, which meets the bound.
    """

    worst: bool = False

    def _cells(self) -> pd.DataFrame:
        cells = pd.DataFrame(product((0, 1), repeat=3), columns=["X", "U", "A"])
        cells["p"] = expit(0.6 * cells.X + 1.2 * cells.U - 0.9)
        cells["mass"] = np.where(cells.A, cells.p, 1 - cells.p) / 4
        cells["risk"] = 0.25 + 0.1 * cells.X + 0.1 * cells.A + 0.3 * cells.U
        if self.worst:
            long = np.where(cells.A, 1 / cells.p, -1 / (1 - cells.p))
            cells["risk"] += -0.3 * cells.U + 0.15 - 0.15 * _hidden_part(cells, long)
        return cells

    def draw(self, rng: Generator) -> pd.DataFrame:
        cells = self._cells()
        people = cells.iloc[rng.choice(8, 2000, p=cells.mass)]
        return people[["X", "A"]].assign(Y=rng.binomial(1, people.risk))

    def _means(self, estimand: str) -> tuple[float, float]:
        cells = self._cells()
        target = cells.p if estimand == "att" else 1
        treated, control = (np.average(cells.risk, weights=target * (arm == cells.A)) for arm in (1, 0))
        return float(treated), float(control)

    def truth(self, estimand: str) -> float:
        treated, control = self._means(estimand)
        return treated / control if estimand == "risk_ratio" else treated - control

    def plan(self, estimand: str) -> str:
        """The analysis that omits U, with U's true strength."""
        cells = self._cells()
        mass, risk = cells.mass, cells.risk
        target = cells.p if estimand == "att" else 1
        ratio = self.truth(estimand) if estimand == "risk_ratio" else 1
        long = target * np.where(cells.A, 1 / cells.p, -ratio / (1 - cells.p))
        explained = mass @ _hidden_part(cells, risk) ** 2
        outcome = explained / (explained + mass @ (risk * (1 - risk)))
        treatment = mass @ _hidden_part(cells, long) ** 2 / (mass @ long**2)
        return f"{estimand}(Y) ~ adjust(X) sensitivity confounding(outcome = {outcome}, treatment = {treatment})"


def _hidden_part(cells: pd.DataFrame, values: pd.Series | np.ndarray) -> pd.Series:
    """The values less their mean given X and A."""
    seen = [cells.X, cells.A]
    return values - (cells.mass * values).groupby(seen).transform("sum") / cells.mass.groupby(seen).transform("sum")
