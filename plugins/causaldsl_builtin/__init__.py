"""The built-in learners, estimators, estimands and tests. They reach the engine as any plugin does."""

from importlib import resources

from causaldsl import Estimator, Learner, Test, hookimpl
from causaldsl_builtin.estimators import ESTIMATORS
from causaldsl_builtin.hypotheses import TESTS
from causaldsl_builtin.learners import LEARNERS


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
