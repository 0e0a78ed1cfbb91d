"""Indices, winsorised outcomes, matching, panels, mediators and sustained treatments."""

from __future__ import annotations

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


@feature("estimand", "negative_control", "formula", "continuous once no_strategy")
def _(r: Recipe) -> None:
    """It is confounded and lost as any outcome is, and treatment does nothing to it."""
    r.estimand, r.dose = "ate({})", "0"
    r.clauses.append("role negative_control")


@feature("estimand", "attrition", "formula", "number|binary once trial lost", "hypothetical periods")
def _(r: Recipe) -> None:
    """Lee's bounds are judged beside the estimate."""
    r.estimand = "ate({})"
    r.clauses.append("sensitivity attrition")
    r.n = 12_000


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
_learned("did({}, controls = not_yet)", "continuous panel once complete no_strategy", bars="imputed")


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
        r.lines = ["id, P ~ periods(3)", *(each + " per id" * ("~" in each) for each in r.lines)]
        r.draw(*lines, "unobserved Early ~ bernoulli(0.5) per id", "A = Ever * (P + Early > 2)")
        r.mean += ["Ever", "0.5 * X * P"]
        r.definitions += ["design panel(unit = id, time = P)", setting]
        r.n //= 3


_panel("counties", "unobserved Ever ~ bernoulli(expit(1.4 * X - 0.9)) per id")
_panel("states", "S ~ clusters(size = 12)", "unobserved Ever ~ bernoulli(0.4) per S", setting="cluster S")
