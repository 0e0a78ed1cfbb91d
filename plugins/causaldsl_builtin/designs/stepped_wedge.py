"""`design stepped_wedge(period = period)`: clusters leave control at randomised times, and do not go back."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from causaldsl._base.errors import PlanError, Problem
from causaldsl._language.plan import Analysis, Settings
from causaldsl._language.printer import label
from causaldsl._language.wording import sentences
from causaldsl_builtin.designs.kind import COLUMN
from causaldsl_builtin.designs.sequenced import STRATA, Sequenced

if TYPE_CHECKING:
    from causaldsl._base.results import AnalysisResult
    from causaldsl._bind.bound import Bound
    from causaldsl._bind.runtime import Runtime
    from causaldsl._documents.prose import Prose

_MARGINAL = (
    "The estimand is marginal: it compares everyone under one arm with everyone under the other, over the periods "
    "that hold every arm, each weighted by its rows. The arms are compared within each period, which every model has a "
    "term for. The rows of a period with one arm are left out, and counted."
)


class SteppedWedge(Sequenced):
    name, noun = "stepped_wedge", "a stepped wedge"
    options = {"period": COLUMN, "strata": STRATA}

    def check(self, analysis: Analysis, settings: Settings) -> Iterator[Problem]:
        if settings.cluster is None:
            message = "a stepped wedge randomises clusters, and the plan names none"
            raise PlanError(message, self.span, "name their column, as in `cluster ward`")
        for looks in (each for each in analysis.clauses if each.word == "looks"):
            message = "the information in a stepped wedge does not grow in step with its participants or events"
            raise PlanError(message, looks.value.span, "remove `looks`")
        return super().check(analysis, settings)

    def asked(self) -> SteppedWedge:
        return _Question(self.value)

    def check_rows(self, bound: Bound) -> None:
        from causaldsl_builtin.designs import period_rows

        cluster, period = bound.settings.cluster, self.period_column
        assert cluster is not None
        period_rows.require_order(bound, period)
        if bound.settings.person:
            period_rows.refuse_seen_twice(bound, bound.settings.person, period)
        period_rows.refuse_broken_steps(bound, cluster, period)
        period_rows.refuse_unchanging(bound, cluster, "write `design randomized`")

    def after(self, result: AnalysisResult, bound: Bound, runtime: Runtime) -> AnalysisResult:
        result = super().after(result, bound, runtime)
        notes = [_MARGINAL] if bound.analysis.estimator else []
        if person := bound.settings.person:
            notes.append(f"The rows analysed are of {len(bound.sample.column(person).levels()):,} people.")
        return replace(result, notes=(*result.notes, *notes))

    def words(self, prose: Prose) -> str:
        return sentences(
            f"The study is a stepped wedge: each cluster is randomised{self.within_strata} to the period (recorded in "
            f"{label(self.period_column)}) in which it leaves control, and it does not go back.",
            prose.analysis.estimator and _MARGINAL,
        )

    def identification(self, prose: Prose) -> Iterator[str]:
        yield "Exchangeability within each period holds by the randomisation of sequences."
        yield "No anticipation: a cluster's outcomes under control do not depend on when it will start the treatment."
        if prose.analysis.estimator:
            yield "If the effect changes with the time since a cluster started, the estimand averages over those times."
        else:
            yield "The effect is the same however long ago a cluster started the treatment, unless the model says not."


class _Question(SteppedWedge):
    """In a simulation's truth, the design says which periods count, and clusters have no part."""

    def check(self, analysis: Analysis, settings: Settings) -> Iterator[Problem]:
        return iter(())
