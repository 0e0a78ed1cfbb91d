"""An arm's rate of events, or of the terminal one, over its spells at risk: by Cox's model or by any classifier."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from causaldsl._formula.crossfit import CrossFit, Fitting
from causaldsl._formula.models import Job, ModelData
from causaldsl._language.choices import LearnerChoice
from causaldsl._numerics.arrays import Array
from causaldsl_builtin.survival.fitting import FoldHazard, classified, shrunk_cox
from causaldsl_builtin.survival.follow_up import RiskRows
from causaldsl_builtin.survival.hazards import CoxRate, DiscreteRate, Periods
from causaldsl_builtin.survival.risksets import RiskSets


@dataclass(frozen=True, eq=False)
class _Rates:
    folds: list[FoldHazard]


@dataclass(frozen=True, eq=False)
class _Task:
    data: ModelData
    records: RiskRows


def fit_rates(
    fitting: Fitting, choice: LearnerChoice, records: RiskRows, rows: Array, until: float, role: str, name: str
) -> list[FoldHazard]:
    """Each fold's model. Cox's takes all the follow-up, and a classifier that up to `until`."""
    model, what = CrossFit(fitting, choice, rows, role), f"the {role} of {name}"
    discrete = choice.by_periods and model.data.x.shape[1] > 0
    records = records[rows[records.person] & ~(records.event & (records.time > until) & discrete)]

    def fit() -> _Rates:
        task = _Task(model.data, records)
        jobs = [model.job(what, "classifier", np.zeros(len(train)), k) for k, train in enumerate(model.trains)]
        if discrete:
            return _Rates(list(fitting.workers.map(_fit_periods, task, jobs, f"fitting {choice.name}")))
        return _Rates([_fit_cox(task, job) for job in jobs])

    seen = tuple(each.tobytes() for each in (records.person, records.entry, records.time, records.event))
    folds = model.sample.cache.fetch(_Rates, (model.key, seen), fit).folds
    model.heed(what, [each.remarks for each in folds])
    return folds


def _training(task: _Task, job: Job) -> tuple[RiskRows, Array | None]:
    own = task.records[np.isin(task.records.person, job.train)]
    return own, None if task.data.weights is None else task.data.weights[own.person]


def _fit_cox(task: _Task, job: Job) -> FoldHazard:
    own, weights = _training(task, job)
    sets = RiskSets(own.time, own.event, entry=own.entry)
    fit, new, remarks = shrunk_cox(sets, task.data.x[own.person], weights, task.data, job)
    return FoldHazard(CoxRate(fit, new, own.person), own.person, remarks)


def _fit_periods(task: _Task, job: Job) -> FoldHazard:
    """The classifier tells a record for each event from one for each person and period at risk.

    Its odds are then the expected number of events in the period, as in case-base sampling (Hanley and Miettinen 2009).
    """
    own, weights = _training(task, job)
    if not own.event.any():
        return _fit_cox(task, job)
    periods = Periods.of(own.time, own.event, weights, entry=own.entry)
    place = np.zeros(len(task.data.x), np.intp)
    place[job.train] = np.arange(len(job.train))
    periods = replace(periods, row=place[own.person[periods.row]])
    chances, remarks = classified(task.data, job, periods)
    most = np.bincount((periods.row * len(periods.grid) + periods.period)[periods.event]).max()
    return FoldHazard(
        DiscreteRate(periods, np.minimum(chances / np.maximum(1 - chances, 1e-15), most)), job.train, remarks
    )
