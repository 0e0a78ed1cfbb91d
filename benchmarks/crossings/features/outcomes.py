"""Outcomes, and how they come to be missing or censored."""

from __future__ import annotations

from benchmarks.crossings.features.declaring import feature, nothing
from benchmarks.crossings.recipe import Recipe

# Outcomes.


def _measure(r: Recipe, outcome: str = "{}", of: str = "Y") -> None:
    """Normal errors, with a correlation of 0.8 between neighbouring visits."""
    if r.has("late"):
        r.draw("unobserved Complies ~ bernoulli(0.6)", "D = A * Complies")
        r.mean.append("0.8 * Complies")
        r.dose = "D"
    if r.has("mediated"):
        r.draw("M ~ normal(0.6 * A + 0.4 * X, 1)")
        r.mean.append("(0.4 + 0.3 * A) * M")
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

feature("gaps", "complete")(nothing)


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
