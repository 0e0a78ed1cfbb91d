"""True values for a procedure whose estimand sets more than one variable, such as a mediator or a later treatment."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from causaldsl._bind.bound import Bound
from causaldsl._bind.expressions import Evaluator
from causaldsl._bind.hooks import Reshapes
from causaldsl._bind.names import Headers
from causaldsl._data.table import Column
from causaldsl._formula.averaging import Averager, Tracking
from causaldsl._inference.joint import PointEstimate
from causaldsl._inference.summaries import summarise
from causaldsl._language.clause import offering
from causaldsl._language.printer import label
from causaldsl._language.syntax import Measure, Name, Node, VisitColumn
from causaldsl._model.fit import Undefined
from causaldsl._model.groups import Group
from causaldsl._model.quantity import Quantity
from causaldsl._numerics.arrays import Array
from causaldsl._simulate.drawing import Drawing, State, Variables

TrueEffects = tuple[Array, Mapping[str | None, Array | bool]]
"""The effect in each of the sample's rows; and for each estimate, any label that it has and the rows it averages."""


@dataclass(frozen=True, eq=False)
class World:
    """A batch of people, with the same random numbers whichever of their variables are held."""

    drawing: Drawing
    bound: Bound
    held: Variables

    @cached_property
    def _state(self) -> State:
        return self.drawing.run(held=self.held)

    def _name(self, variable: Node) -> str:
        """What the scenario calls it."""
        node = variable.value if isinstance(variable, Measure) else variable
        if not isinstance(node, Name):
            raise Undefined(f"`{label(variable)}` is a calculation, so it cannot be forced; draw it in the scenario")
        headers = Headers(self.drawing.table(dict.fromkeys(self.drawing.scenario.observed, Column(np.zeros(1)))))
        if isinstance(node, VisitColumn):
            return headers.headers_of(Name(node.column))[node.position]
        return headers.headers_of(node)[0]

    def drawn(self, variable: Node) -> Array:
        """A variable of the scenario, for everyone in the batch, with missingness switched off."""
        return self._state.complete[self._name(variable)].values

    def level(self, arm: int) -> float:
        """The treatment's value in an arm."""
        sample = self.bound.sample
        return float(sample.column(sample.treatment).values[np.argmax(sample.arm == arm)])

    def given(self, variable: Node, values: Array | float) -> World:
        column = self._state.complete[name := self._name(variable)]
        held = replace(column, values=np.broadcast_to(values, self.drawing.rows) * 1.0)
        return replace(self, held={**self.held, name: held})

    def everyone(self, node: Node, as_seen: bool = False) -> Array:
        """An expression's value in each row of the table: with missingness switched off, or `as_seen`."""
        table = self.drawing.table(self._state.seen if as_seen else self._state.complete)
        settings, cohort = self.bound.settings, self.bound.cohort
        for clause in offering(settings.clauses, Reshapes):
            table = clause.reshape(table, settings)
        headers, observed = Headers(table), cohort.ledger.as_observed() if cohort else None
        return Evaluator(headers.column, table.rows, str, False, observed=observed).numbers(headers.resolve(node))

    def values(self, node: Node, as_seen: bool = False) -> Array:
        """The same, in the sample's rows."""
        return self.everyone(node, as_seen)[self.bound.sample.positions]


class Intervenes(Protocol):
    """A procedure that has this is not given a large randomised trial, but the scenario to intervene in."""

    def true_effects(self, bound: Bound, outcomes: tuple[Node, ...], world: World) -> TrueEffects:
        """Raises Undefined."""


class AddsTruths(Protocol):
    """For a clause that adds named rows to each draw's result. It must be part of the question."""

    def true_rows(self, bound: Bound, world: World) -> Iterable[PointEstimate]: ...


def true_rows(procedure: Intervenes, bound: Bound, world: World, obstacle: str | None) -> list[PointEstimate]:
    analysis, averager = bound.analysis, Averager(bound.sample, Tracking.VALUES)
    groups = dict.fromkeys([*bound.groups, *(group for each in bound.summaries for group in each.groups)])
    rows, cells = [], {}
    for k, outcomes in enumerate(analysis.outcome_sets):
        parts: Mapping[str | None, Array | bool] = {None: True}
        try:
            (effects, parts), reason = procedure.true_effects(bound, outcomes, world), obstacle
        except Undefined as failure:
            effects, reason = np.zeros(len(bound.sample)), str(failure)
        for group in groups:
            for name, members in parts.items():
                mass = averager.mass(group) * members
                value = np.where(mass > 0, effects, 0) @ mass / mass.sum()
                why = reason or (None if np.isfinite(value) else "some people have no outcome, or the group is empty")
                own = Group(", ".join(filter(None, (group.label, name))) or None)
                cells[k, group, 1] = PointEstimate(label(outcomes[0]), own, None, None if why else Quantity(value), why)
                rows += [cells[k, group, 1]] if group in bound.groups else []
    return rows + [row for each in bound.summaries for row in summarise(each, cells, 1, averager.size)]
