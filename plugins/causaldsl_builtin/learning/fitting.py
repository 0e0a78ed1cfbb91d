"""The plan's learners on some of an analysis's rows, with cross-fitting and with further columns."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from causaldsl._base.errors import counted, listing
from causaldsl._bind.allocation import allocation_terms
from causaldsl._bind.bound import Bound
from causaldsl._bind.matrices import MISSING, Matrix
from causaldsl._bind.runtime import Runtime
from causaldsl._formula.folds import deal
from causaldsl._formula.inputs import estimable, inputs_of
from causaldsl._formula.models import Fitted, Job, ModelData, Recipe, Remarks, fit_mean
from causaldsl._language.choices import EstimatorChoice, LearnerChoice
from causaldsl._language.methods import all_parametric
from causaldsl._language.records import Terms
from causaldsl._language.syntax import Brackets, Node
from causaldsl._model.fit import Undefined
from causaldsl._model.quantity import Rows
from causaldsl._numerics.arrays import Array
from causaldsl._plugins.registry import PRODUCT
from causaldsl_builtin.learning.equations import Equations

_MOST_ASSESSED = 24


@dataclass(frozen=True, eq=False)
class Predicted:
    """A value for each row, from models that did not see the row's fold."""

    rows: Rows
    by_fold: tuple[Array, ...] = ()
    """Each fold's model's value for every row. A later model of that fold is trained on these, so that it too has
    seen nothing of the fold."""

    def in_fold(self, k: int) -> Array:
        return self.by_fold[k] if self.by_fold else self.rows.value

    def map(self, function: Callable[..., Rows], *others: Predicted) -> Predicted:
        every = (self, *others)
        folds = range(max(len(each.by_fold) for each in every))
        by_fold = (function(*(Rows(each.in_fold(k)) for each in every)).value for k in folds)
        return Predicted(function(*(each.rows for each in every)), tuple(by_fold))

    def where(self, rows: Array, otherwise: Predicted) -> Predicted:
        return self.map(lambda ours, theirs: ours * (rows * 1.0) + theirs * (1.0 - rows), otherwise)

    @staticmethod
    def known(values: Array) -> Predicted:
        """Missing values become 0, and must have no weight."""
        return Predicted(Rows(np.nan_to_num(values * 1.0)))


@dataclass(frozen=True, eq=False)
class Trained:
    """What the diagnostics need of one model: its training rows' targets and predictions."""

    recipe: Recipe
    role: str
    remarks: Sequence[Remarks]
    y: Array
    predicted: Array
    weights: Array
    units: Array
    held_out: bool


@dataclass(frozen=True, eq=False)
class Fitter:
    """One repeat of one fit. All its `Learning`s report here."""

    bound: Bound
    runtime: Runtime
    errors: bool
    repeat: int = 0
    remarks: dict[str, dict[str, None]] = field(default_factory=dict)
    """Each warning, and the models that gave it."""
    trained: dict[str, Trained] = field(default_factory=dict)
    _latest: dict[str, tuple[list[Any], list[Fitted]]] = field(default_factory=dict)

    @property
    def choice(self) -> EstimatorChoice:
        assert self.bound.analysis.learning is not None
        return self.bound.analysis.learning

    @property
    def deleting(self) -> bool:
        return self.errors and self.bound.analysis.inference.name == "jackknife"

    @property
    def follows_models(self) -> bool:
        """Whether the errors allow for the fitted models. Otherwise double robustness excuses them."""
        return self.errors and self.choice.folds == 1 and all_parametric(self.choice, self.runtime.registry)

    def folds(self, rows: Array, kind: Array) -> Array:
        """For these rows of the sample: folds that keep clusters whole, and spread each `kind` evenly."""
        together, count = self.bound.sample.together, self.choice.folds
        if count == 1:
            return np.zeros(len(rows), dtype=np.intp)
        together = None if together is None else together[rows]
        if (units := len(rows) if together is None else len(np.unique(together))) < count:
            too_few = f"{counted(units, self.bound.sample.unit_noun)} are too few for {count} folds"
            raise Undefined(too_few, "use fewer folds")
        return deal(kind, together, count, np.random.default_rng((self.bound.settings.seed, self.repeat)))

    def inputs(self, role: str, further: tuple[Node, ...]) -> tuple[ModelData, Matrix]:
        """The role's learner, on its own terms and on these variables. An allocation ratio that varies joins them."""
        bound, terms = self.bound, dict(self.bound.terms)
        added = (*((each,) for each in further), *allocation_terms(bound))

        def longer(items: tuple[Node, ...]) -> tuple[Node, ...]:
            whole = (*items, *map(Brackets, added))
            terms[whole] = tuple(dict.fromkeys((*terms[items], *added)))
            return whole

        def widened(learner: LearnerChoice) -> LearnerChoice:
            members = tuple(widened(each) if isinstance(each, LearnerChoice) else each for each in learner.members)
            return replace(learner, members=members, terms=learner.terms and Terms(longer(learner.terms.items)))

        analysis = replace(bound.analysis, covariates=longer(bound.analysis.covariates))
        learner = widened(self.choice.models[role])
        return inputs_of(learner, replace(bound, analysis=analysis, terms=terms), self.runtime.registry)[:2]

    def fitted(self, role: str, data: ModelData, jobs: Sequence[Job]) -> list[Fitted]:
        """A role's model is not fitted twice in a row to the same data, as a cohort's propensity would be."""
        given: list[Any] = [
            data.x,
            data.weights,
            data.together,
            *(each for job in jobs for each in (job.train, job.y, job.kind)),
        ]
        if role not in self._latest or not all(map(np.array_equal, given[::-1], self._latest[role][0][::-1])):
            if data.recipe.learner.parametric:
                fits = [fit_mean(data, job) for job in jobs]
            else:
                fits = list(self.runtime.workers.map(fit_mean, data, jobs, f"fitting {data.recipe.name}"))
            self._latest[role] = given, fits
        return self._latest[role][1]

    def warnings(self) -> Iterator[str]:
        for sentence, (first, *rest) in self.remarks.items():
            others = f" and {counted(len(rest), 'other')}" if rest else ""
            yield f"in {first}{others}: {sentence}"


class Learning(Equations):
    """Models and means over some `rows` of the sample, each of which is a person or a panel's unit."""

    def __init__(self, fitter: Fitter, rows: Array, fold: Array, weights: Array, quiet: Sequence[Node] = ()) -> None:
        """No remark is passed on about the columns of the variables in `quiet`."""
        sample = fitter.bound.sample
        is_clustered = sample.unit is not None and np.bincount(units := sample.unit[rows]).max() > 1
        cluster = np.unique(units, return_inverse=True)[1] if is_clustered else None
        super().__init__(weights, cluster, fitter.errors, fitter.deleting)
        self.fitter, self.choice, self.rows, self.fold, self._quiet = fitter, fitter.choice, rows, fold, quiet
        self._inputs: dict[tuple, tuple[ModelData, Matrix]] = {}
        self.clipped = np.zeros(len(rows), dtype=bool)

    def _data(self, role: str, further: tuple[Node, ...]) -> tuple[ModelData, Matrix]:
        if (role, further) not in self._inputs:
            data, matrix = self.fitter.inputs(role, further)
            x = data.x if np.array_equal(self.rows, np.arange(len(data.x))) else data.x[self.rows]
            weights = None if data.weights is None else self.weights
            together = None if data.together is None else data.together[self.rows]
            together = together if together is not None and np.bincount(together).max() > 1 else None
            self._inputs[role, further] = replace(data, x=x, x_new=(x,), weights=weights, together=together), matrix
        return self._inputs[role, further]

    def predict(
        self, role: str, what: str, target: Predicted, train: Array, further: Sequence[Node] = (), risk: bool = False
    ) -> Predicted:
        """The mean of `target`, learned where `train` is true. With `risk` it is 0 or 1, or a chance of that."""
        (data, matrix), count = self._data(role, tuple(further)), self.choice.folds
        recipe, train = data.recipe, train & (self.weights > 0)
        takes_fractions = recipe.learner.parametric and recipe.package == PRODUCT
        binary = risk and (takes_fractions or bool(np.isin(target.rows.value[train], (0, 1)).all()))
        jobs = []
        for k in range(count):
            if not len(own := np.flatnonzero(train & ((self.fold != k) | (count == 1)))):
                cure = "use fewer folds" if train.any() else "no model can stand in for rows that do not exist"
                raise Undefined(f"too few rows are left to fit {what}", cure)
            seed = zlib.crc32(repr((self.fitter.bound.settings.seed, self.fitter.repeat, k, role)).encode()) >> 1
            jobs.append(Job(what, recipe.kind_for(binary), target.in_fold(k)[own], own, None, seed))
        if recipe.learner.parametric and count == 1 and any(len(each.levels) > 2 for each in matrix.factors):
            data = replace(data, x_new=estimable(data, [jobs[0].train], [None]) or data.x_new)
        fits = self.fitter.fitted(role, data, jobs)
        by_fold = [each.predictions[0] for each in fits]
        if count > 1:
            found = Predicted(Rows(np.array(by_fold)[self.fold, np.arange(len(self.fold))]), tuple(by_fold))
        elif self.fitter.follows_models and fits[0].glm:
            found = Predicted(self.regression(fits[0].glm, data.x, data.x_new[0], train, target.rows))
        else:
            found = Predicted(Rows(by_fold[0]))
        self._heed(what, [each.remarks for each in fits], data.x, matrix)
        if self.fitter.runtime.diagnostics and matrix.names and len(self.fitter.trained) < _MOST_ASSESSED:
            seen = found.rows.value if found.rows.held_out is None else found.rows.held_out
            units = np.arange(len(train)) if self.cluster is None else self.cluster
            arrays: Any = (each[train] for each in (target.rows.value, seen, self.weights, units))
            is_held_out = count > 1 or found.rows.held_out is not None
            remarks = [each.remarks for each in fits]
            self.fitter.trained[what] = Trained(recipe, role, remarks, *arrays, held_out=is_held_out)  # type: ignore[misc]
        return found

    def chance(self, role: str, what: str, event: Array, among: Array, further: Sequence[Node] = ()) -> Rows:
        """The probability of `event`, learned from the rows in `among`."""
        if event[among].all() or not event[among].any():
            return Rows(np.full(len(event), float(event[among].all())))
        return self.predict(role, what, Predicted.known(event), among, further, risk=True).rows

    def inverse(self, chance: Rows, rows: Array) -> Rows:
        """1 / chance in those rows and 0 in the rest, with the chance held at `clip` or above."""
        least = max(self.choice.clip or 0, 1e-12)
        self.clipped |= rows & (chance.value < least)
        return (rows * 1.0) / chance.clip(least, np.inf)

    def _heed(self, what: str, remarks: Sequence[Remarks], x: Array, matrix: Matrix) -> None:
        def matters(j: int) -> bool:
            is_ours = matrix.names[j].endswith(MISSING) or matrix.terms[j][0] in self._quiet
            return not is_ours and bool(np.ptp(x[:, j]))

        for sentence, columns in dict.fromkeys(note for each in remarks for note in each.notes):
            if (names := [matrix.names[j] for j in columns if matters(j)]) or not columns:
                self.fitter.remarks.setdefault(sentence.replace("{columns}", listing(names)), {})[what] = None
