"""Our figures beside the published ones, as Markdown."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from benchmarks.replicate.studies import Figure

_ERRORS = 3


@dataclass(frozen=True)
class Cell:
    text: str
    figure: Figure
    agrees: bool | None = None
    """With the published figure, where there is one."""


def ours(figure: Figure, digits: int = 1, percent: bool = True) -> Cell:
    """A figure and its Monte Carlo error."""
    value, error = (each * (100 if percent else 1) for each in (figure.value, figure.error))
    return Cell(f"{round(value, digits) + 0.0:.{digits}f} ± {error:.{digits}f}", figure)


def beside(figure: Figure, published: str, draws: int, digits: int | None = None) -> Cell:
    """`published` is as printed, so that its rounding is known, and rests on `draws` draws.

    The two agree if, less that rounding, they are within three errors of their difference. The published error is
    ours, rescaled to its draws. For rates, both errors come from the pooled rate.
    """
    percent, number = published.endswith("%"), published.removesuffix("%")
    decimals, unit = len(number.partition(".")[2]), 0.01 if percent else 1
    theirs, spread = float(number) * unit, figure.error * math.sqrt(figure.draws)
    if figure.is_rate:
        pooled = (figure.value * figure.draws + theirs * draws) / (figure.draws + draws)
        spread = math.sqrt(pooled * (1 - pooled))
    gap = abs(figure.value - theirs) - unit * 10**-decimals / 2
    agrees = gap <= _ERRORS * spread * math.sqrt(1 / figure.draws + 1 / draws)
    text = f"{number} / {ours(figure, decimals if digits is None else digits, percent).text}"
    return Cell(text if agrees else f"**{text}**", figure, agrees)


def target(figure: Figure, low: float = 0.0, high: float = 1.0) -> Cell:
    """A rate in percent, marked if it is outside its target."""
    text = ours(figure).text
    return Cell(text if low <= figure.value <= high else f"**{text}, missed**", figure)


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[str | Cell]]

    def markdown(self) -> str:
        """The table, and a line that accounts for its draws and its comparisons."""
        texts = [[each.text if isinstance(each, Cell) else each for each in row] for row in self.rows]
        lines = [f"| {' | '.join(row)} |" for row in (self.header, ["---"] * len(self.header), *texts)]
        cells = [each for row in self.rows for each in row if isinstance(each, Cell)]
        draws = sorted({each.figure.draws + each.figure.lost for each in cells})
        counts = " or ".join(f"{each:,}" for each in draws)
        account = [f"Each of our figures rests on {counts} draws."] if draws else []
        if lost := max((each.figure.lost for each in cells), default=0):
            account.append(f"The most that gave no answer for one figure is {lost:,}.")
        if compared := [each.agrees for each in cells if each.agrees is not None]:
            account.append(f"{sum(compared)} of {len(compared)} figures agree.")
        return "\n".join([*lines, "", " ".join(account)])


def write_region(page: Path, name: str, table: Table) -> bool:
    """Replace the page's region of this name. False if it has none."""
    text = page.read_text(encoding="utf-8") if page.exists() else ""
    region = re.compile(rf"(<!-- table {re.escape(name)} -->\n).*?(<!-- end -->)", re.DOTALL)
    changed, found = region.subn(lambda match: f"{match[1]}\n{table.markdown()}\n\n{match[2]}", text)
    if changed != text:
        page.write_text(changed, encoding="utf-8")
    return bool(found)
