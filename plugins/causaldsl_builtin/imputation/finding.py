"""What was imputed, as a result shows it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from causaldsl._base.results import AnalysisResult
from causaldsl._render.blocks import Block, labels, numerals, table
from causaldsl._render.findings import Finding
from causaldsl._render.hooks import Drawn
from causaldsl._render.numbers import column_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from causaldsl._render.canvas import Heading

_MOST_DRAWN = 6
_CAPTION = (
    "Imputation. Left: the observed and the imputed values, as the 5th, 25th, 50th, 75th and 95th percentiles, or the "
    "share of each level. Right: the mean of the imputed values in a few chains, round by round"
)


@dataclass(frozen=True)
class ImputedVariable:
    term: str
    model: str
    missing: int
    levels: tuple[str, ...]
    """Of a category. The next two are then its shares, and otherwise five percentiles."""
    observed: tuple[float, ...]
    imputed: tuple[float, ...]
    traces: tuple[tuple[float, ...], ...]
    """For a few chains, the mean of the imputed values after each round."""


@dataclass(frozen=True)
class MissingPattern:
    missing: tuple[str, ...]
    n: int


@dataclass(frozen=True)
class Imputed(Finding):
    m: int
    rounds: int
    variables: tuple[ImputedVariable, ...]
    patterns: tuple[MissingPattern, ...]
    """The commonest."""

    def tables(self, result: AnalysisResult) -> Iterator[Block]:
        rows = [each for each in result.estimates if each.monte_carlo_error is not None and each.at is None]
        columns = [
            labels("Estimate", (", ".join(filter(None, (each.outcome, each.group, each.arm))) for each in rows)),
            numerals(
                "Missing information",
                (f"{x:.0%}" if (x := each.missing_information) is not None else "" for each in rows),
            ),
            numerals("Monte Carlo error", (f"{each.monte_carlo_error:.2g}" for each in rows)),
        ]
        if rows:
            yield table(columns, f"Pooled over {self.m:,} imputations")

    def checks(self, whole: bool) -> Iterator[Block]:
        columns = [
            labels("Variable", (each.term for each in self.variables)),
            numerals("Gaps", (f"{each.missing:,}" for each in self.variables)),
            labels("Model", (each.model for each in self.variables)),
            numerals("Observed", (_typical(each)[0] for each in self.variables)),
            numerals("Imputed", (_typical(each)[1] for each in self.variables)),
        ]
        yield table(
            columns, "What was imputed", ["A number has its median, and a category the share of its last level."]
        )
        if whole:
            missing = labels("Missing", (", ".join(each.missing) or "nothing" for each in self.patterns))
            counts = numerals("People", (f"{each.n:,}" for each in self.patterns))
            yield table([missing, counts], "The commonest patterns of missing values")

    def plots(self, result: AnalysisResult) -> Iterator[Drawn]:
        drawn = sorted(self.variables, key=lambda each: -each.missing)[:_MOST_DRAWN]
        yield Drawn("imputation", _CAPTION, partial(_draw, variables=drawn), self, is_check=True)


def _typical(variable: ImputedVariable) -> Sequence[str]:
    if variable.levels:
        return [f"{each[-1]:.0%} {variable.levels[-1]}" for each in (variable.observed, variable.imputed)]
    return column_text(each[2] for each in (variable.observed, variable.imputed))


def _draw(heading: Heading, variables: Sequence[ImputedVariable]) -> Figure:
    import numpy as np
    from matplotlib import ticker

    from causaldsl._render import canvas

    figure = canvas.blank(heading, 0.3 + 1.35 * len(variables))
    for each, (left, right) in zip(variables, figure.subplots(len(variables), 2, squeeze=False), strict=True):
        canvas.style(left, canvas.shortened(each.term, 40))
        canvas.style(right)
        for place, (values, colour) in enumerate(((each.observed, canvas.GREY), (each.imputed, canvas.COLOURS[0]))):
            if each.levels:
                left.barh(place, values, 0.6, np.cumsum(values) - values, color=canvas.COLOURS, edgecolor="white")
            else:
                left.hlines([place] * 2, values[:2], values[:2:-1], color=colour, linewidth=[1, 6])
                left.plot(values[2], place, "|", color="white", markersize=8)
        left.set(yticks=[0, 1], yticklabels=["Observed", "Imputed"], ylim=(1.6, -0.6))
        if each.levels:
            left.set_xlabel(canvas.shortened(" | ".join(each.levels), 60))
        right.plot(np.arange(1, len(each.traces[0]) + 1), np.transpose(each.traces), ".-", linewidth=0.8)
        right.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, min_n_ticks=1))
        right.set_xlabel("Round")
    return canvas.finish(figure)
