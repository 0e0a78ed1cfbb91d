"""The plot of a tipping point. Importing this module loads matplotlib."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from causaldsl._base.results import SensitivityRow
from causaldsl._render import canvas
from causaldsl._render.canvas import COLOURS, FONT, GREY, Heading, shortened
from causaldsl_builtin.sensitivity.plots import panels


def tipping_curves(heading: Heading, rows: Sequence[SensitivityRow], log: bool) -> Figure:
    figure, grid = panels(heading, [replace(row, undefined=None) if row._plotted else row for row in rows])
    key: dict[str, Artist] = {}
    for axes, (first, *shifted) in grid:
        curve, (estimate, lower, upper) = first._plotted, first._plotted.values
        key["Confidence interval"] = axes.fill_between(curve.shifts, lower, upper, color=COLOURS[0], alpha=0.15, lw=0)
        (key["Estimate"],) = axes.plot(curve.shifts, estimate, color=COLOURS[0], linewidth=1.4)
        axes.plot(
            *np.array([(row.at, row.value) for row in shifted]).reshape(-1, 2).T, "o", color=COLOURS[0], markersize=4
        )
        axes.axhline(curve.boundary, color=GREY, linewidth=0.8)
        if first.value is not None:
            key["Tipping point"] = axes.axvline(first.value, color=COLOURS[1], linestyle="--", linewidth=1.2)
            text: dict[str, Any] = {"textcoords": "offset points", "xycoords": axes.get_xaxis_transform(), "va": "top"}
            axes.annotate(f"{first.value:.3g}", (first.value, 1), (4, -2), size=FONT, color=COLOURS[1], **text)
        canvas.value_axis(axes, "x", (curve.shifts[0], curve.shifts[-1]), log=False)
        canvas.value_axis(axes, "y", canvas.limits([*estimate, curve.boundary], [*lower, *upper], log), log)
        axes.set(xlabel=f"Shift in the missing of arm {shortened(curve.arm, 16)}", ylabel="Estimate")
    return canvas.finish(figure, [(mark, text) for text, mark in key.items()])
