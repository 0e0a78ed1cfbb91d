"""Bringing sampling weights and clusters to every model inside a scikit-learn meta-estimator.

scikit-learn's metadata routing cuts both to the rows of each inner fit, but only for a part that asks for them, and a
stack's own folds never get the clusters. So each part is put in a `_Part`, which asks for both and starts over here.
"""

from __future__ import annotations

import copy
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.base import clone, is_classifier
from sklearn.feature_selection import RFECV
from sklearn.metrics import accuracy_score, get_scorer, r2_score
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import MetadataRequest
from sklearn.utils.validation import check_is_fitted

from causaldsl._formula.folds import deal
from causaldsl._model.declarations import parameters_of
from causaldsl._numerics.arrays import Array, is_binary
from causaldsl._plugins import nesting


def fit_nested(model: Any, x: Array, y: Array, weights: Array | None, groups: Array | None) -> None:
    if weights is not None and (names := nesting.weightless(model)):
        raise TypeError(f"the sampling weights cannot reach {', '.join(names)}, whose `fit` has no `sample_weight`")
    _fit(model, "fit", x, y, weights, groups)


def _fit(model: Any, method: str, x: Any, y: Any, weights: Array | None, groups: Array | None) -> Any:
    given = {key: each for key, each in (("sample_weight", weights), ("groups", groups)) if each is not None}
    if groups is not None and nesting.cross_validates(model):
        model.cv = _whole_clusters(model, x, y, groups)
    delegates = nesting.delegates(model)
    with config_context(enable_metadata_routing=delegates):
        if delegates:
            for key, value in model.get_params(deep=False).items():
                if nesting.is_model(value) or (isinstance(value, list | tuple) and key != "cv"):
                    setattr(model, key, _as_parts(value))
            if isinstance(model, RFECV) and model.scoring is None:
                model.scoring = "accuracy" if is_classifier(model.estimator) else "r2"  # Its default, spelled out.
            if weights is not None and getattr(model, "scoring", None) is not None:
                model.scoring = _weighted(model.scoring)
        else:
            given = {key: each for key, each in given.items() if key in parameters_of(model.fit)}
            inner = (each for part in nesting.parts(model) for each in nesting.every_model(part))
            if groups is not None and "groups" not in given and any(map(nesting.cross_validates, inner)):
                warnings.warn(f"the folds inside {type(model).__name__} may split a cluster", stacklevel=1)
        return getattr(model, method)(x, y, **given)


def _whole_clusters(model: Any, x: Any, y: Array, groups: Array) -> list[tuple[Array, Array]]:
    """As many folds as the model asked for, with each cluster in one. A splitter made for groups is kept."""
    splitter = check_cv(model.cv)
    if "Group" in type(splitter).__name__:
        return list(splitter.split(x, y, groups))
    if (clusters := len(np.unique(groups))) < 2:
        raise ValueError(f"the folds of {type(model).__name__} need two or more clusters")
    count = min(max(splitter.get_n_splits(x, y), 2), clusters)
    kind = np.asarray(y, dtype=np.intp) if is_binary(y) else np.zeros(len(y), dtype=np.intp)
    fold = deal(kind, groups, count, np.random.default_rng(0))
    return [(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in range(count)]


def _weighted(scoring: Any) -> Any:
    """A search's criteria, each asking for the weights of the held-out rows."""
    if isinstance(scoring, Mapping):
        return {name: _weighted(each) for name, each in scoring.items()}
    if isinstance(scoring, list | tuple | set):
        return {name: _weighted(name) for name in scoring}
    scorer = copy.deepcopy(get_scorer(scoring))
    if not hasattr(scorer, "set_score_request"):
        raise TypeError("the sampling weights cannot reach a plain function given as `scoring`; use `make_scorer`")
    return scorer.set_score_request(sample_weight=True)


def _as_parts(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_as_parts, value))
    return _Part(value) if nesting.is_model(value) and not isinstance(value, _Part) else value


class _Part:
    """Stands in for a model, with its parameters and methods, but takes weights and groups whatever the model is."""

    def __init__(self, model: Any) -> None:
        self._model = model

    def __getattr__(self, name: str) -> Any:
        if name == "_model" or (name.startswith("__") and not name.startswith("__sklearn")):
            raise AttributeError(name)
        return getattr(self._model, name)

    def __sklearn_clone__(self) -> _Part:
        return _Part(clone(self._model))

    def __sklearn_tags__(self) -> Any:
        return self._model.__sklearn_tags__()

    def __sklearn_is_fitted__(self) -> bool:
        check_is_fitted(self._model)
        return True

    def set_params(self, **values: Any) -> _Part:
        self._model.set_params(**values)
        return self

    def get_metadata_routing(self) -> MetadataRequest:
        request = MetadataRequest(owner=type(self._model).__name__)
        request.fit.add_request(param="sample_weight", alias=True)
        request.fit.add_request(param="groups", alias=True)
        request.score.add_request(param="sample_weight", alias=True)
        return request

    def fit(self, X: Any, y: Any = None, sample_weight: Array | None = None, groups: Array | None = None) -> _Part:
        _fit(self._model, "fit", X, y, sample_weight, groups)
        return self

    def fit_transform(self, X: Any, y: Any = None, **given: Array | None) -> Any:
        if not hasattr(self._model, "fit_transform"):
            return self.fit(X, y, **given).transform(X)
        return _fit(self._model, "fit_transform", X, y, given.get("sample_weight"), given.get("groups"))

    def score(self, X: Any, y: Any, sample_weight: Array | None = None) -> float:
        delegates = nesting.delegates(self._model)
        if sample_weight is not None and not delegates and not nesting.score_takes_weights(self._model):
            # scikit-learn's default criteria, so that the candidates of one search share a scale.
            criterion = accuracy_score if hasattr(self._model, "predict_proba") else r2_score
            return criterion(y, self._model.predict(X), sample_weight=sample_weight)
        with config_context(enable_metadata_routing=delegates):
            return self._model.score(X, y, **({} if sample_weight is None else {"sample_weight": sample_weight}))
