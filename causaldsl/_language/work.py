"""How many models an analysis asks for. Options that are each within their limits can multiply past any patience."""

from __future__ import annotations

import math

from causaldsl._base.errors import PlanError
from causaldsl._language import limits
from causaldsl._language.choices import Candidates
from causaldsl._language.plan import Analysis
from causaldsl._language.records import Record


def check_work(analysis: Analysis) -> None:
    estimator = analysis.learning
    if estimator is None:
        return
    learners = estimator.learners
    runs = _count(analysis.inference, "reps") + sum(each.reruns for each in analysis.tests)
    rounds = runs * _count(estimator, "repeats") * _count(estimator, "folds")
    if rounds * max(map(_fits, learners), default=1) > limits.FITS:
        raise PlanError(
            f"`{analysis.name}` would fit one of its models more than {limits.FITS:,} times",
            analysis.span,
            "`reps`, `repeats` and every `folds` multiply; lower one, or nest fewer ensembles and candidates",
        )


def _fits(learner: Record) -> int:
    candidates = math.prod(len(each.members) for _, each in learner.options if isinstance(each, Candidates))
    members = sum(_fits(each) for each in learner.members if isinstance(each, Record))
    return candidates * _count(learner, "folds") * (members or 1)


def _count(choice: Record, key: str) -> int:
    value = dict(choice.options).get(key)
    return max(value, 1) if isinstance(value, int) else 1
