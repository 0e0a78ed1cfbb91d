"""The plots of sensitivity analyses. Importing this module loads matplotlib."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from causaldsl._render import canvas
from causaldsl._render.blocks import split
from causaldsl._render.canvas import COLOURS, FONT, Heading, shortened
from causaldsl._render.sensitivity import subject_of
from causaldsl._results import SensitivityRow

_MOST_PANELS = 12


def panels(heading: Heading, rows: Sequence[SensitivityRow]) -> tuple[Figure, list[tuple[Axes, list[SensitivityRow]]]]:
    """A figure with axes for each estimate that has a finding, and the rows about that estimate."""
    found = split((row for row in rows if not row.undefined), subject_of)
    shown = found[:_MOST_PANELS]
    across = min(len(shown), 2 if len(shown) <= 4 else 3)
    down = math.ceil(len(shown) / across)
    figure = canvas.blank(heading, 0.4 + down * (3.4, 2.7, 2.1)[across - 1])
    if len(shown) < len(found):
        figure.supxlabel(f"The first {len(shown)} of {len(found)} estimates", size=FONT)
    grid = [figure.add_subplot(down, across, number + 1) for number in range(len(shown))]
    for axes, own in zip(grid, shown, strict=True):
        canvas.style(axes, shortened(subject_of(own[0]), 80 // across))
    return figure, list(zip(grid, shown, strict=True))


def e_value_curves(heading: Heading, rows: Sequence[SensitivityRow]) -> Figure:
    """The pairs of risk ratios (x, y) whose bias factor x y / (x + y - 1) is the ratio to be explained away."""
    figure, grid = panels(heading, rows)
    key: dict[str, Artist] = {}
    for axes, own in grid:
        end = 1 + 3 * max(0.1, *((row.value or 1) - 1 for row in own))
        for row, colour, line in zip(own, COLOURS, ("-", "--"), strict=False):
            value = row.value or 1.0
            ratio = value**2 / (2 * value - 1)
            if ratio > 1:
                x = ratio + (end - ratio) * np.geomspace(1e-3, 1, 200)
                axes.plot(x, ratio * (x - 1) / (x - ratio), line, color=colour, linewidth=1.4)
            (key[row.label],) = axes.plot(value, value, "o", color=colour, markersize=5, clip_on=False)
            axes.annotate(f"{value:.2f}", (value, value), (4, 4), textcoords="offset points", size=FONT, color=colour)
        for name in "xy":
            canvas.value_axis(axes, name, (1, end), log=False)
        axes.set(xlabel="Risk ratio with treatment", ylabel="Risk ratio with outcome")
    return canvas.finish(figure, [(mark, text) for text, mark in key.items()])
