"""An intercurrent event that acts on a repeated outcome, from one visit on."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from causaldsl._base.errors import DataError, Problem, listing
from causaldsl._bind.history import measure_of, visits_in
from causaldsl._language.printer import label, quoted, show, visit_label
from causaldsl._language.syntax import (
    Brackets,
    Call,
    Chain,
    Measure,
    Name,
    Node,
    Number,
    Replaced,
    Text,
    VisitColumn,
    alternatives,
    names_in,
)
from causaldsl_builtin.visits.carried import is_carried

if TYPE_CHECKING:
    from causaldsl._bind.ledger import Ledger
    from causaldsl_builtin.clauses.intercurrent_event import IntercurrentEvent

_BEYOND_CHANCE = 1e-3


def ever(when: Node, ledger: Ledger) -> Node:
    """The condition for a person. One that is recorded at each visit holds if it does at any."""
    from causaldsl._bind.repeats import over_visits

    visits = over_visits(when, ledger.headers)
    return when if visits[0] is when else _at_any(visits)


def _at_any(visits: Sequence[Node]) -> Node:
    known = [Call((Call((each,), "is_missing"), Number(0), each), "if", span=each.span) for each in visits]
    return Chain(tuple(known), ("or",) * (len(known) - 1)) if len(known) > 1 else known[0]


def _by_then(earlier: Sequence[Node], now: Node) -> Node:
    """That it held earlier, or does now. It is unknown for those who had not had it, and missed this visit."""
    return Chain((_at_any(earlier), now), ("or",)) if earlier else now


def reads_outcome(condition: Node, outcome: Node, covariates: Sequence[Node] = ()) -> bool:
    """Whether a condition reads what the outcome is made from, other than a baseline."""
    own = {_column(each) for each in names_in(_unamended(outcome))} - {_column(each) for each in names_in(*covariates)}
    if visits := visits_in(outcome):
        own = {_column(each) for visit in visits for each in _changing(visit)}
    return any(_column(each) in own for each in names_in(condition))


def _column(name: Name) -> str:
    return name.column if isinstance(name, VisitColumn) else name.name


def _changing(visit: Measure) -> set[Name]:
    """The columns that a series reads at some visits, and not at all."""
    read = [set(names_in(_unamended(each))) for each in visit.series]
    return set.union(*read) - set.intersection(*read)


def _unamended(node: Node) -> Node:
    return _unamended(node.variable) if isinstance(node, Replaced) else node.map(_unamended)


def _acting_at_once(event: IntercurrentEvent, ledger: Ledger, visit: Measure) -> Sequence[Node]:
    """For each visit, the condition under which the event came before its outcome was measured.

    A value that brings an event about was measured before it, so a hypothetical strategy keeps that value.
    """
    from causaldsl._bind.repeats import over_visits

    assert event.when is not None
    recorded, parts = over_visits(event.when, ledger.headers), alternatives(event.when)
    at_once = [each for each in parts if event.value is not None or not reads_outcome(each, visit)]
    if event.starts == "same_visit" or (event.starts is None and at_once == parts):
        return recorded
    if event.starts == "next_visit" or not at_once:
        return [Number(0)] * len(recorded)
    rest = Chain(tuple(at_once), ("or",) * (len(at_once) - 1)) if len(at_once) > 1 else at_once[0]
    visits = over_visits(rest, ledger.headers)
    return visits if len(visits) == len(recorded) else [rest] * len(recorded)


def from_its_visit(
    outcome: Node, event: IntercurrentEvent, ledger: Ledger, replaced: Callable[[Node, Node], Node]
) -> Node:
    """The outcome and its other visits, each `replaced` where the event had happened by then."""
    own, inner = measure_of(outcome), visits_in(outcome)
    happened = _happened(event, ledger, (own or inner[0]).series)
    if own and event.value is not None:
        _doubt_the_absent(event, ledger, own.series, happened)
    done: dict[tuple[Measure, ...], tuple[Measure, ...]] = {}

    def visit(measure: Measure) -> Measure:
        if measure.series not in done:
            bare = tuple(
                replace(each, value=value(each.value, when))
                for each, when in zip(measure.series, happened, strict=True)
            )
            done[measure.series] = tuple(replace(each, series=bare) for each in bare)
        return done[measure.series][measure.position]

    def value(node: Node, when: Node | None) -> Node:
        # A hypothetical strategy also sets aside the measurements from which the outcome is made.
        node = node if event.value is not None else within(node)
        # What is carried forward then comes from before the event, and stands.
        return node if when is None or (event.value is None and is_carried(node)) else replaced(node, when)

    def within(node: Node) -> Node:
        return visit(node) if isinstance(node, Measure) and len(node.series) == len(happened) else node.map(within)

    if own:
        return visit(own)
    if event.value is not None:
        raise DataError(
            f"{quoted(event.name)} gives a value at each visit, and `{show(outcome)}` is not defined at each",
            outcome.span,
            "define it for every visit and name the visit last, as in `let well = Y < 5` and `well[4]`",
        )
    return value(outcome, happened[max(each.position for each in inner)])


def _doubt_the_absent(
    event: IntercurrentEvent, ledger: Ledger, series: Sequence[Measure], happened: Sequence[Node | None]
) -> None:
    """Warn where the event seems to be noticed only at a visit, and those who missed it are said not to have had it."""
    at_risk, chance = ledger.kept, 1.0
    for visit, condition in zip(series, happened, strict=True):
        absent = ledger.gaps(_unamended(visit))
        if condition is not None:
            had = ledger.truth(condition)
            new, spared = at_risk & (had == 1), at_risk & (had == 0)
            if (new & absent).any():
                return
            chance *= (1 - absent[spared].mean()) ** new.sum() if spared.any() else 1
            at_risk = spared
        at_risk = at_risk & ~absent
    if chance < _BEYOND_CHANCE:
        message = (
            f"everyone with {quoted(event.name)} came to the visit that records it, and those who missed a visit are "
            "marked as not having had it; if it is only noticed at a visit, that biases the estimate"
        )
        ledger.doubts.append(Problem(message, event.span, "leave its `when` blank where it is not known"))


def _happened(event: IntercurrentEvent, ledger: Ledger, series: Sequence[Measure]) -> list[Node | None]:
    """For each visit, the condition that the event came at it or before. None where nobody's did."""
    from causaldsl._bind.repeats import over_visits

    assert event.when is not None
    recorded = over_visits(event.when, ledger.headers)
    if event.at is not None:
        had = ever(event.when, ledger)
        conditions: list[Node] = [Chain((had, each), ("and",)) for each in _reached(event, had, ledger, series)]
    elif recorded[0] is not event.when and len(recorded) == len(series):
        at_once = _acting_at_once(event, ledger, replace(series[-1], series=tuple(series)))
        conditions = [_by_then(recorded[:k], at_once[k]) for k in range(len(series))]
    else:
        raise DataError(
            f"`{series[0].stem}` has several visits, and the plan does not say from which {quoted(event.name)} acts",
            event.span,
            "add `at = COLUMN`, the first visit after the event; or give a `when` that is recorded at each visit",
        )
    return [each if (ledger.truth(each) == 1).any() else None for each in conditions]


def _reached(event: IntercurrentEvent, had: Node, ledger: Ledger, series: Sequence[Measure]) -> list[Node]:
    """For each visit, the condition that `at` is that one or an earlier one."""
    import numpy as np

    from causaldsl._bind.expressions import find_level

    assert event.at is not None
    at, order = ledger.column(event.at), [each.visit for each in series]
    rows = ledger.kept & (ledger.truth(had) == 1)
    if (blank := rows & ledger.gaps(event.at)).any():
        message = f"`{label(event.at)}` is missing in {ledger.place(blank)}, who had {quoted(event.name)}"
        raise DataError(message, event.at.span, "give the first visit after the event")
    levels = [find_level(at, each) for each in order]
    if (unknown := rows & ~np.isin(at.values, [each for each in levels if each is not None])).any():
        raise DataError(
            f"`{label(event.at)}` is `{at.label(at.values[unknown][0])}` in {ledger.place(unknown)}, which is no visit",
            event.at.span,
            f"give the first visit after the event, one of {listing(map(visit_label, order), 12)}; "
            "for an event after the last visit, make `when` false",
        )
    written = [Text(each) if isinstance(each, str) else Number(each) for each in order]
    known = [(k, each) for k, each in enumerate(written) if levels[k] is not None]
    return [Chain((event.at, Brackets(tuple(each for j, each in known if j <= k))), ("in",)) for k in range(len(order))]
