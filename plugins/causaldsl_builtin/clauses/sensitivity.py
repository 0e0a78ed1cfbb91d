"""`sensitivity A, B`: how far the conclusion rests on assumptions that the data cannot test."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Self

from causaldsl._base.errors import AnalysisError, Collector, DataError, PlanError, choose
from causaldsl._base.results import AnalysisResult, SensitivityRow
from causaldsl._language.clause import Clause
from causaldsl._language.context import Context
from causaldsl._language.differences import records_changes
from causaldsl._language.options import as_call
from causaldsl._language.syntax import Phrase
from causaldsl._language.wording import sentences
from causaldsl._render.hooks import Drawn
from causaldsl_builtin.sensitivity import KINDS
from causaldsl_builtin.sensitivity.kind import SensitivityKind

if TYPE_CHECKING:
    from causaldsl._bind.bound import Bound
    from causaldsl._bind.runtime import Runtime
    from causaldsl._documents.prose import Prose
    from causaldsl._inference.joint import PointEstimate
    from causaldsl._simulate.worlds import World


class Sensitivity(Clause[tuple[SensitivityKind, ...]]):
    word, order, topic = "sensitivity", 340, "sensitivity"
    reads_estimand = accumulates = True

    @classmethod
    def read(cls, phrase: Phrase, context: Context) -> Self:
        collector = Collector()
        chosen: list[SensitivityKind] = []
        for node in phrase.items:
            with collector.step():
                call = as_call(node, "a sensitivity analysis")
                if call.name not in KINDS:
                    message = f"no sensitivity analysis named `{call.name}`"
                    raise PlanError(message, call.name_span, choose(call.name, KINDS))
                if any(each.name == call.name for each in chosen):
                    cure = "remove one, or give it an analysis of its own"
                    raise PlanError(f"`{call.name}` is asked for twice", call.span, cure)
                chosen.append(KINDS[call.name].read(call, context))
                if chosen[-1].reads_formula and context.analysis.estimand.variants:
                    message = f"`{call.name}` cannot follow an option that lists several values"
                    raise PlanError(message, call.span, "give each value an analysis of its own")
        collector.finish()
        return cls(tuple(sorted(chosen, key=str)))

    @classmethod
    def changes(cls, old: Self | None, new: Self | None) -> Iterator[str]:
        return records_changes("sensitivity analysis", old.value if old else (), new.value if new else ())

    def after(self, result: AnalysisResult, bound: Bound, runtime: Runtime) -> AnalysisResult:
        if not runtime.diagnostics:
            added = (row for kind in self.value if kind.is_simulated for row in kind.simulated(result, bound))
            return replace(result, summaries=(*result.summaries, *added))
        rows, warnings = list(result.sensitivity), list(result.warnings)
        for kind in self.value:
            try:
                rows += list(kind.rows(result, bound, runtime))
            except (AnalysisError, DataError) as error:
                rows.append(SensitivityRow(kind.name, kind.name, undefined=error.brief))
                warnings.append(f"the sensitivity analysis `{kind.name}` failed: {error.brief}")
        return replace(result, sensitivity=tuple(rows), warnings=tuple(warnings))

    def asked(self) -> Self | None:
        kinds = tuple(each for each in self.value if each.is_simulated)
        return self.holding(kinds) if kinds else None

    def true_rows(self, bound: Bound, world: World) -> Iterator[PointEstimate]:
        return (row for kind in self.value for row in kind.true_rows(bound, world))

    def plots(self, result: AnalysisResult) -> Iterator[Drawn]:
        for kind in self.value:
            rows = [row for row in result.sensitivity if row.kind == kind.name]
            if any(row._plotted or not row.undefined for row in rows):
                yield Drawn(kind.name, kind.caption, partial(kind.draw, rows=rows, result=result, alpha=result.alpha))

    def words(self, prose: Prose) -> str:
        return sentences(*(kind.words(prose) for kind in self.value))
