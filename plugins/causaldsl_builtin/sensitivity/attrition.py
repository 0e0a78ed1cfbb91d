"""`sensitivity attrition`: Lee's (2009) bounds. The numerical work is in `attrition_bounds.py`."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from causaldsl._base.errors import PlanError
from causaldsl._base.results import AnalysisResult, Estimate, SensitivityRow
from causaldsl._language.context import Context
from causaldsl._language.options import read_record
from causaldsl._language.risks import risk_measure
from causaldsl._language.syntax import Call
from causaldsl._language.wording import sentences
from causaldsl_builtin.sensitivity.kind import SensitivityKind

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from causaldsl._bind.bound import Bound
    from causaldsl._bind.runtime import Runtime
    from causaldsl._documents.prose import Prose
    from causaldsl._inference.joint import PointEstimate
    from causaldsl._render.canvas import Heading
    from causaldsl._simulate.worlds import World

RESAMPLES = 400


@dataclass(frozen=True)
class Attrition(SensitivityKind):
    caption = "Attrition: the estimate, beside Lee's bounds on the effect in those who would be observed in either arm"
    is_simulated = True

    @classmethod
    def read(cls, call: Call, context: Context) -> Self:
        analysis, settings = context.analysis, context.settings
        if risk_measure(analysis.estimand) != "difference":
            message = f"Lee's bounds are on a difference in means, which `{analysis.estimand.name}` is not"
            raise PlanError(message, call.span, "ask for them with `ate` or `risk_difference`")
        if not settings.randomized:
            message = "Lee's bounds need arms that are alike but for attrition, and the study is not randomised"
            raise PlanError(message, call.span, "add `design randomized` if it was; or use `sensitivity tipping`")
        if settings.design.period:
            message = "Lee's bounds would trim rows of different periods together, and so take time for attrition"
            raise PlanError(message, call.span, "use `missing(outcome = weight)` with `sensitivity tipping`")
        if analysis.grouping and analysis.grouping.needs_model:
            message = "Lee's bounds trim a group's own rows, and a point on a curve has none"
            raise PlanError(message, call.span, "form groups with `by` or `within`")
        if settings.missing.outcome == "error":
            message = "Lee's bounds are for missing outcomes, and this analysis allows none"
            raise PlanError(message, call.span, "write `missing(outcome = drop)`")
        return read_record(cls, call, context.scope)

    def rows(self, result: AnalysisResult, bound: Bound, runtime: Runtime) -> Iterable[SensitivityRow]:
        from causaldsl_builtin.sensitivity.attrition_bounds import attrition_rows

        return attrition_rows(self, result, bound, RESAMPLES)

    def simulated(self, result: AnalysisResult, bound: Bound) -> Iterable[Estimate]:
        from causaldsl_builtin.sensitivity.attrition_bounds import simulated_bounds

        return simulated_bounds(result, bound, RESAMPLES)

    def true_rows(self, bound: Bound, world: World) -> Iterable[PointEstimate]:
        from causaldsl_builtin.sensitivity.attrition_bounds import true_bounds

        return true_bounds(bound, world)

    def words(self, prose: Prose) -> str:
        cite = prose.citations.cite
        return sentences(
            f"Trimming bounds{cite('Lee (2009)')} are given for the effect in those whose outcome would be observed "
            "in either arm.",
            "The arm with fewer missing outcomes loses its highest, and then its lowest, until the shares are equal.",
            "This assumes monotonicity: assignment moves everyone's chance of being observed in the same direction.",
            prose.is_adjusted and "The bounds do not use the covariates.",
            "outcome" in prose.settings.missing.filled and "They use no imputed outcome.",
            f"Their interval covers the effect{cite('Imbens and Manski (2004)')}, with standard errors from "
            f"{RESAMPLES} bootstrap resamples.",
        )

    def draw(self, heading: Heading, rows: Sequence[SensitivityRow], result: AnalysisResult, alpha: float) -> Figure:
        from causaldsl_builtin.sensitivity.plots import attrition_bounds

        return attrition_bounds(heading, rows, result, alpha)
