"""The numerical work of `along`: its smoothers, and a curve's projection on a model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from causaldsl._base.errors import DataError
from causaldsl._bind.bound import Bound
from causaldsl._bind.matrices import model_matrix
from causaldsl._bind.sample import Sample
from causaldsl._formula.averaging import Averager
from causaldsl._inference.joint import PointEstimate
from causaldsl._inference.summaries import missing_part, on_scale
from causaldsl._language.printer import label, show
from causaldsl._model.groups import EVERYONE, Group
from causaldsl._numerics.arrays import Array
from causaldsl._numerics.bases import natural_spline
from causaldsl_builtin.clauses.curve_choice import Curve


def points_on(along: Curve, sample: Sample) -> tuple[Group, ...]:
    """Points from the 5th to the 95th percentile, or those of `at`, each with its smoother's weights."""
    variable = along.variable
    x = sample.numbers(variable)
    known = ~np.isnan(x)
    seen = x[known]
    if len(np.unique(seen)) < 3:
        raise DataError(
            f"`{label(variable)}` has too few values for a curve", variable.span, f"use `by {show(variable)}`"
        )
    low, high = seen.min(), seen.max()
    first, last = np.quantile(seen, [0.05, 0.95])
    points = np.array(along.at) if along.at else np.linspace(first, last, along.points or 0)
    if points.min() < low or points.max() > high:
        raise DataError(f"`at` goes beyond `{label(variable)}`", along.span, f"the data run from {low:g} to {high:g}")
    points, x = np.unique(points), np.where(known, x, low)
    columns = natural_spline(seen, along.df or 1)
    basis = np.column_stack([np.ones(len(x)), *columns(x)])
    at_points = np.column_stack([np.ones(len(points)), *columns(points)])
    digits = next((d for d in range(4, 17) if len({f"{v:.{d}g}" for v in points}) == len(points)), 17)
    everyone = None if known.all() else known
    # A curve has only as many free values as its smoother has degrees of freedom.
    freedom = int(np.ceil(1 / along.fraction)) + 1 if along.fraction else basis.shape[1]
    free = np.rint(np.linspace(0, len(points) - 1, freedom))
    return tuple(
        Group(
            f"{label(variable)}={at:.{digits}g}",
            _tricube(np.abs(x - at), known, along.fraction) if along.fraction else everyone,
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


def project(along: Curve, bound: Bound, rows: Sequence[PointEstimate], averager: Averager) -> list[PointEstimate]:
    """Least-squares coefficients of each curve on the model's terms, over the rows within the curve's range.

    Between its points the curve is interpolated. A ratio's curve is projected on the log scale.
    """
    sample = bound.sample
    assert along.projection is not None
    x, points = sample.numbers(along.variable), np.array([group.at for group in bound.groups])
    inside = (x >= points[0]) & (x <= points[-1])
    matrix = model_matrix(sample, bound.terms[along.projection.items])
    known = [j for j, name in enumerate(matrix.names) if np.ptp(matrix.values[inside, j])] if inside.any() else []
    basis = np.column_stack([np.ones(len(x)), matrix.values[:, known]])
    x = np.where(inside, x, points[0])
    curves: dict[tuple, list[PointEstimate]] = {}
    for row in rows:
        curves.setdefault((row.outcome, row.arm), []).append(row)
    coefficients = []
    for name, unit in zip(("intercept", *(matrix.names[j] for j in known)), np.eye(basis.shape[1]), strict=True):
        group = Group(None, inside, basis, unit)
        for curve in curves.values():
            prefix = "projection" if curve[0].scale == "identity" else f"projection ({curve[0].scale})"
            blank = PointEstimate(
                curve[0].outcome, EVERYONE, curve[0].arm, None, missing_part(curve), name=f"{prefix}: {name}"
            )
            if len(points) < basis.shape[1] or inside.sum() <= basis.shape[1]:
                blank = replace(blank, undefined="the curve has too few points for this model")
            if blank.undefined is None:
                heights = [on_scale(row) for row in curve]
                total = averager.average(np.interp(x, points, [each.value for each in heights]), group)
                for height, hat in zip(heights, np.eye(len(points)), strict=True):
                    total += (height - height.value) * (averager.share(group) @ np.interp(x, points, hat))
                blank = replace(blank, quantity=total, null=None if name == "intercept" else 0.0)
            coefficients.append(blank)
    return sorted(coefficients, key=lambda row: list(curves).index((row.outcome, row.arm)))


def local_quadratics(groups: Sequence[Group], x: Array) -> tuple[Group, ...]:
    """The same kernels with a quadratic about each point, which reads a large population's curve with little bias."""

    def about(group: Group) -> Group:
        assert group.at is not None and group.rows is not None
        distance = np.where(group.rows > 0, np.nan_to_num(x) - group.at, 0.0)
        return replace(group, basis=np.vander(distance / (np.abs(distance).max() or 1), 3, True), point=np.eye(3)[0])

    return tuple(map(about, groups))


def rounded_points(groups: Sequence[Group]) -> tuple[float, ...]:
    points = np.array([group.at for group in groups])
    digits = 1 - int(np.floor(np.log10(np.ptp(points) / len(points) or 1)))
    return tuple(np.round(points, digits).tolist())
