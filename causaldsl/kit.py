"""Building blocks for plugin authors. Each is loaded on first use, so import those that compute inside a function."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from causaldsl._base.errors import counted, listing
    from causaldsl._base.results import TestResult
    from causaldsl._formula.potential import PotentialOutcome
    from causaldsl._formula.task import Task
    from causaldsl._inference.contrasts import Estimates, wald_test
    from causaldsl._language.wording import joined, sentences
    from causaldsl._model.design import Design
    from causaldsl._model.fit import Fit, Row, Undefined
    from causaldsl._model.other_arms import OtherArms
    from causaldsl._model.outcome import Outcome, Status
    from causaldsl._model.outline import Mention, Outline, Wording
    from causaldsl._model.quantity import Quantity, Rows
    from causaldsl._model.study import Study
    from causaldsl._numerics.arrays import Array, inverse_root, is_binary
    from causaldsl._numerics.glm import GlmFit, fit_glm
    from causaldsl._numerics.lattice import ShiftedDistribution
    from causaldsl._running.observations import Observations

_MODULES = {
    "_base.errors": ("counted", "listing"),
    "_base.results": ("TestResult",),
    "_formula.potential": ("PotentialOutcome",),
    "_formula.task": ("Task",),
    "_inference.contrasts": ("Estimates", "wald_test"),
    "_language.wording": ("joined", "sentences"),
    "_model.design": ("Design",),
    "_model.fit": ("Fit", "Row", "Undefined"),
    "_model.other_arms": ("OtherArms",),
    "_model.outcome": ("Outcome", "Status"),
    "_model.outline": ("Mention", "Outline", "Wording"),
    "_model.quantity": ("Quantity", "Rows"),
    "_model.study": ("Study",),
    "_numerics.arrays": ("Array", "inverse_root", "is_binary"),
    "_numerics.glm": ("GlmFit", "fit_glm"),
    "_numerics.lattice": ("ShiftedDistribution",),
    "_running.observations": ("Observations",),
}

__all__ = [
    "Array",
    "Design",
    "Estimates",
    "Fit",
    "GlmFit",
    "Mention",
    "Observations",
    "Outcome",
    "OtherArms",
    "Outline",
    "PotentialOutcome",
    "Quantity",
    "Row",
    "Rows",
    "ShiftedDistribution",
    "Status",
    "Study",
    "Task",
    "TestResult",
    "Undefined",
    "Wording",
    "counted",
    "fit_glm",
    "inverse_root",
    "is_binary",
    "joined",
    "listing",
    "sentences",
    "wald_test",
]


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            globals()[name] = value = getattr(importlib.import_module(f"causaldsl.{module}"), name)
            return value
    raise AttributeError(f"module 'causaldsl.kit' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
