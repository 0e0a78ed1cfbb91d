"""The imputation model that follows from an analysis: which columns have gaps, and what predicts them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from causaldsl._base.errors import DataError, counted
from causaldsl._bind.bound import Bound
from causaldsl._bind.expressions import is_text
from causaldsl._bind.history import measure_of, measurements_behind
from causaldsl._bind.ledger import Ledger
from causaldsl._bind.matrices import is_factor, model_matrix, variable_of
from causaldsl._bind.repeats import over_visits
from causaldsl._bind.sample import Sample
from causaldsl._data.table import Column
from causaldsl._language.baseline import is_treatment
from causaldsl._language.clause import offering
from causaldsl._language.printer import label
from causaldsl._language.syntax import Name, Node, Replaced, SetAside, compound_of, is_call, names_in
from causaldsl._language.terms import Term
from causaldsl._model.outcome import Status
from causaldsl._numerics.arrays import Array

_MOST_LEVELS = 30
_ROWS_IN_A_STRATUM = 10


def read_columns(ledger: Ledger, nodes: Sequence[Node]) -> None:
    """Have the ledger hold every column that may be imputed. In a long table, an auxiliary is one at each visit."""
    for node in nodes:
        if (compound := compound_of(node)) and compound.type.gathers_rows(compound):
            continue  # Its columns have no one value for a person.
        visits = [node] if compound_of(node) or node in ledger.variables else over_visits(node, ledger.headers)
        for each in (*visits, *names_in(*visits, *measurements_behind(visits))):
            ledger.column(each)


@dataclass(frozen=True, eq=False)
class Variable:
    """A column of the table, over the analysed rows."""

    name: Name
    column: Column
    """It has a gap wherever a strategy sets the recorded value aside."""
    absent: Array
    """True where there is no value to impute, as after a death."""
    is_category: bool
    is_outcome: bool

    @cached_property
    def gaps(self) -> Array:
        return np.isnan(self.column.values) & ~self.absent

    @cached_property
    def seen(self) -> Array:
        return ~np.isnan(self.column.values)

    @cached_property
    def levels(self) -> Array:
        return self.column.levels()

    @cached_property
    def is_count(self) -> bool:
        return bool(self.levels[0] == 0 and (self.levels == self.levels.round()).all())

    def take(self, rows: Array) -> Variable:
        return replace(self, column=self.column.take(rows), absent=self.absent[rows])


@dataclass(frozen=True, eq=False)
class Roles:
    """An analysis's expressions, by what they are to it."""

    outcomes: tuple[Node, ...]
    """With every visit behind them."""
    analysed: tuple[Node, ...]
    """The outcomes alone, at each of their own visits."""
    terms: tuple[Term, ...]
    auxiliaries: tuple[Node, ...]

    @staticmethod
    def of(bound: Bound, auxiliaries: Iterable[Node]) -> Roles:
        analysis, treatment = bound.analysis, bound.sample.treatment
        outcomes = (*analysis.outcomes, *measurements_behind(analysis.outcomes))
        terms = (
            tuple(n for n in term if not is_treatment(n, treatment)) for each in bound.terms.values() for term in each
        )
        assert bound.cohort is not None
        visits = (visit for each in auxiliaries for visit in over_visits(each, bound.cohort.ledger.headers))
        series = (visit for each in filter(None, map(measure_of, analysis.outcomes)) for visit in each.series)
        return Roles(
            tuple(dict.fromkeys(outcomes)),
            (*analysis.outcomes, *series),
            tuple(dict.fromkeys(filter(None, terms))),
            tuple(visits),
        )

    @cached_property
    def covariates(self) -> tuple[Node, ...]:
        return tuple(dict.fromkeys(variable_of(node) for term in self.terms for node in term))


def as_imputed(node: Node) -> Node:
    """The columns already lack what a strategy set aside, and have it imputed."""
    return as_imputed(node.variable) if isinstance(node, SetAside) else node.map(as_imputed)


def _measured(node: Node) -> Iterator[Name]:
    """The columns that a value is made of, without those that only say whether a strategy acts."""
    if isinstance(node, Name):
        yield node
    elif isinstance(node, Replaced):
        yield from _measured(node.variable)
    else:
        is_composite = is_call(node, "if") and any(not names_in(each) for each in node.children[1:])
        for child in node.children[1:] if is_composite and names_in(*node.children[1:]) else node.children:
            yield from _measured(child)


def _own_columns(node: Node, roles: Roles) -> set[Name]:
    """Those that a strategy acts on: not a covariate, and not a baseline that other visits read too."""
    visit = measure_of(node)
    others = (
        (name for each in visit.series if each.position != visit.position for name in _measured(each)) if visit else ()
    )
    return set(_measured(node)) - set(others) - set(names_in(*roles.covariates))


def lacks_measurement(sample: Sample, node: Node, roles: Roles) -> Array:
    """Whose outcome is itself missing or set aside. A change that lacks only its baseline is not."""
    gaps = [np.isnan(sample.column(name).values) for name in _own_columns(node, roles) or _measured(node)]
    return np.any([*gaps, sample.column(node).statuses == Status.SET_ASIDE], axis=0)


def variables_of(sample: Sample, roles: Roles) -> list[Variable]:
    """Every column behind the outcomes, the covariates and the auxiliaries.

    What only says whether a value is set aside is left out: no observed value could show its effect.
    """
    plain = [each for each in roles.outcomes if not compound_of(each)]
    of_outcomes, nobody = names_in(*map(as_imputed, plain)), np.zeros(len(sample), dtype=bool)
    aside: dict[Name, Array] = {}
    fixed: dict[Name, Array] = {}
    needed: dict[Name, Array] = {}
    for node in plain:
        status = sample.column(node).statuses
        for name in _own_columns(node, roles):
            aside[name] = aside.get(name, nobody) | (status == Status.SET_ASIDE)
            fixed[name] = fixed.get(name, nobody) | (status == Status.FIXED)
            # A visit behind a composite outcome is not itself analysed, so it needs no value.
            if node in roles.analysed:
                needed[name] = needed.get(name, nobody) | (status != Status.FIXED)
    factors = {variable_of(node) for term in roles.terms for node in term if is_call(node, "factor")}
    found = []
    for name in names_in(*roles.covariates, *of_outcomes, *roles.auxiliaries):
        if name == sample.treatment:
            continue
        column, absent = sample.column(name), fixed.get(name, nobody) & ~needed.get(name, nobody)
        column = replace(column, values=np.where(aside.get(name, nobody) | absent, np.nan, column.values))
        few = len(column.levels()) <= 2 and (not column.numeric or set(column.levels()) <= {0, 1, 2})
        is_category = name in factors or is_text(column) or few or is_factor(name, column)
        found.append(Variable(name, column, absent, is_category, name in of_outcomes))
        _check(found[-1])
    return found


def _check(variable: Variable) -> None:
    name, gaps = label(variable.name), int(variable.gaps.sum())
    if gaps and not len(variable.levels):
        raise DataError(f"`{name}` cannot be imputed: no analysed row has a value", variable.name.span, "remove it")
    if gaps and variable.is_category and len(variable.levels) > _MOST_LEVELS:
        message = f"`{name}` cannot be imputed: it has {len(variable.levels):,} levels, each of which needs a model"
        raise DataError(message, variable.name.span, f"join them into at most {_MOST_LEVELS}")


def refuse_gaps(bound: Bound) -> None:
    """In what has to be known, since it is not imputed."""
    analysis, sample = bound.analysis, bound.sample
    for node in analysis.grouping.variables if analysis.grouping else ():
        if "covariate" in bound.settings.missing.filled and (gaps := int(np.isnan(sample.column(node).values).sum())):
            raise DataError(
                f"`{label(node)}` cannot be imputed: it forms the groups, and is missing in {counted(gaps, 'row')}",
                node.span,
                "leave those rows out with `population`, or give them a group of their own with `is_missing`",
            )
    for node in (each for each in analysis.outcomes if compound_of(each)):
        if "outcome" in bound.settings.missing.filled and (gaps := int(np.isnan(sample.column(node).values).sum())):
            raise DataError(
                f"`{label(node)}` cannot be imputed: it has several parts, and is missing in {counted(gaps, 'row')}",
                node.span,
                "censor those people when they were last seen, or write `missing(outcome = drop)`",
            )


def refuse_unknown_events(bound: Bound) -> None:
    """Those who had the event have no measurement, so no one model could tell who among the missing had it."""
    for node in bound.analysis.outcomes if "outcome" in bound.settings.missing.filled else ():
        column = bound.sample.column(node)
        if column.event_unknown is not None and column.event_unknown.any() and (column.statuses == Status.FIXED).any():
            raise DataError(
                f"`{label(node)}` cannot be imputed: in {counted(int(column.event_unknown.sum()), 'row')} that lack "
                "it, it is not known whether the event happened that would fix its value",
                node.span,
                "settle the event's condition with `is_missing`, or write `missing(outcome = sequential)`",
            )


def known_predictors(bound: Bound, roles: Roles, by_arm: bool) -> Array:
    """The columns of the imputation models that no imputation changes, but for the variables themselves."""
    sample, grouping = bound.sample, bound.analysis.grouping
    columns = [model_matrix(sample, tuple(curved_terms(sample, roles, with_gaps=False))).values]
    groups = [each.rows[:, None] * 1.0 for each in bound.groups if each.rows is not None and each.basis is None]
    if grouping and grouping.needs_model:
        groups = [np.nan_to_num(powers(sample.numbers(grouping.variables[0])))]
    columns += groups
    for arm in range(1, len(sample.arm_labels)) if not by_arm else ():
        member = (sample.arm == arm)[:, None] * 1.0
        columns += [member, *(member * each for each in groups)]
    for node in (each for each in roles.outcomes if compound_of(each)):
        columns.append(_compound(node, sample.column(node)))
    for strata in (sample.stratum, sample.survey.stratum if sample.survey else None):
        if strata is not None and _ROWS_IN_A_STRATUM * len(sample.arm_labels) * (strata.max() + 1) <= len(sample):
            columns.append(1.0 * (strata[:, None] == np.arange(strata.max() + 1)))
    columns += [] if sample.weights is None else [np.column_stack([sample.weights, np.log(sample.weights)])]
    columns += [] if sample.own_chances is None else [sample.own_chances]
    columns += (
        sample.numbers(x)[:, None]
        for each in bound.analysis.covariates
        if is_call(each, "offset")
        for x in each.children
    )
    return np.hstack(columns)


def curved_terms(sample: Sample, roles: Roles, with_gaps: bool) -> Iterator[Term]:
    """The analysis's terms that are more than a column: products, curves and derived values."""
    for term in roles.terms:
        is_column = len(term) == 1 and isinstance(term[0].children[0] if is_call(term[0], "factor") else term[0], Name)
        has_gaps = any(np.isnan(sample.column(variable_of(node)).values).any() for node in term)
        if not is_column and has_gaps == with_gaps:
            yield term


def powers(x: Array) -> Array:
    """A cubic, for a curve."""
    z = (x - np.nanmean(x)) / (np.nanstd(x) or 1)
    return np.stack([z, z**2, z**3], axis=-1)


class Predicts(Protocol):
    """A type of outcome may have this."""

    def predictors(self, column: Column) -> Array:
        """The columns that stand for the outcome in a model of a missing covariate. They are 0 where it is missing."""


def _compound(node: Node, column: Column) -> Array:
    """The columns that its type gives, or else its value."""
    compound, known = compound_of(node), ~np.isnan(column.values)
    own = offering([compound and compound.type], Predicts)
    return np.column_stack([own[0].predictors(column) if own else np.where(known, column.values, 0), ~known])
