"""`sensitivity e_value`: RR + sqrt(RR (RR - 1)) (VanderWeele and Ding 2017)."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

from causaldsl._base.errors import PlanError, Problem
from causaldsl._base.results import AnalysisResult, Estimate, SensitivityRow
from causaldsl._language.context import Context
from causaldsl._language.options import read_record
from causaldsl._language.plan import Estimand, PrimitiveCall
from causaldsl._language.records import option
from causaldsl._language.risks import risk_measure
from causaldsl._language.syntax import Call, Chain
from causaldsl._model.declarations import Option
from causaldsl_builtin.sensitivity.kind import SensitivityKind

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from causaldsl._bind.bound import Bound
    from causaldsl._bind.runtime import Runtime
    from causaldsl._documents.prose import Prose
    from causaldsl._render.canvas import Heading


def _from_hazards(ratio: float) -> float:
    return (1 - 0.5 ** math.sqrt(ratio)) / (1 - 0.5 ** math.sqrt(1 / ratio))


def _from_scaled(difference: float) -> float:
    """The exponent is bounded, so that the ratio's square and its inverse stay finite."""
    return math.exp(max(-300, min(0.91 * difference, 300)))


_TO_RISK_RATIO: dict[str, tuple[Callable[[float], float], str]] = {
    "ratio": (float, ""),
    "odds ratio": (math.sqrt, "the square root of the odds ratio"),
    "hazard ratio": (_from_hazards, "(1 − 0.5^√HR) / (1 − 0.5^√(1/HR))"),
    "scaled difference": (_from_scaled, "exp(0.91 d), where d is the scaled difference"),
}
"""For each measure, the risk ratio that it comes to when the outcome is common, and that in words."""
_BY_NAME = {
    "rate_ratio": "ratio",
    "incidence_ratio": "ratio",
    "count_ratio": "ratio",
    "hazard_ratio": "hazard ratio",
    "scaled_mean": "scaled difference",
}
_BY_FAMILY = {
    "logistic": "odds ratio",
    "ordinal": "odds ratio",
    "poisson": "ratio",
    "negative_binomial": "ratio",
    "cox": "hazard ratio",
    "fine_gray": "hazard ratio",
}
_NEAR_WHEN_RARE = ("odds ratio", "hazard ratio")


def _measure(estimand: Estimand) -> str | None:
    """Which key of `_TO_RISK_RATIO` the estimand is, if any."""
    if all(each.head.name != estimand.name for each in estimand.definitions):
        if estimand.name == "conditional":
            return _BY_FAMILY.get(dict(estimand.options).get("family", ""))
        if estimand.name in _BY_NAME:
            return _BY_NAME[estimand.name]
    match estimand.formula:
        case Chain(items=(PrimitiveCall() as a, PrimitiveCall() as b), operators=("/",)):
            if a.primitive._is_mean and {a.arm, b.arm} == {"treated", "control"} and replace(a, arm=b.arm) == b:
                return "ratio"
    measure = risk_measure(estimand)
    return measure if measure in _TO_RISK_RATIO else None


def e_value(ratio: float) -> float:
    ratio = max(ratio, 1 / ratio)
    return ratio + math.sqrt(ratio * (ratio - 1))


@dataclass(frozen=True)
class EValue(SensitivityKind):
    rare: bool | None = option(Option("flag"))
    """For an odds or hazard ratio: the outcome is rare enough for it to stand as the risk ratio."""

    reads_formula = False
    caption = "E-values: a confounder above a curve could explain away the estimate, or bring its interval to no effect"

    @classmethod
    def read(cls, call: Call, context: Context) -> Self:
        chosen, estimand = read_record(cls, call, context.scope), context.analysis.estimand
        if (measure := _measure(estimand)) is None:
            raise PlanError(
                f"an E-value needs a ratio of risks, odds, rates or hazards, or `scaled_mean`, not `{estimand.name}`",
                call.span,
                "use `risk_ratio` or `scaled_mean`; for a difference in means, `sensitivity confounding`",
            )
        if measure not in _NEAR_WHEN_RARE and chosen.rare is not None:
            raise PlanError("`rare` has no effect here: it is for odds and hazard ratios", call.span, "remove it")
        if context.settings.randomized:
            message = "treatment is randomised, so there is no confounding for an E-value to measure"
            context.scope.warnings.append(Problem(message, call.span, "remove it"))
        return replace(chosen, rare=bool(chosen.rare)) if measure in _NEAR_WHEN_RARE else chosen

    def _conversion(self, estimand: Estimand) -> tuple[Callable[[float], float], str]:
        return _TO_RISK_RATIO["ratio" if self.rare else _measure(estimand) or ""]

    def rows(self, result: AnalysisResult, bound: Bound, runtime: Runtime) -> Iterator[SensitivityRow]:
        estimand = bound.analysis.estimand
        convert, how = self._conversion(estimand)
        null = 0 if _measure(estimand) == "scaled difference" else 1
        for row in result.estimates:
            if row.estimate is None or (null == 1 and row.estimate <= 0):
                yield self.row("e_value", "E-value", row, undefined=row.undefined or "the ratio is not above 0")
                continue
            limit = _limit_nearer(row, null)
            point, near = e_value(convert(row.estimate)), None if limit is None else e_value(convert(limit))
            yield self.row("e_value", "E-value", row, value=point, detail=_sentence(point, near, how))
            reason = "the estimate has no interval" if near is None else None
            yield self.row("e_value_interval", "E-value of the interval", row, value=near, undefined=reason)

    def words(self, prose: Prose) -> str:
        how = self._conversion(prose.analysis.estimand)[1]
        text = (
            f"E-values{prose.citations.cite('VanderWeele and Ding (2017)')} are given for the estimate and for the "
            "confidence limit nearer to no effect."
        )
        if self.rare:
            return f"{text} The outcome is taken to be rare, so that the ratio stands for a risk ratio."
        return f"{text} The risk ratio is approximated by {how}." if how else text

    def draw(self, heading: Heading, rows: Sequence[SensitivityRow], result: AnalysisResult, alpha: float) -> Figure:
        from causaldsl_builtin.sensitivity.plots import e_value_curves

        return e_value_curves(heading, rows)


def _limit_nearer(row: Estimate, null: float) -> float | None:
    """The confidence limit nearer to the null, or the null where the interval holds it."""
    assert row.estimate is not None
    if row.estimate >= null:
        return None if row.lower is None else max(row.lower, null)
    return None if row.upper is None else min(row.upper, null)


def _sentence(point: float, near: float | None, how: str) -> str:
    text = (
        "To explain away the estimate, an unmeasured confounder would have to be associated with both treatment and "
        f"outcome by a risk ratio of {point:.2f}, beyond the covariates."
    )
    if near is not None:
        text += (
            " The confidence interval already includes no effect."
            if near == 1
            else f" A risk ratio of {near:.2f} could bring the confidence interval to no effect."
        )
    return f"{text} This takes the risk ratio to be {how}." if how else text
