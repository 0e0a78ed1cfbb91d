"""Sequential regression, which uses earlier visits to account for dropout (Bang and Robins 2005).

Backwards from the outcome, Q_k regresses Q_{k+1} on the covariates and the outcomes before visit k, among those seen
at k. g_k is the chance of being seen at k, given the same, among those seen at k - 1.
"""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from causaldsl._base.errors import AnalysisError
from causaldsl._bind.bound import Bound
from causaldsl._bind.matrices import MISSING, variable_of
from causaldsl._bind.sample import Sample
from causaldsl._data.table import Column
from causaldsl._formula.crossfit import CrossFit, Fitting, Target
from causaldsl._formula.deletion import FoldPart
from causaldsl._formula.models import rows_of
from causaldsl._formula.nuisances import Among, Nuisances, Response, Stage
from causaldsl._formula.task import VisitStep
from causaldsl._language.choices import LearnerChoice
from causaldsl._language.syntax import Node
from causaldsl._model.outcome import Outcome, Status
from causaldsl._model.quantity import Pending, Rows
from causaldsl._numerics.arrays import Array

_LEAST_GROWTH = 0.1
_ChanceToLeave = tuple[str, Array, Array, tuple[Outcome, ...]]
"""A name, who stayed, whose outcome was already fixed, and what was then measured."""


def over_time(
    response: Response, outcome: Outcome, bound: Bound, first: Sequence[Outcome] = ()
) -> tuple[Response, Array]:
    """The response with a stage wherever someone left, and who is cut off at a gap.

    `first` were measured after treatment and before any visit. A visit at which nobody left needs no model: what was
    measured there is known for everyone seen before it.
    """
    seen = np.ones(len(response.values), dtype=bool)
    known: tuple[Outcome, ...] = ()
    stages: list[Stage] = []
    for name, stayed, fixed, measured in (*_before_visits(first, outcome), *_chances_to_leave(outcome)):
        now = seen & stayed
        settled = fixed & now & response.present
        if (now != seen).any():
            if not stages and (known or settled.any()):
                stages.append(Stage("baseline", (), seen, seen, ~seen))
            stages.append(Stage(name, known, seen, now, settled))
        for each in measured:
            known += (each,) if _tells(each, now, known, bound) else ()
        seen = now
    values = np.where(seen, response.values, np.nan)
    cut = (
        Response.of(("sequential", response.key), response.label, values)
        if (seen != response.present).any()
        else response
    )
    return replace(cut, stages=tuple(stages) if len(stages) > 1 else ()), response.present & ~seen


def _before_visits(first: Sequence[Outcome], outcome: Outcome) -> Iterator[_ChanceToLeave]:
    """Where some have the outcome and lack one of these, its absence is something that is known of them."""
    nobody = np.zeros(len(outcome.values), dtype=bool)
    for each in first:
        if (outcome.present & ~each.present).any():
            absent = Outcome.of(f"{each.label}={MISSING}", ~each.present * 1.0)
            yield each.label, ~nobody, nobody, (Outcome.of(each.label, np.nan_to_num(each.values)), absent)
        else:
            yield each.label, each.present, nobody, (each,)


def _chances_to_leave(outcome: Outcome) -> Iterator[_ChanceToLeave]:
    """In order of time.

    An intercurrent event that is recorded at a visit is unknown for those who missed it. They are like all who came,
    with the event or without, so they leave before that visit's events fix any outcome.
    """
    own = dict(enumerate(outcome.earlier)) | {len(outcome.history): outcome}
    fixed = np.zeros(len(outcome.values), dtype=bool)
    for k, measured in enumerate([*outcome.history, ()]):
        if measured and not any((each.status == Status.SEEN).any() for each in measured):
            continue  # Nobody left by missing a visit that was not held.
        name = measured[0].label if measured else outcome.label
        present = np.logical_and.reduce([each.present for each in measured or [outcome]])
        if visit := own.get(k):
            if visit.event_unknown is not None:
                yield name, ~visit.event_unknown, fixed, ()
            fixed = visit.status == Status.FIXED
            if any((fixed & _is_open(later)).any() for j, later in own.items() if j > k):
                fixed = fixed & False  # An `if` can fix one visit and leave the next open.
        yield name, present | fixed, fixed, measured


def _is_open(visit: Outcome) -> Array:
    return (visit.status == Status.SEEN) | (False if visit.event_unknown is None else visit.event_unknown)


def _tells(measured: Outcome, seen: Array, known: Sequence[Outcome], bound: Bound) -> bool:
    """Whether a measurement varies, and is not already in the models, as a baseline often is."""
    sample, values = bound.sample, measured.values[seen]
    covariates = (variable_of(term[0]) for term in bound.terms[bound.analysis.covariates] if len(term) == 1)
    others = [sample.column(each).values for each in covariates if each in sample.variables]
    others += (each.values for each in known)
    return _varies(values) and not any(np.array_equal(each[seen], values, equal_nan=True) for each in others)


def _varies(values: Array) -> bool:
    return bool(len(values) and np.fmin.reduce(values) < np.fmax.reduce(values))


@dataclass(frozen=True, eq=False)
class _Regressed:
    """The predictions of a model whose target is itself fitted, so that a unit moves them through both."""

    model: CrossFit
    parts: Sequence[tuple[Array | float, Sequence[FoldPart | None]]]
    """For each arm that is predicted, the rows that take its predictions, and each fold's model."""
    target: Rows

    def effect(self, sensitivity: Array) -> Array | Pending:
        sample = self.model.sample
        total, on_target = np.zeros(sample.units), np.zeros(len(sample))
        for rows, parts in self.parts:
            for part, train in zip(parts, self.model.trains, strict=True):
                if part is not None:
                    gradient = part.gradient(rows_of(sensitivity * rows, part.test))
                    total += part.deletion.effect(gradient)
                    on_target[train] += part.deletion.through_target(gradient)
        return sum((source.effect(on_target * each) for source, each in self.target.partials.items()), start=total)


class VisitModel:
    """One stage's regressions in one arm. `later` is the next stage's, or None at the last."""

    def __init__(self, nuisances: Nuisances, outcome: Response, arm: int, stage: Stage, later: VisitModel | None):
        self._nuisances, self._outcome, self._arm, self.stage, self._later = nuisances, outcome, arm, stage, later
        self.observed = nuisances.in_arm[arm] & stage.seen

    @cached_property
    def fitting(self) -> Fitting:
        """The analysis's own, with the earlier outcomes among the terms of every model."""
        fitting, sample = self._nuisances.fitting, self._nuisances.sample
        choice = self._nuisances.estimator.outcome
        pooled = choice and (choice.pooled or self._nuisances.shares_effects(choice, self._arm))
        rows = self.stage.before if pooled else self.stage.before & self._nuisances.in_arm[self._arm]
        varied = dict(_as_term(each, sample) for each in self.stage.known if _varies(each.values[rows]))
        terms = {items: (*own, *((node,) for node in varied)) for items, own in fitting.bound.terms.items()}
        sample = replace(sample, variables=ChainMap(varied, sample.variables))
        return replace(fitting, bound=replace(fitting.bound, sample=sample, terms=terms))

    def _model(self, choice: LearnerChoice) -> CrossFit:
        learner = self.fitting.registry.learner(choice.name)
        shared = self._nuisances.shares_effects(choice, self._arm)
        if learner.inputs == "column" or learner.distribution or learner.pairs:
            message = f"`{choice.name}` cannot be fitted to one visit after another"
            raise AnalysisError(message, choice.span, "use a learner of the mean, such as `glm`")
        pooled = shared or choice.pooled
        stream = f"outcome {None if pooled else self._arm} at {len(self.stage.known)}"
        rows = (self.stage.seen if pooled else self.observed) & ~self.stage.settled
        return CrossFit(self.fitting, choice, rows, stream, shared)

    @cached_property
    def _mean(self) -> _Fitted:
        outcome, later = self._outcome, self._later._mean if self._later else None
        return self._fit(self._nuisances.outcome_choice, "model", outcome.values, later, outcome.binary)

    @cached_property
    def _second(self) -> _Fitted:
        """Of the square, or of the variance: by the law of total variance, the later one and the step squared."""
        form, later = self._nuisances.estimator.second_moment, self._later._second if self._later else None
        assert form is not None
        role, y = "second-moment model", self._outcome.values
        if form.name == "direct":
            return self._fit(form.learner, role, y**2, later, self._outcome.binary)
        if form.learner.pooled and not self._mean.model.pooled:
            message = "a pooled model of the residuals needs a pooled outcome model"
            raise AnalysisError(message, form.span, "pool both, or neither")
        steps = (self._mean.target.value - self._mean.at_own_arm.value) ** 2
        return self._fit(form.learner, role, y, later, False, steps, self._mean.key)

    def _fit(
        self,
        choice: LearnerChoice,
        role: str,
        y: Array,
        later: _Fitted | None,
        binary: bool,
        added: Array | None = None,
        key: Hashable = None,
    ) -> _Fitted:
        """The regression of the later stage's predictions, or at the last of y. `added` joins them, or replaces y."""
        model, outcome = self._model(choice), self._outcome
        target = later.at_own_arm if later else Rows(y if added is None else 0 * y)
        carried = np.where(later.stage.seen, later.carried, target.value) if later else target.value
        if added is not None:
            target, carried = target + added, carried + added
        what = self._nuisances.describe(role, outcome, self._arm, model)
        if later:
            what += f" at `{self.stage.name}`"
        binary = binary and (later is None or model.takes_fractions)
        key = role, outcome.key, later and later.key, key
        final = y if added is None else 0 * y
        return _Fitted(model, self._arm, key, what, binary, target, carried, self.stage, final)

    @property
    def prediction(self) -> Rows:
        return self._mean.in_arm

    @cached_property
    def conditional_variance(self) -> Rows:
        form, second = self._nuisances.estimator.second_moment, self._second.in_arm
        assert form is not None
        return second - self.prediction * self.prediction if form.name == "direct" else second.clip(0, np.inf)

    @cached_property
    def chance(self) -> Rows | float:
        """Of being seen here, having been seen before."""
        nuisances, at_risk = self._nuisances, self._nuisances.in_arm[self._arm] & self.stage.before
        at_risk &= ~self.stage.settled
        if not (at_risk & ~self.stage.seen).any():
            return 1.0
        choice = nuisances.estimator.missingness
        assert choice is not None
        if self.fitting.registry.learner(choice.name).inputs == "column":
            message = "a column gives one probability, and people left at several visits"
            raise AnalysisError(message, choice.span, "fit the chance of being seen, as with `missingness = glm`")
        model = CrossFit(self.fitting, choice, at_risk, f"missingness {self._arm} at {len(self.stage.known)}")
        what = f"the missingness model of `{self.stage.name}` in arm `{nuisances.sample.arm_labels[self._arm]}`"
        chance, settled = nuisances.chance_of(self.stage.seen, at_risk, model, what), self.stage.settled
        return chance * ~settled + settled if settled.any() else chance


@dataclass(frozen=True, eq=False)
class _Fitted:
    model: CrossFit
    arm: int
    own_key: Hashable
    what: str
    binary: bool
    target: Rows
    carried: Array
    """Each row's outcome, or its last prediction. A unit's own effect on its prediction follows from this."""
    stage: Stage
    final: Array
    """The value for those whose outcome is settled."""

    @property
    def key(self) -> Hashable:
        return self.model.key, self.own_key

    def _of(self, values: Array) -> Target:
        return self.model.target(self.own_key, self.what, values, self.binary)

    def _predicted(self, arms: Sequence[tuple[int, Array | float]]) -> Rows:
        fitted, settled = self._modelled(arms), self.stage.settled
        return fitted * ~settled + self.final * settled if settled.any() else fitted

    def _modelled(self, arms: Sequence[tuple[int, Array | float]]) -> Rows:
        model, target = self.model, self._of(self.target.value)
        fit = model.fit(target)
        value = np.sum([rows * fit.predictions[model.place_of(arm)] for arm, rows in arms], axis=0)
        parts = [(rows, model.parts(fit, target, arm)) for arm, rows in arms]
        if not any(part for _, own in parts for part in own):
            return Rows(value)
        held = [(rows, model.rows(self._of(self.carried), arm).held_out) for arm, rows in arms]
        known = [rows * own for rows, own in held if own is not None]
        held_out = np.sum(known, axis=0) if known else None
        return Rows(value, {_Regressed(model, parts, self.target): 1.0}, held_out)

    @cached_property
    def in_arm(self) -> Rows:
        return self._predicted([(self.arm, 1.0)])

    @cached_property
    def at_own_arm(self) -> Rows:
        """Where one model serves all the arms, each row's prediction in the arm that it had."""
        sample = self.model.sample
        if not self.model.pooled:
            return self.in_arm
        return self._predicted([(arm, sample.arm == arm) for arm in range(len(sample.arm_labels))])


def _as_term(measured: Outcome, sample: Sample) -> tuple[Node, Column]:
    """A variable with its gaps filled. Those rows have left, and no estimate uses their predictions."""
    return sample.as_variable(
        measured.label, np.where(measured.present, measured.values, np.nanmedian(measured.values))
    )


class Dropout:
    """One outcome's stages in one arm."""

    def __init__(self, nuisances: Nuisances, outcome: Response, arm: int, among: Among) -> None:
        self._nuisances, self._outcome, self._arm, self._among = nuisances, outcome, arm, among
        self.models: list[VisitModel] = []
        for stage in reversed(outcome.stages):
            self.models.insert(0, VisitModel(nuisances, outcome, arm, stage, self.models[0] if self.models else None))

    @cached_property
    def weights(self) -> list[tuple[Rows, Rows]]:
        """For each stage, P(among | X) / P(arm, seen so far | the past), and the same with 0 for those not seen."""
        nuisances, found = self._nuisances, []
        inverse, chance = nuisances.inverse_propensity(self._arm, self._among), Rows(np.ones(len(nuisances.sample)))
        growth = np.ones(len(nuisances.sample))
        for model in self.models:
            chance = chance * model.chance
            if isinstance(model.chance, Rows) and model.chance.held_out is not None:
                # To first order, like the unit's effect on itself that it offsets. A product of inverses overshoots.
                growth = growth + 1 - model.chance.held_out / model.chance.value
                chance = replace(chance, held_out=chance.value / np.maximum(growth, _LEAST_GROWTH))
            own = inverse / chance
            found.append((own, own * (model.observed * 1.0)))
        what = f"the missingness models of `{self._outcome.label}` in arm `{nuisances.sample.arm_labels[self._arm]}`"
        nuisances.warn_of_unlikely(chance.value, self.models[-1].observed, what)
        nuisances.keep("observed", self._outcome, self._arm, chance)
        return found

    def steps(self, prediction: Callable[[VisitModel], Rows]) -> list[VisitStep]:
        pairs = zip(self.models, self.weights, strict=True)
        return [VisitStep(model.observed, prediction(model), *weights) for model, weights in pairs]
