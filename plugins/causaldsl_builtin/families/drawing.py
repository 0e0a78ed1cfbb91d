"""The picture of a graph: its members around a ring, with their arrows."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch, Patch

from causaldsl._render import canvas
from causaldsl_builtin.families.members import share_text

_BEND = 0.16
_MOST_NAMED = 12
"""A larger graph numbers its members, and leaves the shares to its table."""
_OPEN, _REJECTED = "#eef3f9", "#cde8df"


def draw_graph(
    titles: Sequence[str], shares: Sequence[float], arrows: Sequence[Sequence[float]], rejected: Sequence[bool]
) -> Figure:
    count, is_named = len(titles), len(titles) <= _MOST_NAMED
    height = 1.6 if count == 2 else min(2.2 + 0.35 * count, 6.4)
    figure = canvas.blank(canvas.Heading(""), height)
    axes = figure.subplots()
    axes.set(xlim=(-canvas.WIDTH / 2, canvas.WIDTH / 2), ylim=(-height / 2, height / 2), aspect="equal")
    axes.set_axis_off()
    angles = np.pi / 2 + np.pi / count - 2 * np.pi * np.arange(count) / count
    places = np.column_stack([np.cos(angles) * (2 if count == 2 else 2.7), np.sin(angles) * (height / 2 - 0.45)])
    boxes = []
    for j, (title, share) in enumerate(zip(titles, shares, strict=True)):
        words = f"{textwrap.fill(canvas.shortened(title, 44), 20)}\n{_brief(share)}" if is_named else str(j + 1)
        fill = _REJECTED if rejected and rejected[j] else _OPEN
        box = {"boxstyle": "round,pad=0.5", "facecolor": fill, "edgecolor": canvas.COLOURS[0]}
        text = axes.text(
            places[j, 0], places[j, 1], words, ha="center", va="center", size=canvas.FONT, color=canvas.INK, bbox=box
        )
        boxes.append(text.get_bbox_patch())
    for j, k in np.argwhere(np.array(arrows) > 0):
        start, end, bend = places[j], places[k], _BEND if arrows[k][j] else 0.0
        ends = {"patchA": boxes[j], "patchB": boxes[k], "connectionstyle": f"arc3,rad={bend}"}
        # An arrow ends at the edge of a box, which has no size until its text is drawn.
        axes.add_patch(
            FancyArrowPatch(start, end, arrowstyle="-|>", mutation_scale=12, color=canvas.GREY, zorder=4, **ends)
        )
        if is_named:
            along, across = end - start, np.array([end[1] - start[1], start[0] - end[0]])
            x, y = start + 0.42 * along + 2 * 0.42 * 0.58 * bend * across
            white = {"facecolor": "white", "edgecolor": "none", "pad": 1.5}
            axes.text(x, y, _brief(arrows[j][k]), ha="center", va="center", size=canvas.FONT, bbox=white, zorder=5)
    kinds = {"Rejected": _REJECTED, "Not rejected": _OPEN} if rejected else {}
    return canvas.finish(figure, [(Patch(fc=fill, ec=canvas.COLOURS[0]), words) for words, fill in kinds.items()])


def _brief(share: float) -> str:
    return text if len(text := share_text(share)) <= 8 else f"{share:.4g}"
