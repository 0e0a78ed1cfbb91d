"""A design's sequences, as a result shows them: a table, and for a stepped wedge its clusters by periods."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from causaldsl._base.results import AnalysisResult
from causaldsl._render.blocks import Block, from_rows
from causaldsl._render.findings import Finding
from causaldsl._render.hooks import Drawn

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from causaldsl._render.canvas import Heading

_MOST_TABLED, _MOST_SEQUENCES = 8, 30
_MOST_NAMED, _MOST_NUMBERED = 40, 16


@dataclass(frozen=True)
class ClusterRows:
    name: str
    rows: tuple[int, ...]
    """In each period."""
    analysed: tuple[int, ...]


@dataclass(frozen=True)
class ArmSequence:
    arms: tuple[str | None, ...]
    """In each period. None where no row shows it."""
    allocated: int
    analysed: int
    """These two count participants or clusters."""
    rows: tuple[int, ...]
    """Those analysed in each period."""
    clusters: tuple[ClusterRows, ...] = ()


@dataclass(frozen=True)
class SequenceTable(Finding):
    unit: str
    """What was randomised: `participant` or `cluster`."""
    period: str
    periods: tuple[str, ...]
    sequences: tuple[ArmSequence, ...]
    arms: tuple[str, ...] = field(metadata={"json": False})

    is_tabled_once = True

    def tables(self, result: AnalysisResult) -> Iterator[Block]:
        if len(self.periods) > _MOST_TABLED or len(self.sequences) > _MOST_SEQUENCES:
            return
        headings = ["Sequence", f"{self.unit.capitalize()}s", "Analysed", *(f"{self.period} {e}" for e in self.periods)]
        names = {arm: arm if any(map(str.isalpha, arm)) else f"arm {arm}" for arm in self.arms}
        rows = (
            [str(number), f"{each.allocated:,}", f"{each.analysed:,}"]
            + [
                "" if arm is None else f"{names[arm]} ({count:,})"
                for arm, count in zip(each.arms, each.rows, strict=True)
            ]
            for number, each in enumerate(self.sequences, 1)
        )
        caption = "The sequences: each period's arm, with the rows analysed"
        yield from_rows(headings, [("", each) for each in rows], caption, [])

    def plots(self, result: AnalysisResult) -> Iterator[Drawn]:
        if self.unit == "cluster":
            yield Drawn("sequences", "The stepped wedge: each cluster's arm and rows in each period", self._draw)

    def _draw(self, heading: Heading) -> Figure:
        """After Hemming et al. (2018). A pale cell has rows, none of which is analysed."""
        import numpy as np
        from matplotlib.colors import to_rgb
        from matplotlib.patches import Patch

        from causaldsl._render import canvas
        from causaldsl._render.arms import arm_names

        clusters = [(own, each.arms) for each in self.sequences for own in each.clusters]
        tints = ["#b9bec6", *(canvas.COLOURS[j % len(canvas.COLOURS)] for j in range(len(self.arms) - 1))]
        colours = {arm: np.array(to_rgb(each)) for arm, each in zip(self.arms, tints, strict=True)}
        figure = canvas.blank(heading, 1.1 + 0.2 * min(len(clusters), _MOST_NAMED))
        axes, cells = figure.subplots(), np.ones((len(clusters), len(self.periods), 3))
        is_named = len(clusters) <= _MOST_NAMED
        for i, (own, arms) in enumerate(clusters):
            for j, arm in ((j, arm) for j, arm in enumerate(arms) if own.rows[j] and arm is not None):
                cells[i, j] = colours[arm] if own.analysed[j] else 0.65 + 0.35 * colours[arm]
                if is_named and len(self.periods) <= _MOST_NUMBERED:
                    ink = "white" if own.analysed[j] and arm != self.arms[0] else canvas.INK
                    count = f"{own.analysed[j]:,}" if own.analysed[j] else f"({own.rows[j]:,})"
                    axes.text(j, i, count, ha="center", va="center", size=canvas.FONT - 1, color=ink)
        edges = (np.arange(size + 1) - 0.5 for size in cells.shape[1::-1])
        axes.pcolormesh(*edges, cells, edgecolors="white", linewidth=0.8 if is_named else 0)
        step = -(-len(self.periods) // _MOST_NUMBERED)
        axes.set_xticks(range(0, len(self.periods), step), [canvas.shortened(e, 10) for e in self.periods[::step]])
        names = [canvas.shortened(own.name, 20) for own, _ in clusters] if is_named else []
        axes.set_yticks(range(len(names)), names)
        axes.set(xlabel=canvas.shortened(self.period, 40), ylabel="Cluster", ylim=(len(clusters) - 0.5, -0.5))
        axes.tick_params(length=0)
        axes.spines[:].set_visible(False)
        axes.grid(False)
        key = [
            (Patch(color=tints[self.arms.index(arm)]), canvas.shortened(name, 24))
            for arm, name in arm_names(self.arms).items()
        ]
        if any(rows and not used for own, _ in clusters for rows, used in zip(own.rows, own.analysed, strict=True)):
            key.append((Patch(color="#e6e8eb"), "Pale: not analysed"))
        return canvas.finish(figure, key)
