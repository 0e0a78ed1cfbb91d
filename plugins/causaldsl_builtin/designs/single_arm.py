"""`design single_arm`: everyone has the same treatment."""

from __future__ import annotations

from typing import TYPE_CHECKING

from causaldsl._base.errors import PlanError
from causaldsl._language.plan import Analysis, Settings
from causaldsl_builtin.designs.kind import DesignKind

if TYPE_CHECKING:
    from causaldsl._documents.prose import Prose


class SingleArm(DesignKind):
    name = "single_arm"

    def check(self, analysis: Analysis, settings: Settings) -> tuple[()]:
        primitives = analysis.estimand.primitives
        if analysis.procedure.declared._describes_arms:
            return ()
        if not primitives or any(each.arm != "each" or each.among for each in primitives):
            cure = "describe the one arm, as in `mean(Y)`, `median(Y)` or `survival(T, at = 365)`"
            message = f"`{analysis.estimand.name}` names arms here, and the study has only one"
            raise PlanError(message, analysis.span, cure)
        for test in (each for each in analysis.tests if each.test.reads == "rows"):
            cure = "write `test superiority(better = higher, null = 0.2)`, with the value to be exceeded"
            raise PlanError(f"`{test.name}` compares arms, and the study has only one", test.span, cure)
        return ()

    def words(self, prose: Prose) -> str:
        return "The study has a single arm, so it describes outcomes and estimates no effect of treatment."
