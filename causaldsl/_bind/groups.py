"""The groups of `by`, `within` and `along`, each as weights over the rows."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from causaldsl._bind.expressions import as_truth
from causaldsl._bind.matrices import MISSING
from causaldsl._bind.sample import Sample, crossed
from causaldsl._errors import DataError
from causaldsl._language.plan import Analysis, Choice
from causaldsl._language.printer import label, show
from causaldsl._language.syntax import Call, Keyword, Node, Number
from causaldsl._language.terms import Term
from causaldsl._numerics.arrays import Array, inverse_root
from causaldsl._numerics.bases import natural_spline

_MOST_LEVELS = 200


@dataclass(frozen=True, eq=False)
class Group:
    """Whom an average is over. A point on a curve is the least-squares fit on `basis`, read off at `point`."""

    label: str | None = None
    rows: Array | None = None
    """Each row's membership or kernel weight. None is everyone."""
    basis: Array | None = None
    point: Array | None = None
    at: float | None = None
    implied: bool = False
    """Other groups determine this one, so a joint test learns nothing from it."""

    def take(self, rows: Array) -> Group:
        return replace(
            self,
            rows=None if self.rows is None else self.rows[rows],
            basis=None if self.basis is None else self.basis[rows],
        )


EVERYONE = Group()


def group_terms(analysis: Analysis) -> tuple[Term, ...]:
    """The terms with which a model can tell the analysis's groups apart."""
    if analysis.along:
        variable, df = analysis.along.members[0], analysis.along["df"] or (3 if analysis.along["span"] else 1)
        spline = Call((variable, Keyword(Number(df), "df")), "spline", span=variable.span)
        return ((spline if df > 1 else variable,),)
    if analysis.within:
        return tuple((each.value,) for each in analysis.within)
    selectors = [member for summary in analysis.summaries for member in summary.members if member not in analysis.by]
    factors = [Call((each,), "factor", span=each.span) for each in (*analysis.by, *dict.fromkeys(selectors))]
    products = (itertools.combinations(factors[: len(analysis.by)], size) for size in range(2, len(analysis.by) + 1))
    return (*((each,) for each in factors), *itertools.chain(*products))


def by_level(sample: Sample, variables: Sequence[Node]) -> tuple[Group, ...]:
    columns = [sample.column(each) for each in variables]
    codes, combinations = crossed(columns)
    if len(combinations) > _MOST_LEVELS:
        message = (
            f"`{', '.join(map(label, variables))}` has {len(combinations):,} levels, and `by` allows {_MOST_LEVELS}"
        )
        raise DataError(message, variables[0].span, "for a continuous variable, use `along` or `within`")
    names = [
        ", ".join(
            f"{label(variable)}={MISSING if np.isnan(value) else column.label(value)}"
            for variable, column, value in zip(variables, columns, values, strict=True)
        )
        for values in combinations
    ]
    return tuple(Group(name, codes == code) for code, name in enumerate(names))


def subgroups(sample: Sample, conditions: Sequence[Keyword]) -> tuple[Group, ...]:
    members = np.array([as_truth(sample.column(each.value), each.value) == 1 for each in conditions])
    _, implied = inverse_root(members.astype(float) @ members.T)
    return tuple(Group(each.key, members[j], implied=j in implied) for j, each in enumerate(conditions))


def curve(sample: Sample, along: Choice) -> tuple[Group, ...]:
    """Points from the 5th to the 95th percentile, or those of `at`, each with its smoother's weights."""
    variable = along.members[0]
    x = sample.numbers(variable)
    known = ~np.isnan(x)
    seen = x[known]
    if len(np.unique(seen)) < 3:
        raise DataError(
            f"`{label(variable)}` has too few values for a curve", variable.span, f"use `by {show(variable)}`"
        )
    low, high = seen.min(), seen.max()
    first, last = np.quantile(seen, [0.05, 0.95])
    points = np.array(along["at"]) if along["at"] else np.linspace(first, last, along["points"])
    if points.min() < low or points.max() > high:
        raise DataError(f"`at` goes beyond `{label(variable)}`", along.span, f"the data run from {low:g} to {high:g}")
    points, x = np.unique(points), np.where(known, x, low)
    columns = natural_spline(seen, along["df"] or 1)
    basis = np.column_stack([np.ones(len(x)), *columns(x)])
    at_points = np.column_stack([np.ones(len(points)), *columns(points)])
    digits = next((d for d in range(4, 17) if len({f"{v:.{d}g}" for v in points}) == len(points)), 17)
    everyone = None if known.all() else known
    # A curve has only as many free values as its smoother has degrees of freedom.
    freedom = int(np.ceil(1 / along["span"])) + 1 if along["span"] else basis.shape[1]
    free = np.rint(np.linspace(0, len(points) - 1, freedom))
    return tuple(
        Group(
            f"{label(variable)}={at:.{digits}g}",
            _tricube(np.abs(x - at), known, along["span"]) if along["span"] else everyone,
            basis,
            point,
            float(at),
            implied=j not in free,
        )
        for j, (at, point) in enumerate(zip(points, at_points, strict=True))
    )


def _tricube(distance: Array, known: Array, span: float) -> Array:
    """The weights of local regression on the nearest `span` of the rows (Cleveland 1979)."""
    reach = np.quantile(distance[known], span) or distance[known & (distance > 0)].min()
    return known * np.maximum(1 - (distance / (reach * 1.001)) ** 3, 0) ** 3
