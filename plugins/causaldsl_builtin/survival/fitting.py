"""An arm's hazards from the plan's learners, on the analysis's folds, and their effect on standard errors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from causaldsl._bind.sample import Sample
from causaldsl._formula.averaging import Tracking
from causaldsl._formula.crossfit import CrossFit, Fitting
from causaldsl._formula.models import Job, ModelData, Recipe, Remarks, fit_mean, rows_of
from causaldsl._language.choices import LearnerChoice
from causaldsl._language.syntax import Node
from causaldsl._model.quantity import Rows
from causaldsl._numerics.arrays import Array
from causaldsl_builtin.learners.model import fit_notes
from causaldsl_builtin.survival.cox import CoxFit, fit_cox
from causaldsl_builtin.survival.follow_up import FollowUp
from causaldsl_builtin.survival.hazards import CoxDeletion, CoxHazard, DiscreteHazard, Hazard, Periods
from causaldsl_builtin.survival.risksets import RiskSets
from causaldsl_builtin.survival.scores import Slopes

_EVENTS_PER_TERM = 3
_PENALTY = 4.0
_SHRUNK = (
    f"there are fewer than {_EVENTS_PER_TERM} events for each term, so the coefficients are shrunk towards 0; "
    "use fewer terms"
)


def follow_up_of(sample: Sample, node: Node) -> FollowUp:
    return FollowUp.of(sample.column(node))


@dataclass(frozen=True, eq=False)
class FoldHazard:
    """One fold's model. It numbers its rows by their places among the fold's test rows."""

    hazard: Hazard
    train: Array
    """The sample's row behind each of the model's own."""
    remarks: Remarks


@dataclass(frozen=True, eq=False)
class _Folds:
    folds: list[FoldHazard]


@dataclass(frozen=True, eq=False)
class _Task:
    """What the jobs of one model share. Each job's `y` marks the events in its training rows."""

    data: ModelData
    follow: FollowUp
    censoring: bool


def fit_hazards(
    fitting: Fitting,
    choice: LearnerChoice,
    follow: FollowUp,
    rows: Array,
    cause: int,
    until: float,
    what: str,
) -> list[FoldHazard]:
    """Each fold's hazard of one cause, or for cause 0 of censoring. Cox's model takes all the follow-up."""
    model = CrossFit(fitting, choice, rows, f"hazard {cause}")
    discrete = choice.by_periods and model.data.x.shape[1] > 0

    def fit() -> _Folds:
        event = follow.cause == cause
        if discrete:
            event &= follow.time <= until if cause else follow.time < until
        task = _Task(model.data, follow, not cause)
        jobs = [model.job(what, "classifier", event[train], k) for k, train in enumerate(model.trains)]
        if discrete:
            return _Folds(list(fitting.workers.map(_fit_periods, task, jobs, f"fitting {choice.name}")))
        return _Folds([_fit_cox(task, job) for job in jobs])

    seen = tuple(each[rows].tobytes() for each in (follow.time, follow.cause, follow.entry) if each is not None)
    folds = model.sample.cache.fetch(_Folds, (model.key, seen, cause, discrete and until), fit).folds
    model.heed(what, [each.remarks for each in folds])
    return folds


def _training(task: _Task, job: Job) -> tuple[Array, Array, Array | None, Array | None]:
    """Times, events, who leaves before a tied event, and weights."""
    follow, weights = task.follow[job.train], None if task.data.weights is None else task.data.weights[job.train]
    if not task.censoring:
        return follow.time, job.y, None, weights
    # The study's end censors everyone who is left, which says nothing of who drops out.
    return follow.time, job.y & (follow.time < follow.time.max()), follow.cause > 0, weights


def _fit_cox(task: _Task, job: Job) -> FoldHazard:
    time, event, early, weights = _training(task, job)
    sets = RiskSets(time, event, early=early, entry=task.follow[job.train].entry)
    fit, new, remarks = shrunk_cox(sets, rows_of(task.data.x, job.train), weights, task.data, job, task.censoring)
    return FoldHazard(CoxHazard(fit, new), job.train, remarks)


def shrunk_cox(
    sets: RiskSets, x: Array, weights: Array | None, data: ModelData, job: Job, censoring: bool = False
) -> tuple[CoxFit, Array, Remarks]:
    """The fit, shrunk where events are few; the columns of the rows to predict for; and what it has to say."""
    width = x.shape[1] if sets.event.any() else 0
    thin = sets.event.sum() < _EVENTS_PER_TERM * width
    fit = fit_cox(sets, x[:, :width], weights, penalty=_PENALTY if thin else 0.0)
    # Where no one like them is censored, a weight of 1 is the right one.
    notes = fit_notes(fit.redundant, fit.converged, () if censoring else fit.diverging)
    if thin and not censoring:
        notes.append((_SHRUNK, ()))
    return fit, rows_of(data.x_new[0], job.test)[:, :width], Remarks(tuple(notes))


def _fit_periods(task: _Task, job: Job) -> FoldHazard:
    time, event, early, weights = _training(task, job)
    if not event.any():
        return _fit_cox(task, job)
    periods = Periods.of(time, event, weights, early, task.follow[job.train].entry)
    chances, remarks = classified(task.data, job, periods)
    return FoldHazard(DiscreteHazard(periods, -np.log1p(-np.minimum(chances, 1 - 1e-15))), job.train, remarks)


def classified(data: ModelData, job: Job, periods: Periods) -> tuple[Array, Remarks]:
    """The learner's chance that a record is an event, for periods by the rows to predict for."""
    count, width, people = len(periods.grid), data.x.shape[1], job.train[periods.row]
    new = rows_of(data.x_new[0], job.test)
    stacked = ModelData(
        _with_columns(data.recipe, tuple(range(width, width + count - 1))),
        periods.columns(data.x[people], periods.period),
        (periods.columns(np.tile(new, (count, 1)), np.repeat(np.arange(count), len(new))),),
        None if data.weights is None else data.weights[people],
        people if data.together is None else data.together[people],
    )
    fitted = fit_mean(stacked, replace(job, y=periods.event * 1.0, train=np.arange(len(people)), test=None))
    chances = np.resize(fitted.predictions[0], (count, len(new))).clip(0, 1)
    notes = (
        (text, own)
        for text, columns in fitted.remarks.notes
        if (own := tuple(j for j in columns if j < width)) or not columns
    )
    return chances, replace(fitted.remarks, notes=tuple(notes))


def _with_columns(recipe: Recipe, more: tuple[int, ...]) -> Recipe:
    """An ensemble whose members also see the periods."""
    members = {name: (_with_columns(own, more), (*columns, *more)) for name, (own, columns) in recipe.members.items()}
    return replace(recipe, members=members)


@dataclass(frozen=True, eq=False)
class _Link:
    """How the values of some rows depend on one Cox model."""

    deletion: CoxDeletion
    train: Array
    rows: Array
    """In the sample. Those of `slopes` are in the fold."""
    slopes: Slopes


@dataclass(frozen=True, eq=False)
class _ThroughHazards:
    sample: Sample
    links: list[_Link]

    def effect(self, sensitivity: Array) -> Array:
        total = np.zeros(len(self.sample))
        for link in self.links:
            own = link.slopes
            effects = link.deletion.effect(own.edges, own.rows, own.values, sensitivity[link.rows])
            total += np.bincount(link.train, effects, len(total))
        return self.sample.by_unit(total)


def following(fitting: Fitting, values: Array, found: Sequence[tuple[Array, FoldHazard, Slopes]]) -> Rows:
    """Row values with their dependence on the data. Each of `found` is a fold's test rows, a model, and its slopes."""
    sample, jackknife, links = fitting.bound.sample, fitting.tracking is Tracking.JACKKNIFE, []
    for test, model, slopes in found:
        hazard = model.hazard
        assert isinstance(hazard, CoxHazard)
        if len(hazard.sets) and len(slopes.edges):
            deletion = sample.cache.fetch(CoxDeletion, (hazard, jackknife), lambda h=hazard: CoxDeletion(h, jackknife))  # type: ignore[misc]
            chained = slopes.values * hazard.slopes(slopes.edges, slopes.rows)
            chained = np.broadcast_to(chained, (len(slopes.edges), len(slopes.rows)))
            links.append(_Link(deletion, model.train, test[slopes.rows], replace(slopes, values=chained)))
    if not links:
        return Rows(values)
    held_out = None
    if jackknife and fitting.tests[0] is None:
        held_out, unit = values.copy(), sample.by_row(np.arange(sample.units))
        for link in links:
            own = link.slopes
            held_out[link.rows] -= link.deletion.own_change(
                own.edges, own.rows, own.values, unit[link.train], unit[link.rows]
            )
    return Rows(values, {_ThroughHazards(sample, links): 1.0}, held_out)
