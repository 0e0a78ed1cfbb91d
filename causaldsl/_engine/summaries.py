"""One number across outcomes and strata, and a curve's projection on a model (Kennedy et al. 2019)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from causaldsl._bind.bound import Bound
from causaldsl._bind.groups import EVERYONE, Group
from causaldsl._bind.matrices import model_matrix
from causaldsl._bind.summaries import Summary
from causaldsl._engine.averaging import Averager
from causaldsl._engine.formulas import Row
from causaldsl._engine.quantity import Quantity

_INVERSE = {"log": "exp", "logit": "expit"}


def _on_scale(row: Row) -> Quantity:
    assert row.quantity is not None
    return row.quantity if row.scale == "identity" else row.quantity.apply(row.scale)


def _missing_part(rows: Sequence[Row]) -> str | None:
    bad = next((row for row in rows if row.quantity is None), None)
    return None if bad is None else f"{', '.join(filter(None, (bad.outcome, bad.group.label)))} is undefined"


def summarise(summary: Summary, rows: Mapping[tuple, Row], arm: int, averager: Averager) -> list[Row]:
    """The mean of the effects with weights P(v) w(k, v), on the estimand's scale. The shares P(v) are estimated."""
    cells = [(k, v) for k, v in np.argwhere(summary.weights)]
    parts = [rows[k, summary.groups[v], arm] for k, v in cells]
    blank = replace(parts[0], outcome=None, group=EVERYONE, name=summary.name, cautions=(), scarce=(), tails=None)
    if reason := _missing_part(parts):
        return [replace(blank, quantity=None, undefined=reason)]
    shares = [
        Quantity(1.0) if each.rows is None else averager.average(each.rows * 1.0, EVERYONE) for each in summary.groups
    ]
    total = weight = Quantity(0.0)
    for (k, v), part in zip(cells, parts, strict=True):
        share = shares[v] * summary.weights[k, v]
        total, weight = total + share * _on_scale(part), weight + share
    mean = total / weight
    return [replace(blank, quantity=mean if blank.scale == "identity" else mean.apply(_INVERSE[blank.scale]))]


def project(bound: Bound, rows: Sequence[Row], averager: Averager) -> list[Row]:
    """Least-squares coefficients of each curve on the model's terms, over the rows within the curve's range.

    Between its points the curve is interpolated. A ratio's curve is projected on the log scale.
    """
    along, sample = bound.analysis.along, bound.sample
    assert along is not None
    x, points = sample.numbers(along.members[0]), np.array([group.at for group in bound.groups])
    inside = (x >= points[0]) & (x <= points[-1])
    matrix = model_matrix(sample, bound.terms[along["projection"].items])
    known = [j for j, name in enumerate(matrix.names) if np.ptp(matrix.values[inside, j])] if inside.any() else []
    basis = np.column_stack([np.ones(len(x)), matrix.values[:, known]])
    x = np.where(inside, x, points[0])
    curves: dict[tuple, list[Row]] = {}
    for row in rows:
        curves.setdefault((row.outcome, row.arm), []).append(row)
    coefficients = []
    for name, unit in zip(("intercept", *(matrix.names[j] for j in known)), np.eye(basis.shape[1]), strict=True):
        group = Group(None, inside, basis, unit)
        for curve in curves.values():
            prefix = "projection" if curve[0].scale == "identity" else f"projection ({curve[0].scale})"
            blank = Row(curve[0].outcome, EVERYONE, curve[0].arm, None, _missing_part(curve), name=f"{prefix}: {name}")
            if len(points) < basis.shape[1] or inside.sum() <= basis.shape[1]:
                blank = replace(blank, undefined="the curve has too few points for this model")
            if blank.undefined is None:
                heights = [_on_scale(row) for row in curve]
                total = averager.average(np.interp(x, points, [each.value for each in heights]), group)
                for height, hat in zip(heights, np.eye(len(points)), strict=True):
                    total += (height - height.value) * (averager.share(group) @ np.interp(x, points, hat))
                blank = replace(blank, quantity=total, null=None if name == "intercept" else 0.0)
            coefficients.append(blank)
    return sorted(coefficients, key=lambda row: list(curves).index((row.outcome, row.arm)))
