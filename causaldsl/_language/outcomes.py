"""Outcomes that are more than one number for each row, such as a censored time, and where they may stand."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from causaldsl._base.errors import PlanError
from causaldsl._language.printer import label, show
from causaldsl._language.syntax import Alias, Call, Compound, Node

if TYPE_CHECKING:
    from causaldsl._base.results import AnalysisResult
    from causaldsl._bind.bound import Bound
    from causaldsl._bind.expressions import Evaluator
    from causaldsl._bind.groups import Group
    from causaldsl._data.table import Column
    from causaldsl._formula.estimation import Runtime
    from causaldsl._formula.nuisances import Among
    from causaldsl._formula.potential import Method, Potential
    from causaldsl._language.plan import Analysis, Estimand, Settings
    from causaldsl._language.scope import Scope
    from causaldsl._numerics.arrays import Array


@dataclass(frozen=True)
class OutcomeType:
    """A subclass has no fields. A plan calls it by its name in the registry, and the call becomes a `Compound`."""

    noun: ClassVar[str]
    """For messages: "a time to event"."""
    form: ClassVar[str]
    """How one is written."""
    advice: ClassVar[str]
    """The cure where an analysis cannot take it."""
    hazard_learner: ClassVar[str]
    """The default model of its hazards, and of its censoring."""
    models_hazards: ClassVar[bool] = False
    """Its outcome model is one of hazards. Otherwise censoring is left to the weights."""
    is_ranking: ClassVar[bool] = False
    """An arm's result is then the share of pairs that it wins."""

    def read(self, call: Call, scope: Scope) -> tuple[Node, ...]:
        """The resolved arguments, with every default."""
        raise NotImplementedError

    def is_censored(self, node: Compound) -> bool:
        """Whether estimators need a model of its censoring."""
        return True

    def check(self, node: Compound, analysis: Analysis, settings: Settings) -> None:
        """Refuse what it cannot do."""

    def column(self, node: Compound, evaluate: Evaluator) -> Column:
        """Its `values` are NaN where the outcome is missing, and its `parts` hold the rest."""
        raise NotImplementedError

    def potential(self, node: Node, method: Method, arm: int, among: Among, groups: Sequence[Group]) -> Potential:
        raise NotImplementedError

    def true_values(self, node: Compound, arms: Sequence[tuple[Column, Mapping[str, Column]]]) -> Array:
        """Arms by people: what its primitives' `truth` takes, from each arm's outcome and the scenario's variables."""
        raise NotImplementedError

    def after(self, result: AnalysisResult, bound: Bound, runtime: Runtime) -> AnalysisResult:
        """The result with what this adds to it."""
        return result

    def events(self, column: Column, estimand: Estimand) -> Array | None:
        """1, 0 or NaN for each row: whether it was seen to have the event that the estimand is about."""
        return None

    def crude_difference(self, column: Column, treated: Array, control: Array) -> tuple[str, float, float] | None:
        """An unadjusted difference in risk between these rows: when it holds, its value and its standard error."""
        return None

    def words(self, node: Compound) -> str:
        """Its definition, for the documents."""
        return show(node)

    def assumptions(self, node: Compound, analysis: Analysis) -> Iterator[str]:
        return iter(())


def compound_of(node: Node) -> Compound | None:
    """The compound outcome that the node is, under whatever names."""
    while isinstance(node, Alias):
        node = node.value
    return node if isinstance(node, Compound) else None


def measurements_of(node: Node) -> list[Node]:
    """The plain values that an outcome is made of."""
    if (compound := compound_of(node)) is None:
        return [node]
    return [part for each in compound.items for part in measurements_of(each)]


def refuse_compounds(nodes: Iterable[Node]) -> None:
    """For expressions that must each give a number."""
    for node in nodes:
        if compound := compound_of(node):
            message = f"`{label(node)}` is {compound.type.noun}, which can stand only as a whole outcome"
            raise PlanError(message, node.span, "use the columns that it is made of")
        refuse_compounds(node.children)


def check_types(analysis: Analysis, types: Mapping[str, OutcomeType]) -> None:
    """Refuse an outcome that the estimand cannot take."""
    taken, name = analysis.procedure.outcome_types(analysis.estimand), analysis.estimand.name
    for outcome in analysis.outcomes:
        compound = compound_of(outcome)
        if compound is None:
            refuse_compounds([outcome])
        if compound and compound.name not in taken:
            message = f"`{label(outcome)}` is {compound.type.noun}, which `{name}` cannot take"
            raise PlanError(message, outcome.span, compound.type.advice)
        if compound is None and "" not in taken:
            wanted = types[min(taken or types)]
            message = f"`{name}` needs {wanted.noun}, and `{label(outcome)}` is a plain value"
            raise PlanError(message, outcome.span, f"write `{wanted.form}`")
    if len({each and (each.name, each.type.is_censored(each)) for each in map(compound_of, analysis.outcomes)}) > 1:
        raise PlanError("these outcomes are of different types", analysis.span, "give each type an analysis of its own")
