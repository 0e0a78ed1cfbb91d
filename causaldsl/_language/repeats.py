"""Expressions that are measured at several visits."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from causaldsl._language.syntax import Alias, AtVisit, Chain, Measure, Name, Node, Replaced, Unary, is_call, walk

if TYPE_CHECKING:
    from causaldsl._language.plan import Analysis, Settings

REPEATED = "repeated"


def may_repeat(analysis: Analysis, settings: Settings) -> bool:
    """Whether the outcomes may have several visits. Under `visits`, only the data can tell."""
    if analysis.compounds:
        return False
    parts = (part for outcome in analysis.outcomes for part in walk(outcome))
    return any(each.repeats_columns for each in settings.clauses) or any(
        isinstance(part, AtVisit | Measure) or is_call(part, REPEATED) for part in parts
    )


def is_sequential(analysis: Analysis, settings: Settings) -> bool:
    """Whether earlier visits are to account for dropout."""
    return settings.missing.outcome == "sequential" and may_repeat(analysis, settings)


def variables_in(node: Node) -> list[Node]:
    """The columns that an expression reads. A column at one visit is another variable than at the next."""
    if isinstance(node, Name | AtVisit):
        return [node]
    return [each for child in node.children for each in variables_in(child)]


def measure_of(outcome: Node) -> Measure | None:
    """The bound outcome as one visit of a series, if it is one."""
    while isinstance(outcome, Alias) and not isinstance(outcome, Measure):
        outcome = outcome.value
    return outcome if isinstance(outcome, Measure) else None


def measures_in(node: Node) -> Iterator[Measure]:
    """The series on which a bound outcome rests. A condition rests on the values that it compares."""
    if isinstance(node, Measure) and not (_is_condition(node.value) and any(measures_in(node.value))):
        yield node
    else:
        for child in node.children[:1] if isinstance(node, Replaced) else node.children:
            yield from measures_in(child)


def history(outcomes: Iterable[Node]) -> list[tuple[Node, ...]]:
    """What was measured at each visit before the last one that these outcomes read."""
    measures = [each for outcome in outcomes for each in measures_in(outcome)]
    last = max((each.position for each in measures), default=0)
    return [tuple(dict.fromkeys(each.series[k] for each in measures if k < len(each.series))) for k in range(last)]


def series_read(outcomes: Iterable[Node]) -> list[Node]:
    """Every visit of the outcomes' own series, and of those on which they rest."""
    measures = [each for outcome in outcomes for each in (measure_of(outcome), *measures_in(outcome)) if each]
    return list(dict.fromkeys(visit for each in measures for visit in each.series))


def settling(measure: Measure) -> Iterator[Node]:
    """The conditions under which an intercurrent event has fixed the value at this visit, and at every later one."""
    node = measure.value
    while isinstance(node, Replaced):
        if len(node.items) > 2:
            yield node.items[1]
        node = node.items[0]


def _is_condition(node: Node) -> bool:
    if isinstance(node, Alias) and not isinstance(node, Measure):
        return _is_condition(node.value)
    if isinstance(node, Replaced):
        return len(node.items) == 2 and _is_condition(node.items[0])
    if isinstance(node, Chain):
        return node.operators[0] not in "+-*/^"
    return isinstance(node, Unary) and node.operator == "not"
