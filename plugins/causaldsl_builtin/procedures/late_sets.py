"""The share of compliers, and the confidence set of Anderson and Rubin (1949)."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

from causaldsl._base.results import AnalysisResult, SensitivityRow
from causaldsl._bind.bound import Bound
from causaldsl._bind.runtime import Runtime
from causaldsl._formula.formulas import Formula
from causaldsl._formula.ingredients import break_down, standard_error
from causaldsl._language.syntax import Node
from causaldsl._model.groups import Group
from causaldsl._model.quantity import Quantity
from causaldsl._numerics.maxima import critical_value, tail
from causaldsl._render.numbers import level_text

_WEAK = 10
"""The usual mark of a weak instrument: a squared z of the first stage below this."""


@dataclass(frozen=True)
class _Effects:
    """The effects of assignment on the outcome and on the treatment taken."""

    formulas: tuple[Node, ...]
    count: int = 2

    def __call__(self, formula: Formula, group: Group, arm: int) -> list[Quantity]:
        return [formula.value_of(each, group, arm) for each in self.formulas]


def not_rejected(outcome: Quantity, taken: Quantity, critical: float) -> list[tuple[float, float]]:
    """The t at which (outcome - t taken)^2 <= critical^2 var(outcome - t taken): an interval, two rays, or all."""
    assert outcome.deviations is not None and taken.deviations is not None
    a, b, c = (
        float(x.value * y.value - critical**2 * (x.deviations @ y.deviations))  # type: ignore[operator]
        for x, y in ((taken, taken), (outcome, taken), (outcome, outcome))
    )
    square = b * b - a * c
    if a == 0 or (a < 0 and square <= 0):
        return [(-math.inf, math.inf)]
    low, high = sorted((b + sign * math.sqrt(max(square, 0))) / a for sign in (-1, 1))
    return [(low, high)] if a > 0 else [(-math.inf, low), (high, math.inf)]


def with_compliers(result: AnalysisResult, bound: Bound, runtime: Runtime) -> AnalysisResult:
    ratio, alpha = bound.analysis.estimand.formula, bound.settings.alpha
    assert ratio is not None
    rows, warnings = list(result.sensitivity), list(result.warnings)
    for row, found in zip(result.estimates, break_down(bound, _Effects(ratio.children), runtime), strict=True):
        finding = partial(SensitivityRow, "instrument", outcome=row.outcome, group=row.group, arm=row.arm)
        if found is None:
            reason = row.undefined or "the estimate has no standard error"
            rows.append(finding("compliers", label="Share of compliers", undefined=reason))
            continue
        (outcome, taken), critical = found.ingredients, critical_value(alpha, found.df)
        share, error = float(taken.value), standard_error(taken)
        lower, upper = max(share - critical * error, -1), min(share + critical * error, max(share, 1))
        rows.append(
            finding("compliers", value=share, lower=lower, upper=upper, label="Share of compliers", is_share=True)
        )
        p = float(2 * tail(abs(outcome.value) / standard_error(outcome), found.df)) if standard_error(outcome) else None
        pieces = not_rejected(outcome, taken, critical)
        label = f"Anderson-Rubin {level_text(alpha)} set"
        rows += (finding("anderson_rubin", lower=low, upper=high, p_value=p, label=label) for low, high in pieces)
        rows[-1] = replace(rows[-1], detail=_sentence(share, math.isfinite(pieces[0][0])))
        where = "".join(f"{each}: " for each in (row.group, row.arm) if each)
        if share**2 < _WEAK * error**2:
            warnings.append(
                f"{where}the instrument is weak (first-stage F = {(share / error) ** 2:.1f}), so the estimate's own "
                "interval and p-value cannot be trusted; report the Anderson-Rubin set"
            )
        elif share < 0:
            warnings.append(f"{where}assignment makes the treatment less likely; check which arm is `treated`")
    return replace(result, sensitivity=tuple(rows), warnings=tuple(warnings))


def _sentence(share: float, bounded: bool) -> str:
    text = f"Assignment changes the share who take the treatment by {100 * share:.1f} percentage points."
    if bounded:
        return f"{text} The Anderson-Rubin set for the effect in those people stays valid however few they are."
    return f"{text} That could be chance, so the data put no finite bounds on the effect in those people."
