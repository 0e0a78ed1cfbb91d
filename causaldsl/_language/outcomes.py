"""Outcomes that are more than one number for each row, such as a censored time, and where they may stand."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Protocol, cast

from causaldsl._base.errors import PlanError
from causaldsl._language.plan import Analysis, Settings
from causaldsl._language.printer import label
from causaldsl._language.syntax import Compound, Node, OutcomeType, compound_of


class CheckedOutcome(Protocol):
    """Every type of outcome has this."""

    def check(self, node: Compound, analysis: Analysis, settings: Settings) -> None:
        """Refuse what it cannot do."""

    def assumptions(self, node: Compound, analysis: Analysis) -> Iterator[str]: ...


def type_of(node: Compound) -> CheckedOutcome:
    return cast(CheckedOutcome, node.type)


def measurements_of(node: Node) -> list[Node]:
    """The plain values that an outcome is made of."""
    if (compound := compound_of(node)) is None:
        return [node]
    earlier = [each for each in compound.keywords if each.key in compound.type.baseline_options]
    return [part for each in compound.items if each not in earlier for part in measurements_of(each)]


def refuse_compounds(nodes: Iterable[Node]) -> None:
    """For expressions that must each give a number."""
    for node in nodes:
        if compound := compound_of(node):
            message = f"`{label(node)}` is {compound.type.noun}, which can stand only as a whole outcome"
            raise PlanError(message, node.span, "use the columns that it is made of")
        refuse_compounds(node.children)


def check_types(analysis: Analysis, taken: set[str], types: Mapping[str, OutcomeType]) -> None:
    """Refuse an outcome that the estimand cannot take."""
    name = analysis.estimand.name
    for outcome in analysis.outcomes:
        compound = compound_of(outcome)
        if compound is None:
            refuse_compounds([outcome])
        if compound and compound.name not in taken:
            message = f"`{label(outcome)}` is {compound.type.noun}, which `{name}` cannot take"
            raise PlanError(message, outcome.span, compound.type.advice)
        if compound is None and "" not in taken:
            wanted = types[min(taken & types.keys() or types)]
            message = f"`{name}` needs {wanted.noun}, and `{label(outcome)}` is a plain value"
            raise PlanError(message, outcome.span, f"write `{wanted.form}`")
    if len({each and (each.name, each.type.is_censored(each)) for each in map(compound_of, analysis.outcomes)}) > 1:
        raise PlanError("these outcomes are of different types", analysis.span, "give each type an analysis of its own")
