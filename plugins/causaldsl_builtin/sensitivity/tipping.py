"""`sensitivity tipping`: the shift in one arm's missing outcomes at which the conclusion changes."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from causaldsl._base.errors import PlanError
from causaldsl._base.results import AnalysisResult, SensitivityRow
from causaldsl._language.context import Context
from causaldsl._language.options import read_record
from causaldsl._language.plan import Slot
from causaldsl._language.printer import number_text
from causaldsl._language.repeats import may_repeat
from causaldsl._language.syntax import Call
from causaldsl._language.wording import joined, sentences
from causaldsl_builtin.sensitivity.tipping_choice import TippingChoice, shifted_means

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from causaldsl._bind.bound import Bound
    from causaldsl._bind.runtime import Runtime
    from causaldsl._documents.prose import Prose
    from causaldsl._render.canvas import Heading


@dataclass(frozen=True)
class Tipping(TippingChoice):
    caption = "Tipping point: the estimate and its confidence interval, as one arm's missing outcomes are shifted"

    @classmethod
    def read(cls, call: Call, context: Context) -> Self:
        chosen, analysis, settings = read_record(cls, call, context.scope), context.analysis, context.settings
        estimand = analysis.estimand
        plain = all(
            isinstance(each.value, Slot) and (each.primitive._is_mean or "second_moment" in each.primitive.needs)
            for each in estimand.primitives
        )
        # A further variable, such as the treatment taken, stays as it is.
        is_shiftable = (
            plain and shifted_means(estimand, chosen.arm) and (estimand.variables == 1 or estimand.may_be_constant)
        )
        if estimand.formula is None:
            is_shiftable = analysis.procedure.weights_for_missing and not (estimand.of_ranks or analysis.compounds)
        if imputed := "outcome" in settings.missing.filled:
            is_shiftable = not (estimand.of_ranks or analysis.compounds)
        elif analysis.procedure.declared._models_missing:
            noun = analysis.procedure.noun
            message = f"a tipping point shifts an arm's missing outcomes, and {noun} has other models of them"
            raise PlanError(message, call.span, "ask for it with the total effect, `ate`")
        if not is_shiftable or estimand.null is None:
            message = f"a tipping point needs an effect on the mean of one outcome, which `{estimand.name}` is not"
            raise PlanError(message, call.span, "use `ate`, `scaled_mean` or an estimand of risks")
        if any(each.test._framework == "equivalence" for each in analysis.tests):
            message = "a tipping point follows one limit of the interval, and equivalence rests on both"
            raise PlanError(message, call.span, "give each limit an analysis with `test noninferiority`")
        if not (imputed or settings.missing.keeps_missing_outcomes):
            cure = f"write `missing(outcome = {'sequential' if may_repeat(analysis, settings) else 'weight'})`"
            raise PlanError("a tipping point shifts missing outcomes, and this analysis keeps none", call.span, cure)
        if settings.missing.filled and not imputed:
            message = "with imputed covariates, a tipping point needs the outcomes to be imputed too"
            raise PlanError(message, call.span, "write `missing(outcome = impute)`")
        if analysis.estimator and not (imputed or analysis.estimator.propensity or settings.randomized):
            message = "outside a trial, a tipping point needs the propensity to find how many would be missing"
            raise PlanError(message, call.span, "write `using aipw` or `using tmle`")
        if chosen.delta is not None and not 0 < len(set(chosen.delta)) == len(chosen.delta):
            raise PlanError("`delta` must list different shifts", call.span, "write it like this: `delta = (1, 2, 4)`")
        return chosen

    def rows(self, result: AnalysisResult, bound: Bound, runtime: Runtime) -> Iterable[SensitivityRow]:
        from causaldsl_builtin.sensitivity.tipping_rows import tipping_rows

        return tipping_rows(self, result, bound, runtime)

    def words(self, prose: Prose) -> str:
        return sentences(
            f"A tipping-point analysis adds a constant to every missing outcome in the {self.arm} arm, after it has "
            "been imputed or predicted, and finds the constant nearest to 0 at which the conclusion changes.",
            "second_moment" in prose.analysis.estimand.needs
            and not prose.settings.missing.filled
            and "The standard deviation is held as it was.",
            self.delta and f"The estimate is also given for shifts of {joined(map(number_text, self.delta))}.",
        )

    def draw(self, heading: Heading, rows: Sequence[SensitivityRow], result: AnalysisResult, alpha: float) -> Figure:
        from causaldsl_builtin.sensitivity.tipping_plot import tipping_curves

        return tipping_curves(heading, rows, result.scale == "log")
