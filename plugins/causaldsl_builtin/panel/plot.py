"""The event study. Importing this module loads matplotlib."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from causaldsl._render import canvas
from causaldsl._render.blocks import split
from causaldsl._render.canvas import COLOURS, GREY, Heading, shortened
from causaldsl._render.numbers import level_text
from causaldsl_builtin.panel.records import EventTime

_MOST_PANELS = 6


def event_study(heading: Heading, rows: Sequence[EventTime], alpha: float) -> Figure:
    panels = split(rows, lambda row: (row.outcome, row.group))[:_MOST_PANELS]
    across = min(len(panels), 2)
    down = math.ceil(len(panels) / across)
    figure = canvas.blank(heading, 0.4 + down * (3.0, 2.4)[across - 1])
    key: dict[str, Artist] = {}
    for number, panel in enumerate(panels, 1):
        axes = figure.add_subplot(down, across, number)
        canvas.style(axes, shortened(", ".join(filter(None, (panel[0].outcome, panel[0].group))), 80 // across))
        names = "event_time", "estimate", "lower", "upper", "simultaneous_lower", "simultaneous_upper"
        time, estimate, lower, upper, low, high = np.array([[getattr(e, k) for e in panel] for k in names], dtype=float)
        step = np.diff(time).min() if len(time) > 1 else 1.0
        for name, own, colour in (("Before treatment", time < 0, GREY), ("Treated", time >= 0, COLOURS[0])):
            if own.any():
                band = axes.bar(time[own], (high - low)[own], 0.6 * step, low[own], color=colour, alpha=0.18)
                lines = axes.vlines(time[own], lower[own], upper[own], color=colour, linewidth=1.2)
                (key[name],) = axes.plot(time[own], estimate[own], "o", color=colour, markersize=4)
        key |= {f"{level_text(alpha)} interval": lines, "Simultaneous band": band[0]}
        axes.use_sticky_edges = False
        axes.axhline(0, color=GREY, linewidth=0.8, linestyle="--")
        axes.axvline(-step / 2, color=GREY, linewidth=0.8, linestyle=":")
        canvas.value_axis(axes, "y", canvas.limits([0, *estimate], [*low, *high], log=False), log=False)
        axes.xaxis.set_major_locator(ticker.MaxNLocator(16 // across, integer=bool((time == time.round()).all())))
        axes.set(xlabel="Time since treatment began", ylabel="Effect on the treated")
    return canvas.finish(figure, [(mark, text) for text, mark in key.items()])
