"""Model terms to matrices of numbers."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from causaldsl._base.errors import DataError
from causaldsl._bind.expressions import as_numbers
from causaldsl._bind.sample import Sample, crossed
from causaldsl._data.table import Column
from causaldsl._language import limits
from causaldsl._language.baseline import is_treatment
from causaldsl._language.printer import label
from causaldsl._language.scope import BASES, constant
from causaldsl._language.syntax import Call, Node, RandomEffect
from causaldsl._language.terms import Term, term_label
from causaldsl._model.study import RandomTerm
from causaldsl._numerics.arrays import Array, blocks
from causaldsl._numerics.bases import natural_spline, polynomial

MISSING = "(missing)"
_Columns = list[tuple[str, Array]]


@dataclass(frozen=True, eq=False)
class Factor:
    node: Node
    name: str
    codes: Array
    levels: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Matrix:
    """A model's columns, without the intercept."""

    values: Array
    names: tuple[str, ...]
    terms: tuple[Term, ...]
    """The term that each column comes from."""
    factors: tuple[Factor, ...]


def variable_of(node: Node) -> Node:
    """What a part of a term reads: `x` of `spline(x)`."""
    return node.items[0] if isinstance(node, Call) and node.name in BASES else node


def is_factor(node: Node, column: Column) -> bool:
    """Whether a part of a term is coded by level: it says so, or its column is text or has a label for every value."""
    if isinstance(node, Call) and node.name in BASES:
        return node.name == "factor"
    return not column.numeric or (bool(column.labels) and all(value in column.labels for value in column.levels()))


def model_matrix(sample: Sample, terms: tuple[Term, ...], arm: int | None = None) -> Matrix:
    """The terms over the sample, with everyone put in `arm` if one is given.

    Factors are coded against their first level, or as in R by every level where the term without them is absent.
    In a sample ordered by value, the first level is the commonest.
    A missing number is replaced by the mean and marked by a column of its own; in a factor it is a level.
    """
    return sample.cache.fetch(Matrix, (terms, arm), lambda: _Encoder(sample, arm).encode(terms))


def random_term(sample: Sample, effect: RandomEffect) -> RandomTerm:
    """A factor's slopes are against its first level, so they bring an intercept. The treatment's need none."""
    slopes = model_matrix(sample, tuple((each,) for each in effect.slopes))
    level = crossed(list(map(sample.column, effect.grouping)))[0]
    if sample.copies is not None:
        level = np.unique(sample.copies * len(sample) + level, return_inverse=True)[1]
    if not (effect.intercept or slopes.factors):
        return RandomTerm(level, slopes.values, slopes.names)
    return RandomTerm(level, np.column_stack([np.ones(len(sample)), slopes.values]), ("", *slopes.names))


def joined(matrices: Sequence[Matrix]) -> tuple[Matrix, list[tuple[int, ...]]]:
    """One matrix with the distinct columns of all, and where each one's columns are in it."""
    first = matrices[0]
    position = {name: j for j, name in enumerate(first.names)}
    extra: list[tuple[Array, str, Term]] = []
    for matrix in matrices[1:]:
        for j, name in enumerate(matrix.names):
            if name not in position:
                position[name] = len(first.names) + len(extra)
                extra.append((matrix.values[:, j], name, matrix.terms[j]))
    places = [tuple(range(len(first.names))), *(tuple(position[name] for name in each.names) for each in matrices[1:])]
    if not extra:
        return first, places
    values, names, terms = zip(*extra, strict=True)
    factors = {factor.name: factor for matrix in matrices for factor in matrix.factors}
    whole = Matrix(
        np.column_stack([first.values, *values]), first.names + names, first.terms + terms, tuple(factors.values())
    )
    return whole, places


class _Encoder:
    def __init__(self, sample: Sample, arm: int | None) -> None:
        self._sample = sample
        self._arm = sample.arm if arm is None else np.full(len(sample), arm)
        self._parts: dict[Node, Factor | _Columns] = {}
        self._gaps: dict[bytes, tuple[str, Array, Term]] = {}

    def encode(self, terms: tuple[Term, ...]) -> Matrix:
        present = set(map(frozenset, terms))
        columns: list[tuple[str, Array, Term]] = []
        for term in terms:
            parts = [self._part(node) for node in term]
            full = [len(term) > 1 and frozenset(term) - {node} not in present for node in term]
            sizes = [len(part.levels if isinstance(part, Factor) else part) for part in parts]
            if len(columns) + math.prod(sizes) > limits.TERMS + 1:
                message = f"with `{term_label(term)}` the model has more than {limits.TERMS:,} columns"
                raise DataError(message, term[0].span, "group its levels, or leave it out")
            products = itertools.product(*map(_columns, parts, full))
            spans_intercept = all(full) and all(isinstance(part, Factor) for part in parts)
            for product in itertools.islice(products, int(spans_intercept), None):
                names, values = zip(*product, strict=True)
                columns.append((":".join(names), functools.reduce(np.multiply, values), term))
        columns += self._gaps.values()
        matrix = np.empty((len(self._sample), len(columns)))
        for block in blocks(len(matrix), len(columns), 1 << 18) if columns else ():
            for first in range(0, len(columns), 64):
                some = slice(first, first + 64)
                matrix[block, some] = np.array([values[block] for _, values, _ in columns[some]]).T
        matrix.flags.writeable = False
        factors = [part for node, part in self._parts.items() if not is_treatment(node, self._sample.treatment)]
        return Matrix(
            matrix,
            tuple(name for name, _, _ in columns),
            tuple(term for _, _, term in columns),
            tuple(part for part in factors if isinstance(part, Factor)),
        )

    def _part(self, node: Node) -> Factor | _Columns:
        if node not in self._parts:
            self._parts[node] = self._read(node)
        return self._parts[node]

    def _read(self, node: Node) -> Factor | _Columns:
        variable, kind = variable_of(node), node.name if isinstance(node, Call) and node.name in BASES else None
        if is_treatment(node, self._sample.treatment):
            return Factor(node, label(variable), self._arm, self._sample.arm_labels)
        column = self._sample.column(variable)
        if is_factor(node, column):
            values, codes = np.unique(column.values, return_inverse=True)
            if self._sample.by_value:
                order = np.lexsort((np.unique(codes, return_index=True)[1], -np.bincount(codes)))
                values, codes = values[order], np.argsort(order)[codes]
            levels = tuple(MISSING if np.isnan(value) else column.label(value) for value in values)
            return Factor(node, label(variable), codes, levels)
        x = as_numbers(column, variable)
        if (gaps := np.isnan(x)).any():
            x = np.where(gaps, 0.0 if gaps.all() else x[~gaps].mean(), x)
            self._gaps.setdefault(gaps.tobytes(), (f"{label(variable)}={MISSING}", gaps, (node,)))
        if kind is None:
            return [(label(node), x)]
        size = int(constant(node.children[1].children[0]) or 1)
        basis = (natural_spline if kind == "spline" else polynomial)(x if gaps.all() else x[~gaps], size)
        return [(f"{label(node)}[{number}]", values) for number, values in enumerate(basis(x), 1)]


def _columns(part: Factor | _Columns, every_level: bool) -> _Columns:
    if not isinstance(part, Factor):
        return part
    return [
        (f"{part.name}={level}", part.codes == code) for code, level in enumerate(part.levels) if code or every_level
    ]
