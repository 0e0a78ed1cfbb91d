"""`summarize average` and `summarize selected(V)`: one number across outcomes and the levels of `by`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Self

from causaldsl._base.errors import PlanError, choose
from causaldsl._language.clause import Clause
from causaldsl._language.context import Context
from causaldsl._language.differences import records_changes
from causaldsl._language.options import as_call, read_options
from causaldsl._language.plan import Analysis, Slot
from causaldsl._language.records import Word
from causaldsl._language.syntax import Call, Name, Phrase
from causaldsl._language.terms import Term
from causaldsl._language.wording import named, sentences
from causaldsl_builtin.clauses.summary_choice import SummaryChoice, names_of

if TYPE_CHECKING:
    from causaldsl._base.results import AnalysisResult
    from causaldsl._bind.bound import Bound
    from causaldsl._bind.runtime import Runtime
    from causaldsl._bind.sample import Sample
    from causaldsl._documents.prose import Prose
    from causaldsl._formula.averaging import Averager
    from causaldsl._inference.joint import PointEstimate
    from causaldsl._model.groups import Group, Summary

_INDEX = "inverse_covariance"


class Summarize(Clause[tuple[SummaryChoice, ...]]):
    word, order, topic = "summarize", 330, "groups"
    in_estimand = reads_estimand = accumulates = True

    @classmethod
    def read(cls, phrase: Phrase, context: Context) -> Self:
        analysis, scope = context.analysis, context.scope
        if analysis.grouping and not analysis.grouping.by_level:
            raise PlanError("a summary needs strata that hold each row once", phrase.span, "use `by` to form them")
        if not analysis.procedure.gives_effects:
            message = f"the coefficients of {analysis.procedure.noun} are not effects, so they have no average"
            raise PlanError(message, phrase.span, "use `conditional`, or an estimand such as `ate`")
        if analysis.estimand.variables > 1:
            message = f"`{analysis.estimand.name}` joins its variables in one estimate"
            raise PlanError(message, phrase.span, "remove the summary")
        summaries, declared = set(), {"average": SummaryChoice.declared(), "selected": {}}
        for call in (as_call(node, "a summary") for node in phrase.items):
            if call.name not in declared:
                raise PlanError(f"no summary named `{call.name}`", call.name_span, choose(call.name, declared))
            options = read_options(call, declared[call.name], scope, int(call.name == "selected"))
            if call.name == "selected" and not call.positional:
                message = "`selected` needs the column that names each row's outcome"
                raise PlanError(message, call.span, "write `selected(V)`")
            if options.get("weights") == (Name(_INDEX),):
                _check_index(call, analysis)
                summaries.add(SummaryChoice(call.name, extra=(("weights", Word(_INDEX)),), span=call.span))
            else:
                summaries.add(SummaryChoice.of(call, options, map(scope.value, call.positional)))
        return cls(tuple(sorted(summaries, key=str)))

    @classmethod
    def changes(cls, old: Self | None, new: Self | None) -> Iterator[str]:
        return records_changes("summary", old.value if old else (), new.value if new else ())

    def terms(self) -> tuple[Term, ...]:
        return tuple((Call((each,), "factor", span=each.span),) for choice in self.value for each in choice.members)

    def summaries(self, analysis: Analysis, sample: Sample, groups: tuple[Group, ...]) -> tuple[Summary, ...]:
        from causaldsl_builtin.clauses.summary_weights import bind_summaries

        return bind_summaries(self.value, analysis, sample, groups)

    def further_rows(self, bound: Bound, rows: Sequence[PointEstimate], averager: Averager) -> list[PointEstimate]:
        from causaldsl_builtin.clauses.summary_index import index_rows

        names = (name for each, name in names_of(self.value).items() if each.is_index)
        return [row for name in names for row in index_rows(name, bound, rows, averager)]

    def after(self, result: AnalysisResult, bound: Bound, runtime: Runtime) -> AnalysisResult:
        from causaldsl_builtin.clauses.summary_index import with_weights

        return with_weights(result, bound) if any(each.is_index for each in self.value) else result

    def assumptions(self, prose: Prose) -> Iterator[str]:
        if any(each.is_index for each in self.value):
            yield "The outcomes of the index are signed so that higher means the same, better or worse, in each."

    def words(self, prose: Prose) -> str:
        return sentences(*(_described(each, prose) for each in self.value))


def _check_index(call: Call, analysis: Analysis) -> None:
    estimand = analysis.estimand
    means = [each for each in estimand.primitives if not each.sets_scale]
    of_means = means and all(each.primitive._is_mean and isinstance(each.value, Slot) for each in means)
    if not of_means or estimand.scale != "identity" or estimand.null != 0 or estimand.variants:
        message = f"an index weights differences in means by the outcomes' covariance, and `{estimand.name}` is not one"
        raise PlanError(message, call.span, "use `scaled_mean`, or remove `weights`")
    if not analysis.procedure.is_formula:
        message = f"the weights of an index are estimated from all the rows, and {analysis.procedure.noun} "
        raise PlanError(f"{message}cannot allow for their error", call.span, "use `aipw`, or remove `weights`")


def _described(summary: SummaryChoice, prose: Prose) -> str:
    stratified = prose.analysis.grouping is not None
    if summary.name == "selected":
        return f"A summary averages the effect on the outcome that {named(summary.members)} selects."
    weights = f"weights in proportion to {named(summary.weights)}" if summary.weights else "equal weights"
    if summary.is_index:
        weights = "weights from the inverse of the outcomes' covariance in all the arms together"
        weights += prose.citations.cite("Anderson (2008)")
    strata = ", and over the levels in proportion to their sizes" if stratified else ""
    return f"A summary averages the effects over the outcomes, with {weights}{strata}."
