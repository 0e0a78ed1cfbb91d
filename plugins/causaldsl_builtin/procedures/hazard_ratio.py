"""`hazard_ratio(T) ~ adjust(X)`: a trial's marginal hazard ratio, made more precise by the covariates."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from causaldsl._base.errors import PlanError, Problem
from causaldsl._base.results import AnalysisResult
from causaldsl._language.analyses import Context
from causaldsl._language.options import keywords_of
from causaldsl._language.plan import Analysis, Estimand, Settings
from causaldsl._language.printer import label, show_list
from causaldsl._language.procedure import Procedure, Wording
from causaldsl._language.syntax import Call, Given, Node
from causaldsl._language.terms import Members
from causaldsl._language.wording import model_terms, named, sentences
from causaldsl._plugins.registry import Registry

if TYPE_CHECKING:
    from causaldsl._bind.bound import Bound
    from causaldsl._bind.runtime import Runtime
    from causaldsl._documents.prose import Prose
    from causaldsl._inference.joint import PointEstimate

_ELSEWHERE = "use `rmst_difference` or `survival_difference`, or `conditional(T, family = cox)`"


class HazardRatio(Procedure):
    noun, refuses, has_truth = "a hazard ratio", ("along", "using", "inference", "summarize"), True
    fixed_estimator, fixed_inference = "logrank", "model"

    def estimand(self, call: Call, context: Context) -> tuple[Estimand, tuple[Node, ...]]:
        keywords_of(call, (), None)
        if not call.positional or isinstance(call.positional[-1], Given):
            raise PlanError("`hazard_ratio` takes times to event, and no arm", call.span, "write `hazard_ratio(T)`")
        return Estimand(call.name, None, null=1.0, scale="log", description="marginal hazard ratio"), call.positional

    def outcome_types(self, estimand: Estimand) -> set[str]:
        return {"event"}

    def check(self, analysis: Analysis, settings: Settings, members: Members | None) -> list[Problem]:
        if not settings.randomized:
            cure = f"add `design randomized` if it was; otherwise {_ELSEWHERE}"
            raise PlanError("`hazard_ratio` is valid only where treatment was randomised", analysis.span, cure)
        for present, what in ((settings.cluster, "clusters"), (settings.weights, "weights")):
            if present:
                raise PlanError(f"`hazard_ratio` cannot allow for {what}", analysis.span, _ELSEWHERE)
        return []

    def run(self, bound: Bound, blank: AnalysisResult, runtime: Runtime) -> AnalysisResult:
        from causaldsl_builtin.survival.comparing import hazard_ratios

        return hazard_ratios(bound, blank, runtime)

    def limits(self, bound: Bound) -> list[PointEstimate]:
        from causaldsl_builtin.survival.comparing import joint_ratios

        return list(joint_ratios(bound).rows)

    def method(self, analysis: Analysis, result: AnalysisResult) -> str:
        return "the root of the covariate-adjusted log-rank score" if analysis.covariates else "Cox model, unadjusted"

    def fits(self, analysis: Analysis, settings: Settings, registry: Registry, bound: Bound | None) -> Iterator[str]:
        strata = f", within {show_list(settings.strata)}" if settings.strata else ""
        for outcome in map(label, analysis.outcomes):
            yield f"hazard of {outcome} on {label(settings.treatment.column)}{strata}"
            if analysis.covariates:
                yield f"log-rank scores of {outcome}, in each arm: least squares on {show_list(analysis.covariates)}"

    def wording(self, prose: Prose) -> Wording:
        analysis, strata, cite = prose.analysis, prose.settings.strata, prose.citations.cite
        within = f" within the strata of {named(strata)}" if strata else ""
        competes = any(each.keywords for each in analysis.compounds)
        measure = ("cause-specific " if competes else "") + f"marginal hazard ratio{within}"
        return Wording(
            measure=measure,
            estimand=f"For {named(analysis.outcomes)}, the estimand is the {measure}.",
            estimation=sentences(
                f"The estimate comes from a proportional hazards model{cite('Cox (1972)')} with the treatment as its "
                "only term, and Breslow's handling of ties.",
                analysis.covariates
                and f"The model's score is adjusted for {model_terms(analysis.covariates)}, which adds precision "
                f"and leaves the estimand as it is{cite('Ye, Shao and Yi (2024)')}.",
            ),
            inference=f"Standard errors come from the variance of the log-rank score. {prose.level()}",
            formula_lead="In potential outcomes, the estimand is:",
            formula="h(t)[T(1)] / h(t)[T(0)]",
            formula_key="h(t) is the hazard at time t, of T(1) under treatment and of T(0) under control. "
            "With no effect, the ratio is 1.",
            models="The hazards are proportional. If not, the ratio is an average that depends on follow-up.",
        )
