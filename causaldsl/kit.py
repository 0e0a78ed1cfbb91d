"""Building blocks for plugin authors. Import this inside a function, to keep `check` fast."""

from causaldsl._base.results import TestResult
from causaldsl._formula.observations import Observations
from causaldsl._formula.potential import PotentialOutcome
from causaldsl._formula.task import Task
from causaldsl._inference.contrasts import Estimates
from causaldsl._model.other_arms import OtherArms
from causaldsl._model.outcome import Outcome, Status
from causaldsl._model.quantity import Quantity, Rows
from causaldsl._numerics.arrays import Array
from causaldsl._numerics.glm import GlmFit, fit_glm
from causaldsl._numerics.lattice import ShiftedDistribution

__all__ = [
    "Array",
    "Estimates",
    "GlmFit",
    "Observations",
    "Outcome",
    "OtherArms",
    "PotentialOutcome",
    "Quantity",
    "Rows",
    "ShiftedDistribution",
    "Status",
    "Task",
    "TestResult",
    "fit_glm",
]
