"""The keys that features give every result, in the order in which they are shown."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from causaldsl._base.results import AnalysisResult
    from causaldsl._bind.bound import Bound
    from causaldsl._bind.runtime import Runtime
    from causaldsl._inference.joint import Joint


@dataclass(frozen=True)
class _FilledLater:
    """By the procedure or the type of outcome that has it."""

    empty: tuple[()] | None

    def initial(self, bound: Bound, runtime: Runtime) -> object:
        return self.empty


class _Visits:
    def initial(self, bound: Bound, runtime: Runtime) -> object:
        from causaldsl_builtin.visits.attendance import attendance

        return attendance(bound) if runtime.diagnostics else ()


class _Diagnostics(_FilledLater):
    def found(self, result: AnalysisResult, joint: Joint, bound: Bound, runtime: Runtime) -> AnalysisResult:
        from causaldsl._formula.passes import Estimated
        from causaldsl_builtin.diagnostics.overlap import diagnose

        if not (runtime.diagnostics and bound.adjusted_terms and isinstance(joint, Estimated)):
            return result
        if bound.settings.single_arm or (bound.sample.within_periods and bound.adjusted_terms == bound.joined):
            return result
        diagnostics, doubts = diagnose(joint.nuisances)
        return replace(result, warnings=(*doubts, *result.warnings))._with(diagnostics=diagnostics)


FINDINGS = {
    "harms": _FilledLater(()),
    "components": _FilledLater(()),
    "follow_up": _FilledLater(()),
    "recurrences": _FilledLater(()),
    "proportional_hazards": _FilledLater(()),
    "visits": _Visits(),
    "sequences": _FilledLater(None),
    "imputation": _FilledLater(None),
    "covariance_structure": _FilledLater(None),
    "matching": _FilledLater(None),
    "event_study": _FilledLater(None),
    "mediation": _FilledLater(None),
    "regimes": _FilledLater(None),
    "diagnostics": _Diagnostics(None),
}
