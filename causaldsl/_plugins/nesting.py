"""The models inside a scikit-learn meta-estimator. Importing this module loads no numerical library."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping
from typing import Any

from causaldsl._model.declarations import parameters_of


def is_model(value: Any) -> bool:
    return hasattr(value, "fit") and hasattr(value, "get_params") and not isinstance(value, type)


def predicts(model: Any) -> bool:
    return hasattr(model, "predict") or hasattr(model, "predict_proba")


def parts(model: Any) -> list[Any]:
    """The models directly inside this one, with the candidates in a search's grid."""
    return list(_models_in(model.get_params(deep=False))) if is_model(model) else []


def _models_in(value: Any) -> Iterator[Any]:
    if is_model(value):
        yield value
    elif isinstance(value, Mapping | list | tuple):
        for each in value.values() if isinstance(value, Mapping) else value:
            yield from _models_in(each)


def every_model(model: Any) -> Iterator[Any]:
    """The model, and all those inside it at any depth."""
    yield model
    for part in parts(model):
        yield from every_model(part)


def is_stack(model: Any) -> bool:
    return _declares(model, "final_estimator")


def cross_validates(model: Any) -> bool:
    return _declares(model, "cv") and getattr(model, "cv", "prefit") != "prefit"


def _declares(model: Any, parameter: str) -> bool:
    """Whether the parameter is scikit-learn's own. Another library's of the same name may mean something else."""
    kind: type = type(model)
    return parameter in _inherited_parameters(kind)


@functools.lru_cache(maxsize=256)
def _inherited_parameters(kind: type) -> frozenset[str]:
    ancestors = (each for each in kind.__mro__ if each.__module__.startswith("sklearn."))
    return frozenset(name for each in ancestors for name in parameters_of(each))


def delegates(model: Any) -> bool:
    """Whether the model hands each row's data on to its parts. Bagging and boosting make their parts' weights."""
    if not parts(model) or not hasattr(model, "get_metadata_routing"):
        return False
    from sklearn.ensemble import BaseEnsemble
    from sklearn.utils.metadata_routing import MetadataRouter

    owner = type(model).get_metadata_routing.__module__
    if isinstance(model, BaseEnsemble) or owner.startswith("sklearn.utils"):
        return False
    return owner.startswith("sklearn.") or isinstance(model.get_metadata_routing(), MetadataRouter)


def takes_weights(model: Any) -> bool:
    return "sample_weight" in parameters_of(model.fit)


def score_takes_weights(model: Any) -> bool:
    return hasattr(model, "score") and "sample_weight" in parameters_of(model.score)


def scores_without_weights(model: Any) -> bool:
    """Whether a search inside the model leaves the scoring to a model whose `score` takes no weights."""
    searches = (each for each in every_model(model) if cross_validates(each) and getattr(each, "scoring", 0) is None)
    inner = (each for search in searches for part in parts(search) for each in every_model(part))
    return any(
        predicts(each) and not parts(each) and not score_takes_weights(getattr(each, "_model", each)) for each in inner
    )


def weightless(model: Any) -> list[str]:
    """The names of the models that sampling weights could not reach. A step that only transforms X needs none."""
    if delegates(model):
        return [name for part in parts(model) for name in weightless(part)]
    return [type(model).__name__] if predicts(model) and not takes_weights(model) else []


def completed(model: Any) -> Any:
    """The model, with each stack's default final model spelled out. An unfitted stack has no `predict` without it."""
    for each in every_model(model):
        if is_stack(each) and each.final_estimator is None:
            from sklearn.base import is_classifier
            from sklearn.linear_model import LogisticRegression, RidgeCV

            each.final_estimator = LogisticRegression() if is_classifier(each) else RidgeCV()
    return model
