"""Indices, winsorised outcomes, matching, panels, mediators and sustained treatments."""

from __future__ import annotations

import pandas as pd

from benchmarks.crossings.features.declaring import feature
from benchmarks.crossings.features.outcomes import _measure
from benchmarks.crossings.recipe import Recipe

# The cuts are those of the outcomes that are seen, so they move where those are a selection.
feature("outcome", "winsorized", "measured number", bars="lost hypothetical distribution gformula")(
    lambda r: _measure(r, "winsorize({}, lower = 0.1, upper = 0.8)")
)
feature("outcome", "asinh", "measured number", bars="distribution gformula")(lambda r: _measure(r, "asinh({})"))


@feature("estimand", "index", "formula", "number once", "lost hypothetical within")
def _(r: Recipe) -> None:
    """Its weights, too, are those of the outcomes that are seen."""
    r.estimand = "scaled_mean({}, Second)"
    r.last.append("Second ~ normal(3 * X + 2 * Error, 4)")
    r.clauses += ["summarize average(weights = inverse_covariance)"]


@feature("design", "few_treated", "observational")
def _(r: Recipe) -> None:
    r.draw(f"A ~ bernoulli(expit(X - 2.2{' + 0.5 * V' if r.has('groups') else ''}))")


@feature("estimator", "matching", needs="att few_treated|one_to_three unweighted once", bars="bootstrap hypothetical")
def _(r: Recipe) -> None:
    r.clauses.append("using matching(ratio = 2)")


def _learned(call: str, needs: str, tags: str = "", bars: str = "") -> None:
    @feature("estimand", call.partition("(")[0], f"learned {tags}", needs, f"three_arms periods {bars}")
    def build(r: Recipe) -> None:
        r.estimand = call
        r.effect.append("0.4 * X")


_learned("natural_direct({}, M)", "number|binary once", "mediated")
_learned("natural_indirect({}, M)", "number|binary once", "mediated")
_learned("regime_effect({})", "number|binary once longitudinal", bars="imputed")
_learned("did({}, controls = not_yet)", "continuous panel by_period complete no_strategy", bars="imputed")


@feature("estimand", "dynamic_regime", "learned regime_effect", "number|binary once longitudinal", "imputed gformula")
def _(r: Recipe) -> None:
    r.estimand = "regime_effect({}, treated = (1, L > 0.5), control = (X == 1, 0))"


@feature("design", "longitudinal", needs="regime_effect")
def _(r: Recipe) -> None:
    """The first treatment raises L, which brings the second."""
    r.draw("A ~ bernoulli(expit(1.4 * X - 0.9))", "L ~ normal(0.5 * A, 1)")
    r.draw("Next ~ bernoulli(expit(0.6 * L + A - 0.6))")
    r.mean += ["0.5 * L", "0.3 * Next"]
    r.definitions.append("design longitudinal(treatment = (A, Next), history = ((), L))")


def _panel(name: str, *lines: str, setting: str = "") -> None:
    @feature("design", name, "panel", "did")
    def build(r: Recipe) -> None:
        """Those who are ever treated start higher, and the trend depends on X."""
        r.draw(*lines, "unobserved Early ~ bernoulli(0.5)", "On1 = 0", "On2 = A * Early", "On3 = A")
        r.mean += ["A", "0.5 * X * {k}"]
        r.dose = "On{k}"
        r.definitions += ["treatment On", "design panel(unit = id, time = week)", setting]


_panel("counties", "unobserved A ~ bernoulli(expit(1.4 * X - 0.9))")
_panel("states", "S ~ clusters(size = 12)", "unobserved A ~ bernoulli(0.4) per S", setting="cluster S")


@feature("shape", "by_period", needs="did")
def _(r: Recipe) -> None:
    r.visits = ("1", "2", "3")
    r.recorded = lambda drawn, frame: {
        "": pd.wide_to_long(frame.assign(id=frame.index), ["On", "Y"], "id", "week").reset_index()
    }
