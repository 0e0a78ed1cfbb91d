"""The followers of each regime over time. Importing this module loads matplotlib."""

from __future__ import annotations

import math
from collections.abc import Sequence

from matplotlib.artist import Artist
from matplotlib.figure import Figure

from causaldsl._render import canvas
from causaldsl._render.blocks import split
from causaldsl._render.canvas import COLOURS, Heading, shortened
from causaldsl_builtin.regimes.effects import Followers

_MOST_PANELS, _MOST_TICKS = 6, 12


def followers(heading: Heading, rows: Sequence[Followers]) -> Figure:
    panels = split(rows, lambda row: (row.outcome, row.group))[:_MOST_PANELS]
    across = min(len(panels), 2)
    down = math.ceil(len(panels) / across)
    figure = canvas.blank(heading, 0.5 + 2.4 * down)
    key: dict[str, Artist] = {}
    for number, panel in enumerate(panels, 1):
        axes = figure.add_subplot(down, across, number)
        title = ", ".join(filter(None, (panel[0].outcome, panel[0].group))) if len(panels) > 1 else ""
        canvas.style(axes, shortened(title, 40))
        for colour, own in zip(COLOURS, split(panel, lambda row: row.regime), strict=False):
            times, name = [row.time for row in own], shortened(own[0].regime, 20)
            (key[name],) = axes.plot(times, [row.following for row in own], "o-", color=colour, markersize=4)
            if own[0].effective_n is not None:
                sizes = [row.effective_n or 0 for row in own]
                (key[f"{name}, effective"],) = axes.plot(times, sizes, "--", color=colour, linewidth=1)
        ticks = own[:: math.ceil(len(own) * across / _MOST_TICKS)]
        axes.set_xticks([row.time for row in ticks], [shortened(row.treatment, 12) for row in ticks])
        canvas.value_axis(axes, "y", (0, 1.05 * max(1, *(row.following for row in panel))), log=False)
        axes.set(xlabel="Treatment", ylabel="People following")
    return canvas.finish(figure, [(mark, text) for text, mark in key.items()])
