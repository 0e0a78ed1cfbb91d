"""The built-in learners, declared as data. A model's module is imported only when the model is made."""

from __future__ import annotations

import importlib
from dataclasses import dataclass
from typing import Any

from causaldsl import Learner, Option


@dataclass(frozen=True)
class _Factory:
    """Makes a model of a class in this package. `binary` is passed on to the classes that serve both tasks."""

    module: str
    name: str
    binary: bool | None = None

    def __call__(self, **options: Any) -> Any:
        task = {} if self.binary is None else {"binary": self.binary}
        return getattr(importlib.import_module(f"{__package__}.{self.module}"), self.name)(**task, **options)


def _both(module: str, name: str) -> tuple[_Factory, _Factory]:
    """The regressor and the classifier."""
    return _Factory(module, name, False), _Factory(module, name, True)


def family_of(binary: bool, family: str = "auto") -> str:
    return family if family != "auto" else "logistic" if binary else "linear"


def _always_linear(binary: bool) -> str:
    return "linear"


_MOST_TREES = 100_000
_MOST_ROWS = 10**9
_FOLDS = Option("integer", 5, minimum=2, maximum=1000, _words="{} inner folds")
_DEGREE = Option("integer", 2, minimum=1, maximum=3, _words="products of up to {} factors")
_PENALISED = {"penalty": Option("number", minimum=0, exclusive=True, _words="a penalty of {}"), "folds": _FOLDS}

LEARNERS: dict[str, Learner] = {
    "glm": Learner(
        *_both("glm", "Glm"),
        options={
            "family": Option("word", "auto", choices=("auto", "linear", "logistic", "probit", "cloglog", "poisson"))
        },
        weights=True,
        parametric=True,
        multi_output=True,
        description="an unpenalised generalised linear model",
        reference="Nelder and Wedderburn (1972)",
        _family=family_of,
    ),
    "mean": Learner(
        *_both("glm", "Mean"),
        options={},
        weights=True,
        parametric=True,
        multi_output=True,
        inputs="nothing",
        description="the mean, with no covariates",
        _constant=True,
        _family=_always_linear,
    ),
    "known": Learner(
        *_both("glm", "Known"),
        options={},
        weights=True,
        parametric=True,
        inputs="column",
        description="known values, read from a column",
    ),
    "lasso": Learner(
        *_both("penalised", "Lasso"),
        options={**_PENALISED, "refit": Option("flag", _words="the chosen terms refitted without the penalty")},
        weights=True,
        description="lasso regression",
        reference="Tibshirani (1996)",
    ),
    "ridge": Learner(
        *_both("penalised", "Ridge"),
        options=_PENALISED,
        weights=True,
        description="ridge regression",
        reference="Hoerl and Kennard (1970)",
    ),
    "gam": Learner(
        *_both("gam", "Gam"),
        options={"knots": Option("integer", 10, minimum=3, maximum=100, _words="{} knots")},
        weights=True,
        description="an additive model of penalised splines",
        reference="Hastie and Tibshirani (1986)",
    ),
    "mars": Learner(
        *_both("mars", "Mars"),
        options={"degree": _DEGREE},
        weights=True,
        description="multivariate adaptive regression splines",
        reference="Friedman (1991)",
    ),
    "hal": Learner(
        *_both("hal", "Hal"),
        options={
            "degree": _DEGREE,
            "smoothness": Option("integer", 1, minimum=0, maximum=1, _words="a smoothness of {}"),
            "folds": _FOLDS,
        },
        weights=True,
        description="the highly adaptive lasso",
        reference="Benkeser and van der Laan (2016)",
    ),
    "forest": Learner(
        *_both("forest", "Forest"),
        options={
            "trees": Option("integer", 50, minimum=1, maximum=_MOST_TREES, _words="{} trees"),
            "leaf": Option("integer", 5, minimum=1, maximum=_MOST_ROWS, _words="a minimum leaf size of {}"),
            "features": Option("integer", minimum=1, maximum=100_000, _words="{} of the columns tried at each split"),
        },
        weights=True,
        description="ridge regression corrected by a random forest",
        reference="Breiman (2001)",
    ),
    "boosting": Learner(
        *_both("boosting", "Boosting"),
        options={
            "trees": Option("integer", 500, minimum=1, maximum=_MOST_TREES, _words="at most {} trees"),
            "depth": Option("integer", 3, minimum=1, maximum=8, _words="a depth of {}"),
            "rate": Option("number", 0.15, minimum=0.001, maximum=1, _words="a learning rate of {}"),
            "leaf": Option("integer", 5, minimum=1, maximum=_MOST_ROWS, _words="a minimum leaf size of {}"),
            "subsample": Option(
                "number", 0.7, minimum=0.1, maximum=1, _words="a share of {} of the columns at each split"
            ),
            "folds": _FOLDS,
        },
        weights=True,
        description="ridge regression corrected by gradient-boosted trees",
        reference="Friedman (2001)",
    ),
    "ensemble": Learner(
        *_both("ensemble", "Ensemble"),
        options={
            "folds": _FOLDS,
            "screen": Option("flag", _words="no weight for a member that is clearly worse than the best"),
        },
        weights=True,
        inputs="learners",
        members=("glm", "gam", "mars(degree = 3)", "screen = true"),
        description="a Super Learner",
        reference="van der Laan, Polley and Hubbard (2007)",
    ),
    "tune": Learner(
        *_both("ensemble", "Tune"),
        options={"folds": _FOLDS},
        weights=True,
        inputs="candidates",
        description="a choice by cross-validation",
    ),
    "calibrated": Learner(
        *_both("calibrated", "Calibrated"),
        options={"folds": _FOLDS},
        weights=True,
        inputs="learner",
        description="a recalibration",
        reference="Platt (1999)",
    ),
    "multinomial": Learner(
        distribution=_Factory("categorical", "Multinomial"),
        options={},
        weights=True,
        parametric=True,
        description="a multinomial logistic model",
    ),
    "ordinal": Learner(
        distribution=_Factory("categorical", "Ordinal"),
        options={},
        weights=True,
        parametric=True,
        description="a proportional odds model",
        reference="McCullagh (1980)",
    ),
    "boxcox": Learner(
        distribution=_Factory("boxcox", "BoxCox"),
        options={"power": Option("number", minimum=-5, maximum=5, _words="a power of {}")},
        weights=True,
        parametric=True,
        description="a normal linear model for a Box-Cox transformation of the outcome",
        reference="Box and Cox (1964)",
    ),
    "cox": Learner(
        options={},
        weights=True,
        parametric=True,
        description="a proportional hazards model",
        reference="Cox (1972)",
        _hazards=True,
    ),
    "kaplan_meier": Learner(
        options={},
        weights=True,
        parametric=True,
        inputs="nothing",
        description="the product-limit curve, with no covariates",
        reference="Kaplan and Meier (1958)",
        _hazards=True,
    ),
    "gpi": Learner(
        pairs=_Factory("gpi", "Gpi"),
        options={
            "link": Option("word", "logit", choices=("logit", "probit"), _words="a {} link"),
            "modifiers": Option("terms", _words="effect modification by {}"),
        },
        weights=True,
        parametric=True,
        description="a generalised probabilistic index model",
        reference="Zhang, Ma, Shen and Liu (2019)",
    ),
}
