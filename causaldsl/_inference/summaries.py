"""One number across outcomes and strata (Kennedy et al. 2019)."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from causaldsl._inference.joint import PointEstimate
from causaldsl._model.groups import EVERYONE, Group, Summary
from causaldsl._model.quantity import Quantity

_INVERSE = {"log": "exp", "logit": "expit"}


def on_scale(row: PointEstimate) -> Quantity:
    assert row.quantity is not None
    return row.quantity if row.scale == "identity" else row.quantity.apply(row.scale)


def missing_part(rows: Sequence[PointEstimate]) -> str | None:
    bad = next((row for row in rows if row.quantity is None), None)
    return None if bad is None else f"{', '.join(filter(None, (bad.outcome, bad.group.label)))} is undefined"


def summarise(
    summary: Summary, rows: Mapping[tuple, PointEstimate], arm: int, share_of: Callable[[Group], Quantity]
) -> list[PointEstimate]:
    """The mean of the effects with weights P(v) w(k, v), on the estimand's scale. `share_of` gives P(v)."""
    cells = [(k, v) for k, v in np.argwhere(summary.weights)]
    parts = [rows[k, summary.groups[v], arm] for k, v in cells]
    blank = replace(parts[0], outcome=None, group=EVERYONE, name=summary.name, cautions=(), scarce=(), tails=None)
    if reason := missing_part(parts):
        return [replace(blank, quantity=None, undefined=reason)]
    shares = [Quantity(1.0) if each.rows is None else share_of(each) for each in summary.groups]
    total = weight = Quantity(0.0)
    for (k, v), part in zip(cells, parts, strict=True):
        share = shares[v] * summary.weights[k, v]
        total, weight = total + share * on_scale(part), weight + share
    mean = total / weight
    return [replace(blank, quantity=mean if blank.scale == "identity" else mean.apply(_INVERSE[blank.scale]))]
