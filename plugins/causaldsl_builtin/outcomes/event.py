"""`event(TIME, CONDITION, competing = CONDITION, entry = TIME)`: a time to event, censored where neither holds."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Protocol

from causaldsl._base.errors import DataError, PlanError, Problem, listing
from causaldsl._language.clause import offering
from causaldsl._language.options import keywords_of
from causaldsl._language.outcomes import refuse_compounds
from causaldsl._language.printer import compared, label, show
from causaldsl._language.records import expressions_in
from causaldsl._language.syntax import Alias, Call, Compound, Node, Number, OutcomeType, compound_of, names_in
from causaldsl_builtin.outcomes.moments import moment_of, refuse_rows

if TYPE_CHECKING:
    from causaldsl._base.results import AnalysisResult
    from causaldsl._bind.bound import Bound
    from causaldsl._bind.expressions import Evaluator
    from causaldsl._bind.runtime import Runtime
    from causaldsl._data.table import Column
    from causaldsl._formula.nuisances import Among
    from causaldsl._formula.potential import Method, Potential
    from causaldsl._language.plan import Analysis, Estimand, Settings
    from causaldsl._language.scope import Scope
    from causaldsl._model.groups import Group
    from causaldsl._numerics.arrays import Array
    from causaldsl._simulate.hooks import Forced

_KEYS = ("competing", "entry")
_CENSORING = re.compile(r"(?:.*[_.])?(?:cnsr|censor(?:ed|ing)?)(?:\d*|[_.].*)", re.IGNORECASE)


class Interruptible(Protocol):
    def interruption(self) -> OutcomeType:
        """The type of such an outcome once something has cut its follow-up short."""


class EventType(OutcomeType):
    """Its column's values are the times. Its parts are the cause, and then any time of entry.

    The cause is 0 if censored, 1, or 2 for a competing event.
    """

    noun, form = "a time to event", "event(TIME, CONDITION)"
    advice = (
        "use `survival_difference`, `incidence_ratio`, `rmst_difference`, `hazard_ratio`, or `conditional` with "
        "`family = cox`; for wins, put it inside `ranked`"
    )
    hazard_learner, models_hazards = "cox", True
    baseline_options = ("entry",)

    def read(self, call: Call, scope: Scope) -> tuple[Node, ...]:
        given = keywords_of(call, _KEYS, None)
        if len(call.positional) != 2:
            cure = "write `event(time, status == 1)`; a later start of follow-up goes last, as `entry = start`"
            raise PlanError("`event` takes a time and a condition", call.span, cure)
        items = (
            *map(scope.value, call.positional),
            *(replace(each, value=scope.value(each.value)) for each in map(given.get, _KEYS) if each),
        )
        refuse_compounds(items)
        if not names_in(items[0]):
            raise PlanError("the time of `event` names no column", items[0].span, "write the column without quotes")
        scope.warnings += _inverted(items[1])
        return items

    def features(self, node: Compound) -> frozenset[str]:
        return frozenset(each.key for each in node.keywords)

    def time(self, node: Compound) -> Node | None:
        return node.positional[0]

    def interruption(self) -> OutcomeType:
        return _Interrupted()

    def check(self, node: Compound, analysis: Analysis, settings: Settings) -> None:
        estimator, grouping = analysis.estimator, analysis.grouping
        modelled = analysis.covariates or expressions_in(estimator) or (grouping and grouping.needs_model)
        if "entry" in self.features(node) and estimator and modelled and estimator.name != "gformula":
            raise PlanError(
                f"`{estimator.name}` cannot adjust under late entry: only those who lasted long enough are seen, so "
                "their propensities and their covariates are not the population's",
                estimator.span,
                "write `using gformula`, which weights each by the chance of lasting until entry; or use `adjust()`",
            )

    def check_rows(self, bound: Bound) -> None:
        late = any("entry" in each.type.features(each) for each in bound.analysis.compounds)
        if not (late and bound.analysis.estimator and bound.adjusted_terms):
            return
        from causaldsl_builtin.survival.late_entry import refuse_intervals

        refuse_intervals(bound)
        if bound.rows.missing_outcomes:
            message = "under late entry each row is weighted by its chance of entering, which one with no outcome lacks"
            raise DataError(message, bound.analysis.span, "write `missing(outcome = drop)` under it")

    def column(self, node: Compound, evaluate: Evaluator) -> Column:
        import numpy as np

        from causaldsl._data.table import Column

        when, condition = node.positional
        time, cause = evaluate.numbers(when), evaluate.numbers(condition)
        if len(codes := np.unique(cause[~np.isnan(cause)])) and not np.isin(codes, (0, 1)).all():
            message = (
                f"`{label(condition)}` is not a condition: it takes the values {listing(f'{each:g}' for each in codes)}"
            )
            raise DataError(
                message,
                condition.span,
                f"say which is the event, as in `{compared(condition, '==', f'{codes[-1]:g}')}`",
            )
        refuse_rows(
            evaluate,
            time < 0,
            f"the time `{label(when)}` is negative",
            when,
            "correct it, or leave those rows out with `population`",
        )
        for keyword in (each for each in node.keywords if each.key == "competing"):
            competes = evaluate.truth(keyword.value)
            fault = f"`{show(condition)}` and `{show(keyword.value)}` both hold"
            refuse_rows(
                evaluate,
                (cause == 1) & (competes == 1),
                fault,
                keyword,
                "let each condition mark only the event that came first",
            )
            cause = np.where(cause == 1, 1, np.where(competes == 1, 2, cause + competes))
        time, cause = np.where(np.isnan(cause), np.nan, time), np.nan_to_num(cause).astype(np.int8)
        if (entry := option_of(node, "entry")) is None:
            return Column(time, parts=(cause,))
        start, cure = evaluate.numbers(entry), "correct it; both are times since the same origin"
        refuse_rows(evaluate, start < 0, f"the entry `{label(entry)}` is negative", entry, cure)
        # A scenario draws everyone, including those who do not last until they would enter.
        if not (evaluate.table and evaluate.table.drawn):
            refuse_rows(evaluate, start > time, f"`{label(when)}` is before the entry `{label(entry)}`", entry, cure)
        return _entering(np.where(np.isnan(start), np.nan, time), cause, np.nan_to_num(start), evaluate)

    def potential(self, node: Node, method: Method, arm: int, among: Among, groups: Sequence[Group]) -> Potential:
        from causaldsl_builtin.survival.late_entry import event_potential

        return event_potential(node, method, arm, among, groups)

    def true_values(self, node: Compound, arms: Forced, settings: Settings, **options: float) -> Array:
        import numpy as np

        from causaldsl._model.fit import Undefined
        from causaldsl_builtin.survival.truth import coded, uncensored

        selecting = names_in(settings.population) if settings.population else []
        if "entry" in self.features(node) and set(selecting) & set(names_in(self.time(node) or node)):
            raise Undefined(
                "`population` selects by the time to event; remove that, since those who do not last until their "
                "entry are never at risk anyway"
            )
        return np.array([coded(uncensored(column.values, column.parts[0], drawn)) for column, drawn in arms])

    def after(self, result: AnalysisResult, bound: Bound, runtime: Runtime) -> AnalysisResult:
        from causaldsl_builtin.survival.checking import with_proportionality
        from causaldsl_builtin.survival.describing import with_follow_up

        return with_proportionality(with_follow_up(result, bound, runtime), bound, runtime)

    def predictors(self, column: Column) -> Array:
        from causaldsl_builtin.survival.productlimit import hazard_predictors

        return hazard_predictors(column)

    def events(self, column: Column, estimand: Estimand) -> Array:
        from causaldsl_builtin.survival.describing import seen_events

        return seen_events(column, estimand)

    def crude_difference(self, column: Column, treated: Array, control: Array) -> tuple[float, float, float] | None:
        from causaldsl_builtin.survival.describing import difference_in_risk

        return difference_in_risk(column, treated, control)

    def words(self, node: Compound) -> str:
        when, condition = map(show, node.positional)
        other, entry = (option_of(node, key) for key in _KEYS)
        competing = f", a competing event where {show(other)}" if other else ""
        text = f"a time, recorded in {when}, that ends in the event where {condition}{competing}, and else is censored"
        return text + (f"; a participant is at risk only after {show(entry)}" if entry else "")

    def assumptions(self, node: Compound, analysis: Analysis) -> Iterator[str]:
        family = analysis.options.get("family")
        given = "the arm and the covariates" if analysis.covariates and (analysis.estimator or family) else "the arm"
        if family == "fine_gray":
            yield "Censoring is independent of the time to event, of the arm and of the covariates."
        else:
            yield f"Censoring is independent of the time to event, given {given}."
        if "entry" in self.features(node):
            yield f"The time of entry is independent of the time to event, given {given}."
        if "entry" in self.features(node) and analysis.covariates and analysis.estimator:
            yield "Each participant is weighted by 1 over their fitted chance of having had no event before entry."
        yield from checks_of(analysis)


def checks_of(analysis: Analysis) -> Iterator[str]:
    """The words of `hazard_ratio` have this among their own."""
    if analysis.options.get("family") and analysis.estimand.formula is None and not analysis.options.get("term"):
        yield "The ratio is constant in time. A score test checks that, and if it rejects, each period's is shown."


def option_of(node: Compound, key: str) -> Node | None:
    return next((each.value for each in node.keywords if each.key == key), None)


def _entering(time: Array, cause: Array, entry: Array, evaluate: Evaluator) -> Column:
    """Someone whose time is no later than their entry is never at risk, and their event is not one of the study's."""
    import numpy as np

    from causaldsl._data.table import Column

    unseen = (entry >= time) & evaluate.needed
    return Column(time, parts=(np.where(unseen, np.int8(0), cause), np.fmin(entry, time)))


class Interruption:
    """Of an outcome, a condition, a time, and the cause that ends follow-up then where the condition holds."""

    @staticmethod
    def _inner(node: Compound) -> Compound:
        inner = compound_of(node.items[0])
        assert inner is not None
        return inner

    def features(self, node: Compound) -> frozenset[str]:
        return self._inner(node).type.features(self._inner(node))

    def time(self, node: Compound) -> Node | None:
        return self._inner(node).type.time(self._inner(node))


@dataclass(frozen=True)
class _Interrupted(Interruption, EventType):
    def column(self, node: Compound, evaluate: Evaluator) -> Column:
        import numpy as np

        from causaldsl._data.table import Column

        outcome, when, at, becomes = node.items
        before, (had, moment) = evaluate(outcome), moment_of(when, at, evaluate)
        time, (cause, *entry) = before.values, before.parts
        # At a tie, the outcome's own event comes first.
        first = had & ((moment < time) | ((moment == time) & (cause == 0)))
        if entry and names_in(when):
            fault, cure = (
                f"the intercurrent event at `{label(at)}` is before entry",
                "leave those people out with `population`, or add to `when` that it follows their entry",
            )
            refuse_rows(evaluate, first & (moment < entry[0]) & (entry[0] < time), fault, at, cure)
        time, cause = np.where(first, moment, time), np.where(first, evaluate.numbers(becomes), cause).astype(np.int8)
        return _entering(time, cause, entry[0], evaluate) if entry else Column(time, parts=(cause,))


def interrupted(outcome: Node, when: Node, at: Node, cause: int) -> Node:
    """The outcome, ended by `cause` at the time `at` in those for whom `when` holds and who are still followed."""
    compound = compound_of(outcome)
    if compound is None:
        return outcome
    if not (timed := offering([compound.type], Interruptible)):
        return compound.map(lambda part: interrupted(part, when, at, cause))
    ended = Compound((outcome, when, at, Number(cause)), compound.name, timed[0].interruption(), span=outcome.span)
    return Alias(ended, label(outcome), span=outcome.span)


def _inverted(condition: Node) -> Iterator[Problem]:
    """ADaM's `CNSR` is 0 for an event, and positive for each reason for censoring."""
    while isinstance(condition, Alias):
        condition = condition.value
    for flag in (each for each in names_in(condition) if _CENSORING.fullmatch(each.name)):
        if show(condition).removeprefix(show(flag)) in ("", " == 1", " > 0", " >= 1"):
            yield Problem(
                f"`{show(condition)}` is taken to mark the events, but by its name it marks those who were censored",
                condition.span,
                f"if so, write `{show(flag)} == 0`; if it does mark the events, `{show(flag)} != 0` says that",
            )
