"""Models of correlated rows, and the designs whose arms change between periods."""

from __future__ import annotations

from benchmarks.crossings.features.about_study import FIXED, coefficient
from benchmarks.crossings.features.declaring import feature
from benchmarks.crossings.recipe import Recipe

_BARS = f"{FIXED} hypothetical"
_CLUSTERED = "clusters|wedge|crossover"


@feature("estimand", "gee", "fixed model", f"continuous once {_CLUSTERED} unweighted", f"{_BARS} by_covariate")
def _(r: Recipe) -> None:
    coefficient(r, "conditional({}, correlation = exchangeable)", float)


@feature("estimand", "mixed", "fixed model", f"continuous once {_CLUSTERED}|blocks unweighted", f"{_BARS} by_covariate")
def _(r: Recipe) -> None:
    coefficient(r, "conditional({})", float)
    r.covariates.append("(1 | S)")


@feature("estimand", "product", "fixed model", "continuous once everyone", f"{_BARS} imputed")
def _(r: Recipe) -> None:
    """The treatment does 0.4 more where X is 1."""
    coefficient(r, "conditional({}, term = A:X)", float)
    r.effect.append("0.4 * X")
    r.covariates.append("A:X")


def _periods(r: Recipe) -> None:
    """Outcomes rise with time, and the later periods have more of the treated."""
    r.mean += ["0.3 * P"] if r.has("cox") else ["0.3 * P", "H"]
    r.covariates += ["factor(P)"] if r.has("model") else []


@feature("design", "wedge", "trial periods", "once", "hazard_ratio regression")
def _(r: Recipe) -> None:
    r.draw("S ~ clusters(size = 12)", "P ~ periods(4, within = S)", "unobserved H ~ normal(0, 0.3) per S")
    r.draw("unobserved Step ~ blocks((1/3, 1/3)) per S", "A = if(P > Step + 1, 1, 0)")
    r.settings += ["design stepped_wedge(period = P)", "cluster S"]
    _periods(r)


@feature("design", "crossover", "trial periods", "once", "hazard_ratio regression imputed")
def _(r: Recipe) -> None:
    r.draw("S, P ~ periods(2)", "unobserved H ~ normal(0, 0.5) per S", "unobserved Late ~ bernoulli(0.7) per S")
    r.draw("A = if(P == 2, Late, 1 - Late)")
    r.settings.append("design crossover(person = S, period = P)")
    r.n //= 2
    _periods(r)


@feature("estimator", "within_person", needs="ate|risk_difference crossover complete unweighted", bars="hypothetical")
def _(r: Recipe) -> None:
    r.clauses.append("using within_person")


@feature("estimator", "mmrm_common", "mmrm", "ate continuous visits", "by_covariate")
def _(r: Recipe) -> None:
    r.clauses.append("using mmrm(common = X)")
