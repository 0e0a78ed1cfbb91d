"""What an analysis estimates: the five attributes of ICH E9(R1), the formula, and the assumptions."""

from __future__ import annotations

from dataclasses import dataclass

from causaldsl._documents.prose import Prose, joined, named, sentences
from causaldsl._language.plan import Analysis, Choice, Primitive, Settings, Slot, value_text
from causaldsl._language.printer import label, number_text, show
from causaldsl._language.syntax import Alias, Name, Node, walk

UNDECLARED = "NOT DECLARED."
_ARMS = {"treated": "1", "control": "0", "each": "a"}
_STRATEGIES = {
    "treatment_policy": "treatment policy",
    "composite": "composite",
    "hypothetical": "hypothetical",
    "while_on_treatment": "while on treatment",
    "principal_stratum": "principal stratum",
}


@dataclass(frozen=True)
class _Symbol(Node):
    text: str

    def __str__(self) -> str:
        return self.text


def attributes(analysis: Analysis, prose: Prose) -> dict[str, str]:
    """Each attribute by its name. What the plan leaves out is flagged, never filled in."""
    settings = prose.plan.settings
    measure = prose.summary_measure(analysis)
    return {
        "Population": sentences(_population(analysis, settings), prose.groups(analysis, "The effect")),
        "Treatment": treatment(settings),
        "Variable": f"{joined(map(_defined, analysis.outcomes))}.",
        "Intercurrent events": sentences(*map(_event, settings.intercurrent))
        or f"{UNDECLARED} Outcomes are analysed as recorded, whatever happened after treatment began.",
        "Population-level summary": f"The {measure}.",
    }


def treatment(settings: Settings) -> str:
    arms, column = settings.treatment, _defined(settings.treatment.column)
    if not arms.treated and arms.control is None:
        return f"Treated (1, true or yes) against control (0, false or no), as recorded in {column}."
    treated = joined(map(value_text, arms.treated)) or "the other arm"
    control = "the other arm" if arms.control is None else value_text(arms.control)
    subject = f"Each of {treated}" if len(arms.treated) > 1 else f"The treatment, {treated},"
    return f"{subject} against the control, {control}, as recorded in {column}."


def formula(analysis: Analysis) -> tuple[str, str]:
    """The estimand in potential outcomes, or the working model, and the key to its notation."""
    estimand = analysis.estimand
    if estimand.formula is None:
        terms = " + ".join(map(show, analysis.covariates))
        return f"{named(analysis.outcomes)} ~ {terms}", "The terms are written as in an R formula."
    parts = estimand.primitives
    slots = {each.position: each.name for part in parts for each in walk(part) if isinstance(each, Slot)}
    letter = slots.get(0, "Y")
    several = [f"{name} is {label(analysis.outcomes[position])}" for position, name in sorted(slots.items())]
    key = sentences(
        f"{letter}(1) is the outcome that a participant would have under treatment, and {letter}(0) under control.",
        estimand.variables > 1 and f"{joined(several)}.",
        any(each.arm == "each" for each in parts) and "The estimand is given for each arm a.",
        "quantile" in estimand.kinds and "Q(q) is the quantile at q.",
        "pair_mean" in estimand.kinds and "A prime marks a second, independent participant.",
        any(each.among for each in parts) and "A is the treatment received.",
        estimand.null is not None and f"With no effect, its value is {number_text(estimand.null)}.",
        estimand.note,
    )
    return show(_in_symbols(estimand.formula)), key


def assumptions(analysis: Analysis, prose: Prose) -> list[str]:
    settings = prose.plan.settings
    given = f"Given {named(analysis.covariates)}" if analysis.covariates else "With no covariates listed"
    found = [
        "Consistency: a participant's outcome is the potential outcome under the arm recorded, and does not depend "
        "on the arms of others" + (" outside the cluster." if settings.cluster else "."),
    ]
    if settings.randomized:
        found.append("Exchangeability and positivity hold by randomisation.")
    else:
        found += [
            f"No unmeasured confounding. {given}, treatment is independent of the potential outcomes. "
            "The data cannot test this.",
            "Positivity: every arm has a chance of being received at all values of the covariates.",
        ]
    units = "Clusters" if settings.cluster else "Participants"
    found.append(f"{units} are sampled independently of each other.")
    rules = settings.missing
    if rules["outcome"] == "weight":
        found.append("Outcomes are missing at random, given the arm and the covariates.")
    if dropped := [kind for kind, rule in rules.options if rule == "drop"]:
        found.append(f"Participants left out for a missing {joined(dropped, 'or')} do not differ from those analysed.")
    if rules["covariate"] == "indicator" and not settings.randomized:
        found.append("A covariate confounds only where it was recorded, as the missing-indicator method needs.")
    return [*found, _models(analysis.estimator, prose)] if analysis.estimator else found


def _models(estimator: Choice, prose: Prose) -> str:
    """Which of the fitted models have to be right."""
    needed = prose.registry.estimator(estimator.name).nuisances
    weights = [f"{role} model" for role in ("propensity", "missingness") if estimator[role]]
    if "propensity" not in needed:
        return "The outcome model is right."
    if not weights:
        return "The propensity score is known, so the estimate does not rest on a correct model of the outcome."
    right = f"{joined(weights)} {'are both' if len(weights) > 1 else 'is'} right"
    if "outcome" not in needed:
        return f"The {right}."
    return f"The outcome model is right, or else the {right} (double robustness)."


def _population(analysis: Analysis, settings: Settings) -> str:
    among = {each.among for each in analysis.estimand.primitives}
    return sentences(
        f"Participants with {_defined(settings.population)}."
        if settings.population
        else f"{UNDECLARED} Every row of the data is eligible.",
        among == {"treated"} and "The effect is that among those who were treated.",
        among == {"control"} and "The effect is that among the controls.",
    )


def _event(event: Choice) -> str:
    note = f" ({event['note']})" if event["note"] else ""
    return f"{event.name[:1].upper()}{event.name[1:]}: {_STRATEGIES[event['strategy']]} strategy{note}."


def _defined(node: Node) -> str:
    return f"{node.name} (defined as {show(node.value)})" if isinstance(node, Alias) else label(node)


def _in_symbols(node: Node) -> Node:
    if not isinstance(node, Primitive):
        return node.map(_in_symbols)
    among = f" | A = {_ARMS[node.among]}" if node.among else ""
    if node.h is not None:
        pair = {"y1": _potential(node.value, "(1)"), "y0": _potential(node.value, "′(0)")}
        return _Symbol(f"E[{show(_replaced(node.h, pair))}{among}]")
    operator = f"Q({number_text(node.q)})" if node.q is not None else "E" if node.kind == "mean" else "Var"
    return _Symbol(f"{operator}[{show(_potential(node.value, f'({_ARMS[node.arm]})'))}{among}]")


def _potential(node: Node, mark: str) -> Node:
    return _Symbol(node.name + mark) if isinstance(node, Slot) else node.map(lambda child: _potential(child, mark))


def _replaced(node: Node, names: dict[str, Node]) -> Node:
    return names[node.name] if isinstance(node, Name) else node.map(lambda child: _replaced(child, names))
