"""The result's key `looks`: a row for each, and how they are shown."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from causaldsl._base.results import AnalysisResult
from causaldsl._render.blocks import Block, Paragraph, TextTable, labels, numerals, table
from causaldsl._render.findings import Finding
from causaldsl._render.hooks import Drawn
from causaldsl._render.numbers import Precision, intervals_text, precisions

Point = tuple[float, float | None, float | None]
"""A look's fraction, with its boundaries for efficacy and for futility."""
_VERDICTS = {
    "continue": "no boundary is crossed.",
    "efficacy": "the efficacy boundary is crossed, so the null hypothesis is rejected.",
    "futility": "the futility boundary is crossed. It does not bind, so the study may go on.",
    "not_rejected": "this was the last look, and the null hypothesis is not rejected.",
}
_PLOT = "The boundaries, and the path of the statistic so far. Dashed parts are for the looks as planned"


@dataclass(frozen=True, kw_only=True)
class LookRow:
    look: int
    n: int
    events: int | None
    fraction: float
    z: float
    """Positive favours treatment. Under a two-sided rule, it is positive above the null value."""
    efficacy: float | None = None
    """None where there is no level to spend."""
    futility: float | None = None
    alpha_spent: float = 0.0
    decision: str = "continue"
    lower: float | None = None
    upper: float | None = None
    conditional_power: float | None = None
    estimate: float | None = None
    level: float = 0.0
    """All that it had to spend at this look: like `alpha_spent`, over its `sides`."""
    sides: int = 1
    final: bool = False
    _ahead: tuple[Point, ...] = field(default=(), compare=False, repr=False, metadata={"json": False})


class LookPath(Finding, tuple[LookRow, ...]):
    def alerts(self) -> Iterator[Paragraph]:
        last = self[-1]
        verdict = f"{_VERDICTS[last.decision]} The estimate's own interval and p-value do not allow for the looks."
        yield Paragraph(verdict, f"LOOK {last.look}, {_decision(last).upper()}", style="alert")

    def tables(self, result: AnalysisResult) -> Iterator[Block]:
        two_sided = self[0].sides == 2
        side = "The boundary holds on both sides." if two_sided else "A positive z favours treatment."
        yield boundaries_table(self, side)
        shown = precisions((row.estimate, _spread(row)) for row in self)
        pairs = list(zip(shown, self, strict=True))
        power = ("" if row.conditional_power is None else f"{row.conditional_power:.1%}" for row in self)
        columns = [
            numerals("Look", (str(row.look) for row in self)),
            numerals("Estimate", (show(row.estimate) for show, row in pairs)),
            numerals("Repeated interval", intervals_text((show(row.lower), show(row.upper)) for show, row in pairs)),
            numerals("Conditional power", power),
        ]
        notes = ["The repeated intervals hold at all looks at once."]
        notes += ["Conditional power supposes that the trend so far is the truth."] * any(columns[-1].cells)
        yield table(columns, "The estimate at each look", notes)

    def plots(self, result: AnalysisResult) -> Iterator[Drawn]:
        from causaldsl_builtin.looks.plot import draw_boundaries

        draw = partial(draw_boundaries, path=[(row.fraction, row.z) for row in self], **self.outline())
        yield Drawn("looks", _PLOT, draw, (result.name, self))

    def outline(self) -> dict[str, Any]:
        """The boundaries, as the plot takes them."""
        past = [(row.fraction, row.efficacy, row.futility) for row in self]
        return {"past": past, "ahead": self[-1]._ahead, "mirrored": self[0].sides == 2}

    def rows(self) -> Iterator[dict[str, Any]]:
        for row in self:
            others = ("decision", "events", "efficacy", "futility", "alpha_spent", "conditional_power")
            detail = "; ".join(f"{key} = {getattr(row, key)}" for key in others if getattr(row, key) is not None)
            own = {key: getattr(row, key) for key in ("n", "estimate", "lower", "upper", "sides")}
            own |= {"at": row.fraction, "statistic": row.z, "rejected": row.decision == "efficacy", "detail": detail}
            yield {"kind": "look", "name": f"look {row.look}", **own}

    def stages(self) -> Iterator[tuple[int, int, int | None, str]]:
        return ((row.look, row.n, row.events, row.decision) for row in self)


def boundaries_table(rows: Sequence[LookRow], side: str) -> TextTable:
    show, varies = Precision(3), len({row.level for row in rows}) > 1
    columns = [
        numerals("Look", (str(row.look) for row in rows)),
        numerals("n", (f"{row.n:,}" for row in rows)),
        numerals("Events", ("" if row.events is None else f"{row.events:,}" for row in rows)),
        numerals("Fraction", (show(row.fraction) for row in rows)),
        numerals("z", (show(row.z) for row in rows)),
        numerals("Efficacy", (show(row.efficacy) or "none" for row in rows)),
        numerals("Futility", (show(row.futility) for row in rows)),
        numerals("Level", (f"{row.level:.3g}" if varies else "" for row in rows)),
        numerals("Alpha spent", (small_text(row.alpha_spent) for row in rows)),
        labels("Decision", map(_decision, rows)),
    ]
    sides = "two-sided" if rows[0].sides == 2 else "one-sided"
    level = "the level that the family had given it by then" if varies else f"{rows[0].level:.4g}"
    return table(columns, "Interim looks", [f"{side} Alpha is {sides} and cumulative, out of {level}."])


def small_text(chance: float) -> str:
    return f"{chance:.5f}" if chance >= 1e-5 or not chance else "<0.00001"


def _decision(row: LookRow) -> str:
    return row.decision.replace("_", " ")


def _spread(row: LookRow) -> float | None:
    return None if row.lower is None or row.upper is None else (row.upper - row.lower) / 6
