"""How other libraries' models take options, keep quiet and stop early. Importing this loads no numerical library."""

from __future__ import annotations

import functools
import inspect
import re
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from causaldsl._model.declarations import Factory, parameters_of
from causaldsl._plugins import nesting

_USUAL_VALIDATION = 0.2
_LOUDNESS = ("verbose", "silent", "logging_level", "verbose_eval")
_VALIDATION_WEIGHTS = ("sample_weight_eval_set", "eval_sample_weight")


def _named(function: Factory) -> list[str]:
    return [
        name
        for name, each in parameters_of(function).items()
        if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
    ]


def takes_any_keyword(function: Factory) -> bool:
    return any(each.kind == each.VAR_KEYWORD for each in parameters_of(function).values())


def _receivers(factory: Factory) -> list[Factory]:
    """The factory, and then the ancestors that a class hands its `**kwargs` on to."""
    found = [factory]
    while isinstance(factory, functools.partial):
        factory = factory.func
    ancestors = factory.__mro__[1:-1] if inspect.isclass(factory) else ()
    for ancestor in (each for each in ancestors if "__init__" in vars(each)):
        if takes_any_keyword(found[-1]):
            found.append(ancestor)
    return found


def inherited_keywords(factory: Factory) -> list[str]:
    return [name for ancestor in _receivers(factory)[1:] for name in _named(ancestor)]


def options_for(factory: Factory, factories: Iterable[Factory], options: Mapping[str, Any]) -> dict[str, Any]:
    """Its share of a learner's options. One that only another of the factories names is meant for that one."""
    named, own = {name for each in factories for name in _named(each)}, _named(factory)
    return {
        key: value for key, value in options.items() if key in own or (key not in named and takes_any_keyword(factory))
    }


def quieten(model: Any) -> None:
    """Keep CatBoost, alone or inside another model, from printing, writing files and starting threads, unless asked."""
    for each in filter(nesting.is_model, nesting.every_model(model)):
        kind: type = type(each)
        if _writes_files(kind):
            given = each.get_params()
            quiet = {} if any(key in given for key in _LOUDNESS) else {"logging_level": "Silent"}
            wanted = {"allow_writing_files": False, "thread_count": 1, **quiet}
            each.set_params(**{key: value for key, value in wanted.items() if key not in given})


@functools.lru_cache(maxsize=256)
def _writes_files(kind: type) -> bool:
    return any({"allow_writing_files", "logging_level"} <= set(parameters_of(each)) for each in kind.__mro__[:-1])


def gist(warning: object) -> str:
    """Its first line, after the time and the place in its source with which XGBoost begins one."""
    return re.sub(r"^\[[\d:]+\] WARNING: \S+", "", str(warning).strip()).strip().partition("\n")[0]


def default_validation(model: Any) -> float:
    """The share to hold out for a model that declares none, but is set to stop early and cannot without it."""
    stops = getattr(model, "early_stopping_rounds", None) and "eval_set" in parameters_of(model.fit)
    return _USUAL_VALIDATION if stops else 0.0


def validation_arguments(model: Any, x: Any, y: Any, weights: Any) -> dict[str, Any]:
    """Held-out rows, under the names that this model's `fit` has for them."""
    names = parameters_of(model.fit)
    if "X_val" in names:
        given, weighted = {"X_val": x, "y_val": y}, {"sample_weight_val": weights}
    elif "eval_set" in names:
        given, weighted = {"eval_set": [(x, y)]}, dict.fromkeys(_VALIDATION_WEIGHTS, [weights])
    else:
        raise TypeError("it declares `validation`, but its `fit` has neither `eval_set` nor `X_val`")
    if "verbose" in names and names["verbose"].default is True:
        given["verbose"] = False
    if weights is None:
        return given
    if not (taken := {key: value for key, value in weighted.items() if key in names}):
        warnings.warn("its `fit` takes no weights for the held-out rows, so early stopping ignores them", stacklevel=1)
    return given | taken
