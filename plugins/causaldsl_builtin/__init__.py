"""The built-in statistics, a folder for each kind of feature. They reach the core through the hooks."""

from collections.abc import Mapping
from importlib import resources

from causaldsl import Estimator, Learner, Primitive, Procedure, Test, hookimpl
from causaldsl_builtin.clauses import CLAUSES
from causaldsl_builtin.estimators import ESTIMATORS
from causaldsl_builtin.families import RULES
from causaldsl_builtin.findings import FINDINGS
from causaldsl_builtin.functions import FUNCTIONS
from causaldsl_builtin.learners import LEARNERS
from causaldsl_builtin.outcomes import OUTCOMES
from causaldsl_builtin.primitives import PRIMITIVES
from causaldsl_builtin.procedures import PROCEDURES
from causaldsl_builtin.tests import TESTS


@hookimpl
def causaldsl_learners() -> dict[str, Learner]:
    return LEARNERS


@hookimpl
def causaldsl_estimators() -> dict[str, Estimator]:
    return ESTIMATORS


@hookimpl
def causaldsl_estimands() -> dict[str, str]:
    blocks = resources.files(__name__).joinpath("estimands.cdsl").read_text(encoding="utf-8").split("\n\n")[1:]
    return {block.removeprefix("estimand ").partition("(")[0]: block for block in blocks}


@hookimpl
def causaldsl_tests() -> dict[str, Test]:
    return TESTS


@hookimpl
def causaldsl_primitives() -> dict[str, Primitive]:
    return PRIMITIVES


@hookimpl
def causaldsl_procedures() -> dict[str, Procedure]:
    return PROCEDURES


@hookimpl
def _causaldsl_functions() -> Mapping[str, object]:
    return FUNCTIONS


@hookimpl
def _causaldsl_outcomes() -> Mapping[str, object]:
    return OUTCOMES


@hookimpl
def _causaldsl_rules() -> Mapping[str, object]:
    return RULES


@hookimpl
def _causaldsl_clauses() -> dict[str, type]:
    return {kind.word: kind for kind in CLAUSES}


@hookimpl
def _causaldsl_findings() -> Mapping[str, object]:
    return FINDINGS
