"""Resamples and re-randomisations of a formula of means, many at a time.

A copy is a row of a matrix: each row's arm, or how often each row was drawn. The estimator's own formula then runs once
for all of them. This serves the plain case alone. A copy that may need any of the care of `passes.py`, because a level
is thin or a model is near singular, is handed back to be analysed like any table.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from causaldsl._bind.bound import Bound
from causaldsl._bind.factors import partitions
from causaldsl._bind.hooks import repeaters_of
from causaldsl._bind.matrices import model_matrix, variable_of
from causaldsl._formula.averaging import Averager, Tracking
from causaldsl._formula.deletion import inflation_of
from causaldsl._formula.formulas import arm_of, evaluate
from causaldsl._formula.inputs import inputs_of
from causaldsl._formula.nuisances import clipped
from causaldsl._formula.task import Task
from causaldsl._formula.uncertainty import tracking_for
from causaldsl._inference.contrasts import SCALES
from causaldsl._inference.joint import Joint
from causaldsl._language.choices import LearnerChoice
from causaldsl._language.compared import compared
from causaldsl._language.plan import PrimitiveCall, Slot
from causaldsl._language.syntax import Node, is_call
from causaldsl._model.fit import Undefined
from causaldsl._model.groups import EVERYONE
from causaldsl._model.quantity import Quantity, Rows
from causaldsl._numerics import stacked
from causaldsl._numerics.arrays import Array, blocks, is_binary
from causaldsl._numerics.glm import family
from causaldsl._plugins.registry import Registry

_FEWEST = 5
"""Rows of each arm in each level of a factor, and on each side of an outcome's median."""
_MOST_LEVERAGE = 0.99
_CELLS, _MOST_COLUMNS, _MOST_PAIRS = 1 << 15, 50, 1 << 19


@dataclass(frozen=True, eq=False)
class _Model:
    family: str
    z: Array
    pairs: Array | None

    @staticmethod
    def of(choice: LearnerChoice, binary: bool, bound: Bound, registry: Registry) -> _Model | None:
        """None for any other learner, and for columns that change with the rows: a spline's knots move."""
        data, matrix, _ = inputs_of(choice, bound, registry)
        family = data.recipe.family_for(binary)
        if choice.pooled or family not in ("linear", "logistic") or len(matrix.names) > _MOST_COLUMNS:
            return None
        if any(is_call(node, "spline") for term in matrix.terms for node in term):
            return None
        z = stacked.columns_of(data.x, data.x.mean(axis=0))
        return _Model(family, z, (z[:, None] * z).reshape(len(z) ** 2, -1) if z.size * len(z) <= _MOST_PAIRS else None)


@dataclass(frozen=True, eq=False)
class _Source:
    """A model's response to deleting each row, as in `deletion.py`."""

    z: Array
    roots: Array
    slope: Array | float
    score: Array

    def effect(self, sensitivity: Array) -> Array:
        gradients = (sensitivity if isinstance(self.slope, float) else sensitivity * self.slope) @ self.z.T
        return (gradients[:, None] @ self.roots @ self.roots.mT)[:, 0] @ self.z * self.score


@dataclass(frozen=True, eq=False)
class Copies:
    """An analysis whose copies can be estimated together."""

    bound: Bound
    registry: Registry
    tracking: Tracking
    template: Joint
    """Its own estimates, whose rows every copy shares."""
    outcomes: tuple[tuple[Array, _Model | None], ...]
    propensity: _Model | None
    sides: Array
    """A column for each set of rows of which every arm needs `_FEWEST`."""

    @staticmethod
    def of(bound: Bound, registry: Registry, template: Joint, errors: bool) -> Copies | None:
        """None unless it is plain, and the table itself, taken as a copy, gives `template` again."""
        if not _is_plain(bound, registry, template):
            return None
        estimator, sample = bound.analysis.estimator, bound.sample
        assert estimator is not None
        values = [sample.numbers(each) for each in bound.analysis.outcomes]
        wanted = [(estimator.propensity, True), *((estimator.outcome, is_binary(y)) for y in values)]
        models = [_Model.of(choice, binary, bound, registry) if choice else None for choice, binary in wanted]
        if any(choice and not model for (choice, _), model in zip(wanted, models, strict=True)):
            return None
        divisions = [each.codes for each in partitions(model_matrix(sample, bound.adjusted_terms))]
        divisions += (max(y > np.median(y), y < np.median(y), key=np.count_nonzero) for y in values)
        sides = np.array([codes == code for codes in divisions for code in range(max(codes.max() + 1, 2))], dtype=float)
        tracking = tracking_for(bound, registry) if errors else Tracking.VALUES
        outcomes = tuple(zip(values, models[1:], strict=True))
        bare = Joint(template.rows, template.values, template.covariance, template.df)
        copies = Copies(bound, registry, tracking, bare, outcomes, models[0], sides.T)
        (own,) = copies.estimates(sample.arm[None])
        agrees = own is not None and np.allclose(own.values, template.values, rtol=1e-8, atol=0)
        if own is not None and errors:
            agrees &= np.allclose(np.diag(own.covariance), np.diag(template.covariance), rtol=1e-6, atol=0)
        return copies if agrees else None

    def estimates(self, arms: Array | None = None, counts: Array | None = None) -> Iterator[Joint | None]:
        """For each copy its estimates, or None. The copies are the rows of either matrix."""
        sample = self.bound.sample
        arms, counts = np.broadcast_arrays(sample.arm if arms is None else arms, 1.0 if counts is None else counts)
        # Once it has freed a block this large, glibc keeps a batch's memory for the next, which halves the time.
        np.empty(64 * _CELLS)
        for some in blocks(len(arms), 1, _CELLS // len(sample)):
            with np.errstate(all="ignore"):
                yield from list(_Batch(self, arms[some], counts[some]).joints())


def _is_plain(bound: Bound, registry: Registry, template: Joint) -> bool:
    analysis, sample, estimator = bound.analysis, bound.sample, bound.analysis.estimator
    if estimator is None or estimator.folds > 1 or estimator.repeats > 1 or len(sample.arm_labels) != 2:
        return False
    means = all(e.primitive._is_mean and e.value == Slot(0) and not e.among for e in analysis.estimand.primitives)
    read = (sample.column(node).values for term in bound.adjusted_terms for node in map(variable_of, term))
    return (
        registry.estimator(estimator.name)._takes_copies
        and means
        and analysis.grouping is None
        and sum(not row.is_of_arm for row in template.rows) == len(analysis.outcomes) * len(bound.arms)
        and not (template.scores or analysis.compounds or bound.rows.missing_outcomes or bound.sharing)
        and sample.own_chances is None
        and sample.unit is None
        and len(repeaters_of(bound)) == 1  # That of `inference` alone.
        and not any(np.isnan(each).any() for each in read)
    )


class _Batch:
    """Every array has a row for each copy."""

    def __init__(self, copies: Copies, arms: Array, counts: Array) -> None:
        sample, self._copies, self._arms = copies.bound.sample, copies, arms
        self._estimator = copies.bound.analysis.estimator
        self._in_arm = [(arms == arm) * 1.0 for arm in (0, 1)]
        self._mass = counts if sample.weights is None else counts * sample.weights
        self._averager = Averager(replace(sample, weights=self._mass), copies.tracking)
        fewest = [(np.minimum(counts, own) @ copies.sides).min(axis=1) for own in self._in_arm]
        self._is_plain = np.minimum(*fewest) >= _FEWEST

    def _fitted(self, model: _Model, y: Array, weights: Array) -> Rows:
        tracking, block = (
            self._copies.tracking,
            stacked.RowBlock(model.z, slice(None), slice(None), weights, model.pairs),
        )
        if model.family == "linear" and y.ndim == 1:
            fits = stacked.least_squares([block], len(weights), y[None])
        elif model.family == "logistic":
            fits = stacked.logistic([block], len(weights), y)
        else:
            self._is_plain[:] = False
            return Rows(y)
        self._is_plain &= fits.is_plain
        mean = family(model.family).mean
        value = mean(eta := fits.coefficients[:, 0] @ model.z)
        if not tracking.follows_models:
            return Rows(value)
        slope, score, held_out = 1.0 if model.family == "linear" else value * (1 - value), (y - value) * weights, None
        if tracking is Tracking.JACKKNIFE:
            leverage = (reach := block.reach(fits.roots)) * weights * slope
            self._is_plain &= leverage.max(axis=1) < _MOST_LEVERAGE
            score *= inflation_of(leverage)
            held_out = mean(eta - score * reach)
        return Rows(value, {_Source(model.z, fits.roots, slope, score): 1.0}, held_out)

    def _inverse_propensities(self) -> list[Rows]:
        copies, treated = self._copies, self._in_arm[1]
        if copies.propensity:
            chance = self._fitted(copies.propensity, treated, self._mass)
        elif copies.bound.shares:
            chance = Rows(np.full(treated.shape, copies.bound.shares[0]))
        else:
            chance = self._averager.per_row(self._averager.average(treated, EVERYONE))
        assert self._estimator is not None
        return [1 / clipped(each, self._estimator.clip) for each in (1 - chance, chance)]

    def _means(self) -> Iterator[list[Quantity]]:
        """For each outcome, its mean under each arm."""
        assert self._estimator is not None
        declared, inverses = self._copies.registry.estimator(self._estimator.name), cache(self._inverse_propensities)
        weights = cache(lambda arm: (inverses()[arm], inverses()[arm] * self._in_arm[arm]))
        for y, model in self._copies.outcomes:
            means: list[Quantity] = []
            for arm, own in enumerate(self._in_arm):
                prediction = partial(self._fitted, model, y, own * self._mass) if model else None
                bounds = float(y.min()), float(y.max())
                task = Task(y, own, 1.0, (EVERYONE,), bounds, self._averager, prediction, partial(weights, arm))
                means += declared.mean(task, **self._estimator.keywords(declared.options))
                if is_binary(y):
                    self._is_plain &= np.abs(np.ravel(means[-1].value) - 0.5) < 0.5
            yield means

    def joints(self) -> Iterator[Joint | None]:
        bound, tracking = self._copies.bound, self._copies.tracking
        means, estimand = list(self._means()), bound.analysis.estimand
        assert estimand.formula is not None
        wanted = [(estimand.formula, own, arm) for own in means for arm, _ in bound.arms]
        count = len(wanted)
        if bound.with_arms and (side := compared(estimand)):
            wanted += ((side.formula, own, arm) for own in means for arm in (0, 1))
        for copy, is_plain in enumerate(self._is_plain):
            try:
                rows = [self._value(*each, copy) for each in wanted] if is_plain else []
            except Undefined:
                rows = []
            values = np.array([each.value for each in rows])
            if not rows or not np.isfinite(SCALES[bound.analysis.estimand.scale][0](values[:count])).all():
                yield None
            elif tracking is Tracking.VALUES:
                yield replace(self._copies.template, values=values)
            else:
                design = replace(bound.sample, arm=self._arms[copy]) if bound.sample.in_blocks else bound.sample
                found = design.credited(np.array([e.deviations for e in rows]).T, tracking is Tracking.JACKKNIFE)
                yield replace(self._copies.template, values=values, covariance=found.matrix, df=found.df)

    def _value(self, formula: Node, means: list[Quantity], arm: int, copy: int) -> Quantity:
        def primitive(call: PrimitiveCall) -> Quantity:
            mean = means[arm_of(call.arm, arm)]
            return Quantity(np.ravel(mean.value)[copy], None if mean.deviations is None else mean.deviations[copy])

        return evaluate(formula, primitive)
