"""`natural_direct(Y, M)` and `natural_indirect(Y, M)`: the total effect, split at E Y(1, M(0))."""

from __future__ import annotations

from typing import TYPE_CHECKING

from causaldsl._base.errors import PlanError, Problem, listing
from causaldsl._base.results import AnalysisResult
from causaldsl._language.context import Context
from causaldsl._language.options import keywords_of
from causaldsl._language.plan import Analysis, Estimand, Settings
from causaldsl._language.printer import label
from causaldsl._language.repeats import is_sequential
from causaldsl._language.syntax import Call, Node, folded, names_in
from causaldsl._language.terms import Members
from causaldsl._language.wording import named, sentences
from causaldsl._model.outline import Wording
from causaldsl_builtin.learning.procedure import LearnedProcedure, robustness_words, with_its_learners

if TYPE_CHECKING:
    from causaldsl._bind.bound import Bound
    from causaldsl._documents.prose import Prose
    from causaldsl._inference.joint import Joint
    from causaldsl._model.study import Study
    from causaldsl._numerics.arrays import Array
    from causaldsl._simulate.worlds import TrueEffects, World
    from causaldsl_builtin.learning.fits import LearnedFit
    from causaldsl_builtin.learning.fitting import Fitter

_FORMULAS = {"natural_direct": "E[Y(1, M(0))] − E[Y(0)]", "natural_indirect": "E[Y(1)] − E[Y(1, M(0))]"}
_NOTE = (
    "The split assumes that the covariates hold every common cause of the mediator and the outcome, and that "
    "treatment affects none of those. Randomising the treatment does not ensure that."
)


class NaturalEffect(LearnedProcedure):
    """Its variables are the outcome and then the mediators, which are taken together."""

    def estimand(self, call: Call, context: Context) -> tuple[Estimand, tuple[Node, ...]]:
        keywords_of(call, (), None)
        if len(variables := context.scope.values(call.positional)) < 2:
            cure = f"write `{call.name}(Y, M) ~ adjust(X)`"
            raise PlanError(f"`{call.name}` needs an outcome and then a mediator", call.span, cure)
        if len(set(variables)) < len(variables):
            raise PlanError(f"`{call.name}` lists a variable twice", call.span, "list the outcome, then each mediator")
        mediators = tuple(range(1, len(variables)))
        estimand = Estimand(
            call.name,
            None,
            len(variables),
            null=0.0,
            may_be_constant=mediators,
            explain_missing=mediators,
            nouns=("outcome", *("mediator" for _ in mediators)),
            description=self.description,
            note=_NOTE,
        )
        return estimand, call.positional

    def checked(self, analysis: Analysis, settings: Settings, members: Members | None) -> list[Problem]:
        if is_sequential(analysis, settings):
            message = "other visits come after treatment, and adjusting for them would block part of the effect"
            raise PlanError(message, analysis.span, "write `missing(outcome = weight)` under this analysis")
        used = {folded(each.name) for each in names_in(*analysis.expressions())}
        if left := [each for each in settings.strata if not {folded(own.name) for own in names_in(each)} <= used]:
            names = listing(map(label, left))
            message = f"`{analysis.name}` ignores the strata of {names}, which may affect both mediator and outcome"
            cure = "randomising within them does not balance the mediator; add them to `adjust`"
            return [Problem(message, analysis.span, cure)]
        return []

    def estimates(self, study: Study, fitter: Fitter, rows: Array) -> LearnedFit:
        from causaldsl_builtin.mediation.effects import natural_effects

        return natural_effects(study, fitter, rows)

    def findings(self, result: AnalysisResult, joint: Joint, bound: Bound) -> AnalysisResult:
        from causaldsl_builtin.mediation.finding import with_paths

        return with_paths(result, joint, bound)

    def true_effects(self, bound: Bound, outcomes: tuple[Node, ...], world: World) -> TrueEffects:
        treatment, (outcome, *mediators) = bound.sample.treatment, outcomes
        control, treated = (world.given(treatment, world.level(arm)) for arm in (0, 1))
        crossed = treated
        for each in mediators:
            crossed = crossed.given(each, control.drawn(each))
        first, second = (crossed, control) if bound.analysis.estimand.name == "natural_direct" else (treated, crossed)
        return first.values(outcome) - second.values(outcome), {None: True}

    def models(self, analysis: Analysis) -> dict[str, str]:
        return {
            "outcome": "The outcome in each arm, and then its prediction without the mediator,",
            "propensity": "The propensity score, both with the mediator and without it,",
            "missingness": "The chance that the mediator, and then the outcome, is observed",
        }

    def wording(self, prose: Prose) -> Wording:
        analysis = prose.analysis
        outcome, mediator = named(analysis.outcomes[:1]), named(analysis.outcomes[1:])
        is_direct = analysis.estimand.name == "natural_direct"
        measure = f"{self.description}, {'not ' * is_direct}through {mediator}"
        given = "the arm and the covariates" if prose.is_adjusted else "the arm alone"
        return Wording(
            measure,
            f"For {outcome}, the estimand is the {measure}.",
            sentences(
                self.estimation_words(prose),
                analysis.learning
                and analysis.learning.propensity
                and "The mediator needs no model of its own, since Bayes' rule gives the ratio of its densities from "
                f"the two propensity scores{prose.citations.cite('Farbmacher et al. (2022)')}.",
            ),
            self.inference_words(prose),
            "In potential outcomes, the estimand is:",
            _FORMULAS[analysis.estimand.name],
            "Y(1, M(0)) is the outcome under treatment, had the mediator been as under control.",
            sentences(
                f"No unmeasured confounding of the mediator: given {given}, nothing affects both {mediator} and "
                f"{outcome}. Nor does treatment affect anything that affects both. Randomisation ensures neither, and "
                "the data cannot test them.",
                "The mediator is measured after treatment and before the outcome, and each value that it takes under "
                "control also occurs under treatment.",
                robustness_words(
                    analysis,
                    "Both outcome models are right, or both propensity models, or the outcome model with the mediator "
                    "and the propensity model without it (multiple robustness).",
                ),
            ),
            checks="The report gives the total, direct and indirect effects, the strength of each path, and the "
            "overlap of the mediator between the arms. A weak mediator and poor overlap are flagged.",
        )


def _declared(description: str) -> NaturalEffect:
    return NaturalEffect(
        with_its_learners,
        allows=("observational", "clusters", "weights"),
        refuses={
            "arms": "the effect is split between two worlds, treated and control; compare one pair of arms at a time, "
            "with `population` and `treatment`",
            "periods": "a mediator may carry over from one period to the next; analyse one period, with `population`",
        },
        description=description,
        _noun="a natural effect",
        _models_missing="the mediator",
    )


NATURAL_DIRECT, NATURAL_INDIRECT = _declared("natural direct effect"), _declared("natural indirect effect")
