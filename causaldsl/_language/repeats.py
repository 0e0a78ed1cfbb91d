"""Expressions that are measured at several visits."""

from __future__ import annotations

from typing import TYPE_CHECKING

from causaldsl._language.syntax import AtVisit, Measure, Name, Node, is_call, walk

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
