"""Cross-fitting one learner on one set of training rows. Each distinct fit is made once for the whole plan."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from causaldsl._base.corrections import Correction
from causaldsl._base.errors import AnalysisError, listing
from causaldsl._bind.bound import Bound
from causaldsl._bind.matrices import Matrix
from causaldsl._formula.averaging import Tracking
from causaldsl._formula.deletion import FoldPart, Geometry, GlmDeletion, GlmSource
from causaldsl._formula.folded import FoldedFit, FoldedSource, SortedRows, TrainingSet
from causaldsl._formula.folds import deal
from causaldsl._formula.inputs import estimable, inputs_of
from causaldsl._formula.models import Fitted, Job, ModelData, Remarks, fit_mean, on_own_rows, rows_of
from causaldsl._language.choices import LearnerChoice
from causaldsl._model.quantity import Rows
from causaldsl._numerics.arrays import Array, is_sparse
from causaldsl._numerics.glm import GlmFit
from causaldsl._parallel.workers import Workers
from causaldsl._plugins.registry import PRODUCT, Registry

_INNER_FOLDS = 3
_SATURATED = 1e-6
_BATCH_CELLS = 1 << 22
_MOST_ASSESSED = 50


@dataclass(frozen=True, eq=False)
class Findings:
    """What the fits have to say."""

    warnings: dict[str, dict[str, None]] = field(default_factory=dict)
    """Each warning, and the models that gave it."""
    reports: dict[str, Sequence[Remarks]] = field(default_factory=dict)
    tried: dict[str, Tried] = field(default_factory=dict)
    """The models, for the diagnostics. Of the parametric ones, only the first `_MOST_ASSESSED`."""
    corrections: dict[Correction, str | None] = field(default_factory=dict)
    """Each with its note for the reader, if it needs one."""


@dataclass(frozen=True, eq=False)
class Fitting:
    """What all the fits of one repeat of one analysis share."""

    bound: Bound
    registry: Registry
    workers: Workers
    tracking: Tracking
    fold: Array
    repeat: int
    findings: Findings = field(default_factory=Findings)

    @cached_property
    def tests(self) -> list[Array | None]:
        count = int(self.fold.max()) + 1
        return [None] if count == 1 else [np.flatnonzero(self.fold == k) for k in range(count)]

    @cached_property
    def key(self) -> Hashable:
        return self.repeat, self.fold.astype(np.int16).tobytes()

    def note(self, sentence: str, what: str) -> None:
        self.findings.warnings.setdefault(sentence, {})[what] = None


@dataclass(frozen=True, eq=False)
class Target:
    """Something to predict. `key` identifies it; `values(k)` gives it for the training rows of fold k."""

    key: Hashable
    what: str
    values: Callable[[int], Array]
    binary: bool = False
    whole: Array | None = None
    """Its value in every row, where that is the same in every fold."""
    shown: Array | None = None
    """The rows of any arm in which it is seen, where the other arms may help to choose a model's terms."""


@dataclass(frozen=True, eq=False)
class CrossFitted:
    predictions: tuple[Array, ...]
    """For all rows: one array, or for a pooled model one for each arm."""
    glms: tuple
    remarks: tuple[Remarks, ...]
    folded: FoldedFit | None = None


@dataclass(frozen=True, eq=False)
class Tried:
    """A fitted model, kept so that it can be assessed. A model of hazards has only its remarks."""

    model: CrossFit
    remarks: Sequence[Remarks]
    target: Target | None = None
    fit: CrossFitted | None = None
    without_own_row: dict[int, Array] = field(default_factory=dict)
    """Leave-one-out predictions, by the place of the arm that they are for."""


class _FitFrame:
    """Stands for a model's columns, training rows and folds."""


@dataclass(frozen=True, eq=False)
class _Estimable:
    x_new: tuple[Array, ...] | None


@dataclass(frozen=True, eq=False)
class _Residuals:
    by_fold: list[Array]


@dataclass(frozen=True, eq=False)
class _Split:
    whole: Array
    """Held so that its id, which may be the key, is not used again."""
    by_fold: list[Array]


class CrossFit:
    """A learner, its columns and its training rows."""

    def __init__(self, fitting: Fitting, choice: LearnerChoice, rows: Array, stream: str, shared: bool = False) -> None:
        """With `shared`, it is one model of all the arms, with the columns that `Bound.sharing` gives it."""
        self.fitting, self.sample, self.stream = fitting, fitting.bound.sample, stream
        self.shared, self.pooled = shared, shared or bool(choice.pooled)
        self.data, self.matrix, lists = inputs_of(choice, fitting.bound, fitting.registry, shared)
        self.parametric = self.data.recipe.learner.parametric
        self.training_rows = rows
        sharing = fitting.bound.sharing
        large = tuple(sharing.large.items()) if shared and sharing else ()
        frame = lists, self.matrix.names, large, np.packbits(rows).tobytes(), fitting.key
        # A token stands for each long key, which would be slow to hash at every look-up.
        self._frame = self.sample.cache.fetch(_FitFrame, frame, _FitFrame)
        self.key, self._fits = (str(choice), self._frame), self.sample.cache.shelf(CrossFitted)
        if self.parametric and any(len(factor.levels) > 2 for factor in self.matrix.factors):
            found = self.sample.cache.fetch(
                _Estimable, self._frame, lambda: _Estimable(estimable(self.data, self.trains, fitting.tests))
            )
            if found.x_new is not None:
                self.data = replace(self.data, x_new=found.x_new)
                fitting.findings.corrections.setdefault(Correction.SPARSE_FACTOR)

    @property
    def takes_fractions(self) -> bool:
        """Whether its classifier can be fitted to probabilities, as well as to 0 and 1."""
        recipe = self.data.recipe
        return self.parametric and recipe.learner.inputs == "covariates" and recipe.package == PRODUCT

    @cached_property
    def trains(self) -> list[Array]:
        """Each fold's training rows."""
        if self.fitting.tests[0] is None:
            return [np.flatnonzero(self.training_rows)]
        return [np.flatnonzero(self.training_rows & (self.fitting.fold != k)) for k in range(len(self.fitting.tests))]

    def place_of(self, arm: int) -> int:
        """Which of the predictions, and of the matrices `x_new`, is for everyone in this arm."""
        return arm if self.pooled else 0

    def target(
        self, key: Hashable, what: str, values: Array, binary: bool = False, shown: Array | None = None
    ) -> Target:
        """A target that is the same in every fold."""
        return Target(key, what, lambda k: values[self.trains[k]], binary, values, shown)

    def job(self, what: str, kind: str, y: Array, k: int) -> Job:
        if not len(self.trains[k]):
            raise AnalysisError(f"too few rows are left to fit {what}", help="use fewer folds")
        where = what if len(self.trains) == 1 else f"{what}, fold {k + 1} of {len(self.trains)}"
        seed = zlib.crc32(repr((self.fitting.bound.settings.seed, self.fitting.repeat, k, self.stream)).encode()) >> 1
        return Job(where, kind, y, self.trains[k], self.fitting.tests[k], seed)

    def _job_of(self, target: Target, kind: str, k: int) -> Job:
        job = self.job(target.what, kind, target.values(k), k)
        if self.parametric or target.shown is None or target.whole is None:
            return job
        rows = np.flatnonzero(target.shown & ~self.training_rows & ((self.fitting.fold != k) | (job.test is None)))
        return replace(job, other_arms=(rows, target.whole[rows], self.sample.arm[rows])) if len(rows) else job

    def _run(self, data: ModelData, jobs: Sequence[Job]) -> list[Fitted]:
        if self.parametric:
            return [fit_mean(data, job) for job in jobs]
        return list(self.fitting.workers.map(fit_mean, data, jobs, f"fitting {data.recipe.name}"))

    def prepare(self, targets: Sequence[Target]) -> None:
        """Fit those not yet fitted: with one factorisation where the learner allows, and otherwise in parallel."""
        recipe, folds = self.data.recipe, range(len(self.trains))
        wanted = list({each.key: each for each in targets if (self.key, each.key) not in self._fits}.values())
        kinds = {each: recipe.kind_for(each.binary) for each in wanted}
        size = max(2, _BATCH_CELLS // len(self.sample))
        self._fit_folded(wanted, size)
        wanted = [each for each in wanted if (self.key, each.key) not in self._fits]
        shared = [each for each in wanted if kinds[each] == "regressor" and recipe.learner.multi_output]
        for start in range(0, len(shared) - 1, size):
            self._fit_together(shared[start : start + size])
        alone = [each for each in wanted if (self.key, each.key) not in self._fits]
        fits = self._run(self.data, [self._job_of(each, kinds[each], k) for each in alone for k in folds])
        for j, each in enumerate(alone):
            self._store(each, fits[j * len(folds) : (j + 1) * len(folds)])

    def _fit_folded(self, targets: Sequence[Target], size: int) -> None:
        """Fit all the folds at once, for the targets whose models are plain linear or logistic ones."""
        x, recipe = self.data.x, self.data.recipe
        if len(self.fitting.tests) == 1 or self.data.x_new[0] is not x or is_sparse(x) or not self.training_rows.any():
            return
        for name in ("linear", "logistic"):
            own = [(e.key, e.whole) for e in targets if e.whole is not None and recipe.family_for(e.binary) == name]
            for start in range(0, len(own), size):
                keys, values = zip(*own[start : start + size], strict=True)
                for key, fit in zip(keys, self._training.fit(name, values), strict=True):
                    if fit is not None:
                        remarks = (Remarks(),) * len(self.fitting.tests)
                        self._fits[self.key, key] = CrossFitted((fit.predictions,), fit.glms, remarks, fit)

    @property
    def _training(self) -> TrainingSet:
        x, fitting, cache = self.data.x, self.fitting, self.sample.cache
        whole = cache.fetch(SortedRows, (id(x), fitting.key), lambda: SortedRows(x, self.sample.arm, fitting.fold))
        return cache.fetch(TrainingSet, self._frame, lambda: TrainingSet(whole, self.training_rows, self.data.weights))

    def _fit_together(self, targets: Sequence[Target]) -> None:
        what, fits = f"{targets[0].what} and {len(targets) - 1} more", []
        for k in range(len(self.trains)):
            columns = np.array([each.values(k) for each in targets]).T
            fits += self._run(self.data, [self.job(what, "regressor", columns, k)])
        for j, target in enumerate(targets):
            self._store(target, [fit.of_column(j) for fit in fits])

    def _store(self, target: Target, fits: Sequence[Fitted]) -> None:
        predictions = tuple(self.gathered([fit.predictions[j] for fit in fits]) for j in range(len(self.data.x_new)))
        self._fits[self.key, target.key] = CrossFitted(
            predictions, tuple(f.glm for f in fits), tuple(f.remarks for f in fits)
        )

    def gathered(self, parts: Sequence[Array]) -> Array:
        """Each fold's values for its test rows, as one array."""
        if len(parts) == 1:
            return np.ascontiguousarray(parts[0])
        whole = np.empty(len(self.sample))
        for test, part in zip(self.fitting.tests, parts, strict=True):
            whole[test] = part
        return whole

    def fit(self, target: Target) -> CrossFitted:
        if (self.key, target.key) not in self._fits:
            self.prepare([target])
        fit = self._fits[self.key, target.key]
        self.heed(target.what, fit.remarks, target, fit)
        return fit

    def heed(
        self, what: str, remarks: Sequence[Remarks], target: Target | None = None, fit: CrossFitted | None = None
    ) -> None:
        """Pass on what the models of each fold said, and name the levels that they never saw."""
        tried = self.fitting.findings.tried
        if self.matrix.names and (not self.parametric or (target and len(tried) < _MOST_ASSESSED)):
            tried.setdefault(what, Tried(self, remarks, target, fit))
        for sentence in self._unseen_levels:
            self.fitting.note(sentence, what)
        for sentence, columns in (note for each in remarks for note in each.notes):
            written = [j for j in columns if not self.fitting.bound.added(self.matrix.terms[j])]
            if written or not columns:
                self.fitting.note(sentence.replace("{columns}", listing(self.matrix.names[j] for j in written)), what)
        for correction in (correction for each in remarks for correction in each.corrections):
            self.fitting.findings.corrections.setdefault(correction)
        if any(each.report for each in remarks):
            self.fitting.findings.reports[what] = remarks

    @cached_property
    def _unseen_levels(self) -> list[str]:
        return [] if self.fitting.tracking is Tracking.VALUES else list(_unseen_levels(self.matrix, self.trains))

    def rows(self, target: Target, arm: int) -> Rows:
        """The predictions for everyone in `arm`, with their dependence on the data if that is followed."""
        fit = self.fit(target)
        value = fit.predictions[self.place_of(arm)]
        if fit.folded and self.fitting.tracking.follows_models and self.sample.unit is None:
            return Rows(value, {FoldedSource(fit.folded, self.fitting.tracking is Tracking.JACKKNIFE): 1.0})
        parts = [part for part in self.parts(fit, target, arm) if part]
        if not parts:
            return Rows(value)
        held_out = None
        if self.fitting.tracking is Tracking.JACKKNIFE and parts[0].test is None:
            glm, x = parts[0].deletion.glm, parts[0].x
            eta = value if glm.family.name == "linear" else glm.linear_predictor(x)
            held_out = glm.family.mean(eta - parts[0].deletion.own_change(x))
            if (tried := self.fitting.findings.tried.get(target.what)) and tried.fit is fit:
                tried.without_own_row[self.place_of(arm)] = held_out
        return Rows(value, {GlmSource(parts): 1.0}, held_out)

    def parts(self, fit: CrossFitted, target: Target, arm: int) -> list[FoldPart | None]:
        """Each fold's model as something that can be differentiated, where it is followed and is not a constant."""
        if not self.fitting.tracking.follows_models:
            return [None] * len(self.trains)
        return [None if glm is None else self._part(fit, target, arm, k) for k, glm in enumerate(fit.glms)]

    def _part(self, fit: CrossFitted, target: Target, arm: int, k: int) -> FoldPart | None:
        glm, train, test, weights = fit.glms[k], self.trains[k], self.fitting.tests[k], self.sample.weights
        x_new, leverage = self.data.x_new[self.place_of(arm)], self.fitting.tracking is Tracking.JACKKNIFE

        def weighted(values: Array) -> Array:
            return values if weights is None else values * weights[train]

        def residuals() -> Array:
            is_known = test is None and x_new is self.data.x
            fitted = fit.predictions[0] if is_known else glm.linear_predictor(self.data.x)
            return weighted(target.values(k) - fitted[train])

        if glm.family.name == "linear":
            geometry = self.sample.cache.fetch(
                Geometry,
                (k, self._frame),
                lambda: self._geometry(glm, train, weighted(np.broadcast_to(1.0, len(train)))),
            )
            if test is None:
                self._warn_of_lone_units(geometry, x_new, target.what)
            return FoldPart(GlmDeletion(glm, geometry, residuals, leverage), test, self._by_fold(arm)[k], 1.0)
        every_eta = glm.linear_predictor(self.data.x)
        eta, new = every_eta[train], rows_of(every_eta if x_new is self.data.x else glm.linear_predictor(x_new), test)
        score, information = glm.family.working(target.values(k), eta, glm.family.mean(eta))
        slope = glm.family.slope(new, glm.family.mean(new))
        if not glm.converged:
            # Rows predicted perfectly hold no information. What rounding leaves of it would be inverted.
            if not (informative := information > _SATURATED).any():
                return None
            score, information, slope = score * informative, information * informative, slope * (slope > _SATURATED)
        geometry = self.sample.cache.fetch(
            Geometry, (k, (self.key, target.key)), lambda: self._geometry(glm, train, weighted(information))
        )
        return FoldPart(
            GlmDeletion(glm, geometry, lambda: weighted(score), leverage), test, self._by_fold(arm)[k], slope
        )

    def _geometry(self, glm: GlmFit, train: Array, information: Array) -> Geometry:
        """Our own fit may have already inverted the information. A plugin may have chosen other weights."""
        if glm._root is not None and self.data.recipe.package == PRODUCT:
            return Geometry(self.sample, self.data.x, train, information, glm.centre, glm._root)
        return Geometry.of(self.sample, self.data.x, train, information, glm.redundant)

    def _by_fold(self, arm: int) -> list[Array]:
        """The rows that each fold predicts. Where they are the covariates as given, all the models share one copy."""
        x, tests = self.data.x_new[self.place_of(arm)], self.fitting.tests
        key = (id(x), self.fitting.key) if x is self.data.x else (self._frame, self.pooled, self.place_of(arm))
        return self.sample.cache.fetch(_Split, key, lambda: _Split(x, [rows_of(x, test) for test in tests])).by_fold

    def _warn_of_lone_units(self, geometry: Geometry, x_new: Array, what: str) -> None:
        if self.fitting.tracking is not Tracking.JACKKNIFE or not len(units := geometry.unseen_errors(x_new)):
            return
        rows = np.sort(self.sample.data_rows[np.isin(self.sample.by_row(np.arange(self.sample.units)), units)])
        self.fitting.note(
            f"data row {rows[0] + 1:,} alone determines a coefficient (leverage 1), so its error is not seen and the "
            "intervals may be too narrow; use fewer terms",
            what,
        )

    def _in_sample(self, fit: CrossFitted, k: int) -> Array:
        """A parametric model's predictions for fold k's training rows. A constant target has no model."""
        train = self.trains[k]
        if (len(self.trains) == 1 and not self.pooled) or self.data.recipe.learner.inputs == "column":
            return fit.predictions[0][train]
        if fit.glms[k] is None:
            test = self.fitting.tests[k]
            return np.full(len(train), fit.predictions[0][0 if test is None else test[0]])
        return fit.glms[k].predict(self.data.x)[train]

    def residuals(self, target: Target) -> list[Array]:
        """Each fold's residuals on its training rows. A flexible learner's come from folds within those rows."""
        fit, folds = self.fit(target), range(len(self.trains))
        if self.parametric:
            return [target.values(k) - self._in_sample(fit, k) for k in folds]
        key = self.key, target.key
        return self.sample.cache.fetch(_Residuals, key, lambda: _Residuals(self._out_of_fold(target))).by_fold

    def _out_of_fold(self, target: Target) -> list[Array]:
        jobs, places = [], []
        residuals = [target.values(k).astype(float) for k in range(len(self.trains))]
        for k, y in enumerate(residuals):
            job = self.job(f"the residuals of {target.what}", self.data.recipe.kind_for(target.binary), y, k)
            together = None if self.sample.together is None else self.sample.together[job.train]
            inner = deal(np.zeros(len(y), dtype=np.intp), together, _INNER_FOLDS, np.random.default_rng(job.seed))
            if not inner.any():
                raise AnalysisError(
                    f"too few {self.sample.unit_noun}s are left to fit {job.what}", help="use fewer folds"
                )
            for held in (inner == j for j in range(inner.max() + 1)):
                jobs.append(replace(job, y=y[~held], train=job.train[~held], test=job.train[held]))
                places.append((k, held))
        for (k, held), fitted in zip(places, self._run(on_own_rows(self.data), jobs), strict=True):
            residuals[k][held] -= fitted.predictions[0]
        return residuals


def _unseen_levels(matrix: Matrix, trains: Sequence[Array]) -> Iterator[str]:
    for factor in matrix.factors:
        size = len(factor.levels)
        counts = np.array([np.bincount(factor.codes[train], minlength=size) for train in trains])
        where = "the training rows" if len(trains) == 1 else "a training fold"
        if unseen := [f"{factor.name}={factor.levels[j]}" for j in np.flatnonzero(counts.min(axis=0) == 0)]:
            yield f"{listing(unseen)} never occurs in {where}, so its predictions are extrapolated; merge rare levels"
