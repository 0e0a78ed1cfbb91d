"""The picture of a rule's boundaries, with any path of z statistics."""

from __future__ import annotations

import math
from collections.abc import Sequence

from matplotlib.artist import Artist
from matplotlib.figure import Figure

from causaldsl._render import canvas

_Points = Sequence[tuple[float, float | None, float | None]]


def draw_boundaries(
    heading: canvas.Heading, past: _Points, ahead: _Points, mirrored: bool, path: Sequence[tuple[float, float]] = ()
) -> Figure:
    figure = canvas.blank(heading, 3.2)
    axes = figure.subplots()
    canvas.style(axes)
    axes.axhline(0, color=canvas.RULE, linewidth=0.8)
    key: dict[str, Artist] = {}
    lines = [("Efficacy", 1, 1, canvas.COLOURS[2]), ("Futility", 2, 1, canvas.COLOURS[1])]
    for name, place, sign, colour in (*lines, *([("Efficacy", 1, -1, canvas.COLOURS[2])] if mirrored else [])):
        for points, style, face in (([*past[-1:], *ahead] if ahead else [], "--", "white"), (past, "-", colour)):
            heights = [math.nan if (z := each[place]) is None else sign * z for each in points]
            if not all(map(math.isnan, heights)):
                times = [each[0] for each in points]
                (line,) = axes.plot(times, heights, style, marker="o", markersize=4, color=colour, mfc=face)
                key[f"{name} boundary"] = line
    if path:
        (key["Observed"],) = axes.plot(*zip(*path, strict=True), marker="s", markersize=5, color=canvas.INK)
    axes.set(xlabel="Information fraction", ylabel="z", xlim=(0, 1.04 * max(1, *(e[0] for e in (*past, *ahead)))))
    return canvas.finish(figure, [(line, words) for words, line in key.items()])
