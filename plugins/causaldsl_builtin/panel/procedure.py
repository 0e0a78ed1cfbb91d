"""`did(Y, controls = never, over = all)`: Callaway and Sant'Anna's (2021) difference in differences."""

from __future__ import annotations

from typing import TYPE_CHECKING

from causaldsl import Option
from causaldsl._base.errors import PlanError, Problem
from causaldsl._base.results import AnalysisResult
from causaldsl._language.context import Context
from causaldsl._language.options import read_options
from causaldsl._language.plan import Analysis, Estimand, Settings
from causaldsl._language.syntax import Call, Node
from causaldsl._language.terms import Members
from causaldsl._language.wording import named, sentences
from causaldsl._model.outline import Wording
from causaldsl_builtin.designs.panel import FORM
from causaldsl_builtin.learning.procedure import LearnedProcedure, robustness_words, with_its_learners

if TYPE_CHECKING:
    from causaldsl._bind.bound import Bound
    from causaldsl._bind.ledger import Ledger, Needs
    from causaldsl._documents.prose import Prose
    from causaldsl._inference.joint import Joint
    from causaldsl._model.study import Study
    from causaldsl._numerics.arrays import Array
    from causaldsl._simulate.worlds import TrueEffects, World
    from causaldsl_builtin.learning.fits import LearnedFit
    from causaldsl_builtin.learning.fitting import Fitter

_CONTROLS = {"never": "the units that are never treated", "not_yet": "the units that are not yet treated"}
_OVER = {
    "all": "averaged over all treated cohorts and periods",
    "event_time": "at each time since treatment began",
    "cohort": "in each cohort, averaged over its treated periods",
}


class DifferenceInDifferences(LearnedProcedure):
    adds_columns = models_risks = False

    def estimand(self, call: Call, context: Context) -> tuple[Estimand, tuple[Node, ...]]:
        options = read_options(call, self.options, context.scope, None)
        if not call.positional:
            raise PlanError(f"`{call.name}` needs an outcome", call.span, f"write `{call.name}(Y) ~ adjust(X)`")
        estimand = Estimand(
            call.name,
            None,
            options=tuple(options.items()),
            null=0.0,
            description=self.description,
            forms_groups=options["over"] != "all",
        )
        return estimand, call.positional

    def checked(self, analysis: Analysis, settings: Settings, members: Members | None) -> list[Problem]:
        if settings.design.name != "panel":
            message = "differences in differences need each row's unit and period"
            raise PlanError(message, analysis.span, f"write `{FORM}`")
        if settings.missing.filled:
            message = "imputation takes each row alone, so it would lose the changes within units that `did` compares"
            raise PlanError(message, analysis.span, "write `missing(outcome = drop, covariate = drop)` under it")
        summary = next((each for each in analysis.clauses if each.word == "summarize"), None)
        over = dict(analysis.estimand.options)["over"]
        if summary and over != "all":
            message = f"`over = {over}` gives several estimates in each group, and a summary takes one"
            raise PlanError(message, summary.span, "write `over = all`, which averages them")
        for test in (each for each in analysis.tests if each.test.compares):
            mixed = (
                "times before treatment with times after it" if over == "event_time" else "cohorts as well as groups"
            )
            is_mixed = over == "event_time" or (over == "cohort" and analysis.grouping)
            if is_mixed and dict(test.options).get("across") != "outcomes":
                cure = "compare groups under `over = all`, and cohorts under `over = cohort` with no groups"
                raise PlanError(f"with `over = {over}`, `{test.name}` would compare {mixed}", test.span, cure)
        return []

    def keep(self, ledger: Ledger, needs: Needs) -> None:
        from causaldsl_builtin.panel.rows import keep

        keep(ledger, needs)

    def check_rows(self, bound: Bound) -> None:
        from causaldsl_builtin.panel.rows import refuse_moving_groups

        refuse_moving_groups(bound)

    def estimates(self, study: Study, fitter: Fitter, rows: Array) -> LearnedFit:
        from causaldsl_builtin.panel.effects import differences

        return differences(study, fitter, rows)

    def findings(self, result: AnalysisResult, joint: Joint, bound: Bound) -> AnalysisResult:
        from causaldsl_builtin.panel.finding import with_event_study

        return with_event_study(result, joint, bound)

    def true_effects(self, bound: Bound, outcomes: tuple[Node, ...], world: World) -> TrueEffects:
        from causaldsl_builtin.panel.truth import true_effects

        return true_effects(bound, outcomes[0], world)

    def models(self, analysis: Analysis) -> dict[str, str]:
        return {
            "outcome": "The controls' change, in each comparison,",
            "propensity": "The chance of being in the cohort, in each comparison,",
        }

    def wording(self, prose: Prose) -> Wording:
        analysis, options = prose.analysis, dict(prose.analysis.estimand.options)
        measure = f"effect on the treated, {_OVER[options['over']]}"
        given = f"Given {named(analysis.covariates)}, each" if analysis.covariates else "Each"
        return Wording(
            measure,
            f"For {named(analysis.outcomes)}, the estimand is the {measure}.",
            sentences(
                "A cohort is the units whose treatment starts in one period.",
                f"Its change from the period before that is compared with that of {_CONTROLS[options['controls']]}"
                + prose.citations.cite("Callaway and Sant'Anna (2021)")
                + ", and the comparisons are weighted by the cohorts' sizes.",
                "Each comparison uses the units that have both of its periods.",
                prose.is_adjusted and f"{self.estimation_words(prose)} Covariates are read in the earlier period.",
                "Units that are treated from the start, or whose treatment began in a gap in their rows, are left out.",
            ),
            sentences(self.inference_words(prose, "unit"), "They count the error in the cohorts' sizes."),
            "In potential outcomes, the effect in the cohort g and the period t is:",
            "E[Y(t, g) − Y(t, never) | G = g]",
            "Y(t, g) is the outcome in period t had treatment started in period g, and G is when it did start.",
            sentences(
                f"Parallel trends. {given} cohort's mean outcome would have changed as that of "
                f"{_CONTROLS[options['controls']]} did, had it not been treated. The data cannot test this.",
                "No anticipation: treatment has no effect before it starts. Once started, it does not stop.",
                "Whether a unit has a row for a period is unrelated to its change.",
                prose.is_adjusted
                and "Every treated unit has controls with like covariates. "
                + robustness_words(
                    analysis, "The outcome model is right, or else the propensity model is (double robustness)."
                ),
            ),
            checks="The report plots the effect by time since treatment began, with a simultaneous band, and tests "
            "whether the trends were parallel before it. Small cohorts and poor overlap are flagged.",
        )


DID = DifferenceInDifferences(
    with_its_learners,
    options={
        "controls": Option("word", "never", choices=tuple(_CONTROLS)),
        "over": Option("word", "all", choices=tuple(_OVER)),
    },
    allows=("observational", "clusters", "weights"),
    refuses={
        "arms": "a cohort is defined by when its one treatment starts; give the treatment as 0 or 1, with `let`",
        "missing": "each of its comparisons uses the units that have both periods; write `missing(outcome = drop)`",
    },
    description="difference-in-differences effect on the treated",
    _noun="a difference in differences",
)
