"""Refusing a model that is too wide to fit, from its terms and before any matrix is built."""

from __future__ import annotations

import functools
import math

import numpy as np

from causaldsl._base.errors import DataError
from causaldsl._bind.bound import Bound
from causaldsl._bind.matrices import variable_of
from causaldsl._bind.sample import Sample
from causaldsl._language import limits
from causaldsl._language.baseline import is_treatment
from causaldsl._language.scope import BASES, constant
from causaldsl._language.syntax import Call, Node
from causaldsl._language.terms import term_label

_ANY_MACHINE = 1 << 30


def check_width(bound: Bound) -> None:
    """A fit's time grows as the cube of its columns, and one factor can make thousands.

    The design's strata, such as matched pairs, count only towards `limits.TERMS`. So do the factors of a plan in a
    lock of format 1, which was registered under that limit alone.
    """
    shape = functools.cache(functools.partial(_shape, bound.sample))
    for terms in bound.terms.values():
        present, total, from_factors = set(map(frozenset, terms)), 0, {}
        for term in terms:
            columns = 1
            for node in term:
                size, is_factor, _ = shape(node)
                columns *= size - (is_factor and (len(term) == 1 or frozenset(term) - {node} in present))
            total += columns
            if total > limits.TERMS + 1:
                message = f"with `{term_label(term)}` the model has more than {limits.TERMS:,} columns"
                raise DataError(message, term[0].span, "group its levels, or leave it out")
            if any(is_factor and not of_design for _, is_factor, of_design in map(shape, term)):
                from_factors[term] = columns
        if (count := sum(from_factors.values())) > limits.LEVELS and not bound.settings.by_position:
            widest = max(from_factors, key=from_factors.__getitem__)
            raise DataError(
                f"with `{term_label(widest)}` the model has {count:,} columns from factors, "
                f"and the limit is {limits.LEVELS:,}",
                widest[0].span,
                "group its levels, or leave it out; if it marks related rows, name it after `cluster`, "
                "and if the treatment was randomised within it, among the design's `strata`",
            )
        _check_memory(bound, total)


def _shape(sample: Sample, node: Node) -> tuple[int, bool, bool]:
    """A variable's levels or columns, whether it is a factor, and whether the arms or the strata settle it."""
    if is_treatment(node, sample.treatment):
        return len(sample.arm_labels), True, True
    basis = node.name if isinstance(node, Call) and node.name in BASES else None
    if basis not in (None, "factor"):
        return int(constant(node.children[1].children[0]) or 1), False, False
    column = sample.variables[variable_of(node)]
    if not basis and column.numeric and not column.labels:
        return 1, False, False
    column = sample.column(variable_of(node))
    if not basis and column.numeric and not all(value in column.labels for value in column.levels()):
        return 1, False, False
    levels, codes = np.unique(column.values, return_inverse=True)
    if sample.stratum is None:
        return len(levels), True, False
    of_stratum = np.zeros(sample.stratum.max() + 1, dtype=codes.dtype)
    of_stratum[sample.stratum] = codes
    return len(levels), True, np.array_equal(of_stratum[sample.stratum], codes)


def _check_memory(bound: Bound, columns: int) -> None:
    """The system may grant more memory than it has, and then end the process without a word."""
    if (size := 8 * len(bound.sample) * columns) < _ANY_MACHINE:
        return
    import psutil

    if size > psutil.virtual_memory().total:
        raise DataError(
            f"there is not enough memory: a model of {len(bound.sample):,} rows and {columns:,} columns "
            f"takes {math.ceil(size / 1e9):,} GB",
            bound.analysis.span,
            "use fewer terms or levels, or a machine with more memory",
        )
