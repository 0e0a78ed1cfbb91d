"""Estimands, groups, covariates, weights, designs and shapes of table."""

from __future__ import annotations

import math
from collections.abc import Callable

from benchmarks.crossings.features.declaring import feature, nothing
from benchmarks.crossings.recipe import Recipe

# Estimands.


def _estimand(call: str, needs: str, tags: str = "", bars: str = "") -> None:
    @feature("estimand", call.partition("(")[0], f"formula {tags}", needs, bars)
    def build(r: Recipe) -> None:
        r.estimand = call
        r.effect += [] if r.has("mmrm") else ["0.4 * X"]


_estimand("ate({})", "number")
_estimand("att({})", "number|binary")
_estimand("atc({})", "number|binary")
_estimand("ato({})", "number observational", bars="gformula")
_estimand("scaled_mean({})", "number")
_estimand("variance_ratio({})", "number")
_estimand("quantile_effect({}, q = 0.6)", "number", "distribution")
_estimand("mann_whitney({})", "number|ordinal|ranked", "distribution ranks")
_estimand("win_ratio({})", "number|ordinal|ranked", "distribution ranks")
_estimand("risk_difference({})", "binary")
_estimand("risk_ratio({})", "binary")
_estimand("odds_ratio({})", "binary")
_estimand("rate_ratio({}, F)", "count")
_estimand("late({}, D)", "number|binary", bars="three_arms fixes by_hand")
_estimand("survival_difference({}, at = 2)", "event", bars="while_on_treatment")
_estimand("rmst_difference({}, until = 2)", "event", bars="while_on_treatment")
_estimand("incidence_ratio({}, at = 2)", "event|competing")


def coefficient(r: Recipe, call: str, scale: Callable[[float], float]) -> None:
    r.estimand = call
    r.known = lambda group, arm: scale((0.8 if group in ("V=1", "high") else 0.4) * float(arm or 1))
    if r.has("population"):
        r.known = lambda group, arm: scale(0.8 * float(arm or 1))


FIXED = "fixes by_hand while_on_treatment own_chances by_region"


@feature("estimand", "hazard_ratio", "fixed cox", "event trial", FIXED)
def _(r: Recipe) -> None:
    """It is marginal, so the scenario's own number only where no covariate changes the hazard."""
    coefficient(r, "hazard_ratio({})", lambda effect: math.exp(-0.7 * effect))
    r.mean = ["0"]


@feature("estimand", "cox_model", "fixed model cox", "event", FIXED)
def _(r: Recipe) -> None:
    coefficient(r, "conditional({}, family = cox)", lambda effect: math.exp(-0.7 * effect))


@feature("estimand", "conditional", "fixed model", "continuous once", f"{FIXED} hypothetical")
def _(r: Recipe) -> None:
    coefficient(r, "conditional({})", float)


@feature("estimand", "regression", "fixed model", "continuous|binary once trial complete", f"{FIXED} hypothetical")
def _(r: Recipe) -> None:
    """It has a test and no estimate, so it is judged where there is no effect."""
    r.estimand, r.dose = "regression({})", "0"


# Groups.

feature("groups", "everyone")(nothing)


def _region(r: Recipe) -> None:
    r.draw("V ~ bernoulli(0.5)")
    r.mean.append("0.5 * V")
    r.effect.append("0.4 * V")


@feature("groups", "by", "groups")
def _(r: Recipe) -> None:
    _region(r)
    r.grouping = "by V"


@feature("groups", "within", "groups")
def _(r: Recipe) -> None:
    _region(r)
    r.grouping = "within(low: V == 0, high: V == 1)"


@feature("groups", "population")
def _(r: Recipe) -> None:
    _region(r)
    r.definitions.append("population V == 1")


# Covariates.

feature("covariates", "one_covariate")(nothing)


@feature("covariates", "covariate_with_gaps", bars="cox")
def _(r: Recipe) -> None:
    """It is no confounder, so an indicator of its gaps is valid outside a trial too."""
    r.draw("Age ~ normal(0, 1)", "unobserved Blank ~ bernoulli(0.2)")
    r.last.append("Age = if(Blank == 1, missing, Age)")
    r.mean.append("0.3 * Age")
    r.covariates.append("Age")
    r.missing["covariate"] = "indicator"


# Weights.

feature("weights", "unweighted")(nothing)


@feature("weights", "sampling")
def _(r: Recipe) -> None:
    """The sample has too few of those whom treatment helps."""
    r.draw("unobserved U ~ normal(0, 1)", "W = exp(0.5 * U)")
    # For a fixed method it would be a frailty, or change the coefficient from the scenario's own.
    r.mean += [] if r.has("fixed") else ["0.4 * U * (2 * min(A, 1) - 1)"]
    r.settings.append("weights W")


# Designs.


@feature("design", "observational")
def _(r: Recipe) -> None:
    r.draw(f"A ~ bernoulli(expit(1.4 * X - 0.9{' + 0.5 * V' if r.has('groups') else ''}))")


def _trial(name: str, design: str, *lines: str, tags: str = "", mean: str = "", bars: str = "") -> None:
    @feature("design", name, f"trial {tags}", bars=bars)
    def build(r: Recipe) -> None:
        r.draw(*lines)
        r.settings += design.splitlines()
        # A frailty would make the hazard ratio another number than the scenario's.
        r.mean += [mean] if mean and not r.has("cox") else []
        r.definitions += ["treatment A (treated = (1, 2), control = 0)"] if name == "three_arms" else []


_SITES = "S ~ clusters(size = 12)", "unobserved H ~ normal(0, 0.3) per S"
_trial("one_to_three", "design randomized(p = 0.25)", "A ~ bernoulli(0.25)")
_trial("three_arms", "design randomized", "A ~ blocks((1/3, 1/3))")
_trial("blocks", "design randomized(p = 0.5, strata = S)", *_SITES, "A ~ blocks(0.5, strata = S)", mean="H")
_trial("clusters", "design randomized\ncluster S", *_SITES, "A ~ bernoulli(0.5) per S", mean="H")
_trial(
    "trial_in_survey",
    "design randomized\ncluster S (strata = Z)",
    *(*_SITES, "Z ~ categorical(1, 1, 1) per S", "A ~ bernoulli(0.5)"),
    mean="H",
)
_trial(
    "two_ratios",
    "design randomized(strata = S)",
    "S ~ clusters(size = 12)",
    "unobserved K ~ bernoulli(0.5) per S",
    "unobserved Third ~ blocks(1/3, strata = S, size = 12)",
    "unobserved Half ~ blocks(0.5, strata = S, size = 12)",
    "A = if(K == 1, Half, Third)",
    tags="own_chances",
    mean="K",
    bars="mmrm",
)
_trial(
    "p_column",
    "design randomized(p = P)",
    "unobserved K ~ bernoulli(0.5)",
    "P = 0.3 + 0.4 * K",
    "A ~ bernoulli(P)",
    tags="own_chances",
    mean="K",
    bars="mmrm",
)


@feature("design", "survey", "observational", "sampling")
def _(r: Recipe) -> None:
    r.draw(*_SITES, "Z ~ categorical(1, 1, 1) per S", "A ~ bernoulli(expit(1.4 * X - 0.9))")
    r.mean += [] if r.has("cox") else ["H"]
    r.settings.append("cluster S (strata = Z)")


@feature("design", "small_sites", needs="att continuous once complete no_strategy gformula everyone default")
def _(r: Recipe) -> None:
    """Many sites treat one person or none, and the effect is largest where most are treated."""
    r.draw("S ~ clusters(300)", "unobserved K = S <= 150", "A ~ bernoulli(0.05 + 0.4 * K)")
    r.mean.append("K")
    r.effect.append("8 * K")
    r.covariates.append("factor(S)")
    r.n = 9000


# The shape of the table.

feature("shape", "once")(nothing)


@feature("shape", "wide", "visits", "measured")
def _(r: Recipe) -> None:
    r.visits = ("1", "2", "3")


@feature("shape", "long", "visits", "measured")
def _(r: Recipe) -> None:
    r.visits = ("1", "2", "3")
    r.definitions.append("visits week (person = id, order = (1, 2, 3))")
