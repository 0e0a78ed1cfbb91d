"""Building blocks for plugin authors. Import this inside a function, to keep `check` fast."""

from causaldsl._engine.contrasts import Estimates
from causaldsl._engine.observations import Observations
from causaldsl._engine.potential import PotentialOutcome
from causaldsl._engine.quantity import Quantity, Rows
from causaldsl._engine.task import Task
from causaldsl._numerics.arrays import Array
from causaldsl._numerics.glm import GlmFit, fit_glm
from causaldsl._numerics.lattice import ShiftedDistribution
from causaldsl._results import TestResult

__all__ = [
    "Array",
    "Estimates",
    "GlmFit",
    "Observations",
    "PotentialOutcome",
    "Quantity",
    "Rows",
    "ShiftedDistribution",
    "Task",
    "TestResult",
    "fit_glm",
]
