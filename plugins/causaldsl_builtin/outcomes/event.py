"""`event(TIME, CONDITION, competing = CONDITION)`: a time to event, censored where neither condition holds."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from causaldsl._base.errors import DataError, PlanError, Problem, listing
from causaldsl._language.options import keywords_of
from causaldsl._language.outcomes import refuse_compounds
from causaldsl._language.printer import compared, label, show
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

_CENSORING = re.compile(r"(?:.*[_.])?(?:cnsr|censor(?:ed|ing)?)(?:\d*|[_.].*)", re.IGNORECASE)


class EventType(OutcomeType):
    """Its column's values are the times. Its one part is the cause: 0 if censored, 1, or 2 for a competing event."""

    noun, form = "a time to event", "event(TIME, CONDITION)"
    advice = (
        "use `survival_difference`, `incidence_ratio`, `rmst_difference`, `hazard_ratio`, or `conditional` with "
        "`family = cox`; for wins, put it inside `ranked`"
    )
    hazard_learner, models_hazards = "cox", True

    def read(self, call: Call, scope: Scope) -> tuple[Node, ...]:
        competing = keywords_of(call, ["competing"], None).values()
        if len(call.positional) != 2:
            cure = "write `event(time, status == 1)`; follow-up starts at 0 for everyone"
            raise PlanError("`event` takes a time and a condition", call.span, cure)
        items = (
            *map(scope.value, call.positional),
            *(replace(each, value=scope.value(each.value)) for each in competing),
        )
        refuse_compounds(items)
        if not names_in(items[0]):
            raise PlanError("the time of `event` names no column", items[0].span, "write the column without quotes")
        scope.warnings += _inverted(items[1])
        return items

    def check(self, node: Compound, analysis: Analysis, settings: Settings) -> None:
        """Whatever takes a time to event takes any."""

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
        for keyword in node.keywords:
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
        return Column(np.where(np.isnan(cause), np.nan, time), parts=(np.nan_to_num(cause).astype(np.int8),))

    def potential(self, node: Node, method: Method, arm: int, among: Among, groups: Sequence[Group]) -> Potential:
        from causaldsl_builtin.survival.potential import EventPotential

        return EventPotential(node, method, arm, among, groups)

    def true_values(self, node: Compound, arms: Sequence[tuple[Column, Mapping[str, Column]]]) -> Array:
        import numpy as np

        from causaldsl_builtin.survival.truth import coded, uncensored

        return np.array([coded(uncensored(column.values, column.parts[0], drawn)) for column, drawn in arms])

    def after(self, result: AnalysisResult, bound: Bound, runtime: Runtime) -> AnalysisResult:
        from causaldsl_builtin.survival.describing import with_follow_up

        return with_follow_up(result, bound, runtime)

    def events(self, column: Column, estimand: Estimand) -> Array:
        from causaldsl_builtin.survival.describing import seen_events

        return seen_events(column, estimand)

    def crude_difference(self, column: Column, treated: Array, control: Array) -> tuple[str, float, float] | None:
        from causaldsl_builtin.survival.describing import difference_in_risk

        return difference_in_risk(column, treated, control)

    def words(self, node: Compound) -> str:
        when, condition = map(show, node.positional)
        competing = "".join(f", a competing event where {show(each.value)}" for each in node.keywords)
        return f"a time, recorded in {when}, that ends in the event where {condition}{competing}, and else is censored"

    def assumptions(self, node: Compound, analysis: Analysis) -> Iterator[str]:
        given = "the arm and the covariates" if analysis.covariates and analysis.estimator else "the arm"
        yield f"Censoring is independent of the time to event, given {given}."


@dataclass(frozen=True)
class _Interrupted(EventType):
    """Of a time to event, a condition, a time, and the cause that ends follow-up then where the condition holds."""

    def column(self, node: Compound, evaluate: Evaluator) -> Column:
        import numpy as np

        from causaldsl._data.table import Column

        outcome, when, at, becomes = node.items
        before, (had, moment) = evaluate(outcome), moment_of(when, at, evaluate)
        time, (cause,) = before.values, before.parts
        # At a tie, the outcome's own event comes first.
        first = had & ((moment < time) | ((moment == time) & (cause == 0)))
        return Column(
            np.where(first, moment, time), parts=(np.where(first, evaluate.numbers(becomes), cause).astype(np.int8),)
        )


def interrupted(outcome: Node, when: Node, at: Node, cause: int) -> Node:
    """The outcome, ended by `cause` at the time `at` in those for whom `when` holds and who are still followed."""
    compound = compound_of(outcome)
    if compound is None or isinstance(compound.type, EventType):
        ended = Compound((outcome, when, at, Number(cause)), "event", _Interrupted(), span=outcome.span)
        return Alias(ended, label(outcome), span=outcome.span) if compound else outcome
    return compound.map(lambda part: interrupted(part, when, at, cause))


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
