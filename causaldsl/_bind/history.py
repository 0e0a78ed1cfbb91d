"""The measurements on which a bound outcome rests, through every `let` and strategy."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from causaldsl._language.syntax import Alias, Call, Chain, Measure, Name, Node, Replaced, Unary

_REVERSIBLE = {"+", "-", "*", "/", "I", "log", "exp", "sqrt", "expit", "logit", "ordered"}
"""The operations that lose nothing of one argument, if the others are known."""


def measure_of(outcome: Node) -> Measure | None:
    """The bound outcome as one visit of a series, if it is one."""
    while isinstance(outcome, Alias) and not isinstance(outcome, Measure):
        outcome = outcome.value
    return outcome if isinstance(outcome, Measure) else None


def _inputs(node: Node) -> Iterator[Measure | Name]:
    """The outermost visits and columns that an expression reads. What a strategy reads is not the outcome's."""
    if isinstance(node, Measure | Name):
        yield node
    else:
        for child in (node.variable,) if isinstance(node, Replaced) else node.children:
            yield from _inputs(child)


def visits_in(node: Node) -> list[Measure]:
    """The visits that an outcome is, or is made from. It is a repeated outcome if there are any."""
    return [each for each in _inputs(node) if isinstance(each, Measure)]


def _can_be_undone(node: Node, measured: Measure) -> bool:
    if node == measured or measured not in visits_in(node):
        return True
    if isinstance(node, Replaced):
        return _can_be_undone(node.variable, measured)
    steps = node.operators if isinstance(node, Chain) else [node.name] if isinstance(node, Call) else []
    steps = [node.operator] if isinstance(node, Unary) else steps
    return _REVERSIBLE.issuperset(steps) and all(_can_be_undone(each, measured) for each in node.children)


def _sources(visit: Measure) -> tuple[list[Measure], list[Node]]:
    """The series that hold all that was measured for this one, and the baseline values that they need.

    A change from baseline stands for the measurement, with its baseline. A responder does not.
    """
    inputs = list(_inputs(visit.value))
    at_every_visit = set(inputs).intersection(*(_inputs(each.value) for each in visit.series))
    moving = [each for each in visits_in(visit.value) if each not in at_every_visit]
    baselines: list[Node] = [each for each in inputs if each in at_every_visit]
    if not visits_in(visit.value):
        return [visit], []
    series, needed = _all_sources(visits_in(visit.value))
    later = any(isinstance(each, Measure) and each.position for each in baselines)
    if len(moving) == 1 and not later and _can_be_undone(visit.value, moving[0]):
        inner, needed = _sources(moving[0])
        if inner == moving:
            return [visit], [*needed, *baselines]
    return series, needed


def _all_sources(visits: Iterable[Measure]) -> tuple[list[Measure], list[Node]]:
    found = [_sources(each) for each in visits]
    return [each for series, _ in found for each in series], [each for _, needed in found for each in needed]


def history_of(outcome: Node) -> list[tuple[Node, ...]]:
    """What was measured at each visit before the last one that the outcome reads."""
    sources, baselines = _all_sources(visits_in(outcome))
    visits: list[list[Node]] = [
        [each.series[k] for each in sources if k < len(each.series)]
        for k in range(max((each.position for each in sources), default=0))
    ]
    if visits:
        visits[0] += baselines
    return [tuple(dict.fromkeys(each)) for each in visits]


def series_of(outcomes: Iterable[Node]) -> list[tuple[Measure, ...]]:
    """The series that the outcomes belong to, or are made from."""
    return list(dict.fromkeys(each.series for outcome in outcomes for each in visits_in(outcome)))


def measurements_behind(outcomes: Iterable[Node]) -> list[Node]:
    """Every visit of the outcomes' own series and of those on which they rest, and the baselines that these need."""
    found: list[Node] = []
    for outcome in outcomes:
        sources, baselines = _all_sources(visits_in(outcome))
        found += [*(visit for each in (*visits_in(outcome), *sources) for visit in each.series), *baselines]
    return list(dict.fromkeys(found))
