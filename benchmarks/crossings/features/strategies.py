"""Intercurrent strategies, estimators and inference."""

from __future__ import annotations

from benchmarks.crossings.features.declaring import feature, nothing
from benchmarks.crossings.recipe import Recipe

# Intercurrent events.

feature("strategy", "no_strategy")(nothing)


def _rescue(r: Recipe, strategy: str | None, shift: float = 1.5) -> None:
    """Mostly of controls. It lengthens the time that is left, or raises the outcome."""
    if r.has("timed"):
        r.draw("unobserved Rescue ~ exponential(if(A == 0, 0.3, 0.05) * exp(-X))")
        r.lines += ["Rescue = Entry + Rescue"] if r.has("late_entry") else []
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
feature("strategy", "while_on_treatment", needs="event|competing|recurrent")(lambda r: _rescue(r, "while_on_treatment"))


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


_using("aipw", "aipw", "modelled", "formula|learned")
_using("tmle", "tmle", "modelled", "formula|learned")
_using("cross_fitted", "aipw(folds = 2)", "modelled", "formula|learned")
_using("itmle", "itmle", "modelled")
_using("pooled", "aipw(outcome = glm(pooled = true))", "modelled", "formula measured|count")
_using("ipw", "ipw", "", "formula|learned")
_using("gformula", "gformula", "modelled", "formula|learned")
feature("estimator", "own_method", needs="fixed")(nothing)


@feature("estimator", "mmrm", needs="ate continuous visits", bars="by_covariate")
def _(r: Recipe) -> None:
    r.clauses.append("using mmrm")


feature("inference", "default")(nothing)


@feature("inference", "bootstrap")
def _(r: Recipe) -> None:
    r.clauses.append("inference bootstrap(reps = 50)")
    r.n = 3600


@feature(
    "inference", "imputed", needs="by_covariate|by_history|covariate_with_gaps", bars="regression by_earlier_component"
)
def _(r: Recipe) -> None:
    """A time to event or a ranking is never imputed, though its covariates are."""
    is_plain = not (r.has("timed") or r.has("grade_then_score"))
    r.missing |= {role: "impute" for role in r.missing if role == "covariate" or is_plain}
    r.clauses.append("imputation(m = 10, iterations = 5)" if "impute" in r.missing.values() else "")
    r.n = 6000
