"""Each person's predicted number of events, and their own number corrected for censoring.

With dR the rate of events among the living, dL the hazard of the terminal event, and Q(u) the number still to come for
someone who survives u, the prediction is Q(0-). With W one over the chance of being seen, the corrected count is

    Y* = Q(0-) + sum over the times u at risk of W(u) [dN(u) - dR(u) - Q(u) (dD(u) - dL(u))].

Its mean given X is that of the count if either the two rates or W are right, however a person's events depend on each
other. With no rates it is Ghosh and Lin's (2002) weighted count.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from causaldsl._formula.potential import Method
from causaldsl._language.choices import LearnerChoice
from causaldsl._model.quantity import Rows
from causaldsl._numerics.arrays import Array
from causaldsl_builtin.recurrences.rates import fit_rates
from causaldsl_builtin.survival import scores as summed
from causaldsl_builtin.survival.arm_models import ArmModels
from causaldsl_builtin.survival.fitting import FoldHazard, following
from causaldsl_builtin.survival.follow_up import FollowUp, Histories
from causaldsl_builtin.survival.grid import TimeGrid
from causaldsl_builtin.survival.scores import Censoring, Payoff, Slopes, blocks_of, curve_of

_LEAST_SEEN, _UNLIKELY = 0.01, 0.05


class _Forecast:
    """The rates and Q, for cells by rows. In a cell of many times, those who die in it are at risk for half of it."""

    def __init__(self, grid: TimeGrid, models: Sequence[FoldHazard], rows: Array) -> None:
        rates = [each.hazard.over(grid.edges)(rows) for each in models] or [np.zeros((len(grid), len(rows)))] * 2
        self.rate, hazard = rates
        merged = grid.merged[:, None]
        self.hazard = np.minimum(hazard / (1 + merged * hazard / 2), 1)
        self.exposed = 1 - merged * self.hazard / 2
        self.steepness = self.exposed**2 * (self.hazard < 1)
        """The derivative of the chance of the terminal event in its cumulative hazard."""
        self.to_come = np.zeros((len(grid) + 1, len(rows)))
        """Before each cell, and after the last."""
        for k in reversed(range(len(grid))):
            self.to_come[k] = self.rate[k] * self.exposed[k] + (1 - self.hazard[k]) * self.to_come[k + 1]

    def slopes(self, pull: Array, direct: tuple[Array | float, Array | float] = (0.0, 0.0)) -> list[Array]:
        """The derivatives in the two rates, from those in Q before each cell and any `direct` ones."""
        return [pull * self.exposed + direct[0], (direct[1] - pull * self.to_come[1:]) * self.steepness]


class _Seen:
    """What happened to some people, for cells by rows. They are at risk in a cell if they are so at its mean time."""

    def __init__(self, grid: TimeGrid, histories: Histories, follow: FollowUp) -> None:
        def table(cell: Array, person: Array) -> Array:
            size = len(histories)
            return np.bincount(cell * size + person, minlength=(len(grid) + 1) * size).reshape(-1, size)[:-1]

        opens, closes = (np.searchsorted(grid.times, each, "right") for each in (histories.start, histories.stop))
        self.at_risk = np.cumsum(table(opens, histories.spell_of) - table(closes, histories.spell_of), axis=0)
        self.events = table(np.searchsorted(grid.edges, histories.time), histories.event_of)
        ended = np.flatnonzero(follow.cause > 0)
        self.ends = table(np.searchsorted(grid.edges, follow.time[ended]), ended)
        self.mortal = np.maximum(self.at_risk, self.ends)

    def surprises(self, forecast: _Forecast) -> tuple[Array, Array]:
        """The residuals of the count, and of the terminal event."""
        ending = self.ends - forecast.hazard * self.mortal
        return self.events - forecast.rate * self.at_risk - ending * forecast.to_come[1:], ending


@dataclass(frozen=True, eq=False)
class _Block:
    """Some of a fold's rows that are in the arm."""

    rows: Array
    seen: _Seen
    staying: Array
    """G just before each cell."""


class CountModels(ArmModels):
    """The rates of one arm, beside its model of censoring."""

    def __init__(
        self, method: Method, name: str, follow: FollowUp, histories: Histories, rows: Array, until: float
    ) -> None:
        super().__init__(method, name, follow, rows, until, crude=False, of_events=True)
        self.histories = histories

    def _on(self, rows: Array) -> CountModels:
        return CountModels(self._method, self.name, self.follow, self.histories, rows, self.until)

    @cached_property
    def _events(self) -> list[tuple[FoldHazard, ...]]:
        """For each fold, the model of the events and that of the terminal one; or none, for a weighting estimator."""
        choice: LearnerChoice | None = self._estimator.outcome
        if choice is None:
            return [()] * len(self._tests)
        wanted = {"rate": self.histories.records(), "terminal hazard": self.histories.endings(self.follow)}
        models = (
            fit_rates(self._heard, choice, x, self.rows, self.until, role, self.name) for role, x in wanted.items()
        )
        return list(zip(*models, strict=True))

    def _grid(self, horizon: float, cells: int | None, alike: bool = False) -> TimeGrid:
        own = self.histories
        times = np.append(
            own.time[self.rows[own.event_of] & (own.time <= horizon)], self.follow[self.rows].event_times(horizon)
        )
        return TimeGrid.of(times, 2 * cells if cells else summed.most_times(len(self.rows)), cells or summed.CELLS)

    def _blocks(self, k: int, grid: TimeGrid, whole: bool = False) -> Iterator[_Block]:
        test, censoring = self._tests[k], self._leaving[k][1]
        edges = censoring.edges(grid.times, exact=not (whole or grid.merged.any()))
        leaving, before = censoring.hazard.over(edges), np.searchsorted(edges, grid.times)
        for rows in blocks_of(np.flatnonzero(self.rows[test]), max(len(grid), len(edges)), whole):
            seen = _Seen(grid, self.histories[test[rows]], self.follow[test[rows]])
            yield _Block(rows, seen, np.maximum(curve_of(leaving(rows))[before], censoring.floor))

    def _outside_gaps(self, grid: TimeGrid) -> Array:
        """For each cell, the share of the living and uncensored who are at risk. Gaps are taken to befall anyone."""
        if not self.histories.has_gaps:
            return np.ones((len(grid), 1))
        weights = self.fitting.bound.sample.weights
        mass, sums = self.rows * (1.0 if weights is None else weights), np.zeros((2, len(grid)))
        for k, test in enumerate(self._tests):
            for each in self._blocks(k, grid):
                sums += np.array([each.seen.mortal, each.seen.ends]) / each.staying @ mass[test[each.rows]]
        living = np.cumprod(np.append(1.0, 1 - sums[1] / np.maximum(sums[0], 1e-300)))[:-1]
        return np.maximum(sums[0] / np.maximum(living * mass.sum(), 1e-300), _LEAST_SEEN)[:, None]

    def scores(self, payoff: Payoff, corrects: bool, cells: int | None = None) -> tuple[Rows, Rows]:
        grid, values = self._grid(payoff.horizon, cells), np.zeros((2, len(self.rows)))
        if not len(grid):
            return Rows(values[0]), Rows(values[1])
        if corrects:
            self._check_positivity(payoff.horizon)
        present = self._outside_gaps(grid) if corrects else 1.0
        for k, (test, models) in enumerate(zip(self._tests, self._events, strict=True)):
            for rows in blocks_of(np.flatnonzero(~(self.rows[test] & corrects)), len(grid), False):
                values[:, test[rows]] = _Forecast(grid, models, rows).to_come[0]
            for each in self._blocks(k, grid) if corrects else ():
                forecast, chance = _Forecast(grid, models, each.rows), each.staying * present
                values[:, test[each.rows]] = forecast.to_come[0]
                values[1, test[each.rows]] += (each.seen.surprises(forecast)[0] / chance).sum(axis=0)
                if ((chance < _UNLIKELY) & (each.seen.at_risk > 0)).any():
                    self._warn_of_weights()
        predicted, corrected = [], []
        coarse = self._grid(payoff.horizon, cells or summed.SLOPE_CELLS)
        for k, (test, models) in enumerate(zip(self._tests, self._events, strict=True)) if self._follows else ():
            forecast = _Forecast(coarse, models, rows := np.arange(len(test)))
            slopes = forecast.slopes(curve_of(forecast.hazard)[:-1])
            predicted += [
                (test, x, Slopes(x.hazard, coarse.edges, rows, own)) for x, own in zip(models, slopes, strict=False)
            ]
            corrected += [(test, *each) for each in self._corrected_slopes(k, coarse)] if corrects else []
        return following(self.fitting, values[0], predicted), following(self.fitting, values[1], corrected)

    def _corrected_slopes(self, k: int, grid: TimeGrid) -> Iterator[tuple[FoldHazard, Slopes]]:
        """The derivatives of Y*, by running the recursion for Q in reverse."""
        leaving, censoring = self._leaving[k]
        for block in self._blocks(k, grid, whole=True):
            forecast, seen = _Forecast(grid, self._events[k], block.rows), block.seen
            weight, (surprise, ending) = 1 / (block.staying * self._outside_gaps(grid)), seen.surprises(forecast)
            pull = np.ones(surprise.shape)
            for j in range(1, len(grid)):
                pull[j] = pull[j - 1] * (1 - forecast.hazard[j - 1]) - weight[j - 1] * ending[j - 1]
            slopes = forecast.slopes(pull, (-weight * seen.at_risk, weight * seen.mortal * forecast.to_come[1:]))
            for model, own in zip(self._events[k], slopes, strict=False):
                yield model, Slopes(model.hazard, grid.edges, block.rows, own)
            yield leaving, _through_censoring(censoring, grid, block, weight * surprise)


def _through_censoring(censoring: Censoring, grid: TimeGrid, block: _Block, terms: Array) -> Slopes:
    edges = censoring.edges(grid.times, exact=False)
    later = np.cumsum((terms * (block.staying > censoring.floor))[::-1], axis=0)[::-1]
    staying = np.maximum(1 - censoring.hazard.over(edges)(block.rows), censoring.floor)
    return Slopes(censoring.hazard, edges, block.rows, later / staying)
