"""The models of one arm's follow-up: of each cause, and of censoring."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from causaldsl._formula.crossfit import CrossFit, Fitting
from causaldsl._formula.potential import Method
from causaldsl._language.choices import LearnerChoice
from causaldsl._model.quantity import Rows
from causaldsl._numerics.arrays import Array
from causaldsl_builtin.survival import scores as summed
from causaldsl_builtin.survival.cox import proportionality, time_scale
from causaldsl_builtin.survival.fitting import FoldHazard, fit_hazards, following
from causaldsl_builtin.survival.follow_up import FollowUp
from causaldsl_builtin.survival.grid import TimeGrid
from causaldsl_builtin.survival.hazards import CoxHazard
from causaldsl_builtin.survival.scores import Censoring, Payoff

_FLOOR = 0.01
_UNLIKELY = 0.05
_REJECTS = 0.001
"""The level of the test of proportional hazards."""
_NO_COVARIATES = LearnerChoice("mean")


@dataclass(frozen=True, eq=False)
class Misfit:
    """The column of a Cox model that is furthest from proportional hazards, over all rows."""

    name: str
    values: Array


class ArmModels:
    """Each model is fitted when it is first needed."""

    def __init__(
        self, method: Method, name: str, follow: FollowUp, rows: Array, until: float, crude: bool, of_events: bool
    ) -> None:
        """With `crude`, they are product-limit curves whatever the plan's learners.

        Without `of_events`, only censoring is modelled.
        """
        self.fitting, self._estimator = method.nuisances.fitting, method.nuisances.estimator
        self.name, self.follow, self.rows, self.until, self._crude = name, follow, rows, until, crude
        self._method, self._of_events, self._heard = method, of_events, self.fitting
        self._tests = [np.arange(len(rows)) if each is None else each for each in self.fitting.tests]
        self._follows = self.fitting.tracking.follows_models
        self._checked_to = 0.0

    def within(self, rows: Array, heard: Fitting) -> ArmModels:
        """The same models of some of the rows. What their fits have to say goes to `heard`."""
        own = self._on(self.rows & rows)
        own._heard = heard
        return own

    def _on(self, rows: Array) -> ArmModels:
        return ArmModels(self._method, self.name, self.follow, rows, self.until, self._crude, self._of_events)

    def _fit(self, choice: LearnerChoice | None, cause: int, role: str) -> list[FoldHazard]:
        choice = _NO_COVARIATES if self._crude or choice is None else choice
        what = f"the {role} of {self.name}"
        return fit_hazards(self._heard, choice, self.follow, self.rows, cause, self.until, what)

    def misfit(self) -> Misfit | None:
        """None unless every model on which the estimate could rest is a Cox model that is far from proportional."""
        found = []
        if (censoring := self._estimator.censoring) is not None:
            found.append(self._misfit(censoring, self._fit(censoring, 0, "censoring model")[0]))
        if all(found) and self._of_events and (outcome := self._estimator.outcome) is not None:
            found.append(next(filter(None, (self._misfit(outcome, each) for each in self._events[0])), None))
        return found[0] if found and all(found) else None

    def _misfit(self, choice: LearnerChoice, model: FoldHazard) -> Misfit | None:
        if not isinstance(model.hazard, CoxHazard) or model.hazard.constant:
            return None
        fit, sets, own = model.hazard.fit, model.hazard.sets, self.follow[model.train]
        if model.hazard.person is None:
            scale = time_scale(own.time, sets.event, own.entry)
        else:
            times = sets.at_event(sets.times)[sets.event]
            scale = time_scale(times, np.ones(len(times), dtype=bool), recurrent=True)
        statistic, df = proportionality(fit, scale, fit.kept.tolist())
        if not df or not special.chdtrc(df, statistic) < _REJECTS:
            return None
        column = max(fit.kept.tolist(), key=lambda j: np.nan_to_num(proportionality(fit, scale, [j])[0]))
        inputs = CrossFit(self._heard, choice, self.rows, "")
        return Misfit(inputs.matrix.names[column], inputs.data.x[:, column])

    @cached_property
    def _events(self) -> list[tuple[FoldHazard, ...]]:
        """For each fold, a model for each cause."""
        roles = ["hazard", "competing hazard"][: max(int(self.follow.cause[self.rows].max()), 1)]
        models = (self._fit(self._estimator.outcome, cause, role) for cause, role in enumerate(roles, 1))
        return list(zip(*models, strict=True))

    @cached_property
    def _leaving(self) -> list[tuple[FoldHazard, Censoring]]:
        """A product-limit curve cannot fall below 1 / n where someone is still followed, and needs no other floor."""
        own, size = self.follow[self.rows], len(self.rows)
        times, models = np.unique(own.time[own.cause == 0]), self._fit(self._estimator.censoring, 0, "censoring model")
        floors = (min(_FLOOR, 1 / size) if each.hazard.constant and len(models) == 1 else _FLOOR for each in models)
        return [
            (each, Censoring(each.hazard, times, floor, summed.most_times(size)))
            for each, floor in zip(models, floors, strict=True)
        ]

    def _check_positivity(self, horizon: float) -> None:
        """Rows that are all but sure to be censored have no large weights to show it, since they are never seen."""
        if horizon <= self._checked_to:
            return
        unlikely, self._checked_to = 0, horizon
        for test, (model, censoring) in zip(self._tests, self._leaving, strict=True):
            edges = TimeGrid.of(censoring.times[censoring.times < horizon], summed.SLOPE_CELLS // 5).edges
            own = np.flatnonzero(self.rows[test])
            staying = (1 - model.hazard.over(edges)(own)).prod(axis=0)
            unlikely += int((np.broadcast_to(staying, len(own)) < _UNLIKELY).sum())
        if unlikely > _UNLIKELY * self.rows.sum():
            self._warn_of_weights()

    def _warn_of_weights(self) -> None:
        self.fitting.note(
            f"the chance of still being followed falls below {_UNLIKELY} before the horizon, so a few rows can "
            "dominate the estimate; choose an earlier horizon, or give `censoring` fewer terms",
            f"the censoring model of {self.name}",
        )

    def _grid(self, horizon: float, cells: int | None, alike: bool = False) -> TimeGrid:
        events = self.follow[self.rows].event_times(horizon)
        if cells:
            return TimeGrid.of(events, 2 * cells, cells)
        return TimeGrid.of(events, None if alike else summed.most_times(len(self.rows)), summed.CELLS)

    def scores(self, payoff: Payoff, corrects: bool, cells: int | None = None) -> tuple[Rows, Rows]:
        """The predictions, and if it `corrects` the values corrected for censoring. `cells` asks for a coarse grid."""
        models = [each for fold in self._events for each in fold]
        if corrects:
            models += [each for each, _ in self._leaving]
            self._check_positivity(payoff.horizon)
        grid = self._grid(payoff.horizon, cells, all(each.hazard.constant for each in models))
        coarse = self._grid(payoff.horizon, cells or summed.SLOPE_CELLS) if self._follows else grid
        values, predicted, corrected = np.empty((2, len(self.rows))), [], []
        for k, (test, events) in enumerate(zip(self._tests, self._events, strict=True)):
            hazards, follow, seen = [each.hazard for each in events], self.follow[test], self.rows[test]
            leaving, censoring = self._leaving[k] if corrects else (None, None)
            found = summed.scores(follow, seen, grid, payoff, hazards, censoring)
            values[:, test] = found.prediction, found.corrected
            if found.lowest.min() < _UNLIKELY:
                self._warn_of_weights()
            if self._follows:
                slopes = summed.prediction_slopes(len(test), coarse, payoff, hazards)
                predicted += [(test, *pair) for pair in zip(events, slopes, strict=True)]
            if self._follows and leaving and censoring:
                slopes = summed.corrected_slopes(follow, seen, coarse, payoff, hazards, censoring)
                corrected += [(test, *pair) for pair in zip((*events, leaving), slopes, strict=True)]
        return following(self.fitting, values[0], predicted), following(self.fitting, values[1], corrected)

    def inverse_entry(self) -> Rows:
        """1 over the chance of no event up to the time of entry, in the arm's rows; else 0."""
        assert self.follow.entry is not None
        entering = FollowUp(np.nextafter(self.follow.entry, np.inf), np.ones(len(self.rows), np.int8))
        own, most, chance = entering.time[self.rows], summed.most_times(len(self.rows)), Rows(np.ones(len(self.rows)))
        grid, coarse = (
            TimeGrid.of(own, most, summed.CELLS),
            TimeGrid.of(own, 2 * summed.SLOPE_CELLS, summed.SLOPE_CELLS),
        )
        times, last = np.unique(self.follow[self.rows].event_times(self.until)), float(own.max())
        for models in zip(*self._events, strict=True):
            values, found = np.ones(len(self.rows)), []
            for test, model in zip(self._tests, models, strict=True):
                given, curve = (entering[test], self.rows[test]), Censoring(model.hazard, times, _FLOOR, most)
                values[test] = summed.chance_known(*given, grid, last, curve)
                if self._follows:
                    found.append((test, model, summed.chance_known_slopes(*given, coarse, last, curve, values[test])))
            chance = chance * following(self.fitting, values, found)
        return (self.rows * 1.0) / chance.clip(_FLOOR, np.inf)

    def inverse_chance(self, horizon: float, cells: int | None = None) -> Rows:
        """1 / G just before the earlier of the event and the horizon, in those whose outcome is known; else 0."""
        self._check_positivity(horizon)
        known = self.rows & self.follow.known(horizon)
        grid = self._grid(horizon, cells, all(each.hazard.constant for each, _ in self._leaving))
        chance, found = np.ones(len(known)), []
        for test, (model, censoring) in zip(self._tests, self._leaving, strict=True):
            chance[test] = own = summed.chance_known(self.follow[test], known[test], grid, horizon, censoring)
            if self._follows:
                coarse = self._grid(horizon, cells or summed.SLOPE_CELLS)
                slopes = summed.chance_known_slopes(self.follow[test], known[test], coarse, horizon, censoring, own)
                found.append((test, model, slopes))
        if chance.min() < _UNLIKELY:
            self._warn_of_weights()
        rows = following(self.fitting, chance, found)
        if rows.held_out is not None:
            # A first-order step in 1 / G stays finite, where one in G could reach 0.
            held_out = chance / np.maximum(2 - rows.held_out / np.maximum(chance, 1e-300), 0.5)
            rows = Rows(chance, rows.partials, held_out)
        return (known * 1.0) / rows.clip(min(each.floor for _, each in self._leaving), np.inf)
