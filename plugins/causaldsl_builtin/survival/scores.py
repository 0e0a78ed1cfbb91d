"""Each row's prediction of a summary of its event time, and its observed value corrected for censoring.

Survival, incidence and restricted time are each the mean of a payoff Y. With Q(u) = E(Y | no event by u, X) and G the
censoring curve, the prediction is Q(0-), and the corrected value (Rubin and van der Laan 2007) is

    Y* = Q(0-) + sum over the times u at risk of [(Y if the event is at u, and else Q(u)) - Q(u-)] / G(u-).

Its mean given X is that of Y if either the hazards or G are right. Nothing is divided by the event-free curve.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from causaldsl.kit import Array
from causaldsl_builtin.survival.follow_up import FollowUp
from causaldsl_builtin.survival.grid import TimeGrid
from causaldsl_builtin.survival.hazards import Hazard

CELLS = 200
"""Where rows differ in their hazards and the exact sum would be too long, it runs over about this many cells."""
SLOPE_CELLS = 50
"""The cells for derivatives, which only standard errors use."""
_BLOCK_CELLS = 1 << 18
_WIDE = 256
_EXACT_TERMS = 2_500_000


def most_times(rows: int) -> int:
    """The most distinct times that are summed over one by one."""
    return max(_EXACT_TERMS // rows, 2 * CELLS)


@dataclass(frozen=True)
class Payoff:
    """What someone counts for: with no event by the horizon, and after each cause. None is the event's time."""

    horizon: float
    spared: float
    causes: tuple[float, float] | None

    def after(self, cause: int, times: Array) -> Array:
        return times if self.causes is None else np.full(len(times), self.causes[cause - 1])

    def observed(self, follow: FollowUp) -> Array:
        """Y, where it is known."""
        happened = np.where(follow.cause == 1, self.after(1, follow.time), self.after(2, follow.time))
        return np.where((follow.cause > 0) & (follow.time <= self.horizon), happened, self.spared)


@dataclass(frozen=True, eq=False)
class Censoring:
    hazard: Hazard
    times: Array
    """The distinct times of censoring."""
    floor: float
    most: int
    """The most of those that are taken one by one."""

    def edges(self, times: Array, exact: bool) -> Array:
        """Cells that give the curve just before each of `times`."""
        own = self.times[self.times < times[-1]] if len(times) else times
        if exact and (self.hazard.constant or len(own) <= self.most):
            return own
        return np.nextafter(times, -np.inf)


def _running(operation: np.ufunc, table: Array) -> Array:
    """Accumulate down the cells, in place. For a wide table a loop is several times as fast as NumPy's own."""
    if table.shape[1] < _WIDE:
        return operation.accumulate(table, axis=0, out=table)
    for earlier, now in pairwise(table):
        operation(earlier, now, out=now)
    return table


def curve_of(chances: Array) -> Array:
    """The chance of no event before each cell, and after the last."""
    curve = np.ones((len(chances) + 1, chances.shape[1]))
    np.subtract(1, chances, out=curve[1:])
    return _running(np.multiply, curve)


def blocks_of(rows: Array, cells: int, alike: bool) -> Iterator[Array]:
    size = max(len(rows) if alike else _BLOCK_CELLS // max(cells, 1), 256)
    return (rows[start : start + size] for start in range(0, len(rows), size))


def _pick(table: Array, cell: Array) -> Array:
    """Each row's entry in its own cell."""
    return table[cell, np.arange(table.shape[1])]


class _Expectation:
    """Q on a grid. Row k of a table of Q is before cell k, and the last row is after every cell."""

    def __init__(self, hazards: Sequence[Hazard], grid: TimeGrid, payoff: Payoff) -> None:
        self._grid, self._payoff = grid, payoff
        self._chances = [each.over(grid.edges) for each in hazards]
        self.gains = [payoff.after(cause + 1, grid.times)[:, None] for cause in range(len(hazards))]

    def tables(self, rows: Array) -> tuple[Array, Array]:
        """Q, and the chance of no event in each cell."""
        chances = [each(rows) for each in self._chances]
        if len(chances) == 2:
            # In a cell of many times, either cause can forestall the other.
            both = chances[0] * chances[1] * (self._grid.merged[:, None] / 2)
            excess = np.maximum(chances[0] + chances[1] - 2 * both, 1)
            chances = [(each - both) / excess for each in chances]
        spared = 1 - sum(chances[1:], start=chances[0])
        expected = np.zeros((len(spared) + 1, spared.shape[1]))
        expected[-1] = self._payoff.spared
        for chance, gain in zip(chances, self.gains, strict=True):
            if gain.any():
                expected[:-1] += chance * gain
        later = expected[-1]
        for now, chance in zip(expected[-2::-1], spared[::-1], strict=True):
            now += chance * later
            later = now
        return expected, spared


@dataclass(frozen=True, eq=False)
class Scores:
    prediction: Array
    corrected: Array
    """Y* for the rows that are seen, and the prediction for the others."""
    lowest: Array
    """The lowest value of G that each row is divided by, before the floor."""


def scores(
    follow: FollowUp,
    seen: Array,
    grid: TimeGrid,
    payoff: Payoff,
    hazards: Sequence[Hazard],
    censoring: Censoring | None,
) -> Scores:
    """`hazards` has a model for each cause. Without `censoring` there are only predictions."""
    expectation, alike = _Expectation(hazards, grid, payoff), all(each.constant for each in hazards)
    prediction, residual, lowest = np.empty(len(seen)), np.zeros(len(seen)), np.ones(len(seen))
    corrected = seen & (censoring is not None and len(grid) > 0)
    for rows in blocks_of(np.flatnonzero(~corrected), len(grid), alike):
        prediction[rows] = expectation.tables(rows)[0][0]
    if censoring is None or not corrected.any():
        return Scores(prediction, prediction, lowest)
    edges = censoring.edges(grid.times, exact=not grid.merged.any())
    leaving, before = censoring.hazard.over(edges), np.searchsorted(edges, grid.times)
    reach, inside = grid.reach(follow.time, follow.cause > 0)
    last, observed = np.maximum(reach - 1, 0), payoff.observed(follow)
    for rows in blocks_of(np.flatnonzero(seen), max(len(grid), len(edges)), alike and censoring.hazard.constant):
        expected, _ = expectation.tables(rows)
        uncensored = curve_of(leaving(rows))[before]
        lowest[rows] = np.where(reach[rows] > 0, _pick(uncensored, last[rows]), 1)
        steps = np.diff(expected, axis=0) / np.maximum(uncensored, censoring.floor, out=uncensored)
        prediction[rows] = expected[0]
        residual[rows] = _pick(_running(np.add, steps), last[rows]) * (reach[rows] > 0)
        surprise = (observed[rows] - _pick(expected, reach[rows])) * inside[rows]
        residual[rows] += surprise / np.maximum(lowest[rows], censoring.floor)
    return Scores(prediction, prediction + residual, lowest)


@dataclass(frozen=True, eq=False)
class Slopes:
    """For cells by `rows`, the derivative of each row's value in its chance of an event in that cell."""

    hazard: Hazard
    edges: Array
    rows: Array
    values: Array


def prediction_slopes(size: int, grid: TimeGrid, payoff: Payoff, hazards: Sequence[Hazard]) -> list[Slopes]:
    """An event at u replaces Q(u) by its payoff, in those who get that far."""
    rows, expectation = np.arange(size), _Expectation(hazards, grid, payoff)
    expected, spared = expectation.tables(rows)
    reached = curve_of(1 - spared)[:-1]
    return [
        Slopes(hazard, grid.edges, rows, reached * (gain - expected[1:]))
        for hazard, gain in zip(hazards, expectation.gains, strict=True)
    ]


def corrected_slopes(
    follow: FollowUp, seen: Array, grid: TimeGrid, payoff: Payoff, hazards: Sequence[Hazard], censoring: Censoring
) -> list[Slopes]:
    """The derivatives of Y*, by running the recursion for Q in reverse."""
    rows, expectation = np.flatnonzero(seen), _Expectation(hazards, grid, payoff)
    follow, cell = follow[rows], np.arange(len(grid))[:, None]
    expected, spared = expectation.tables(rows)
    edges = censoring.edges(grid.times, exact=False)
    leaving = censoring.hazard.over(edges)(rows)
    uncensored = curve_of(leaving)[1:]
    reach, inside = grid.reach(follow.time, follow.cause > 0)
    weight = (cell < reach) / np.maximum(uncensored, censoring.floor)
    happens = inside & (cell == reach - 1)
    pull = -weight
    pull[:1] += 1
    pull[1:] += (weight * ~happens)[:-1]
    for k in range(1, len(grid)):
        pull[k] += pull[k - 1] * spared[k - 1]
    slopes = [
        Slopes(hazard, grid.edges, rows, pull * (gain - expected[1:]))
        for hazard, gain in zip(hazards, expectation.gains, strict=True)
    ]
    terms = (np.where(happens, payoff.observed(follow), expected[1:]) - expected[:-1]) * weight
    later = _running(np.add, (terms * (uncensored > censoring.floor))[::-1])[::-1]
    return [*slopes, Slopes(censoring.hazard, edges, rows, later / np.maximum(1 - leaving, censoring.floor))]


def _own_times(follow: FollowUp, grid: TimeGrid, horizon: float) -> tuple[Array, Array]:
    """The grid's times and the horizon, and which of them ends each row's follow-up."""
    reach, inside = grid.reach(follow.time, follow.cause > 0)
    return np.append(grid.times, horizon), np.where(inside, reach - 1, len(grid))


def chance_known(follow: FollowUp, seen: Array, grid: TimeGrid, horizon: float, censoring: Censoring) -> Array:
    """G just before the earlier of each seen row's event and the horizon, with no floor; 1 for the other rows."""
    times, own = _own_times(follow, grid, horizon)
    edges = censoring.edges(times, exact=not grid.merged.any())
    leaving, before = censoring.hazard.over(edges), np.searchsorted(edges, times)
    chance = np.ones(len(seen))
    for rows in blocks_of(np.flatnonzero(seen), len(edges), censoring.hazard.constant):
        chance[rows] = _pick(curve_of(leaving(rows)), before[own[rows]])
    return chance


def chance_known_slopes(
    follow: FollowUp, seen: Array, grid: TimeGrid, horizon: float, censoring: Censoring, chance: Array
) -> Slopes:
    rows = np.flatnonzero(seen)
    times, own = _own_times(follow[rows], grid, horizon)
    edges = censoring.edges(times, exact=False)
    staying = np.maximum(1 - censoring.hazard.over(edges)(rows), censoring.floor)
    return Slopes(censoring.hazard, edges, rows, (np.arange(len(edges))[:, None] <= own) * (-chance[rows] / staying))
