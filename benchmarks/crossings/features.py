"""The features that are crossed. Each writes its part of a plan, and a part of a scenario that makes it matter.

To add one, write a function under `@feature`. `tags` are the kinds that it belongs to. `needs` lists tags that the
plan must have, with `|` between alternatives, and `bars` those that it may not. `BARRED` has the rules that take three
or more. Bar only what has no meaning, is refused for a statistical reason, or would make the plan's assumptions false.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from benchmarks.crossings.recipe import Feature, Recipe

FEATURES: list[Feature] = []
BARRED = {
    "distribution by_history modelled": "sequential regression gives no whole distribution",
    "fixes visits by_covariate": "those who left before an event need `sequential`",
    "by_hand visits gformula": "the sequential regressions would need products",
    "distribution gformula default": "its default is the bootstrap, which is the other plan",
    "ordinal gformula": "a shift model does not fit three levels",
    "distribution fixes gformula": "nor does it fit a value that is fixed",
    "distribution by_hand gformula": "nor does it fit a value that is fixed",
}
Build = Callable[[Recipe], object]


def feature(axis: str, name: str, tags: str = "", needs: str = "", bars: str = "") -> Callable[[Build], Build]:
    def register(build: Build) -> Build:
        wanted = tuple(frozenset(each.split("|")) for each in needs.split())
        FEATURES.append(Feature(axis, name, frozenset([name, *tags.split()]), wanted, frozenset(bars.split()), build))
        return build

    return register


def _nothing(recipe: Recipe) -> None:
    pass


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


def _coefficient(r: Recipe, call: str, scale: Callable[[float], float]) -> None:
    r.estimand = call
    r.known = lambda group, arm: scale((0.8 if group in ("V=1", "high") else 0.4) * float(arm or 1))
    if r.has("population"):
        r.known = lambda group, arm: scale(0.8 * float(arm or 1))


_FIXED = "fixes by_hand while_on_treatment own_chances by_region"


@feature("estimand", "hazard_ratio", "fixed cox", "event trial", _FIXED)
def _(r: Recipe) -> None:
    """It is marginal, so the scenario's own number only where no covariate changes the hazard."""
    _coefficient(r, "hazard_ratio({})", lambda effect: math.exp(-0.7 * effect))
    r.mean = ["0"]


@feature("estimand", "cox_model", "fixed model cox", "event", _FIXED)
def _(r: Recipe) -> None:
    _coefficient(r, "conditional({}, family = cox)", lambda effect: math.exp(-0.7 * effect))


@feature("estimand", "conditional", "fixed model", "continuous once", f"{_FIXED} hypothetical")
def _(r: Recipe) -> None:
    _coefficient(r, "conditional({})", float)


@feature("estimand", "regression", "fixed model", "continuous|binary once trial complete", f"{_FIXED} hypothetical")
def _(r: Recipe) -> None:
    """It has a test and no estimate, so it is judged where there is no effect."""
    r.estimand, r.dose = "regression({})", "0"


# Groups.

feature("groups", "everyone")(_nothing)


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

feature("covariates", "one_covariate")(_nothing)


@feature("covariates", "covariate_with_gaps", bars="cox")
def _(r: Recipe) -> None:
    """It is no confounder, so an indicator of its gaps is valid outside a trial too."""
    r.draw("Age ~ normal(0, 1)", "unobserved Blank ~ bernoulli(0.2)")
    r.last.append("Age = if(Blank == 1, missing, Age)")
    r.mean.append("0.3 * Age")
    r.covariates.append("Age")
    r.missing["covariate"] = "indicator"


# Weights.

feature("weights", "unweighted")(_nothing)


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

feature("shape", "once")(_nothing)


@feature("shape", "wide", "visits", "measured")
def _(r: Recipe) -> None:
    r.visits = ("1", "2", "3")


@feature("shape", "long", "visits", "measured")
def _(r: Recipe) -> None:
    r.visits = ("1", "2", "3")
    r.definitions.append("visits week (person = id, order = (1, 2, 3))")


# Outcomes.


def _measure(r: Recipe, outcome: str = "{}", of: str = "Y") -> None:
    """Normal errors, with a correlation of 0.8 between neighbouring visits."""
    if r.has("late"):
        r.draw("unobserved Complies ~ bernoulli(0.6)", "D = A * Complies")
        r.mean.append("0.8 * Complies")
        r.dose = "D"
    for j, k in enumerate(r.visits):
        error = f"normal(0.8 * Error{r.visits[j - 1]}, 0.6)" if j else "normal(0, 1)"
        r.draw(f"unobserved Error{k} ~ {error}", f"Y{k} = {r.latent((j + 1) / len(r.visits))} + Error{k}")
    r.outcome = r.series(of)
    if outcome != "{}":
        r.definitions.append(f"let R = {outcome.format(r.outcome)}")
        r.outcome = "R"


def _graded(r: Recipe, outcome: str) -> None:
    _measure(r, outcome, "G")
    r.each_visit('G{k} = if(Y{k} > 1.2, "high", if(Y{k} > 0.2, "middle", "low"))', into=r.last)
    r.measured, r.signal = ["G"], "((Y{k} > 0.2) + (Y{k} > 1.2))"


feature("outcome", "continuous", "measured number")(_measure)
feature("outcome", "responder", "measured binary")(lambda r: _measure(r, "{} > 0.8"))
feature("outcome", "responder_by_if", "measured binary")(lambda r: _measure(r, "if({} > 0.8, 1, 0)"))
feature("outcome", "text", "measured binary")(lambda r: _graded(r, '{} == "high"'))
feature("outcome", "ordinal", "measured", bars="by_hand")(lambda r: _graded(r, 'ordered({}, "low", "middle", "high")'))


@feature("outcome", "change", "measured number", bars="mmrm")
def _(r: Recipe) -> None:
    """From a baseline that is not a covariate."""
    r.draw("B ~ normal(0, 1)")
    r.mean.append("0.4 * B")
    _measure(r, "{} - B")


@feature("outcome", "count", bars="composite by_hand hypothetical")
def _(r: Recipe) -> None:
    r.draw("F ~ uniform(0.5, 2)", f"Y ~ poisson(F * exp(0.5 * ({r.latent()})))")
    r.measured = ["Y", "F"]


def _time_to_event(r: Recipe, outcome: str, *ends: str) -> None:
    shape, scale = ("(0.6 + 2 * V)", "(1.4 - 0.6 * V)") if r.has("by_region") else ("1", "2")
    r.draw(f"unobserved T ~ weibull({shape}, {scale} * exp(0.7 * ({r.latent()}) / {shape}))", "unobserved C = 3")
    r.last += [f"time = min({', '.join(['T', 'C', *ends])})", "died = T == time"]
    r.outcome, r.measured = outcome, []


_DEATH = "event(time, died == 1)"
feature("outcome", "event", "timed")(lambda r: _time_to_event(r, _DEATH))
feature("outcome", "ranked_time", "timed ranked", bars="gformula")(
    lambda r: _time_to_event(r, f"ranked({_DEATH}, until = 2)")
)


@feature("outcome", "competing", "timed")
def _(r: Recipe) -> None:
    r.draw("unobserved Other ~ exponential(0.15 * exp(0.5 * X))")
    _time_to_event(r, "event(time, died == 1, competing = other == 1)", "Other")
    r.last.append("other = Other == time")


@feature("outcome", "time_then_score", "timed ranked scored", bars="gformula")
def _(r: Recipe) -> None:
    r.draw(f"Y ~ normal({r.latent()}, 1)")
    _time_to_event(r, f"ranked({_DEATH}, Y, until = 2)")
    r.last.append("Y = if(time < 2, missing, Y)")


@feature("outcome", "score_then_time", "timed ranked scored", bars="gformula")
def _(r: Recipe) -> None:
    r.draw(f"Y ~ poisson(exp(0.4 * ({r.latent()})))")
    _time_to_event(r, f"ranked(Y, {_DEATH}, until = 2)")


@feature("outcome", "grade_then_score", "ranked", bars="gformula composite by_hand hypothetical")
def _(r: Recipe) -> None:
    """Grade 0 is death, after which there is no score."""
    r.draw(f"unobserved Q ~ normal({r.latent()}, 1)", "Grade = (Q > 0) + (Q > 1)", "Y ~ normal(0.3 * A, 1)")
    r.draw("Y = if(Grade == 0, 0, Y)", "Y = if(Grade == 0, missing, Y)")
    r.outcome = "ranked(Grade, Y)"


# Missing outcomes and censoring.

feature("gaps", "complete")(_nothing)


def _leave(r: Recipe, rule: str, chances: dict[str, str]) -> None:
    r.missing["outcome"] = rule
    for k, chance in chances.items():
        r.draw(f"unobserved Leaves{k} ~ bernoulli(expit({chance}))")
        r.chance[k], r.lost[k] = chance, f"Leaves{k} == 1"


@feature("gaps", "by_covariate", "lost", bars="timed")
def _(r: Recipe) -> None:
    _leave(r, "weight", {r.visits[-1]: "(3 * min(A, 1) - 1.5) * (X - 0.5) - 1.5 * min(A, 1)"})


@feature("gaps", "by_history", "lost", "visits")
def _(r: Recipe) -> None:
    """Controls who do badly leave, and so do the treated who do well."""
    chance = "(1.4 * min(A, 1) - 0.8) * ({} - 0.7) - 0.6 - min(A, 1)"
    _leave(r, "sequential", {str(k + 1): chance.format(r.signal.format(k=k)) for k in (1, 2)})


@feature("gaps", "by_uptake", "lost", "late")
def _(r: Recipe) -> None:
    _leave(r, "weight" if r.has("once") else "sequential", {r.visits[-1]: "2.5 * (A - D) - 2.5"})


@feature("gaps", "by_earlier_component", "lost", "grade_then_score")
def _(r: Recipe) -> None:
    _leave(r, "weight", {"": "2 * (Grade == 2) * min(A, 1) - 2"})


@feature("gaps", "censored", needs="timed")
def _(r: Recipe) -> None:
    r.draw("unobserved Drops ~ exponential(0.2 * exp((2 * min(A, 1) - 1) * (1.6 * X - 0.8)))", "C = min(C, Drops)")


@feature("gaps", "staggered", needs="timed")
def _(r: Recipe) -> None:
    """The study's end censors anyone, and controls at high risk also drop out."""
    r.draw("unobserved Ends ~ uniform(1.3, 2.6)", "unobserved Drops ~ exponential(if(X + A == 0, 0.7, 0.02))")
    r.draw("C = min(Ends, Drops)")


@feature("gaps", "by_region", needs="timed groups")
def _(r: Recipe) -> None:
    """In each arm one region loses people early and the other late, and their hazards have different shapes."""
    r.draw(
        "unobserved Early = V == min(A, 1)",
        "unobserved Ends ~ weibull(6 - 5.5 * Early, 2.1 - 0.6 * Early)",
        "C = min(C, Ends)",
    )


# Intercurrent events.

feature("strategy", "no_strategy")(_nothing)


def _rescue(r: Recipe, strategy: str | None, shift: float = 1.5) -> None:
    """Mostly of controls. It lengthens the time that is left, or raises the outcome."""
    if r.has("timed"):
        r.draw("unobserved Rescue ~ exponential(if(A == 0, 0.3, 0.05) * exp(-X))")
        r.draw("T = if(Rescue < T, 3 * T - 2 * Rescue, T)" if shift else "T = T")
        r.lines += ["Y = Y + 2 * (Rescue < 2)"] if r.has("scored") and shift else []
        followed = "if(T <= C, 3, C)" if r.has("score_then_time") else "time"
        r.last += [f"E = Rescue < {followed}", "day = if(E == 1, Rescue, missing)"]
        r.settings.append(f'intercurrent "rescue" (strategy = {strategy}, when = E == 1, at = day)')
        return
    for j, k in enumerate(r.visits):
        before = f"max(E{r.visits[j - 1]}, New{k})" if j else f"New{k}"
        if strategy == "hypothetical" and k in r.chance:
            # Some of those who would have left are rescued instead, so that one logistic model fits both.
            r.draw(f"unobserved Coin{k} ~ bernoulli(0.5)", f"unobserved New{k} = Leaves{k} * Coin{k}")
            r.lost[k] = f"(Leaves{k} == 1 and Coin{k} == 0)"
        elif strategy == "hypothetical":
            by_risk = "expit(X - 1 - A)" if not r.chance and k == r.visits[-1] else "0"
            r.draw(f"unobserved New{k} ~ bernoulli({by_risk})")
        else:
            r.draw(f"unobserved New{k} ~ bernoulli(if(A == 0, 0.4, 0.1) / {min(len(r.visits), 2)})")
        r.draw(f"E{k} = {before}")
    r.each_visit(f"Y{{k}} = Y{{k}} + {shift} * E{{k}}")
    if r.has("visits"):
        r.measured.append("E")
    elif r.lost and strategy != "hypothetical":
        r.lost[""] = f"({r.lost['']} and E == 0)"
    if strategy == "hypothetical" and not r.chance:
        r.missing["outcome"] = "sequential" if r.has("mmrm") else "weight"
    if strategy:
        r.settings.append(f'intercurrent "rescue" (strategy = {strategy}, when = {r.series("E")} == 1)')


feature("strategy", "treatment_policy")(lambda r: _rescue(r, "treatment_policy", 0))
feature("strategy", "hypothetical")(lambda r: _rescue(r, "hypothetical"))
feature("strategy", "while_on_treatment", needs="event|competing")(lambda r: _rescue(r, "while_on_treatment"))


def _composite(r: Recipe) -> str:
    return f"composite, value = {'worst' if r.has('ranks') else 0 if r.has('binary') else -2}"


@feature("strategy", "composite", "fixes", "measured|event|competing", "mmrm")
def _(r: Recipe) -> None:
    _rescue(r, "composite" if r.has("timed") else _composite(r))


@feature("strategy", "composite_at", "fixes", "visits complete|by_history", "mmrm")
def _(r: Recipe) -> None:
    """It is recorded once for each person, with its visit, and is blank for those who left before having it."""
    _rescue(r, None)
    left = " or ".join(f"({lost} and E{int(k) - 1} == 0)" for k, lost in r.lost.items()) or "false"
    r.last += [f"Ever = if({left}, missing, E3)", "First = 3 - E1 - E2", "First = if(Ever == 1, First, missing)"]
    r.settings.append(f'intercurrent "rescue" (strategy = {_composite(r)}, when = Ever == 1, at = First)')


@feature("strategy", "by_hand", needs="measured", bars="mmrm")
def _(r: Recipe) -> None:
    """A composite outcome, written with `if`."""
    _rescue(r, None, 0)
    r.definitions.append(f"let Q = if({r.series('E')} == 1, {0 if r.has('binary') else -2}, {r.outcome})")
    r.outcome = "Q"


@feature("strategy", "own_trigger", needs="continuous visits complete|by_history", bars="ipw distribution")
def _(r: Recipe) -> None:
    """A low value brings rescue, which raises the later ones."""
    lines = "Y3 = Y3 + (Y1 < -0.7 or Y2 < -0.7)", "Y2 = Y2 + (Y1 < -0.7)"
    event = f'intercurrent "rescue" (strategy = hypothetical, when = {r.series("Y")} < -0.7)'
    r.draw(*lines)
    r.settings.append(event)
    r.missing["outcome"] = "sequential"
    r.unasked |= {*lines, event}


# Estimators and inference.


def _using(name: str, clause: str, tags: str, needs: str = "formula") -> None:
    feature("estimator", name, tags, needs)(lambda r: r.clauses.append(f"using {clause}"))


_using("aipw", "aipw", "modelled")
_using("tmle", "tmle", "modelled")
_using("cross_fitted", "aipw(folds = 2)", "modelled")
_using("itmle", "itmle", "modelled")
_using("pooled", "aipw(outcome = glm(pooled = true))", "modelled", "formula measured|count")
_using("ipw", "ipw", "")
_using("gformula", "gformula", "modelled")
feature("estimator", "own_method", needs="fixed")(_nothing)


@feature("estimator", "mmrm", needs="ate continuous visits", bars="by_covariate")
def _(r: Recipe) -> None:
    r.clauses.append("using mmrm")


feature("inference", "default")(_nothing)


@feature("inference", "bootstrap")
def _(r: Recipe) -> None:
    r.clauses.append("inference bootstrap(reps = 50)")
    r.n = 3600
