"""An analysis's variables with one imputation in their gaps."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from causaldsl._base.errors import DataError
from causaldsl._bind.expressions import Evaluator
from causaldsl._data.table import Column
from causaldsl._language.printer import label
from causaldsl._language.syntax import Name, Node
from causaldsl._model.outcome import Status
from causaldsl._numerics.arrays import Array
from causaldsl_builtin.imputation.choice import ImputationChoice
from causaldsl_builtin.imputation.variables import Roles, as_imputed


@dataclass(frozen=True, eq=False)
class Shift:
    """For a tipping point: what is added to the imputed values of some outcomes."""

    nodes: frozenset[Node]
    rows: Array
    """True, over the whole table, for the arms that are shifted."""
    delta: float
    risks: Mapping[Node, Array]
    """For a 0/1 outcome, the risk among the imputed in each row's arm. So many are flipped that it moves by `delta`."""


@dataclass(frozen=True, eq=False)
class Gappy:
    """The variables as they were bound, and what is to be filled in them."""

    variables: Mapping[Node, Column]
    roles: Roles
    filled: frozenset[Node]
    chosen: ImputationChoice
    shift: Shift | None = None


class Taken(dict[Node, Column]):
    """Variables over some rows, in which a row may come twice. Each is made when it is first asked for."""

    def __init__(self, whole: Mapping[Node, Column], rows: Array) -> None:
        super().__init__()
        self._whole, self._rows = whole, rows

    def __missing__(self, node: Node) -> Column:
        return self.setdefault(node, replace(self._whole[node].take(self._rows), binary=None))


@dataclass(eq=False)
class Completed(dict[Node, Column]):
    """An expression is worked out from the imputed columns, and stands only where it had no value."""

    gappy: Gappy
    rows: Array
    """Those of the table that are analysed."""
    imputed: Mapping[Name, Array]
    """Over those rows."""
    chance: Array
    """A uniform number for each of them, by which a shift flips it."""
    besides: Mapping[Node, Column] = field(default_factory=dict)
    """Variables that were added since the analysis was bound."""

    def __contains__(self, node: object) -> bool:
        return super().__contains__(node) or node in self.gappy.variables

    def __missing__(self, node: Node) -> Column:
        column = self.besides[node] if node in self.besides else self.gappy.variables[node]
        return self.setdefault(node, self._filled(node, column) if node in self.gappy.filled else column)

    def _column(self, name: Name) -> Column:
        column = self.gappy.variables[name].take(self.rows)
        return replace(column, values=self.imputed[name]) if name in self.imputed else column

    def _filled(self, node: Node, column: Column) -> Column:
        if not (gaps := np.isnan(column.values[self.rows])).any():
            return column
        if isinstance(node, Name):
            new = self.imputed[node][gaps]
        else:
            observed = Evaluator(lambda name: self.gappy.variables[name].take(self.rows), len(gaps), str)
            evaluate = Evaluator(self._column, len(gaps), lambda row: "an imputed row", gaps, observed=observed)
            new = evaluate(as_imputed(node)).values[gaps]
        if np.isnan(new).any() and (node in self.gappy.roles.analysed or node in self.gappy.roles.covariates):
            message = f"`{label(node)}` cannot be imputed: it has no value in some rows, even when its columns do"
            raise DataError(message, node.span, "leave those rows out with `population`")
        rows = self.rows[gaps]
        if (shift := self.gappy.shift) and node in shift.nodes:
            new = np.where(shift.rows[rows], self._shifted(new, node, gaps, shift), new)
        values, status = column.values.copy(), column.statuses.copy()
        values[rows], status[rows[~np.isnan(new)]] = new, Status.SEEN
        return replace(column, values=values, status=status, event_unknown=None, binary=None)

    def _shifted(self, new: Array, node: Node, gaps: Array, shift: Shift) -> Array:
        if node not in shift.risks:
            return new + shift.delta
        risk, rises = shift.risks[node][self.rows[gaps]], shift.delta > 0
        return np.where(self.chance[gaps] * (1 - risk if rises else risk) < abs(shift.delta), 1.0 * rises, new)
