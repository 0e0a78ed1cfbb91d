"""One analysis with its data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from causaldsl._base.corrections import Correction
from causaldsl._base.results import Accounting, ColumnLabel, EventCount
from causaldsl._bind.factors import Sharing
from causaldsl._bind.ledger import Cohort
from causaldsl._bind.sample import Sample
from causaldsl._language.baseline import is_treatment
from causaldsl._language.plan import Analysis, Settings
from causaldsl._language.printer import label
from causaldsl._language.records import Terms, parts
from causaldsl._language.syntax import Node, compound_of
from causaldsl._language.terms import Term
from causaldsl._model.groups import Group, Summary
from causaldsl._numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Bound:
    """Every name in `analysis` is now one column, and its families are written out."""

    analysis: Analysis
    settings: Settings
    sample: Sample
    groups: tuple[Group, ...]
    summaries: tuple[Summary, ...]
    terms: Mapping[tuple[Node, ...], tuple[Term, ...]]
    """Each list of terms in the analysis, expanded."""
    rows: Accounting
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    corrections: tuple[Correction, ...] = ()
    shares: tuple[float, ...] | None = None
    """Each treated arm's known probability. None where it is to be estimated."""
    sharing: Sharing | None = None
    joined: tuple[Term, ...] = ()
    """The terms that the groups added to the models."""
    events: tuple[EventCount, ...] = ()
    labels: Mapping[str, ColumnLabel] = field(default_factory=dict)
    cohort: Cohort | None = None
    departures: tuple[tuple[str, Array], ...] = ()
    """Each reason for which rows were left out, with their positions in the table."""
    ingredients: Any = None
    """Further quantities to be estimated with each row, as `_formula.formulas.Ingredients`."""
    with_arms: bool = False
    """Whether each arm's own value of what an effect compares is wanted too."""

    @cached_property
    def adjusted_terms(self) -> tuple[Term, ...]:
        """The terms of `adjust`, then those that only learners name."""
        terms = list(self.terms[self.analysis.covariates])
        for part in parts(self.analysis.learning):
            terms += self.terms[part.items] if isinstance(part, Terms) else [(part,)] if isinstance(part, Node) else []
        treatment = self.sample.treatment
        return tuple(term for term in dict.fromkeys(terms) if not any(is_treatment(each, treatment) for each in term))

    @property
    def arms(self) -> list[tuple[int, str | None]]:
        """The arm that each of an outcome's rows is about, and its label where one is needed."""
        labels, primitives = self.sample.arm_labels, self.analysis.estimand.primitives
        named = {each.arm or "both" for each in primitives}
        if "each" in named:
            return list(enumerate(labels)) if labels[1:] else [(0, None)]
        if named == {"control"} and (len(labels) == 2 or all(each.among != "treated" for each in primitives)):
            return [(1, labels[0])]
        return [
            (arm, labels[arm] if len(labels) > 2 or named == {"treated"} else None) for arm in range(1, len(labels))
        ]

    def time_scale(self, outcome: Node) -> ColumnLabel:
        """The label and the unit of an outcome's time. Without a label, it goes by its name."""
        compound = compound_of(outcome)
        if compound is None or (time := compound.type.time(compound)) is None:
            return ColumnLabel()
        own = self.labels.get(label(time), ColumnLabel())
        return ColumnLabel(own.label or label(time), own.unit)

    def added(self, term: Term) -> bool:
        """Whether the term is one that the groups added, or its product with the treatment."""
        return tuple(node for node in term if node != self.sample.treatment) in self.joined

    def noting(self, correction: Correction, note: str | None = None, warning: str | None = None) -> Bound:
        return replace(
            self,
            corrections=(*self.corrections, correction),
            notes=(*self.notes, note) if note else self.notes,
            warnings=(*self.warnings, warning) if warning else self.warnings,
        )

    def take(self, rows: Array, copy: Array | None = None) -> Bound:
        """The same analysis of these rows. `copy` is as for `Sample.take`."""
        taken = {
            id(group): group.take(rows) for group in (*self.groups, *(g for s in self.summaries for g in s.groups))
        }
        return replace(
            self,
            cohort=None,
            sample=self.sample.take(rows, copy),
            groups=tuple(taken[id(group)] for group in self.groups),
            summaries=tuple(replace(each, groups=tuple(taken[id(g)] for g in each.groups)) for each in self.summaries),
        )
