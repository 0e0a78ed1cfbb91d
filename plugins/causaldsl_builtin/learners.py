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
    ),
    "mean": Learner(
        *_both("glm", "Mean"),
        options={},
        weights=True,
        parametric=True,
        multi_output=True,
        inputs="nothing",
        description="the mean, with no covariates",
    ),
    "known": Learner(
        *_both("glm", "Known"),
        options={},
        weights=True,
        parametric=True,
        inputs="column",
        description="known values, read from a column",
    ),
}
