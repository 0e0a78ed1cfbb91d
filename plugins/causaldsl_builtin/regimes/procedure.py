"""`regime_effect(Y, treated = always, control = never)`: the difference in means between two rules for treatment."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from causaldsl._base.errors import PlanError, Problem, counted
from causaldsl._base.results import AnalysisResult
from causaldsl._language.context import Context
from causaldsl._language.options import keywords_of
from causaldsl._language.plan import Analysis, Estimand, Settings
from causaldsl._language.printer import label, show
from causaldsl._language.records import Word, value_text
from causaldsl._language.repeats import variables_in
from causaldsl._language.scope import Scope, constant
from causaldsl._language.syntax import Alias, AtVisit, Call, Name, Node, Number, folded
from causaldsl._language.terms import Members
from causaldsl._language.wording import joined, named, sentences
from causaldsl._model.outline import Wording
from causaldsl_builtin.designs.longitudinal import FORM, Times
from causaldsl_builtin.learning.procedure import LearnedProcedure, robustness_words, with_its_learners
from causaldsl_builtin.regimes.rules import SIDES, Regime, regimes_of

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


def _written_out(node: Node) -> Node:
    """Without `let` names, which the canonical form would not define."""
    if isinstance(node, AtVisit):
        return node
    return _written_out(node.value) if isinstance(node, Alias) else node.map(_written_out)


def _regime(node: Node, scope: Scope) -> Word | tuple[Node, ...]:
    if isinstance(node, Name) and node.name in ("always", "never"):
        return Word(node.name)
    rules = tuple(map(_written_out, scope.values([node])))
    for rule in (each for each in rules if not variables_in(each) and constant(each) not in (0, 1)):
        raise PlanError(f"`{show(rule)}` is no rule for treatment", rule.span, "give 0, 1 or a condition for each time")
    return rules


class RegimeEffect(LearnedProcedure):
    def estimand(self, call: Call, context: Context) -> tuple[Estimand, tuple[Node, ...]]:
        given = keywords_of(call, SIDES, None)
        if not call.positional:
            raise PlanError(f"`{call.name}` needs an outcome", call.span, f"write `{call.name}(Y) ~ adjust(X)`")
        options = {key: _regime(given[key].value, context.scope) if key in given else Word(SIDES[key]) for key in SIDES}
        estimand = Estimand(call.name, None, options=tuple(options.items()), null=0.0, description=self.description)
        return estimand, call.positional

    def checked(self, analysis: Analysis, settings: Settings, members: Members | None) -> list[Problem]:
        if settings.design.name != "longitudinal":
            message = "a regime needs to know when each treatment was given, and what was known before it"
            raise PlanError(message, analysis.span, f"write `{FORM}`")
        if settings.missing.filled:
            message = "imputation would fill in the later treatments of people who had left, with no model of the order"
            raise PlanError(message, analysis.span, "write `missing(outcome = sequential, covariate = drop)` under it")
        times = Times.of(settings.design)
        regimes = regimes_of(analysis, len(times))
        for regime in regimes:
            _check_rules(regime, times, analysis)
        if regimes[0].rules == regimes[1].rules:
            raise PlanError("the two regimes are the same", analysis.span, "change `treated` or `control`")
        in_design = {name for each in times.everything for name in variables_in(each)}
        for outcome in analysis.outcomes:
            if set(variables_in(outcome)) <= in_design and all(x in times.everything for x in variables_in(outcome)):
                message = f"the outcome `{label(outcome)}` is in the design, so it does not follow the last treatment"
                raise PlanError(message, outcome.span, "remove it from `history`, or end the design at an earlier time")
        return []

    def keep(self, ledger: Ledger, needs: Needs) -> None:
        from causaldsl_builtin.regimes.courses import keep

        keep(ledger, needs)

    def variables(self, bound: Bound) -> Sequence[Node]:
        return Times.of(bound.settings.design).everything

    def estimates(self, study: Study, fitter: Fitter, rows: Array) -> LearnedFit:
        from causaldsl_builtin.regimes.effects import regime_effect

        return regime_effect(study, fitter, rows)

    def findings(self, result: AnalysisResult, joint: Joint, bound: Bound) -> AnalysisResult:
        from causaldsl_builtin.regimes.finding import with_followers

        return with_followers(result, joint)

    def true_effects(self, bound: Bound, outcomes: tuple[Node, ...], world: World) -> TrueEffects:
        import numpy as np

        times, values = Times.of(bound.settings.design), []
        for regime in regimes_of(bound.analysis, len(times)):
            own = world
            for treatment, rule in zip(times.treatments, regime.rules, strict=True):
                treats = rule.value if isinstance(rule, Number) else own.everyone(rule)
                own = own.given(treatment, np.where(treats == 1, world.level(1), world.level(0)))
            values.append(own.values(outcomes[0]))
        return values[0] - values[1], {None: True}

    def models(self, analysis: Analysis) -> dict[str, str]:
        return {
            "outcome": "The outcome, from the last time back and under each treatment,",
            "propensity": "The chance of treatment at each time",
            "missingness": "The chance of staying in the study at each time",
        }

    def treatment_words(self, prose: Prose) -> str:
        times = Times.of(prose.settings.design)
        treated, control = regimes_of(prose.analysis, len(times))
        coded = joined(map(value_text, prose.settings.treatment.treated))
        return (
            f"The regime of {treated.words} is compared with that of {control.words}, as recorded in "
            f"{named(times.treatments)}" + (f", where {coded} is treatment." if coded else ".")
        )

    def wording(self, prose: Prose) -> Wording:
        analysis = prose.analysis
        treated, control = regimes_of(analysis, len(Times.of(prose.settings.design)))
        measure = f"difference in means between two regimes: {treated.words}, against {control.words}"
        return Wording(
            measure,
            f"For {named(analysis.outcomes)}, the estimand is the {measure}.",
            sentences(
                self.estimation_words(prose),
                "The models of each time also read the history and the treatments before it"
                f"{prose.citations.cite('Bang and Robins (2005)')}.",
                prose.settings.missing.keeps_missing_outcomes
                and "A participant with a gap in the record is taken to have left at it, and the estimand is that had "
                "no one left.",
            ),
            self.inference_words(prose),
            "In potential outcomes, the estimand is:",
            "E[Y(d)] − E[Y(d′)]",
            "Y(d) is the outcome had treatment followed the first regime at every time, and Y(d′) the second.",
            robustness_words(
                analysis,
                "Every outcome model is right, or else every model behind the weights is (double robustness).",
            ),
            checks="The report gives how many participants follow each regime at each time, and their effective "
            "number once weighted. It flags a regime that few follow.",
        )


def _check_rules(regime: Regime, times: Times, analysis: Analysis) -> None:
    if len(regime.rules) != len(times):
        message = f"the regime `{regime.side}` has {counted(len(regime.rules), 'rule')} for {len(times)} times"
        cure = "write `always`, `never`, or a 0, 1 or condition for each time, as in `(0, L2 > 0, 1)`"
        raise PlanError(message, regime.rules[0].span if regime.rules else analysis.span, cure)

    def columns(nodes: Sequence[Node]) -> set[str]:
        return {folded(show(name)) for node in nodes for name in variables_in(node)}

    for k, rule in enumerate(regime.rules):
        known, families = columns(times.before(k)), columns(analysis.covariates)
        for name in variables_in(rule):
            text, when = folded(show(name)), label(times.treatments[k])
            if text in columns((*times.everything, *analysis.outcomes)) - known:
                message = f"the rule for `{when}` reads `{label(name)}`, which is not known until later"
                raise PlanError(message, name.span, "a rule may read the covariates, and what comes before its time")
            if not {text, text.rstrip("0123456789")} & families and text not in known:
                message = f"the rule for `{when}` reads `{label(name)}`, which the models do not see"
                raise PlanError(message, name.span, "add it to `adjust`, or to the design's `history`")


REGIME_EFFECT = RegimeEffect(
    with_its_learners,
    allows=("observational", "clusters", "weights"),
    refuses={"arms": "a rule says whether to treat, and not with what; give each treatment as 0 or 1, with `let`"},
    description="difference in means between two regimes",
    _noun="a regime's effect",
    _models_missing="the history",
)
