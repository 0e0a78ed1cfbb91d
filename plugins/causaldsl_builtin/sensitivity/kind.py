"""What a kind of sensitivity analysis declares: its options, checks, computation, words and plot."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

from causaldsl._base.results import AnalysisResult, Estimate, SensitivityRow
from causaldsl._language.context import Context
from causaldsl._language.options import read_record
from causaldsl._language.records import Record
from causaldsl._language.syntax import Call

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from causaldsl._bind.bound import Bound
    from causaldsl._bind.runtime import Runtime
    from causaldsl._documents.prose import Prose
    from causaldsl._inference.joint import PointEstimate
    from causaldsl._render.canvas import Heading
    from causaldsl._simulate.worlds import World


@dataclass(frozen=True)
class SensitivityKind(Record):
    """A subclass has a field for each of its options, and imports numerical libraries only within its methods."""

    caption: ClassVar[str]
    """Of its plot."""
    reads_formula: ClassVar[bool] = True
    """It works from the estimand's one formula, and not from the estimates alone."""
    is_simulated: ClassVar[bool] = False
    """It has `simulated` and `true_rows`."""

    @classmethod
    def read(cls, call: Call, context: Context) -> Self:
        """Raises PlanError where it does not suit `context.analysis`, which by now has its method and groups."""
        return read_record(cls, call, context.scope)

    def rows(self, result: AnalysisResult, bound: Bound, runtime: Runtime) -> Iterable[SensitivityRow]:
        """Its findings. `bound` has not been through `fit_to_design`. An AnalysisError spares the estimates."""
        raise NotImplementedError

    def simulated(self, result: AnalysisResult, bound: Bound) -> Iterable[Estimate]:
        """In place of `rows` in a simulation, named rows to be judged as summaries are."""
        raise NotImplementedError

    def true_rows(self, bound: Bound, world: World) -> Iterable[PointEstimate]:
        """The true values of those."""
        raise NotImplementedError

    def words(self, prose: Prose) -> str:
        """Sentences for the written plan."""
        raise NotImplementedError

    def draw(self, heading: Heading, rows: Sequence[SensitivityRow], result: AnalysisResult, alpha: float) -> Figure:
        """A plot of its own rows, of which at least one is defined."""
        raise NotImplementedError

    def row(self, name: str, label: str, about: Estimate, **findings: Any) -> SensitivityRow:
        """A finding about one estimate."""
        return SensitivityRow(self.name, name, about.outcome, about.group, about.arm, label=label, **findings)
