"""`carried(y)`: a repeated outcome with the last observation carried forward."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from causaldsl._base.errors import DataError, PlanError
from causaldsl._language.printer import label, show
from causaldsl._language.syntax import Alias, Applied, AtVisit, Call, Measure, Name, Node, is_call, walk

if TYPE_CHECKING:
    from causaldsl._base.results import AnalysisResult
    from causaldsl._bind.bound import Bound
    from causaldsl._bind.expressions import Evaluator
    from causaldsl._bind.runtime import Runtime
    from causaldsl._data.table import Column
    from causaldsl._documents.prose import Prose
    from causaldsl._language.scope import Scope

_ASSUMES = (
    "The last observation is carried forward. That supposes that no one's outcome would have changed after it, and "
    "takes those values as if they had been measured, so the estimate can be biased either way."
)


def is_carried(outcome: Node) -> bool:
    return any(is_call(each, "carried") for each in walk(outcome))


@dataclass(frozen=True)
class Carried:
    def read(self, call: Call, scope: Scope) -> Node:
        items = tuple(map(scope.value, call.items))
        if len(items) != 1 or not (isinstance(items[0], Name | Alias | AtVisit) or is_call(items[0], "repeated")):
            cure = "write `carried(y)`; to carry a change, name it first with `let`"
            raise PlanError("`carried` takes the name of one repeated outcome", call.span, cure)
        return Applied(items, call.name, self, span=call.span)

    def column(self, node: Call, evaluate: Evaluator) -> Column:
        import numpy as np

        if not isinstance(visit := node.items[0], Measure):
            cure = "declare them with `visits`, or as in `let y = repeated(Y1..Y4)`"
            raise DataError(f"`{label(visit)}` has no visits to carry a value from", node.span, cure)
        column = evaluate(visit)
        for earlier in map(evaluate, reversed(visit.series[: visit.position])):
            if not column.numeric and earlier.labels != column.labels:
                cure = "make it a condition or a number first, with `let`"
                raise DataError(f"the visits of `{visit.stem}` do not have the same labels", node.span, cure)
            gaps = np.isnan(column.values)
            status = np.where(gaps, earlier.statuses, column.statuses)
            column = replace(column, values=np.where(gaps, earlier.values, column.values), status=status)
        return replace(column, event_unknown=None)

    def after(self, result: AnalysisResult, bound: Bound, runtime: Runtime) -> AnalysisResult:
        import numpy as np

        calls = [part for each in bound.analysis.outcomes for part in walk(each) if is_call(part, "carried")]
        last, note = calls[-1].children[0], _ASSUMES
        if last in bound.sample.variables:
            gaps = np.bincount(bound.sample.arm, np.isnan(bound.sample.column(last).values))
            counts = ", ".join(f"{n:,.0f} in arm {arm}" for n, arm in zip(gaps, bound.sample.arm_labels, strict=False))
            note += f" Of those analysed, {show(last)} was not observed for {counts}."
        return replace(result, notes=(*result.notes, note))

    def assumptions(self, prose: Prose) -> Iterator[str]:
        yield _ASSUMES
