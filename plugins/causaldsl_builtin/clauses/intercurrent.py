"""`intercurrent "event" (when = ..., strategy = ..., value = ...)`: the strategies of ICH E9(R1).

A strategy acts by rewriting an outcome's expression, so that a run and a simulation's truth read the same thing.
Three methods depend on the kind of outcome: `check` refuses, `amend` rewrites, and `_action` says what was done.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Self

from causaldsl._base.corrections import Correction
from causaldsl._base.errors import DataError, PlanError, Problem, counted
from causaldsl._base.results import AnalysisResult, EventCount
from causaldsl._bind.history import measure_of, visits_in
from causaldsl._language.clause import Setting
from causaldsl._language.context import Context
from causaldsl._language.differences import named_changes, option_changes
from causaldsl._language.options import arguments_of, read_record, title_of
from causaldsl._language.plan import Analysis, Settings
from causaldsl._language.printer import quoted, show
from causaldsl._language.records import Word, value_text
from causaldsl._language.repeats import is_sequential, may_repeat
from causaldsl._language.syntax import (
    Call,
    Fixed,
    Name,
    Node,
    Number,
    Phrase,
    SetAside,
    alternatives,
    compound_of,
    names_in,
)
from causaldsl._language.wording import defined, sentences
from causaldsl_builtin.clauses.intercurrent_event import IntercurrentEvent
from causaldsl_builtin.clauses.intercurrent_visits import ever, from_its_visit, reads_outcome
from causaldsl_builtin.outcomes.ranked import ended
from causaldsl_builtin.outcomes.ranked_options import is_pairwise
from causaldsl_builtin.visits.carried import is_carried

if TYPE_CHECKING:
    from causaldsl._bind.bound import Bound
    from causaldsl._bind.ledger import Ledger
    from causaldsl._bind.runtime import Runtime
    from causaldsl._documents.prose import Prose
    from causaldsl._numerics.arrays import Array

WORST = Word("worst")
_BELOW_ALL = -1e300
_CAUSES = {
    "hypothetical": (0, "the time to event is censored"),
    "composite": (1, "the outcome's event is taken to happen"),
    "while_on_treatment": (2, "it is a competing event"),
}
"""How each strategy ends a time to event: the cause, and that in words."""


class Intercurrent(Setting[IntercurrentEvent]):
    word, order, topic = "intercurrent", 110, "events"
    in_analysis = stacks = True

    @classmethod
    def read(cls, phrase: Phrase, context: Context) -> Self:
        event = replace(read_record(IntercurrentEvent, arguments_of(phrase), context.scope), name=title_of(phrase))
        _check_options(event, next((each for each in _events(context.settings) if each.name == event.name), None))
        return cls(replace(event, value=WORST) if event.value == Name(WORST) else event)

    @classmethod
    def key_of(cls, phrase: Phrase) -> str:
        return f"intercurrent {quoted(title_of(phrase))}"

    @property
    def key(self) -> str:
        return f"intercurrent {quoted(self.value.name)}"

    def text(self) -> str:
        return f"{self.key} {self.value.arguments}"

    @classmethod
    def changes(cls, old: Self | None, new: Self | None) -> Iterator[str]:
        events = ({quoted(each.value.name): each.value} if each else {} for each in (old, new))
        return named_changes(
            "intercurrent event", events, lambda key, a, b: option_changes(f"intercurrent event {key}: ", a, b)
        )

    def substance(self, later: Self | None) -> Self:
        return self.holding(replace(self.value, note=None))

    def check(self, analysis: Analysis, settings: Settings) -> list[Problem]:
        if self.value.acts and self.value.starts and not may_repeat(analysis, settings):
            message = f"`starts` names a visit, and the outcome of `{analysis.name}` is measured once"
            raise PlanError(message, self.value.span, "remove it")
        if self.value.acts and analysis.compounds:
            _check_timed(self.value, analysis)
        elif self.value.acts:
            _check_plain(self.value, analysis, settings)
        return []

    def after_baseline(self) -> Iterator[tuple[str, Node]]:
        for part in alternatives(self.value.when, ("and", "or")) if self.value.when else ():
            yield f"the intercurrent event {quoted(self.value.name)}", part

    # The rows.

    @property
    def precedence(self) -> int:
        """Of two events in one row, a composite one prevails, and the worst rank over any other value."""
        return 1 + (self.value.strategy == "composite") + self.value.is_worst

    def amend(self, outcome: Node, ledger: Ledger, settings: Settings) -> Node:
        event = self.value
        if event.when is None or not event.acts:
            return outcome
        if event.at is not None and compound_of(outcome):
            return ended(outcome, ever(event.when, ledger), event.at, _CAUSES[event.strategy][0])
        if visits_in(outcome):
            return from_its_visit(
                outcome, event, ledger, lambda each, when: self._replaced(each, when, ledger, settings)
            )
        return self._replaced(outcome, ever(event.when, ledger), ledger, settings)

    def _replaced(self, outcome: Node, when: Node, ledger: Ledger, settings: Settings) -> Node:
        event = self.value
        if event.value is None:
            return SetAside((outcome, when), span=outcome.span)
        if isinstance(event.value, Node):
            _refuse_two_values(event, ledger, settings)
            return Fixed((outcome, when, event.value), span=outcome.span)
        if WORST in ledger.headers.table.names:
            message = "`value = worst` is the lowest rank, and not the column `worst`"
            ledger.doubts.append(Problem(message, event.span, "for the column, write `value = I(worst)`"))
        return Fixed((outcome, when, _below_the_rest(outcome, ledger, settings)), span=outcome.span)

    def counts(self, ledger: Ledger, arms: Mapping[str, Array]) -> Iterator[EventCount]:
        event = self.value
        if event.when is None:
            return
        had = ledger.truth(ever(event.when, ledger))
        unknown = (had != 0) & (had != 1)
        if count := int((unknown & ledger.kept).sum()):
            message = (
                f"the condition of {quoted(event.name)} is missing in {counted(count, 'row')} "
                f"(first in {ledger.place(unknown & ledger.kept)}), which are taken not to have had the event"
            )
            ledger.doubts.append(Problem(message, event.when.span, "to settle them in the plan, use `is_missing`"))
        for arm, rows in arms.items():
            sizes = (int(each.sum()) for each in (rows, rows & (had == 1), rows & unknown))
            yield EventCount(event.name, str(event.strategy), arm, *sizes)

    def after(self, result: AnalysisResult, bound: Bound, runtime: Runtime) -> AnalysisResult:
        event = self.value
        if not event.acts or not any(each.events for each in bound.events if each.name == event.name):
            return result
        if event.value is None:
            return _with_own_trigger(result, event, bound)
        if event.is_worst:
            note = (
                f"Higher outcomes are taken to be better, so {event.name} ranks below all others. "
                "In means, it counts as one less than the lowest value."
            )
            result = replace(result, notes=(*result.notes, note))
        # Stages of regression keep such people apart, and the mixed model has a warning of its own.
        by_visit = is_sequential(bound.analysis, bound.settings) and all(map(measure_of, bound.analysis.outcomes))
        if (
            not by_visit
            and Correction.FIXED_AND_LOST not in result._corrections
            and (bound.rows.missing_outcomes or "missing outcome" in bound.rows.excluded)
        ):
            warning = (
                f"{quoted(event.name)} gives an outcome to all who had it, while some others have none, so those with "
                "the event are over-represented among the known outcomes; the bias grows with the share that is missing"
            )
            result = replace(result, warnings=(*result.warnings, warning))
        return result

    # True values.

    def asked(self) -> Self | None:
        """The worst rank must be the same under every arm, so it cannot follow one table's values."""
        event = replace(self.value, note=None)
        if not event.acts:
            return None
        return self.holding(replace(event, value=_unlabelled(_BELOW_ALL)) if event.is_worst else event)

    def prevented(self) -> Node | None:
        return self.value.when if self.value.strategy == "hypothetical" else None

    def prevented_at(self) -> Node | None:
        return self.value.at

    # Words.

    @property
    def declared_only(self) -> bool:
        return self.value.when is None

    def words(self, prose: Prose) -> str:
        event = self.value
        note = f" ({event.note})" if event.note else ""
        head = f"{event.name[:1].upper()}{event.name[1:]}: {event.strategy.replace('_', ' ')} strategy{note}."
        if event.when is None:
            return head
        start = f"the visit that {defined(event.at)} gives" if event.at else "the first visit at which it is recorded"
        if event.starts == "next_visit" or (not event.starts and any(_triggers(event, prose.analysis))):
            start = "the visit after the first at which it is recorded"
        return sentences(
            head,
            f"The event is {defined(event.when)}, and is counted by arm.",
            self._action(prose),
            event.acts and may_repeat(prose.analysis, prose.settings) and f"That holds from {start} on.",
        )

    def _action(self, prose: Prose) -> str:
        event = self.value
        if not event.acts:
            return "Outcomes are used as observed, whether or not it occurred."
        if event.at is not None and prose.analysis.compounds:
            fate = _CAUSES[event.strategy][1]
            if prose.analysis.compounds[0].name == "recurrent":
                fate = "follow-up is censored" if event.strategy == "hypothetical" else "it is a terminal event"
            return f"For a participant who is still followed when it occurs, at {defined(event.at)}, {fate}."
        others = [each for each in _events(prose.settings) if each.acts and each is not event]
        if event.strategy == "hypothetical":
            fate = "weighted for" if prose.settings.missing.keeps_missing_outcomes else "left out"
            fate = "imputed" if "outcome" in prose.settings.missing.filled else fate
            fate = "treated" if is_sequential(prose.analysis, prose.settings) else fate
            fate = "filled by the last earlier value," if any(map(is_carried, prose.analysis.outcomes)) else fate
            unless = any(each.strategy == "composite" for each in others)
            return sentences(
                f"The outcome of a participant who had it is set to missing, and is {fate} like other missing "
                "outcomes.",
                unless and "Where an event with a composite strategy also occurred, that one decides.",
            )
        if event.is_worst:
            return "A participant who had it ranks below every observed outcome, since higher is taken to be better."
        unless = any(each.is_worst for each in others)
        return sentences(
            f"The outcome of a participant who had it is set to {value_text(event.value)}, whatever was recorded.",
            unless and "Where an event with the worst rank also occurred, that one decides.",
        )

    def assumptions(self, prose: Prose) -> Iterator[str]:
        if self.prevented():
            yield (
                f"Given {prose.given}, {self.value.name} is unrelated to the outcome that would have been "
                "seen without it, and everyone has some chance of avoiding it. The data cannot test the first."
            )


def _events(settings: Settings) -> list[IntercurrentEvent]:
    return [each.value for each in settings.clauses if isinstance(each, Intercurrent)]


def _triggers(event: IntercurrentEvent, analysis: Analysis) -> Iterator[Node]:
    """The outcomes whose own values bring about an event that is supposed away."""
    if event.when is not None and event.strategy == "hypothetical" and event.at is None:
        yield from (each for each in analysis.outcomes if reads_outcome(event.when, each, analysis.covariates))


def _with_own_trigger(result: AnalysisResult, event: IntercurrentEvent, bound: Bound) -> AnalysisResult:
    if (outcome := next(_triggers(event, bound.analysis), None)) is None:
        return result
    fact = f"the `when` of {quoted(event.name)} reads the outcome itself"
    if event.starts == "same_visit" or not visits_in(outcome):
        warning = f"{fact}, and sets that value aside, so it is missing not at random and the estimate is biased"
        return replace(result, warnings=(*result.warnings, warning))
    warning = (
        f"{fact}, so that value is kept and the later ones are set aside; everyone with such a value has the event, "
        "so weights cannot stand for them, and the estimate is right only under `missing(outcome = sequential)` with "
        "an outcome model that extrapolates well"
    )
    corrections = (*result._corrections, Correction.OWN_TRIGGER)
    return replace(result, warnings=(*result.warnings, warning), _corrections=corrections)


def _check_options(event: IntercurrentEvent, replaced: IntercurrentEvent | None) -> None:
    """What is wrong whatever the outcome. `replaced` is the event of the same name that would otherwise hold."""
    if event.when is not None and not names_in(event.when):
        raise PlanError("`when` names no column", event.when.span, "write a condition, such as `when = rescued == 1`")
    if isinstance(event.value, Node) and event.strategy != "composite":
        cure = "remove it, or write `strategy = composite`"
        raise PlanError(f"`value` has no effect under `{event.strategy}`", event.value.span, cure)
    if event.at is not None and event.when is None:
        raise PlanError(
            "`at` has no effect without `when`", event.at.span, "say who had the event, as in `when = rescued == 1`"
        )
    if event.starts is not None and (event.when is None or event.at is not None):
        cure = "remove it; it is for a `when` that is recorded at each visit"
        raise PlanError(f"`starts` has no effect {'with `at`' if event.at else 'without `when`'}", event.span, cure)
    if event.when is None and replaced and replaced.when and event.strategy != "treatment_policy":
        message = f"this replaces the other {quoted(event.name)}, and without `when` it would do nothing"
        raise PlanError(message, event.span, f"add `when = {show(replaced.when)}`")
    if event.when is None and isinstance(event.value, Node):
        cure = "say who had the event, as in `when = rescued == 1`"
        raise PlanError("`value` has no effect without `when`", event.value.span, cure)
    if event.when is not None and event.strategy == "principal_stratum":
        raise PlanError(
            "a principal stratum cannot be read from `when`: it depends on what would happen under the other arm",
            event.span,
            "for those who take the treatment only when assigned it, use the estimand `late(Y, D)`; "
            "to declare the strategy only, remove `when`",
        )


def _check_timed(event: IntercurrentEvent, analysis: Analysis) -> None:
    """Refuse a strategy that cannot act on a time to event, or on a composite of them."""
    name = quoted(event.name)
    for each in analysis.compounds:
        if each.name == "recurrent" and event.strategy == "composite":
            raise PlanError(
                f"`composite` does not say whether the recurrences of `{analysis.name}` go on after {name}",
                event.span,
                "count it in the condition of `recurrent`; if it also ends them, add `strategy = while_on_treatment`",
            )
        if each.type.is_ranking and (event.strategy != "hypothetical" or not any(map(compound_of, each.items))):
            raise PlanError(
                f"`{event.strategy}` cannot act on the ranked composite of `{analysis.name}`",
                event.span,
                f"rank {name} as a component, and under the analysis give it `strategy = treatment_policy`",
            )
        if is_pairwise(each) and not all(map(compound_of, each.positional)):
            message = f"under `censoring = pairwise`, a value measured after {name} would still decide pairs"
            raise PlanError(message, event.span, "use `censoring = weight`, or rank only times to event")
    if event.at is None:
        message = f"to act on the time to event of `{analysis.name}`, {name} needs its own time"
        raise PlanError(message, event.span, "add `at = COLUMN`, in the units of the outcome's time")


def _check_plain(event: IntercurrentEvent, analysis: Analysis, settings: Settings) -> None:
    """Refuse a strategy that cannot act on an outcome that is measured once."""
    name, estimand = quoted(event.name), analysis.estimand
    if event.strategy == "while_on_treatment":
        raise PlanError(
            f"`while_on_treatment` cannot act on `{analysis.name}`, which has no record of the outcome before {name}",
            event.span,
            "analyse a column that holds the last value before the event, and remove `when`; or use `composite`",
        )
    if event.strategy == "hypothetical" and settings.missing.outcome == "error":
        keeping = "sequential" if may_repeat(analysis, settings) else "weight"
        raise PlanError(
            f"{name} makes outcomes of `{analysis.name}` missing, and the plan does not say how to treat those",
            event.span,
            f"write `missing(outcome = {keeping})` or `missing(outcome = drop)`, in the plan or under the analysis",
        )
    if event.strategy != "composite":
        return
    if event.value is None:
        cure = "add the outcome of those who had it, such as `value = 0`, or for ranks `value = worst`"
        raise PlanError(f"the composite strategy for {name} needs a `value`", event.span, cure)
    if estimand.variables > 1 and (estimand.nouns.count("outcome") != 1 or may_repeat(analysis, settings)):
        raise PlanError(
            f"one `value` cannot stand for the {estimand.variables} variables of `{analysis.name}`",
            event.span,
            f"define each with `let` and `if`, and under the analysis give {name} `strategy = treatment_policy`",
        )
    if event.is_worst and not (estimand.primitives and all(each.uses_ranks_only for each in estimand.primitives)):
        raise PlanError(
            f"`worst` is a rank, but `{estimand.name}` in `{analysis.name}` uses the outcome's values",
            event.span,
            "give a number as the `value`, or use an estimand of ranks, such as `win_odds`",
        )


def _refuse_two_values(event: IntercurrentEvent, ledger: Ledger, settings: Settings) -> None:
    for other in _events(settings):
        if not (event.when and other.when and isinstance(other.value, Node) and other.value != event.value):
            continue
        first, second = (ledger.truth(ever(each, ledger)) == 1 for each in (event.when, other.when))
        if (both := ledger.kept & first & second).any():
            raise DataError(
                f"{quoted(event.name)} and {quoted(other.name)} give different values to "
                f"{counted(int(both.sum()), 'row')} with both events (first in {ledger.place(both)})",
                event.span,
                f"say which decides: add `and not ({show(other.when)})` to this `when`, or the reverse",
            )


def _unlabelled(number: float) -> Node:
    """A number on the outcome's own scale, which is never taken for one of its labels."""
    return Call((Number(number),), "I")


def _below_the_rest(outcome: Node, ledger: Ledger, settings: Settings) -> Node:
    """One less than the lowest outcome of those in the population who had no event of the worst rank."""
    for event in _events(settings):
        if event.when and event.is_worst:
            outcome = SetAside((outcome, ever(event.when, ledger)), span=outcome.span)
    values = ledger.numbers(outcome)[ledger.kept & ~ledger.gaps(outcome)]
    lowest = float(values.min()) if len(values) else 0.0
    return _unlabelled(min(lowest - 1, math.nextafter(lowest, -math.inf)))
