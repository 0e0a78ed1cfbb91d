"""An analysis's diagnostics, and how a result shows them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

from causaldsl._base.errors import counted
from causaldsl._base.results import AnalysisResult
from causaldsl._render.blocks import Block, Paragraph
from causaldsl._render.findings import Finding
from causaldsl._render.hooks import Drawn
from causaldsl_builtin.diagnostics.records import ArmOverlap, Balance, GroupBalance, ModelFit
from causaldsl_builtin.diagnostics.tables import fit_table

_POOR = Paragraph(
    "some rows have almost no chance of one arm, so the results may be far off.",
    "POOR OVERLAP",
    style="alert",
)
_OVERLAP = "Overlap: the propensity in each arm, with treated rows above the axis and control rows below"
_BALANCE = "Balance: standardised differences in the covariates"
_CALIBRATION = "Calibration: what was observed against what each model predicted, in groups of held-out rows"


@dataclass(frozen=True)
class Diagnostics(Finding):
    arms: tuple[ArmOverlap, ...]
    balance: tuple[Balance, ...]
    clipped: int
    poor_overlap: bool
    group_balance: tuple[GroupBalance, ...] = ()
    """The same within each group of `by` or `within`."""
    fit: tuple[ModelFit, ...] = ()
    _step: str = field(default="weighting", metadata={"json": False})
    """What the balance is before and after."""

    @property
    def _is_constant(self) -> bool:
        """Whether every row has the same propensity, as in a trial."""
        return all(arm.max_propensity - arm.min_propensity < 1e-9 for arm in self.arms)

    def alerts(self) -> list[Paragraph]:
        return [_POOR] if self.poor_overlap else []

    def checks(self, whole: bool) -> Iterator[Block]:
        yield from _lines(self) if self.arms else ()
        if self.fit and (whole or any(each.learner != "glm" for each in self.fit)):
            yield fit_table(self.fit)

    def plots(self, result: AnalysisResult) -> Iterator[Drawn]:
        from causaldsl_builtin.diagnostics import plots

        check = partial(Drawn, content=(self.arms, self.balance), is_check=True)
        if self.arms:
            yield check("overlap", _OVERLAP, partial(plots.overlap, arms=self.arms), in_report=not self._is_constant)
        if known := plots.measured(self.balance):
            draw = partial(plots.balance, known=known, several=len(self.arms) > 2, step=self._step)
            yield check("balance", _BALANCE, draw)
        if fits := plots.calibrated(self.fit):
            yield check("calibration", _CALIBRATION, partial(plots.calibration, fits=fits), content=None)


def _lines(found: Diagnostics) -> list[Paragraph]:
    """A line on overlap, and one on the largest standardised differences."""

    def propensity(arm: ArmOverlap) -> str:
        upper = "" if found._is_constant else f" to {arm.max_propensity:.3f}"
        return f"{arm.min_propensity:.3f}{upper}" + (f" for arm {arm.arm}" if len(found.arms) > 2 else "")

    shown = found.arms[1:] if len(found.arms) == 2 else found.arms
    parts = [f"propensity {', '.join(map(propensity, shown))}"]
    if found.clipped or not (found._is_constant or found._step == "matching"):
        parts.append(f"{counted(found.clipped, 'row')} clipped")
    if any(arm.effective_n < arm.n - 0.5 for arm in found.arms):
        sizes = (f"{arm.effective_n:,.0f} of {arm.n:,} in arm {arm.arm}" for arm in found.arms)
        parts.append(f"effective n {', '.join(sizes)}")
    largest = {}
    for when in ("before", "after"):
        known = [(abs(size), each.term) for each in found.balance if (size := getattr(each, when)) is not None]
        if known:
            largest[when] = "{:.2f} ({})".format(*max(known))
    both = ", ".join(f"{text} {when} {found._step}" for when, text in largest.items())
    balance = largest["before"] if "before" in largest and found._is_constant else both
    lines = [Paragraph("; ".join(parts), "Overlap")]
    if found.group_balance:
        worst = max(found.group_balance, key=lambda each: abs(each.after or 0))
        balance += f"; within a group, {abs(worst.after or 0):.2f} ({worst.term} in {worst.group})"
    if balance:
        lines.append(Paragraph(f"largest standardised difference {balance}", "Balance"))
    return lines
