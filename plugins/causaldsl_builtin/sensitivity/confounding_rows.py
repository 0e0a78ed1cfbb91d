"""The findings of `sensitivity confounding`, and its sentences."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

from causaldsl._base.errors import DataError
from causaldsl._base.results import AnalysisResult, Estimate, SensitivityRow
from causaldsl._bind.bound import Bound
from causaldsl._bind.design import fit_to_design
from causaldsl._bind.matrices import variable_of
from causaldsl._bind.runtime import Runtime
from causaldsl._formula.ingredients import break_down, ingredient_values
from causaldsl._language.printer import label
from causaldsl._language.syntax import Node, walk
from causaldsl._language.terms import Term
from causaldsl._render.numbers import level_text
from causaldsl_builtin.sensitivity.bias import Bias, BiasIngredients, strength
from causaldsl_builtin.sensitivity.confounding_choice import ConfoundingChoice


def confounding_rows(
    chosen: ConfoundingChoice, result: AnalysisResult, bound: Bound, runtime: Runtime
) -> Iterator[SensitivityRow]:
    fitted, estimand = fit_to_design(bound, runtime.registry), bound.analysis.estimand
    wanted = BiasIngredients(estimand)
    terms = bound.terms[chosen.benchmark.items] if chosen.benchmark else ()
    variables = dict.fromkeys(variable_of(node) for term in terms for node in term)
    short = {label(each): ingredient_values(_without(fitted, each), wanted, runtime) for each in variables}
    long = ingredient_values(fitted, wanted, runtime) if short else []
    for j, (row, found) in enumerate(zip(result.estimates, break_down(fitted, wanted, runtime), strict=True)):
        bias = Bias(estimand, found, bound.settings.alpha) if found else None
        if bias is None or bias.obstacle:
            reason = bias.obstacle if bias else row.undefined or "the estimate has no standard error"
            yield chosen.row("bounds", "Bounds", row, undefined=reason)
        else:
            gains = {name: bias.gains(long[j], values[j]) for name, values in short.items()}
            yield from _rows_about(row, chosen, bias, gains)


def _without(bound: Bound, variable: Node) -> Bound:
    """The analysis on the same folds, with no term that reads the variable."""

    def reads(term: Term) -> bool:
        return any(part == variable for node in term for part in walk(node))

    if not any(map(reads, bound.adjusted_terms)):
        message = f"the benchmark `{label(variable)}` is not a covariate of this analysis"
        raise DataError(message, variable.span, "name a variable of `adjust`")
    terms = {items: tuple(term for term in own if not reads(term)) for items, own in bound.terms.items()}
    return replace(bound, terms=terms)


def _rows_about(
    row: Estimate, chosen: ConfoundingChoice, bias: Bias, gains: Mapping[str, tuple[float, float]]
) -> Iterator[SensitivityRow]:
    level, share = level_text(bias.alpha), partial(chosen.row, is_share=True)
    if bias.null is not None:
        point, limit = bias.robustness(False), bias.robustness(True)
        yield share("robustness_value", "Robustness value", row, value=point, detail=_robustness(point, limit, bias))
        yield share("robustness_value_interval", f"Robustness value of the {level} CI", row, value=limit)
    shares = f"{_percent(chosen.outcome)} of the outcome, {_percent(chosen.treatment)} of treatment"
    bounds, interval = _bounds("bounds", f"Bounds at {shares}", row, chosen, bias, (chosen.outcome, chosen.treatment))
    yield from (replace(bounds, _plotted=bias), interval)
    for name, both in gains.items():
        if not all(map(math.isfinite, both)) or both[1] <= -1:
            reason = "the models cannot be compared with and without it"
            yield chosen.row("benchmark", f"Bounds at {name}", row, term=name, undefined=reason)
            continue
        outcome, treatment = (max(each, 0.0) for each in both)
        times = chosen.times or 1.0
        pair = min(times * outcome, 1.0), min(times * treatment, 1.0)
        title = name if times == 1 else f"{times:g} × {name}"
        bounds, interval = _bounds("benchmark", f"Bounds at {title}", row, chosen, bias, pair)
        yield share("benchmark_outcome", f"Strength of {name} for the outcome", row, term=name, value=outcome)
        yield share("benchmark_treatment", f"Strength of {name} for treatment", row, term=name, value=treatment)
        detail = f"A confounder {chosen.multiple} as strong as {name} {_verdict(bounds, interval, bias)}."
        yield replace(bounds, term=name, detail=detail if bias.null is not None else None, _plotted=(title, pair))
        yield replace(interval, term=name)


def _bounds(
    name: str, title: str, row: Estimate, chosen: ConfoundingChoice, bias: Bias, shares: tuple[float, float]
) -> tuple[SensitivityRow, SensitivityRow]:
    c = strength(*shares) if shares[1] < 1 else math.inf if shares[0] else 0.0
    lower, upper = ([float(bias.natural(each)) for each in bias.reach(c, side)] for side in (-1, 1))
    return (
        chosen.row(name, title, row, lower=lower[0], upper=upper[0]),
        chosen.row(f"{name}_interval", f"Their {level_text(bias.alpha)} limits", row, lower=lower[1], upper=upper[1]),
    )


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def _robustness(point: float, limit: float, bias: Bias) -> str:
    text = (
        f"To explain away the estimate, an unmeasured confounder would have to account for {point:.1%} of what the "
        "covariates leave unexplained in both outcome and treatment."
    )
    if limit:
        text += f" One that accounts for {limit:.1%} could bring the confidence interval to no effect."
    else:
        text += " The confidence interval already includes no effect."
    return f"{text} The scale is held fixed." if any(each.sets_scale for each in bias.estimand.primitives) else text


def _verdict(bounds: SensitivityRow, interval: SensitivityRow, bias: Bias) -> str:
    def holds_null(row: SensitivityRow) -> bool:
        assert row.lower is not None and row.upper is not None
        return row.lower <= (bias.estimand.null or 0) <= row.upper

    if holds_null(bounds):
        return "could explain away the estimate"
    if holds_null(interval):
        return "could not explain away the estimate, but no effect would lie within the confidence limits"
    return "could not explain away the estimate, or bring its confidence interval to no effect"
