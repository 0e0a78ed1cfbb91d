"""The true value of `did`: each treated row's outcome, less that had its unit never been treated."""

from __future__ import annotations

import numpy as np

from causaldsl._bind.bound import Bound
from causaldsl._language.syntax import Node
from causaldsl._numerics.arrays import Array
from causaldsl._simulate.worlds import TrueEffects, World
from causaldsl_builtin.panel.layout import PanelLayout


def true_effects(bound: Bound, outcome: Node, world: World) -> TrueEffects:
    """Before treatment, an estimate is of the change in that effect, which is 0 unless units anticipate it."""
    sample, options = bound.sample, dict(bound.analysis.estimand.options)
    whole = world.values(outcome) - world.given(sample.treatment, world.level(0)).values(outcome)
    layout, effects = PanelLayout.of(bound, np.arange(len(sample))), whole.copy()
    parts: dict[str | None, Array] = {}
    for each in layout.comparisons(earlier=True):
        treated, controls = layout.members(each, options["controls"])
        if (part := layout.part_of(each, options["over"])) and controls.any():
            rows = layout.row[treated, each.period]
            parts.setdefault(part[1], np.zeros(len(sample), dtype=bool))[rows] = True
            effects[rows] -= 0 if each.is_treated else whole[layout.row[treated, each.base]]
    return effects, parts
