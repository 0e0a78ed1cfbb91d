"""Running a plugin's learner: building it, seeding it, fitting it, and checking what it gives back."""

from __future__ import annotations

import copy
import functools
import inspect
import random
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from causaldsl._base.corrections import Correction
from causaldsl._base.errors import AnalysisError, CausalDSLError
from causaldsl._formula.folds import deal, is_binary
from causaldsl._formula.named_columns import Layout
from causaldsl._model.declarations import Learner, parameters_of
from causaldsl._model.other_arms import OtherArms
from causaldsl._numerics.arrays import Array
from causaldsl._parallel.tasks import one_thread
from causaldsl._plugins import nesting
from causaldsl._plugins.conventions import default_validation, gist, options_for, quieten, validation_arguments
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
    layout: Layout | None = None
    """For a learner that takes a frame, how its columns become one."""

    def given(self, x: Array) -> Any:
        """X as the model takes it."""
        return x if self.layout is None else self.layout.frame(x)

    def kind_for(self, binary: bool) -> str:
        """The factory that models a mean."""
        if self.learner.classifier and binary:
            return "classifier"
        if self.learner.regressor is None:
            raise AnalysisError(
                f"`{self.name}` can only classify, and this target is not 0/1", help="choose another learner"
            )
        return "regressor"

    def family_for(self, binary: bool) -> str | None:
        """The family, if the model is nothing but a generalised linear one on its columns."""
        return self.learner._family and self.learner._family(binary, **self.options)

    def build(self, kind: str, seed: int) -> Any:
        factory = getattr(self.learner, kind)
        options = dict(self.options)
        if self.learner.options is None:
            options = options_for(factory, self.learner._factories, options)
        if self.learner._has_members:
            options["members"] = {
                label: functools.partial(_Member, recipe, columns, kind == "classifier", seed)
                for label, (recipe, columns) in self.members.items()
            }
        model = nesting.completed(factory(**options))
        _seed(model, seed)
        quieten(model)
        return model

    def fit(self, model: Any, x: Array, y: Array, seed: int, extra: Extra) -> Any:
        """Fit the model that was built, with any rows for early stopping held out."""
        more: dict[str, Any] = {}
        if share := self.learner.validation or default_validation(model):
            kind = y.astype(np.intp) if y.ndim == 1 and is_binary(y) else np.zeros(len(y), dtype=np.intp)
            held = deal(kind, extra.groups, max(2, round(1 / share)), np.random.default_rng(seed)) == 0
            if held.all():
                raise ValueError("early stopping needs two or more clusters")
            more = validation_arguments(model, self.given(x[held]), y[held], extra.of(held).weights)
            x, y, extra = x[~held], y[~held], extra.of(~held)
        if extra.other_arms is not None and self.layout is None and _takes(model, "other_arms"):
            more["other_arms"] = extra.other_arms
        return fit_model(model, self.given(x), y, extra.weights, extra.groups, **more)


@dataclass(frozen=True, eq=False)
class Extra:
    """What a model may be given beside X and y."""

    weights: Array | None = None
    groups: Array | None = None
    other_arms: OtherArms | None = None

    def of(self, rows: Array) -> Extra:
        weights, groups = (None if each is None else each[rows] for each in (self.weights, self.groups))
        return Extra(weights, groups, self.other_arms)


def _takes(model: Any, keyword: str) -> bool:
    method = getattr(model.fit, "__func__", None)
    return keyword in (_parameters_of_method(method) if inspect.isfunction(method) else parameters_of(model.fit))


_parameters_of_method = functools.lru_cache(maxsize=256)(parameters_of)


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


def fit_model(model: Any, x: Any, y: Array, weights: Array | None, together: Array | None, **extra: Any) -> Any:
    if weights is not None:
        extra["sample_weight"] = weights
    if together is not None and _takes(model, "groups"):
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
    if nesting.cross_validates(model) and not np.isfinite(getattr(model, "best_score_", 0.0)).all():
        raise ValueError(f"{type(model).__name__} could score none of its candidates, so its choice means nothing")
    return model


def predict_mean(model: Any, kind: str, x: Any, targets: tuple[int, ...] = ()) -> Array:
    """The model's predictions, checked. `targets` is (K,) where there are K columns of them."""
    if kind == "classifier":
        both = np.asarray(model.predict_proba(x), dtype=float)
        if both.shape == (len(x),):
            both = np.column_stack([1 - both, both])
        elif _lists_one_first(model):
            both = both[..., ::-1]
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


def _lists_one_first(model: Any) -> bool:
    """Whether a classifier's `classes_`, which order its probabilities, are (1, 0)."""
    classes = getattr(model, "classes_", None)
    if classes is None:
        return False
    order = np.asarray(classes).astype(float).tolist()
    if order not in ([0, 1], [1, 0]):
        raise ValueError(f"its `classes_` are {order}, though it was fitted to 0 and 1")
    return order == [1, 0]


class _Member:
    """A member of an ensemble, which sees only its own columns."""

    def __init__(self, recipe: Recipe, columns: tuple[int, ...], binary: bool, seed: int) -> None:
        self._kind, self._columns, self._recipe, self._seed = recipe.kind_for(binary), list(columns), recipe, seed
        self._model = recipe.build(self._kind, seed)
        self._constant: float | None = None

    def fit(
        self,
        x: Array,
        y: Array,
        sample_weight: Array | None = None,
        groups: Array | None = None,
        other_arms: OtherArms | None = None,
    ) -> _Member:
        self._constant = None if np.ptp(y) else float(y[0])
        if self._constant is None:
            extra = Extra(sample_weight, groups, other_arms and other_arms.with_columns(self._columns))
            with self._named():
                self._recipe.fit(self._model, x[:, self._columns], y, self._seed, extra)
        return self

    def predict(self, x: Array) -> Array:
        if self._constant is not None:
            return np.full(len(x), self._constant)
        with self._named():
            return predict_mean(self._model, self._kind, self._recipe.given(x[:, self._columns]))

    @property
    def notes_(self) -> list[tuple[str, tuple[int, ...]]]:
        notes = getattr(self._model, "notes_", ())
        return [(sentence, tuple(self._columns[j] for j in columns)) for sentence, columns in notes]

    @property
    def chosen_(self) -> dict[str, Any]:
        return _chosen(self._model)

    @property
    def report_(self) -> list[Mapping[str, Any]]:
        return list(getattr(self._model, "report_", ()))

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
            raise RuntimeError(f"in its member `{self._recipe.name}`, {type(error).__name__}: {error}") from error


def _chosen(model: Any) -> dict[str, Any]:
    """The options that a model chose for itself, as numbers or text. In a search they are `best_params_`."""
    chosen = getattr(model, "chosen_", None) or getattr(model, "best_params_", None)
    if not isinstance(chosen, Mapping):
        return {}
    plain = {str(key): value.item() if isinstance(value, np.generic) else value for key, value in chosen.items()}
    return {
        key: value if isinstance(value, int | float) and np.isfinite(value) else str(value)
        for key, value in plain.items()
    }


@dataclass(frozen=True)
class Remarks:
    """What a fitted model has to say: (sentence, column numbers) notes, report rows, and the options that it chose."""

    notes: tuple[tuple[str, tuple[int, ...]], ...] = ()
    report: tuple[Mapping[str, Any], ...] = ()
    chosen: Mapping[str, Any] = field(default_factory=dict)
    corrections: tuple[Correction, ...] = ()

    @staticmethod
    def of(model: Any, caught: list[str]) -> Remarks:
        notes = [(str(text), tuple(columns)) for text, columns in getattr(model, "notes_", ())]
        notes += ((text, ()) for text in caught)
        return Remarks(tuple(notes), tuple(getattr(model, "report_", ())), _chosen(model))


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
            caught += {gist(each.message): None for each in raised}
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
    other_arms: tuple[Array, Array, Array] | None = None
    """For an outcome model of one arm, the training rows of the others, their outcomes and their arms."""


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
    whole = Extra(data.weights, data.together)
    if job.other_arms is not None:
        rows, y, arm = job.other_arms
        theirs = whole.of(rows)
        whole = replace(whole, other_arms=OtherArms(data.x[rows], y, arm, theirs.weights, theirs.groups))
    model = data.recipe.build(job.kind, job.seed)
    with one_thread(private):
        x, y = rows_of(data.x, job.train, private), job.y.copy() if private else job.y
        return data.recipe.fit(model, x, y, job.seed, whole.of(job.train))


def fit_mean(data: ModelData, job: Job) -> Fitted:
    """Fit one model of a mean and predict its test rows. A constant target needs no learner."""
    learner = data.recipe.learner
    size = len(data.x) if job.test is None else len(job.test)
    if job.y.ndim == 1 and learner.inputs != "column" and job.y.min() == job.y.max():
        return Fitted((np.full(size, job.y[0]),) * len(data.x_new))
    with running(data.recipe, job.what, job.seed) as caught:
        model = train_model(data, job)
        with one_thread(not learner.parametric):
            matrices = (data.recipe.given(rows_of(x, job.test, not learner.parametric)) for x in data.x_new)
            predictions = tuple(predict_mean(model, job.kind, x, job.y.shape[1:]) for x in matrices)
        glm = model.glm_ if learner.parametric and learner.inputs != "column" else None
        if job.kind == "classifier" and glm and glm.family.name in ("linear", "poisson"):
            # These may leave [0, 1], and their standard errors are those of the values that do.
            predictions = tuple(glm.predict(rows_of(x, job.test)) for x in data.x_new)
    remarks = Remarks.of(model, caught)
    if not learner.parametric:
        remarks = replace(remarks, corrections=_corrections(model, job.kind, data.weights is not None))
    return Fitted(predictions, glm, remarks)


def _corrections(model: Any, kind: str, weighted: bool) -> tuple[Correction, ...]:
    """What an earlier release got wrong with this model."""
    found = {
        Correction.CLASS_ORDER: kind == "classifier" and _lists_one_first(model),
        Correction.WEIGHTED_SEARCH: weighted and nesting.scores_without_weights(model),
    }
    return tuple(each for each, applies in found.items() if applies)


def on_own_rows(data: ModelData) -> ModelData:
    """The same data, predicting for each row as it was observed."""
    return replace(data, x_new=(data.x,))
