"""A scikit-learn estimator object as a learner, for use without packaging."""

from __future__ import annotations

import functools
from typing import Any

from causaldsl._base.errors import CausalDSLError
from causaldsl._model.declarations import Learner, Option, parameters_of
from causaldsl._plugins import nesting


def as_learner(name: str, given: Any) -> Learner:
    """From a Learner, an estimator, or a (regressor, classifier) pair. The objects are cloned, never fitted."""
    if isinstance(given, Learner):
        return given
    models = [_instance(name, each) for each in (given if isinstance(given, tuple | list) else [given])]
    if not models or not all(hasattr(each, "fit") and nesting.predicts(each) for each in models):
        raise CausalDSLError(
            f"the learner `{name}` is not an estimator", help="it needs `fit`, and `predict` or `predict_proba`"
        )
    kinds = {"classifier" if hasattr(each, "predict_proba") else "regressor": each for each in models}
    if any(_classifies(each) and not hasattr(each, "predict_proba") for each in models):
        raise CausalDSLError(f"the learner `{name}` classifies without probabilities", help="it needs `predict_proba`")
    if len(kinds) < len(models):
        raise CausalDSLError(
            f"the learner `{name}` has several models of one kind", help="give at most one regressor and one classifier"
        )
    parameters = [item for each in models for item in _parameters(each).items()]
    have_values = {key for key, value in parameters if value is not None}
    factories = {kind: functools.partial(_fresh, each) for kind, each in kinds.items()}
    return Learner(
        factories.get("regressor"),
        factories.get("classifier"),
        options={key: Option("any", _hides_default=key in have_values) for key in sorted(dict(parameters))},
        weights=not any(map(nesting.weightless, models)),
        description=" and ".join(type(each).__name__ for each in models),
    )


def _parameters(model: Any) -> dict[str, Any]:
    """Those that can be set. CatBoost lists only the ones that have been, so its signature gives the rest."""
    if not hasattr(model, "get_params"):
        return {}
    unset = (name for name, each in parameters_of(type(model)).items() if each.default is None)
    return dict.fromkeys(unset) | model.get_params()


def _instance(name: str, given: Any) -> Any:
    try:
        model = given() if isinstance(given, type) else given
    except TypeError as error:
        raise CausalDSLError(
            f"the learner `{name}` cannot be made: {error}", help=f"give an object, as in `{given.__name__}(...)`"
        ) from None
    return nesting.completed(_fresh(model)) if nesting.parts(model) else model


def _classifies(model: Any) -> bool:
    if hasattr(model, "__sklearn_tags__") and hasattr(model, "get_params"):
        from sklearn.base import is_classifier

        if is_classifier(model):
            return True
    return hasattr(model, "decision_function")


def _fresh(model: Any, /, **options: Any) -> Any:
    from sklearn.base import clone

    copy = clone(model, safe=False)
    own = {key: value for key, value in options.items() if key in _parameters(copy)} if options else {}
    return copy.set_params(**own) if own else copy
