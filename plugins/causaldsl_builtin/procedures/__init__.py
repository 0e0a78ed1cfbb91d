"""The built-in procedures. That of formulas is here, and each other is in the folder of its kind."""

from causaldsl_builtin.matching.procedure import MATCHING
from causaldsl_builtin.mediation.procedure import NATURAL_DIRECT, NATURAL_INDIRECT
from causaldsl_builtin.panel.procedure import DID
from causaldsl_builtin.people.harms import HARMS
from causaldsl_builtin.procedures.formula import FORMULA
from causaldsl_builtin.procedures.late import LATE
from causaldsl_builtin.regimes.procedure import REGIME_EFFECT
from causaldsl_builtin.regression.conditional import CONDITIONAL
from causaldsl_builtin.regression.robust import REGRESSION
from causaldsl_builtin.regression.within_person import WITHIN_PERSON
from causaldsl_builtin.survival.hazard_ratio import HAZARD_RATIO
from causaldsl_builtin.visits.mmrm import MMRM

PROCEDURES = {
    "formula": FORMULA,
    "regression": REGRESSION,
    "conditional": CONDITIONAL,
    "late": LATE,
    "hazard_ratio": HAZARD_RATIO,
    "mmrm": MMRM,
    "within_person": WITHIN_PERSON,
    "harms": HARMS,
    "matching": MATCHING,
    "did": DID,
    "natural_direct": NATURAL_DIRECT,
    "natural_indirect": NATURAL_INDIRECT,
    "regime_effect": REGIME_EFFECT,
}
