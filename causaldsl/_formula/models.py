"""Running a plugin's learner: building it, seeding it, fitting it, and checking what it gives back."""

from __future__ import annotations

import copy
import functools
import random
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from causaldsl._base.errors import AnalysisError, CausalDSLError
from causaldsl._model.declarations import Learner, parameters_of
from causaldsl._numerics.arrays import Array
from causaldsl._parallel.tasks import one_thread
from causaldsl._plugins import nesting
from causaldsl._plugins.registry import PRODUCT


@dataclass(frozen=True, eq=False)
class Recipe:
    """All that is needed to build a learner, in any process."""

    name: str
    package: str
    learner: Learner
    options: Mapping[str, Any]
    members: Mapping[str, tuple[Recipe, tuple[int, ...]]] = field(default_factory=dict)
    """An ensemble's members by label, each with the columns that it sees."""

    def kind_for(self, binary: bool) -> str:
        """The factory that models a mean."""
        if self.learner.classifier and binary:
            return "classifier"
        if self.learner.regressor is None:
            raise AnalysisError(
                f"`{self.name}` can only classify, and this target is not 0/1", help="choose another learner"
            )
        return "regressor"

    def build(self, kind: str, seed: int) -> Any:
        factory = getattr(self.learner, kind)
        options = dict(self.options)
        if self.learner.options is None:
            accepted = parameters_of(factory)
            options = {key: value for key, value in options.items() if key in accepted}
        if self.learner.inputs == "learners":
            options["members"] = {
                label: functools.partial(_Member, recipe, columns, kind == "classifier", seed)
                for label, (recipe, columns) in self.members.items()
            }
        model = nesting.completed(factory(**options))
        _seed(model, seed)
        return model


def _seed(model: Any, seed: int) -> None:
    if hasattr(model, "get_params") and hasattr(model, "set_params"):
        unset = [key for key, value in model.get_params().items() if key.endswith("random_state") and value is None]
        model.set_params(**dict.fromkeys(unset, seed))
    if getattr(model, "random_state", 0) is None:
        model.random_state = seed
    for stack in filter(nesting.is_stack, nesting.every_model(model)):
        if getattr(stack.cv, "random_state", 0) is None:
            # A stack would seed such a splitter from the system, and not from the global generator.
            stack.cv = copy.copy(stack.cv)
            stack.cv.random_state = seed


def fit_model(model: Any, x: Array, y: Array, weights: Array | None, together: Array | None) -> Any:
    extra = {} if weights is None else {"sample_weight": weights}
    if together is not None and "groups" in parameters_of(model.fit):
        extra["groups"] = together
    has_folds = any(map(nesting.cross_validates, nesting.every_model(model)))
    if not (has_folds or nesting.delegates(model)):
        model.fit(x, y, **extra)
        return model
    from joblib import parallel_config

    from causaldsl._formula.routing import fit_nested

    # In processes of its own, a model would escape the seeded global generators.
    with parallel_config(backend="sequential"):
        if weights is None and (together is None or not has_folds):
            model.fit(x, y, **extra)
        else:
            fit_nested(model, x, y, weights, together)
    return model


def predict_mean(model: Any, kind: str, x: Array, targets: tuple[int, ...] = ()) -> Array:
    """The model's predictions, checked. `targets` is (K,) where there are K columns of them."""
    if kind == "classifier":
        both = np.asarray(model.predict_proba(x), dtype=float)
        if both.shape != (len(x), 2):
            raise ValueError(f"predict_proba gave shape {both.shape}, not {(len(x), 2)}")
        if not (both.min() >= 0 and both.max() <= 1 and np.abs(both[:, 0] + both[:, 1] - 1).max() < 1e-4):
            raise ValueError(
                "predict_proba gave values that are not probabilities: finite, from 0 to 1, and summing to 1"
            )
        return both[:, 1]
    values = np.asarray(model.predict(x), dtype=float)
    if values.shape not in ((len(x), *targets), (len(x), *targets, 1)):
        raise ValueError(f"predict gave shape {values.shape}, not {(len(x), *targets)}")
    if not np.isfinite(values).all():
        raise ValueError("predict gave values that are not finite")
    return values.reshape(len(x), *targets)


class _Member:
    """A member of an ensemble, which sees only its own columns."""

    def __init__(self, recipe: Recipe, columns: tuple[int, ...], binary: bool, seed: int) -> None:
        self._kind, self._columns, self._name = recipe.kind_for(binary), list(columns), recipe.name
        self._model = recipe.build(self._kind, seed)
        self._constant: float | None = None

    def fit(self, x: Array, y: Array, sample_weight: Array | None = None, groups: Array | None = None) -> _Member:
        self._constant = None if np.ptp(y) else float(y[0])
        if self._constant is None:
            with self._named():
                fit_model(self._model, x[:, self._columns], y, sample_weight, groups)
        return self

    def predict(self, x: Array) -> Array:
        if self._constant is not None:
            return np.full(len(x), self._constant)
        with self._named():
            return predict_mean(self._model, self._kind, x[:, self._columns])

    @property
    def notes_(self) -> list[tuple[str, tuple[int, ...]]]:
        notes = getattr(self._model, "notes_", ())
        return [(sentence, tuple(self._columns[j] for j in columns)) for sentence, columns in notes]

    def predict_proba(self, x: Array) -> Array:
        chance = np.clip(self.predict(x), 0, 1)
        return np.column_stack([1 - chance, chance])

    @contextmanager
    def _named(self) -> Iterator[None]:
        try:
            yield
        except MemoryError:
            raise
        except Exception as error:
            raise RuntimeError(f"in its member `{self._name}`, {type(error).__name__}: {error}") from error


@dataclass(frozen=True)
class Remarks:
    """What a fitted model has to say: (sentence, column numbers) notes, and report rows."""

    notes: tuple[tuple[str, tuple[int, ...]], ...] = ()
    report: tuple[Mapping[str, Any], ...] = ()

    @staticmethod
    def of(model: Any, caught: list[str]) -> Remarks:
        notes = [(str(text), tuple(columns)) for text, columns in getattr(model, "notes_", ())]
        return Remarks((*notes, *((text, ()) for text in caught)), tuple(getattr(model, "report_", ())))


@contextmanager
def blamed(kind: str, name: str, package: str, what: str) -> Iterator[None]:
    """Turn a plugin's exception into an error that names it."""
    try:
        yield
    except MemoryError:
        raise
    except CausalDSLError as error:
        raise AnalysisError(error.problems) from error
    except (Exception, SystemExit) as error:
        cause = (
            str(error) if isinstance(error, ValueError) and package == PRODUCT else f"{type(error).__name__}: {error}"
        )
        raise AnalysisError(f"the {kind} `{name}` (from {package}) failed on {what}: {cause}") from error


@contextmanager
def running(recipe: Recipe, what: str, seed: int) -> Iterator[list[str]]:
    """Run a learner so that it gives the same in any process. Yields the list that its warnings go to."""
    caught: list[str] = []
    with blamed("learner", recipe.name, recipe.package, what):
        if recipe.learner.parametric:
            yield caught
            return
        states = np.random.get_state(), random.getstate()
        np.random.seed(seed)
        random.seed(seed)
        try:
            with warnings.catch_warnings(record=True) as raised:
                warnings.simplefilter("always")
                yield caught
            caught += {str(each.message).strip().partition("\n")[0]: None for each in raised}
        finally:
            np.random.set_state(states[0])
            random.setstate(states[1])


@dataclass(frozen=True, eq=False)
class ModelData:
    """The arrays that a batch of jobs shares. They travel to a worker once."""

    recipe: Recipe
    x: Array
    x_new: tuple[Array, ...]
    """The matrices to predict for: `x`, or for a pooled model `x` with everyone in each arm."""
    weights: Array | None
    together: Array | None


@dataclass(frozen=True, eq=False)
class Job:
    """One model to fit. `y` covers the `train` rows, with a column for each target if there are several."""

    what: str
    kind: str
    y: Array
    train: Array
    test: Array | None
    """None is every row."""
    seed: int


@dataclass(frozen=True, eq=False)
class Fitted:
    predictions: tuple[Array, ...]
    """For the test rows of each matrix in `x_new`."""
    glm: Any = None
    remarks: Remarks = Remarks()

    def of_column(self, j: int) -> Fitted:
        """One target of several that were fitted together."""
        return Fitted(tuple(each[:, j] for each in self.predictions), self.glm and self.glm[j], self.remarks)


def rows_of(x: Array, rows: Array | None, private: bool = False) -> Array:
    """Those rows of x, as a copy if `private`."""
    if rows is None or len(rows) == len(x):
        return x.copy() if private else x
    return x.take(rows, axis=0)


def train_model(data: ModelData, job: Job) -> Any:
    private = not data.recipe.learner.parametric
    weights, together = (None if each is None else each[job.train] for each in (data.weights, data.together))
    model = data.recipe.build(job.kind, job.seed)
    with one_thread(private):
        return fit_model(
            model, rows_of(data.x, job.train, private), job.y.copy() if private else job.y, weights, together
        )


def fit_mean(data: ModelData, job: Job) -> Fitted:
    """Fit one model of a mean and predict its test rows. A constant target needs no learner."""
    learner = data.recipe.learner
    size = len(data.x) if job.test is None else len(job.test)
    if job.y.ndim == 1 and learner.inputs != "column" and job.y.min() == job.y.max():
        return Fitted((np.full(size, job.y[0]),) * len(data.x_new))
    with running(data.recipe, job.what, job.seed) as caught:
        model = train_model(data, job)
        with one_thread(not learner.parametric):
            matrices = (rows_of(x, job.test, not learner.parametric) for x in data.x_new)
            predictions = tuple(predict_mean(model, job.kind, x, job.y.shape[1:]) for x in matrices)
        glm = model.glm_ if learner.parametric and learner.inputs != "column" else None
        if job.kind == "classifier" and glm and glm.family.name in ("linear", "poisson"):
            # These may leave [0, 1], and their standard errors are those of the values that do.
            predictions = tuple(glm.predict(rows_of(x, job.test)) for x in data.x_new)
    return Fitted(predictions, glm, Remarks.of(model, caught))


def on_own_rows(data: ModelData) -> ModelData:
    """The same data, predicting for each row as it was observed."""
    return replace(data, x_new=(data.x,))
