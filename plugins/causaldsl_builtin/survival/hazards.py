"""Fitted hazards, as each row's chance of an event in each cell of time, and how those chances depend on the data."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from causaldsl.kit import Array
from causaldsl_builtin.survival.cox import CoxFit
from causaldsl_builtin.survival.grid import TimeGrid
from causaldsl_builtin.survival.risksets import RiskSets, totals
from causaldsl_builtin.survival.steps import any_step

_MOST_PERIODS = 12
_EVENTS_PER_PERIOD = 10
_LARGEST_LEVERAGE = 0.5

Chances = Callable[[Array], Array]
"""From the numbers of some rows to a matrix of cells by those rows. Where the rows are alike it has one column."""


class Hazard(Protocol):
    @property
    def constant(self) -> bool:
        """Every row has the same hazard."""

    def over(self, edges: Array) -> Chances:
        """The chance of an event in each cell (previous edge, edge], for someone at risk when it starts."""


def _by_cell(times: Array, values: Array, edges: Array) -> Array:
    return totals(np.searchsorted(edges, times), values, len(edges) + 1)[:-1]


class CoxHazard:
    """Breslow's baseline times each row's relative risk. With no columns it is the Nelson-Aalen estimate."""

    def __init__(self, fit: CoxFit, x: Array, person: Array | None = None) -> None:
        """`x` has the rows to predict for. `person` says whose the fitted rows are, where some have several."""
        self.fit, self.x, self.sets, self.person = fit, x, fit.likelihood.sets, person
        self.constant = not len(fit.kept)
        self.risk = fit.risk(x)
        self.size = fit.likelihood.by_step(fit.likelihood.size)
        self.jumps = self.sets.failing(fit.likelihood.weights) / self.size

    def _steps(self, edges: Array) -> tuple[Array, Array]:
        """Each cell as equal steps, with the sum and the sum of squares of its own: their size, and their number."""
        total, squares = (_by_cell(self.sets.times, each, edges) for each in (self.jumps, self.jumps**2))
        several = _by_cell(self.sets.times, np.ones(len(self.sets)), edges) > 1
        size = np.divide(squares, total, out=total.copy(), where=several)
        return size[:, None], np.divide(total, size, out=np.ones(len(edges)), where=several)[:, None]

    def over(self, edges: Array) -> Chances:
        size, number = self._steps(edges)
        chances = any_step(size, number)
        return lambda rows: chances(np.ones(1) if self.constant else self.risk[rows])

    def slopes(self, edges: Array, rows: Array) -> Array:
        """The derivative of each chance in its cell's baseline hazard."""
        size, number = self._steps(edges)
        risk = np.ones(1) if self.constant else self.risk[rows]
        return (1 - any_step(size, np.maximum(number - 1, 0))(risk)) * risk * (size * risk < 1)


class CoxRate(CoxHazard):
    """Andersen and Gill's model. In place of the chance of an event in a cell, it gives their expected number."""

    def over(self, edges: Array) -> Chances:
        baseline = _by_cell(self.sets.times, self.jumps, edges)[:, None]
        return lambda rows: baseline * self.risk[rows]

    def slopes(self, edges: Array, rows: Array) -> Array:
        return self.risk[rows]


class CoxDeletion:
    """How a Cox hazard moves when a row or a cluster is deleted.

    The coefficients move by the inverse information times the score residual, and the baseline's step at u by
    dM(u) / (risk at u), less what the coefficients explain. Values reach it as `slopes`: for cells by rows, their
    derivatives in the cell's baseline hazard.
    """

    def __init__(self, hazard: CoxHazard, leverage: bool) -> None:
        self._hazard, self._likelihood, self._leverage = hazard, hazard.fit.likelihood, leverage
        self._drift = self._likelihood.by_step(self._likelihood.means) * hazard.jumps[:, None]

    @cached_property
    def _moves(self) -> Array:
        """For each training row, the coefficients less those without it."""
        likelihood, root = self._likelihood, self._hazard.fit.root
        moves = likelihood.score_residuals() @ root @ root.T
        if not self._leverage:
            return moves
        own, means, jump = likelihood.x @ root, likelihood.means @ root, likelihood.jump
        spread = (own**2).sum(axis=1) * likelihood.exposure(jump) + likelihood.exposure((means**2).sum(axis=1) * jump)
        spread -= 2 * np.einsum("ij,ij->i", own, likelihood.exposure(means * jump[:, None]))
        leverage, person = likelihood.weights * likelihood.risk * spread, self._hazard.person
        leverage = leverage if person is None else np.bincount(person, leverage)[person]
        return moves / (1 - np.clip(leverage, 0, _LARGEST_LEVERAGE))[:, None]

    def effect(self, edges: Array, rows: Array, slopes: Array, sensitivity: Array) -> Array:
        """Each training row's effect on the sum over `rows` of `sensitivity` times the value."""
        hazard, sets, likelihood = self._hazard, self._hazard.sets, self._likelihood
        by_step = np.append(slopes @ sensitivity, 0)[np.searchsorted(edges, sets.times)]
        per_risk = by_step / hazard.size
        through_baseline = sets.at_event(per_risk) - likelihood.risk * sets.accumulated(per_risk * hazard.jumps)
        by_row = _by_cell(sets.times, hazard.jumps, edges) @ slopes * sensitivity
        gradient = by_row @ hazard.fit.standardised(hazard.x[rows]) - by_step @ self._drift
        return likelihood.weights * through_baseline + self._moves @ gradient

    def own_change(self, edges: Array, rows: Array, slopes: Array, trained: Array, unit: Array) -> Array:
        """The value of each of `rows`, less that from the model without its unit.

        `trained` has the unit of each training row, and `unit` that of each of `rows`.
        """
        hazard, sets, likelihood = self._hazard, self._hazard.sets, self._likelihood
        units = max(trained.max(), unit.max(initial=0)) + 1
        moves = totals(trained, self._moves, units)[unit]
        through_risk = np.einsum("ij,ij->i", hazard.fit.standardised(hazard.x[rows]), moves)
        change = _by_cell(sets.times, hazard.jumps, edges) @ slopes * through_risk
        change -= np.einsum("ji,ij->i", _by_cell(sets.times, self._drift, edges).T @ slopes, moves)
        rate = hazard.jumps / hazard.size
        running, ends = sets.running(rate), np.append(0, np.cumsum(_by_cell(sets.times, rate, edges)))
        exposed, missed = running[sets.last], 0.0 if sets.missed is None else running[sets.missed]
        cell, step = sets.at_event(np.searchsorted(edges, sets.times)), sets.at_event(1 / hazard.size)
        for k in range(len(edges)):
            inside = np.clip(exposed, ends[k], ends[k + 1]) - np.clip(missed, ends[k], ends[k + 1])
            residual = step * (cell == k) - likelihood.risk * inside
            change += slopes[k] * np.bincount(trained, likelihood.weights * residual, units)[unit]
        return change


@dataclass(frozen=True, eq=False)
class Periods:
    """Follow-up as a record for each person and period at risk, which any classifier can be fitted to."""

    grid: TimeGrid
    row: Array
    period: Array
    event: Array
    times: Array
    """The distinct event times."""
    shares: Array
    """Each time's share of its period's Nelson-Aalen hazard."""

    @staticmethod
    def of(
        time: Array, event: Array, weights: Array | None = None, early: Array | None = None, entry: Array | None = None
    ) -> Periods:
        """Those who enter in a period are at risk in it if they do so before its mean time, or have an event."""
        count = int(np.clip(event.sum() // _EVENTS_PER_PERIOD, 2, _MOST_PERIODS))
        grid = TimeGrid.of(time[event], _MOST_PERIODS, count)
        reach, _ = grid.reach(time, event, early)
        row = np.repeat(np.arange(len(time)), reach)
        period = np.arange(len(row)) - (np.cumsum(reach) - reach)[row]
        sets, mass = RiskSets(time, event, early=early, entry=entry), np.ones(len(time)) if weights is None else weights
        jumps = sets.failing(mass) / sets.at_risk(mass)
        shares = jumps / _by_cell(sets.times, jumps, grid.edges)[np.searchsorted(grid.edges, sets.times)]
        happens = event[row] & (period == reach[row] - 1)
        kept = slice(None) if entry is None else happens | (entry[row] < grid.times[period]) & (entry < time)[row]
        return Periods(grid, row[kept], period[kept], happens[kept], sets.times, shares)

    def columns(self, x: Array, period: Array) -> Array:
        """The covariates, and for each period but the first whether it has been reached."""
        return np.hstack([x, period[:, None] >= np.arange(1, len(self.grid))])


class DiscreteHazard:
    """A classifier's chance for each period, spread over the period's event times as the crude hazard is."""

    constant = False

    def __init__(self, periods: Periods, rates: Array) -> None:
        """`rates` are cumulative hazards, for periods by the rows to predict for."""
        self._times, self._rates = periods.times, rates
        self._period, self._shares = np.searchsorted(periods.grid.edges, periods.times), periods.shares

    def over(self, edges: Array) -> Chances:
        rates = self.rates_over(edges)
        return lambda rows: -np.expm1(-rates(rows))

    def rates_over(self, edges: Array) -> Chances:
        spread = np.zeros((len(edges) + 1, len(self._rates)))
        np.add.at(spread, (np.searchsorted(edges, self._times), self._period), self._shares)
        return lambda rows: spread[:-1] @ self._rates[:, rows]


class DiscreteRate(DiscreteHazard):
    """The expected number of events in each cell."""

    def over(self, edges: Array) -> Chances:
        return self.rates_over(edges)
