"""How many people follow each regime at each time."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from causaldsl._base.errors import counted
from causaldsl._base.results import AnalysisResult
from causaldsl._inference.joint import Joint
from causaldsl._render.blocks import Block, labels, numerals, split, table
from causaldsl._render.findings import Finding
from causaldsl._render.hooks import Drawn
from causaldsl_builtin.learning.fits import fits_in
from causaldsl_builtin.regimes.effects import Followers

_FEW = 50
_POOR_SHARE_EFFECTIVE = 0.25
_POOR_SHARE = 0.02
_CURE = (
    "choose a regime that more people follow, such as one that treats only under some condition, or use fewer times, "
    "or restrict the `population`"
)


@dataclass(frozen=True)
class Regimes(Finding):
    followers: tuple[Followers, ...]

    def tables(self, result: AnalysisResult) -> Iterator[Block]:
        rows = self.followers
        several = len({each.outcome for each in rows}) > 1
        columns = [
            labels("Outcome", (each.outcome if several else None for each in rows)),
            labels("Group", (each.group for each in rows)),
            labels("Regime", (each.regime if each.time == 1 else None for each in rows)),
            labels("Time", (each.treatment for each in rows)),
            numerals("In the study", (f"{each.present:,}" for each in rows)),
            numerals("Following", (f"{each.following:,}" for each in rows)),
            numerals("Effective n", ("" if each.effective_n is None else f"{each.effective_n:,.0f}" for each in rows)),
        ]
        note = "Following: had the regime's treatment at every time so far, and still there after it."
        yield table(columns, "Who follows each regime", [note])

    def plots(self, result: AnalysisResult) -> Iterator[Drawn]:
        from causaldsl_builtin.regimes.plot import followers

        caption = "How many people follow each regime up to each time, and their effective number once weighted"
        yield Drawn("followers", caption, partial(followers, rows=self.followers), self.followers)

    def rows(self) -> Iterator[Mapping[str, Any]]:
        for each in self.followers:
            about = {"outcome": each.outcome, "group": each.group, "name": each.regime, "at": each.time}
            yield {"kind": "followers", **about, "n": each.following}


def _doubt(course: list[Followers]) -> str | None:
    last = course[-1]
    about = ", ".join(filter(None, (last.outcome, last.group)))
    size = last.following if last.effective_n is None else last.effective_n
    counts = f"{counted(last.following, 'row')} of {course[0].present:,}"
    counts += f", which count as {size:.0f} once weighted" * (size < last.following - 0.5)
    if size < _FEW:
        return (
            f"{about}: FEW FOLLOW the regime `{last.regime}` to the end: {counts}. The estimate rests on them or on "
            f"extrapolation, and its interval cannot be trusted; {_CURE}"
        )
    entering = [course[0].present, *(each.following for each in course)]
    stuck = [each for each, n in zip(course, entering, strict=False) if each.unlikely > _POOR_SHARE * n]
    if stuck:
        counts = f"at `{stuck[0].treatment}`, {stuck[0].unlikely:,} of its followers have almost no chance to go on"
    elif size >= _POOR_SHARE_EFFECTIVE * last.following:
        return None
    return (
        f"POOR OVERLAP (positivity) for {about} under the regime `{last.regime}`: {counts}. The intervals cannot be "
        f"trusted; {_CURE}"
    )


def with_followers(result: AnalysisResult, joint: Joint) -> AnalysisResult:
    rows = tuple(each for _, fit in fits_in(joint) for each in fit.details)
    doubts = filter(None, map(_doubt, split(rows, lambda each: (each.outcome, each.group, each.regime))))
    # The arms as observed are those of the first treatment, and not the regimes.
    result = replace(result, observed=(), group_observed=())
    return replace(result, warnings=(*doubts, *result.warnings))._with(regimes=Regimes(rows) if rows else None)
