"""The built-in procedures: the ways in which an analysis becomes estimates with a covariance."""

from causaldsl_builtin.procedures.conditional import Conditional
from causaldsl_builtin.procedures.formula import FormulaProcedure
from causaldsl_builtin.procedures.hazard_ratio import HazardRatio
from causaldsl_builtin.procedures.late import ComplierEffect
from causaldsl_builtin.procedures.mmrm import Mmrm
from causaldsl_builtin.procedures.regression import TrialRegression

PROCEDURES = {
    "formula": FormulaProcedure(),
    "regression": TrialRegression(),
    "conditional": Conditional(),
    "late": ComplierEffect(),
    "hazard_ratio": HazardRatio(),
    "mmrm": Mmrm(),
}
