"""Power curves. Importing this module loads matplotlib."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from causaldsl._language.printer import number_text
from causaldsl._render import canvas
from causaldsl._render.blocks import split
from causaldsl._render.figures import Plot
from causaldsl._render.hooks import Drawn
from causaldsl._simulate.power import Rejections, curves, identity, interpolated
from causaldsl._simulate.records import SimulationRecord, TestRow
from causaldsl._simulate.tables import swept

_MOST_PANELS = 24
_MARKERS = "osD^v"


def figures(record: SimulationRecord) -> dict[str, Figure]:
    return {plot.key: plot.figure() for plot in plots(record)}


def plots(record: SimulationRecord) -> Iterator[Plot]:
    """One for each analysis and family, of its tests; or, where it has none, of its estimates' own p-values."""
    rows = [row for curve in curves(record.estimates, record.tests) for row in curve]
    for own in split(rows, lambda row: getattr(row, "family", None) or row.analysis):
        key = str(getattr(own[0], "family", None) or own[0].analysis)
        shown = [row for row in own if isinstance(row, TestRow)] or own
        heading = canvas.Heading(f"{key}: rejection rates under {record.scenario}")
        yield Plot(key, heading, Drawn("power", "", partial(_power_curves, record=record, rows=shown)))


def _title(row: Rejections) -> str:
    about = identity(row)
    keys = ["name", "outcome", "group", "arm", "contrast"]
    if about["family"]:
        keys.insert(0, "analysis")
    return ", ".join(about[key] for key in keys if about[key])


def _power_curves(heading: canvas.Heading, record: SimulationRecord, rows: Sequence[Rejections]) -> Figure:
    """A panel for each test, and a line for each set of parameters. With one size, the first sweep is the axis."""
    varied = swept(record)
    axis = varied.pop(0) if len(record.n) == 1 and varied else None
    every = split(rows, _title)
    panels = every[:_MOST_PANELS]
    across = min(len(panels), 2 if len(panels) == 4 else 3)
    down = math.ceil(len(panels) / across)
    figure = canvas.blank(heading, 3.2 if len(panels) == 1 else 0.6 + 1.9 * down)
    key: dict[str, Any] = {}
    for number, panel in enumerate(panels):
        axes = figure.add_subplot(down, across, number + 1)
        lines = split(panel, lambda row: tuple(row.parameters[name] for name in varied))
        for j, line in enumerate(lines):
            name = ", ".join(f"{each} = {number_text(line[0].parameters[each])}" for each in varied)
            key[name] = _line(axes, line, axis, j, record.reps)
        level = panel[0].level
        key[f"level {number_text(level)}"] = axes.axhline(level, color=canvas.GREY, linestyle=":", linewidth=1)
        for power in {each.power for each in record.sample_sizes}:
            key[f"{100 * power:g}% power"] = axes.axhline(power, color=canvas.GREY, linestyle="--", linewidth=1)
        axes.set(ylim=(-0.02, 1.02), xlabel=axis or "n", ylabel="" if number % across else "Rejection rate")
        axes.yaxis.set_major_formatter(ticker.PercentFormatter(1))
        if axis is None:
            axes.xaxis.set_major_locator(
                ticker.MaxNLocator(5, integer=True) if len(record.n) > 1 else ticker.FixedLocator(record.n)
            )
        canvas.style(axes, canvas.shortened(_title(panel[0]), 90 // across))
    if len(every) > len(panels):
        figure.supxlabel(f"The first {len(panels)} of {len(every):,}; the tables have all.", size=canvas.FONT)
    return canvas.finish(figure, [(artist, name) for name, artist in key.items() if name])


def _line(axes: Axes, rows: Sequence[Rejections], axis: str | None, number: int, reps: int) -> Any:
    """The rates, each with two Monte Carlo errors on either side."""
    points = sorted(
        (r.parameters[axis] if axis else r.n, r.rejection_rate or 0, r.rejection_rate_mcse or 0) for r in rows
    )
    x, rate, error = zip(*points, strict=True)
    turn, colour = divmod(number, len(canvas.COLOURS))
    look: dict[str, Any] = {
        "color": canvas.COLOURS[colour],
        "marker": _MARKERS[turn % len(_MARKERS)],
        "markersize": 3.5,
    }
    axes.plot(*((x, rate) if axis else interpolated(x, rate, reps)), color=look["color"], linewidth=1.3)
    return axes.errorbar(x, rate, [2 * each for each in error], linestyle="", elinewidth=0.8, **look).lines[0]
