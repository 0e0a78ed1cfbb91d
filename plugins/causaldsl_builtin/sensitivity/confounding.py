"""`sensitivity confounding`: bounds on the bias from an omitted confounder. The numerical work is in `bias.py`."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

from causaldsl._base.errors import PlanError, choose
from causaldsl._base.results import AnalysisResult, SensitivityRow
from causaldsl._language.context import Context
from causaldsl._language.options import read_record
from causaldsl._language.plan import Analysis
from causaldsl._language.printer import label
from causaldsl._language.records import Terms, parts
from causaldsl._language.syntax import Call, Node, folded, names_in
from causaldsl._language.wording import named, sentences
from causaldsl_builtin.sensitivity.confounding_choice import ConfoundingChoice, biased_means

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from causaldsl._bind.bound import Bound
    from causaldsl._bind.runtime import Runtime
    from causaldsl._documents.prose import Prose
    from causaldsl._render.canvas import Heading


@dataclass(frozen=True)
class Confounding(ConfoundingChoice):
    caption = "Unmeasured confounding: the bound nearer to no effect, for a confounder of each strength"

    @classmethod
    def read(cls, call: Call, context: Context) -> Self:
        chosen, analysis = read_record(cls, call, context.scope), context.analysis
        _check_estimand(analysis, call)
        if context.settings.randomized:
            raise PlanError("treatment is randomised, so there is no confounding to bound", call.span, "remove it")
        _check_method(analysis, context, call)
        if chosen.benchmark is None or not chosen.benchmark.items:
            if chosen.times is not None:
                raise PlanError("`times` has no effect without `benchmark`", call.span, "remove it")
            return replace(chosen, benchmark=None)
        _check_benchmarks(chosen.benchmark, analysis, context)
        return replace(chosen, times=chosen.times or 1.0)

    def rows(self, result: AnalysisResult, bound: Bound, runtime: Runtime) -> Iterable[SensitivityRow]:
        from causaldsl_builtin.sensitivity.confounding_rows import confounding_rows

        return confounding_rows(self, result, bound, runtime)

    def words(self, prose: Prose) -> str:
        estimand, source = prose.analysis.estimand, prose.citations.cite("Chernozhukov et al. (2022)")
        return sentences(
            f"The bias from unmeasured confounding is bounded{source} for a confounder that accounts for "
            f"{100 * self.outcome:g}% of the outcome's residual variance and {100 * self.treatment:g}% of the mean "
            "square of the treatment's weights.",
            estimand.null is not None
            and "Robustness values give the strength that would bring the estimate, or its interval, to no effect.",
            self.benchmark
            and f"Bounds are also given for a confounder {self.multiple} as strong as each of these covariates: "
            f"{named(self.benchmark.items)}.",
            any(each.sets_scale for each in estimand.primitives) and "The scale is held fixed.",
        )

    def draw(self, heading: Heading, rows: Sequence[SensitivityRow], result: AnalysisResult, alpha: float) -> Figure:
        from causaldsl_builtin.sensitivity.plots import bias_contours

        return bias_contours(heading, rows, (self.treatment, self.outcome), alpha)


def _check_estimand(analysis: Analysis, call: Call) -> None:
    estimand, means = analysis.estimand, biased_means(analysis.estimand)
    of_means = bool(means) and all(each.primitive._is_mean for each in means)
    if not of_means or len({(each.value, each.among) for each in means}) > 1 or len(means) > 2:
        cure = "ask for it with an estimand such as `ate`, `att`, `risk_ratio` or `scaled_mean`"
        if estimand.scale == "log":
            cure += "; for a ratio of rates or hazards, use `e_value`"
        raise PlanError(
            f"`confounding` bounds the bias in the means of one outcome, which `{estimand.name}` is not made of",
            call.span,
            cure,
        )


def _check_method(analysis: Analysis, context: Context, call: Call) -> None:
    estimator, grouping = analysis.estimator, analysis.grouping
    if "using" in context.written and analysis.procedure.chosen_by == "default" and estimator is None:
        return  # The estimator is itself at fault.
    if estimator is None or not (estimator.outcome and estimator.propensity):
        message = "`confounding` needs both an outcome model and a propensity model"
        raise PlanError(message, call.span, "write `using aipw` or `using tmle`")
    if "covariate" in context.settings.missing.filled:
        message = "`confounding` bounds a bias given the covariates, and imputed ones differ from table to table"
        raise PlanError(message, call.span, "write `missing(covariate = drop)` under this analysis")
    if context.settings.missing.outcome not in ("error", "drop", "weight"):
        message = f"`confounding` cannot allow for `missing(outcome = {context.settings.missing.outcome})`"
        raise PlanError(message, call.span, "write `missing(outcome = weight)` under this analysis")
    if grouping and grouping.needs_model:
        raise PlanError("`confounding` cannot bound a curve", call.span, "form groups with `by` or `within`")
    if grouping and not _adjusted(analysis):
        message = "`confounding` needs models within the groups, and with no covariates there are none"
        raise PlanError(message, call.span, "list the groups' variables in `adjust`")


def _adjusted(analysis: Analysis) -> list[Node]:
    own = (item for part in parts(analysis.estimator) if isinstance(part, Terms) for item in part.items)
    return [*analysis.covariates, *own]


def _check_benchmarks(benchmark: Terms, analysis: Analysis, context: Context) -> None:
    """Without data a name may stand for a family of columns, so only one that can match no covariate is refused."""
    for learner in analysis.estimator.learners if analysis.estimator else ():
        if context.registry.learner(learner.name).inputs == "column":
            message = f"a benchmark refits the models without a covariate, and `{learner.name}` cannot be refitted"
            raise PlanError(message, benchmark.items[0].span, "remove `benchmark`, or fit the model")
    known = [each.name for each in names_in(*_adjusted(analysis))]
    for name in names_in(*benchmark.items):
        own = folded(name.name)
        if not any(own.startswith(each) or each.startswith(own) for each in map(folded, known)):
            cure = choose(name.name, known) if known else "add it to `adjust`"
            raise PlanError(f"the benchmark `{label(name)}` is not a covariate of this analysis", name.span, cure)
